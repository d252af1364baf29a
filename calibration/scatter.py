"""The mean of a hold's samples and its uncertainty, with autocorrelation allowed for.

The variance of a mean is the spectrum at zero frequency. It is estimated from the slowest cosines
of the record: as many as the autocorrelation time leaves flat, each one a degree of freedom.
Torque ripple, which averages out, lies far above them and is rightly left out.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

_BINS = 2048
_FEWEST_COSINES, _MOST_COSINES = 4, 100


@dataclass(frozen=True)
class Average:
    mean: float
    deviations: Array  # what each slice of the hold adds to the mean's error
    filled: NDArray[np.bool_]  # the slices that hold a sample


def average(blocks: Iterable[tuple[ArrayLike, ArrayLike]], start: float, end: float) -> Average:
    """Reduces blocks of times and values, in flat memory. Missing values are skipped."""
    sums, counts = np.zeros(_BINS), np.zeros(_BINS)
    for block in blocks:
        time, values = (np.asarray(column, float) for column in block)
        good = np.isfinite(time) & np.isfinite(values)
        place = (time[good] - start) * (_BINS / (end - start or 1))
        index = place.clip(0, _BINS - 1).astype(np.intp)
        sums += np.bincount(index, values[good], _BINS)
        counts += np.bincount(index, minlength=_BINS)
    total = counts.sum()
    if not total:
        return Average(math.nan, sums, counts > 0)
    mean = float(sums.sum() / total)
    return Average(mean, (sums - counts * mean) / total, counts > 0)


def covariance(*averages: Average) -> tuple[Array, float]:
    """The covariance of means taken over one hold, and its degrees of freedom. NaN if unknown."""
    known = np.array([one.filled.sum() > 1 for one in averages])
    if not known.any():
        return np.full((len(averages), len(averages)), math.nan), math.nan
    count = min(_cosines(one) for one, use in zip(averages, known, strict=True) if use)
    spectrum = np.fft.rfft([one.deviations for one in averages], 2 * _BINS)[:, 1 : count + 1]
    amplitudes = (spectrum * np.exp(-0.5j * np.pi * np.arange(1, count + 1) / _BINS)).real
    amplitudes[~known] = math.nan
    return 2 * amplitudes @ amplitudes.T / count, float(count)


def _cosines(one: Average) -> int:
    series = one.deviations[one.filled]
    size = len(series)
    lagged = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * size)) ** 2)[: size - size % 2]
    # Geyer's initial positive sequence gives the autocorrelation time.
    pairs = lagged[::2] + lagged[1::2]
    positive = pairs[np.logical_and.accumulate(pairs > 0)]
    time = max(2 * positive.sum() / lagged[0] - 1, 1) if lagged[0] else 1
    return min(int(np.clip(size / (3 * time), _FEWEST_COSINES, _MOST_COSINES)), size - 1)
