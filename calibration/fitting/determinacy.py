"""Whether points at these speeds, loads and temperatures can determine a law at all."""

from collections.abc import Iterable

import numpy as np

from cyclobench.arrays import Floats, Mask
from cyclobench.calibration.fitting.derivatives import derivatives, rank, steps_for
from cyclobench.calibration.fitting.estimation import solve
from cyclobench.calibration.fitting.problem import Problem, counted
from cyclobench.calibration.points.conditions import numbered
from cyclobench.data.arguments import argument
from cyclobench.data.errors import InputError
from cyclobench.models.laws import LAWS, Conditions, Values


class Undetermined(InputError):
    """The points cannot determine all of the law's coefficients."""


def design(
    problem: Problem, values: Values, at: Conditions | None = None, no_load: Mask | None = None
) -> Floats:
    """The law's derivatives at the set points, near these values."""
    at = at or problem.set_points

    def predicted(near: Values) -> Floats:
        return problem.predicted(near, at, no_load)

    # Away from zero, where one coefficient may hide another.
    moved = dict(values)
    for name, step in steps_for(predicted, values, problem.free).items():
        shift = 1e3 * step
        moved[name] += shift if moved[name] + shift < problem.free[name].high else -shift
    return np.nan_to_num(derivatives(predicted, moved, problem.free))


def require_determined(problem: Problem) -> None:
    """Raises `Undetermined`, with what to measure, unless some likely values show otherwise."""
    law, at, wanted = problem.law, problem.set_points, len(problem.free)
    guesses = [{}, *(law.guesses(problem.at) if law.guesses else ())]
    values, most = problem.start, -1
    for guess in guesses:
        near = problem.start | {name: guess[name] for name in guess if name in problem.free}
        if (determined := rank(design(problem, near))) == wanted:
            return
        if determined > most:
            values, most = near, determined
    # A user's start may lie where the law is flat. The built-in ones do not.
    if law.name not in LAWS and numbered(*at, problem.no_load).max() + 1 >= wanted:
        solved = solve(problem, np.ones(len(at.speed)), problem.start)
        if (determined := rank(design(problem, solved))) == wanted:
            return
        if determined > most:
            values, most = solved, determined
    raise Undetermined(_refusal(problem, values, most))


def _refusal(problem: Problem, values: Values, determined: int) -> str:
    at, no_load, free = problem.set_points, problem.no_load, problem.free
    if problem.law.name == "stribeck" and no_load.all():
        return (
            "The stribeck law describes friction under load, and these points have none. For a "
            "drag that falls and then rises with speed, fit with "
            f"{problem.fit_with('stribeck-drag')}"
        )
    trials = {
        "torque": (at._replace(torque=at.torque * 1.37), np.zeros_like(no_load)),
        "speed": (at._replace(speed=at.speed * 1.37), no_load),
        "temperature": (at._replace(temperature=at.temperature + 13), no_load),
    }
    helpful = []
    for name, (more, idle) in trials.items():
        both = Conditions._make(np.concatenate(pair) for pair in zip(at, more, strict=True))
        if rank(design(problem, values, both, np.concatenate([no_load, idle]))) > determined:
            helpful.append(name)
    torques, speeds = len(set(at.torque[~no_load])), len(np.unique(at.speed))
    needed = independent(problem, values, sorted(free, key=lambda name: name not in ("b", "c")))
    spare = [name for name in free if name not in needed]
    wanted = " or ".join(counted(len(spare), f"more {name}") for name in helpful)
    fixes = " ".join(argument("fix", f"{name}=VALUE") for name in spare)
    measure = f"measure at {wanted}, or " if helpful else ""
    return (
        f"{counted(len(no_load), 'point')} at {counted(torques, 'load')} and "
        f"{counted(speeds, 'speed')} can determine only {determined} of the {problem.law.name} "
        f"law's {len(free)} free coefficients ({', '.join(free)}). To take a law that they do "
        f"determine, fit with {problem.fit_with('auto')}. To keep this one, {measure}add {fixes}"
    )


def independent(problem: Problem, values: Values, names: Iterable[str]) -> list[str]:
    """Those of these coefficients that the points can tell from the ones before them."""
    columns = dict(zip(problem.free, design(problem, values).T, strict=True))
    kept: list[str] = []
    for name in names:
        if rank(np.column_stack([columns[key] for key in (*kept, name)])) > len(kept):
            kept.append(name)
    return kept


def can_fit(problem: Problem, law: str) -> bool:
    """Whether these points determine another built-in law, so that it is worth advising."""
    try:
        require_determined(Problem(problem.points, problem.model, LAWS[law], {}, {}))
    except InputError:
        return False
    return True
