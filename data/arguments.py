"""Naming an option in a message as the caller would type it: as a flag, or as Python."""

import contextlib
import re
from collections.abc import Iterator

_IN_MAPPING = ("column", "unit", "scale", "accuracy", "window", "leave_out", "sheet", "decimal")
_FLAGS = {"bounds": "bound", "compare_laws()": "compare"}
_as_flags = False  # not a context variable, which a new thread would not inherit


@contextlib.contextmanager
def as_flags() -> Iterator[None]:
    global _as_flags
    before, _as_flags = _as_flags, True
    try:
        yield
    finally:
        _as_flags = before


def in_python() -> bool:
    return not _as_flags


def argument(name: str, value: str | bool = "") -> str:
    """`name` is Python's. `value` is as typed after the flag, or True for a switch."""
    if _as_flags:
        flag = re.sub("_(rpm|nm|c|deg)$", "", _FLAGS.get(name, name)).replace("_", "-")
        return f"--{flag}" if value in (True, "") else f"--{flag} {value}"
    if name in _IN_MAPPING:
        return f"mapping={{{name!r}: {_literal(value)}}}"
    return f"{name}={_literal(value)}" if value else f"`{name}`"


def _literal(value: str | bool) -> str:
    if isinstance(value, bool) or re.fullmatch(r'-?[\d.]+(e-?\d+)?|[A-Z]{4,}|N|".*"', value):
        return str(value)
    key, is_pair, rest = value.partition("=")
    if is_pair:
        return f"{{{_literal(key)}: {_literal(rest)}}}"
    return repr(value) if value else "..."
