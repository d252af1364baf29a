"""From any source to the angles, speeds and torques that the precision tests work on."""

import functools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.calibration.points.logs.dropouts import without_dropouts
from cyclobench.calibration.points.logs.holds import samples_within
from cyclobench.calibration.points.point import TORQUES, Meter
from cyclobench.calibration.points.recording import ALWAYS, Recording, Signal, Span
from cyclobench.calibration.points.sources import (
    AnyMapping,
    Reduction,
    Source,
    flat_sources,
    read_mapping,
)
from cyclobench.daq.resolution import resolution
from cyclobench.data.arguments import argument
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding, from_data
from cyclobench.data.gearbox import Gearbox, load_gearbox
from cyclobench.data.readers import Log, LogChannel, LogMapping
from cyclobench.data.readers.needs import Needs
from cyclobench.data.readers.questions import Question, Refusal, asking_once
from cyclobench.data.readers.sheet import NoData
from cyclobench.data.runfile import Samples

_ALIASED = 0.4  # of a turn in one step: noise or a late sample takes that past the half
_ANGLE_UNITS = 1.0, math.tau, math.radians(1), math.radians(1 / 60)  # whose decimals a file has


@dataclass(frozen=True)
class Trace:
    """One sensor's readings in SI, in order of time. An angle is unwrapped. Times may repeat."""

    name: str
    role: str
    times: Floats
    values: Floats
    meter: Meter  # its accuracy, whether it is from current, and its resolution (0 if none shows)


@dataclass(frozen=True)
class Motion:
    """One log or run, or one span of it that the user chose."""

    source: str
    traces: dict[str, Trace]  # by role
    timed: bool  # if not, the times only give the order of the samples
    window: Span | None  # a run's averaging window
    clock: Hashable = None  # runs with the same one share their encoders' zeros

    def first(self, *roles: str) -> Trace:
        return next(self.traces[role] for role in roles if role in self.traces)


@dataclass(frozen=True)
class Motions:
    """All that was read. The last four are as in a points table's `attrs`."""

    each: list[Motion]  # never empty
    gearbox: Gearbox | None  # a generic one if only the ratio was given
    simulated: bool
    findings: tuple[Finding, ...]
    notes: list[str]
    inputs: list[dict[str, str]]
    columns: list[dict[str, Any]]

    @property
    def ratio(self) -> float | None:
        return self.gearbox.ratio if self.gearbox else None


def read_motions(
    sources: Iterable[Source | Iterable[Source]],
    needed: Sequence[Sequence[str]],
    *,
    optional: Sequence[str] = (),
    geared: Sequence[str] = (),
    averaged: bool = False,
    ratio: float | None = None,
    gearbox: str | Path | Gearbox | None = None,
    mapping: AnyMapping = None,
) -> Motions:
    """Each motion has a role from every list in `needed`, where ["time"] asks for real times.

    A lone column that names no shaft gets the first role of its kind in its list. The ratio is
    asked for if a role in `geared` is found. With `averaged`, a run gives only its window.
    """
    box = None if gearbox is None else load_gearbox(gearbox)

    def read(mapping: LogMapping) -> Motions:
        keys: dict[str, Any] = mapping.model_dump()
        keys |= {"window": [], "leave_out": [], "tare": False}
        needs = Needs(**keys, needed=[[*roles] for roles in needed], optional=[*optional])
        recorder = functools.partial(_log_recording, needs=needs, geared=geared)
        reduction = Reduction(box, needs, True, recorder)
        facts = reduction.table(flat_sources(sources), True).attrs
        fitting = _fitting(reduction.recordings, needed, facts["notes"])
        return Motions(
            [motion for r in fitting for motion in _motions(r, needs.wanted, mapping, averaged)],
            reduction.gearbox(),
            any(recording.simulated for recording in fitting),
            from_data(facts),
            facts["notes"],
            facts["inputs"],
            facts["columns"],
        )

    sources = list(sources)
    return asking_once(read, read_mapping(mapping, ratio=ratio))


def _log_recording(log: Log, ratio: float | None, needs: Needs, geared: Sequence[str]) -> Recording:
    channels = {channel.role: channel for channel in log.channels}
    lacking = [
        next((role for role in roles if role in log.unclear), roles[0])
        for roles in needs.needed
        if not channels.keys() & roles
    ]
    questions = log.open_questions(*lacking)
    answered = {value.partition("=")[0] for asked in questions for _, value in asked.answer}
    if not ratio and {*channels, *answered} & {*geared}:
        text = f"the ratio is not known. Add {argument('ratio', 'N')} or {argument('gearbox', 'G')}"
        questions.append(Question(text, (("ratio", "RATIO"),), source=log.source))
    if questions:
        raise Refusal(*questions, remark=log.listing)
    wild = Counter[str]()
    channels |= without_dropouts({r: channels[r] for r in TORQUES if r in channels}, wild)
    for name, count in wild.items():
        log.warn(Finding("wild-readings", f"{name}: {count} wild readings were left out."))
    for angle in (channel for channel in channels.values() if channel.stride > _ALIASED):
        text = f"{angle.name} moves by nearly half a turn between readings, so turns may be lost."
        log.warn(Finding("angle-may-alias", f"{text} Turn more slowly, or log faster."))
    return Recording(
        log.source,
        [Signal(c.name, role, functools.partial(_read, c)) for role, c in channels.items()],
        meters={role: Meter(from_current=c.from_current) for role, c in channels.items()},
        ratio=ratio,
        timed=log.start is not None and "time" not in log.unclear,
        findings=log.findings,
    )


def _read(channel: LogChannel, span: Span) -> list[Samples]:
    return [samples_within(channel, span)]


def _fitting(
    recordings: list[Recording], needed: Sequence[Sequence[str]], notes: list[str]
) -> list[Recording]:
    """Those that have the roles. A log that lacks one was refused, so the others are runs."""
    fitting, problem = [], "no source has samples. Give a log or a run file, not a table of points"
    for recording in recordings:
        if lacking := [roles for roles in needed if not {"time", *recording.main} & {*roles}]:
            problem = f"{recording.source}: has no channel with the role {' or '.join(lacking[0])}"
            notes.append(f"{problem}, so it was skipped")
            problem += ". Add one to the rig file, and measure again"
        else:
            fitting.append(recording)
    if not fitting:
        raise NoData(problem)
    return fitting


def _motions(
    recording: Recording, roles: set[str], mapping: LogMapping, averaged: bool
) -> list[Motion]:
    span = recording.window if averaged and recording.window and not mapping.window else ALWAYS
    traces = [_trace(recording, s, span) for role, s in recording.main.items() if role in roles]
    if mapping.window and not recording.timed:
        raise InputError(f"{recording.source}: has no times in seconds, so it takes no window")
    start = min(trace.times.min(initial=math.inf) for trace in traces)
    end = max(trace.times.max(initial=-math.inf) for trace in traces)
    spans = [(start + first, start + last) for first, last in mapping.spans]
    restarted = any(gaps for role, gaps in recording.faulty.items() if role.startswith("angle"))
    motions, clock = [], object() if restarted else recording.clock  # a counter may lose its zero
    for span in spans or [(end - (mapping.tail or math.inf), end)]:
        cut = {trace.role: _within(trace, span) for trace in traces}
        if empty := [trace.name for trace in cut.values() if len(trace.times) < 2]:
            where = f" in the {argument('window')}" if mapping.window else ""
            raise NoData(f"{recording.source}: {empty[0]} has fewer than two readings{where}")
        motions.append(Motion(recording.source, cut, recording.timed, recording.window, clock))
    return motions


def _trace(recording: Recording, signal: Signal, span: Span) -> Trace:
    times, values = np.hstack([np.empty((2, 0)), *map(np.array, signal.read(span))])
    times, values = times[np.isfinite(values)], values[np.isfinite(values)]
    if signal.role.startswith("angle") and (gaps := recording.faulty.get(signal.role)):
        # A wrap or the zero may be lost in a gap, so only the longest stretch is kept.
        stretches = np.searchsorted(sorted(sum(gap) / 2 for gap in gaps), times)
        longest = stretches == np.bincount(stretches, minlength=1).argmax()
        times, values = times[longest], values[longest]
    meter = recording.meters.get(signal.role, Meter())
    if not meter.resolution > 0:
        units = _ANGLE_UNITS if signal.role.startswith("angle") else (1.0,)
        steps = [resolution(values, unit) for unit in units if values.size]
        meter = meter._replace(resolution=max((s for s in steps if s <= np.ptp(values)), default=0))
    return Trace(signal.name, signal.role, times, values, meter)


def _within(trace: Trace, span: Span) -> Trace:
    rows = slice(trace.times.searchsorted(span[0]), trace.times.searchsorted(span[1], "right"))
    return replace(trace, times=trace.times[rows], values=trace.values[rows])
