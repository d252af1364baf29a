"""Fitting a friction law to operating points."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd

from cyclobench.calibration.fitting.calibration import (
    Calibration,
    FitOptions,
    fit_options,
    sizes,
    with_findings,
)
from cyclobench.calibration.fitting.determinacy import Undetermined
from cyclobench.calibration.fitting.diagnostics import diagnose
from cyclobench.calibration.fitting.estimation import uncertainty
from cyclobench.calibration.fitting.evaluation import beside_model
from cyclobench.calibration.fitting.problem import Bounds
from cyclobench.calibration.fitting.profile import profiles
from cyclobench.calibration.fitting.structure import structure
from cyclobench.calibration.fitting.trials import choose, errors_of_choosing, try_law, try_laws
from cyclobench.calibration.points.facts import each_facts, facts_of, without_facts
from cyclobench.calibration.points.point import point_findings, points_table
from cyclobench.calibration.points.sources import as_points
from cyclobench.data.arguments import argument
from cyclobench.data.errors import InputError, choices
from cyclobench.data.findings import catalogue, from_data
from cyclobench.data.gearbox import Gearbox, generic_gearbox, load_gearbox, parse_gearbox
from cyclobench.models.geometry import MissingDimension, ModelError
from cyclobench.models.laws import LAWS, Law, Values
from cyclobench.models.losses import LossModel, loss_model


def fit(
    points: pd.DataFrame,
    gearbox: Gearbox | str | Path | None = None,
    model: str | None = None,
    law: str | Law | None = None,
    calibrate_at: str | Sequence[str] | None = None,
    *,
    fix: Values | None = None,
    bounds: Bounds | None = None,
    robust: bool = False,
    include_unsteady: bool = False,
    direction: str | None = None,
    check: int | None = None,
) -> Calibration:
    """Fits a friction law to operating points, through a loss model.

    Parameters
    ----------
    points : DataFrame
        From `points`, or a table with speed_rpm, torque_in_nm and efficiency.
    gearbox : Gearbox, str or Path, optional
        A gearbox file or a shipped name. By default, the points' own.
    model : str, optional
        The loss model. By default, that of the gearbox's layout.
    law : str or Law, optional
        "constant", "linear", "quadratic", "drag", "drag-thermal", "polynomial", "stribeck",
        "stribeck-drag" or one of your own. "auto" picks a built-in one by cross-validation. The
        default is "quadratic", or "auto" for a no-load test.
    calibrate_at : str or sequence of str, optional
        Speeds such as "1000 rpm". Only the points near them are fitted; the others test the fit.
    fix : mapping of str to float, optional
        Coefficients to hold, in the law's units.
    bounds : mapping of str to tuple, optional
        A low and a high for a coefficient. Either may be None.
    robust : bool
        Whether to give outliers little weight.
    include_unsteady : bool
        Whether to fit points that did not reach a thermal steady state.
    direction : {"forward", "back-driven"}, optional
        Fits only the points driven that way.
    check : int, optional
        Fits only this check of an endurance test. The first is 0.

    Returns
    -------
    Calibration
        Read its `findings` before using it.

    Examples
    --------
    >>> import cyclobench as cb
    >>> calibration = cb.fit(cb.points("gorla-2008"), calibrate_at="1000 rpm")
    >>> round(calibration.values["c"], 3)
    0.115
    >>> [finding.code for finding in calibration.findings]
    ['meter-accuracy-unknown', 'parabola-turns', 'few-degrees-of-freedom']
    """
    chosen = {"include_unsteady": include_unsteady, "direction": direction, "check": check}
    options = fit_options(
        calibrate_at=calibrate_at, fix=fix, bounds=bounds, robust=robust, **chosen
    )
    points = as_points(points, gearbox)
    facts = facts_of(points)
    table, box, losses = prepared(points, gearbox, model)
    calibration = _fitted(table, box, losses, law or default_law(table), options)
    calibration = dataclasses.replace(calibration, inputs=tuple(facts["inputs"]))
    return with_findings(calibration, from_data(facts))


def fit_with_fallback(
    points: pd.DataFrame, law: str | Law | None = None, **options: Any
) -> Calibration:
    """As `fit`, but takes "auto" if no law is named and the points cannot determine the default."""
    try:
        return fit(points, law=law, **options)
    except Undetermined:
        if law or options.get("fix") or options.get("bounds"):
            raise
        return fit(points, law="auto", **options)


def default_law(points: pd.DataFrame) -> str:
    """Gorla's quadratic has no drag, so a no-load test gets the best law that has."""
    drag_only = points["drag_nm"].notna().any() and points["efficiency"].isna().all()
    return "auto" if drag_only else "quadratic"


def refit(
    calibration: Calibration, law: str | Law, all_speeds: bool = False, fix: Values | None = None
) -> Calibration:
    """Another law, or "auto", on the same points. `all_speeds` drops `calibrate_at`."""
    options: FitOptions = {**calibration.options, "fix": dict(fix or {}), "bounds": {}}
    if all_speeds:
        options["calibrate_at"] = []
    other = _fitted(calibration.rows, calibration.gearbox, calibration.model, law, options)
    # What was found of the sources still holds. The new fit has judged its own law and points.
    own, rows = catalogue()["fit"]["codes"], calibration.rows
    noted = point_findings(rows[rows["calibration"]])
    inherited = [f for f in calibration.findings if f.code not in own and f not in noted]
    return with_findings(dataclasses.replace(other, inputs=calibration.inputs), inherited)


def _fitted(
    table: pd.DataFrame, gearbox: Gearbox, model: LossModel, law: str | Law, options: FitOptions
) -> Calibration:
    options = {**options, "auto": law == "auto"}
    if options["auto"]:
        if options["fix"] or options["bounds"]:
            raise InputError(
                f"{argument('fix')} and {argument('bounds')} name the coefficients of one law. "
                f"Leave them out, or name that law in place of {argument('law', 'auto')}"
            )
        trials, refusals = try_laws(table, model, LAWS.values(), options)
        if not trials:
            raise refusals["constant"]
        trial, misses = choose(trials), errors_of_choosing(trials)
    else:
        trial = try_law(table, model, law_named(law), options)
        misses = trial.misses
    problem, solution = trial.problem, trial.solution
    misses = misses[trial.judged & (table["mode"] != "no-load")]  # those in efficiency
    pattern = structure(problem, solution)
    # Twins are no repeats, but a law of the wrong shape misses them all alike.
    twins = problem.groups.max() < problem.repeats.max()
    alike = pattern.lack_of_fit or bool(twins and pattern.shape)
    known = uncertainty(problem, solution, pattern.misfit, alike)
    # A term that was dropped is not known to be zero, so the curve keeps the variance that it had.
    dropped = np.median(solution.sigma) * math.sqrt(trial.dropped / len(solution.sigma))
    torque, gap = pattern.gaps.T  # either of the two curves is as likely
    untested = np.column_stack([torque, np.hypot(gap / math.sqrt(2), dropped)])
    calibration = Calibration(
        gearbox,
        model,
        problem.law,
        solution.values,
        dataclasses.replace(known, untested=untested, profiles=profiles(problem, solution, known)),
        trial.options,
        rows=trial.table,
        warnings=(),
        inputs=(),
        cross_validated=sizes(misses if np.isfinite(misses).all() else misses[:0]),
    )
    calibration = dataclasses.replace(calibration, rows=beside_model(calibration, trial.table))
    return with_findings(calibration, diagnose(calibration, problem, solution, pattern))


def prepared(
    points: pd.DataFrame, gearbox: Gearbox | str | Path | None, model: str | None
) -> tuple[pd.DataFrame, Gearbox, LossModel]:
    """A whole points table without its facts, its gearbox and the loss model."""
    box = _gearbox(points, gearbox)
    try:
        losses = loss_model(model, box.geometry)
    except MissingDimension as error:
        raise InputError(
            f"{box.name}: the loss model needs {', '.join(error.keys)}. Add those to the gearbox "
            f"file and give it with {argument('gearbox', 'FILE')}, because runs and tables keep "
            f"their own copy. Or fit without dimensions, with {argument('model', 'generic')}"
        ) from None
    except ModelError as error:
        raise InputError(f"{box.name}: {error}") from None
    return points_table(without_facts(points).to_dict("records")), box, losses


def _gearbox(points: pd.DataFrame, given: Gearbox | str | Path | None) -> Gearbox:
    if given is not None:
        return load_gearbox(given)
    if text := facts_of(points)["gearbox"]:
        return parse_gearbox(text, "the points' gearbox")
    if not each_facts(points):
        warn(
            "the table has lost its `facts` column, so its gearbox is taken as a generic one; "
            f"keep that column, or give {argument('gearbox')}",
            stacklevel=4,
        )
    if "ratio" in points and np.isfinite(ratio := points["ratio"].median()):
        return generic_gearbox(float(f"{ratio:.4g}"))
    return parse_gearbox('layout = "generic"\nratio = 1  # not known\n', "the gearbox")


def law_named(law: str | Law) -> Law:
    if isinstance(law, str):
        if law not in LAWS:
            raise InputError(f"no law is named {law!r}; {choices(law, [*LAWS, 'auto'])}")
        return LAWS[law]
    # A fitted polynomial is the built-in one with fewer terms.
    built_in = LAWS.get(law.name, law)
    if built_in != law and not (built_in.any_model and built_in.friction is law.friction):
        raise InputError(f"{law.name!r} is the name of a built-in law; choose another for your law")
    return law
