"""What `fit` and a report say first of a calibration: how far it can be trusted."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from cyclobench.calibration.fitting.calibration import Calibration, errors, sizes
from cyclobench.calibration.fitting.problem import counted
from cyclobench.calibration.fitting.selection import span
from cyclobench.calibration.fitting.trials import Trial, try_law
from cyclobench.data.arguments import argument
from cyclobench.data.digits import error_size, rounded
from cyclobench.data.errors import InputError
from cyclobench.models.laws import LAWS

_CLOSE = 0.002  # in efficiency: what a survey promises, so a formula this close loses nothing


def headline(
    calibration: Calibration,
    rows: pd.DataFrame | None = None,
    size: Callable[[float], str] = error_size,
) -> str:
    """The error to quote: on points that were not fitted, or else the cross-validated one.

    `rows` are points beside the calibration, by default its own.
    """
    rows = calibration.rows if rows is None else rows
    own, other = calibration.rows[calibration.rows["calibration"]], errors(rows)["other"]
    fitted, left_out = errors(own)["calibration"], calibration.cross_validated
    if rows["predicted"].any() and calibration.thermal:
        check = "No check of these predictions is on record."
        if survey := calibration.thermal.evidence.get("survey"):
            outcome = "passed its check" if survey["passed"] else "was given up"
            check = f"The survey {outcome}: {survey['reason']}."
        return (
            f"The thermal loss law predicts {rows['predicted'].sum()} of the "
            f"{counted(len(rows), 'point')}; those were not measured at equilibrium. {check}"
        )
    if other["count"]:
        return (
            f"The model predicts the efficiency of the {counted(int(other['count']), 'point')} not "
            f"used for calibration with an RMS error of {_sizes(other, size)}."
        )
    if own["predicted"].any():
        return "Nothing tests this law: it was fitted to points that a thermal model predicted."
    if not fitted["count"]:
        at = span(own["speed_rpm"], "rpm")
        return (
            f"The measured drag is {span(own['drag_nm'], 'N·m')}{at and f' at {at}'}. The law was "
            "fitted to no-load drag alone, and no point tests it under load."
        )
    if not calibration.uncertainty.dof:
        return "Nothing tests this law: it has as many coefficients as there are points to fit."
    if left_out is None:  # the file is older than that key
        trial = trial_of(calibration)
        left_out = sizes(trial.misses[trial.judged] if trial else np.empty(0))
    points = counted(int(fitted["count"]), "point")
    if math.isnan(left_out["rms"]):
        return (
            f"The model fits the efficiency of its {points} with an RMS error of "
            f"{_sizes(fitted, size)}. "
            "They are too few to leave one out, so expect a larger error at other points."
        )
    choosing = " This includes choosing the terms." if calibration.law.any_model else ""
    if calibration.options.get("auto"):
        choosing = " This includes choosing the law."
    return (
        f"When each is left out of the fit in turn, the {points} are predicted with a "
        f"cross-validated RMS error of {_sizes(left_out, size)} in efficiency.{choosing}"
    )


def _sizes(error: dict[str, float], size: Callable[[float], str]) -> str:
    return f"{size(error['rms'])} (largest {size(error['largest'])})"


def trial_of(calibration: Calibration) -> Trial | None:
    law = LAWS.get(calibration.law.name, calibration.law)
    try:
        return try_law(calibration.rows, calibration.model, law, calibration.options)
    except InputError:
        return None


def thermal_lines(calibration: Calibration, leading: bool) -> list[str]:
    """What a thermal model rests on, and what it is used for. `leading` if `headline` is of it."""
    if not calibration.thermal:
        return []
    facts, rows = calibration.thermal.summary(), calibration.rows
    lines = [
        f"Thermal model of {facts['sensor']}, from {rounded(facts['hours'], 2)} h of samples: it "
        f"follows their temperature to {rounded(facts['temperature_rms_k'], 2)} K RMS, and its "
        f"loss law follows their loss to {rounded(facts['loss_rms_nm'], 2)} N·m RMS. Its main time "
        f"constant is about {rounded(facts['time_constant_s'] / 60, 2)} min."
    ]
    if leading:
        count, room = rows["predicted"].sum(), rows["ambient_c"][rows["predicted"]].mean()
        lines.append(f"Predicted points ({count}) are its equilibria in a room at {room:.1f} °C.")
        if above := (rows["predicted"] & rows["extrapolated"]).sum():
            lines[-1] += f" The test did not reach {above} of them (extrapolated)."
    if advice := facts.get("advice"):
        lines.append(str(advice))
    use = (
        "A prediction with a temperature or an ambient uses the thermal loss law. Without one, it "
        f"uses the {calibration.law.name} law"
    )
    gap = (rows["efficiency"] - rows["efficiency_model"])[rows["calibration"]].abs().max()
    if leading and gap > 0:
        use += f", which only sums up these points, and is up to {error_size(gap)} from them"
        if gap > _CLOSE and calibration.law.name != "polynomial":
            use += f". For a closer formula, fit with {argument('law', 'polynomial')}"
    return [*lines, use + "."]
