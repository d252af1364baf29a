"""TOML files checked against pydantic models, with errors that name the key and the remedy."""

import functools
import re
import tomllib
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    field_validator,
    model_validator,
)

from cyclobench.data.errors import InputError, choices
from cyclobench.data.units import Kind, quantity

_LARGEST = 1_000_000  # characters
_MOST_ENTRIES = 50_000  # keys, values in lists, and tables: a plan that lists over 10,000 points
_MOST_PARTS = 10  # of a dotted key; the parser's time and memory grow with their square
_MOST_PROBLEMS = 20  # in one message
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*"{0,5}|"(?:[^"\\\n]|\\.)*"?'
    r"|'''(?:[^']|'(?!''))*'{0,5}|'[^'\n]*'?|#.*"
)
_ENTRY = re.compile(r"[.=,{]|\[+")
_LONG_KEY = re.compile(rf"(?:\.[^.,=\[\]{{}}\n]+){{{_MOST_PARTS}}}")


def measured_in(kind: Kind) -> BeforeValidator:
    """Marks a float field that the file gives with its unit and that we hold in SI."""
    return BeforeValidator(functools.partial(quantity, kind=kind))


Angle = Annotated[float, measured_in("angle")]
Duration = Annotated[float, measured_in("time")]
Fraction = Annotated[float, measured_in("fraction")]
Frequency = Annotated[float, measured_in("frequency")]
Length = Annotated[float, measured_in("length")]
Speed = Annotated[float, measured_in("speed")]
Temperature = Annotated[float, measured_in("temperature")]
TemperatureDifference = Annotated[float, measured_in("temperature difference")]
Torque = Annotated[float, measured_in("torque")]


class Section(BaseModel):
    """A TOML table that refuses keys it does not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and cls.model_config.get("extra") != "allow":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            unknown = [key for key in table if key not in known][:_MOST_PROBLEMS]
            if unknown:
                raise ValueError(
                    "; ".join(f"unknown key {key!r}: {choices(key, known)}" for key in unknown)
                )
        return table


class SettingsFile(Section):
    """A whole file. One without a `format` key is format 1."""

    format: int = 1
    """The version of the file's format."""

    @field_validator("format")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version != 1:
            raise ValueError(f"this cyclobench reads format 1, not {version}; upgrade it")
        return version


S = TypeVar("S", bound=Section)


def validate(
    model: type[S], table: object, source: str, under: str = "", context: object = None
) -> S:
    """`table` as a `model`. `source` names the file and `under` the table's place in it."""
    try:
        return model.model_validate(table, context=context)
    except ValidationError as error:
        lines = []
        for problem in error.errors(include_url=False)[:_MOST_PROBLEMS]:
            place = under + "".join(
                f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]
            )
            message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
            if problem["type"] == "missing":
                message = "is missing; add it"
            elif problem["type"] == "model_type":
                message = "should be a table of keys and values"
            line = ": ".join(filter(None, [source, place.lstrip("."), message]))
            lines.append(line if len(line) < 5000 else f"{line[:200]} ... {line[-300:]}")
        if (more := error.error_count() - _MOST_PROBLEMS) > 0:
            lines.append(f"{source}: and {more} more problems")
        raise InputError("\n".join(lines)) from None


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Any TOML that a user can supply, also inside another file. `source` names it in errors."""
    too_large = InputError(
        f"{source}: is too large. A settings file can have {_LARGEST / 1e6:g} MB and "
        f"{_MOST_ENTRIES:,} entries. Check the path; in a plan, use [grid] instead of a long list"
    )
    if len(text) > _LARGEST:
        raise too_large
    keys = _TEXT_OR_COMMENT.sub(lambda match: "_" + "\n" * match[0].count("\n"), text)
    if long_key := _LONG_KEY.search(keys):
        line = keys.count("\n", 0, long_key.start()) + 1
        raise InputError(
            f"{source}: line {line}: a key has more than {_MOST_PARTS} parts joined by dots, "
            "which is the limit. Correct the key, or put quotes around text"
        )
    if len(_ENTRY.findall(keys)) > _MOST_ENTRIES:
        raise too_large
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:  # also from a number with too many digits
        raise InputError(
            f"{source}: not valid TOML: {error}. Write each line as key = value, with straight "
            'quotes around text and quantities, as in speed = "1000 rpm"'
        ) from None


def parse(model: type[S], text: str, source: str) -> S:
    """TOML text as a `model`."""
    return validate(model, parse_toml(text, source), source)
