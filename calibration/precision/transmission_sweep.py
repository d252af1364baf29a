"""The samples of a turning gearbox: their speeds, and which have the teeth in contact."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cyclobench.arrays import Floats, Mask
from cyclobench.calibration.precision.motion import Trace

FEWEST = 20  # samples
_MOST = 30_000  # samples; more would cost time, and the noise is by then averaged 100 times down
_CALM = 0.008  # of the usual speed: the window grows until a speed's noise is less
_WIDEST = 1 / 60  # of the samples, for that window
_MOVING = 0.05  # of the usual speed
_FLICKER = 0.02  # of the samples: more starts and stops than this are noise, or single counts
_CLEAR = 5.0  # standard deviations of noise
_TWITCH = 0.02  # of a stroke, or of half a radian: friction may drag a loose output so far
_GAP = 0.02  # of a turn may be missing, as the ends of a log give no speed


class Sweep(NamedTuple):
    """An array each, with angles at the output and in the input's sense."""

    time: Floats  # from the middle of its file
    angle: Floats  # where the input puts the output
    value: Floats  # the error, or a torque
    speed: Floats
    speed_noise: Floats  # as a share
    interval: Floats  # between samples
    file: Floats
    beat: Floats  # 1 and -1 by turns
    settled: Floats  # 0 while the play is being crossed

    @staticmethod
    def of(times: Floats, angles: Floats, values: Floats, file: int) -> "Sweep":
        times, angles, values = (part[np.isfinite(angles)] for part in (times, angles, values))
        speed, noise = speed_of(times, angles)
        interval = np.diff(times).clip(max=5 * np.quantile(np.diff(times), 0.99)).mean()
        constants = np.outer([noise, interval, file, 1, 1], np.ones(len(times)))
        constants[3, ::2] = -1
        return Sweep(times - times.mean(), angles, values, speed, *constants)

    def only(self, rows: Mask) -> "Sweep":
        return Sweep(*(column[rows] for column in self))

    @property
    def step(self) -> float:
        """The angle between samples, in the slower part of the test."""
        return float(np.quantile(np.abs(self.speed) * self.interval, 0.25))

    @property
    def turns(self) -> float:
        """How far the output went in all."""
        steps = np.abs(np.diff(self.angle))
        return float(steps[(np.diff(self.file) == 0) & (steps < math.pi)].sum() / math.tau)

    @property
    def is_whole_turn(self) -> bool:
        if len(self.angle) < FEWEST:
            return False
        around = np.sort(self.angle % math.tau)
        gap = np.diff(around, append=around[0] + math.tau).max()
        return bool(gap < _GAP * math.tau + 3 * self.step)

    def in_contact(self, resolution: float) -> Floats:
        """After each reversal, the output waits for the input. Twice that travel is left out."""
        output, moving = self.angle + self.value, np.flatnonzero(self.speed)
        noise = _CLEAR * np.median(np.abs(np.diff(self.value, 2))) / 1.65 + resolution
        senses, result = np.sign(self.speed[moving]), np.zeros(len(output))
        firsts = np.flatnonzero(np.diff(senses, prepend=0))
        for first, last in zip(firsts, [*firsts[1:], len(moving)], strict=False):
            rows = slice(moving[first - 1] if first else 0, moving[last - 1] + 1)
            lead, follow = (senses[first] * angles[rows] for angles in (self.angle, output))
            lead, follow = (angles - np.minimum.accumulate(angles) for angles in (lead, follow))
            started = follow > max(noise, _TWITCH * min(lead.max(), 0.5))
            result[rows] = started.any() & (lead > 2 * lead[started.argmax()])
        return result


def speed_of(times: Floats, angles: Floats) -> tuple[Floats, float]:
    """The speed and its noise, over as few samples as give a calm one. 0 where it does not move."""
    tried = []
    for reach in (2**n for n in range(max(int(len(times) * _WIDEST), 1).bit_length())):
        turned, taken = (
            ndimage.uniform_filter1d(part[reach:] - part[:-reach], reach | 1)
            for part in (angles, times)
        )
        speed = np.divide(turned, taken, out=np.zeros(len(taken)), where=taken > 1e-9)
        pace = np.abs(speed)
        usual = np.median(pace[pace >= _MOVING * np.quantile(pace, 0.99)])
        moving = pace > _MOVING * usual
        # A fourth difference has 8.4 times the noise, and next to nothing of a smooth motion.
        some = slice(None, None, reach)
        bends = np.abs(np.diff(speed[some], 4))[moving[some][2:-2]]
        noise = float(np.quantile(bends, 0.7)) / 8.4 if bends.size else usual
        noise, flicker = noise / (usual or 1), np.diff(moving).mean()
        tried.append((noise + flicker, noise, reach, speed, moving))
        if noise < _CALM and flicker < _FLICKER:
            break
    _, noise, reach, speed, moving = min(tried, key=lambda trial: trial[0])  # as none may be calm
    senses = np.pad(np.sign(speed) * moving, (reach // 2, reach - reach // 2))
    sure = np.abs(ndimage.uniform_filter1d(senses, 2 * reach + 1, mode="constant")) > 1 - 1e-9
    return np.pad(speed, (reach // 2, reach - reach // 2)) * sure, noise


def fresh(trace: Trace) -> Trace:
    """Without the repeats of a reading that is renewed less often than it is logged."""
    moves = np.abs(np.diff(trace.values))
    new = np.append(True, moves > 0)
    held = np.count_nonzero(new[:-1] & ~new[1:]) > new.sum() / 2
    # A coarse encoder repeats too, but then moves by one count each time.
    if held and moves.any() and moves[moves > 0].min() < 0.6 * np.median(moves[moves > 0]):
        return replace(trace, times=trace.times[new], values=trace.values[new])
    return trace


def count_of(angles: Floats) -> float:
    """An encoder's step, or 0. At speed, it shows only in how the moves differ from each other."""
    moves, bends = np.abs(np.diff(angles)), np.abs(np.diff(angles, 2))
    bends = bends[bends > 0.02 * np.quantile(bends, 0.995) + 1e-10] if bends.size else bends
    least = bends[bends < 1.5 * bends.min(initial=math.inf)]
    if least.size < FEWEST / 2 + 0.01 * np.count_nonzero(moves):  # or they are only reversals
        return 0.0
    counts = np.rint(moves / least.mean())
    count = moves.sum() / max(counts.sum(), 1)
    return float(count * (np.quantile(np.abs(moves - counts * count), 0.95) < 0.1 * count))


def at_times(trace: Trace, times: Floats, delay: float = 0.0) -> Floats:
    """NaN in a gap or outside. Readings in one row stay a pair, even if their stamps repeat."""
    if not delay and np.array_equal(trace.times, times):
        return trace.values
    intervals = np.diff(trace.times, prepend=trace.times[0])
    bridged = intervals.take(trace.times.searchsorted(times - delay), mode="clip")
    values = np.interp(times - delay, trace.times, trace.values, math.nan, math.nan)
    return np.where(bridged > 5 * np.quantile(intervals, 0.95), math.nan, values)


def joined(sweeps: list[Sweep]) -> Sweep:
    """The moving samples, or a random part of very many, which unlike every nth has no aliases."""
    sweep = Sweep(*map(np.concatenate, zip(*sweeps, strict=True)))
    sweep = sweep.only(sweep.speed != 0)
    return sweep.only(np.random.default_rng(0).random(len(sweep.time)) * len(sweep.time) < _MOST)
