"""A calibration's part of a datasheet: efficiency, no-load torque and thermal rating."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cyclobench.arrays import Floats
from cyclobench.calibration.fitting.calibration import Calibration
from cyclobench.calibration.fitting.derivatives import derivatives
from cyclobench.calibration.fitting.evaluation import flat, operating
from cyclobench.calibration.fitting.headline import headline
from cyclobench.calibration.fitting.selection import levels
from cyclobench.calibration.precision.result import Headline
from cyclobench.calibration.prediction.equilibrium import thermal_rating
from cyclobench.calibration.prediction.point import predict
from cyclobench.calibration.report import plots
from cyclobench.calibration.report.formats.document import Panel
from cyclobench.calibration.report.results import Results, results_of
from cyclobench.data.digits import rounded
from cyclobench.data.findings import Finding, from_data

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATED_AT, _ROOM = 95.0, 25.0  # °C, as in the report


class Part(NamedTuple):
    """What one result adds to the sheet. Each figure has its basis, which is "" if measured."""

    title: str
    figures: list[tuple[Headline, str]]
    panels: list[Panel]
    conditions: list[str]
    findings: list[Finding]
    simulated: bool


def losses(calibration: Calibration) -> Part:
    results = results_of(calibration, calibration.rows)
    part = Part("Losses", [], [], [headline(calibration)], [], calibration.simulated)
    part.findings.extend(calibration.findings)
    rows = results.judged[results.judged["calibration"]]
    current = bool(results.rows["from_current"].ne("").any())

    def add(label: str, value: float, half: float, unit: str, at: str, basis: str) -> None:
        part.figures.append((Headline("", label, value, half, unit, at, current), basis))

    for mode, loaded in rows.groupby("mode", sort=False):
        for row in _ends(loaded, "torque_in_nm"):
            warm = calibration.law.depends_on("temperature") or results.surveyed
            held = row.temperature_c if warm and not row.predicted else math.nan
            room = row.ambient_c if row.predicted else None
            table = predict(calibration, row.speed, row.torque, held, ambient_c=room)
            part.findings.extend(from_data(table.attrs))
            low, value, high = 100 * table[["low", "efficiency", "high"]].to_numpy()[0]
            load = f"{rounded(abs(row.torque))} N·m in"
            if math.isfinite(row.torque_out_nm):
                load += f", {rounded(abs(row.torque_out_nm))} N·m out"
            at = _at(row.speed, row.temperature_c, load)
            basis = "predicted" if row.predicted else "fitted"
            basis += ", extrapolated" if table["extrapolated"].iloc[0] else ""
            add(f"Efficiency, {mode}", value, max(high - value, value - low), "%", at, basis)
    # A table's points state no scatter, which then shows only about the law.
    misfit = math.sqrt(
        ((results.no_load["drag_nm"] - results.no_load["drag_model_nm"]) ** 2).mean()
    )
    label = "No-load torque at the input"
    for row in _ends(results.no_load[results.no_load["left_out"] == ""], "temperature_c"):
        half = row.u95 if row.torque_in_u_scatter > 0 else np.fmax(row.u95, 2 * misfit)
        add(label, row.drag_nm, half, "N·m", _at(row.speed, row.temperature_c), "")
    forward = rows[rows["torque"] > 0]
    speeds = [row.speed for row in _ends(forward, "torque") if row.speed > 0]
    if results.no_load.empty and calibration.law.drag and speeds:
        for speed, drag, half in zip(speeds, *_drag(calibration, speeds), strict=True):
            at = _at(speed, math.nan, "from points under load")
            add(label, drag, half, "N·m", at, "extrapolated")
    if calibration.thermal and speeds:
        table = thermal_rating(calibration, speeds, _ROOM, _RATED_AT)
        part.findings.extend(from_data(table.attrs))
        for rated in table.to_dict("records"):
            torque, high = rated["torque_in_nm"], rated["torque_in_high_nm"]
            at = _at(rated["speed_rpm"], _RATED_AT, f"room at {_ROOM:g} °C")
            basis = "predicted, extrapolated" if rated["extrapolated"] else "predicted"
            add("Thermal rating, input torque", torque, high - torque, "N·m", at, basis)
        part.conditions.append(
            "The thermal rating is a limit set by heat alone, with the bench's cooling. It may "
            "exceed what the gears can carry."
        )
    if results.rows.filter(regex="_u_(reading|full_scale)").isna().all(axis=None):
        part.conditions.append("The meters' accuracy is not stated, and not in the intervals.")
    if len(speeds) > 1:
        title = "Efficiency map, predicted" if results.surveyed else "Efficiency map, fitted"
        part.panels.append(Panel("map", title, partial(_map, results=results)))
    if len(results.loaded):
        draw = partial(plots.efficiency, results=results, rows=results.loaded)
        part.panels.append(Panel("efficiency", "Efficiency", draw))
    if results.no_load["speed"].nunique() > 1:
        part.panels.append(Panel("no-load", "No-load torque", partial(plots.drag, results=results)))
    return part


def _drag(calibration: Calibration, speeds: list[float]) -> tuple[Floats, Floats]:
    """The input torque without load, and its half-width. A map's loss at no input is smaller."""
    law, values = calibration.law, calibration.values
    at = operating(calibration, *flat(speeds, 0, math.nan))
    slopes = derivatives(lambda near: law.drag_torque(at, near), values, law.coefficients)
    return law.drag_torque(at, values), calibration.uncertainty.spread(slopes).half_width


def _ends(rows: pd.DataFrame, largest: str) -> Iterator[Any]:
    """At the lowest and the highest speed, the row with most in the column `largest`."""
    speeds = pd.Series(levels(rows["speed"].to_numpy()), rows.index).fillna(0)
    for speed in sorted({speeds.min(), speeds.max()}) if len(rows) else ():
        part = rows[speeds == speed]
        yield part.iloc[int(part[largest].abs().fillna(0).argmax())]


def _at(speed: float, temperature: float, *more: str) -> str:
    known = [(speed, "rpm"), (round(temperature, 0), "°C")]
    return ", ".join([*(f"{rounded(x)} {unit}" for x, unit in known if math.isfinite(x)), *more])


def _map(axes: "Axes", results: Results) -> None:
    """Only inside the outline of what was tested."""
    plots.efficiency_map(axes, results, pd.DataFrame(), width=False)
    for outline in axes.patches:
        for contours in axes.collections:
            contours.set_clip_path(outline)
