"""From samples of torque and twist to the branches of a loop, each between two peaks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.optimize import isotonic_regression, nnls

from cyclobench.arrays import Floats

_REVERSAL = 0.08  # of the torque's range: the knock at the end of the play is smaller
_TABLE = 40  # rows to a branch: with fewer, the change from row to row is not noise
_SPIKE = 0.04  # of the range: more than the tip of a peak stands out, unless it is a table's
_OVERREACH = 0.01, 0.01  # of a torque and of the range: a drive stops this near its set value
_WINDOWS = 0.0005 * 1.4 ** np.arange(16)  # half-widths of the fitted lines, as shares of the range
_AGREE = 2.5  # standard errors within which a wider line must agree with every narrower one
_CAUTION = 1.5  # times the error of the widest that agrees, whose bias may be as large as that
_BLURRED = 0.5  # of its error: the bias that a line may still have
_KNOTS = 1000  # to a branch, at most
_TIP = 0.15  # of the range: so near a peak, a spring's curve is a parabola
_KNEES = np.linspace(0, 0.8, 17)  # as shares of that
_DELAYS = 0.3 * np.sinh(np.linspace(-5, 5, 81)) / np.sinh(5)  # s
_LIKELY = 9.0  # in χ²: more than the usual 3.84, since the peak's own torque is not exact
_CLEAR = 25.0  # in χ²: a delay that shows less is not named
_MOST_TURNS = 10  # peaks that are searched for a delay


class Reading(NamedTuple):
    """A branch at each of some torques. The twist is NaN where the branch does not reach."""

    twist: Floats
    u: Floats  # its standard uncertainty from noise
    bias: Floats  # and that from the curve's shape, which is the same in every cycle
    slope: Floats
    time: Floats


@dataclass(frozen=True)
class Branch:
    start: float  # the torques at its ends
    end: float
    knots: Floats  # rows of torque (rising), twist, time, and how many samples each is a mean of
    noise: float  # of a sample's twist
    torque_noise: float
    is_stepwise: bool
    smoothed: int  # how many samples the torque was averaged over

    def reaches(self, levels: Floats) -> Floats:
        low, high = sorted((self.start, self.end))
        margin = (
            _OVERREACH[0] * np.abs(levels) + _OVERREACH[1] * (high - low) + 2 * self.torque_noise
        )
        return np.where((levels >= low - margin) & (levels <= high + margin), 1.0, math.nan)

    def is_coarse(self, level: float) -> bool:
        """Whether the band of the noise is wider than this torque, or a step passes over it."""
        sides = np.array([-level, level])
        misses = np.abs(self.knots[0] - sides[:, None]).min(axis=1) * self.reaches(sides)
        return bool(4 * self.torque_noise > level or (3 * misses > level).any())

    def read(self, levels: Floats) -> Reading:
        """By a straight line through the knots around each torque, as wide as they allow."""
        torque, twist, times, counts = self.knots
        size = abs(self.end - self.start)
        sides = levels + np.outer([-1, 1], 0.005 * size + 0.2 * np.abs(levels))
        sides = sides.clip(torque[0], torque[-1])
        slope = np.ptp(np.interp(sides, torque, twist), axis=0) / np.fmax(np.ptp(sides, 0), 1e-30)
        inside = levels.clip(torque[0], torque[-1])
        value, share, bend = self._between(inside)
        values = [value + slope * (levels - inside)]
        shares = [share]  # of a sample's variance, which each value keeps
        x, beyond = (torque - levels[:, None]) / size, abs(levels - inside)
        for half in _WINDOWS:
            weights = counts * (np.abs(x) <= half + beyond[:, None] / size)
            n, sx, sxx, sy, sxy = (
                (weights * f).sum(axis=1) for f in (1, x, x * x, twist, x * twist)
            )
            det = np.where((weights > 0).sum(axis=1) > 3, n * sxx - sx * sx, 0)
            better = sxx < share * det
            det[~better] = 1
            values.append(np.where(better, (sxx * sy - sx * sxy) / det, values[-1]))
            shares.append(np.where(better, sxx / det, shares[-1]))
        fitted, kept = np.array(values), np.array(shares)
        from_torque = (slope * self.torque_noise) ** 2 * kept.clip(max=1 / self.smoothed)
        u = np.sqrt(self.noise**2 * kept + from_torque)
        lowest = np.maximum.accumulate(fitted - _AGREE * u)
        agreeing = (lowest <= np.minimum.accumulate(fitted + _AGREE * u)).sum(axis=0)
        each = np.arange(len(levels))
        chosen = (u <= _CAUTION * u[agreeing - 1, each]).argmax(axis=0), each
        blur = fitted[chosen] - fitted[agreeing - 1, each]
        # Just after a peak the slope may be anything from none, while friction holds, to its own.
        # And the smoothing bends the torque there by about as much as it leaves of the noise.
        beyond = beyond + 6 * abs(levels) / size * self.torque_noise / math.sqrt(self.smoothed)
        biases = [blur / 3, _BLURRED * u[chosen], slope * beyond / 3, (bend - 2 * u[0]).clip(0)]
        twists, when = fitted[chosen] * self.reaches(levels), np.interp(levels, torque, times)
        return Reading(twists, u[chosen], np.linalg.norm(biases, axis=0), slope, when)

    def _between(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """The line through the two nearest knots, its share of the noise, and its likely miss."""
        torque, twist, _, counts = self.knots
        slopes, gaps = np.diff(twist) / np.diff(torque), np.diff(torque)
        left = (torque.searchsorted(levels) - 1).clip(0, len(gaps) - 1)
        part = (levels - torque[left]) / gaps[left]
        value = twist[left] + part * gaps[left] * slopes[left]
        share = (1 - part) ** 2 / counts[left] + part**2 / counts[left + 1]
        # The curve may keep the slope of the next step, but it does not turn back.
        before, after = (abs(slopes.take(left + k, mode="clip") - slopes[left]) for k in (-1, 1))
        miss = np.fmax(before * part, after * (1 - part))
        miss = np.fmin(miss, abs(slopes[left])) * np.fmin(1, 10 * part * (1 - part))
        return value, share, miss * gaps[left] / 2

    def mean(self, low: float, high: float) -> Reading:
        """Over a range of torque, which gives the loop's area."""
        torque, twist, times, counts = self.knots
        levels = np.linspace(low, high, 1000)
        twists, when = (np.interp(levels, torque, row) for row in (twist, times))
        slope = np.ptp(twists) / (high - low)
        count = max(counts[(torque >= low) & (torque <= high)].sum(), 1)
        u = math.hypot(self.noise, slope * self.torque_noise) / math.sqrt(count)
        bias = self._between(levels)[2].mean() / 4 if self.is_stepwise else 0
        mean = (twists * self.reaches(levels)).mean()
        return Reading(*np.array([[mean], [u], [bias], [slope], [when.mean()]]))


class Loading:
    """One log's samples, parted at the torque's peaks. The times must rise."""

    def __init__(self, times: Floats, torque: Floats, twist: Floats, resolution: float) -> None:
        self.is_table = len(torque) < _TABLE * (len(_peaks(torque, np.ptp(torque) / 3)) - 1)
        steps = np.abs(np.diff(torque)) + 1e-9 * np.ptp(torque)
        steps = steps if self.is_table else np.ones(len(steps))
        self.torque_noise = 0.0 if self.is_table else _noise(torque, steps, 0)
        self.noise = _noise(twist, steps, resolution)
        # Noise spreads the readings over several steps, and their mean has no rounding (Widrow).
        dither = 0 if self.is_table or not resolution else (self.noise / resolution) ** 2 - 1 / 12
        self.rounding = resolution / math.sqrt(12) * math.exp(-2 * math.pi**2 * dither)
        if not self.is_table:
            torque, twist = _despiked(torque, self.torque_noise), _despiked(twist, self.noise)
        self.times, self.torque, self.twist = times, torque, twist
        self._width = 1 if self.is_table else _best_width(torque, self.torque_noise)
        padded = np.pad(torque, self._width, "reflect", reflect_type="odd")  # a ramp goes on
        self._smooth = _mean(padded, self._width)[self._width : -self._width]
        self._blur = 6 * self.torque_noise / math.sqrt(self._width) + 1e-6 * np.ptp(torque)
        peaks = _peaks(self._smooth, max(_REVERSAL * np.ptp(torque), 2 * self._blur))
        around = [0, *peaks, len(torque) - 1]
        self._tips = [self._tip(*around[n : n + 3]) for n in range(len(peaks))]
        self._peaks = np.array([(tip.start + tip.stop - 1) // 2 for tip in self._tips])
        self._levels = np.array([np.median(torque[tip]) for tip in self._tips])
        self._levels[-1] = self._smooth[peaks[-1]]  # the log may stop on a ramp

    def branches(self, delay: float = 0.0) -> list[Branch]:
        """`delay` is how much later the angle is logged than the torque."""
        twist = np.interp(self.times + delay, self.times, self.twist)
        return [self._branch(twist, number) for number in range(len(self._peaks) - 1)]

    def _tip(self, first: int, peak: int, last: int) -> slice:
        """The rows of a peak, with any dwell."""
        near = np.abs(self._smooth[first : last + 1] - self._smooth[peak]) <= self._blur
        return slice(first + near.argmax(), last + 1 - near[::-1].argmax())

    def _branch(self, twist: Floats, number: int) -> Branch:
        first, last = self._tips[number : number + 2]
        start, end = self._levels[number : number + 2].tolist()
        rows = np.arange(first.start, last.stop)[:: 1 if end > start else -1]
        # Sorting the samples by a noisy torque would blur the play. Their order in time does not.
        torque = isotonic_regression(self.torque[rows]).x
        noise = max(self.torque_noise, float(np.std(torque - self.torque[rows])))
        holds = _holds(torque, max(noise, 1e-4 * abs(end - start)))
        moving = len(rows) - sum(map(len, holds))
        in_steps = 4 * moving < len(rows) and len(holds) > (1 if moving < _TABLE / 2 else 3)
        if in_steps:  # the middle half of a hold is clear of the steps
            columns = np.array([torque, twist[rows], self.times[rows]])
            holds = [hold[len(hold) // 4 : len(hold) - len(hold) // 4] for hold in holds]
            knots = np.array([[*columns[:, hold].mean(axis=1), len(hold)] for hold in holds]).T
        else:
            # A dwell is on neither ramp, and the smoothing has rounded the corners.
            is_last = number + 2 == len(self._tips) and abs(end) < abs(start) / 2  # and no peak
            stop = last.stop if is_last else last.start - self._width // 2
            between = rows[(rows >= first.stop + self._width // 2) & (rows < stop)]
            rows = rows if self.is_table or len(between) < _TABLE / 2 else between
            torque = isotonic_regression(self._smooth[rows]).x
            places = np.rint(torque / abs(end - start) * _KNOTS)
            _, groups, counts = np.unique(places, return_inverse=True, return_counts=True)
            columns = np.array([torque, twist[rows], self.times[rows]])
            knots = np.array([*(np.bincount(groups, row) / counts for row in columns), counts])
            if (quarter := (last.stop - last.start) // 4) > 1:  # what settles there is loading
                dwell = slice(last.start + quarter, last.start + 2 * quarter)
                knot = [*(row[dwell].mean() for row in (self.torque, twist, self.times)), quarter]
                if not torque[0] <= knot[0] <= torque[-1]:
                    knots = np.insert(knots, knots[0].searchsorted(knot[0]), knot, axis=1)
        return Branch(start, end, knots, self.noise, noise, in_steps or self.is_table, self._width)

    def lag(self) -> tuple[float, float, float]:
        """How much later the angle seems to be logged, or 0 if unclear, and the range it may have.

        A loop's branches meet at each peak, whatever its friction. A delay makes them miss.
        """
        levels, twist = self._levels, _mean(self.twist, self._width)
        outer = np.abs(2 * levels - levels.max() - levels.min()) > 0.9 * np.ptp(levels)
        if len(peaks := self._peaks[outer]) > 2:  # drift would move the peaks too
            terms = np.array([self.times[peaks], np.ones(len(peaks)), levels[outer]]).T
            twist = twist - self.times * np.linalg.lstsq(terms, twist[peaks], rcond=None)[0][0]
        turns = np.flatnonzero(outer[1:-1])[:_MOST_TURNS] + 1
        misses = (self._misses(turn, twist, len(turns)) for turn in turns)
        costs = sum(misses, np.zeros(len(_DELAYS)))
        seen = _DELAYS[costs.argmin()] if costs[len(costs) // 2] > costs.min() + _CLEAR else 0.0
        likely = _DELAYS[costs <= costs.min() + _LIKELY]
        return seen, min(likely[0], 0), max(likely[-1], 0)

    def _misses(self, number: int, twist: Floats, turns: int) -> Floats:
        """The χ² of each delay at one peak.

        Friction lets go by degrees, so after a peak the twist falls ever faster (Iwan's model).
        """
        (first, peak, last), width = self._peaks[number - 1 : number + 2], self._width
        depth = _TIP * np.ptp(self._smooth) * np.sign(self._smooth[first] - self._smooth[peak])
        # A mean that is twice as wide cuts twice as much off a corner.
        top = 2 * self._smooth[peak] - self.torque[max(peak - width + 1, 0) : peak + width].mean()
        x, after = (self.torque[first:last] - top) / depth, np.arange(first, last) > peak
        free = np.array([x**0, ~after * x, ~after * x * x, after * x * x])
        terms = _mean(np.vstack([free, -free, after * (x - _KNEES[:, None]).clip(0)]), width)
        stride = max(width // 4, 1)
        rows = np.flatnonzero((self._smooth[first:last] - top) / depth < 1)[::stride]
        twists = np.interp(self.times[first + rows] + _DELAYS[:, None], self.times, twist)
        misses = [nnls(terms.T[rows], y * np.sign(depth), maxiter=1000)[1] for y in twists]
        squares = stride * np.square(misses)
        variance = self.noise**2 + (np.ptp(twists) / depth * self.torque_noise) ** 2
        misfit = max(squares.min() - variance * len(rows) * stride / width, 0)
        # Rounding and a shape that the model lacks are the same at every peak.
        lasting = misfit / 2 + self.rounding**2 * len(rows) * stride / 8
        return np.asarray(squares / (variance + turns * lasting + 1e-100))


def _peaks(torque: Floats, least: float) -> list[int]:
    """The rows at which it turns and then goes back by more than `least`, and the two ends."""
    peaks, lowest, highest, rising = [], 0, 0, None
    values = torque.tolist()
    for row, value in enumerate(values):
        lowest = row if value < values[lowest] else lowest
        highest = row if value > values[highest] else highest
        if rising is not True and value - values[lowest] > least:
            peaks.append(lowest)
            rising, highest = True, row
        elif rising is not False and values[highest] - value > least:
            peaks.append(highest)
            rising, lowest = False, row
    return [*peaks, highest if rising else lowest]


def _noise(values: Floats, steps: Floats, resolution: float) -> float:
    """By how far each sample is from the line through its neighbours. Corners are left out."""
    part = steps[:-1] / (steps[:-1] + steps[1:])
    misses = values[1:-1] - (1 - part) * values[:-2] - part * values[2:]
    misses = np.abs(misses) / np.sqrt(1 + part**2 + (1 - part) ** 2)
    usual = misses[misses <= max(6 * np.median(misses), 2 * resolution)]
    return max(math.sqrt(np.mean(usual**2)), resolution / math.sqrt(12))


def _despiked(values: Floats, noise: float) -> Floats:
    middle = median_filter(values, 5, mode="nearest")
    wild = np.abs(values - middle) > max(6 * noise, _SPIKE * np.ptp(middle))
    return np.where(wild, middle, values)


def _best_width(values: Floats, noise: float) -> int:
    """Of the moving mean with the least expected error, by Mallows's Cp."""
    widths = [1, *(2**k + 1 for k in range(1, len(values).bit_length() - 2))]
    return min(widths, key=lambda n: np.mean((_mean(values, n) - values) ** 2) + 2 * noise**2 / n)


def _mean(values: Floats, width: int) -> Floats:
    return uniform_filter1d(values, width) if width > 1 else values


def _holds(torque: Floats, band: float) -> list[np.ndarray]:
    """The rows of each level at which a rising torque stays. On a ramp, a wider band has more."""
    near, far = (
        torque.searchsorted(torque + k * band) - torque.searchsorted(torque - k * band)
        for k in (1, 4)
    )
    rows = np.flatnonzero((near > 3) & (near > 0.7 * far))
    return np.split(rows, np.flatnonzero(np.diff(torque[rows]) > 2 * band) + 1)
