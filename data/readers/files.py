"""Finding the files that a source names, and opening each by what it holds."""

import bz2
import glob
import gzip
import json
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from cyclobench.data.errors import InputError
from cyclobench.data.readers.formats.delimited import delimited_sheet
from cyclobench.data.readers.formats.excel import excel_sheet
from cyclobench.data.readers.formats.labview import lvm_sheet
from cyclobench.data.readers.formats.matlab import matlab_sheet
from cyclobench.data.readers.formats.mdf import mdf_sheet
from cyclobench.data.readers.formats.parquet import parquet_sheet
from cyclobench.data.readers.formats.records import lines_sheet
from cyclobench.data.readers.formats.scratch import by_way_of_copy
from cyclobench.data.readers.formats.tdms import tdms_sheet
from cyclobench.data.readers.formats.tree import tree_sheet
from cyclobench.data.readers.formats.vendors import by_ending, by_first_bytes
from cyclobench.data.readers.mapping import LogMapping
from cyclobench.data.readers.memory import SheetMemory
from cyclobench.data.readers.sheet import NoData, Sheet, truncated
from cyclobench.data.shell import command
from cyclobench.data.text import encoding_of, open_text

_LOGS = ".csv .tsv .txt .dat .log .lvm .tdms .xlsx .xlsm .xlsb .xls .ods .mat .parquet .jsonl "
_LOGS += ".ndjson .mf4 .mdf"
_PACKED = (".gz", ".bz2", ".xz")
_UNPACKERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_LARGEST = 50_000_000_000
_LARGEST_IN_MEMORY = 200_000_000  # a workbook, or plain JSON

memory: SheetMemory | None = None  # set by a program that reads the same files again and again


def expand(source: str | Path) -> list[Path]:
    """A file, a wildcard's matches, or a folder's runs or else its logs, in natural order."""
    path = Path(source).expanduser()
    if path.is_dir():
        for folder, suffixes in ((path, ".h5"), (path / "runs", ".h5"), (path, _LOGS)):
            files = [
                file
                for file in folder.glob("*")
                if unpacked_name(file).suffix.lower() in suffixes.split()
                and not file.name.startswith((".", "~$"))
                and file.is_file()
            ]
            if files:
                return sorted(files, key=_natural)
        others = [f"; {file.name} {why}" for file in path.glob("*") if (why := by_ending(file))]
        nothing = f"holds no run files and no logs{min(others, default='')}"
        raise InputError(f"{source}: {unrecovered(path) or nothing}")
    if path.exists():
        return [path]
    # Windows shells leave wildcards to the program.
    matches = sorted(map(Path, glob.glob(str(path))), key=_natural)  # noqa: PTH207
    if not matches:
        raise InputError(f"{source}: no such file or folder. Check the path")
    return [file for match in matches for file in expand(match)]


def unpacked_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in _PACKED else path


def unrecovered(folder: Path) -> str | None:
    """A remark on the journals that a crash left in a folder."""
    for place in (folder, folder / "runs"):
        if any(place.glob("*.journal")):
            return (
                "holds the journal of an unfinished run, which was not read. "
                f"If no test is running there, run `{command('recover', place)}`"
            )
    return None


def _natural(path: Path) -> list[str]:
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path") from error


def is_run_file(path: Path) -> bool:
    return path.suffix.lower() == ".h5" or _head(path).startswith(b"\x89HDF")


def open_sheet(path: Path, mapping: LogMapping | None = None) -> Sheet:
    """The table in a file, whatever its name ends in."""
    mapping = mapping or LogMapping()
    return memory.sheet(path, mapping, _open) if memory else _open(path, mapping)


def _open(path: Path, mapping: LogMapping) -> Sheet:
    if path.suffix.lower() == ".journal":
        raise InputError(
            f"{path}: is an unfinished run. Run `{command('recover', path.parent)}` first"
        )
    head = _head(path)
    unpack = next((opener for mark, opener in _UNPACKERS.items() if re.match(mark, head)), None)
    sheet = _unpacked(path, unpack, mapping) if unpack else _by_content(path, path, mapping)
    if mapping.decimal:
        sheet.decimal, sheet.wary = "." if mapping.decimal == "point" else ",", frozenset()
    return sheet


def _unpacked(path: Path, unpack: Callable[[Path], Any], mapping: LogMapping) -> Sheet:
    damage = []

    def write(copy: BinaryIO) -> None:
        with unpack(path) as packed:
            while copy.tell() <= _LARGEST:
                try:
                    piece = packed.read1(1 << 20)
                except EOFError:
                    damage.append(truncated("Its compressed data end early."))
                    return
                except (OSError, zlib.error, lzma.LZMAError) as error:
                    raise InputError(f"{path}: is damaged ({error}). Copy it again") from error
                if not copy.write(piece):
                    return

    suffix = unpacked_name(path).suffix
    sheet = by_way_of_copy(str(path), write, lambda copy: _by_content(copy, path, mapping), suffix)
    sheet.findings += damage
    return sheet


def _by_content(path: Path, named: Path, mapping: LogMapping) -> Sheet:
    """`named` is the user's file, of which `path` may be a copy."""
    head, source = _head(path), str(named)

    def limit(largest: int, remedy: str) -> None:
        if path.stat().st_size > largest:
            raise InputError(f"{source}: is over the limit of {largest / 1e9:g} GB. {remedy}")

    limit(_LARGEST, "Split it into several files")
    text = head.decode(encoding_of(head), "replace").rstrip("\0").lstrip()
    binary = len(re.findall(r"[\x01-\x08\x0e-\x19]", text)) > 5
    if head.startswith(b"TDSm"):
        return tdms_sheet(path, source)
    if head.startswith(b"PAR1"):
        return parquet_sheet(path, source)
    if head.startswith((b"MDF     ", b"UnFinMF ")):
        return mdf_sheet(path, source)
    # Version 4 has no mark, but begins with small numbers.
    if re.match(rb"MATLAB \d\.\d MAT", head) or (path.suffix.lower() == ".mat" and 0 in head[:20]):
        return matlab_sheet(path, source)
    zipped = head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    marked = by_first_bytes(head)
    unread = marked or by_ending(unpacked_name(named))
    if marked or (unread and (binary or zipped or b"\0" * 8 in head)):
        raise InputError(f"{source}: {unread}")
    if zipped:
        limit(_LARGEST_IN_MEMORY, "Save it as CSV")
        return excel_sheet(path, source, mapping)
    if text.startswith("LabVIEW Measurement"):
        return lvm_sheet(path, source)
    if binary or re.match(r"<[?!A-Za-z]+[\s>]", text):
        known = "CSV, Excel, JSON Lines, MATLAB, Parquet, MDF, .lvm or .tdms"
        raise InputError(f"{source}: {unread or f'is not {known}. Export it as one of those'}")
    if sheet := lines_sheet(path, source):
        return sheet
    if re.match(r'\{\s*["}]|\[\s*[{\[]', text):
        limit(_LARGEST_IN_MEMORY, "Write it as JSON Lines or CSV")
        return _json_sheet(path, source)
    try:
        return delimited_sheet(path, source, mapping)
    except NoData:
        if unread:
            raise InputError(f"{source}: {unread}") from None
        raise


def _json_sheet(path: Path, source: str) -> Sheet:
    try:
        with open_text(path) as file:
            tree = json.load(file)
        if isinstance(tree, dict) and str(tree.get("format")).startswith("cyclobench"):
            raise InputError(f"{source}: is a {tree['format']}, not a log. Give the measurements")
        return tree_sheet(source, tree, "holds no lists of numbers, so it is not a log")
    except InputError:
        raise
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON ({error}). It may be truncated") from None
