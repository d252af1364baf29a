"""What the user says of a foreign file, by flags or in a mapping file."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveInt, field_validator

from cyclobench.data.errors import InputError, choices
from cyclobench.data.roles import LOG_ROLES
from cyclobench.data.settings import SettingsFile, parse
from cyclobench.data.text import read_text
from cyclobench.data.units import quantity, split_quantity

SEVERAL = ("time", "temperature", "step", "heating")  # roles that may have several columns
METERED = ("torque_in", "torque_out")  # roles that take an accuracy


def _texts(value: Any) -> list[str]:
    return [str(item).strip() for item in (value if isinstance(value, list | tuple) else [value])]


def _scale(value: Any) -> str:
    if not (factor := split_quantity(str(value))[0]):
        raise InputError("a scale of 0 makes every value 0; give the true factor")
    if not 1e-20 < abs(factor) < 1e20:
        raise InputError(f"no sensor has a scale of {value}; check the exponent")
    return str(value)


def _ratio(value: Any) -> Any:
    """A number, or text such as 10:1."""
    if not isinstance(value, str):
        return value
    parts = [split_quantity(part) for part in re.split("[:/]", value) if not value.isalpha()]
    if len(parts) not in (1, 2) or any(unit or number <= 0 for number, unit in parts):
        raise InputError(f"{value!r} is not a ratio; write it like 10 or 10:1")
    given, taken = parts[0][0], parts[1][0] if len(parts) == 2 else 1.0
    if given == 1 < taken:
        raise InputError(f"{value} could be read both ways; write {taken:g}:1 for a reducer")
    return given / taken


def _accuracy(role: str, texts: list[str]) -> tuple[float, float]:
    """The share of the reading, and the part in SI that does not depend on the reading."""
    if role not in METERED:
        raise InputError(f"{role} takes no accuracy; choose from {', '.join(METERED)}")
    parts: dict[bool, float] = {}
    for text in (part.strip(" ±") for part in re.split(r"(?<![eE])\+", "+".join(texts))):
        relative = text.endswith("%")
        if not split_quantity(text)[1]:
            raise InputError(f"{text} has no unit; write {text}% or {text}Nm")
        if relative in parts:
            raise InputError(f"{role} has two accuracies; give one in % and one with a unit")
        parts[relative] = quantity(text, "fraction" if relative else "torque")
        if parts[relative] < 0 or parts.get(True, 0) >= 1:
            raise InputError(f"{text} is no accuracy; give 0 or more, and less than 100%")
    return parts.get(True, 0.0), parts.get(False, 0.0)


def _window(text: str) -> tuple[float | None, float]:
    parts = re.split(r"\s*(?::|\.\.|(?<=[\w ])[-–]|\bto\b)\s*", text)
    try:
        if len(parts) == 1 and quantity(text, "time") > 0:
            return None, quantity(text, "time")
        first, last = parts
        number, unit = split_quantity(first)
        start = quantity(f"{number} {unit or split_quantity(last)[1]}", "time")
        if 0 <= start < quantity(last, "time"):
            return start, quantity(last, "time")
    except ValueError:
        pass
    raise InputError(
        f"{text!r} is not a window; give a start and a later end with units, as in 10s:20s, "
        "or the time to average at the end of each hold, as in 30s"
    )


class LogMapping(SettingsFile):
    """How to read another logger's file: the keys of a mapping file, and the flags of those names.

    Attributes
    ----------
    column : dict of str to list of str
        Each role's column, by name or by number from 1. "none" leaves the role out.
    unit : dict of str to str
        Each role's unit, over whatever the file says.
    scale : dict of str to str
        A factor on each role, such as "-1", "0.014 Nm/A" or, for a force, its arm, "0.25 m".
    accuracy : dict of str to list of str
        Each meter's accuracy: a share of the reading, "0.2%", a fixed amount, "0.05 Nm", or both.
    ratio : float or None
        Input speed over output speed.
    window : list of str
        Spans to average, such as "10s:20s", or one duration for the end of each hold.
    sheet : str or None
        The sheet of a workbook.
    decimal : {"point", "comma"} or None
        The decimal mark, for a file that does not show whether 1.000 is one or a thousand.
    tare : bool
        Whether to subtract what a log's torques read at rest.
    join : bool
        Whether the files are one test from several loggers.
    leave_out : list of int
        Points to leave without a result, by their numbers from 1. Reports name them.
    """

    column: dict[str, Annotated[list[str], BeforeValidator(_texts)]] = Field(default_factory=dict)
    """Each role's column, by name or by number from 1; "none" leaves the role out."""
    unit: dict[str, Annotated[str, BeforeValidator(str)]] = Field(default_factory=dict)
    """Each role's unit, over whatever the file says."""
    scale: dict[str, Annotated[str, BeforeValidator(_scale)]] = Field(default_factory=dict)
    """A factor on each role, such as -1, "0.014 Nm/A" or, for a force, its arm, "0.25 m"."""
    accuracy: dict[str, Annotated[list[str], BeforeValidator(_texts)]] = Field(default_factory=dict)
    """Each meter's accuracy: a share of the reading, "0.2%", a fixed amount, "0.05 Nm", or both."""
    ratio: Annotated[float, Field(gt=0, strict=True), BeforeValidator(_ratio)] | None = None
    """Input speed over output speed, as 10 or "10:1"."""
    window: Annotated[list[str], BeforeValidator(_texts)] = Field(default_factory=list)
    """Spans to average, such as "10s:20s", or one duration for the end of each hold."""
    sheet: str | None = None
    """The sheet of a workbook to read."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for a file that does not show whether 1.000 is one or a thousand."""
    tare: bool = False
    """Whether to subtract what a log's torques read at rest."""
    join: bool = False
    """Whether the files are one test from several loggers, to be aligned by their times."""
    leave_out: Annotated[list[PositiveInt], BeforeValidator(_texts)] = Field(default_factory=list)
    """Points to leave without a result, by their numbers from 1. Reports name them."""

    @field_validator("column", "unit", "scale")
    @classmethod
    def _known_roles(cls, table: dict[str, Any]) -> dict[str, Any]:
        for role, value in table.items():
            if role not in LOG_ROLES:
                raise InputError(f"unknown role {role!r}: {choices(role, LOG_ROLES)}")
            if isinstance(value, list) and len(value) > 1 and role not in SEVERAL:
                raise InputError(f"{role} is given {len(value)} columns; give it one")
        return table

    @field_validator("accuracy")
    @classmethod
    def _accuracies(cls, table: dict[str, list[str]]) -> dict[str, list[str]]:
        for role, texts in table.items():
            _accuracy(role, texts)
        return table

    @field_validator("window")
    @classmethod
    def _one_kind(cls, texts: list[str]) -> list[str]:
        if any(_window(text)[0] is None for text in texts) and len(texts) > 1:
            raise InputError("give one duration, or any number of spans such as 10s:20s")
        return texts

    @property
    def accuracies(self) -> dict[str, tuple[float, float]]:
        """By role: the share of the reading, and the fixed amount in SI. One not given is 0."""
        return {role: _accuracy(role, texts) for role, texts in self.accuracy.items()}

    @property
    def spans(self) -> list[tuple[float, float]]:
        """The windows to average, in s from the first sample."""
        return [(start, end) for start, end in map(_window, self.window) if start is not None]

    @property
    def tail(self) -> float | None:
        """How long to average at the end of each hold."""
        return next((end for start, end in map(_window, self.window) if start is None), None)


def load_mapping(path: Path) -> LogMapping:
    return parse(LogMapping, read_text(path), str(path))
