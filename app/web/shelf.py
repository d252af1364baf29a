"""The files that the page may read: those named on the command line, uploads, and the examples."""

import filecmp
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from cyclobench.data.errors import InputError
from cyclobench.data.published import PUBLISHED
from cyclobench.web.words import WORDS

# The manual's examples are in the package, or beside it in a checkout. The page has more.
_PAGE, _PACKAGE, _CHECKOUT = Path(__file__).parents[:3]
_FOLDERS = (_PACKAGE if (_PACKAGE / "examples").is_dir() else _CHECKOUT, _PAGE)
LARGEST_UPLOAD = 2_000_000_000  # bytes
# A wildcard or a leading ~ would be expanded, and could then name another file.
_FORBIDDEN = r"^~|^\.*$|[\\*?\x00-\x1f]" + (r'|[:"<>|]|[. ]$' if sys.platform == "win32" else "")


def examples() -> dict[str, Any]:
    """Those of words.toml, by source."""
    shipped = WORDS["examples"]
    paths = [folder / "examples" / name for folder in _FOLDERS for name in shipped]
    files = {str(path): shipped[path.name] for path in paths if path.exists()}
    return files | {name: shipped[name] for name in PUBLISHED}


class Shelf:
    """An upload is known by its bare name, as in the user's own folder. Others are absolute."""

    def __init__(self, folder: Path) -> None:
        self.uploads, self._incoming = folder / "uploads", folder / "incoming"
        self.uploads.mkdir()
        self.names: list[str] = []

    def incoming(self, batch: str, name: str) -> Path:
        """Where an upload is kept until all of its folder has come."""
        path = self._incoming.joinpath(batch, *name.split("/"))
        odd = any(re.search(_FORBIDDEN, part) for part in (batch, *name.split("/")))
        if odd or not path.resolve().is_relative_to(self._incoming.resolve() / batch):
            raise InputError(f"The name {name!r} cannot be used. Rename it, and add it again.")
        return path

    def take(self, batch: str, name: str) -> Path:
        """Moves a whole upload among the others. It never replaces one."""
        path, target = self.incoming(batch, name), self.uploads / name
        if "/" in name or not path.exists():
            raise InputError(f"{name} has not arrived. Add it again.")
        try:
            if not target.exists():
                path.rename(target)
            elif not (path.is_file() and filecmp.cmp(path, target, shallow=False)):
                raise InputError(
                    f"Another {name} is already open. Remove that one first, or rename this one. "
                    "Your settings will stay."
                )
        finally:
            shutil.rmtree(path.parent, ignore_errors=True)
        return target

    def remove(self, name: str) -> None:
        """Only the copy of an upload is deleted."""
        for path in self.uploads.iterdir():
            if path.name == name:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        self.names = [other for other in self.names if other != name]
