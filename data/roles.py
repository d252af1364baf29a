"""What a channel measures."""

from typing import Literal

from cyclobench.data.units import Kind

Role = Literal[
    "time",
    "speed_in",
    "speed_out",
    "torque_in",
    "torque_out",
    "efficiency",
    "temperature",
    "ambient",
]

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
