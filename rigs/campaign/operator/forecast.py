"""What a plan will take in time and disk, and what a fit of it will need, before it is run."""

import math
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from cyclobench.data.arguments import argument
from cyclobench.data.findings import Finding
from cyclobench.data.roles import ANGLES
from cyclobench.data.shell import quoted
from cyclobench.data.units import RPM
from cyclobench.rigs.campaign.bench import Bench
from cyclobench.rigs.config.plan import Plan, Point
from cyclobench.rigs.config.plan_file import PlanFile
from cyclobench.rigs.config.rig import Rig

_TIME_CONSTANT = 1800.0  # s, for a gearbox of which nothing is known
# K that a gearbox is taken to warm by at the first point, and from one point to the next.
_FIRST_RISE, _RISE = 25.0, 5.0
_SHORTEST_HOLD = 600.0  # s, before which the predictive rule ends no point
_SURVEY = 7.0  # time constants, besides the visits
_STOP = 30.0  # s to run down and come to rest
_LOADS = 3
_PER_TURN = 10  # samples in a turn of the input, which show its first four orders and count wraps
_FILE = 100_000  # bytes in a run file besides its samples


class Forecast(NamedTuple):
    duration: float  # s
    longest: float  # s, if every wait runs to its time limit
    time_constant: float | None  # s, as assumed; None if nothing waits for a temperature
    disk: int  # bytes, for `duration`


def forecast(bench: Bench, plan: Plan, steps: Sequence[Point]) -> Forecast:
    """`bench` must be open, since only then are its rates known."""
    file = plan.file
    tau = bench.rig.file.simulation.time_constant if bench.simulated else _TIME_CONSTANT
    tares = len({(step.repeat, step.check) for step in steps}) + 1
    likely, longest = [], []
    for place, step in enumerate(steps):
        if step.duration is not None and step.temperature is None:
            wait = most = 0.0
        else:
            most = step.time_limit
            survey = file.method == "survey"
            wait = _SURVEY * tau / len(steps) if survey else _wait(file, step, tau, not place)
            wait = min(wait, most)
        rest = file.ramp + (file.average if step.duration is None else step.duration)
        likely.append(wait + rest)
        longest.append(most + rest)
    stops = tares * (file.tare + file.ramp + _STOP)
    rate = sum(8 * feed.rate * (1 + len(feed.channels)) for feed in bench.feeds.values())
    # A point's journal and its run file are both there while it is converted.
    disk = rate * (sum(likely) + stops + max(likely)) + _FILE * len(steps)
    waits = any(step.duration is None or step.temperature is not None for step in steps)
    return Forecast(sum(likely) + stops, sum(longest) + stops, tau if waits else None, round(disk))


def _wait(file: PlanFile, step: Point, tau: float, first: bool) -> float:
    """For a first-order lag."""
    rule, rise = file.steady, _FIRST_RISE if first else _RISE
    if step.temperature is not None:
        return tau if first else tau / 4
    if rule.rule == "predictive":
        return max(tau * math.log(rise / rule.tolerance), tau, _SHORTEST_HOLD)
    return max(rule.window / 2 + tau * math.log(rise / (tau * rule.limit)), rule.window)


def disk_findings(need: int, folder: Path) -> list[Finding]:
    free = shutil.disk_usage(folder).free
    text = (
        f"the runs may take {size(need)}, and the disk of {folder} has only {size(free)} free; "
        "make room, or lower the sampling rates"
    )
    return [Finding("plan-disk-space", text)] if 1.5 * need > free else []


def size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{math.ceil(count / 1e6)} MB"


def angle_findings(rig: Rig, plan: Plan | None, rates: Mapping[str, float]) -> list[Finding]:
    """What would keep a rig with an angle from giving a transmission error."""
    angles = [channel for channel in rig.channels.values() if channel.role in ANGLES]
    missing = [role for role in ANGLES if not rig.with_role(role)]
    if missing and (angles or rig.channels.keys() & missing):
        text = (
            f"a transmission error needs {' and '.join(missing)} as a channel whose signal is in "
            "rad, deg or rev, or in counts with the key counts_per_rev"
        )
        return [Finding("angle-missing", text)]
    findings = []
    if len({(angle.device, angle.stream) for angle in angles}) > 1:
        text = (
            "the two angles are not sampled together, so a delay between them will look like "
            "play; read both with one device, or run two slow speeds each way"
        )
        findings.append(Finding("angles-apart", text))
    if not (angles and plan):
        return findings
    fastest = math.tau * min(rates[angle.name] for angle in angles) / _PER_TURN
    slow = [point for point in plan.points if abs(point.speed) <= fastest * (1 + 1e-9)]
    if not slow:
        text = (
            f"no point is slow enough for a transmission error; add one at {fastest / RPM:.3g} rpm "
            "or less, or sample the angles faster"
        )
        findings.append(Finding("plan-no-slow-turn", text))
    turns = {point: math.tau * rig.gearbox.ratio / abs(point.speed) for point in slow}  # s
    average = plan.file.average
    if short := [p for p, turn in turns.items() if min(p.duration or average, average) < turn]:
        text = (
            f"point {short[0].number} ({short[0]}) is averaged for less than one turn of the "
            "output; for a transmission error, make the plan's average, and any duration, longer "
            f"than {turns[short[0]]:.0f} s"
        )
        findings.append(Finding("plan-no-slow-turn", text))
    return findings


def fit_findings(rig: Rig, plan: Plan | None) -> list[Finding]:
    """What the default fit would ask for, when it is too late to measure more."""
    from cyclobench.models.geometry import MissingDimension
    from cyclobench.models.losses import loss_model

    findings = []
    try:
        loss_model(None, rig.gearbox.geometry)
    except MissingDimension as error:
        path = rig.path.parent / rig.file.gearbox
        text = (
            f"fit will need {', '.join(error.keys)}, which {path} lacks. Add them now, since each "
            "run keeps a copy of that file; if you add them later, give fit "
            f"{argument('gearbox', quoted(path))}. "
            f"With {argument('model', 'generic')} it needs none."
        )
        findings.append(Finding("plan-missing-dimensions", text))
    if plan and (loads := len({(p.role, p.torque) for p in plan.points if p.torque})) < _LOADS:
        text = (
            f"fit's default law will need {_LOADS} loads, and {plan.path} has {loads}; add more, "
            f"or give fit {argument('law', 'auto')}"
        )
        findings.append(Finding("plan-few-loads", text))
    return findings
