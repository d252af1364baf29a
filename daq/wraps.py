"""Counting an encoder's turns as its readings arrive."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cyclobench.arrays import Floats

_RECENT = 4  # readings; a multi-turn angle that steps by half a period leaves it within these
_ROUNDING = 1.01  # printed readings may pass the ends of their range


class Wraps:
    """Takes the wraps out of readings that may wrap at one of `periods`, or not at all.

    Each step is judged by the shortest period that holds the last few readings. One that wraps
    must move by less than half of its period between readings. Missing readings stay NaN.
    """

    def __init__(self, periods: Iterable[float]) -> None:
        self._periods = np.sort([*periods])
        self._recent, self._lost = np.empty(0), 0.0

    def __call__(self, readings: Floats) -> Floats:
        known = np.isfinite(readings)
        if not known.any():
            return readings
        before = self._recent if self._recent.size else np.full(_RECENT - 1, readings[known][0])
        series = np.concatenate([before, readings[known]])
        recent = sliding_window_view(series, _RECENT)
        size = np.maximum(np.ptp(recent, axis=1), np.abs(recent).max(axis=1)) / _ROUNDING
        period = self._periods.take(self._periods.searchsorted(size), mode="clip")
        wraps = np.rint((recent[:, -1] - recent[:, -2]) / period) * (size <= period)
        lost = self._lost + np.cumsum(wraps * period)
        self._recent, self._lost = series[1 - _RECENT :], float(lost[-1])
        result = readings.copy()
        result[known] -= lost
        return result
