"""Which of a shaft's moves were starts, and the torque at each."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cyclobench.arrays import Floats
from cyclobench.calibration.precision.breakaway_motion import (
    CLEARLY,
    SHORTEST_REST,
    SIGNIFICANT,
    Even,
    Move,
    Shaft,
    noise,
    stretches,
)
from cyclobench.calibration.precision.motion import Trace

_SMOOTHING = 0.1  # s, of a median, which keeps steps sharp
_SKEW = 0.15  # s either side of the onset in which the torque may fall as the shaft starts
_DELAY = 0.03  # s: the limit allowed for a delay between the sensors, where no fall shows it
_LOW = 0.25  # of a push's torque: below it, the shaft is not being pushed
_IDLE = 0.1  # of a push's torque: below it, the ramp has not begun
_STEADY = 0.45  # of a move's travel: covering that in its later half, the shaft has not slowed
_SUDDEN = 0.2  # s: a shorter rise is no ramp
_RECOVERED = 1.0  # s of rest, after which a start counts though the torque was not released
_AT_END = 2.3  # times the error at a line's middle, is its error just past its end
_FINEST = 0.01  # of a ramp's rise: finer steps are as good as a ramp


class Start(NamedTuple):
    """Sizes in SI, with the zero subtracted. `u` is the torque's standard uncertainty."""

    time: float
    direction: int
    sign: int  # of the torque as it was read
    torque: float
    u: float
    ramp: float
    bracket: tuple[float, float] | None
    driven: bool  # the shaft was made to turn before the torque had risen


class Push(Even):
    """The torque on a shaft, and the starts that it caused."""

    def __init__(self, trace: Trace, shaft: Shaft, zero: float | None) -> None:
        super().__init__(trace)
        self.shaft, self._width = shaft, max(self.count(_SMOOTHING) | 1, 3)
        self.smooth = ndimage.median_filter(self.values, self._width, mode="mirror")
        self._noise = max(noise(self.values, self._width // 2), self.resolution / math.sqrt(12))
        self._faint = SIGNIFICANT * max(noise(self.smooth, self._width), self.resolution / 4)
        zeros = {0.0: zero} if zero is not None else self._zeros()
        self.zero = float(np.mean([*zeros.values()])) if zeros else None
        offsets = np.interp(self.times, [*zeros] or [0], [*zeros.values()] or [0])
        self.values, self.smooth = self.values - offsets, self.smooth - offsets
        self._zero_u = math.hypot(np.ptp(offsets) / math.sqrt(12), self._faint / SIGNIFICANT / 2)
        self.starts: list[Start] = []
        self.slips, self.unseen = 0, 0  # moves in a stick-slip, and moves whose start was not seen
        self.standing, stopped = np.ones(len(self.times), bool), self.times[0]
        onsets = [*(move.onset for move in shaft.moves), self.times[-1]]
        for move, following in zip(shaft.moves, onsets[1:], strict=True):
            push = self.smooth[self.rows(move.onset - _SKEW, move.under_way)]
            peak = push[np.abs(push).argmax()]
            if abs(peak) <= self._faint or self._is_settling(move, peak, following):
                continue
            self.standing[self.rows(move.onset, move.end + SHORTEST_REST)] = False
            before = self.smooth[self.rows(stopped - SHORTEST_REST, move.onset)] / peak
            slip = bool(self.starts) and self.starts[-1].direction == move.direction
            slip = slip and before.min() > _LOW
            self.slips += slip
            if not slip or move.onset - stopped >= _RECOVERED:
                if move.from_rest and not (self.has_gap(move.onset) or shaft.has_gap(move.onset)):
                    self.starts.append(self._start(move, peak, stopped))
                else:
                    self.unseen += 1
            stopped = move.end
        self.withstood = float(np.abs(self.smooth[self.standing]).max(initial=0))

    def _zeros(self) -> dict[float, float]:
        """By time, what the torque reads where it lies level at the log's beginning and end."""
        moves, early = self.shaft.moves, np.ones(len(self.times), bool)
        for move in moves:
            early[self.rows(move.under_way, move.end)] = False
        size = np.ptp(self.smooth[early if early.any() else ~early])
        zeros: dict[float, float] = {}
        band = max(self._faint, 0.01 * size)
        for way in (1, -1):
            times, smooth = self.times[::way], self.smooth[::way]
            away = np.append(np.abs(smooth - np.median(smooth[: self._width])), np.inf)
            near = int(np.argmax(away > 3 * band))
            level = int((away[:near] <= band).sum())
            turning = any(m.onset - _SKEW < times[0] < m.end + _SKEW for m in moves)
            if level >= max(self.count(SHORTEST_REST), near - level) and not turning:
                idle = min(level - (near - level) // 2, self.count(_RECOVERED))
                zero = float(np.median(self.values[::way][:idle]))
                # At the end, the shaft may still be held under a torque.
                if way == 1 or abs(zero - zeros.get(self.times[0], 0)) < size * _LOW / 2:
                    zeros[float(times[0])] = zero
        return zeros

    def _is_settling(self, move: Move, peak: float, following: float) -> bool:
        """Whether it only crossed the play, wound up or sprang back."""
        shaft = self.shaft
        if move.travel >= max(shaft.beyond_play, _LOW * shaft.longest):
            return False
        rest = self.smooth[self.rows(move.end + SHORTEST_REST, following)]
        held = np.abs(rest).max()
        released = rest[: np.abs(rest).argmax() + 1] / peak < _LOW
        if held > CLEARLY * abs(peak) and (abs(peak) < _LOW * held or not released.any()):
            # Where the log ends first, it still runs if it began under load and has not slowed.
            middle = np.interp((move.onset + move.end) / 2, shaft.times, shaft.angle)
            return not (
                move.end + SHORTEST_REST > shaft.times[-1]
                and np.interp(move.onset, self.times, self.smooth) / peak > _LOW
                and move.direction * (shaft.angle[-1] - middle) > _STEADY * move.travel
            )
        unloaded = self._rise(self.times[0], move.onset, peak)
        origin, end = np.interp([unloaded, move.end], shaft.times, shaft.angle)
        return bool(move.direction * (end - origin) < move.travel / 2)

    def _rise(self, earliest: float, time: float, peak: float) -> float:
        """When the torque began its last rise before `time`."""
        rows = self.rows(earliest, time - min(_SKEW, (time - earliest) / 2))
        shares = self.smooth[rows] / peak
        return float(self.times[rows][shares <= max(shares.min(), 0) + _IDLE][-1])

    def _start(self, move: Move, peak: float, stopped: float) -> Start:
        sign, time, time_u = int(np.sign(peak)), move.onset, move.onset_u
        level = (sign * self.smooth[self.rows(time - _SKEW, time)]).max()
        idle = level < _IDLE * abs(peak)
        if driven := bool(idle or time - self._rise(stopped, time, sign * level) < _SUDDEN):
            rows = self.rows(time, move.under_way)
            time, time_u = self.times[rows][(sign * self.smooth[rows]).argmax()], self.step
            level = abs(peak)
        began = min(self._rise(stopped, time, sign * level), time - 4 * self.step)
        skew = max(min(_SKEW + 3 * time_u, (time - began) / 5), self.step)
        rows = self.rows(began, time - skew)
        times, values = self.times[rows] - time, sign * self.values[rows]
        ramp = max(float(np.polyfit(times, values, 1)[0]), 0) if len(times) > 1 else 0.0
        if time - began < _SUDDEN:
            u = math.hypot(self._noise, self._zero_u, _IDLE * level)  # smoothing blunts a peak
            return Start(time, move.direction, sign, float(level), u, ramp, None, True)
        if bracket := self._bracket(began, time, sign):
            u = math.hypot((bracket[1] - bracket[0]) / 2 / 1.96, self._zero_u)
            return Start(time, move.direction, sign, sum(bracket) / 2, u, ramp, bracket, driven)

        # The last straight stretch is carried on to the onset, or to where the torque falls off it.
        torque, slope, scatter, line_u = _last_line(times, values, 2 * ramp, self.count(2 * _SKEW))
        rows = self.rows(time - skew, time + skew)
        near, scatter = self.times[rows] - time, max(scatter, self._noise)
        below = torque + slope * near - sign * self.values[rows] > 3 * scatter + _FINEST * level
        if below[-2:].all() and not below.all():
            fall = near[stretches(below)[-1][0]] - self.step / 2
            torque += slope * (fall if driven else min(fall, _DELAY))
        seen = (sign * self.smooth[self.rows(time - skew, time - skew / 2)]).max()
        if abs(torque - seen) > 3 * self._noise + slope * (skew + self._width * self.step):
            torque, line_u = seen, scatter  # it did not follow the line
        # If the shaft stood under more just before, either torque may be the one that counts.
        more = (sign * self.smooth[self.rows(began, time - skew)]).max() - torque - self._faint
        timing = slope * math.hypot(time_u, _DELAY / math.sqrt(3))
        u = math.hypot(line_u, timing, max(more, 0) / 2, self.resolution / math.sqrt(12))
        u = math.hypot(u, self._zero_u)
        return Start(time, move.direction, sign, float(torque), u, ramp, None, driven)

    def _bracket(self, began: float, time: float, sign: int) -> tuple[float, float] | None:
        """If the torque rose in steps: the last that the shaft withstood, and the next."""
        rows = self.rows(began - SHORTEST_REST, time - _SKEW / 2)
        times, values = self.times[rows], sign * self.values[rows]
        cuts = _cuts(values, self._noise, _FINEST * np.ptp(values))
        parts = [p for p in np.split(np.arange(len(times)), cuts) if len(p) >= self._width]
        if len(parts) < 2 or sum(map(len, parts)) < (1 - _LOW) * len(times):
            return None
        x, y = (np.concatenate([v[p] - v[p].mean() for p in parts]) for v in (times, values))
        if (
            x @ y / (x @ x) > _LOW * np.polyfit(times, values, 1)[0]
        ):  # it rises between the cuts too
            return None
        levels = np.array([np.median(values[part]) for part in parts])
        rises = np.diff(levels)
        step = np.quantile(rises, 0.75)
        kept = np.append(True, np.abs(rises) > step / 3)
        levels, edges = levels[kept], times[[part[0] for part in parts]][kept]
        if len(levels) < 2 or not 0 < levels[-1] - levels[-2] < 2 * step:
            return None
        # A sensor on the shaft may never show the step that starts it, which is then due.
        shown = (sign * self.smooth[self.rows(time - _SKEW / 2, time + _DELAY)]).max()
        if len(edges) > 2 and abs(time - 2 * edges[-1] + edges[-2]) < (edges[-1] - edges[-2]) / 4:
            return levels[-1], 2 * levels[-1] - levels[-2]
        return (levels[-1], shown) if shown > levels[-1] + step / 3 else (levels[-2], levels[-1])


def _last_line(times: Floats, values: Floats, steepest: float, fewest: int) -> tuple[float, ...]:
    """Of the longest straight end: its value at time 0, slope, scatter, and that value's u."""
    lines: list[tuple[float, ...]] = []
    count = max(len(times) // 2, min(len(times), 4))
    while not lines or count >= max(fewest, 6):
        x, y = times[-count:], values[-count:]
        slope = float(np.clip(np.polyfit(x, y, 1)[0], 0, steepest)) if count > 1 else 0.0
        ends = y - slope * x
        # Noise that a filter has smoothed counts as fewer samples.
        share = np.clip(
            (np.diff(ends) ** 2).sum() / (2 * count * ends.var() + 1e-300), 1 / count, 1
        )
        lines.append(
            (ends.mean(), slope, ends.std(), _AT_END * ends.std() / math.sqrt(share * count))
        )
        count //= 2
    return next(line for line in lines if line[2] <= 1.3 * min(line[2] for line in lines))


def _cuts(values: Floats, scatter: float, finest: float) -> list[int]:
    """Where the level changes, by binary segmentation."""
    if (size := len(values)) < 2:
        return []
    before = np.arange(1, size)
    weights = before * (size - before) / size
    jumps = np.abs((values - values.mean()).cumsum()[:-1]) / weights
    best = int(np.argmax(jumps**2 * weights))
    if jumps[best] <= max(SIGNIFICANT * scatter / math.sqrt(weights[best]), finest):
        return []
    left, right = (_cuts(part, scatter, finest) for part in np.split(values, [best + 1]))
    return [*left, best + 1, *(best + 1 + cut for cut in right)]
