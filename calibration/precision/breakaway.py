"""The torque that starts a gearbox from rest."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cyclobench.calibration.fitting.problem import counted
from cyclobench.calibration.points.sources import AnyMapping, Source
from cyclobench.calibration.precision.breakaway_motion import CLEARLY, Shaft, noise
from cyclobench.calibration.precision.breakaway_torque import Push
from cyclobench.calibration.precision.motion import Motion, read_motions
from cyclobench.calibration.precision.result import Headline, Result, half_width
from cyclobench.calibration.report.formats.figures import COLOURS, GREY, INK
from cyclobench.data.arguments import argument
from cyclobench.data.digits import plus_minus, rounded
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding, condensed
from cyclobench.data.gearbox import Gearbox

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BEYOND_PLAY = math.radians(20)  # at the output: printed gearboxes wind up by about 13° in all
_UNKNOWN_RATIO = 10  # for that angle at an input
_DIRECTIONS = {1: ("positive", "^"), -1: ("negative", "v")}
_DRAWN = 1000  # samples


class Breakaway(Result):
    """`starts` has each start from rest, and `directions` the mean and the largest each way."""

    kind, title = "breakaway", "Starting torque"

    def table(self) -> dict[str, list[str]]:
        starts = self.starts
        cells = {
            "time s": [f"{start['time_s']:.2f}" for start in starts],
            "direction": [_DIRECTIONS[start["direction"]][0] for start in starts],
            "torque N·m": [plus_minus(s["torque_nm"], s["half_width_nm"]) for s in starts],
            "ramp N·m/s": [rounded(start["ramp_nm_per_s"], 2) for start in starts],
            "between steps": [" and ".join(map(rounded, s["bracket_nm"] or ())) for s in starts],
        }
        return {heading: column for heading, column in cells.items() if any(column)}

    def draw(self, axes: "Axes") -> None:
        times, torques = (np.array(self.curve[key], float) for key in ("time_s", "torque_nm"))
        turning = np.array(self.curve["turning"], bool)
        axes.plot(times, np.where(turning, torques, np.nan), color=GREY, lw=0.5, label="turning")
        axes.plot(times, np.where(turning, np.nan, torques), color=INK, lw=0.9, label="at rest")
        for colour, (way, (name, marker)) in zip(COLOURS, _DIRECTIONS.items(), strict=False):
            if marks := [(t, torque) for t, torque, own in self.curve["starts"] if own == way]:
                label = f"{name}, mean {rounded(self.directions[name]['mean_nm'])} N·m"
                axes.plot(*np.transpose(marks), marker, color=colour, label=label)
        mark = ", from current" if self.from_current else ""
        axes.set(xlabel="Time (s)", ylabel=f"{self.shaft.capitalize()} torque{mark} (N·m)")


def breakaway(
    *sources: Source,
    threshold: float | None = None,
    zero: float | None = None,
    ratio: float | None = None,
    gearbox: str | Path | Gearbox | None = None,
    mapping: AnyMapping = None,
) -> Breakaway:
    """Finds each start from rest in a log of a slowly rising torque.

    Parameters
    ----------
    *sources : path or DataFrame
        Logs or runs with times, a torque, and an angle or a speed, each of either shaft.
    threshold : float, optional
        The least travel of a start, in rad of the shaft whose motion is read. By default a
        twentieth of the longest travel, and at most 10°.
    zero : float, optional
        What the torque reads without load, in N·m. By default, what it reads before the first ramp.
    ratio, gearbox, mapping : optional
        As for `points`. The torque stays that of the shaft where it was measured.

    Returns
    -------
    Breakaway
        `starts`, each with `time_s`, `direction`, the size `torque_nm`, its 95 % `half_width_nm`,
        `ramp_nm_per_s` and, if the torque rose in steps, `bracket_nm`. `directions` has the mean
        and the largest each way, and `shaft` is "input" or "output".

    Examples
    --------
    >>> import cyclobench as cb, numpy as np, pandas as pd
    >>> t = np.arange(0, 8, 0.01)
    >>> log = {"time (s)": t, "input torque (Nm)": 0.1 * t, "input speed (rpm)": (t - 5).clip(0)}
    >>> round(cb.breakaway(pd.DataFrame(log)).starts[0]["torque_nm"], 2)
    0.5
    """
    if threshold is not None and not 0 < threshold < math.inf:
        raise InputError(f"{argument('threshold')} must be an angle above zero")
    if zero is not None and not math.isfinite(zero):
        raise InputError(f"{argument('zero')} must be a finite torque")
    needed = [["time"], ["torque_in", "torque_out"], ["angle_in", "speed_in"]]
    needed[2] += ["angle_out", "speed_out"]
    read = read_motions(sources, needed, ratio=ratio, gearbox=gearbox, mapping=mapping)
    pushes = [_push(motion, read.ratio, threshold, zero) for motion in read.each]
    if len({(push.trace.role, push.trace.meter.from_current) for push in pushes}) > 1:
        raise InputError("the logs' torques are of different shafts or meters; give them apart")
    first, meter = pushes[0], pushes[0].trace.meter
    shaft, moved = (f"{even.trace.role.partition('_')[2]}put" for even in (first, first.shaft))

    def interval(repeats: list[float], torque: float, u: float) -> float:
        accuracy = meter.budget(torque)
        return half_width(repeats, u, accuracy["reading"], accuracy["full_scale"])

    rows, findings = [], []
    for motion, push in zip(read.each, pushes, strict=True):
        findings += [finding.about(motion.source) for finding in _findings(push, zero)]
        rows += [
            {
                "time_s": start.time,
                "direction": start.direction,
                "torque_nm": start.torque,
                "half_width_nm": interval([], start.torque, start.u),
                "ramp_nm_per_s": start.ramp,
                "bracket_nm": start.bracket,
                "source": motion.source,
            }
            for start in push.starts
        ]
    starts = [start for push in pushes for start in push.starts]
    directions: dict[str, dict[str, float]] = {}
    figures = []
    for way, (name, _) in _DIRECTIONS.items():
        if not (own := [start for start in starts if start.direction == way]):
            continue
        torques, top = [start.torque for start in own], max(own, key=lambda start: start.torque)
        mean, u = float(np.mean(torques)), float(np.mean([start.u for start in own]))
        said = f"of {len(own)} starts" if len(own) > 1 else "one start, so the spread is unknown"
        sizes = {
            "mean": (mean, interval(torques, mean, u)),
            "largest": (top.torque, interval([], top.torque, top.u)),
        }
        directions[name] = {"count": len(own)}
        for key, (size, half) in sizes.items():
            directions[name] |= {f"{key}_nm": size, f"{key}_half_width_nm": half}
            label = f"Starting torque at the {shaft}, {name}"
            if len(own) > 1 or key == "mean":
                condition = f"{key} {said}" if len(own) > 1 else said
                row = f"{name}_{key}_nm", label, size, half, "N·m", condition, meter.from_current
                figures.append(Headline(*row))
    threshold_deg = math.degrees(max(push.shaft.threshold for push in pushes))
    conditions = [f"A start turns the {moved} by at least {rounded(threshold_deg, 2)}° from rest."]
    if ramps := sorted(start.ramp for start in starts if not start.driven):
        span = " to ".join(dict.fromkeys(rounded(ramp, 2) for ramp in (ramps[0], ramps[-1])))
        conditions.append(f"The torque rose at {span} N·m/s.")
    if any(start.bracket for start in starts):
        conditions.append("A start between two steps of torque is given as their mean.")
    if math.isnan(meter.limit) and math.isnan(meter.of_full_scale):
        conditions.append("The torque meter's accuracy is not stated, and not in the intervals.")
    return Breakaway(
        values={"starts": rows, "directions": directions, "shaft": shaft}
        | {"from_current": meter.from_current, "threshold_deg": threshold_deg},
        figures=figures,
        curve=_curve(pushes),
        conditions=conditions if starts else [],
        findings=[*condensed(findings), *read.findings],
        simulated=read.simulated,
        ratio=read.ratio,
        gearbox=read.gearbox.text if read.gearbox else None,
        inputs=read.inputs,
        columns=read.columns,
        notes=read.notes,
    )


def _push(motion: Motion, ratio: float | None, threshold: float | None, zero: float | None) -> Push:
    """With the torque that drives, and the motion of that same shaft if it was logged."""
    if few := [trace.name for trace in motion.traces.values() if len(np.unique(trace.times)) < 10]:
        raise InputError(f"{motion.source}: {few[0]} has too few readings; log the whole ramp")
    gearing = {"in": ratio or _UNKNOWN_RATIO, "out": 1.0}
    sizes = {
        side: gearing[side] * (trace.values.std() - noise(trace.values))
        for side in gearing
        if (trace := motion.traces.get(f"torque_{side}"))
    }
    side = max(sizes, key=sizes.__getitem__)
    roles = (f"{kind}_{end}" for end in (side, *gearing) for kind in ("angle", "speed"))
    turning, torque = motion.first(*roles), motion.traces[f"torque_{side}"]
    beyond_play = _BEYOND_PLAY * gearing[turning.role.partition("_")[2]]
    return Push(torque, Shaft(turning, torque, beyond_play, threshold), zero)


def _findings(push: Push, stated_zero: float | None) -> Iterator[Finding]:
    starts = push.starts
    largest = max((start.torque for start in starts), default=0)
    if not starts or push.withstood > CLEARLY * largest:
        yield Finding(
            "no-start",
            f"{'In one ramp no' if starts else 'No'} start from rest was found. The shaft stood "
            f"under up to {rounded(push.withstood)} N·m. Begin at rest, and raise the torque until "
            "the shaft turns.",
        )
    if push.unseen:
        yield Finding(
            "start-not-seen",
            f"Left out: {counted(push.unseen, 'move')} with no rest before it in the log.",
        )
    if push.slips:
        yield Finding(
            "stick-slip",
            f"The shaft stuck and slipped {counted(push.slips, 'time')} while the torque stayed "
            "on. A slip counts as a start only after a second of rest.",
        )
    if any(start.driven for start in starts):
        yield Finding(
            "start-driven",
            "The torque rose suddenly, or only as the shaft turned, so its peak is given. "
            "It may include acceleration. Raise the torque slowly, without speed control.",
        )
    if starts and stated_zero is None:
        remedy = f"give what the meter reads without load with {argument('zero')}."
        if push.zero is None:
            text = (
                "The log neither begins nor ends with an unloaded rest. If the meter is not tared"
            )
            yield Finding("start-zero-unchecked", f"{text}, {remedy}")
        elif abs(push.zero) > 0.02 * largest:
            text = f"The torque read {rounded(push.zero)} N·m at rest, which was subtracted."
            if all(start.sign * push.zero > 0 for start in starts):
                yield Finding("start-zero-unsure", f"{text} If that was a real load, {remedy}")
            else:
                yield Finding("start-zero-subtracted", text)


def _curve(pushes: list[Push]) -> dict[str, Any]:
    """The logs one after another."""
    curve: dict[str, list[Any]] = {"time_s": [], "torque_nm": [], "turning": [], "starts": []}
    end = -math.inf
    for push in pushes:
        rows = slice(None, None, math.ceil(len(push.times) * len(pushes) / _DRAWN))
        shift = max(end - push.times[0], 0)
        curve["time_s"] += [*(push.times[rows] + shift).round(3), math.nan]
        curve["torque_nm"] += [*(float(f"{value:.4g}") for value in push.smooth[rows]), math.nan]
        curve["turning"] += [*(~push.standing[rows]).astype(int), 0]
        curve["starts"] += [(s.time + shift, s.sign * s.torque, s.direction) for s in push.starts]
        end = push.times[-1] + shift
    return curve
