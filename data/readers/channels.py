"""Reading a sheet's columns into the channels of a log."""

import math
from collections.abc import Iterable
from contextvars import Context, ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from cyclobench.arrays import Floats
from cyclobench.data.angles import without_wraps
from cyclobench.data.arguments import argument
from cyclobench.data.errors import InputError, listed
from cyclobench.data.findings import Finding
from cyclobench.data.readers.assign import Assignment, assign, listing, motor_supply, name_of
from cyclobench.data.readers.clocks import Clock, read_clock
from cyclobench.data.readers.files import open_sheet
from cyclobench.data.readers.guesses import settle_guesses
from cyclobench.data.readers.log import ColumnRole, Log, LogChannel
from cyclobench.data.readers.mapping import LogMapping
from cyclobench.data.readers.needs import Needs, settle_needs, with_usual_unit
from cyclobench.data.readers.questions import Question, Refusal
from cyclobench.data.readers.samples import Samples, read_samples
from cyclobench.data.readers.scaling import Scaling, to_si
from cyclobench.data.readers.sheet import Column, Sheet
from cyclobench.data.readers.stacked import sensors_in_turn, unstacked
from cyclobench.data.readers.timing import timed_samples
from cyclobench.data.roles import ROLES

_OTHER_TEMPERATURE = "temperature", "passed over"


# Whoever sets this is given each file's columns, whatever the file is read for.
columns_read: ContextVar[dict[str, list[ColumnRole]]] = ContextVar("columns_read")


def read_columns(
    path: str | Path, sheet: str | None = None, decimal: Literal["point", "comma"] | None = None
) -> pd.DataFrame:
    """Every column of numbers in a file of any format that `points` reads.

    Parameters
    ----------
    path : str or Path
        The file.
    sheet : str, optional
        The sheet of a workbook that has several.
    decimal : {"point", "comma"}, optional
        The decimal mark, if the file does not show it.

    Returns
    -------
    pandas.DataFrame
        Numbers in the file's own units, and clock times and dates in s. A unit that the file
        gives apart from the heading follows it in brackets. Above 250,000 rows, equal groups of
        rows are averaged.
    """
    # As rows, a grid keeps the columns that the file has.
    mapping = LogMapping(sheet=sheet, decimal=decimal, column={"time": ["rows"]})
    table = open_sheet(Path(path), mapping)
    shown = table.shown
    samples = read_samples(table, {column: "time" if column.stamps else "" for column in shown})
    by_label = {}
    for column in shown:
        values = samples[column.index].values
        if column.stamps:
            values = read_clock([column], samples, LogMapping()).seconds
        if not np.isnan(values).all():
            unit = f" [{column.unit}]" if column.unit else ""
            by_label[_label(column, shown) + unit] = pd.Series(values)
    return pd.DataFrame(by_label)


def _label(column: Column, among: Iterable[Column]) -> str:
    unique = column.name and sum(other.name == column.name for other in among) == 1
    return column.name if unique else str(column)


def log_of(sheet: Sheet, mapping: LogMapping, for_warm_up: bool = False) -> Log:
    """A column whose role or unit is in doubt is left out.

    So is a motor's or an inverter's temperature, unless the log is read `for_warm_up`
    and has no other.
    """
    return say_left_out(read_channels(sheet, mapping, for_warm_up), for_warm_up)


def say_left_out(log: Log, for_warm_up: bool = False) -> Log:
    """A copy that also says why each unclear role was left out."""
    log = replace(log, notes=[*log.notes], findings=[*log.findings])
    for role, reason in log.unclear.items():
        text = f"The role {role} was left out: {reason}."
        if role in ("time", "step"):  # a table needs neither, and a log's holds say what is amiss
            continue
        if role in ROLES and not (for_warm_up and ROLES[role] != "temperature"):
            log.warn(Finding("column-left-out", text))
        else:
            log.note(text)
    return log


def read_channels(sheet: Sheet, mapping: LogMapping, for_warm_up: bool = False) -> Log:
    """As `log_of`, but silent on the roles left out, since another file may yet supply them."""
    sheet = unstacked(sheet)
    assignment = assign(sheet, mapping)
    log = Log(sheet.source, listing=listing(sheet), questions=assignment.questions)
    log.asked, log.is_grid = (*mapping.column,), bool(sheet.about)
    if for_warm_up:
        _fall_back_on_foreign(log, assignment)
    columns = _column_roles(assignment)
    log.columns, log.electrical = list(columns.values()), [*map(str, motor_supply(assignment))]
    units = [said.unit for said in assignment.free.values()]
    log.unitless_columns = 2 * units.count("") > len(units)
    columns_read.get({})[sheet.source] = log.columns
    _read(log, assignment, columns)
    for column, role in assignment.passed_over.items():
        flag = argument("column", f"{role}={column.index + 1}")
        log.note(f"passed over {column}, which does not seem the gearbox's; to use it, add {flag}")
    if isinstance(mapping, Needs):
        settle_needs(log)
    else:
        settle_guesses(log, for_warm_up)
    others = [its.name for its in log.columns if (its.role, its.status) == _OTHER_TEMPERATURE]
    if others:
        log.other_temperatures = lambda: _temperatures(sheet, mapping, others)
    notes, findings = sheet.remarks()
    log.notes += [f"{log.source}: {note}" for note in notes]
    for finding in findings:
        log.warn(finding)
    log.unended = sheet.unended
    return log


def _fall_back_on_foreign(log: Log, assignment: Assignment) -> None:
    foreign = [column for column, role in assignment.passed_over.items() if role == "temperature"]
    if foreign and "temperature" not in assignment.roles:
        assignment.roles["temperature"] = foreign
        for column in foreign:
            del assignment.passed_over[column]
        text = (
            f"No temperature has a name that suggests a gearbox, so {listed(foreign)} was used. "
            f"If that is right, confirm it with {argument('column', 'temperature=NAME')}."
        )
        log.warn(Finding("foreign-temperature", text))


def _column_roles(assignment: Assignment) -> dict[Column, ColumnRole]:
    sheet = assignment.sheet
    roles = {column: role for role, columns in assignment.roles.items() for column in columns}
    columns = {}
    for column in sheet.shown:
        role = roles.get(column) or assignment.passed_over.get(column, "")
        name = name_of(sheet, column) if role else column.name
        columns[column] = its = ColumnRole(sheet.source, column.index + 1, name, role)
        its.own = column.heading.own
        if column in assignment.passed_over:
            its.status = "passed over"
        elif role in assignment.mapping.column:
            its.status = "given"
        elif role:
            its.reason = assignment.guesses.get(column, "")
            its.status = "guessed" if its.reason or column.heading.foreign else "known"
    return columns


def _temperatures(sheet: Sheet, mapping: LogMapping, names: list[str]) -> list[LogChannel]:
    mapping = mapping.model_copy(update={"column": mapping.column | {"temperature": names}})
    # In an empty context, since this is not how the file is to be read again.
    return Context().run(read_channels, sheet, mapping).with_role("temperature")


def _read(log: Log, assignment: Assignment, columns: dict[Column, ColumnRole]) -> None:
    """Adds a channel for each column that has a role, or else a question."""
    sheet, mapping = assignment.sheet, assignment.mapping
    times = assignment.roles.pop("time", [])
    measured = {column: role for role, some in assignment.roles.items() for column in some}
    # A loop's leap across the play looks like a wrap, unless the angle's unit is known first.
    raw = [c for c, role in measured.items() if "angle" in role and isinstance(mapping, Needs)]
    read_as = measured | dict.fromkeys(raw, "raw")
    samples, clocks = timed_samples(sheet, read_as, times, mapping, log)
    longest = max((column.rows or 0 for column in measured), default=0)
    taken = [f"time = {clock.how}" for clock in clocks.values()]
    for column, role in measured.items():
        try:
            _check_times(column, clocks, longest)
            cells = samples[column.index]
            seconds = clocks[column].seconds - (log.start or 0) if clocks else cells.lines * 1.0
            stated = column
            if column in raw and not cells.problem:
                cells = _unwrapped(sheet, column, role, cells, mapping)
            elif isinstance(mapping, Needs):
                stated = with_usual_unit(log, column, role, cells.unit, mapping)
            channel, scaling = _channel(stated, role, cells, seconds, mapping)
        except InputError as problem:
            asked = problem.questions[0] if isinstance(problem, Refusal) else Question(str(problem))
            log.questions.setdefault(role, replace(asked, columns=(column.index + 1,)))
            columns[column].status = ""
            continue
        empty = cells.lines[np.isnan(cells.values) & ~np.isnan(seconds)]
        # A slower channel is empty in most rows by design.
        if clocks and role in ROLES and cells.averaged == 1 and 3 * len(empty) < len(channel.lines):
            sheet.skip(f"with no {role}", empty.tolist(), routine=True)
        columns[column].unit = scaling.unit_guessed
        log.channels.append(replace(channel, name=_label(column, measured), column=columns[column]))
        taken.append(f"{role} = {column}, {scaling.how}")
    if taken:
        log.note("; ".join(dict.fromkeys(taken)))


def _unwrapped(
    sheet: Sheet, column: Column, role: str, cells: Samples, mapping: LogMapping
) -> Samples:
    turn = math.tau / abs(to_si(role, column, cells.values, cells.unit, mapping).factor)
    span = np.fmax.reduce(cells.values) - np.fmin.reduce(cells.values)
    if cells.averaged > 1 and span > turn / 2:
        return read_samples(sheet, {column: role})[column.index]  # unwrapped before averaging
    values, stride = without_wraps(cells.values, turn)
    return replace(cells, values=values, stride=stride)


def _check_times(column: Column, clocks: dict[Column, Clock], longest: int) -> None:
    if clocks and column not in clocks:
        raise InputError(f"{column} has no times, but other channels do. Save its times too")
    if not clocks and (column.rows or longest) < 0.9 * longest:
        raise InputError(
            f"{column} has {column.rows:,} samples where others have {longest:,}, and "
            "there are no times to match them. Save a time with each sample"
        )


def _channel(
    column: Column, role: str, cells: Samples, seconds: Floats, mapping: LogMapping
) -> tuple[LogChannel, Scaling]:
    """A column in SI and in order of time, and how it was taken."""
    if cells.problem:
        raise InputError(cells.problem)
    rows = np.flatnonzero(~np.isnan(cells.values + seconds))
    if not len(rows):
        other = "" if role in mapping.column else f" with {argument('column', f'{role}=NAME')}"
        raise InputError(f"{column} holds no numbers. Choose another column{other}")
    rows = rows[np.argsort(seconds[rows], kind="stable")]
    scaling = to_si(role, column, cells.values, cells.unit, mapping)
    times, values = seconds[rows], cells.values[rows] * scaling.factor + scaling.offset
    # A torque or a speed may ripple in step with the rows, but not at one and the same time.
    if role in ("temperature", "ambient") or (role in ROLES and _in_bursts(times)):
        least = 1.0 if ROLES[role] == "temperature" else 0.2 * float(np.abs(values).max())
        timed = not np.array_equal(times, cells.lines[rows])  # a table's rows may well take turns
        if timed and (count := sensors_in_turn(times, values, least)) > 1:
            raise InputError(
                f"{column} seems to be shared by {count} sensors in turn. Give each a column "
                "of its own, or name them in a column headed Sensor"
            )
    u = None if cells.u is None else cells.u[rows] * abs(scaling.factor)
    lines, from_current = cells.lines[rows], scaling.from_current
    channel = LogChannel(column.name, role, times, values, lines, u, from_current, cells.averaged)
    return replace(channel, stride=cells.stride), scaling


def _in_bursts(times: Floats) -> bool:
    """Whether a few rows at a time, and no more, share their time."""
    return bool(2 <= (len(times) + 1) / (np.count_nonzero(np.diff(times)) + 1) <= 4)
