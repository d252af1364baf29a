"""What each panel of a calibration's report draws, and what a result's `.plot()` does."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cyclobench.calibration.fitting.calibration import Calibration
from cyclobench.calibration.fitting.evaluation import operating, predict, tested_region
from cyclobench.calibration.fitting.ranking import LawComparison
from cyclobench.calibration.prediction.point import loss_torque
from cyclobench.calibration.report.formats.figures import (
    COLOURS,
    GREY,
    INK,
    MARKERS,
    legend_entries,
)
from cyclobench.calibration.report.results import Results, by_speed, results_of
from cyclobench.data.digits import rounded
from cyclobench.data.errors import InputError
from cyclobench.data.notebook import new_axes, titled
from cyclobench.data.units import RPM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TORQUE, SPEED, EFFICIENCY = "Input torque (N·m)", "Input speed (rpm)", "Efficiency η"
_CROWD = 60  # points, beyond which markers shrink
_WIDE_SWEEP = 50  # highest over lowest speed, beyond which a linear axis hides the slow ones


def plot_calibration(calibration: Calibration, axes: "Axes | None") -> "Axes":
    results, axes = results_of(calibration, calibration.rows), axes or new_axes()
    if results.loaded.empty:
        drag(axes, results)
    else:
        efficiency(axes, results, results.loaded)
    entries = legend_entries(axes)
    axes.legend(entries.values(), entries, fontsize="small")
    return titled(axes, f"{calibration.gearbox.name}\n{results.law_title}", calibration.simulated)


def plot_ranking(ranking: LawComparison | None, axes: "Axes | None") -> "Axes":
    if ranking is None or ranking.table["cv_rms"].isna().all():
        raise InputError("there are too few measured points to rank the laws; measure more points")
    errors, axes = ranking.table.set_index("law")["cv_rms"].dropna(), axes or new_axes()
    bars(axes, errors[::-1], f"Cross-validated RMS error in {ranking.unit or 'η'}")
    return titled(axes, "Laws compared", ranking.simulated)


def efficiency(axes: "Axes", results: Results, rows: pd.DataFrame) -> None:
    """At all speeds or, with the bands, at one."""
    alone = rows["group"].nunique() == 1
    markers(axes, rows, "torque", "efficiency", "u95", by_use=alone)
    for colour, curve in curves(results, rows):
        model_line(axes, curve, "efficiency", colour)
        for name, prefix, alpha in (("95 %, new point", "", 0.1), ("95 %, curve", "curve_", 0.2)):
            if alone and curve["low"].notna().any():
                band = curve["torque_in_nm"], curve[f"{prefix}low"], curve[f"{prefix}high"]
                axes.fill_between(*band, label=name, color=GREY, alpha=alpha, linewidth=0)
    axes.set(xlabel=torque_label(rows), ylabel=EFFICIENCY)
    if results.surveyed:  # it has only this panel, and the rows hold the friction law's values
        return
    # Panels share their scales, and a wide band may at most halve the points' room.
    judged = results.judged
    shown = pd.concat([results.loaded["efficiency"], judged["efficiency_model"]])
    if alone:
        shown = pd.concat(
            [shown, pd.concat([judged["low"], judged["high"]]).clip(*limits(shown, 0.5))]
        )
    axes.set(xlim=limits(results.loaded["torque"], 0.06), ylim=limits(shown, 0.08))


def friction(axes: "Axes", results: Results) -> None:
    rows, model = results.loaded, results.calibration.model
    back = rows["mode"] == "back-driven"
    lower = model.friction(rows["efficiency"] + rows["u95"], back)
    rows = rows.assign(bar=(rows["friction_measured"] - lower).abs())
    markers(axes, rows, "torque", "friction_measured", "bar")
    for colour, curve in curves(results, rows):
        model_line(axes, curve, "friction", colour)
    axes.set(xlabel=torque_label(rows), ylabel="Friction coefficient f")


def parity(axes: "Axes", results: Results) -> None:
    rows = results.loaded
    ends = limits(pd.concat([rows["efficiency"], rows["efficiency_model"]]), 0.1)
    markers(axes, rows, "efficiency_model", "efficiency", "u95")
    axes.plot(ends, ends, color=GREY, linewidth=0.8, label="equal")
    axes.set(
        xlim=ends,
        ylim=ends,
        xlabel="Model efficiency",
        ylabel=f"{results.measured.capitalize()} efficiency",
    )


def residuals(axes: "Axes", results: Results, against: str) -> None:
    """Against "torque" or "speed"."""
    rows = results.loaded
    markers(axes, rows, against, "residual", "u95")
    axes.axhline(0, color=GREY, linewidth=0.8)
    reach = 1.15 * max((rows["residual"].abs() + rows["u95"].fillna(0)).max(), 1e-3)
    axes.set(
        xlabel=SPEED if against == "speed" else torque_label(rows),
        ylabel="η of the point − η model",
    )
    if math.isfinite(reach):
        axes.set_ylim(-reach, reach)


def drag(axes: "Axes", results: Results) -> None:
    rows = results.no_load.assign(group=0, left_out="", speeds="")
    markers(axes, rows, "speed", "drag_nm", "u95", by_use=True)
    if rows["drag_model_nm"].notna().any():
        for _, part in rows.sort_values("speed").groupby("setting"):
            axes.plot(part["speed"], part["drag_model_nm"], "-_", color=INK, label="model")
    if rows["speed"].max() > _WIDE_SWEEP * rows["speed"].min() > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel=SPEED, ylabel="Drag torque at the input (N·m)")


def loss(axes: "Axes", results: Results) -> None:
    rows = results.loaded
    back = rows["mode"] == "back-driven"
    torque = loss_torque(rows["efficiency"], rows["torque"], back)
    bar = torque - loss_torque(rows["efficiency"] + rows["u95"], rows["torque"], back)
    markers(axes, rows.assign(loss=torque, bar=bar), "torque", "loss", "bar")
    for colour, curve in curves(results, rows):
        load = curve["torque_in_nm"]
        curve = curve.assign(loss=loss_torque(curve["efficiency"], load, load < 0))
        model_line(axes, curve, "loss", colour)
    axes.set(xlabel=torque_label(rows), ylabel="Loss torque (N·m)")


def losses(axes: "Axes", results: Results) -> None:
    calibration = results.calibration
    rows = results.judged[results.judged["torque"] > 0]
    speed = _usual_speed(rows)
    curve = predict(calibration, speed, _torques(rows))
    if calibration.law.drag:
        at = operating(calibration, *(curve[name].to_numpy() for name in curve.columns[:3]))
        mesh = calibration.law.mesh_friction(calibration.model, at, calibration.values)
        parts = calibration.model.split(mesh)
        parts = parts if len(parts) > 1 else {"load-dependent": sum(parts.values(), np.zeros(1))}
        parts["drag"] = 1 - curve["efficiency"].to_numpy() - sum(parts.values())
    else:
        parts = calibration.model.split(curve["friction"])
    axes.stackplot(
        curve["torque_in_nm"],
        list(parts.values()),
        labels=list(parts),
        colors=("#27496d", "#5f8fb4", "#b5cfe3", "#e3c9a0"),
        edgecolor="white",
        linewidth=0.5,
    )
    where = f" at {rounded(speed)} rpm" if calibration.law.depends_on("speed") else ""
    axes.margins(x=0)
    axes.set(xlabel=TORQUE + where, ylabel="Loss, 1 − η")


def efficiency_map(axes: "Axes", results: Results, suggested: pd.DataFrame, width: bool) -> None:
    """Driving forward: the efficiency or, with `width`, the half-width of its 95 % interval."""
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.ticker import MaxNLocator

    rows = results.judged[results.judged["torque"] > 0].dropna(subset="speed")
    x, y = (np.linspace(*_positive_limits(rows[name]), 40) for name in ("speed", "torque"))
    grid = results.predict(x[None, :], y[:, None])
    z = (grid["curve_high"] - grid["curve_low"]) / 2 if width else grid["efficiency"]
    z = z.where(grid["efficiency"].between(0, 1))
    # Near zero torque a drag law plunges, and would take all the contours.
    low, high = z.quantile([0.08, 0.92])
    if high - low > 1e-6:
        steps = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high)
        field = z.to_numpy().reshape(len(y), len(x))
        colours = ("#fdf0e2", "#e08a3c") if width else ("#eef4fa", "#4f92c6")
        scale = LinearSegmentedColormap.from_list("", colours)
        filled = axes.contourf(x, y, field, steps, cmap=scale, extend="both")
        axes.figure.colorbar(filled, axes.inset_axes((1.04, 0, 0.04, 1)))
    else:
        text = f"{z.max():.3g} throughout" if z.notna().any() else "not known"
        axes.text(0.5, 0.94, text, ha="center", transform=axes.transAxes)
    region = tested_region(results.calibration)
    if results.surveyed and (model := results.calibration.thermal):
        region = np.column_stack([np.divide(model.tested["speed"], RPM), model.tested["torque"]])
    if len(region):
        axes.fill(*region.T, fill=False, edgecolor=INK, linewidth=1.1, label="calibrated")
    size = 3 if len(rows) <= _CROWD else 0.8
    for predicted, part in rows.groupby("predicted"):
        label, face = ("predicted", "white") if predicted else ("measured", INK)
        axes.plot(part["speed"], part["torque"], "o", color=INK, ms=size, mfc=face, label=label)
    if width and len(suggested):
        where = suggested["speed_rpm"], suggested["torque_in_nm"]
        axes.plot(*where, "*", color=COLOURS[0], markersize=8, label="measure next")
    axes.grid(False)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), xlabel=SPEED, ylabel=TORQUE)


def bars(axes: "Axes", sizes: "pd.Series[float]", label: str) -> None:
    """From the bottom up, each named above it: the names are too long for the margin."""
    axes.barh(np.arange(len(sizes)), sizes, 0.3, color=COLOURS[0])
    for place, name in enumerate(sizes.index):
        axes.annotate(name, (0, place + 0.15), (2, 2), textcoords="offset points", size="small")
    axes.locator_params(axis="x", nbins=4)
    axes.set(yticks=[], ylim=(-0.4, len(sizes) - 0.1), xlabel=label)


def curves(results: Results, rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The model over the torques of `rows`, with its colour: each way, and at each speed and set
    temperature that matters to the law.
    """
    law, fitted = results.calibration.law, results.calibration.rows
    warms = results.surveyed or law.depends_on("temperature")
    varies = warms or law.depends_on("speed")
    groups = by_speed(rows)
    lines = []
    for part in groups if varies else [rows]:
        colour = style_of(part["group"].iloc[0])["color"] if varies and len(groups) > 1 else INK
        speed = _usual_speed(part if varies or len(groups) == 1 else fitted[fitted["calibration"]])
        held = part["temperature_set_c"].unique() if warms else [math.nan]
        for sign, temperature in itertools.product((1, -1), held):
            described = results.judged[sign * results.judged["torque"] > 0]
            if len(described) and (sign * part["torque"] > 0).any():
                torques = sign * _torques(described)
                lines.append((colour, results.predict(speed, torques, temperature)))
    return lines


def model_line(axes: "Axes", curve: pd.DataFrame, name: str, colour: str) -> None:
    """Dashed beyond the calibration points."""
    x, y, beyond = curve["torque_in_nm"], curve[name], curve["extrapolated"]
    if beyond.any():
        label = "extrapolated" if colour == INK and beyond.mean() > 0.05 else None
        axes.plot(x, y, "--", color=colour, linewidth=0.9, label=label)
    if not beyond.all():
        axes.plot(x, y.mask(beyond), color=colour, label="model" if colour == INK else None)


def style_of(index: int) -> dict[str, Any]:
    """The colour and marker of a series."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def series(
    axes: "Axes", x: "pd.Series[float]", rows: pd.DataFrame, index: int, **style: Any
) -> None:
    """Efficiencies with their 95 % intervals."""
    for predicted, part in rows.assign(x=x).groupby("predicted"):
        if predicted:
            style |= {"mfc": "white", "label": f"{style['label']}, predicted"}
        style |= style_of(index) | {"markersize": 3.5, "lw": 0.8}
        axes.errorbar(part["x"], part["efficiency"], part["u95"].fillna(0), **style)


def torque_label(rows: pd.DataFrame) -> str:
    return TORQUE + (", negative if back-driven" if (rows["torque"] < 0).any() else "")


def limits(values: "pd.Series[float]", margin: float) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = float(known.min()), float(known.max())
    pad = margin * (max(high - low, 0.05 * abs(high)) or 1)
    return low - pad, high + pad


def _positive_limits(values: "pd.Series[float]") -> tuple[float, float]:
    pad = max(0.1 * (values.max() - values.min()), 0.06 * values.max())
    return max(values.min() - pad, values.min() / 2), values.max() + pad


def _torques(rows: pd.DataFrame) -> np.ndarray:
    sizes = rows["torque"].abs()
    return np.linspace(0.99 * sizes.min(), 1.01 * sizes.max(), 80)


def _usual_speed(rows: pd.DataFrame) -> float:
    return float(rows["speed_rpm"].abs().quantile(0.5, interpolation="nearest"))


def markers(
    axes: "Axes", rows: pd.DataFrame, x: str, y: str, bar: str, by_use: bool = False
) -> None:
    """Filled if used for calibration, hollow if not, and a grey cross if left out. Where some
    points are predicted, those are the hollow ones.

    The colour shows the speed. So does the shape, unless it has conditions to tell apart.
    """
    size = 4.5 if len(rows) <= _CROWD else 2.5

    def plot(part: pd.DataFrame, label: str | None, **style: Any) -> None:
        if part[bar].notna().any():
            ends = part[y] - part[bar], part[y] + part[bar]
            axes.vlines(part[x], *ends, color=style["color"], linewidth=0.8, zorder=3)
        if len(part):
            axes.plot(part[x], part[y], ls="", markersize=size, label=label, **style)

    judged = rows[rows["left_out"] == ""]
    shapes = dict(zip(judged["setting"].unique(), itertools.cycle(MARKERS)))
    filled, uses = judged["calibration"], ("not fitted", "calibration")
    if predicted := judged["predicted"].any():
        filled, uses, by_use = ~judged["predicted"], ("predicted", "measured"), False
    for (_, setting), part in judged.groupby(["group", "setting"]):
        names = uses if by_use else [part["speeds"].iloc[0]] * 2
        style = style_of(part["group"].iloc[0])
        if len(shapes) > 1:
            style["marker"] = shapes[setting]
        plot(part[~filled[part.index]], names[0], mfc="white", zorder=4, **style)
        plot(part[filled[part.index]], names[1], zorder=5, **style)
    for is_filled in sorted(set(filled)) if predicted else ():
        axes.plot([], [], "o", color=INK, mfc=INK if is_filled else "white", label=uses[is_filled])
    if 1 < len(shapes) <= len(MARKERS):
        for setting, shape in shapes.items():
            axes.plot([], [], shape, color=GREY, markersize=size, label=setting or "other")
    plot(rows[rows["left_out"] != ""], "left out", color=GREY, marker="x", zorder=4)
