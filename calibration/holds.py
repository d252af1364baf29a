"""Finding the holds in a log: the stretches in which speed and load stay level.

A signal is cut into straight pieces wherever that explains more than its noise could. Level pieces
are plateaus, and neighbours on one level are joined. Ripple that is slow beside the sampling looks
like many small ramps, so the search is repeated on coarser averages until it has gone.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cyclobench.calibration.scatter import Array
from cyclobench.data.readers import Channel

Span = tuple[float, float]
Rows = tuple[int, int]

_MOST_BINS, _FEWEST_BINS = 16384, 24
_LEVEL = 0.02  # of a signal's value: a smaller change is no step
_FLOOR = 0.002  # of its largest value, for steps near zero
_GAIN = 40.0  # noise variances that a cut must explain
_SHORTEST = 3  # bins
_COVERAGE = 0.6  # of the best: enough for a finer search to be preferred
STANDSTILL = 0.02  # of the highest speed


@dataclass(frozen=True)
class _Plateaus:
    spans: list[Span]
    coverage: float  # the share of the samples
    scatter: float  # about the plateaus, as a share of the signal's size


def find_holds(speed: Channel | None, torques: list[Channel]) -> tuple[list[Span], int]:
    """The holds with the shaft turning, and how many were dropped as far shorter than the rest."""
    # The torque that the rig controls is level, while the other follows the losses.
    found = [_plateaus(torque) for torque in torques]
    enough = _COVERAGE * max(one.coverage for one in found)
    guide = min((one for one in found if one.coverage >= enough), key=lambda one: one.scatter)
    spans = guide.spans
    if speed:
        turning = [span for span in _plateaus(speed).spans if is_turning(speed, span)]
        spans = _overlaps(spans, turning)
    spans = [span for span in spans if len(within(torques[0], span)) >= _SHORTEST]
    if not spans:
        return [], 0
    lengths = np.array([end - start for start, end in spans])
    # Most of the time may be one long warm-up, and most of the spans may be slivers.
    usual = np.median(np.sort(lengths)[np.searchsorted(*_slivers(lengths)) :])
    kept = [span for span, length in zip(spans, lengths, strict=True) if length >= 0.3 * usual]
    return kept, len(spans) - len(kept)


def _slivers(lengths: Array) -> tuple[Array, float]:
    running = np.sort(lengths).cumsum()
    return running, 0.1 * (running[-2] if len(running) > 2 else 0.0)


def within(channel: Channel, span: Span) -> Array:
    return channel.values[rows_within(channel, span)]


def rows_within(channel: Channel, span: Span) -> slice:
    return slice(channel.times.searchsorted(span[0]), channel.times.searchsorted(span[1], "right"))


def is_turning(speed: Channel, span: Span) -> bool:
    values = within(speed, span)
    if not len(values):
        return False
    mean, top = abs(values.mean()), np.abs(speed.values[:: len(speed.values) // 2000 + 1]).max()
    return bool(mean > 0.5 * values.std() and mean > 0.001 * top) and (
        mean > STANDSTILL * top or mean > 2 * values.std()
    )


def _overlaps(first: list[Span], second: list[Span]) -> list[Span]:
    """What two lists of spans share, without the slivers where their edges differ."""
    return [
        (max(a, c), min(b, d))
        for a, b in first
        for c, d in second
        if min(b, d) - max(a, c) > 0.2 * min(b - a, d - c)
    ]


def _plateaus(channel: Channel) -> _Plateaus:
    values, times = channel.values, channel.times
    searches: list[_Plateaus] = []
    size = math.ceil(len(values) / _MOST_BINS)
    while not searches or len(values) // size >= _FEWEST_BINS:
        bins = values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
        rows, scatter = _level_rows(bins)
        last = len(bins)
        spans = [(times[a * size], times[-1 if b == last else b * size - 1]) for a, b in rows]
        searches.append(_Plateaus(spans, sum(b - a for a, b in rows) / last, scatter))
        if searches[-1].coverage >= _COVERAGE:
            break
        size *= 4
    enough = _COVERAGE * max(one.coverage for one in searches)
    return next(one for one in searches if one.coverage >= enough)


def _level_rows(bins: Array) -> tuple[list[Rows], float]:
    if len(bins) < _SHORTEST:
        return [], math.inf
    # A running median takes out spikes and leaves steps sharp.
    smooth = np.median(sliding_window_view(np.pad(bins, 2, "reflect"), 5), axis=1)
    top = float(np.abs(smooth).max()) or 1.0
    bends = np.abs(np.diff(bins, 2))
    noise = max(float(np.median(bends)) / 1.652, _FLOOR * top / 8)
    pieces = [
        (a, b)
        for a, b in _straight_pieces(smooth / noise)
        if b - a >= _SHORTEST and _is_level(smooth[a:b], top)
    ]
    rows: list[Rows] = []
    for piece in pieces:
        rows.append(piece)
        while len(rows) > 1 and _same_level(smooth, rows[-2], rows[-1], top):
            rows[-2:] = [(rows[-2][0], rows[-1][1])]
    rows = [(a, b) for a, b in rows if _is_plateau(smooth, a, b, top)]
    if not rows:
        return [], math.inf
    spread = np.concatenate([bins[a:b] - np.median(bins[a:b]) for a, b in rows])
    return rows, float(np.abs(spread).mean()) / top


def _straight_pieces(values: Array) -> list[Rows]:
    """Binary segmentation into lines. `values` are in units of their noise."""
    pieces, open_ = [], [(0, len(values))]
    while open_:
        a, b = open_.pop()
        part = values[a:b] - values[a:b].mean()
        if b - a >= 2 * _SHORTEST:
            before, after = _misfits(part), _misfits(part[::-1])[::-1]
            misfit = before[:-1] + after[1:]
            cut = int(misfit.argmin())
            # One cut gains little on a long staircase, but a line still fits it badly.
            if before[-1] - misfit[cut] > _GAIN or before[-1] > _GAIN + 4 * (b - a):
                if before[-1] - misfit[cut] < 0.05 * before[-1] and b - a > 200:
                    cut = cut if 0.1 < cut / (b - a) < 0.9 else (b - a) // 2
                open_ += [(a + cut + 1, b), (a, a + cut + 1)]
                continue
        pieces.append((a, b))
    return pieces


def _misfits(values: Array) -> Array:
    """The sum of squares about a line through the first 1, 2, 3... values."""
    count = np.arange(1.0, len(values) + 1)
    total = values.cumsum()
    moment = (count * values).cumsum() - (count + 1) / 2 * total
    spread = np.maximum(count * (count**2 - 1) / 12, 1e-9)
    misfit: Array = (values**2).cumsum() - total**2 / count - moment**2 / spread
    return misfit


def _trend(values: Array) -> tuple[float, float]:
    """The rise of a line through the values, and the standard error of their mean."""
    groups = min(len(values), 8)
    starts = np.arange(groups) * len(values) // groups
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    place = (np.arange(groups) - (groups - 1) / 2) / groups
    rise = float(place @ means / (place @ place))
    residuals = means - means.mean() - rise * place
    return rise, math.sqrt(residuals @ residuals / (groups - 2) / groups)


def _step(level: float, top: float) -> float:
    return _LEVEL * abs(level) + _FLOOR * top


def _is_level(values: Array, top: float) -> bool:
    rise, error = _trend(values)
    return abs(rise) < _step(values.mean(), top) + 3 * math.sqrt(12) * error


def _same_level(values: Array, one: Rows, other: Rows, top: float) -> bool:
    left, gap, right = values[slice(*one)], values[one[1] : other[0]], values[slice(*other)]
    step = _step(left.mean(), top)
    if abs(left.mean() - right.mean()) > step + 3 * math.hypot(_trend(left)[1], _trend(right)[1]):
        return False
    both = len(left) + len(right)
    return len(gap) <= 0.02 * both or (
        len(gap) < 2 * both and abs(gap.mean() - left.mean()) < 5 * step
    )


def _is_plateau(values: Array, a: int, b: int, top: float) -> bool:
    """Not a stretch of a ramp that is short enough to pass for level, nor mere scatter."""
    part = values[a:b]
    if part.std() > 0.15 * top and part.std() > 0.15 * abs(part.mean()) and b - a < len(values):
        return False
    rise, error = _trend(part)
    sides = [values[max(2 * a - b, 0) : a], values[b : 2 * b - a]]
    steps = [
        sign * (side.mean() - part.mean())
        for sign, side in zip((-1, 1), sides, strict=True)
        if len(side) == b - a
    ]
    if not steps or min(steps) * max(steps) < 0:
        return True
    slope = float(np.mean(steps))
    return abs(rise - slope) > max(0.6 * abs(slope), 0) or abs(slope) < error
