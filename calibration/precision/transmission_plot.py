"""The picture of a transmission error: its curve over a turn, and its orders."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.data.digits import plus_minus, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 1500  # of a curve
_LABELLED = 4  # orders


def thinned(angles: Floats, values: Floats, factor: float) -> list[Floats]:
    """The first turn, in degrees. Each stretch keeps its lowest and its highest point."""
    rows = np.flatnonzero(angles - angles[0] <= math.tau + 1e-9)
    parts = np.array_split(rows, min(len(rows), _POINTS // 2))
    rows = np.unique([part[[values[part].argmin(), values[part].argmax()]] for part in parts])
    return [np.degrees(angles[rows] - angles[0]).round(3), (values[rows] * factor).round(6)]


def draw(axes: "Axes", values: Mapping[str, Any], curves: Mapping[str, Any]) -> None:
    """Without two angles, a torque's ripple takes the error's place."""
    names = [name for name in ("forward", "reverse") if name in curves]
    names, unit = (names, "arcmin") if names else (["torque"], "N·m")
    end = max((curves[name][0][-1] for name in names), default=360)
    for number, name in enumerate(names):
        angles, curve = np.array(curves[name], float)
        swing = values["directions"].get(name, {}).get("peak_to_peak_arcmin")
        swing = values["ripple"][0]["peak_to_peak_nm"] if name == "torque" else swing
        label = name if swing is None else f"{name}: {rounded(swing)} {unit} p-p"
        axes.plot(angles, curve, color=f"C{number}", linewidth=0.8, label=label)
        if swing:
            place, ends = end * (1.02 + 0.025 * number), (curve.min(), curve.max())
            axes.hlines(ends, 0, place, f"C{number}", "dotted", linewidth=0.7)
            _arrow(axes, place, *ends, f"C{number}")
    if len(names) == 2 and values["play_arcmin"] is not None:
        low, high = (float(np.mean(curves[name][1])) for name in names)
        _arrow(axes, end * 1.08, low, high, "black")
        play = plus_minus(values["play_arcmin"], values["play_half_width_arcmin"] or math.nan)
        axes.plot([], [], "k|", label=f"play: {play} arcmin")
    axes.set(xlim=(0, end * 1.11), xlabel="Output angle (°)")
    axes.set_ylabel(f"{'Ripple' if unit == 'N·m' else 'Error'} ({unit})")
    if end > 350:
        axes.set_xticks(range(0, 361, 90))


def _arrow(axes: "Axes", place: float, low: float, high: float, colour: str) -> None:
    style = {"arrowstyle": "<->", "color": colour, "shrinkA": 0, "shrinkB": 0, "linewidth": 0.8}
    axes.annotate("", (place, low), (place, high), arrowprops=style)


def add_orders(axes: "Axes", values: Mapping[str, Any]) -> None:
    """Inside the axes' own box, above the curve, so that it suits any layout."""
    lines, key, unit = values["orders"], "amplitude_arcmin", "arcmin"
    if "span_deg" not in values:
        lines, key, unit = values["ripple"][0]["orders"], "amplitude_nm", "N·m"
    if not lines:
        return
    orders, amplitudes = [line["order"] for line in lines], [line[key] for line in lines]
    low, high = axes.get_ylim()
    axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])
    axes.set_ylim(low, low + 1.75 * (high - low))
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines["left"].set_bounds(low, high)
    axes.yaxis.label.set_y(0.29)
    above = axes.inset_axes((0, 0.73, 1, 0.27), xscale="log", xlabel="Order per output turn")
    above.set(xlim=(0.8, 10 + 1.5 * max(orders)), ylim=(0, 1.3 * amplitudes[0]), ylabel=unit)
    above.vlines(orders, 0, amplitudes, "0.2")
    for order, amplitude in zip(orders[:_LABELLED], amplitudes, strict=False):
        above.text(order, amplitude, rounded(order, 4), ha="center", va="bottom", size="small")
    above.xaxis.set_major_formatter("{x:g}")
