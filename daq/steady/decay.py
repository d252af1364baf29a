"""How far a temperature has still to go, if it is a sum of two exponential decays.

One best fit is overconfident, because a slow second decay hides behind a fast first one. So every
pair of time constants on a grid is fitted, in closed form, and weighted by its Bayesian evidence.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from cyclobench.daq.steady.series import Array

_TAUS = np.geomspace(40.0, 6 * 3600.0, 72)
_AMPLITUDE = 50.0  # K, the prior's standard deviation
_DRAWS = 2000
_TAIL = _DRAWS // 200  # a 99 % interval


def _prior() -> tuple[np.ndarray, np.ndarray, Array, Array, Array]:
    """Each pair's indices and log weight, and the mean and spread of the slow decay's share."""
    fast, slow = np.triu_indices(_TAUS.size, 1)
    ratio = _TAUS[slow] / _TAUS[fast]
    # Neighbours on the grid stand for a single decay with a time constant between theirs.
    single = slow == fast + 1
    near = ~single & (ratio <= 5)
    far = (ratio > 5) & (ratio <= 40) & ((slow - fast) % 2 == 0)
    weight = 0.45 * single / single.sum() + 0.5 * near / near.sum() + 0.05 * far / far.sum()
    weight /= 1 + (_TAUS[slow] / (3 * 3600)) ** 2
    share, spread = np.where(single, 0.5, 0.25), np.where(single, 0.3, 0.2)
    kept = weight > 0
    return fast[kept], slow[kept], np.log(weight[kept]), share[kept], spread[kept]


_FAST, _SLOW, _LOG_PRIOR, _SHARE, _SPREAD = _prior()
_LEVELS = (np.arange(_DRAWS) + 0.5) / _DRAWS
# Normal quantiles in a fixed, well mixed order: the same data always gives the same answer.
_NORMAL = np.array([NormalDist().inv_cdf(p) for p in _LEVELS])[np.arange(_DRAWS) * 1237 % _DRAWS]


@dataclass(frozen=True)
class Decay:
    level: float  # the fitted value now
    remaining: tuple[float, float, float]  # low, median, high
    time_constant: float  # of what remains
    residuals: Array


def fit_decay(time: Array, values: Array, variance: Array, now: float) -> Decay:
    """`time` counts from when the load was applied."""
    weight = 1 / variance
    root, mean_of = np.sqrt(weight), weight / weight.sum()
    curves = np.exp(-time / _TAUS[:, None])
    curve_means, mean = curves @ mean_of, values @ mean_of
    basis, y = (curves - curve_means[:, None]) * root, (values - mean) * root
    gram, moment = basis @ basis.T, basis @ y
    ff, fs, ss = gram[_FAST, _FAST], gram[_FAST, _SLOW], gram[_SLOW, _SLOW]

    # values = constant + a × (the usual mix of the two decays) + b × (slow − fast)
    ab = fs - ff + _SHARE * (bb := ff - 2 * fs + ss)
    aa = ff + _SHARE * (fs - ff + ab) + _AMPLITUDE**-2
    yb = moment[_SLOW] - moment[_FAST]
    ya = moment[_FAST] + _SHARE * yb
    # The constant lets a small net change hide two decays of opposite sign.
    b_variance = (_SPREAD * ya / aa) ** 2 + 0.5**2
    bb = bb + 1 / b_variance
    determinant = aa * bb - ab**2
    a, b = (bb * ya - ab * yb) / determinant, (aa * yb - ab * ya) / determinant
    log_weight = _LOG_PRIOR + 0.5 * (a * ya + b * yb - np.log(determinant * b_variance))
    total = np.exp(log_weight - log_weight.max()).cumsum()
    drawn = total.searchsorted(_LEVELS * total[-1])

    left = np.exp(-now / _TAUS)
    left_b = left[_SLOW] - left[_FAST]
    left_a = left[_FAST] + _SHARE * left_b
    expected = -(a * left_a + b * left_b)
    spread = (bb * left_a**2 - 2 * ab * left_a * left_b + aa * left_b**2) / determinant
    draws = np.sort(expected[drawn] + np.sqrt(abs(spread[drawn])) * _NORMAL)

    best = int(log_weight.argmax())
    pair = [_FAST[best], _SLOW[best]]
    slow = a[best] * _SHARE[best] + b[best]
    amplitudes = np.array([a[best] - slow, slow])
    final = mean - amplitudes @ curve_means[pair]
    parts = abs(amplitudes * left[pair]) + 1e-12
    return Decay(
        level=float(final - expected[best]),
        remaining=(float(draws[_TAIL]), float(draws[_DRAWS // 2]), float(draws[-1 - _TAIL])),
        time_constant=float(parts @ _TAUS[pair] / parts.sum()),
        residuals=values - final - amplitudes @ curves[pair],
    )
