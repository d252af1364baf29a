"""Unwrapping an encoder's readings, in whatever unit they are."""

import math

import numpy as np

from cyclobench.arrays import Floats

_JUMP = 0.55  # of the range: over a half, which a shaft with three readings to a turn steps by
_SMOOTH = 8.0  # a turning shaft's range over the unevenness of its steps; noise at rest has under 6
_NEAR = 0.01  # a period that is found this near a usual one is that one
# Turns, multiples of 2π, and the overflow of a counter.
_USUAL = (1.0, *(math.pi * 2.0 ** np.arange(1, 12)), *(2.0 ** np.arange(6, 65)))


def without_wraps(angles: Floats, turn: float) -> tuple[Floats, float]:
    """As `unwrapped`, for a shaft that may also stand, leap or go to and fro.

    Such angles wrap only at whole turns or at a counter's overflow, unless they keep on turning.
    """
    known = angles[np.isfinite(angles)]
    if len(known) < 2:
        return angles, 0.0
    span = float(np.ptp(known))
    if span <= (1 + _NEAR) * turn and np.abs(np.diff(known)).max() > turn / 2:
        return unwrapped(angles, turn)
    if len(known) < 10 or not (period := _period(known)):
        return angles, 0.0
    result, stride = unwrapped(angles, period)
    overflows = period >= 2**12 and math.log2(period).is_integer() and not (known % 1).any()
    whole = math.isclose(period / turn, max(round(period / turn), 1), rel_tol=1e-6)
    turning = np.ptp(result[np.isfinite(result)]) > 3 * span and 0 < stride < 1 / _SMOOTH
    return (result, stride) if overflows or whole or turning else (angles, 0.0)


def unwrapped(angles: Floats, period: float = 0.0) -> tuple[Floats, float]:
    """The angles without their wraps, and their stride. Missing ones stay NaN.

    The stride is the fastest lasting move from one reading to the next, as a share of the period,
    or 0 if the angles do not wrap. Near a half, whole turns may have been lost.
    """
    known = np.isfinite(angles)
    if not period and (known.sum() < 10 or not (period := _period(angles[known]))):
        return angles, 0.0
    steps, result = np.diff(angles[known]), angles.copy()
    wraps = np.rint(steps / period)
    result[known] -= period * np.concatenate([[0], wraps.cumsum()])
    moves = np.abs(steps / period - wraps)
    # Medians of five, since a gap or a reset is no speed.
    fives = np.resize(moves[moves > 0], (np.count_nonzero(moves) // 5 + 1, 5))
    return result, float(np.median(fives, axis=1).max())


def _period(angles: Floats) -> float:
    """Where they wrap, or 0. A wrap is a step that misses its neighbours by the whole range."""
    span, steps = float(np.ptp(angles)), np.diff(angles)
    jumps = np.abs(steps) > _JUMP * span
    others = np.flatnonzero(~jumps)
    if not 0 < jumps.mean() < 0.9:
        return 2 * span * jumps.any()  # half a turn at each step
    expected = np.interp(np.flatnonzero(jumps), others, steps[others])
    period = float(np.median(np.abs(steps[jumps] - expected)))
    gaps = np.diff(np.unique(angles))  # the one at the wrap is like the others
    near = np.clip(period, span, span + 2 * gaps.max())
    low, high = max(0.9999 * span, (1 - _NEAR) * near), (1 + _NEAR) * near + gaps.min()
    misses = {usual: abs(usual - near) - _NEAR / 5 * near for usual in _USUAL}
    if near > 20:  # or, with less favour, a round number such as 360 or 4000
        misses.setdefault(rounded := float(f"{near:.2g}"), abs(rounded - near))
    fits = [p for p in misses if low <= p <= high]
    smooth = span > _SMOOTH * np.abs(np.diff(steps[others])).mean()
    best = min(fits, key=misses.__getitem__, default=near * smooth)
    return float(best) if period > 0.75 * span else 0.0


class Unwrapper:
    """For a long file that is read in blocks, whose rows are averaged only afterwards."""

    def __init__(self) -> None:
        self.stride = 0.0
        self._before, self._offset = np.empty(0), 0.0  # the last readings, and their wraps

    def __call__(self, block: Floats) -> Floats:
        angles = np.concatenate([self._before, block])
        result, stride = unwrapped(angles)
        if (rows := np.flatnonzero(np.isfinite(angles))[-100:]).size:
            last = len(self._before) - 1
            result = result + self._offset - (result[last] - angles[last] if last >= 0 else 0)
            self._before, self._offset = angles[rows], result[rows[-1]] - angles[rows[-1]]
        self.stride = max(self.stride, stride)
        return result[len(angles) - len(block) :]
