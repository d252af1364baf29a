"""The hysteresis test: one shaft is locked, and the torque goes to each side and back."""

import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.calibration.points.sources import AnyMapping, Source
from cyclobench.calibration.precision.hysteresis_branches import Loading
from cyclobench.calibration.precision.hysteresis_cycles import (
    ARCMIN,
    Cycle,
    Group,
    Settings,
    by_size,
    cycle_starts,
)
from cyclobench.calibration.precision.motion import Motion, Trace, read_motions
from cyclobench.calibration.precision.result import Headline, Result
from cyclobench.calibration.report.formats.figures import COLOURS, GREY, INK
from cyclobench.data.arguments import argument
from cyclobench.data.digits import rounded
from cyclobench.data.errors import InputError, choices
from cyclobench.data.findings import Finding
from cyclobench.data.gearbox import Gearbox

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The percentage of the rated torque for lost motion, and what the width at zero is called.
CONVENTIONS = {
    "nabtesco": (3.0, "hysteresis loss"),
    "rv": (3.0, "backlash"),
    "harmonic-drive": (4.0, "hysteresis loss"),
    "yaskawa": (5.0, "hysteresis loss"),
}
_LONGEST_DELAY = 0.1  # s: a longer lag is more likely the gearbox's own
_UNSEEN_DELAY = 0.05  # s: what two sensors may differ by, if the peaks cannot tell
_OFF_RATED = 0.1  # a peak that is further beyond the rated torque gives a wider loop
_OPEN = 0.05  # of the width: a smaller gap changes no figure by much
_MOST_TWIST = 30 * 60  # arcmin: even a printed reducer winds up less than half as far
_CYCLE_KEYS = ("width_arcmin", "lost_motion_arcmin", "total_twist_arcmin", "loop_energy_j")
_MARKS = {"width_arcmin": COLOURS[1], "lost_motion_arcmin": COLOURS[2], "stiffness_nm_per_rad": INK}
_SIDES = np.array([-1, 1])


class Hysteresis(Result):
    """A hysteresis loop's figures, at the output. One that was not measured is None.

    Attributes
    ----------
    width_arcmin, lost_motion_arcmin, stiffness_nm_per_rad, loop_energy_j : float
        The means over the largest cycles. The stiffness is the mid-curve's, in the last segment.
    groups : list of dict
        For each size of cycle, the largest first: those figures, their 95 % `half_width` and
        their `spread`, the stiffness of all `segments` by branch and sign, and the `cycles`.
    """

    kind = "hysteresis"
    title = "Hysteresis"

    def table(self) -> dict[str, list[str]]:
        cycles = [cycle for group in self.groups for cycle in group["cycles"]]
        headings = {
            "from N·m": "low_nm",
            "to N·m": "high_nm",
            "width ′": "width_arcmin",
            "lost motion ′": "lost_motion_arcmin",
            "N·m/rad": "stiffness_nm_per_rad",
            "energy J": "loop_energy_j",
            "gap ′": "closure_gap_arcmin",
        }
        cells = {
            heading: ["–" if cycle[key] is None else rounded(cycle[key]) for cycle in cycles]
            for heading, key in headings.items()
        }
        return {"cycle": [str(cycle["number"]) for cycle in cycles]} | cells

    def draw(self, axes: "Axes") -> None:
        torque, loops = np.array(self.curve["torque"]), np.array(self.curve["loops"], float)
        for at, (down, up) in enumerate(loops):
            x, y = np.append(torque[::-1], torque), np.append(down[::-1], up)
            axes.plot(x, y, color=COLOURS[0], lw=0.9, label=None if at else "measured")
        down, up = loops.mean(axis=0)
        axes.plot(torque, (down + up) / 2, "--", color=GREY, lw=0.8, label="mid-curve")
        axes.axvline(0, color=GREY, lw=0.5)
        axes.set(xlabel="Output torque (N·m)", ylabel="Twist (arcmin)")

        def mid(x: Any) -> Floats:
            return np.interp(x, torque, (down + up) / 2)

        percent, segment = self.rated_torque_nm / 100, self.segments[-1]
        for figure in (figure for figure in self.figures if figure.key in _MARKS):
            style = {"color": _MARKS[figure.key], "ms": 4}
            if figure.key == "stiffness_nm_per_rad":
                x = percent * np.array([segment["from_percent"], segment["to_percent"]])
                x = x if x[0] < torque[-1] and np.isfinite(mid(x[0])) else -x
                y, marker = mid(x), "o"
                axes.plot(x[[0, 1, 1]], y[[0, 0, 1]], ":", lw=0.8, **style)
            elif figure.key == "lost_motion_arcmin":
                x, offsets = percent * self.lost_motion_percent * _SIDES, figure.value / 2 * _SIDES
                y, marker = np.nanmean(mid(x) - offsets) + offsets, "_"
                axes.hlines(y, x, 0.6 * torque[0], _MARKS[figure.key], ":", lw=0.8)
                axes.plot(x, y, ".", **style)
                x = np.full(2, 0.6 * torque[0])
            else:
                x, y, marker = np.zeros(2), mid(0) + figure.value / 2 * _SIDES, "_"
            label = f"{figure.label.lower()} {rounded(figure.value)} {figure.unit}"
            axes.plot(x, y, marker=marker, label=label, **style)


def hysteresis(
    *sources: Source | Iterable[Source],
    rated_torque: float | None = None,
    ratio: float | None = None,
    gearbox: str | Path | Gearbox | None = None,
    mapping: AnyMapping = None,
    convention: str = "nabtesco",
    lost_motion_percent: float | None = None,
    segments_percent: Sequence[float] | None = None,
    fixture_stiffness: float | None = None,
    locked: str | None = None,
    delay: float | None = None,
) -> Hysteresis:
    """Width at zero torque, lost motion, stiffness and energy of a torque-twist loop.

    Parameters
    ----------
    *sources : str, Path, DataFrame, or lists of them
        Logs with an angle and a torque, each on either shaft. They need no times.
    rated_torque : float, optional
        In N·m at the output. By default, the largest cycles' peak.
    ratio : float, optional
        Input speed over output speed, if a sensor is on the input.
    gearbox : str, Path or Gearbox, optional
        A gearbox file or a shipped gearbox's name, for its ratio.
    mapping : LogMapping, dict, str or Path, optional
        How to read the logs, as for `points`.
    convention : {"nabtesco", "rv", "harmonic-drive", "yaskawa"}
        Whose catalogue to follow in names and percentages.
    lost_motion_percent : float, optional
        Lost motion is read at ± this much of the rated torque. By default, the convention's.
    segments_percent : sequence of float, optional
        The limits of the segments of stiffness. By default that percentage, 50 and 100.
    fixture_stiffness : float, optional
        In N·m/rad at the output. The fixture's own twist is taken off.
    locked : {"input", "output"}, optional
        The shaft that was held. By default, as the sensors suggest.
    delay : float, optional
        How many seconds later the angle is logged than the torque. By default, as the peaks show.

    Returns
    -------
    Hysteresis

    Raises
    ------
    InputError
        If a log cannot be read or holds no cycle, or the fixture is softer than what was measured.

    Examples
    --------
    >>> import pandas as pd
    >>> import cyclobench as cb
    >>> torque = [100, 50, 3, 0, -3, -50, -100, -50, -3, 0, 3, 50, 100]
    >>> twist = [5, 3.3, 1, 0.4, -0.2, -2.7, -5, -3.3, -1, -0.4, 0.2, 2.7, 5]
    >>> table = pd.DataFrame({"torque [Nm]": torque, "angle [arcmin]": twist})
    >>> loop = cb.hysteresis(table, rated_torque=100)
    >>> round(loop.width_arcmin, 2), round(loop.lost_motion_arcmin, 2)
    (0.8, 1.2)
    """
    if convention not in CONVENTIONS:
        raise InputError(f"unknown convention {convention!r}: {choices(convention, CONVENTIONS)}")
    lost = CONVENTIONS[convention][0] if lost_motion_percent is None else lost_motion_percent
    limits = np.array(segments_percent or ([lost, 50, 100] if lost < 50 else [50, 100]), float)
    _check(rated_torque, lost, limits, fixture_stiffness, locked, delay)
    needed = [["angle_out", "angle_in"], ["torque_out", "torque_in"]]
    motions = read_motions(
        sources,
        needed,
        geared=["angle_in", "torque_in"],
        ratio=ratio,
        gearbox=gearbox,
        mapping=mapping,
    )
    gears, findings = motions.ratio or 1.0, [*motions.findings]
    logs = [_loading(motion, gears) for motion in motions.each]
    cycles, delays = [], []
    for motion, (loading, _) in zip(motions.each, logs, strict=True):
        some, used = _cycles(motion, loading, delay, findings)
        cycles += some
        delays.append(used)
    sizes = by_size(cycles)
    rated = rated_torque or float(np.mean([np.abs(cycle.peaks).max() for cycle in sizes[0]]))
    torque = motions.each[0].first("torque_out", "torque_in")
    meter = torque.meter._replace(
        of_full_scale=torque.meter.of_full_scale * (gears if torque.role == "torque_in" else 1)
    )
    compliance = 1 / fixture_stiffness if fixture_stiffness else 0.0
    settings = Settings(
        rated, lost / 100, limits / 100, compliance, meter, max(log.rounding for log, _ in logs)
    )
    groups = [Group(size, settings) for size in sizes]
    described = [_described(group, limits, cycles) for group in groups]
    _check_fixture(described[0], compliance)
    values = described[0] | {
        "rated_torque_nm": rated,
        "rated_torque_given": bool(rated_torque),
        "convention": convention,
        "lost_motion_percent": lost,
        "fixture_stiffness_nm_per_rad": fixture_stiffness,
        "locked": locked or logs[0][1],
        "delays_s": delays,
        "groups": described,
    }
    return Hysteresis(
        values=values,
        figures=_headlines(values, meter.from_current),
        curve=_curve(groups[0], compliance),
        conditions=_conditions(values, bool(locked)),
        findings=[*findings, *_doubts(values, groups[0])],
        simulated=motions.simulated,
        ratio=motions.ratio,
        gearbox=motions.gearbox.text if motions.gearbox else None,
        inputs=motions.inputs,
        columns=motions.columns,
        notes=motions.notes,
    )


def _check(
    rated: float | None,
    lost: float,
    limits: Floats,
    fixture: float | None,
    locked: str | None,
    delay: float | None,
) -> None:
    rising = len(limits) > 1 and (np.diff(limits) > 0).all() and 0 <= limits[0] < limits[-1] < 1e4
    for name, is_sound, wanted in (
        ("rated_torque", rated is None or 0 < rated < math.inf, "a torque above 0"),
        ("lost_motion_percent", 0 < lost < 100, "between 0 and 100"),
        ("segments_percent", rising, "two or more rising percentages, such as 50 and 100"),
        ("fixture_stiffness", fixture is None or fixture > 0, "above 0"),
        ("locked", locked in (None, "input", "output"), "input or output"),
        ("delay", math.isfinite(delay or 0), "a time"),
    ):
        if not is_sound:
            raise InputError(f"{argument(name)} must be {wanted}.")


def _loading(motion: Motion, ratio: float) -> tuple[Loading, str]:
    """At the output, and the shaft that seems to be locked."""
    torque = motion.first("torque_out", "torque_in")
    angles = [trace for role, trace in motion.traces.items() if role.startswith("angle")]
    clocks = [_rising_times(trace) for trace in (torque, *angles)]
    times = min(clocks, key=len)
    times = times[(times >= max(c[0] for c in clocks)) & (times <= min(c[-1] for c in clocks))]
    scales = {"torque_in": ratio, "angle_in": 1 / ratio}
    load, twist, *other = (
        np.interp(times, clock, trace.values) * scales.get(trace.role, 1)
        for clock, trace in zip(clocks, (torque, *angles), strict=True)
    )
    still = (
        f"{motion.source}: the torque and the angle must both change, over at least five "
        "readings. Check the columns, and that the angle is not the locked shaft's."
    )
    if len(times) < 5 or not np.ptp(load) or not any(map(np.ptp, [twist, *other])):
        raise InputError(still)
    moving = angles[int(np.argmax([np.std(angle) for angle in (twist, *other)]))]
    driven = moving.role == "angle_in" or torque.role == "torque_in" or torque.meter.from_current
    # Either sensor may count the other way: a shaft yields to the other, and twist to the torque.
    twist = twist - sum(angle * np.sign(np.cov(angle, twist)[0, 1]) for angle in other)
    trend = np.polynomial.Polynomial.fit(times, load, 1)
    twist = (twist - twist.mean()) * math.copysign(1, (load - trend(times)) @ twist)
    step = math.hypot(*(angle.meter.resolution * scales.get(angle.role, 1) for angle in angles))
    loading = Loading(times, load, twist, step)
    if not loading.is_table and twist.std() < 1.5 * loading.noise:
        raise InputError(still)
    return loading, "output" if driven else "input"


def _rising_times(trace: Trace) -> Floats:
    """Readings that share a time are spread until the next."""
    times, first = np.unique(trace.times, return_index=True)
    times = np.append(times, times[-1] + (np.ptp(times) / len(times) or 1))
    return np.interp(np.arange(len(trace.times)), [*first, len(trace.times)], times)


def _cycles(
    motion: Motion, loading: Loading, delay: float | None, findings: list[Finding]
) -> tuple[list[Cycle], float]:
    """Also the delay that was taken off."""
    if delay and not motion.timed:
        raise InputError(f"{motion.source}: has no times in seconds, so it takes no delay.")
    branches, likely = loading.branches(delay or 0.0), []
    stepwise = any(branch.is_stepwise for branch in branches)  # where a delay changes nothing
    if delay is None and motion.timed and not stepwise:
        seen, *ends = loading.delay()
        delay = seen if abs(seen) <= _LONGEST_DELAY else 0.0
        if delay == seen:
            likely = np.clip(ends, delay - _UNSEEN_DELAY, delay + _UNSEEN_DELAY).tolist()
        branches, lag = loading.branches(delay), f"{seen * 1000:.0f}ms"
        text = f"The branches miss each other at the peaks, as if the angle were logged {lag} late."
        if abs(delay) > _UNSEEN_DELAY / 10:
            text += f" That was corrected. If it is damping, add {argument('delay', '0')}."
            findings.append(Finding("delay-corrected", text).about(motion.source))
        elif delay != seen:
            text += (
                f" It was taken as damping or creep. If it is a delay, give {argument('delay')}."
            )
            findings.append(Finding("loop-lags", text).about(motion.source))
    if not (starts := cycle_starts(branches)):
        raise InputError(
            f"{motion.source}: no cycle was found. The torque must go to a peak, to the opposite "
            "peak, and back at least to zero; or to one peak and back. Check the torque's column."
        )
    shifted = [loading.branches(end) for end in likely]
    return [Cycle(motion.source, branches, start, shifted) for start in starts], delay or 0.0


def _described(group: Group, limits: Floats, cycles: list[Cycle]) -> dict[str, Any]:
    keys = {key: key for key in _CYCLE_KEYS} | {
        "stiffness_nm_per_rad": f"{len(limits) - 2} mid both"
    }

    def named(figures: dict[str, Any]) -> dict[str, Any]:
        return {name: figures[key] for name, key in keys.items()}

    segments = [
        {"from_percent": low, "to_percent": high, "nm_per_rad": {}, "half_width": {}}
        for low, high in itertools.pairwise(limits)
    ]
    for key in (key for key in group.mean if key not in _CYCLE_KEYS):
        at, branch, sign = key.split()
        for name, figures in (("nm_per_rad", group.mean), ("half_width", group.half_width)):
            segments[int(at)][name].setdefault(branch, {})[sign] = figures[key]
    known = {key: values[np.isfinite(values)] for key, values in group.each.items()}
    each = [
        {
            "number": next(n for n, c in enumerate(cycles, 1) if c is cycle),
            "source": cycle.source,
            "complete": cycle.is_complete,
        }
        | {"low_nm": cycle.peaks[0], "high_nm": cycle.peaks[1]}
        | named({key: values[at] for key, values in group.each.items()})
        | {"closure_gap_arcmin": group.gaps[at] / ARCMIN}
        for at, cycle in enumerate(group.cycles)
    ]
    return named(group.mean) | {
        "low_nm": group.peaks[0],
        "high_nm": group.peaks[1],
        "closure_gap_arcmin": group.gap / ARCMIN,
        "half_width": named(group.half_width),
        "spread": named({k: v.std(ddof=1) if len(v) > 1 else math.nan for k, v in known.items()}),
        "segments": segments,
        "cycles": each,
    }


def _check_fixture(largest: dict[str, Any], compliance: float) -> None:
    left = [1 / segment["nm_per_rad"]["mid"]["both"] for segment in largest["segments"]]
    left.append(largest["total_twist_arcmin"] * ARCMIN / (largest["high_nm"] - largest["low_nm"]))
    if compliance and (least := float(np.fmin.reduce(left))) <= 0:
        raise InputError(
            f"The fixture, at {rounded(1 / compliance)} N·m/rad, is softer than the "
            f"{rounded(1 / (least + compliance))} N·m/rad that was measured with it. "
            f"Check {argument('fixture_stiffness')} and its unit."
        )


def _headlines(values: dict[str, Any], from_current: bool) -> list[Headline]:
    segment, of = values["segments"][-1], "rated" if values["rated_torque_given"] else "peak"
    span = f"{segment['from_percent']:g} to {segment['to_percent']:g} % of {of} torque"
    loading = (segment[name]["loading"]["both"] for name in ("nm_per_rad", "half_width"))
    rows = {
        "width_arcmin": (
            "Width at zero",
            "arcmin",
            f"also called {CONVENTIONS[values['convention']][1]}",
        ),
        "lost_motion_arcmin": (
            "Lost motion",
            "arcmin",
            f"mid-curve, ±{values['lost_motion_percent']:g} % of {of} torque",
        ),
        "stiffness_nm_per_rad": ("Stiffness", "N·m/rad", f"mid-curve, {span}"),
        "loop_energy_j": ("Loop energy", "J", "per cycle"),
    }
    headlines = [
        Headline(key, label, values[key], values["half_width"][key], unit, said, from_current)
        for key, (label, unit, said) in rows.items()
    ]
    headlines.insert(3, Headline("", "Stiffness, loading", *loading, "N·m/rad", span, from_current))
    return [headline for headline in headlines if math.isfinite(headline.value)]


def _conditions(values: dict[str, Any], locked_is_given: bool) -> list[str]:
    count, fixture = len(values["cycles"]), values["fixture_stiffness_nm_per_rad"]
    cycles = f"Mean of {count} cycles" if count > 1 else "One cycle, so with no spread,"
    rated = (
        "Rated torque"
        if values["rated_torque_given"]
        else "No rated torque was given, so the peak was used:"
    )
    return [
        f"{cycles} from {rounded(values['low_nm'])} to {rounded(values['high_nm'])} N·m, with the "
        f"{values['locked']} {'locked' if locked_is_given else 'taken as locked'}.",
        f"{rated} {rounded(values['rated_torque_nm'])} N·m. Convention: {values['convention']}.",
        f"A fixture of {rounded(fixture)} N·m/rad is taken off."
        if fixture
        else "Any twist of the fixture is included.",
    ]


def _doubts(values: dict[str, Any], group: Group) -> Iterable[Finding]:
    rated, peak = values["rated_torque_nm"], float(np.abs(group.peaks).max())
    width, gap, twist = (values[f"{k}_arcmin"] for k in ("width", "closure_gap", "total_twist"))
    if values["locked"] == "output":
        yield Finding(
            "friction-in-loop",
            "The motor drove against a locked output, so friction is inside the loop and widens "
            "it. To compare with a catalogue, lock the input and load the output.",
        )
    if not values["rated_torque_given"]:
        text = f"No rated torque was given, so the peak of {rounded(peak)} N·m was used."
        yield Finding("peak-as-rated", f"{text} Add {argument('rated_torque', 'TORQUE')}.")
    elif math.isnan(values["stiffness_nm_per_rad"]) or abs(peak / rated - 1) > _OFF_RATED:
        yield Finding(
            "peak-not-rated",
            f"The peak is {rounded(peak)} N·m, but the rated torque is {rounded(rated)} N·m. "
            "A loop's width depends on its peak, and no figure is given beyond the peak. Load to "
            "the rated torque.",
        )
    if math.isnan(width):
        text = "The torque does not reverse, so there is no width at zero and no lost motion."
        yield Finding("one-sided-loop", f"{text} Load to both sides.")
    elif not group.is_complete:
        text = "The last branch stops before the peak, so one half of the loop stands for both."
        yield Finding("half-cycle", f"{text} After the first peak, log at least one whole cycle.")
    if abs(gap) > np.nanmax([_OPEN * abs(width), 4 * group.gap_u / ARCMIN, _OPEN / 20 * twist]):
        done = "was taken off as a steady drift" if group.is_complete else "is in the interval"
        yield Finding(
            "loop-not-closed",
            f"The loop does not close by {rounded(gap, 2)} arcmin in a cycle, which {done}. "
            "Check that nothing slips, and log more cycles.",
        )
    level = rated * values["lost_motion_percent"] / 100
    coarse = (branch.is_coarse(level) for cycle in group.cycles for branch in cycle.pair())
    if math.isfinite(values["lost_motion_arcmin"]) and any(coarse):
        yield Finding(
            "coarse-torque",
            f"Lost motion is read at ±{rounded(level)} N·m, but the torque's noise or steps are "
            "as large. Load more slowly or finely, or use a smaller sensor.",
        )
    if twist > _MOST_TWIST or width < -values["half_width"]["width_arcmin"]:
        yield Finding(
            "implausible-loop",
            f"A twist of {rounded(twist / 60)}° with a width of {rounded(width)} arcmin is not a "
            "reducer's. Check each column's shaft and unit, and the delay.",
        )


def _curve(group: Group, compliance: float) -> dict[str, Any]:
    """The branches of the first few cycles, each cycle about its own middle."""
    low, high = group.peaks
    levels = (low + high) / 2 + (high - low) / 2 * np.sinh(np.linspace(-2, 2, 121)) / np.sinh(2)
    loops = []
    for cycle in [cycle for cycle in group.cycles if cycle.is_complete == group.is_complete][:6]:
        readings = [branch.read(levels) for branch in cycle.pair()]
        loop = np.array([r.twist - group.drift * r.time - compliance * levels for r in readings])
        loops.append((loop - (np.nanmax(loop) + np.nanmin(loop)) / 2) / ARCMIN)
    return {"torque": levels, "loops": loops}
