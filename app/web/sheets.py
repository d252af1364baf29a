"""A file as the page shows it: its columns with their first rows, and its log."""

import contextlib
import functools
from pathlib import Path
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from cyclobench.arrays import Floats
from cyclobench.data.errors import InputError
from cyclobench.data.readers import Log, LogMapping, read_log
from cyclobench.data.readers.assign import assign, listing, matches, name_of
from cyclobench.data.readers.files import open_sheet
from cyclobench.data.readers.log import ColumnRole
from cyclobench.data.readers.samples import read_samples
from cyclobench.data.readers.sheet import head_of
from cyclobench.data.readers.stacked import unstacked
from cyclobench.data.roles import LOG_ROLES
from cyclobench.data.settings import parse
from cyclobench.data.units import RPM
from cyclobench.web.words import in_words, role_name

_FIRST_ROWS, _SKETCH_BINS, _PLOT_BINS = 3, 60, 700
_PLOTTED = {
    "speed": ("rpm", RPM),
    "torque": ("N·m", 1.0),
    "angle": ("°", np.pi / 180),
    "temperature": ("°C", 1.0),
}


def envelope(times: Floats, values: Floats, bins: int) -> tuple[Floats, Floats]:
    """A line through the lowest and the highest of each bin, so that no spike is lost."""
    if len(values) <= 2 * bins:
        return times, values
    firsts = np.linspace(0, len(values), bins, endpoint=False).astype(int)
    ends = [reduce.reduceat(values, firsts) for reduce in (np.fmin, np.fmax)]
    return times[firsts].repeat(2), np.column_stack(ends).ravel()


@functools.lru_cache(8)
def _preview(path: Path, described: str, _: object) -> tuple[Any, list[dict[str, Any]]]:
    mapping = LogMapping.model_validate_json(described)
    sheet = unstacked(open_sheet(path, mapping))
    # With a role that no point needs, a column of text is no error.
    samples = read_samples(sheet, {c: "shown" for c in sheet.shown if not c.stamps})
    plain = assign(sheet, mapping)
    headed = {column: role for role, some in plain.roles.items() for column in some}
    columns = []
    for column in sheet.shown:
        first = [row[column.index] for row in sheet.head[:_FIRST_ROWS]] or [
            row[0] for row in head_of(next(sheet.blocks([column.index]))[:_FIRST_ROWS])
        ]
        values = samples[column.index].values if column.index in samples else np.empty(0)
        values = values[np.isfinite(values)]
        columns.append(
            {
                "number": column.index + 1,
                "heading": column.name,
                "name": name_of(sheet, column),
                "unit": column.heading.unit,
                "headed": headed.get(column, "time" if column.stamps else ""),
                "first": [_brief(cell) for cell in first],
                "sketch": envelope(values, values, _SKETCH_BINS)[1],
            }
        )
    return sheet, columns


def sheet_names(path: Path) -> list[str]:
    is_workbook = path.suffix.lower().startswith((".xls", ".ods"))
    with contextlib.suppress(CalamineError):
        return CalamineWorkbook.from_path(path).sheet_names if is_workbook else []
    return []


def _brief(cell: str) -> str:
    with contextlib.suppress(ValueError):
        if len(cell) > 7 or cell.endswith("e0"):
            return f"{float(cell):.5g}"
    return cell[:40]


def columns_view(
    path: Path, typed: dict[str, Any], roles: list[ColumnRole], stamps: object
) -> dict[str, Any]:
    """`typed` is the mapping as the user has it, which may have been refused."""
    layout = LogMapping(sheet=typed.get("sheet"), decimal=typed.get("decimal"))
    sheet, columns = _preview(path, layout.model_dump_json(), stamps)
    taken = {its.number: its for its in roles}
    given = {
        column.index + 1: (role, name)
        for role, names in typed.get("column", {}).items()
        for name in (names if isinstance(names, list) else [names])
        for column in matches(sheet, str(name).removeprefix(f"{path.name}:"))
    }
    shown = []
    for column in columns:
        unread = ColumnRole("", 0, "", column["headed"])  # as after a setting that was refused
        its = taken.get(column["number"], unread)
        role, status = ("", "") if its.status == "passed over" else (its.role, its.status)
        if column["number"] in given:
            (role, name), status = given[column["number"]], "given"
            column = column | {"name": name}
        shown.append(column | {"role": role, "status": status, "reason": in_words(its.reason)})
    return {"columns": shown, "rows": sheet.rows, "listing": in_words(listing(sheet))}


@functools.lru_cache(2)
def _log(paths: tuple[Path, ...], mapping: str, _: object) -> Log:
    return read_log(paths, parse(LogMapping, mapping, "the mapping"))


def log_view(
    paths: list[Path], mapping: str, stamps: object, span: list[float] | None = None
) -> dict[str, Any] | None:
    """The main channels within a span, thinned to what a screen can show."""
    try:
        log = _log(tuple(paths), mapping, stamps)
    except InputError:  # the reading says why
        return None
    traces = []
    for role, kind in LOG_ROLES.items():
        for channel in log.with_role(role)[:1] if kind in _PLOTTED and role != "ambient" else ():
            unit, size = _PLOTTED[kind or ""]
            first, last = channel.times.searchsorted(span or [-np.inf, np.inf])
            rows = slice(max(first - 1, 0), last + 1)
            x, y = envelope(channel.times[rows], channel.values[rows], _PLOT_BINS)
            traces.append({"label": f"{role_name(role)} ({unit})", "x": x, "y": y / size})
    if not traces:
        return None
    ends = [float(channel.times[end]) for channel in log.channels for end in (0, -1)]
    whole, averaged = [min(ends), max(ends)], log.channels[0].averaged
    return {"traces": traces, "whole": whole, "timed": log.start is not None, "averaged": averaged}
