"""What every format is read into: named columns, and their cells a block at a time."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import pandas as pd

from cyclobench.data.errors import InputError, listed

MOST_COLUMNS = 2000

Line = tuple[int, list[str]]  # its number in the file, and its cells

COMMENT = re.compile(r"\s*(?:#(?!N/A|NV|[A-Z/0]+[!?]|#+$)|//|%\s|```)")
_SUMMARY = re.compile(
    r"(?i)(?:total|sum|summe|mean|average|avg|mittelwert|median|min|max|minimum|maximum|"
    r"st(?:an)?d(?:ard)?\.? ?(?:dev(?:iation)?)?)\.?:?"
)
_ROUTINE = ("commented out", "a total", "the headings again", "with no ")  # reasons to skip a row


class NoData(InputError):
    """The file holds nothing to reduce. In a folder of logs, it can be passed over."""


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str = ""  # where the file gives it apart from the name
    clock: int | None = None  # the index of its time column, where the format says
    rows: int | None = None  # if it has a length of its own
    stamps: bool = False  # its cells are dates or clock times
    hidden: bool = False  # a time base that the format implies

    def __str__(self) -> str:
        name = self.name if len(self.name) <= 60 else f"{self.name[:57]}..."
        return f"column {self.index + 1}" + (f" {name!r}" if name else "")


@dataclass
class Sheet:
    source: str
    columns: list[Column]
    rows: int  # roughly
    # Cells as numbers or text, for columns of one length. Labels are indices and line numbers.
    blocks: Callable[[list[int]], Iterator[pd.DataFrame]]
    decimal: str | None = "."  # None if the file does not show which mark it uses
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # signs that the file is damaged or misread
    unended: int | None = None  # the last line, if its last cell may have been cut
    skipped: dict[str, list[int]] = field(default_factory=dict)  # line numbers, by reason

    def __post_init__(self) -> None:
        if len(self.columns) > MOST_COLUMNS:
            raise InputError(
                f"{self.source}: {len(self.columns):,} columns, and the limit is {MOST_COLUMNS:,}; "
                "each channel should be a column, and each sample a row"
            )

    def skip(self, reason: str, lines: Iterable[int]) -> None:
        self.skipped.setdefault(reason, []).extend(lines)

    def frame(self, lines: Iterable[Line], wanted: Sequence[int]) -> pd.DataFrame:
        """The wanted cells of those lines that hold data."""
        kept = {}
        for number, cells in lines:
            first = next((cell for cell in map(str.strip, cells) if cell), "")
            if COMMENT.match(first):
                self.skip("commented out", [number])
            elif _SUMMARY.fullmatch(first):
                self.skip("a total or an average", [number])
            elif first:
                kept[number] = [cells[i] if i < len(cells) else "" for i in wanted]
        return pd.DataFrame(list(kept.values()), list(kept), list(wanted), dtype=object)

    def remarks(self) -> list[tuple[str, bool]]:
        """The notes, warnings and counts of rows skipped, each with whether it is a warning."""
        counts = [
            (f"rows: {len(lines):,} skipped, {why} ({places(lines)})", not why.startswith(_ROUTINE))
            for why, lines in self.skipped.items()
            if lines
        ]
        said = dict.fromkeys(self.notes, False) | dict.fromkeys(self.warnings, True)
        return [*said.items(), *counts]


def places(lines: Sequence[int]) -> str:
    return f"line{'s' * (len(lines) > 1)} {listed(lines)}"


def frame_sheet(table: pd.DataFrame, source: str) -> Sheet:
    """A table that is already in memory."""
    if table.index.name or isinstance(table.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        table = table.reset_index(names=table.index.name or "time", allow_duplicates=True)
    columns = [Column(index, str(name)) for index, name in enumerate(table.columns)]
    table = table.copy(deep=False)
    for index, dtype in enumerate(table.dtypes):
        if dtype.kind == "m":
            table.isetitem(index, table.iloc[:, index].dt.total_seconds().to_numpy())
            columns[index] = Column(index, columns[index].name, "s")
    cells = table.set_axis(range(len(columns)), axis=1).set_axis(range(1, len(table) + 1))
    return Sheet(source, columns, len(table), lambda wanted: iter([cells[wanted]]))
