"""A law set against chosen points: its residuals, its derivatives and the points' errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cyclobench.arrays import Floats, Mask
from cyclobench.calibration.fitting.derivatives import derivatives, steps_for
from cyclobench.calibration.fitting.selection import levels, operating_points, repeated
from cyclobench.calibration.points.budget import (
    METERS,
    column,
    contributions,
    own_variance,
    sensitivities,
)
from cyclobench.calibration.points.conditions import Groups, grouped, numbered, split_by_temperature
from cyclobench.data.arguments import argument
from cyclobench.data.errors import InputError, choices
from cyclobench.models.laws import Coefficient, Conditions, Law, Values
from cyclobench.models.losses import LossModel

Bounds = Mapping[str, tuple[float | None, float | None]]


@dataclass(frozen=True)
class Errors:
    """Standard uncertainties of the residuals. A matrix has a column for each shared one."""

    independent: Floats  # 0 throughout if no point states any
    accuracy: Floats
    zero: Floats

    @cached_property
    def shared(self) -> Floats:
        both = np.hstack([self.accuracy, self.zero])
        return both[:, both.any(axis=0)]


class Problem:
    """Residuals are in efficiency. A no-load point's is its drag over a typical loaded torque."""

    def __init__(
        self, points: pd.DataFrame, model: LossModel, law: Law, fix: Values, bounds: Bounds
    ) -> None:
        self.points, self.model, self.law = points, model, law
        self.fix, self.bounds = dict(fix), bounds
        self.constrained = bool(fix or bounds)  # by the user
        self.at = operating_points(points)
        self.no_load = np.asarray(points["mode"] == "no-load")
        loaded = self.at.torque[~self.no_load]
        self.typical_torque = float(np.median(loaded if loaded.size else self.at.torque)) or 1.0
        self.scale = np.where(self.no_load, 1 / self.typical_torque, 1.0)
        self.measured = np.where(self.no_load, points["drag_nm"], points["efficiency"]) * self.scale
        self.free = free_coefficients(law, fix, bounds)
        self.start = {
            name: float(fix[name]) if name in fix else self.free[name].start
            for name in law.coefficients
        }
        with np.errstate(all="ignore"):
            first = self.predicted(self.start)
        if not np.isfinite(first).all():
            raise InputError(
                f"the {law.name} law gives no number at its starting values; change them"
            )

    def holding(self, **values: float) -> "Problem":
        """With these coefficients fixed too, unless the user has fixed or bounded them."""
        held = {name: values[name] for name in values if name in self.free.keys() - self.bounds}
        if not held:
            return self
        problem = Problem(self.points, self.model, self.law, self.fix | held, self.bounds)
        problem.constrained = self.constrained
        return problem

    def fit_with(self, law: str, fix: Values | None = None) -> str:
        """Advice that follows "fit with". This law's fixed or bounded coefficients would bar it."""
        flags = [
            argument("law", law),
            *(argument("fix", f"{n}={v:g}") for n, v in (fix or {}).items()),
        ]
        dropped = f", in place of your {argument('fix')} or {argument('bounds')}"
        return " ".join(flags) + (dropped if self.constrained else "")

    def predicted(
        self, values: Values, at: Conditions | None = None, no_load: Mask | None = None
    ) -> Floats:
        at, no_load = at or self.at, self.no_load if no_load is None else no_load
        efficiency = self.law.efficiency(self.model, at, values)
        if not no_load.any():
            return efficiency
        return np.where(no_load, self.law.drag_torque(at, values) / self.typical_torque, efficiency)

    def residuals(self, values: Values) -> Floats:
        return np.asarray(self.measured - self.predicted(values))

    def jacobian(self, values: Values) -> Floats:
        return np.nan_to_num(derivatives(self.predicted, values, self.free))

    def bounds_reached(self, values: Values) -> dict[str, float]:
        """The coefficients that lie on a bound, with that bound."""
        bounded = {name: limits for name, limits in self.free.items() if is_bounded(limits)}
        steps = steps_for(self.predicted, values, bounded)
        return {
            name: bound
            for name, limits in bounded.items()
            for bound in (limits.low, limits.high)
            if abs(values[name] - bound) < steps[name]
        }

    def errors(self, values: Values) -> Errors:
        points = self.points
        slopes = {name: slope * self.scale for name, slope in sensitivities(points).items()}
        # The input meter also tells the law where the point lies.
        nudged = self.at._replace(torque=self.at.torque * (1 + 1e-6))
        with np.errstate(divide="ignore", invalid="ignore"):
            along = (self.predicted(values, nudged) - self.predicted(values)) / 1e-6
            slopes["torque_in"] -= np.nan_to_num(along / column(points, "torque_in_nm"))

        def part(meter: str, name: str) -> Floats:
            return np.nan_to_num(slopes[meter] * column(points, f"{meter}_u_{name}"))

        variance = own_variance(points, slopes) + self._other_variance
        accuracy, zero = [], []
        sessions = np.asarray(points["session"])
        for meter in METERS:
            sign = np.nan_to_num(np.sign(column(points, f"{meter}_nm")))
            accuracy += [sign * part(meter, "reading"), part(meter, "full_scale")]
            # A point has met between none and all of its session's drift: a half that all share,
            # and the rest by its place in the session, which can pass for a trend with speed.
            tare, drift = part(meter, "tare"), part(meter, "drift") * math.sqrt(3)
            common = np.sign(tare + drift) * np.hypot(tare, drift / 2)
            for within in (sessions == session for session in dict.fromkeys(sessions)):
                place = (within.cumsum() - 0.5) / within.sum() - 0.5
                zero += [common * within, drift * place * within]
        independent = np.sqrt(np.where(variance > 0, variance, variance.max()))
        return Errors(independent, np.column_stack(accuracy), np.column_stack(zero))

    @cached_property
    def _other_variance(self) -> Floats:
        """What repeats show, and what a table states without saying where it comes from."""
        parts = contributions(self.points)
        stated = np.where(self.no_load, self.points["drag_u"], self.points["efficiency_u"]) ** 2
        rest = stated - np.nansum(np.array(list(parts.values())) ** 2, axis=0)
        # Pooled: a point whose three repeats agree by luck would take all the weight.
        repeats = (parts["repeatability"] * self.scale) ** 2
        pooled = np.nanmean(repeats) if np.isfinite(repeats).any() else 0.0
        return np.asarray(np.where(rest > 0.01 * stated, rest * self.scale**2, 0) + pooled)

    @cached_property
    def set_points(self) -> Conditions:
        """The conditions without the noise that makes one set point look like several."""
        torque = levels(self.at.torque)
        # Where the brake sets the load, one level shows as several at the input.
        delivered = levels(np.abs(column(self.points, "torque_out_nm")))
        if np.isfinite(delivered).all() and len(set(delivered)) < len(set(torque)):
            torque = pd.Series(self.at.torque).groupby(delivered).transform("mean").to_numpy(float)
        return Conditions(
            levels(self.at.speed), torque, levels(self.at.temperature, 2.0), self.at.back_driven
        )

    @cached_property
    def duties(self) -> Groups:
        """The same number for points at one speed and load."""
        speeds = numbered(repeated(self.at.speed), self.no_load, self.at.back_driven)
        shafts = self.at.torque, np.abs(column(self.points, "torque_out_nm"))
        loads = np.zeros(len(speeds))
        for speed in np.unique(speeds[~self.no_load]):
            # The load was set at the shaft where it repeats.
            known = [t[speeds == speed] for t in shafts if np.isfinite(t[speeds == speed]).all()]
            loads[speeds == speed] = min(map(repeated, known), key=lambda t: len(set(t)))
        return numbered(speeds, loads)

    @cached_property
    def repeats(self) -> Groups:
        """The same number for points of one duty under the same conditions."""
        return split_by_temperature(self.points, grouped(self.points, self.duties))

    @cached_property
    def groups(self) -> Groups:
        """The points that cross-validation leaves out together: repeats, and their twins in the
        other rotation or check. No law tells twins apart, so each gives the other away.
        """
        twins = grouped(self.points, self.duties, ignoring=("reversed", "check"))
        return split_by_temperature(self.points, twins)


def is_bounded(limits: Coefficient) -> bool:
    return math.isfinite(limits.low) or math.isfinite(limits.high)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def free_coefficients(law: Law, fix: Values, bounds: Bounds) -> dict[str, Coefficient]:
    for name in (*fix, *bounds):
        if name not in law.coefficients:
            raise InputError(
                f"the {law.name} law has no coefficient {name!r}; {choices(name, law.coefficients)}"
            )
        if name in fix and name in bounds:
            raise InputError(f"{name} is both fixed and bounded; drop one of the two")
        if not math.isfinite(fix.get(name, 0)):
            raise InputError(f"{name} is fixed at {fix[name]}; give a finite number")
    free = {}
    for name, limits in law.coefficients.items():
        low, high = bounds.get(name, (None, None))
        low, high = limits.low if low is None else low, limits.high if high is None else high
        if not low < high:
            raise InputError(f"{name} is bounded from {low:g} to {high:g}; put the lower first")
        if name not in fix:
            free[name] = Coefficient(min(max(limits.start, low), high), limits.unit, low, high)
    return free
