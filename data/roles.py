"""What a channel measures."""

import re

from cyclobench.data.units import Kind

ROLES: dict[str, Kind] = {
    "time": "time",
    "speed_in": "speed",
    "speed_out": "speed",
    "torque_in": "torque",
    "torque_out": "torque",
    "efficiency": "fraction",
    "temperature": "temperature",
    "ambient": "temperature",
}
ANGLES = ("angle_in", "angle_out")  # wrapped or not; no point averages them
RIG_ROLES: dict[str, Kind] = {**ROLES, **dict.fromkeys(ANGLES, "angle")}
# Other loggers' files may hold these too; a rig's channels may not. None is a plain number.
LOG_ROLES: dict[str, Kind | None] = {
    **RIG_ROLES,
    "torque_loss": "torque",  # referred to the input
    "power_in": "power",
    "power_out": "power",
    "power_loss": "power",
    "ratio": None,
    "step": None,  # a set point, or a step's number or name: level while a setting is held
    "heating": None,  # above 0 while a heater or a cooler runs
    "duration": None,  # what weights the steps of a duty cycle
}
THERMAL_OUTPUTS = ("heater_output", "cooler_output")  # in a run file, and so in its export


def is_lubricant(name: str) -> bool:
    """Whether a temperature is, by its name, the one that friction depends on most."""
    return bool(re.search("(?i)(?<!c)oil|lub|grease|sump|öl", name))
