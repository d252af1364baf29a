"""Drivers and their emulators, ours and third parties' alike, found through entry points."""

import contextlib
import functools
from collections.abc import Iterator
from importlib.metadata import EntryPoints, entry_points
from typing import Any

from cyclobench.daq.device import Device
from cyclobench.data.arguments import argument
from cyclobench.data.errors import InputError, choices


@functools.cache
def _installed(group: str) -> EntryPoints:
    return entry_points(group=group)


@contextlib.contextmanager
def needing(extra: str) -> Iterator[None]:
    """Turns the failed import of an extra's library into the command that installs it."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f'this needs {error.name or error}, an extra; run pip install "cyclobench[{extra}]"'
        ) from error


def drivers() -> list[str]:
    return sorted(_installed("cyclobench.drivers").names)


def driver(name: str) -> type[Device]:
    if name not in drivers():
        raise InputError(f"no driver {name!r} is installed; {choices(name, drivers())}")
    try:
        device: type[Device] = _installed("cyclobench.drivers")[name].load()
    except ImportError as error:
        raise InputError(f"driver {name!r} does not load ({error}); install it again") from error
    return device


def emulator(name: str) -> Any:
    emulators = _installed("cyclobench.emulators")
    if name not in emulators.names:
        raise InputError(
            f"driver {name!r} has no emulator; run it without {argument('emulate', True)}"
        )
    with needing("emulate"):
        return emulators[name].load()
