"""The file that describes a device: a register map, a CAN map or a SCPI table."""

import zlib
from pathlib import Path
from typing import Self

from pydantic import PrivateAttr, ValidationInfo

from cyclobench.data.errors import InputError, choices
from cyclobench.data.settings import SettingsFile, parse
from cyclobench.data.text import read_text

# Earlier releases' versions of the shipped files, by their CRC-32. Add to it when you change one.
_EARLIER = {
    0x389BE8A7: "can/odrive.toml",
    0x68B465C9: "can/odrive-v3.toml",
    0x7BF2F60B: "can/odrive.dbc",
    0x92214E46: "can/vesc.toml",
    0xB0984E84: "can/vesc.dbc",
    0xF42BA295: "can/odrive.toml",
    0xCAC98903: "can/odrive-v3.toml",
    0x0E705529: "can/vesc.toml",
    0xF173911B: "can/vesc.dbc",
    0x38CFC182: "scpi/keysight-34970a.toml",
}


class Description(SettingsFile):
    name: str
    """The device's name, for messages."""
    remedy: str = ""
    """What to tell the operator when the device is silent."""
    _path: Path = PrivateAttr()

    @property
    def path(self) -> Path:
        return self._path

    @classmethod
    def load(cls, name: object, shipped_in: Path, folder: Path) -> Self:
        """A shipped one by its name, or the user's own by its path from `folder`."""
        shipped = {path.stem: path for path in sorted(shipped_in.glob("*.toml"))}
        if not isinstance(name, str):
            raise InputError(f'map should be a name or a path, as in map = "{min(shipped)}"')
        path = shipped.get(name.lower(), folder / name)
        if not path.suffix and not path.is_file():
            raise InputError(
                f"no map is called {name!r}: {choices(name, shipped)} (or give a .toml file's path)"
            )
        description = parse(cls, read_text(path), str(path))
        description._path = path
        return description


def rig_folder(info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "."))


def is_update(old: str, new: str) -> bool:
    """Whether these texts are an earlier release's version of a shipped file, and today's."""
    name = _EARLIER.get(zlib.crc32(old.encode()))
    return bool(name and old != new == read_text(Path(__file__).parent / name))
