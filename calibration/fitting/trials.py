"""Trying laws on the points, and choosing among them by their errors on points left out."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cyclobench.arrays import Floats, Mask
from cyclobench.calibration.fitting.calibration import FitOptions
from cyclobench.calibration.fitting.determinacy import Undetermined, independent, require_determined
from cyclobench.calibration.fitting.estimation import Estimate, estimate, totals, unexplained
from cyclobench.calibration.fitting.problem import Problem, counted
from cyclobench.calibration.fitting.selection import (
    at_speeds,
    left_out,
    levels,
    require_check,
    why_left_out,
)
from cyclobench.calibration.fitting.validation import (
    NEGLIGIBLE,
    folds,
    left_out_errors,
    supported_terms,
)
from cyclobench.calibration.points.budget import column
from cyclobench.calibration.points.conditions import Groups
from cyclobench.data.errors import InputError
from cyclobench.models.laws import LAWS, Law, polynomial
from cyclobench.models.losses import LossModel

FEWEST_TO_JUDGE = 6  # with fewer, one law can beat another at every point by luck
_TIE = 1.15  # an RMS error more than this times the best is no tie, however few the points
_FEWEST_SPEEDS = 5  # for anything to test the shape of a Stribeck drag
_CHANCE = 0.05  # of freeing an exponent that is in truth 1
_SIMPLEST_FIRST = ("k_m", "k0", "k_w", "k_wm", "k_mm", "k_ww")


@dataclass(frozen=True, eq=False)
class Trial:
    """One law, fitted. `judged`, `misses` and `groups` have an entry for each row of `table`."""

    table: pd.DataFrame  # all the points, with calibration and left_out
    options: FitOptions
    problem: Problem
    solution: Estimate
    judged: Mask  # the calibration points under load, or all of them in a no-load test
    misses: Floats  # the cross-validated errors of those; else NaN
    groups: Groups
    dropped: int  # terms that the points could have determined, but did not support

    @property
    def name(self) -> str:
        return self.problem.law.name

    @property
    def complexity(self) -> float:
        """Having had its terms chosen counts for more than a coefficient, and a drag, which every
        gearbox has, for a little less.
        """
        return (
            len(self.problem.free)
            + 1.5 * (self.name == "polynomial")
            - 0.25 * bool(self.problem.law.drag)
        )

    @property
    def unit(self) -> tuple[float, str]:
        """What turns the errors into an efficiency or, in a no-load test, into a torque."""
        return (self.problem.typical_torque, "N·m") if self.problem.no_load.all() else (1.0, "")

    @property
    def predicted(self) -> bool:
        return bool(self.problem.points["predicted"].any())

    @property
    def rms(self) -> float:
        """NaN unless every judged point could be left out."""
        return _rms(self.misses[self.judged])


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2))) if errors.size else math.nan


def try_law(points: pd.DataFrame, model: LossModel, law: Law, options: FitOptions) -> Trial:
    require_check(points, check := options.get("check"))
    reasons = left_out(points, model, law, options["include_unsteady"], options["direction"], check)
    chosen = at_speeds(points, options["calibrate_at"])
    used = chosen & (reasons == "")
    if not used.any():
        counts = Counter(reasons[chosen].tolist())
        why = [f"Left out {counted(n, 'point')} {why_left_out(key)}" for key, n in counts.items()]
        raise InputError(
            f"no point can be fitted with the {law.name} law. {' '.join(why) or 'There are none.'}"
        )
    table = points.assign(calibration=used, left_out=reasons)
    no_load_test = bool(points["efficiency"][chosen].isna().all())
    problem = Problem(table[used], model, law, options["fix"], options["bounds"])
    if law.name == "polynomial" and problem.free:
        problem, solution, errors, dropped = _with_supported_terms(problem, options)
    else:
        if no_load_test and law.name in LAWS:
            problem = problem.holding(c=0.0)  # it acts only under load
        if law.name == "stribeck-drag":
            problem = _with_supported_exponent(problem)
        require_determined(problem)
        options = {**options, "fix": problem.fix}
        solution = estimate(problem, options["robust"])
        errors, dropped = left_out_errors(problem, solution), 0
    misses, groups = np.full(len(table), np.nan), np.zeros(len(table), np.intp)
    judged = np.asarray(used & ((points["mode"] != "no-load") | no_load_test))
    # Predicted points test no law, and they give away a measured one that is left out.
    untested = ~judged[used] | problem.points["predicted"].any()
    misses[used], groups[used] = np.where(untested, np.nan, errors), problem.groups
    return Trial(table, options, problem, solution, judged, misses, groups, dropped)


def _with_supported_exponent(whole: Problem) -> Problem:
    """delta is held at 1, unless an F test shows that the points ask for another."""
    simple, dof = whole.holding(delta=1.0), len(whole.measured) - len(whole.free)
    if simple is whole or dof < 2 or len(set(whole.set_points.speed)) < FEWEST_TO_JUDGE:
        return simple
    plain = estimate(simple, robust=False)
    before = unexplained(plain.residuals, plain.slopes, plain.errors, plain.sigma)[1]
    after = unexplained(plain.residuals, whole.jacobian(plain.values), plain.errors, plain.sigma)[1]
    asked = special.fdtrc(1, dof, max(before - after, 0) * dof / max(after, 1e-300)) < _CHANCE
    return whole if asked and np.abs(plain.residuals).max() > NEGLIGIBLE else simple


def _with_supported_terms(
    whole: Problem, options: FitOptions
) -> tuple[Problem, Estimate, Floats, int]:
    fix, bounds = options["fix"], options["bounds"]

    def fitted(terms: Iterable[str]) -> tuple[Problem, Estimate]:
        problem = Problem(whole.points, whole.model, polynomial([*terms, *fix]), fix, bounds)
        require_determined(problem)
        return problem, estimate(problem, options["robust"])

    # Of terms that these points cannot tell apart, as k0 and k_w at one speed, the simpler stays.
    names = [name for name in _SIMPLEST_FIRST if "m" not in name or not whole.no_load.all()]
    names = [name for name in names if name in whole.free]
    terms = list(dict.fromkeys([*bounds, *independent(whole, whole.start, [*bounds, *names])]))
    # Predicted points have no noise to fit, so all terms help. One point is left to show a miss.
    if predicted := whole.points["predicted"].any():
        terms = terms[: max(len(whole.points) - 1, len(bounds), 1)]
    problem, solution = fitted(terms)
    if predicted or not terms:
        return problem, solution, left_out_errors(problem, solution), 0
    kept, errors = supported_terms(problem, solution, bounds)
    return *fitted(kept), errors, len(terms) - len(kept)


def try_laws(
    points: pd.DataFrame, model: LossModel, laws: Iterable[Law], options: FitOptions
) -> tuple[list[Trial], dict[str, InputError]]:
    """Those that can be fitted, with no coefficient fixed or bounded, and why the rest cannot."""
    options = {**options, "fix": {}, "bounds": {}}
    trials: list[Trial] = []
    refusals: dict[str, InputError] = {}
    calibrated = at_speeds(points, options["calibrate_at"])
    speeds = len(np.unique(levels(np.abs(column(points, "speed_rpm")))[calibrated]))
    for law in laws:
        if law.name == "stribeck-drag" and speeds < _FEWEST_SPEEDS:
            why = f"its drag passes through any 4 speeds, so it needs {_FEWEST_SPEEDS} to be ranked"
            refusals[law.name] = InputError(why)
            continue
        try:
            try:
                trials.append(try_law(points, model, law, options))
            except Undetermined as error:
                if law.name != "drag":
                    raise
                refusals[law.name] = error  # the better one, should this fail too
                trials.append(try_law(points, model, law, {**options, "fix": {"viscous": 0.0}}))
                del refusals[law.name]
        except InputError as error:
            refusals.setdefault(law.name, error)
    return trials, refusals


def worse(trial: Trial, other: Trial, rows: Mask | bool = True) -> bool:
    """Whether its errors on these rows are larger than `other`'s, by a paired t test at 5 %."""
    extra = np.abs(trial.misses) - np.abs(other.misses)
    both = np.isfinite(extra) & rows
    compared, groups = np.unique(other.groups[both], return_inverse=True)
    if len(compared) < FEWEST_TO_JUDGE:
        return False
    means = totals(extra[both], groups) / np.bincount(groups)
    needed = special.stdtrit(len(means) - 1, 0.975) * means.std(ddof=1) / math.sqrt(len(means))
    return bool(means.mean() > max(needed, NEGLIGIBLE))


def choose(trials: Sequence[Trial], rows: Mask | bool = True) -> Trial:
    """The simplest law that ties with the best, judged on these rows.

    One that leaves out loaded points which another uses is passed over. Predicted points judge
    nothing, so they get the polynomial, which can follow them most closely.
    """
    most = max(trial.judged.sum() for trial in trials)
    full = [trial for trial in trials if trial.judged.sum() == most]
    errors = {trial: _rms(trial.misses[trial.judged & rows]) for trial in full}
    able = [trial for trial in full if math.isfinite(trial.rms + errors[trial])]
    if not able:
        flexible = [trial for trial in trials if trial.predicted and trial.name == "polynomial"]
        return min(flexible or trials, key=lambda trial: trial.complexity)
    best = min(able, key=errors.__getitem__)
    close = [trial for trial in able if errors[trial] < _TIE * errors[best] + NEGLIGIBLE]
    tied = [trial for trial in close if not worse(trial, best, rows)]
    return min(tied, key=lambda trial: (trial.complexity, errors[trial]))


def errors_of_choosing(trials: Sequence[Trial]) -> Floats:
    """Each point's cross-validated error, under the law that the other points' errors choose."""
    whole = choose(trials)
    errors, judged = np.full(len(whole.misses), np.nan), np.flatnonzero(whole.judged)
    for fold in folds(whole.groups[judged]):
        others = np.ones(len(errors), bool)
        others[judged[fold]] = False
        errors[~others] = choose(trials, others).misses[~others]
    return errors
