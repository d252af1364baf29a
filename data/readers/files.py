"""Finding the files that a source names, and opening each by what it holds."""

import glob
import re
from pathlib import Path

from cyclobench.data.errors import InputError
from cyclobench.data.readers.delimited import delimited_sheet
from cyclobench.data.readers.excel import excel_sheet
from cyclobench.data.readers.labview import lvm_sheet, tdms_sheet
from cyclobench.data.readers.sheet import Sheet
from cyclobench.data.text import encoding_of

_LOGS = ".csv .tsv .txt .dat .lvm .tdms .xlsx .xlsm .xlsb .xls .ods"
_LARGEST, _LARGEST_WORKBOOK = 50_000_000_000, 200_000_000


def expand(source: str | Path) -> list[Path]:
    """A file, a wildcard's matches, or a folder's runs or else its logs, in natural order."""
    path = Path(source).expanduser()
    if path.is_dir():
        for folder, suffixes in ((path, ".h5"), (path / "runs", ".h5"), (path, _LOGS)):
            found = [
                one
                for one in folder.glob("*")
                if one.suffix.lower() in suffixes.split() and not one.name.startswith((".", "~$"))
            ]
            if found:
                return sorted(found, key=_natural)
        raise InputError(f"{source}: {unrecovered(path) or 'holds no run files and no logs'}")
    if path.exists():
        return [path]
    # Windows shells leave wildcards to the program.
    matches = sorted(map(Path, glob.glob(str(path))), key=_natural)  # noqa: PTH207
    if not matches:
        raise InputError(f"{source}: no such file or folder; check the path")
    return [file for match in matches for file in expand(match)]


def unrecovered(folder: Path) -> str | None:
    """A remark on the journals that a crash left in a folder."""
    for place in (folder, folder / "runs"):
        if any(place.glob("*.journal")):
            return (
                "holds the journal of an unfinished run, which was not read; "
                f"if no test is running there, run `cyclobench recover {place}`"
            )
    return None


def _natural(path: Path) -> list[str]:
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error


def is_run_file(path: Path) -> bool:
    return path.suffix.lower() == ".h5" or _head(path).startswith(b"\x89HDF")


def open_sheet(path: Path, sheet: str | None = None) -> Sheet:
    """The table in a file, whatever its name ends in. `sheet` chooses within a workbook."""
    head = _head(path)
    workbook = head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    limit = _LARGEST_WORKBOOK if workbook else _LARGEST
    if path.stat().st_size > limit:
        raise InputError(
            f"{path}: over the limit of {limit / 1e9:g} GB; "
            + ("save it as CSV" if workbook else "split it into several files")
        )
    if path.suffix.lower() == ".journal":
        raise InputError(f"{path}: an unfinished run; run `cyclobench recover {path.parent}` first")
    if workbook:
        return excel_sheet(path, sheet)
    if head.startswith(b"TDSm"):
        return tdms_sheet(path)
    text = head.decode(encoding_of(head), "replace").rstrip("\0")
    if text.lstrip().startswith("LabVIEW Measurement"):
        return lvm_sheet(path)
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text)) > 5 or text.lstrip().startswith(("<", "{")):
        raise InputError(f"{path}: not CSV, Excel, .lvm or .tdms; export it as one of those")
    return delimited_sheet(path)
