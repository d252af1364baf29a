"""Where the headings, the units and the data are, among a file's first rows."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

from cyclobench.data.errors import InputError
from cyclobench.data.readers.cells import clean, is_clock, is_date, is_missing, is_value
from cyclobench.data.readers.headings import heading
from cyclobench.data.readers.sheet import COMMENT, Column, NoData
from cyclobench.data.units import kind_of

HEAD_ROWS = 1000


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    start: int  # the first row below the headings and units
    named: int  # how many cells the row of headings has


def find_layout(source: str, rows: list[list[str]]) -> Layout:
    rows = [[clean(cell) for cell in row] for row in rows]
    values = [
        set() if row and COMMENT.match(row[0]) else {i for i, c in enumerate(row) if is_value(c)}
        for row in rows
    ]
    body = [row for row, found in enumerate(values) if len(found) > 1]
    if not body:
        raise NoData(
            f"{source}: no rows with two or more numbers were found in its first {HEAD_ROWS:,} "
            "lines; it may be truncated, or not a table with one column for each channel"
        )
    late = body[len(body) // 2 :]
    counts = Counter(i for row in late for i in values[row])
    numeric = {i for i, count in counts.items() if count >= 0.3 * len(late)} or set(counts)

    def words(row: int) -> int:
        cells = (rows[row][i] for i in numeric - values[row] if i < len(rows[row]))
        return sum(not is_missing(cell) for cell in cells)

    data = [row for row in body if not words(row) and len(values[row] & numeric) > 1] or body
    labels = [heading(rows[row][0]) for row in data[:20]]
    if (
        len({label.role for label in labels if label.unit}) > 1
        and 0 not in numeric
        and len(data) < 20
    ):
        raise InputError(f"{source}: its channels run along the rows; transpose it into columns")
    # A few rows of numbers in a preamble do not yet make the table.
    settled = next((a for a, b in zip(data, data[5:], strict=False) if b - a <= 10), data[-1])
    texts = [row for row in range(settled) if 2 * words(row) >= max(len(numeric), 3)]
    units = [row for row in texts if _are_units(rows[row]) and row - 1 in texts]
    roles = {
        row: sum(bool(heading(c).kind) for c in rows[row]) for row in texts if row not in units
    }
    known = [row for row in roles if roles[row] > 1]
    if known:
        first = next(row for row in data if row > known[0])
        header = max((row for row in known if row < first), key=lambda row: (roles[row], row))
    else:
        first = next((a for a, b in itertools.pairwise(data) if b - a <= 2), data[0])
        above = [row for row in roles if row < first] or [
            row for row in range(first) if words(row) and len(rows[row]) > max(numeric)
        ]
        header = max(above, key=lambda row: (roles.get(row, 0), row), default=-1)
    width = Counter(len(rows[row]) for row in data).most_common(1)[0][0]
    stamps = {i for i, cell in enumerate(rows[first]) if is_clock(cell) or is_date(cell)}
    if header < 0:
        return Layout([Column(i, "", stamps=i in stamps) for i in range(width)], first, 0)

    names, start = list(rows[header]), header + 1
    if header and _are_groups(rows[header - 1]):
        names = _under_groups(rows[header - 1], names)
    stated: list[str] = []
    for row in range(start, first):
        if not stated and _are_units(rows[row]):
            stated, start = rows[row], row + 1
    for cells in (names, stated):
        cells[:1] = [re.sub(r"^(?:#+|//|%(?=.))\s*", "", cell) for cell in cells[:1]]
    pairs = itertools.zip_longest(names + [""] * (width - len(names)), stated, fillvalue="")
    columns = [
        Column(i, " ".join(name.split()), "" if is_missing(unit) else unit, stamps=i in stamps)
        for i, (name, unit) in enumerate(pairs)
    ]
    return Layout(columns, start, len(names))


def _are_units(row: list[str]) -> bool:
    cells = [cell.strip("#[](){} ") for cell in row if not is_missing(cell)]
    units = sum(bool(kind_of(cell)) and not cell.isdigit() for cell in cells)
    return units > 0 and 3 * units >= len(cells) and not any(len(cell) > 24 for cell in cells)


def _are_groups(row: list[str]) -> bool:
    return sum(bool(re.fullmatch(r"(?i)(in|out)put(?: shaft| side)?", cell)) for cell in row) > 1


def _under_groups(groups: list[str], names: list[str]) -> list[str]:
    """Headings with the Input or Output of the merged cell above them."""
    joined, group = [], ""
    for above, name in itertools.zip_longest(groups, names, fillvalue=""):
        group = above or group
        joined.append(f"{group} {name}" if heading(name).kind in ("speed", "torque") else name)
    return joined
