"""When a shaft moved, and the instant at which each move began."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cyclobench.arrays import Floats, Mask
from cyclobench.calibration.precision.motion import Trace

SIGNIFICANT = 5.0  # standard deviations, which noise does not reach in a million samples
CLEARLY = 1.2  # times a torque: more than one start differs from the next
SHORTEST_REST = 0.2  # s. A shorter pause is part of the move
_SLOW = 0.02  # of the top speed: below it the shaft may be winding up
_SMOOTHING = 0.05, 0.5  # s: the least and the most for the speed, which takes what its noise needs
_MINOR = 0.05  # of the longest move: a shorter one is the shaft settling
_NEVER_MINOR = math.radians(10)  # however far another move goes
_POWERS = np.array([0, 0.5, 1, 1.5, 2])  # of time in the speed: from a jump to a rising net torque
_FITTED = 12, 120  # the fewest samples in a fit, and the most averages


class Move(NamedTuple):
    """Times in s, and the angle in rad."""

    onset: float
    onset_u: float
    under_way: float  # when it was surely beyond play and wind-up
    end: float
    direction: int
    travel: float
    from_rest: bool


def noise(values: Floats, lag: int = 1) -> float:
    """The standard deviation in the quieter part, without trends."""
    bends = np.abs(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])
    return float(np.quantile(bends, 0.25)) / (0.319 * math.sqrt(6)) if bends.size else 0.0


def _fits(residuals: Floats, resolution: float) -> bool:
    """Whether only noise is left: they are little larger than their steps show."""
    steps = float(np.median(np.abs(np.diff(residuals)))) / (0.674 * math.sqrt(2))
    return bool(residuals.std() <= max(1.3 * steps, resolution / 2))


def stretches(chosen: Mask) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


class Even:
    """A trace at equal steps of time."""

    def __init__(self, trace: Trace) -> None:
        self.trace, self.resolution = trace, trace.meter.resolution
        times, index = np.unique(trace.times, return_inverse=True)
        means = np.bincount(index, trace.values) / np.bincount(index)
        self.step = max(float(np.median(np.diff(times))), float(np.ptp(times)) / (20 * len(times)))
        # A logger that is faster than its sensor repeats each reading until the next arrives.
        changes, first = times[1:][np.diff(means) != 0], times[0]
        held = np.quantile(np.diff(changes), 0.05) if len(changes) > _FITTED[0] else 0
        if 1.5 * self.step < held < 1.5 * SHORTEST_REST:
            self.step, first = float(held), first + (changes[0] - first) % held
        self.times = np.arange(first, times[-1] + self.step / 2, self.step)
        self.values = np.interp(self.times, times, means)

    def count(self, seconds: float) -> int:
        return max(round(seconds / self.step), 1)

    def rows(self, start: float, end: float) -> slice:
        """At least one."""
        first = min(int(self.times.searchsorted(start)), len(self.times) - 1)
        return slice(first, max(int(self.times.searchsorted(end, "right")), first + 1))

    def has_gap(self, time: float) -> bool:
        """Whether readings are missing around then."""
        after = int(self.trace.times.searchsorted(time))
        near = self.trace.times[max(after - 2, 0) : after + 2]
        return bool(np.diff(near).max(initial=0) > max(5 * self.step, SHORTEST_REST))


class Shaft(Even):
    """From an angle or a speed. Play and wind-up together are less than the angle `beyond_play`."""

    def __init__(
        self, trace: Trace, torque: Trace, beyond_play: float, threshold: float | None
    ) -> None:
        super().__init__(trace)
        # An encoder's counts show as lone steps, also where the file has rounded them.
        steps = np.abs(np.diff(self.values))
        lone = steps[1:-1][np.maximum(steps[:-2], steps[2:]) < steps[1:-1] / 100]
        if len(lone) > 3 and (
            lone.min() <= np.quantile(steps[steps > lone.max() / 1e6], 0.1) * 1.01
        ):
            self.resolution = max(self.resolution, float(np.quantile(lone, 0.25)))
        middle = ndimage.median_filter(self.values, 3, mode="nearest")
        wild = np.abs(self.values - middle) > SIGNIFICANT * max(noise(self.values), self.resolution)
        self.values = np.where(wild, middle, self.values)
        self.beyond_play, self._is_angle = beyond_play, trace.role.startswith("angle")
        if self._is_angle:
            self.angle, speed = self.values, np.gradient(self.values, self.step)
        else:
            sizes = np.abs(self.values)
            at_rest = self.values[sizes <= _SLOW * sizes.max()]
            speed = self.values - (np.median(at_rest) if at_rest.size else 0)
            self.angle = speed.cumsum() * self.step
        count = self.count(_SMOOTHING[0])
        while True:
            smooth = ndimage.uniform_filter1d(speed, count)
            one_step = 1 / (count * self.step) if self._is_angle else 1 / math.sqrt(count)
            jitter = SIGNIFICANT * max(noise(smooth, count), self.resolution * one_step / 2)
            slow = min(_SLOW * np.abs(smooth).max(), beyond_play / 10)
            if jitter <= slow or 2 * count * self.step > _SMOOTHING[1]:
                break
            count *= 2
        pause, slow = self.count(SHORTEST_REST / 2) | 1, max(jitter, slow)
        spans = sorted(
            (first, end - 1, direction)
            for direction in (1, -1)
            for first, end in stretches(ndimage.grey_closing(direction * smooth > slow, (pause,)))
        )
        travels = [way * (self.angle[last] - self.angle[first]) for first, last, way in spans]
        self.longest = max(travels, default=0.0)
        usual = min(_MINOR * self.longest, _NEVER_MINOR)
        self.threshold = threshold or max(usual, 3 * jitter * count * self.step, 1e-9)
        self.moves: list[Move] = []
        load = ndimage.uniform_filter1d(np.interp(self.times, torque.times, torque.values), pause)
        self._load, self._speed = (
            np.abs(load - load[0]),
            np.where(abs(smooth) > 2 * slow, smooth, 0),
        )
        settled = self.times[0]
        for (first, last, way), travel in zip(spans, travels, strict=True):
            if travel >= self.threshold:
                self.moves.append(self._move(settled, first, last, way, travel))
            if travel >= self.threshold or self._speed[first : last + 1].any():
                settled = self.times[last]

    def _move(self, settled: float, first: int, last: int, direction: int, travel: float) -> Move:
        gone = direction * (self.angle[first : last + 1] - self.angle[first])
        early = first + np.arange(np.argmax(gone >= min(travel / 2, self.beyond_play)) + 1)
        begin, under_way = self.times[first], self.times[early[-1]]
        # After crossing the play it may go on winding up: much slower, under a larger torque.
        speed = direction * self._speed[early]
        fastest = np.maximum.accumulate(np.where(speed == np.maximum.accumulate(speed), early, 0))
        slowed = speed < direction * self._speed[fastest] / 2
        for start, end in stretches(slowed):
            if self._load[early[end - 1]] > CLEARLY * self._load[fastest[start]] and end < len(
                early
            ):
                settled, begin = self.times[early[[start, (start + end) // 2]]]
        stopped = self.moves[-1].end if self.moves else self.times[0]
        onset, onset_u = self._onset(settled, begin, under_way, direction)
        # Passing through zero speed, the shaft is slow only for as long as it takes to speed up.
        from_rest = onset - stopped >= max(SHORTEST_REST, 3 * self.step, 1.5 * (begin - onset))
        return Move(onset, onset_u, under_way, self.times[last], direction, travel, from_rest)

    def _onset(self, settled: float, onset: float, end: float, way: int) -> tuple[float, float]:
        """Fits a steady creep and then a power of time, closer and closer until only noise is left.

        A threshold on the speed would be late, by more the slower the shaft starts.
        """
        powers, (fewest, most) = _POWERS + self._is_angle, _FITTED
        reach = max(end - onset, fewest / 3 * self.step)
        for _ in range(30):
            rows = self.rows(max(settled, onset - 2 * reach), onset + reach)
            group = math.ceil((size := rows.stop - rows.start) / most)
            if size < fewest / 2:
                return onset, reach / 2
            times, values = (
                series[rows][size % group :].reshape(-1, group).mean(axis=1)
                for series in (self.times - onset, way * self.values)
            )
            creep = np.linalg.qr(np.vander(times, 1 + self._is_angle))[0]
            onsets = np.linspace(times[0], times[-2], most)
            since = (times - onsets[:, None]).clip(0)
            curves = np.sign(since) * since ** powers[:, None, None]
            curves, values = curves - curves @ creep @ creep.T, values - creep @ (values @ creep)
            gains = (curves @ values).clip(0) / ((curves**2).sum(axis=2) + 1e-300)
            misfits = ((values - gains[..., None] * curves) ** 2).mean(axis=2)
            best = np.unravel_index(misfits.argmin(), misfits.shape)
            shift = float(onsets[best[1]])
            onset, reach = onset + shift, 0.7 * (reach - shift)
            residuals = values - gains[best] * curves[best]
            faint = np.ptp(values) < 3 * SIGNIFICANT * noise(residuals)
            if _fits(residuals, self.resolution) or faint or reach < fewest / 3 * self.step:
                break
        variance = max(misfits[best], self.resolution**2 / 4)
        likely = onsets[(misfits <= misfits[best] + 4 * variance / len(times)).any(axis=0)]
        spread = np.abs(likely - shift).max() / 2
        # Until the move outgrows the noise and the resolution, its shape is only assumed.
        hidden = (math.sqrt(variance) / (gains[best] + 1e-30)) ** (1 / max(powers[best[0]], 0.5))
        hidden = min(hidden, reach) if powers[best[0]] else 0
        return float(onset), math.hypot(spread, hidden / 2, group * self.step / math.sqrt(12))
