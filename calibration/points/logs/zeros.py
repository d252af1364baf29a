"""What a log's torques read while the shaft stands, and subtracting it."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.calibration.points.logs.channels import Channels, present, speed_of
from cyclobench.calibration.points.logs.dropouts import spikes
from cyclobench.calibration.points.logs.hold_checks import spans_in_words
from cyclobench.calibration.points.logs.holds import STANDSTILL, level_spans, runs, within
from cyclobench.calibration.points.logs.levels import noise_of
from cyclobench.calibration.points.point import TORQUES, Row
from cyclobench.calibration.points.recording import Span
from cyclobench.calibration.points.scatter import average, covariance
from cyclobench.calibration.points.tares import worst_zero
from cyclobench.data.arguments import argument
from cyclobench.data.findings import Finding
from cyclobench.data.readers import Log, LogChannel

_SHORTEST_REST = 1.0  # s
_LOAD = 0.15  # of a torque's largest reading: more than a zero moves by
_ACCURACY = 0.001  # of the torque, since a log states none
_CLEAR = 3.5  # standard errors: a smaller offset, or difference between rests, may be noise


@dataclass(frozen=True)
class Zero:
    """One torque's readings, with an entry for each rest."""

    times: Floats
    values: Floats
    errors: Floats

    @classmethod
    def weighed(cls, times: Floats, values: Floats, errors: Floats) -> "Zero":
        """A rest that is too noisy to show a drift takes the reading of the clearest rest."""
        best = errors.argmin()
        vague = (errors > _CLEAR * errors[best]) & (abs(values - values[best]) < _CLEAR * errors)
        return cls(times, np.where(vague, values[best], values), errors)

    def around(self, time: float | None) -> np.ndarray:
        """The rests before and after, or else the two that differ most."""
        if time is None:
            return self.values.argsort()[[0, -1]]
        after = self.times.searchsorted(time)
        return np.array([max(after - 1, 0), min(after, len(self.times) - 1)])

    def offset(self, time: float | None) -> float:
        """The larger of those readings, of the ones that some rest shows clearly."""
        clear = self.values[np.abs(self.values) > _CLEAR * self.errors]
        values = self.values[self.around(time)]
        return float(np.abs(values[np.isin(values, clear)]).max(initial=0))

    def budget(self, time: float | None, tared: bool) -> dict[str, Any]:
        """`Meter`'s tare_u and drift. An offset that stays in is as uncertain as it is large."""
        if not tared:
            return {"tare_u": self.offset(time) or math.nan}
        rows = self.around(time)
        return {"tare_u": self.errors[rows].max(), "drift": np.diff(self.values[rows])[0]}


def read_zeros(log: Log, channels: Channels) -> dict[str, Zero]:
    """By role, for the torques of a log that were level during a rest. A load is no zero."""
    speed, zeros, loaded = speed_of(channels), dict[str, Zero](), list[Span]()
    if not speed:
        return {}
    rests = _rests(speed)
    for torque in present(channels, *TORQUES):
        top = float(np.abs(torque.values).max())
        by_rest = [
            [level for level in _readings_in(torque, rest, top) if _is_still(speed, level[0])]
            for rest in rests
        ]
        levels = [level for some in by_rest for level in some]
        least = min((value for _, value, _ in levels), key=abs, default=0.0)
        loaded = loaded or [span for span, value, _ in levels if abs(value - least) > _LOAD * top]
        lowest = [min(some, key=lambda level: abs(level[1])) for some in by_rest if some]
        if sound := [(sum(s) / 2, v, u) for s, v, u in lowest if abs(v - least) <= _LOAD * top]:
            zeros[torque.role] = Zero.weighed(*np.transpose(sound))
    if loaded:
        text = (
            f"{speed.name} reads nothing under load in {spans_in_words(log, loaded)}, so that gave "
            "no point. If the shaft was turning, check that sensor."
        )
        log.warn(Finding("no-speed-under-load", text))
    return zeros


def table_zeros(channels: Channels) -> dict[str, Zero]:
    """By role, from the rows that have a speed of 0."""
    speed, zeros = speed_of(channels), {}
    for torque in present(channels, *TORQUES):
        if speed and (rows := np.isin(torque.lines, speed.lines[speed.values == 0])).any():
            zeros[torque.role] = Zero(torque.times[rows], torque.values[rows], np.zeros(rows.sum()))
    return zeros


def _rests(speed: LogChannel) -> list[Span]:
    """A moment's stall or reversal is none. One may hold slow stretches, as a sweep has."""
    size = np.abs(speed.values)
    still = runs(
        size <= np.clip(6 * noise_of(speed.values), 0.002 * size.max(), STANDSTILL * size.max())
    )
    spans = [(speed.times[a], speed.times[b - 1]) for a, b in still]
    return [(start, end) for start, end in spans if end - start >= _SHORTEST_REST]


def _is_still(speed: LogChannel, span: Span) -> bool:
    """A slow hold is not centred on 0."""
    speeds = within(speed, span)
    creep = 0.001 * np.abs(speed.values).max()
    return not len(speeds) or bool(abs(np.median(speeds)) <= max(speeds.std(), creep))


def _readings_in(torque: LogChannel, rest: Span, top: float) -> list[tuple[Span, float, float]]:
    """The span, mean and standard error of each level. A zero that creeps counts as one."""
    levels, whole = [], within(torque, rest)
    creeps = len(whole) > 2 and np.ptp(np.quantile(whole, [0.1, 0.9])) < 0.02 * top
    for start, end in [rest] if creeps else level_spans([torque], rest):
        edge = (end - start) / 10
        values = within(torque, (start + edge, end - edge))
        if end - start >= max(_SHORTEST_REST, (rest[1] - rest[0]) / 10) and len(values) > 1:
            values = values[~spikes(values)]
            mean = average([(np.arange(len(values)), values)], 0, len(values))
            levels.append(((start, end), mean.mean, float(np.sqrt(covariance(mean)[0][0, 0]))))
    return levels


def tared(log: Log, channels: Channels, zeros: dict[str, Zero]) -> Channels:
    """With each zero subtracted, along a straight line from one rest to the next."""
    channels = dict(channels)
    for role in (role for role in TORQUES if role in channels):
        torque = channels[role]
        if zero := zeros.get(role):
            values = torque.values - np.interp(torque.times, zero.times, zero.values)
            channels[role] = dataclasses.replace(torque, values=values)
            log.note(f"{role} read {_readings(zero.values)} at rest, which was subtracted")
        else:
            text = f"{role} was not tared, because it has no steady reading with the shaft at rest."
            log.warn(Finding("not-tared", text))
    return channels


def doubt_zeros(
    log: Log, zeros: dict[str, Zero], rows: list[Row], times: list[float], was_tared: bool
) -> None:
    """Notes a large zero on each point that it moves, and warns with the worst."""
    for role, zero in zeros.items():
        cases = [(row, zero.offset(t), _ACCURACY, 0.0) for row, t in zip(rows, times, strict=True)]
        note = Finding("depends-on-zero", f"the result depends on the zero of {role}")
        if not (worst := worst_zero(role, cases, note)):
            continue
        values, effect = zero.values[zero.around(times[worst[0]])], worst[1]
        both = zero.times[0] < min(times) and zero.times[-1] > max(times)
        read = f"{role} reads {_readings(values)} at rest{' before and after' if both else ''}"
        if was_tared:
            text = (
                f"{read}, which was subtracted as its zero. If that was real torque, held by a "
                f"brake or a wound-up shaft, {effect}."
            )
            log.warn(Finding("large-tare", text))
        else:
            text = (
                f"{read}. If that is the sensor's offset, and not torque held by a brake or a "
                f"wound-up shaft, {effect}. To subtract it, add {argument('tare', True)}."
            )
            log.warn(Finding("zero-offset", text))


def _readings(values: Floats) -> str:
    ends = dict.fromkeys(
        f"{value:z#.2g}".rstrip(".") if abs(value) < 10 else f"{value:.0f}"
        for value in (min(values), max(values))
    )
    return " to ".join(ends) + " N·m"
