"""A report's content, free of any format. Every string is plain text: each format escapes it."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from cyclobench.data.digits import UNKNOWN, aligned, number
from cyclobench.data.findings import Finding, ranked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DIGIT_SPACE, POINT_SPACE = "\u2007", "\u2008"  # as wide as a digit, and as a decimal point
SUBSCRIPT = re.compile(r"(?<=\bM)\\?_([a-z]+)")  # in Maths, whether or not it was escaped
# A number and its unit, or a sign and its number, which no line may end between.
QUANTITY = re.compile(
    r"(?:[±×] )?\d[\d.,]* (?:%|°C|K/h|K|m?N·m|rpm|rad/s|k?W|kWh|Hz|mm|µm|MPa|N|h|min|s)(?!\w)"
    r"|± \d[\d.]*"
)
_LONGEST_WORD = 24  # characters; a longer one, such as a path, may be broken


class Maths(str):
    """Text in which M_in is set with a subscript."""


@dataclass(frozen=True)
class Text:
    text: str
    lead: bool = False


@dataclass(frozen=True)
class Items:
    lines: Sequence[str]
    warning: bool = False


@dataclass(frozen=True)
class Listing:
    """A file that the reader can copy."""

    text: str


@dataclass(frozen=True)
class Column:
    """Numbers if there is a format `spec`, such as ".3f", or one for each; otherwise text."""

    header: str
    values: Iterable[Any]
    spec: str | Sequence[str] = ""

    def cells(self) -> list[str]:
        if self.spec:
            specs = itertools.repeat(self.spec) if isinstance(self.spec, str) else self.spec
            return list(map(number, self.values, specs))
        return ["" if pd.isna(value) else visible(str(value)) for value in self.values]


@dataclass(frozen=True)
class Table:
    name: str  # of its sheet in a workbook
    caption: str
    columns: Sequence[Column]
    marked: Sequence[bool] = ()  # rows to emphasise, unless that is all of them

    def rows(self) -> list[tuple[tuple[str, ...], bool]]:
        """Each row's cells, and whether it is marked."""
        columns = [
            aligned(column.cells(), DIGIT_SPACE, POINT_SPACE) if column.spec else column.cells()
            for column in self.columns
        ]
        cells = list(zip(*columns, strict=True))
        marked = [False] * len(cells) if all(self.marked) else self.marked
        return list(zip(cells, marked, strict=True))

    def shares(self) -> list[float]:
        """Each column's part of a page's width. Headers wrap first, then long text."""
        least, most = [], []
        for column in self.columns:
            cells, padding = column.cells(), 2 if column.spec else 4
            words = " ".join([column.header, *cells]).split()
            least.append(min(max(map(len, words), default=1), _LONGEST_WORD) + padding)
            most.append(max(least[-1], min(max(map(len, cells), default=0), 90) + padding))
        spare = min(max(105 - sum(least), 0) / max(sum(most) - sum(least), 1), 1)
        widths = [low + spare * (high - low) for low, high in zip(least, most, strict=True)]
        return [width / sum(widths) for width in widths]


@dataclass(frozen=True)
class Panel:
    """One plot, the width of a journal's column. Labelled artists make its legend."""

    name: str  # of its file
    title: str
    draw: Callable[["Axes"], None]
    height: float = 1.95  # of the plot itself, in inches
    measured: bool = False  # though others in its document are simulated


@dataclass(frozen=True)
class Figure:
    caption: str
    panels: Sequence[Panel]


Block = Text | Items | Listing | Table | Figure


@dataclass(frozen=True)
class Section:
    """An empty list or figure is left out of it, and an empty section out of its document."""

    title: str
    blocks: Sequence[Block]
    folded: bool = False  # closed on a screen, and last on paper

    def __post_init__(self) -> None:
        object.__setattr__(self, "blocks", [block for block in self.blocks if not _empty(block)])


def _empty(block: Block) -> bool:
    if isinstance(block, Items):
        return not block.lines
    return isinstance(block, Figure) and not block.panels


def filled(*columns: Column) -> list[Column]:
    """Those that have something in at least one cell."""
    return [column for column in columns if set(column.cells()) - {"", UNKNOWN}]


def listed(findings: Iterable[Finding], warning: bool = False) -> Items:
    """Each with its code."""
    return Items([f"{finding.text} [{finding.code}]" for finding in ranked(findings)], warning)


def warning_sections(findings: Sequence[Finding]) -> list[Section]:
    """Those that change a result, and then the rest, folded away."""
    serious = [finding for finding in findings if finding.changes_result]
    minor = [finding for finding in findings if not finding.changes_result]
    return [
        Section("Warnings", [listed(serious, warning=True)]),
        Section("Minor warnings", [listed(minor)], folded=True),
    ]


@dataclass(frozen=True, eq=False)
class Document:
    title: str
    subtitle: str
    sections: Sequence[Section]
    simulated: str = ""  # what is simulated, as a sentence; empty if nothing is
    data: pd.DataFrame = field(default_factory=pd.DataFrame)  # what a CSV file holds
    inputs: Sequence[str] = ()  # files that writing the report must not replace
    verdict: str = ""  # the outcome, for a terminal
    findings: Sequence[Finding] = ()  # of the verdict and of `data`

    def __post_init__(self) -> None:
        object.__setattr__(self, "sections", [part for part in self.sections if part.blocks])

    def on_paper(self) -> list[Section]:
        return sorted(self.sections, key=lambda section: section.folded)

    def blocks(self) -> Iterator[Block]:
        for section in self.sections:
            yield from section.blocks

    def panels(self) -> list[Panel]:
        figures = [block for block in self.blocks() if isinstance(block, Figure)]
        return [panel for figure in figures for panel in figure.panels]

    def label(self, block: Table | Figure) -> str:
        """Such as "Table 2". It says if the data are simulated, as tables get copied out."""
        alike = [id(other) for other in self.blocks() if type(other) is type(block)]
        return f"{type(block).__name__} {alike.index(id(block)) + 1}{self.tag}"

    @property
    def tag(self) -> str:
        return " (simulated)" if self.simulated else ""


def unbroken(text: str) -> str:
    return QUANTITY.sub(lambda match: match[0].replace(" ", "\xa0"), text)


def visible(text: str) -> str:
    """One line, with the characters that no format can hold spelt out."""
    hidden = r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
    return re.sub(hidden, lambda match: ascii(match[0])[1:-1], text)
