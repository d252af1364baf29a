"""What repeats with a shaft's angle: one weighted regression on its orders and on other terms.

Orders enter only where they stand out of the noise. So noise does not add to the peak-to-peak,
and as nothing is smoothed or resampled, a high order keeps its size.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from cyclobench.arrays import Floats, Mask

_GRID = 2**17  # angles in a turn, for the search and for the curve
_HIGHEST = _GRID // 8  # order
_MOST = 100  # orders, which bounds the time and the memory
_ROUNDS = 14  # of the search. Each reaches amplitudes three times smaller
_SETTLED = 0.3  # the share by which the weights may still change in the last round
_BATCH = 0.1  # of the strongest order's power: a weaker peak may be its side lobe, and waits
_FALSE_ALARM = 0.002  # the chance that noise gives an order
_NEGLIGIBLE = 1e-3  # of the largest order; without noise, every rounding error would be an order
_SPIKE = 11, 4.0  # so many standard deviations from the median of so many samples
_BLOCKS = 20  # whose differences show slow noise
_SAWTOOTH = 1, 2, 3  # these harmonics hold five sixths of an encoder's rounding
_LEFT = 0.4, 0.1  # of a count: the most that its harmonics 1 and 4 can amount to, once sampled


class Estimate(NamedTuple):
    value: float = math.nan
    half_width: float = math.nan  # of the 95 % interval


class Term(NamedTuple):
    """A column beside the orders. It is left out unless this share of it is unlike the others."""

    column: Floats
    needed: float = 0.0


@dataclass(frozen=True)
class Series:
    """Samples in order of time."""

    angle: Floats  # in rad; order 1 is one period in 2π
    values: Floats
    speed: Floats
    side: NDArray[np.intp]  # 0, or 1 for samples that have a curve of their own
    terms: Mapping[str, Term]  # of two that cannot be told apart, the later is left out
    highest: float  # order that the samples can show
    ratio: float = 1.0  # its multiples are orders too
    counts: tuple[float, float] = (0.0, 0.0)  # the steps of the input's and the output's encoder
    under: Floats | float = 0.0  # what the output's reading has beside the value


@dataclass
class Fit:
    """The coefficients are the terms', and then a cosine's and a sine's for each order and side."""

    series: Series
    orders: list[float] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    coefficients: Floats = field(default_factory=lambda: np.empty(0))
    covariance: Floats = field(default_factory=lambda: np.empty(0))  # if the noise is white
    pulls: list[Floats] = field(default_factory=list)  # on the coefficients: of blocks, of turns
    jackknife: dict[str, float] = field(default_factory=dict)  # a term may rest on few blocks
    scatter: float = 0.0  # RMS about the fit
    wander: float = 0.0  # the part of that which is too slow for noise
    floor: float = 0.0  # the amplitude up to which an order may be the encoders' rounding
    spikes: float = 0.0  # the share of the samples that was left out

    @property
    def sides(self) -> int:
        return int(self.series.side.max()) + 1

    @property
    def waves(self) -> Floats:
        """By order, side, and cosine or sine."""
        return self.coefficients[len(self.names) :].reshape(-1, self.sides, 2)

    def weights(self, waves: Floats | float = 0.0, **terms: float) -> Floats:
        """One for each coefficient. `waves` is shaped as the property."""
        shaped = np.broadcast_to(waves, self.waves.shape).ravel()
        return np.concatenate([[terms.get(name, 0.0) for name in self.names], shaped])

    def estimate(self, weights: Floats) -> Estimate:
        """A weighted sum of the coefficients. The widest interval of three kinds of noise holds."""
        white = math.sqrt(abs(float(weights @ self.covariance @ weights)))
        blocks, turns = (float(np.linalg.norm(pulls @ weights)) for pulls in self.pulls)
        half_width = 2.0 * max(white, blocks)
        if turns > half_width:  # whole turns differ, by more than their parts explain
            half_width = turns * float(special.stdtrit(len(self.pulls[1]) - 1, 0.975))
        return Estimate(float(weights @ self.coefficients), half_width)

    def term(self, name: str) -> Estimate:
        if name not in self.names:
            return Estimate()
        value, half_width = self.estimate(self.weights(**{name: 1}))
        return Estimate(value, max(half_width, 2.1 * self.jackknife[name]))

    @property
    def angles(self) -> Floats:
        """Enough of them to catch the peaks, over one turn unless an order is not whole."""
        whole = all(order.is_integer() for order in self.orders)
        turns = 1 if whole else min(max(float(np.ptp(self.series.angle)) / math.tau, 1), 10)
        count = np.clip(64 * max(self.orders, default=0) * turns, 720, _GRID)
        return np.linspace(0, math.tau * turns, int(count)) + float(self.series.angle.min())

    def curve(self, side: int, slope: bool = False) -> Floats:
        """The sum of the orders, or of their slopes, at those angles."""
        total = np.zeros_like(angles := self.angles)
        for order, (cosine, sine) in zip(self.orders, self.waves[:, side], strict=True):
            phase = order * angles - math.atan2(sine, cosine) + slope * math.pi / 2
            total += math.hypot(cosine, sine) * order**slope * np.cos(phase)
        return total

    def between(self, high: float, low: float, side: int = 0, slope: bool = False) -> Floats:
        """The weights for the curve at one angle less that at another."""
        orders, waves = np.array(self.orders), np.zeros_like(self.waves)
        rise = (np.exp(1j * orders * high) - np.exp(1j * orders * low)) * (1j * orders) ** slope
        waves[:, side] = np.column_stack([rise.real, rise.imag])
        return self.weights(waves)

    def peak_to_peak(self, side: int, slope: bool = False) -> Estimate:
        if not self.orders:
            return Estimate()
        curve = self.curve(side, slope)
        high, low = self.angles[[curve.argmax(), curve.argmin()]]
        value, half_width = self.estimate(self.between(high, low, side, slope))
        hidden = max(2 * self.floor * max(self.orders) ** slope, _NEGLIGIBLE * value / 2)
        return Estimate(value, math.hypot(half_width, hidden))

    def rms(self) -> Estimate:
        norm = math.sqrt(2) * float(np.linalg.norm(self.waves))
        return self.estimate(self.weights(self.waves / norm)) if norm else Estimate()

    @property
    def cost(self) -> float:
        """Of two fits to the same samples, the better has less. Each order must earn its place."""
        misfit = len(self.series.angle) * math.log(self.scatter + 1e-30)
        return misfit + _threshold(self.series) * len(self.orders)

    def amplitudes(self) -> list[tuple[float, Estimate]]:
        """Each order's, as the mean of the sides, with the largest first."""
        units = self.waves / (np.linalg.norm(self.waves, axis=2, keepdims=True) + 1e-300)
        rows = np.eye(len(self.orders))[:, :, None, None] / self.sides
        amplitudes = [self.estimate(self.weights(units * row)) for row in rows]
        return sorted(zip(self.orders, amplitudes, strict=True), key=lambda pair: -pair[1].value)


def fit_orders(series: Series) -> Fit:
    """Adds the strongest orders of what is left until none stands out, and drops the needless."""
    fit, blocks, highest = Fit(series), dict[float, Floats](), series.highest
    weights, residuals, rounding = np.ones(len(series.angle)), series.values, dict[str, Term]()
    for round_ in range(_ROUNDS):
        terms = {**series.terms, **rounding}
        design = np.vstack([*(term.column for term in terms.values()), *blocks.values()])
        fit.orders = list(blocks)
        used = _solve(fit, design, weights, terms)
        design = design if len(used) == len(design) else design[used]
        residuals = series.values - fit.coefficients @ design
        rows = [row for row, name in enumerate(fit.names) if name in rounding]
        sawtooth = fit.coefficients[rows] @ design[rows]
        fit.floor = _floor(series, float(np.average((residuals + sawtooth) ** 2, weights=weights)))
        if rounding:  # the low orders come first, as the sawtooth cannot be told without them
            highest = min(series.highest, 3.0 ** (round_ + 1))
        new = _strongest(fit, weights * residuals, highest, [*blocks]) if round_ else [1.0]
        better = _weights(series, residuals)
        settled = round_ > 1 and np.abs(better - weights).sum() < _SETTLED * better.sum()
        if round_ == _ROUNDS - 1 or (settled and not new and highest == series.highest):
            break
        weights = better
        blocks |= {order: _waves(series, order) for order in new}
        if series.counts[1] > np.std(residuals):
            rounding = _rounding(series, series.under + series.values - residuals - sawtooth)
    _describe(fit, design, weights, residuals)
    return fit


def _waves(series: Series, order: float) -> Floats:
    pair = np.array([np.cos(order * series.angle), np.sin(order * series.angle)])
    return np.vstack([pair * (series.side == side) for side in range(series.side.max() + 1)])


def _rounding(series: Series, reading: Floats) -> dict[str, Term]:
    """An encoder's sawtooth, which at a steady speed would pass for an order."""
    phase = math.tau * reading / series.counts[1]
    return {
        f"rounding {wave.__name__} {harmonic}": Term(wave(harmonic * phase), 0.2)
        for harmonic in _SAWTOOTH
        for wave in (np.cos, np.sin)
    }


def _floor(series: Series, variance: float) -> float:
    """Noise blurs the output's sawtooth away. The input's is not fitted, so all of it counts."""
    coarse, noise = series.counts[1], max(variance - series.counts[1] ** 2 / 12, 0)
    blurred = math.exp(-2 * math.pi**2 * noise / coarse**2) if coarse else 0.0
    return max(_LEFT[0] * series.counts[0], _LEFT[1] * coarse * blurred, 1e-10)


def _threshold(series: Series) -> float:
    """For an order's power over that of the noise, which has one exponential part for each side."""
    chance = _FALSE_ALARM / np.clip(series.highest, 1, _HIGHEST)
    return float(special.gammainccinv(series.side.max() + 1, chance))


def _inverse(gram: Floats) -> Floats:
    """Of columns of any size. Those that are alike get a vast variance, and no error."""
    sizes = np.sqrt(np.abs(gram.diagonal())) + 1e-100
    scale = np.outer(sizes, sizes)
    return np.asarray(np.linalg.inv(gram / scale + 1e-11 * np.eye(len(gram))) / scale)


def _solve(fit: Fit, design: Floats, weights: Floats, terms: Mapping[str, Term]) -> list[int]:
    """Returns the rows of the design that were kept."""
    series, names, width = fit.series, list(terms), 2 * fit.sides
    rooted, target = design * np.sqrt(weights), series.values * np.sqrt(weights)
    gram, moments, used = rooted @ rooted.T, rooted @ target, list(range(len(design)))
    while True:
        inverse = _inverse(gram[np.ix_(used, used)])
        fit.names, fit.coefficients = names, inverse @ moments[used]
        misses = target - np.bincount(used, fit.coefficients, len(design)) @ rooted
        variance = misses @ misses / max(int(np.count_nonzero(weights)) - len(used), 1)
        fit.covariance = inverse * (variance + 1e-30)
        own = (inverse.diagonal() * gram.diagonal()[used] + 1e-30) ** -0.5
        alike = [row for row, name in enumerate(names) if not terms[name].needed < own[row] < 2]
        parts = [slice(row, row + width) for row in range(len(names), len(used), width)]
        powers = [
            fit.coefficients[p] @ np.linalg.solve(fit.covariance[p, p], fit.coefficients[p]) / 2
            for p in parts
        ]
        sizes = [np.hypot(*fit.coefficients[part].reshape(-1, 2).T).max() for part in parts]
        least = max(_NEGLIGIBLE * max(sizes, default=0), fit.floor)
        powers = [power * (size > least) for power, size in zip(powers, sizes, strict=True)]
        if min(powers, default=math.inf) < 0.8 * _threshold(series):  # less, so that none cycles
            del used[parts[weakest := int(np.argmin(powers))]], fit.orders[weakest]
        elif alike:
            del used[alike[-1]], names[alike[-1]]
        else:
            return used


def _weights(series: Series, residuals: Floats) -> Floats:
    """None for a spike, and less at speed, where a jitter in time is a larger error of angle."""
    jumps = np.abs(residuals - ndimage.median_filter(residuals, _SPIKE[0], mode="mirror"))
    floor = max(series.counts[1] / math.sqrt(12), 1e-4 * np.std(residuals), 1e-12)
    pace, steps = np.abs(series.speed), np.abs(np.diff(residuals, prepend=residuals[0]))
    edges = np.quantile(pace, np.linspace(0, 1, min(len(pace) // 200, 12) + 2)[1:-1])
    classes, weights = edges.searchsorted(pace), np.zeros(len(pace))
    for rows in (classes == number for number in np.unique(classes)):
        noise = max(np.quantile(jumps[rows], 0.75) / 1.1, np.median(steps[rows]), floor)
        sound: Mask = rows & (jumps < _SPIKE[1] * noise)
        weights[sound] = 1 / (np.mean(residuals[sound] ** 2) + floor**2)
    return weights


def _strongest(fit: Fit, scores: Floats, highest: float, tried: list[float]) -> list[float]:
    """The next orders to try. `scores` are the weighted residuals."""
    series, chosen = fit.series, list[float]()
    apart = math.tau / max(np.ptp(series.angle), math.tau)  # orders nearer than this look alike
    orders, powers = [], []
    for base in dict.fromkeys([1.0, series.ratio]):
        multiples = np.arange(1, int(min(highest, _HIGHEST) / base) + 1)[:_HIGHEST]
        bins = np.rint(series.angle * (base * _GRID / math.tau)).astype(int) % _GRID
        power = np.zeros(len(multiples))
        for rows in (series.side == side for side in range(fit.sides)):
            spectrum = np.fft.rfft(np.bincount(bins[rows], scores[rows], _GRID))[multiples]
            power += np.abs(spectrum) ** 2 / (scores[rows] @ scores[rows] + 1e-300)
        own = (base == 1) | (np.abs(multiples * base - np.rint(multiples * base)) > 0.05 * apart)
        own &= ~np.isin(multiples * base, tried)
        orders += (multiples * base)[own].tolist()
        powers += power[own].tolist()
    least = max(_threshold(series), _BATCH * max(powers, default=0))
    for row in np.argsort(powers)[::-1][: max(_MOST - len(tried), 0)]:
        if powers[row] > least and all(abs(orders[row] - order) >= apart for order in chosen):
            chosen.append(orders[row])
    return chosen


def _describe(fit: Fit, design: Floats, weights: Floats, residuals: Floats) -> None:
    sound = weights > 0
    fit.spikes = 1 - float(sound.mean())
    fit.scatter = math.sqrt(np.average(residuals**2, weights=weights))
    size = max(len(sound) // _BLOCKS // 6, _SPIKE[0])
    slow = np.average(ndimage.uniform_filter1d(residuals * sound, size) ** 2, weights=weights)
    fit.wander = math.sqrt(max(slow - 2 * fit.scatter**2 / size, 0))
    scores, weighted, terms = design * (weights * residuals), design * weights, len(fit.names)
    gram, steps = weighted @ design.T, np.abs(np.diff(fit.series.angle))
    for count in (_BLOCKS, round(steps[steps < math.pi].sum() / math.tau)):
        sums = np.array([part.sum(axis=1) for part in np.array_split(scores, count or 1, axis=1)])
        fit.pulls.append(sums @ _inverse(gram) * math.sqrt(count / (count - 1) if count > 1 else 0))
    shifts = []
    for part in np.array_split(np.arange(len(sound)), _BLOCKS):
        rest = gram[:terms, :terms] - weighted[:terms, part] @ design[:terms, part].T
        shifts.append(_inverse(rest) @ scores[:terms, part].sum(axis=1))
    fit.jackknife = dict(zip(fit.names, np.linalg.norm(shifts, axis=0), strict=True))
