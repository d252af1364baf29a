"""Ranking friction laws by their error on points that they were not fitted to."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cyclobench.calibration.fitting.calibration import Calibration, fit_options, sizes
from cyclobench.calibration.fitting.diagnostics import of_pooling
from cyclobench.calibration.fitting.fit import law_named, prepared
from cyclobench.calibration.fitting.headline import headline, trial_of
from cyclobench.calibration.fitting.selection import operating_points
from cyclobench.calibration.fitting.trials import (
    FEWEST_TO_JUDGE,
    Trial,
    choose,
    try_laws,
    worse,
)
from cyclobench.calibration.points.budget import column
from cyclobench.calibration.points.facts import facts_of
from cyclobench.calibration.points.point import point_findings
from cyclobench.calibration.points.sources import as_points
from cyclobench.data.digits import error_size
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding, from_data, ranked, texts
from cyclobench.data.gearbox import Gearbox
from cyclobench.data.notebook import Shown, View
from cyclobench.models.laws import LAWS, Law

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLEARLY = 0.9  # of the error, for a significant gain to be worth a line
_EXTEND_DRAG = {"drag-thermal", "polynomial", "stribeck", "stribeck-drag"}
_NEED_LOAD = {"constant", "linear", "quadratic", "stribeck"}
_COLUMNS = {
    "law": "str",
    "coefficients": "Int64",
    "cv_rms": "float64",
    "calibration_rms": "float64",
    "other_rms": "float64",
    "worse": "boolean",
    "note": "str",
}


@dataclass(frozen=True, eq=False, repr=False)
class LawComparison(Shown):
    """Laws, ranked.

    Attributes
    ----------
    table : DataFrame
        A row for each law, best first: `law`, `coefficients`, the RMS errors
        `cv_rms`, `calibration_rms` and `other_rms`, `worse` where the data show it, and a `note`.
    winner : str or None
        None unless every other law is shown to be worse, or only adds terms to it.
    verdict : str
        The outcome, as a sentence.
    fixed : dict
        By law, the coefficients that had to be held for it to be fitted.
    chosen : str
        The law that ``law="auto"`` takes: the simplest that is about as good as the best.
    findings : tuple of Finding
        Reasons to doubt the points.
    simulated : bool
        Whether any point was simulated.
    unit : str
        Of the errors: "" for efficiency, or "N·m" for the drag of a no-load test.
    """

    table: pd.DataFrame
    winner: str | None
    verdict: str
    fixed: dict[str, dict[str, float]]
    chosen: str = ""
    findings: tuple[Finding, ...] = ()
    simulated: bool = False
    unit: str = ""

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of the `findings`."""
        return tuple(texts(self.findings))

    def _view(self) -> View:
        lines = [self.verdict, f"chosen: {self.chosen}", "simulated data" if self.simulated else ""]
        return View(lines, self.table, self.findings)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws each law's cross-validated error as a bar.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from cyclobench.calibration.report.plots import plot_ranking

        return plot_ranking(self, ax)


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Shown):
    """How well a calibration predicts, and whether another law would do better.

    Attributes
    ----------
    headline : str
        The error to quote, as a sentence.
    better_law : str or None
        A law that is clearly better, if there is one.
    better : str
        A sentence with both errors and how to get that law, or "".
    ranking : LawComparison or None
        None if no law can be fitted unless coefficients are fixed.
    findings : tuple of Finding
        Reasons to doubt the calibration or its points.
    simulated : bool
        Whether any point was simulated.
    """

    headline: str
    better_law: str | None
    better: str
    ranking: LawComparison | None
    findings: tuple[Finding, ...] = ()
    simulated: bool = False

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of the `findings`."""
        return tuple(texts(self.findings))

    def _view(self) -> View:
        lines = [self.headline, self.better, "simulated data" if self.simulated else ""]
        return View(lines, self.ranking.table if self.ranking else None, self.findings)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws each law's cross-validated error as a bar.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from cyclobench.calibration.report.plots import plot_ranking

        return plot_ranking(self.ranking, ax)


def compare_laws(
    points: pd.DataFrame,
    gearbox: Gearbox | str | Path | None = None,
    model: str | None = None,
    calibrate_at: str | Sequence[str] | None = None,
    *,
    laws: Iterable[str | Law] = tuple(LAWS),
    robust: bool = False,
    include_unsteady: bool = False,
    direction: str | None = None,
    check: int | None = None,
) -> LawComparison:
    """Fits each law as `fit` would, and cross-validates it on the calibration points.

    Parameters
    ----------
    points, gearbox, model, calibrate_at, robust, include_unsteady, direction, check
        As for `fit`.
    laws : iterable of str or Law
        By default, all the built-in ones.

    Returns
    -------
    LawComparison
        The ranking.

    Examples
    --------
    >>> import cyclobench as cb
    >>> ranking = cb.compare_laws(cb.points("gorla-2008"), laws=["constant", "linear"])
    >>> ranking.winner
    'linear'
    """
    chosen = {"include_unsteady": include_unsteady, "direction": direction, "check": check}
    options = fit_options(calibrate_at=calibrate_at, robust=robust, **chosen)
    points = as_points(points, gearbox)
    table, _, losses = prepared(points, gearbox, model)
    trials, refusals = try_laws(table, losses, map(law_named, laws), options)
    if not trials:
        raise next(iter(refusals.values()), InputError("no law to compare; name at least one"))
    used = choose(trials).problem
    findings = [*from_data(facts_of(points)), *of_pooling(used), *point_findings(used.points)]
    return _comparison(trials, refusals, ranked(findings))


def assess(calibration: Calibration, size: Callable[[float], str] = error_size) -> Assessment:
    """Sets a calibration against every built-in law on the same points, as `cyclobench fit` does.

    Parameters
    ----------
    calibration : Calibration
        From `fit` or `load_calibration`.
    size : callable, optional
        Writes an error in efficiency as text.

    Returns
    -------
    Assessment
        The headline error, and the law that is clearly better, if any.

    Examples
    --------
    >>> import cyclobench as cb
    >>> cb.assess(cb.fit(cb.points("gorla-2008"), law="constant")).better_law
    'linear'
    """
    name, options = calibration.law.name, calibration.options
    laws = ({name: calibration.law} | LAWS).values()
    trials, refusals = try_laws(calibration.rows, calibration.model, laws, options)
    findings = calibration.findings
    ranking = _comparison(trials, refusals, findings) if trials else None
    better = _better(calibration, trials, size) if trials else (None, "")
    quoted = headline(calibration, None, size)
    return Assessment(quoted, *better, ranking, findings, calibration.simulated)


def _better(
    calibration: Calibration, trials: list[Trial], size: Callable[[float], str]
) -> tuple[str | None, str]:
    name, options, best = calibration.law.name, calibration.options, choose(trials)
    own = next((trial for trial in trials if trial.name == name), None)
    if own is None or own.options["fix"] != options["fix"] or options["bounds"]:
        own = trial_of(calibration)
    if not (own and best.name != name and best.rms < _CLEARLY * own.rms and worse(own, best)):
        return None, ""
    scale, unit = best.unit
    errors = [f"{t.rms * scale:.2g} {unit}" if unit else size(t.rms) for t in (best, own)]
    fix = {"viscous": 0.0} if "viscous" in best.options["fix"] else {}  # a fit holds the others
    return best.name, (
        f"The {best.name} law is clearly better: its cross-validated RMS error is "
        f"{errors[0]}, against {errors[1]} for the {name} law. "
        f"Fit it with {own.problem.fit_with(best.name, fix)}."
    )


def _comparison(
    trials: list[Trial], refusals: dict[str, InputError], findings: tuple[Finding, ...]
) -> LawComparison:
    unit = choose(trials).unit[1]
    refused = [
        {"law": name, "note": str(why)}
        for name, why in refusals.items()
        if not (unit and name in _NEED_LOAD)
    ]
    rows = [] if trials[0].predicted else [*map(_row, trials), *refused]
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    # Laws that are one and the same on these points go by their order, not by rounding.
    table = table.sort_values(
        ["cv_rms", "calibration_rms"], key=lambda rms: rms.round(9), ignore_index=True
    )
    able = {trial.name: trial for trial in trials if math.isfinite(trial.rms)}
    order = [able[name] for name in table["law"] if name in able]
    # A law is not called worse while one that ranks below it is not.
    shown = [worse(trial, order[0]) for trial in order]
    beaten = {trial.name: all(shown[place:]) for place, trial in enumerate(order)}
    table = table.assign(worse=table["law"].map(beaten)).astype(_COLUMNS)
    chosen = choose(trials).name
    winner, verdict = _verdict(order, [name for name in beaten if not beaten[name]], chosen)
    if trials[0].predicted:
        verdict = (
            "The laws are not ranked, because points that a thermal model predicted cannot test "
            f"them. To rank them, hold at least {FEWEST_TO_JUDGE} points until they are steady, "
            "and fit those without a thermal model."
        )
    fixed = {trial.name: trial.options["fix"] for trial in trials}
    simulated = bool(trials[0].table["simulated"].any())
    return LawComparison(table, winner, verdict, fixed, chosen, findings, simulated, unit)


def _verdict(order: list[Trial], tied: list[str], chosen: str) -> tuple[str | None, str]:
    if len(order) < 2:
        return None, "There are too few points to rank the laws."
    if (count := len(set(order[0].groups[order[0].judged]))) < FEWEST_TO_JUDGE:
        return None, (
            f"With only {count} different calibration points, the data cannot tell the "
            f"laws apart. Measure at least {FEWEST_TO_JUDGE}."
        )
    if len(tied) == 1:
        return tied[0], (
            f"The {tied[0]} law predicts left-out points better than all other laws here."
        )
    if chosen == "drag" and set(tied) - _EXTEND_DRAG == {chosen}:
        return chosen, (
            "The drag law predicts left-out points better than all other laws here, "
            "except those that only add terms to it."
        )
    return None, (
        f"The data cannot tell the {', '.join(tied[:-1])} and {tied[-1]} laws apart. The "
        "differences between their errors may be chance."
    )


def _row(trial: Trial) -> dict[str, object]:
    table, problem, solution = trial.table, trial.problem, trial.solution
    other = table[~table["calibration"] & (table["left_out"] == "") & (table["mode"] != "no-load")]
    model = problem.law.efficiency(problem.model, operating_points(other), solution.values)
    residuals = solution.residuals[trial.judged[table["calibration"]]]
    notes = [f"{name} is fixed at {value:g}" for name, value in trial.options["fix"].items()]
    if problem.law.any_model:
        notes.append(problem.law.formula)
    if math.isnan(trial.rms):
        notes.append("too few points to leave one out")
    return {
        "law": trial.name,
        "coefficients": len(problem.free),
        "cv_rms": trial.rms * trial.unit[0],
        "calibration_rms": sizes(residuals)["rms"] * trial.unit[0],
        "other_rms": sizes(column(other, "efficiency") - model)["rms"],
        "note": "; ".join(notes),
    }
