"""A calibration: a fitted law, with its points and its uncertainty."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import pandas as pd

from cyclobench import __version__
from cyclobench.arrays import Floats
from cyclobench.calibration.fitting.problem import Problem, counted, free_coefficients
from cyclobench.calibration.fitting.selection import DIRECTIONS
from cyclobench.calibration.fitting.uncertainty import FitUncertainty
from cyclobench.data.digits import supported
from cyclobench.data.errors import InputError, choices
from cyclobench.data.findings import Finding, as_data, from_data, ranked, texts
from cyclobench.data.gearbox import Gearbox
from cyclobench.data.notebook import Shown, View
from cyclobench.data.output import replacing, to_json
from cyclobench.data.text import read_json
from cyclobench.data.thermal_model import ThermalModel
from cyclobench.models.geometry import ModelError
from cyclobench.models.laws import Law
from cyclobench.models.losses import LossModel, loss_model

if TYPE_CHECKING:
    import lmfit
    from matplotlib.axes import Axes

FORMAT = "cyclobench calibration"
FORMAT_VERSION = 2  # with a thermal model, whose predicted rows version 1 would take as measured

RESULTS = (
    "friction",
    "friction_measured",
    "efficiency_model",
    "efficiency_measured",
    "delta_percent",
    "low",
    "high",
    "drag_model_nm",
)


class FitOptions(TypedDict):
    """What `fit` was asked for."""

    calibrate_at: list[str]
    include_unsteady: bool
    direction: str | None
    check: int | None
    robust: bool
    fix: dict[str, float]
    bounds: dict[str, tuple[float | None, float | None]]
    auto: bool  # cross-validation chose the law


def fit_options(**given: Any) -> FitOptions:
    """From arguments or from a file, which may be older than some of them."""
    direction, speeds, check = map(given.get, ("direction", "calibrate_at", "check"))
    if direction is not None and direction not in DIRECTIONS:
        raise InputError(f"no direction is named {direction!r}; {choices(direction, DIRECTIONS)}")
    return {
        "calibrate_at": [speeds] if isinstance(speeds, str) else list(map(str, speeds or ())),
        "include_unsteady": bool(given["include_unsteady"]),
        "direction": direction,
        "check": check,
        "robust": bool(given["robust"]),
        "fix": dict(given.get("fix") or {}),
        "bounds": {name: tuple(pair) for name, pair in (given.get("bounds") or {}).items()},
        "auto": bool(given.get("auto")),
    }


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Shown):
    """A friction law fitted through a loss model.

    Attributes
    ----------
    gearbox : Gearbox
        The one that was tested.
    model : LossModel
        Turns the law's f into an efficiency.
    law : Law
        A polynomial has only the terms that were kept.
    values : dict of str to float
        The coefficients, in the law's units.
    uncertainty : FitUncertainty
        Their covariance by origin, and the scatter that the stated errors do not explain.
    options : dict
        What `fit` was asked for.
    rows : DataFrame
        The points in input order, with the model's values, `calibration` and `left_out`.
    warnings : tuple of str
        The texts of the `findings`.
    inputs : tuple of dict
        Each `source` and its `sha256`.
    cross_validated : dict or None
        The `count`, `rms`, `mean` and `largest` of the errors in efficiency on calibration points
        left out in turn. None if the file that was loaded does not have them.
    thermal : ThermalModel or None
        The thermal network and its loss law, if they were fitted.
    findings : tuple of Finding
        Reasons to doubt the fit or its points. Those that change a result come first.
    """

    gearbox: Gearbox
    model: LossModel
    law: Law
    values: dict[str, float]
    uncertainty: FitUncertainty
    options: FitOptions
    rows: pd.DataFrame
    warnings: tuple[str, ...]
    inputs: tuple[dict[str, str], ...]
    cross_validated: dict[str, float] | None = None
    thermal: ThermalModel | None = None
    findings: tuple[Finding, ...] = ()

    def __post_init__(self) -> None:
        # A program may give only `warnings`, as the first releases had nothing else.
        own = from_data({"warnings": self.warnings, "findings": self.findings})
        findings = ranked([*(self.thermal.findings if self.thermal else ()), *own])
        object.__setattr__(self, "findings", findings)
        object.__setattr__(self, "warnings", tuple(texts(findings)))

    def __getstate__(self) -> dict[str, Any]:
        # lmfit's result holds local functions. It is made again when it is asked for.
        return {name: value for name, value in vars(self).items() if name != "result"}

    def _view(self) -> View:
        table, digits = self.parameters.reset_index(names="name"), coefficient_digits(self)
        values = ", ".join(map("{} = {:{}}".format, table["name"], table["value"], digits))
        predicted = self.rows["predicted"].sum()
        lines = [
            f"{self.gearbox.name}{' (simulated data)' if self.simulated else ''}",
            f"with a thermal model of {self.thermal.sensor}" if self.thermal else "",
            f"{predicted} of the points are predicted, not measured" if predicted else "",
            f"{self.model.name} model, {self.law.name} law: {self.law.formula}",
            f"{values}, from {counted(self.rows['calibration'].sum(), 'point')}",
        ]
        return View(lines, table, self.findings, dict.fromkeys(table.columns[1:5], digits))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the points and the law: efficiency against torque, or else the no-load drag.

        If a thermal model predicted some of the points, those are hollow and the curves are its.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from cyclobench.calibration.report.plots import plot_calibration

        return plot_calibration(self, ax)

    @property
    def simulated(self) -> bool:
        """Whether any point was simulated."""
        return bool(self.rows["simulated"].any())

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The coefficients to which the data set no limits. They have no interval."""
        known = self.uncertainty
        variances = known.covariance.diagonal()
        return tuple(
            name
            for name, variance in zip(self.values, variances, strict=True)
            if math.isnan(known.profiles.get(name, (0, 0))[0])
            # An older file marks one only by a variance of exactly zero.
            or (variance == 0 and variances.any() and name not in self.options["fix"])
        )

    @property
    def parameters(self) -> pd.DataFrame:
        """By name: value, stderr, the 95 % interval's low and high, unit, fixed and interval.

        `interval` is "linear", "profile", "undetermined", or "" for a fixed coefficient.
        """
        spread = self.uncertainty.spread(np.eye(len(self.values)))
        bounded = free_coefficients(self.law, {}, self.options["bounds"])
        rows = {}
        for name, u, half in zip(bounded, spread.u, spread.half_width, strict=True):
            value, fixed, limits = self.values[name], name in self.options["fix"], bounded[name]
            kind = "linear"
            ends = np.clip([value - half, value + half], limits.low, limits.high).tolist()
            if fixed:
                kind, u, ends = "", 0.0, [value, value]
            elif name in self.undetermined:
                kind, u, ends = "undetermined", math.nan, [math.nan, math.nan]
            elif name in self.uncertainty.profiles:
                kind, ends = "profile", self.uncertainty.profiles[name]
            rows[name] = [value, u, *ends, limits.unit, fixed, kind]
        columns = ["value", "stderr", "low", "high", "unit", "fixed", "interval"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns)

    @property
    def correlations(self) -> pd.DataFrame:
        """Between the coefficients' errors. NaN for one that is fixed or undetermined."""
        covariance, names = self.uncertainty.covariance, list(self.values)
        size = np.where(np.isin(names, self.undetermined), np.nan, np.sqrt(covariance.diagonal()))
        with np.errstate(invalid="ignore", divide="ignore"):
            return pd.DataFrame(covariance / np.outer(size, size), index=names, columns=names)

    @cached_property
    def result(self) -> "lmfit.minimizer.MinimizerResult":
        """lmfit's own result, of a run from the fitted values with the fit's final weights.

        Its standard errors leave out the errors that all points share, such as a meter's
        accuracy. Those in `parameters` have them.
        """
        from cyclobench.calibration.fitting.estimation import estimate, minimise

        used, options = self.rows[self.rows["calibration"]], self.options
        problem = Problem(used, self.model, self.law, options["fix"], options["bounds"])
        if not problem.free:
            raise InputError("every coefficient is fixed, so lmfit had nothing to fit")
        solution = estimate(problem, options["robust"], self.values)
        result = minimise(problem, 1 / solution.sigma, self.values)
        for name in set(self.undetermined) & set(result.params):
            result.params[name].stderr = None
        return result

    def fit_report(self) -> str:
        """lmfit's report of `result`.

        Returns
        -------
        str
            The fit's statistics, coefficients and correlations.
        """
        import lmfit

        return str(lmfit.fit_report(self.result))

    def summary(self) -> dict[str, Any]:
        """The calibration as plain data.

        Returns
        -------
        dict
            What `cyclobench fit --json` prints of it, and the file begins with.
        """
        left_out = {"cross_validated": self.cross_validated} if self.cross_validated else {}
        return {
            "model": self.model.name,
            "law": self.law.name,
            "formula": self.law.formula,
            "simulated": self.simulated,
            "parameters": self.parameters.to_dict("index"),
            "correlations": self.correlations.to_dict("index"),
            "undetermined": list(self.undetermined),
            "errors": errors(self.rows) | left_out,
            **as_data(self.findings),
            "rows": self.rows.to_dict("records"),
            **({"thermal": self.thermal.summary()} if self.thermal else {}),
        }

    def save(self, path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
        """Writes a calibration file.

        Parameters
        ----------
        path : str or Path
            Refused if it is a source of the points, or a precision test's result.
        inputs : iterable of str or Path
            Further files that must not be replaced.
        """
        if not self.gearbox.text:
            raise InputError(f"{path}: the gearbox has no file to record; use load_gearbox")
        content = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION if self.thermal else 1,
            "software": f"cyclobench {__version__}",
            "inputs": self.inputs,
            "gearbox": self.gearbox.text,
            "options": self.options,
            **self.summary(),
            "uncertainty": vars(self.uncertainty),
            **({"thermal": self.thermal.stored()} if self.thermal else {}),
        }
        text, sources = to_json(content), [file["source"] for file in self.inputs]
        with replacing(Path(path), [*inputs, *sources]) as temporary:
            if Path(path).is_file() and read_json(path).get("format") == "cyclobench-precision":
                raise InputError(f"{path} holds a precision test's result; choose another name")
            temporary.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def coefficient_digits(calibration: Calibration) -> list[str]:
    stderr = calibration.parameters["stderr"]
    return [supported(stderr[name], value, ".4g") for name, value in calibration.values.items()]


def with_findings(calibration: Calibration, findings: Iterable[Finding]) -> Calibration:
    """With these in front of its own."""
    every = (*findings, *calibration.findings)
    return replace(calibration, warnings=tuple(texts(every)), findings=every)


def errors(rows: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Measured less model efficiency, on the "calibration" points and on the "other" ones apart.

    Points that a thermal model predicted do not count.
    """
    error = (rows["efficiency_measured"] - rows["efficiency_model"]).mask(rows["predicted"])
    other = ~rows["calibration"] & (rows["left_out"] == "")
    groups = {"calibration": error[rows["calibration"]], "other": error[other]}
    return {name: sizes(group.to_numpy(float)) for name, group in groups.items()}


def sizes(misses: Floats) -> dict[str, float]:
    """Of the errors that are known."""
    known = pd.Series(misses).dropna()
    return {
        "count": len(known),
        "rms": math.sqrt((known**2).mean()),
        "mean": float(known.mean()),
        "largest": float(known.abs().max()),
    }


def model_of(gearbox: Gearbox, name: str | None) -> LossModel:
    try:
        return loss_model(name, gearbox.geometry)
    except ModelError as error:
        raise InputError(f"{gearbox.name}: {error}") from None
