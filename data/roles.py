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


def is_lubricant(name: str) -> bool:
    """Whether a temperature is, by its name, the one that friction depends on most."""
    return bool(re.search("(?i)(?<!c)oil|lub|grease|sump|öl", name))
