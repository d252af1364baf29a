"""The default rule: predict the end of a regular curve; wait for an irregular one to hold level."""

import math

import numpy as np

from cyclobench.daq.steady.decay import fit_decay
from cyclobench.daq.steady.rule import Finding
from cyclobench.daq.steady.series import Array, block_means, slope

_BLOCKS = 32
_START_UP = 0.03  # the share of the record left out: ramps, sensor lag, cold grease
_FIRST_PREDICTION = 300.0  # s
_MODEL_ERROR = 0.001  # of the distance from the present temperature
_WANDER = 0.1  # K rms that a regular curve may show beyond its noise
_SLIGHT_WANDER = 0.015  # K rms that already shows the model to be imperfect
_MARGIN = 1.02  # for what the fit's linearisation leaves out
_EXTRAPOLATION = 0.25  # of the remaining change, added to each side of a predicted final value


def level_window(now: float) -> float:
    """How long an irregular curve must hold its level. Real shoulders last up to 0.4 of a run."""
    return max(2700.0, 0.45 * now)


def judge_curve(
    time: Array, values: Array, now: float, observed: float, stair: float, tolerance: float
) -> Finding:
    """`time` counts from the first reading; `stair` is the error that rounding leaves."""
    first = int(time.searchsorted(_START_UP * now))
    rows, t, y = block_means(_START_UP * now, now, _BLOCKS, time[first:], values[first:])
    if observed < _FIRST_PREDICTION or t.size < 10:
        return Finding(False, "has too few readings so far")

    model_error = _MODEL_ERROR * abs(y - y[-1])
    variance = _noise(values[first:]) ** 2 / rows + model_error**2 + 0.005**2
    if stair:
        # Blocks on one stair share one error, so together they count once.
        variance += stair**2 * (abs(y - y[:, None]) < stair).sum(axis=1)
    decay = fit_decay(t, y, np.diag(variance), now)
    allowed = 1.5 * variance + (4 * model_error) ** 2 + _WANDER**2
    if np.mean(decay.residuals**2 / allowed) > 1:
        return _judge_level(time, values, now, tolerance)

    remaining, (low, high), (least, most) = decay.remaining, decay.likely, decay.possible
    bound = _MARGIN * max(-low, high, -least / 2, most / 2)
    # A fast, large warm-up may be no more than the first shoulder of a larger one.
    change = float(abs(values[0] - y[-1]))
    wait = (1800 if decay.wander > _SLIGHT_WANDER else min(600 + 60 * change, 1200)) - observed
    time_left = max(wait, decay.time_constant * math.log(max(bound / tolerance, 1)))
    if bound > tolerance:
        reason = f"has {remaining:+.1f} K to go ({low:+.1f} to {high:+.1f} K)"
    elif wait > 0:
        reason = "looks settled, but it is too soon to rule out a shoulder"
    else:
        reason = f"is within {tolerance:g} K of its end: {remaining:+.2f} K to go"
    margin = _EXTRAPOLATION * abs(remaining)
    return Finding(
        bound <= tolerance and wait <= 0,
        reason,
        {
            "method": "decay",
            "remaining_k": [low, remaining, high],
            "time_constant_s": decay.time_constant,
            "wander_k": decay.wander,
            "residual_k": float(np.sqrt(np.mean(decay.residuals**2))),
        },
        (decay.level + least - margin, decay.level + remaining, decay.level + most + margin),
        time_left,
    )


def _noise(values: Array) -> float:
    """One row's standard deviation, from second differences without their largest tenth."""
    recent = values[-256:]
    squares = np.sort((recent[2:] - 2 * recent[1:-1] + recent[:-2]) ** 2)
    return math.sqrt(squares[: int(0.9 * squares.size)].mean() / (6 * 0.623))


def _judge_level(time: Array, values: Array, now: float, tolerance: float) -> Finding:
    window = level_window(now)
    irregular = "is not a smooth decay"
    first = int(time.searchsorted(now - window))
    time, values = time[first:], values[first:]
    _, t, y = block_means(now - window, now, _BLOCKS, time, values)
    if now < window or np.diff([now - window, *t, now]).max() > window / 5:
        return Finding(False, f"{irregular}, so it must hold its level for {window / 60:.0f} min")

    # Tapered means over half the window, which a cycle shorter than that hardly moves.
    centres = now - window * np.linspace(0.75, 0.25, 5)
    taper = np.cos(np.pi / 2 * ((t - centres[:, None]) / (0.3 * window)).clip(-1, 1))
    levels = taper @ y / taper.sum(axis=1)
    level = float(y.mean())
    drift = 2 * float(np.ptp(levels)) * max(1.0, 3600 / window)
    swing = y - level - slope(t, y) * (t - t.mean())
    amplitude = float(np.ptp(swing)) / 2
    sides = np.sign(swing[abs(swing) > amplitude / 4])
    cycles = np.count_nonzero(sides[1:] != sides[:-1]) >= 4
    evidence = {
        "method": "level",
        "window_s": window,
        "drift_k": drift,
        "swing_k": amplitude,
        "cycling": bool(cycles),
    }
    if drift > 1.2 * tolerance:
        reason = f"{irregular}, and its level moved {drift:.1f} K in {window / 60:.0f} min"
        return Finding(False, reason, evidence)
    # The latest readings weigh little in the tapered means, but may be the start of a departure.
    earlier = y[: -(y.size // 8)]
    if not earlier.min() - tolerance / 4 <= y[-1] <= earlier.max() + tolerance / 4:
        return Finding(False, f"{irregular}, and is leaving its level", evidence)
    reason = f"has held its level within {tolerance:g} K for {window / 60:.0f} min"
    if amplitude > tolerance / 4:
        reason += f", and {'cycles' if cycles else 'wanders'} by about {amplitude:.1f} K either way"
    return Finding(True, reason, evidence, (level - tolerance, level, level + tolerance), 0.0)
