"""The predictor seen from the output shaft: the friction torque at a speed and a load.

The friction is ratio × M_in − M_out. At a positive speed, a negative load back-drives the gearbox.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import linprog

from cyclobench.arrays import Floats
from cyclobench.calibration.fitting.calibration import Calibration
from cyclobench.calibration.fitting.evaluation import only_direction
from cyclobench.calibration.fitting.fit import refit
from cyclobench.calibration.prediction.point import unclipped_efficiency
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding
from cyclobench.data.units import RPM
from cyclobench.models.laws import LAWS, Law

# Shares of the top speed or load. They crowd near zero, where friction bends most.
_SPEEDS, _LOADS = np.linspace(0, 1, 81) ** 3, np.linspace(0, 1, 161) ** 2.5
# Input torques, over the highest that was tested. Ten times it covers efficiencies down to 0.1.
_TRIED = 10 * np.linspace(0, 1, 801)[1:] ** 3
_FAR = 1e6  # times the top: one more node there continues the table in a straight line
SMOOTHING = 1e-3  # rad/s at the output

Fits = dict[int, Calibration]  # 1 for driving forward, and -1 for back-driven


def both_ways(calibration: Calibration) -> Fits:
    """Back-driven points that the loss model could not take with the others get their own fit."""
    options = calibration.options
    spare = (calibration.rows["left_out"] == "back-driven").any() and not options["direction"]
    if spare and not calibration.thermal:
        turned = replace(calibration, options={**options, "direction": "back-driven"})
        laws: list[str | Law] = [LAWS.get(calibration.law.name, calibration.law), "auto"]
        for law in laws[options["auto"] :]:
            with contextlib.suppress(InputError):
                return {1: calibration, -1: refit(turned, law)}
    return {1: calibration, -1: calibration}


class FrictionTable:
    """The friction torque of a calibration, tabulated so that a simulation can call it.

    It follows the calibration from rest to the highest tested or stated speed, and from no load to
    the highest load. Beyond those it goes on in a straight line, but never falls. A direction of
    power flow that the calibration cannot predict has the other's friction at the same load.
    """

    def __init__(self, fits: Fits, held: float, speed: float, load: float) -> None:
        """`held` is a temperature or NaN. The table reaches at least `speed` and `load`."""
        calibration, ratio = fits[1], fits[1].gearbox.ratio
        rows = calibration.rows[fits[1].rows["calibration"] | fits[-1].rows["calibration"]]
        load = max(load, *(tested_loads(fit, held).abs().max() for fit in fits.values()))
        speeds = _SPEEDS * (np.fmax(speed, rows["speed_rpm"].abs().max() * RPM / ratio) or 1.0)
        tested = rows["torque_in_nm"].abs() * ratio
        loads = _LOADS * (max(load, tested.max()) or 1)
        driving = _TRIED * loads[-1]
        anchor = min(int(np.searchsorted(driving, tested.median())), len(driving) - 1)
        sides, idle = [], np.full(len(speeds), np.nan)
        for sign in (1, -1):
            grid = np.meshgrid(speeds * ratio, sign * driving / ratio, indexing="ij")
            output = _output_torque(fits[sign], grid[0].ravel(), grid[1].ravel(), held)
            curves = zip(sign * output.reshape(len(speeds), -1), idle, strict=True)
            sides.append([_at(loads, row, sign * (driving - row), anchor, i) for row, i in curves])
            idle = np.array(sides[0])[:, 0]
        forward, back = np.where(np.isnan(sides), sides[::-1], sides).clip(0)
        if np.isnan(forward).any():
            raise InputError(
                f"the {calibration.law.name} law gives no friction at some speeds between 0 and "
                f"{speeds[-1]:.4g} rad/s at the output. Fit another law"
            )
        forward, back = (
            _continued(_continued(side, speeds).T, loads).T for side in (forward, back)
        )
        speeds, loads = (np.append(nodes, _FAR * nodes[-1]) for nodes in (speeds, loads))
        both = np.append(-loads[:0:-1], loads), np.hstack([back[:, :0:-1], forward])
        self._table = RectBivariateSpline(speeds, *both, kx=1, ky=1)

    def __call__(self, speed: ArrayLike, load: ArrayLike, smoothing: float = SMOOTHING) -> Floats:
        """The friction in N·m, with the speed's sign: ratio × M_in = load + friction.

        Parameters
        ----------
        speed, load : array_like
            At the output, in rad/s and N·m. With opposite signs, the load drives the gearbox.
        smoothing : float
            Below this speed in rad/s, the friction falls in a straight line to 0 at rest.
        """
        share = np.divide(speed, np.maximum(np.abs(speed), smoothing or math.ulp(0)))
        return np.asarray(share * self.size(speed, load))[()]

    def size(self, speed: ArrayLike, load: ArrayLike) -> Floats:
        """Without sign or smoothing, for a solver that holds a joint at rest by itself.

        Parameters
        ----------
        speed, load : array_like
            At the output, in rad/s and N·m. At a speed of 0, it is the torque to start forward.
        """
        return self._table.ev(np.abs(speed), np.copysign(1.0, speed) * np.asarray(load, float))[()]


def tested_loads(calibration: Calibration, held: float) -> "pd.Series[float]":
    """The output torque at each calibration point, as predicted. It is 0 without load."""
    rows = calibration.rows[calibration.rows["calibration"]]
    loads = pd.Series(0.0, rows.index)
    for mode, sign in (("forward", 1), ("back-driven", -1)):
        at = rows.loc[rows["mode"] == mode, ["speed_rpm", "torque_in_nm"]].fillna(0).abs()
        speed, torque = at.to_numpy(float).T
        if len(at):
            output = sign * _output_torque(calibration, speed * RPM, sign * torque, held)
            loads[(rows["mode"] == mode).to_numpy()] = sign * np.fmax(output, 0)
    return loads


def _output_torque(calibration: Calibration, speed: Floats, driving: Floats, held: float) -> Floats:
    """From the input's speed and torque. NaN where the gearbox self-locks."""
    with np.errstate(all="ignore"):
        efficiency = np.minimum(unclipped_efficiency(calibration, speed, driving, held), 1)
    gain = np.where(driving > 0, efficiency, 1 / np.where(efficiency > 0, efficiency, np.nan))
    return np.asarray(calibration.gearbox.ratio * driving * gain)


def _at(loads: Floats, output: Floats, friction: Floats, anchor: int, idle: float) -> Floats:
    """The friction at `loads`, from its values along rising input torques.

    Far from the tested torque at `anchor`, a curved law may give less output for more input.
    A back-driven curve starts at the load that overcomes the drag, and is joined to `idle`.
    """
    stretch = np.append(0, np.cumsum(~(np.diff(output) > 0)))
    output, friction = output[stretch == stretch[anchor]], friction[stretch == stretch[anchor]]
    if len(output) < 2:
        return loads * np.nan
    if output[0] > 0:
        if np.isnan(idle):
            idle = friction[0] - output[0] * (friction[1] - friction[0]) / (output[1] - output[0])
        output, friction = np.append(0, output), np.append(idle, friction)
    return np.interp(loads, output, friction)


def _continued(rows: Floats, nodes: Floats) -> Floats:
    slope = ((rows[-1] - rows[-2]) / (nodes[-1] - nodes[-2])).clip(0)
    return np.vstack([rows, rows[-1] + slope * (_FAR - 1) * nodes[-1]])


def nearest_line(
    x: Floats, y: Floats, scale: Floats, steepest: float = math.inf, start: float | None = None
) -> Floats:
    """The intercept and slope, neither negative, whose largest error over `scale` is least."""
    size, reach = y.max() or 1.0, x.max() or 1.0  # the solver's tolerances are absolute
    weights = size / np.maximum(scale, 1e-3 * scale.max() or 1.0)
    terms, ones = np.column_stack([weights, weights * x / reach]), np.ones((len(x), 1))
    limits, target = np.block([[terms, -ones], [-terms, -ones]]), weights * y / size
    starts = (0, math.inf) if start is None else (start / size, start / size)
    bounds = [starts, (0, steepest * reach / size), (0, math.inf)]
    best = linprog([0, 0, 1], limits, np.append(target, -target), bounds=bounds)
    return np.asarray(np.asarray(best.x)[:2].round(9).clip(0) * [size, size / reach] + 0.0)


def assumptions(fits: Fits) -> Iterator[Finding]:
    """What the table holds that is not in the calibration."""
    calibration = fits[1]
    modes = set(calibration.rows.loc[calibration.rows["calibration"], "mode"]) - {"no-load"}
    if fits[-1] is not calibration:
        yield Finding(
            "back-driven-refitted",
            "The back-driven points that the calibration left out were fitted here, separately, "
            f"with the {fits[-1].law.name} law.",
        )
        own = [finding for finding in fits[-1].findings if finding not in calibration.findings]
        yield from (f.about("Back-driven") for f in own if f.code != "points-left-out")
    elif len(modes) == 1:
        other = "Back-driving" if modes == {"forward"} else "Driving forward"
        source = f"comes from the {calibration.model.name} model"
        if only_direction(calibration):
            source = "is taken to be that of the other direction at the same output torque"
        text = f"{other} is not in the calibration. Its friction {source}, and may differ."
        yield Finding("direction-assumed", text)
    if calibration.law.drag is None:
        yield Finding(
            "no-drag",
            f"The {calibration.law.name} law has no drag, so it gives too little friction below "
            "the tested loads. For light loads, fit the polynomial law or the drag law.",
        )
    if calibration.gearbox.text.endswith("# not known\n"):
        yield Finding(
            "ratio-assumed",
            "The ratio is not known, and was taken as 1. So these values are at the input shaft. "
            "Fit again with the ratio or a gearbox file.",
        )
