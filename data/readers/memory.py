"""Large files' cells, kept so that a file is parsed once though it is read in many ways."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from cyclobench.data.errors import InputError
from cyclobench.data.readers.mapping import LogMapping
from cyclobench.data.readers.sheet import Sheet

_SMALLEST = 200_000  # bytes; a smaller file is quick to parse, and may be a grid
_MOST_CELLS = 100_000_000  # of all files together: 800 MB as numbers


class SheetMemory:
    def __init__(self, progress: Callable[[str, float], None]) -> None:
        """`progress` is told the file that is being parsed, and the share that is done."""
        self._progress = progress
        self._sheets: dict[object, Sheet] = {}

    def sheet(
        self, path: Path, mapping: LogMapping, open_file: Callable[[Path, LogMapping], Sheet]
    ) -> Sheet:
        if not path.is_file() or (stat := path.stat()).st_size < _SMALLEST:
            return open_file(path, mapping)
        key = (path, stat.st_mtime_ns, stat.st_size, mapping.sheet, mapping.decimal)
        if not (sheet := self._sheets.pop(key, None)):
            sheet = open_file(path, mapping)
            if sheet.about or _cells(sheet) > _MOST_CELLS:
                return sheet
            while sum(map(_cells, [sheet, *self._sheets.values()])) > _MOST_CELLS:
                del self._sheets[next(iter(self._sheets))]
            try:
                sheet = self._parsed(sheet)
            except InputError:  # perhaps in a column that nobody will ask for
                return open_file(path, mapping)
        self._sheets[key] = sheet
        # Each reading adds remarks of its own.
        skipped = copy.deepcopy(sheet.skipped)
        return replace(sheet, notes=[*sheet.notes], findings=[*sheet.findings], skipped=skipped)

    def _parsed(self, sheet: Sheet) -> Sheet:
        by_length: dict[int | None, list[pd.DataFrame]] = {c.rows: [] for c in sheet.columns}
        for rows, kept in by_length.items():
            done = 0
            for block in sheet.blocks([c.index for c in sheet.columns if c.rows == rows]):
                kept.append(block)
                done += len(block)
                self._progress(sheet.source, done / max(rows or sheet.rows, done, 1))

        def blocks(wanted: list[int]) -> Iterator[pd.DataFrame]:
            return (block[wanted] for block in by_length[sheet.columns[wanted[0]].rows])

        return replace(sheet, blocks=blocks)


def _cells(sheet: Sheet) -> int:
    return sheet.rows * len(sheet.columns)
