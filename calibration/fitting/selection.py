"""Which points a fit may use."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cyclobench.arrays import Floats, Mask
from cyclobench.calibration.points.budget import column
from cyclobench.calibration.points.left_out import LEFT_OUT
from cyclobench.data.arguments import argument
from cyclobench.data.digits import rounded
from cyclobench.data.errors import InputError, located
from cyclobench.data.units import RPM, quantity
from cyclobench.models.laws import Conditions, Law
from cyclobench.models.losses import LossModel

DIRECTIONS = ("forward", "back-driven")
_SAME_SPEED = 0.05  # an induction motor slips by nearly this much
_SAME_LEVEL = 0.04


def operating_points(points: pd.DataFrame) -> Conditions:
    return Conditions(
        np.abs(column(points, "speed_rpm")) * RPM,
        np.abs(column(points, "torque_in_nm")),
        column(points, "temperature_c"),
        np.asarray(points["mode"] == "back-driven"),
    )


def is_one_way(model: LossModel) -> bool:
    """Whether it gives both directions the same efficiency, which no real gearbox has."""
    return bool(model.efficiency(0.05, True) == model.efficiency(0.05, False))


def left_out(
    points: pd.DataFrame,
    model: LossModel,
    law: Law,
    unsteady: bool,
    direction: str | None = None,
    check: int | None = None,
) -> NDArray[np.str_]:
    """Why each point is no test of this law, or "" if it is one.

    Only points driven in `direction` are, if it is given. A model that is the same both ways can
    describe only one: by default forward, if there are such points.
    """
    at, no_load = operating_points(points), np.asarray(points["mode"] == "no-load")
    measured = np.where(no_load, points["drag_nm"], points["efficiency"])
    timed_out = ~points["steady"].fillna(True).to_numpy(bool) & (not unsteady)
    if direction is None and is_one_way(model):
        direction = DIRECTIONS[not ((points["mode"] == "forward") & ~timed_out).any()]
    back_driven = direction == "back-driven"
    other_way = (direction is not None) & ~no_load & (at.back_driven != back_driven)
    reasons = {
        "by hand": points["note_codes"].str.contains(f"(?:^| ){LEFT_OUT}(?: |$)"),
        "another check": (column(points, "check") != check) & (check is not None),
        "not steady": timed_out,
        "no efficiency": ~np.isfinite(measured),
        "no load": no_load & (law.drag is None),
        "no input torque": ~(at.torque > 0) & ~no_load,
        "driven forward" if back_driven else "back-driven": other_way,
        "no speed": np.isnan(at.speed) & law.depends_on("speed"),
        "no temperature": np.isnan(at.temperature) & law.depends_on("temperature"),
    }
    return np.select(list(reasons.values()), list(reasons), "")


def why_left_out(reason: str) -> str:
    """A reason of `left_out` in words that follow "3 points", with the way to use such points."""
    use = "To use such points, fit with"
    words = {
        "by hand": "at your request.",
        "another check": "from other endurance checks.",
        "not steady": f"marked as not steady. {use} {argument('include_unsteady', True)}.",
        "no load": f"without load. {use} {argument('law', 'polynomial')}.",
        "driven forward": f"driven forward. {use} {argument('direction', 'forward')}.",
        "back-driven": f"marked as back-driven. {use} {argument('direction', 'back-driven')}.",
        "no efficiency": "with no efficiency. `cyclobench points` shows why.",
        "no input torque": "with no input torque.",
        "no speed": f"with no speed. Log the speed, or fit with {argument('law', 'constant')}.",
        "no temperature": "with no temperature. Log the temperature, or fit with "
        f"{argument('law', 'auto')}.",
    }
    return words[reason]


def require_check(points: pd.DataFrame, check: int | None) -> None:
    checks = sorted(points["check"].dropna().unique())
    if check is not None and check not in checks:
        remedy = "they are not from an endurance test, so leave it out"
        if checks:
            remedy = f"choose from {', '.join(f'{number:g}' for number in checks)}"
        raise InputError(f"{argument('check')}: the points have no check {check}; {remedy}")


def at_speeds(points: pd.DataFrame, speeds: Sequence[str]) -> Mask:
    """The points measured near any of these speeds, or all if none is given."""
    measured = operating_points(points).speed
    chosen = np.full(len(points), not speeds)
    for text in speeds:
        with located(argument("calibrate_at")):
            speed = abs(quantity(text, "speed"))
        near = np.abs(measured - speed) < _SAME_SPEED * speed
        if not near.any():
            tested = np.unique(levels(measured[np.isfinite(measured)])) / RPM
            listed = ", ".join(rounded(rpm, 4) for rpm in tested[:20])
            remedy = f"choose from {listed} rpm" if listed else "the points have no speed"
            raise InputError(
                f"{argument('calibrate_at')}: no point was measured near {text}; {remedy}"
            )
        chosen |= near
    return chosen


def levels(values: Floats, width: float | None = None) -> Floats:
    """Each value as the mean of those that repeat its set point: within 4 %, or `width`."""
    order = np.argsort(values)[: np.isfinite(values).sum()]
    ordered, result, first = values[order], values.copy(), 0
    while first < len(ordered):
        reach = ordered[first] + (_SAME_LEVEL * abs(ordered[first]) if width is None else width)
        last = int(np.searchsorted(ordered, reach, "right"))
        result[order[first:last]] = ordered[first:last].mean()
        first = last
    return result


def repeated(values: Floats) -> Floats:
    """Each value as the first of its cluster, if that is narrow enough to be one set point.

    Unlike `levels`, it leaves apart the steps of a fine sweep.
    """
    order = np.argsort(values)
    ordered, result = values[order], values.copy()
    breaks = np.flatnonzero(~(np.diff(ordered) <= _SAME_LEVEL / 2 * ordered[:-1])) + 1
    for cluster in np.split(order, breaks):
        if np.ptp(values[cluster]) <= _SAME_LEVEL * values[cluster[0]]:
            result[cluster] = values[cluster[0]]
    return result


def span(values: "pd.Series[float] | np.ndarray", unit: str) -> str:
    """Such as "500 to 2000 rpm", or "1000 rpm" for repeats of one set point. Empty if unknown."""
    known = np.abs(np.asarray(values, float))
    known = known[np.isfinite(known)]
    if not known.size:
        return ""
    if np.ptp(levels(known)) == 0:
        return f"{rounded(known.mean())} {unit}"
    return f"{rounded(known.min())} to {rounded(known.max())} {unit}"
