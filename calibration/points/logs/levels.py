"""Where signals stay level, by penalised least squares (optimal partitioning, Jackson et al. 2005).

The signals are cut into level and sloping pieces, and a cut must explain more than noise could.
If the pieces still wander inside, that wander is noise too, and they are cut again.
"""

import math
from dataclasses import dataclass

import numpy as np

from cyclobench.arrays import Floats

Rows = tuple[int, int]

STEP = 0.01  # of a signal's value: a smaller change is no new setting
_PENALTY = 16.0  # the fall in χ² that pays for a cut
_SLOPE = 0.7  # a slope pays this share of the cuts that it saves, so that faint stairs stay stairs
_WANDER = 6.0  # between pieces over that within them, in variance
_LEAP = 0.1  # of a signal's value: more than losses or a sensor's drift account for
FLOOR = 0.1  # of a signal's top: added to its value, so that a share of it is not 0 near zero
_QUIETEST = 0.0005  # of a signal's top: the least noise assumed, or rounding alone would make cuts
_FAINT = 30 * _PENALTY  # in χ²: noise can cut a ramp into steps up to this size
_BRIEF = 3  # rows: a shorter piece is a transition
# A piece may be part of a ramp if both sides have one this much longer, or either side has.
_LONGER_BOTH, _LONGER_EITHER = 1.75, 5.0
_TURNS = 0.2  # of the steps: levels that turn back more often are wander, not stairs
_BEND = 1.652  # the median size of white noise's second differences, over its standard deviation


@dataclass(frozen=True)
class _Piece:
    """Rows `a` to `b`. The arrays have a value for each signal."""

    a: int
    b: int
    mean: Floats
    rise: Floats  # from end to end; 0 if level
    error: Floats  # of the mean

    @property
    def length(self) -> int:
        return self.b - self.a


def noise_of(values: Floats) -> float:
    """From second differences, which see no ramp, and by their median, which sees few steps."""
    return float(np.median(np.abs(np.diff(values, 2)))) / _BEND if len(values) > 2 else math.inf


def levels(signals: Floats) -> list[Rows]:
    """The rows in which a setting is held. `signals` has a column for each sensor of it."""
    top = np.quantile(np.abs(signals), 0.95, axis=0) + 1e-12
    bends = np.pad(np.abs(np.diff(signals, 2, axis=0)), ((1, 1), (0, 0)), "edge") / _BEND
    blocks = np.array_split(bends, max(len(bends) // 40, 1))
    local = np.concatenate([np.broadcast_to(np.sort(b, 0)[len(b) // 2], b.shape) for b in blocks])
    white = np.maximum(np.maximum(0.7 * local, np.median(bends, axis=0)), _QUIETEST * top) ** 2
    factor, pieces = np.ones(len(top)), _partition(signals, 1 / white)
    most = factor * _most_wander(pieces)
    while len(pieces) > 1:
        wanted = np.minimum(_WANDER * _wander(signals, white, pieces), most)
        if (wanted <= 1.2 * factor).all():
            break
        factor = np.maximum(factor, np.minimum(1.2 * wanted, 8 * factor))
        pieces = _partition(signals, 1 / (white * factor))
        if (room := _most_wander(pieces)) > 1:
            most = factor * room
    return _held(pieces, FLOOR * top)


def _most_wander(pieces: list[_Piece]) -> float:
    """Wander keeps turning back. Levels that seldom do are stairs, and must outlast it."""
    means, errors = np.array([(piece.mean, piece.error) for piece in pieces]).transpose(1, 0, 2)
    steps = np.diff(means, axis=0) / np.hypot(errors[1:], errors[:-1])
    turns = ((steps[1:] * steps[:-1]).sum(axis=1) < 0).sum()
    if len(pieces) < 3 or turns > _TURNS * len(steps):
        return math.inf
    return float(np.median((steps**2).sum(axis=1))) / (5 * _PENALTY)


def cosines(signals: Floats, count: int) -> Floats:
    """The power of the slowest ones, which for white noise is its variance."""
    size, waves = len(signals), np.fft.rfft(np.concatenate([signals, signals[::-1]]), axis=0)
    return np.asarray(np.abs(waves[1 : min(count + 1, size)]) ** 2 / (2 * size))


def _partition(signals: Floats, weights: Floats) -> list[_Piece]:
    """The pieces that make χ² and the penalties least, by dynamic programming."""
    row, middle = np.arange(len(signals))[:, None], signals.mean(axis=0)
    x = signals - middle
    sums = np.pad(
        [weights * term for term in (1, x, row, row**2, row * x)], ((0, 0), (1, 0), (0, 0))
    )
    sums = sums.cumsum(axis=1)
    cuts = _candidates(sums[0], sums[1])
    sums = sums[:, cuts]
    cost, last = np.zeros(len(cuts)), []
    for end in range(1, len(cuts)):
        w, wx, wt, wtt, wtx = sums[:, end, None] - sums[:, :end]
        lean, spread = wtx - wt * wx / w, np.maximum(wtt - wt**2 / w, w / 4)
        sloping = (lean**2 / spread).sum(axis=1)
        # Levels would take about this many pieces to follow that slope.
        saved = sloping - _PENALTY * (_SLOPE * np.cbrt(2 * sloping / _PENALTY).clip(max=15) + 0.5)
        total = cost[:end] - (wx**2 / w).sum(axis=1) - np.maximum(saved, 0) + _PENALTY
        best = int(total.argmin())
        cost[end], a, b = total[best], int(cuts[best]), int(cuts[end])
        rise = lean[best] / spread[best] * (b - a) * (saved[best] > 0)
        last.append((best, _Piece(a, b, middle + wx[best] / w[best], rise, w[best] ** -0.5)))
    pieces, end = [], len(last)
    while end:
        end, piece = last[end - 1]
        pieces.append(piece)
    return pieces[::-1]


def _candidates(w: Floats, wx: Floats) -> np.ndarray:
    """Where a cut may lie: on a coarse grid, and wherever bisection finds a hint of one."""
    size = len(w) - 1
    cuts, open_ = set(np.linspace(0, size, 30).astype(int).tolist()), [(0, size)]
    while open_:
        a, b = open_.pop()
        if b - a > 1:
            left, whole = w[a + 1 : b] - w[a], w[b] - w[a]
            excess = wx[a + 1 : b] - wx[a] - left / whole * (wx[b] - wx[a])
            gain = (excess**2 * whole / (left * (whole - left))).sum(axis=1)
            if gain.max() > _PENALTY / 2:
                cuts.add(cut := a + 1 + int(gain.argmax()))
                open_ += [(a, cut), (cut, b)]
    return np.array(sorted(cuts))


def _wander(signals: Floats, white: Floats, pieces: list[_Piece]) -> Floats:
    """The variance of the slowest movement inside the typical piece, over that of white noise."""
    powers, lengths = [], []
    for piece in (piece for piece in pieces if piece.length > 4):
        edge = piece.length // 5
        core = slice(piece.a + edge, piece.b - edge)
        line = np.linspace(0, 1, piece.length, endpoint=False)[:, None] * piece.rise
        rest = signals[core] - line[edge : len(line) - edge]
        powers.append(cosines(rest, 2).mean(axis=0) / white[core].mean(axis=0))
        lengths.append(len(line))
    if sum(lengths) < len(signals) / 2:
        return np.full(signals.shape[1], math.inf)
    weights = np.power(lengths, 0.75)
    return np.asarray(np.quantile(powers, 0.63, axis=0, weights=weights, method="inverted_cdf"))


def _held(pieces: list[_Piece], floor: Floats) -> list[Rows]:
    """Without the ramps, and with the pieces of one setting joined."""
    holds: list[_Piece] = []
    for at, piece in enumerate(pieces):
        size = np.abs(piece.mean) + floor
        if _is_ramp(piece, pieces[max(at - 8, 0) : at][::-1], pieces[at + 1 : at + 9], size):
            continue
        if holds and _continues(holds[-1], piece, size):
            first = holds.pop()
            mean = np.average([first.mean, piece.mean], 0, [first.length, piece.length])
            end = piece.mean + piece.rise / 2
            piece = _Piece(first.a, piece.b, mean, 2 * (end - mean), piece.error)
        holds.append(piece)
    return [(piece.a, piece.b) for piece in holds]


def _is_ramp(piece: _Piece, before: list[_Piece], after: list[_Piece], size: Floats) -> bool:
    """`before` and `after` begin with the nearest."""
    sides = [side for side in (before, after) if side]
    if piece.rise.any():
        room = np.min([2 * _LEAP * size, *(np.abs(s[0].mean - piece.mean) for s in sides)], axis=0)
        return bool((np.abs(piece.rise) > np.maximum(room, STEP * size) / 2).all())
    # Noise lets a bit of a ramp pass for level: a short one that barely differs from the next.
    leaps = [_leap(neighbour, piece) for neighbour in before[:1]] + [
        _leap(piece, neighbour) for neighbour in after[:1]
    ]
    if len(leaps) == 1 and (leaps[0] < STEP * size).all():
        return piece.length < _BRIEF  # the first or last, so no ramp runs through it
    leaps = [leap for leap in leaps if (leap > np.fmin(3 * piece.error, STEP / 3 * size)).all()]
    longest = [max(neighbour.length for neighbour in side) / piece.length for side in sides]
    short = bool(sides) and (min(longest) > _LONGER_BOTH or max(longest) > _LONGER_EITHER)
    return piece.length < _BRIEF or (short and any(_is_faint(leap, piece.error) for leap in leaps))


def _continues(first: _Piece, second: _Piece, size: Floats) -> bool:
    """A new load moves every torque. One that creeps alone follows the losses."""
    apart, leap = np.abs(second.mean - first.mean) / size, _leap(first, second)
    creeps = (leap < _LEAP * size).all() or _is_faint(leap, np.fmax(first.error, second.error))
    same = apart.max() < STEP or (apart.min() < STEP / 3 and creeps)
    return bool(same) and second.a - first.b < first.length + second.length


def _leap(first: _Piece, second: _Piece) -> Floats:
    return np.abs(second.mean - second.rise / 2 - first.mean - first.rise / 2)


def _is_faint(leap: Floats, error: Floats) -> bool:
    return bool(((leap / error) ** 2).sum() < _FAINT)
