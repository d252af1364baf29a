"""From run files to recordings."""

import contextlib
import functools
import math
import statistics
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.calibration.points.budget import METERS
from cyclobench.calibration.points.conditions import conditions_of
from cyclobench.calibration.points.point import SPEEDS, Meter, Row, combine, measurand
from cyclobench.calibration.points.recording import Recording, Signal, Span, spans_on
from cyclobench.calibration.points.tares import worst_zero
from cyclobench.daq.resolution import resolution
from cyclobench.daq.tare import tare_doubt
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding
from cyclobench.data.roles import ANGLES, ROLES, THERMAL_OUTPUTS, is_lubricant
from cyclobench.data.runfile import Run, RunChannel, Samples, read_run
from cyclobench.data.settings import parse_toml
from cyclobench.data.units import RPM

Measured = list[tuple[Run, Recording, Row]]

_UNRECORDED = 20.0  # s: more than twice the longest time between rows of a heater's output


def run_recordings(runs: Iterable[Run], ratio: float | None = None) -> list[Recording]:
    """One for each run, with a point if it has an averaging window. `ratio` is the gearbox's."""
    runs = list(runs)
    closing = _closing_tares(runs)
    recordings = [_recording(run, ratio, closing.get(run.session, {})) for run in runs]
    measured = [
        (run, recording, row)
        for run, recording in zip(runs, recordings, strict=True)
        for row in recording.points
    ]
    for run, recording in zip(runs, recordings, strict=True):
        _add_angles(run, recording)
    _add_repeatability(measured)
    _check_tares(measured)
    return recordings


def never_measured(runs: list[Run]) -> list[Run]:
    """The last attempt at each point that no attempt has averaged."""
    attempts: dict[object, list[Run]] = {}
    for run in sorted(runs, key=lambda run: run.started):
        if run.stage == "point":
            duty = run.speed_set, run.torque_set, run.torque_at, run.back_driven
            place = run.path.parent, run.temperature_set, run.repeat, run.check
            attempts.setdefault((duty, place), []).append(run)
    return [same[-1] for same in attempts.values() if not any(run.window for run in same)]


def _read(run: Run, channel: RunChannel, span: Span) -> Iterator[Samples]:
    zero = channel.tare.value if channel.tare else 0.0
    return ((time, values - zero) for time, values in run.blocks(channel, *span))


def _recording(run: Run, ratio: float | None, closing: Mapping[str, float]) -> Recording:
    channels = [channel for channel in run.channels if channel.role in ROLES]
    channels.sort(key=lambda channel: not is_lubricant(channel.name))
    torques = [channel for channel in channels if channel.role in METERS]
    signals = [Signal(c.name, str(c.role), functools.partial(_read, run, c)) for c in channels]
    recording = Recording(
        str(run.path),
        signals,
        [signal for signal in signals if signal.role == "temperature"],
        parse_toml(run.rig, str(run.path)).get("mounting", {}),
        {str(c.role): _meter(run, c, closing) for c in channels if c.role in (*METERS, *SPEEDS)},
        ratio,
        run.simulated,
        # A file without a step has no epoch of its own, only an estimate that varies by run.
        clock=(run.path.parent, run.session if run.step is None else run.epoch),
        epoch=run.epoch.timestamp() if run.epoch else 0.0,
        heated=_heated(run),
        running_in=run.stage == "run-in",
        survey=run.survey,
        window=run.window,
    )
    if not all(channel.tare for channel in torques):
        recording.no_warm_up = f"{run.path}: it ended before the torque meters were zeroed."
    if run.survey and not run.window:
        text = (
            "A survey's brief visits are not steady points, so they were left out. To predict "
            "their equilibria, use `cyclobench fit --thermal` (fit_thermal in Python)."
        )
        recording.findings.append(Finding("survey-visits", text).about(run.path))
    if not run.window:
        return recording

    averages = recording.averages(run.window)
    notes = [
        Finding("no-samples", f"{recording.main[role].name} has no sample in the averaging window")
        for role, mean in averages.items()
        if math.isnan(mean.mean)
    ]
    if any(not channel.known_zero and channel.name not in closing for channel in torques):
        text = "no closing tare was found, so the uncertainty lacks the drift of the zero"
        notes.append(Finding("no-closing-tare", text))
    time = run.clock_time(sum(run.window) / 2)
    row = recording.point(
        averages,
        dict.fromkeys(SPEEDS, run.speed_set),  # some tachometers know no direction
        no_load=run.torque_at == "output" and run.torque_set == 0,
        notes=notes,
        steady=run.steady,
        session=run.session,
        repeat=run.repeat,
        check=run.check,
        temperature_set_c=math.nan if run.temperature_set is None else run.temperature_set,
        time=time.isoformat(timespec="seconds") if time else "",
        running_h=(run.running_at_window or math.nan) / 3600,
    )
    recording.points.append(row)
    return recording


def _add_angles(run: Run, recording: Recording) -> None:
    """They are stored unwrapped. Across a gap, a wrap or a counter's zero may have been lost."""
    for channel in (channel for channel in run.channels if channel.role in ANGLES):
        role, read = str(channel.role), functools.partial(_read, run, channel)
        recording.signals.append(Signal(channel.name, role, read))
        recording.faulty[role] = [gap[:2] for gap in run.gaps if gap[2] == channel.stream]
        block = next(run.blocks(channel, *(run.window or ())), None)
        shown = _angle_step(block[1]) if block else 0.0
        recording.meters[role] = Meter(resolution=max(channel.resolution or 0.0, shown))


def _angle_step(angles: Floats) -> float:
    """Turns that a device keeps as 32-bit floats get coarser as they add up, however printed."""
    turns = angles[np.isfinite(angles)] / math.tau
    step = float(np.spacing(np.float32(np.abs(turns).max(initial=0))))
    single = turns.any() and (np.abs(turns - turns.astype(np.float32)) < step / 8).all()
    return max(resolution(np.diff(angles)), math.tau * step if single else 0.0)


def _heated(run: Run) -> list[Span]:
    spans: list[Span] = []
    cooling = np.array([time for time, kind, _ in run.events if kind == "cooling"])
    for channel in (channel for channel in run.channels if channel.name in THERMAL_OUTPUTS):
        ends = np.array([[-math.inf, math.inf], [0, 0]])
        time, output = np.hstack([ends[:, :1], *map(np.array, run.blocks(channel)), ends[:, 1:]])
        # Release 0.2 recorded the outputs only during holds. Elsewhere they may have been on.
        cooled = np.diff(cooling.searchsorted(time)) > 0
        unknown = (np.diff(time) > _UNRECORDED) & (cooled | (run.temperature_set is not None))
        spans += spans_on(time, (output[1:] > 0) | unknown)
    return spans


def _resolution(run: Run, channel: RunChannel) -> float:
    """As stated, or else the finer of what the ramp and the window show."""
    if channel.resolution or not run.window:
        return channel.resolution or 0.0
    unit = RPM if channel.role in SPEEDS else 1.0
    starts = (next(run.blocks(channel, *span), None) for span in ((), run.window))
    return min((resolution(block[1], unit) for block in starts if block), default=0.0)


def _meter(run: Run, channel: RunChannel, closing: Mapping[str, float]) -> Meter:
    of_reading, absolute = channel.accuracy_of_reading, channel.accuracy_absolute
    tare, step = None if channel.known_zero else channel.tare, _resolution(run, channel)
    return Meter(
        of_reading=math.nan if of_reading is None else of_reading,
        of_full_scale=math.nan if absolute is None else absolute,
        tare_u=math.hypot(tare.u, step / math.sqrt(12)) if tare else math.nan,
        drift=closing.get(channel.name, math.nan) - tare.value if tare else math.nan,
        resolution=step,
        from_current=channel.from_current,
    )


def _add_repeatability(measured: Measured) -> None:
    """Among the times that one campaign measured the same point of its plan."""
    groups: dict[object, list[Row]] = {}
    for run, _, row in measured:
        if row["steady"] is not False and math.isfinite(measurand(row)):
            duty = run.speed_set, run.torque_set, run.torque_at, run.duration_set
            groups.setdefault((run.path.parent, duty, conditions_of(row)), []).append(row)
    for rows in groups.values():
        if len({row["repeat"] for row in rows}) > 1:
            spread = statistics.stdev(map(measurand, rows))
            for row in rows:
                row["repeats"], row["repeatability_u"] = len(rows), spread
                row["efficiency_u"] = row["drag_u"] = math.nan
                combine(row)


def _check_tares(measured: Measured) -> None:
    """Notes a large tare on each point, and gives a finding for each channel's worst point."""
    tared: dict[tuple[Path, str, str], list[tuple[Recording, tuple[Row, float, float, float]]]] = {}
    for run, recording, row in measured:
        for c in (c for c in run.channels if c.role in METERS and not c.known_zero):
            if c.tare:
                case = row, c.tare.value, c.accuracy_of_reading or 0, c.accuracy_absolute or 0
                tared.setdefault((run.path.parent, c.name, str(c.role)), []).append(
                    (recording, case)
                )
    for (folder, name, role), cases in tared.items():
        note = Finding("large-tare", f"the result depends on a large tare of {name}")
        if worst := worst_zero(role, [case for _, case in cases], note):
            recording, (_, zero, _, _) = cases[worst[0]]
            text = f"{tare_doubt(name, zero, worst[1])}."
            recording.findings.append(Finding("large-tare", text).about(folder))


def _closing_tares(runs: list[Run]) -> dict[str, dict[str, float]]:
    """By session and channel. They are in a session's last run, which may not be among `runs`."""
    sessions = {run.session: tares for run in runs if (tares := _tares_at_end(run))}
    given = {run.path for run in runs}
    for folder in {run.path.parent for run in runs if run.session not in sessions}:
        for path in set(folder.glob("*.h5")) - given:
            with contextlib.suppress(InputError):  # a neighbour that was not asked for
                if tares := _tares_at_end(neighbour := read_run(path)):
                    sessions[neighbour.session] = tares
    return sessions


def _tares_at_end(run: Run) -> dict[str, float]:
    return {c.name: c.closing_tare.value for c in run.channels if c.closing_tare}
