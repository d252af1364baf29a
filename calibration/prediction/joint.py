"""A gearbox as a simulator's joint: Coulomb, viscous and load-dependent friction at the output."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from cyclobench.arrays import Floats
from cyclobench.calibration.fitting.calibration import Calibration
from cyclobench.calibration.fitting.derivatives import pseudo_inverse, rank
from cyclobench.calibration.fitting.problem import Problem
from cyclobench.calibration.fitting.selection import levels, span
from cyclobench.calibration.prediction import point
from cyclobench.calibration.prediction.comments import heeds_temperature, provenance, warning_lines
from cyclobench.calibration.prediction.findings import findings_of
from cyclobench.calibration.prediction.friction import (
    FrictionTable,
    assumptions,
    both_ways,
    nearest_line,
    tested_loads,
)
from cyclobench.calibration.prediction.joint_file import Settings, write_joint
from cyclobench.data.arguments import argument
from cyclobench.data.digits import UNKNOWN, rounded, with_interval
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding, as_data, ranked, texts
from cyclobench.data.notebook import Shown, View
from cyclobench.data.units import RPM
from cyclobench.models.geometry import MissingDimension
from cyclobench.models.inertia import reflected_inertia

Range = tuple[float, float]
Inertia = tuple[float, bool]  # and whether it is an estimate
_ENDS = ("", "_low", "_high")
_TERMS = {  # each one's key, with a place for an end of its interval, and its unit
    "friction": ("friction{}_nm", " N·m"),
    "damping": ("damping{}_nms_per_rad", " N·m·s/rad"),
    "load friction": ("load_friction{}", ""),
}
_NOTHING = 1e-6  # of the friction torque: a smaller term is rounding, and the law lacks it
_CLOSE = 0.01  # of the friction torque: how near a file should be at its own load


@dataclass(frozen=True, eq=False, repr=False)
class Joint(Shown):
    """At the output, ratio × M_in − M_out = friction + damping × ω + load_friction × M_out.

    Attributes
    ----------
    friction_nm, damping_nms_per_rad, load_friction : float
        Driving forward, unless only back-driving was fitted. NaN if the points cannot separate it.
    directions : dict
        For "forward" and "back_driven", if fitted: the three terms with their 95 % intervals, the
        range, and `largest_error_nm`, which is how far they are from the calibration. Back-driven,
        the last term multiplies the size of M_out.
    friction_torque : callable
        ``friction_torque(speed, load, smoothing=0.001)`` gives the calibration's own friction in
        N·m, with the speed's sign. It takes numbers or arrays in rad/s and N·m at the output, of
        either sign. Below the speed `smoothing` it falls to 0 at rest.
        ``friction_torque.size(speed, load)`` has neither sign nor smoothing.
    export : tuple
        What `save` writes: `torque_out_nm`, `friction_nm`, `damping_nms_per_rad`, `inertia_kgm2`,
        and the `errors` at that load and at the ends of the range.
    facts : dict
        The `gearbox`, `ratio`, `law`, `temperature_c`, `simulated`, `from_current` and `inputs`.
    notes : tuple of str
        Where the numbers come from, in words.
    findings : tuple of Finding
        Reasons to doubt them, with the calibration's own.
    """

    friction_nm: float
    damping_nms_per_rad: float
    load_friction: float
    directions: dict[str, dict[str, Any]]
    friction_torque: FrictionTable
    export: Settings
    facts: dict[str, Any]
    notes: tuple[str, ...]
    findings: tuple[Finding, ...]

    @property
    def warnings(self) -> list[str]:
        """The findings' texts."""
        return texts(self.findings)

    def as_dict(self) -> dict[str, Any]:
        """The joint as plain data.

        Returns
        -------
        dict
            What `cyclobench joint --json` prints.
        """
        direction, terms = next(iter(self.directions.items()))
        more = {"back_driven": self.directions.get("back_driven"), "export": self.export._asdict()}
        return {**terms, "direction": direction, **more, **self.facts, **as_data(self.findings)}

    def save(self, path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
        """Writes the joint, with the friction at its `torque_out`.

        Parameters
        ----------
        path : str or Path
            Ends in .xml (MuJoCo's MJCF), .urdf or .yaml (Isaac Lab).
        inputs : iterable of str or Path
            Files that must not be replaced, besides the calibration's sources.
        """
        comments = [*self.notes, *self.export.lines(), *warning_lines(self.findings)]
        inputs = [*inputs, *(file["source"] for file in self.facts["inputs"])]
        write_joint(Path(path), self.facts["gearbox"], self.export, comments, inputs)

    def _view(self) -> View:
        lines = [self.facts["gearbox"] + (" (simulated data)" if self.facts["simulated"] else "")]
        for direction, terms in self.directions.items():
            speeds, loads = terms["speed_range_rad_s"], terms["torque_range_nm"]
            where = f"{span(speeds, 'rad/s')} and {span(loads, 'N·m')} at the output"
            lines.append(f"{direction.replace('_', '-').capitalize()}, at {where}:")
            for label, (key, unit) in _TERMS.items():
                value, ends = with_interval(*(terms[key.format(end)] for end in _ENDS))
                text = f"{value}{unit} (95 % interval: {ends or 'unknown'})"
                lines.append(f"  {label}: {'unknown' if value == UNKNOWN else text}")
            if error := round(terms["largest_error_nm"], 6):
                lines.append(f"  They differ from the calibration by up to {rounded(error)} N·m.")
        return View([*lines, self.notes[-1]], None, self.findings)


def joint(
    calibration: Calibration,
    torque_out: float | None = None,
    *,
    speed_range: Range | None = None,
    torque_range: Range | None = None,
    temperature_c: float | None = None,
    inertia: float | None = None,
) -> Joint:
    """The friction at the gearbox's output, for a simulator or a controller.

    Parameters
    ----------
    calibration : Calibration
        From `fit`, `fit_thermal` or `load_calibration`.
    torque_out : float, optional
        The load in N·m whose friction `Joint.save` writes. A negative one back-drives the gearbox.
        By default, the middle of the range.
    speed_range, torque_range : tuple of float, optional
        The lowest and highest speed in rad/s and load in N·m at the output, without sign.
        By default, those of the calibration points.
    temperature_c : float, optional
        The lubricant's, in °C, as for `predict`. By default, as on the bench.
    inertia : float, optional
        In kg·m² at the output. By default it is estimated, if the gearbox file has the dimensions.

    Returns
    -------
    Joint
        The three terms, the friction as a function, and the files for simulators.

    Examples
    --------
    >>> import cyclobench as cb
    >>> joint = cb.joint(cb.fit(cb.points("gorla-2008"), law="drag"), torque_out=30)
    >>> joint.friction_torque([-10, 0, 10], [-30, 0, 30]).round().tolist()
    [-8.0, 0.0, 8.0]
    >>> joint.save("joint.xml")
    """
    sizes = {"speed_range": speed_range, "torque_range": torque_range, "inertia": inertia}
    for name, given in (sizes | {"torque_out": abs(torque_out or 0)}).items():
        if not all(0 <= value < 1e12 for value in np.ravel(given or 0)):
            sign = "finite" if name == "torque_out" else "finite, and not negative"
            raise InputError(f"{argument(name)} should be {sign}; check its value and unit")
    held = math.nan if temperature_c is None else temperature_c
    point.plausible(temperature=np.array(held))
    top_load = max(abs(torque_out or 0), *(torque_range or [0]))
    fits = both_ways(calibration)
    table = FrictionTable(fits, held, max(speed_range or [0]), top_load)
    bench = _bench(calibration, held)
    if fits[-1] is not calibration:
        bench = pd.concat([bench, _bench(fits[-1], held).query("side < 0")])
    sides = {"forward": bench[bench["side"] >= 0], "back_driven": bench[bench["side"] <= 0]}
    sides = {name: rows for name, rows in sides.items() if rows["side"].any()} or {"forward": bench}
    directions, asked, findings = {}, [], [*assumptions(fits), *_of_table(table, bench)]
    for name, rows in sides.items():
        speed, load = rows["speed"].to_numpy(), rows["load"].abs().to_numpy()
        if speed_range or torque_range:
            ranges = speed_range or speed, torque_range or load
            grid = np.meshgrid(*(np.linspace(min(ends), max(ends), 11) for ends in ranges))
            speed, load = (axis.ravel() for axis in grid)
        way = 1 if name == "forward" else -1
        asked.append(_predicted(fits[way], table, speed, way * load, held))
        directions[name] = _terms(fits[way], table, asked[-1], _separable(rows))
        findings += _of_terms(fits[way], name.replace("_", "-"), directions[name])
    loads = [end for rows in asked for end in (rows["load"].min(), rows["load"].max())]
    torque_out = float(np.mean(loads[:2])) if torque_out is None else torque_out
    speeds = pd.concat(asked)["speed"]
    speed = speeds.min() + np.ptp(speeds) * np.linspace(0, 1, 61) ** 2
    loaded = fits[-1 if torque_out < 0 else 1]
    asked.append(_predicted(loaded, table, speed[[0, -1]], np.full(2, torque_out), held))
    export = _export(table, speed, [torque_out, *loads], _inertia(calibration, inertia))
    if abs(export.errors[0]["share"]) > _CLOSE:
        text = "A file's friction and damping cannot follow this law at all speeds."
        advice = f"For a closer file, give a smaller {argument('speed_range')}."
        findings.append(Finding("joint-file-approximate", f"{text} {export.lines()[1]} {advice}"))
    rows = pd.concat(asked, ignore_index=True)
    idle = bench.loc[bench["side"] == 0, "speed"]
    rows["extrapolated"] &= (rows["load"] != 0) | ~rows["speed"].between(idle.min(), idle.max())
    no_efficiency = ("stalled", "direction-not-fitted")  # but there is a friction
    findings += [f for f in findings_of(calibration, rows) if f.code not in no_efficiency]
    facts = {
        "gearbox": calibration.gearbox.name,
        "ratio": calibration.gearbox.ratio,
        "law": calibration.law.name,
        "temperature_c": temperature_c if heeds_temperature(calibration) else None,
        "simulated": calibration.simulated,
        "from_current": bool(calibration.rows["from_current"].any()),
        "inputs": list(calibration.inputs),
    }
    first, notes = next(iter(directions.values())), tuple(provenance(calibration, temperature_c))
    main = first["friction_nm"], first["damping_nms_per_rad"], first["load_friction"]
    return Joint(*main, directions, table, export, facts, notes, ranked(findings))


def _bench(calibration: Calibration, held: float) -> pd.DataFrame:
    """The calibration points at the output, and the set points that they repeat."""
    rows, options = calibration.rows[calibration.rows["calibration"]], calibration.options
    at = Problem(rows, calibration.model, calibration.law, options["fix"], {}).set_points
    side = np.where(at.back_driven, -1, 1) * (rows["mode"] != "no-load")
    return rows[[]].assign(
        speed=rows["speed_rpm"].fillna(0).abs() * RPM / calibration.gearbox.ratio,
        load=tested_loads(calibration, held),
        supplied=side * rows["torque_in_nm"].abs() * calibration.gearbox.ratio,
        side=side,
        set_speed=np.nan_to_num(at.speed),
        set_load=at.torque * side,
    )


def _of_table(table: FrictionTable, bench: pd.DataFrame) -> Iterator[Finding]:
    loaded = bench[(bench["load"] != 0) & (bench["supplied"] > bench["load"])]
    shares = table.size(loaded["speed"], loaded["load"]) / (loaded["supplied"] - loaded["load"])
    if (error := np.abs(shares - 1).max()) > _CLOSE:
        yield Finding(
            "joint-law-folds",
            f"The friction here differs from the law's by up to {100 * error:.0f} % at a tested "
            "point, where more input torque gives the law little or no more output. Fit with "
            f"{argument('law', 'auto')}.",
        )


def _separable(bench: pd.DataFrame) -> list[bool]:
    """Whether the points can tell each of the three terms from those before it."""
    design = np.column_stack([np.ones(len(bench)), bench["set_speed"], bench["set_load"]])
    return [rank(design[:, : count + 1]) > rank(design[:, :count]) for count in range(3)]


def _predicted(
    calibration: Calibration, table: FrictionTable, speed: Floats, load: Floats, held: float
) -> pd.DataFrame:
    """The predictor's rows at these speeds and loads of the output."""
    ratio, friction = calibration.gearbox.ratio, table.size(speed, load)
    rows = point.evaluate(calibration, speed * ratio / RPM, (load + friction) / ratio, held)
    return rows.assign(speed=speed, load=load, lost=friction)


def _terms(
    calibration: Calibration, table: FrictionTable, rows: pd.DataFrame, separable: list[bool]
) -> dict[str, Any]:
    """By least squares over the range: a crowd of slow points counts only for its width."""
    speed, load, lost = rows[["speed", "load", "lost"]].to_numpy(float).T
    design = np.column_stack([np.ones(len(rows)), speed, np.abs(load)])
    known = np.array(separable) & [True, np.ptp(speed) > 0, np.ptp(load) > 0]
    # Where the loads differ from speed to speed, a bend in load would pass for damping.
    by_speed = calibration.law.depends_on("speed") or rows["thermal"].any()
    steps, step_of, count = np.unique(levels(speed), return_inverse=True, return_counts=True)
    widths = np.gradient(np.pad(steps, 1, "edge"))[1:-1] if len(steps) > 1 else 1.0
    weights = np.sqrt(widths / count)[step_of]
    inverse = pseudo_inverse(weights[:, None] * design * (known & [True, by_speed, True])) * weights
    values = inverse @ lost
    absent = np.abs(values) * design.max(axis=0) <= _NOTHING * lost.max()
    # An error in the efficiency moves M_out at a given M_in, and so the friction at a given M_out.
    driving, step = load + lost, 1e-3 * (lost.max() or 1.0)
    moved = np.divide(load**2, -driving, out=driving.copy(), where=driving < 0)
    step = np.copysign(step, load)
    moved *= 1 + (table.size(speed, load + step) - lost) / step
    used = driving != 0
    half = point.true_half_width(calibration, rows[used], (inverse * moved)[:, used])
    terms: dict[str, Any] = {}
    for (key, _), value, width, given, zero in zip(
        _TERMS.values(), values, half, known, absent, strict=True
    ):
        ends = [0.0, math.nan, math.nan] if zero else [value, value - width, value + width]
        for end, number in zip(_ENDS, ends, strict=True):
            terms[key.format(end)] = float(number) if given else math.nan
    return terms | {
        "largest_error_nm": float(np.abs(design @ values - lost).max()),
        "speed_range_rad_s": [float(speed.min()), float(speed.max())],
        "torque_range_nm": [float(np.abs(load).min()), float(np.abs(load).max())],
    }


def _of_terms(calibration: Calibration, direction: str, terms: dict[str, Any]) -> Iterator[Finding]:
    for label, (key, unit) in _TERMS.items():
        value, term = terms[key.format("")], f"The {direction} {label}"
        if math.isnan(value):
            needed = "speeds" if label == "damping" else "loads at one speed"
            yield Finding(
                "joint-term-unknown",
                f"{term} is unknown, not zero. So the other terms, a file and the friction "
                "function hold only in the tested range. To find it, the calibration and the "
                f"range need two or more {needed}.",
            )
        elif value == 0:
            yield Finding(
                "joint-term-absent",
                f"{term} is 0 only because the fitted {calibration.law.name} law has no such term. "
                f"To measure it, fit with {argument('law', 'drag')}.",
            )
        elif value < 0:
            yield Finding(
                "joint-term-negative",
                f"{term} is negative ({rounded(value)}{unit}), which can make a simulation "
                "unstable. Use a written file or the friction function, which are never negative.",
            )


def _export(table: FrictionTable, speed: Floats, loads: list[float], inertia: Inertia) -> Settings:
    """The line through the friction at the first load, and its errors at all of them."""
    lost, errors = table.size(speed, loads[0]), []
    friction, damping = nearest_line(speed, lost, lost, math.inf if np.ptp(levels(speed)) else 0)
    if np.ptp(levels(speed)) and (abs(friction + damping * speed - lost) > _CLOSE * lost).any():
        # No line is close everywhere, so a narrow peak near rest must not spoil it elsewhere.
        weights = np.sqrt(np.gradient(speed))
        friction, damping = nnls(np.column_stack([weights, weights * speed]), weights * lost)[0]
    for load in dict.fromkeys(loads):
        lost = table.size(speed, load)
        missed = friction + damping * speed - lost
        share = missed / np.maximum(lost, _NOTHING * np.abs(missed).max() or 1.0)
        worst = np.abs(share).argmax()
        errors.append({"torque_out_nm": load, "error_nm": missed[worst], "share": share[worst]})
    return Settings(loads[0], float(friction), float(damping), *inertia, errors)


def _inertia(calibration: Calibration, given: float | None) -> Inertia:
    if given is None and calibration.gearbox.layout == "disc-profile":
        with contextlib.suppress(MissingDimension):
            return sum(reflected_inertia(calibration.gearbox.geometry).values()), True
    return math.nan if given is None else given, False
