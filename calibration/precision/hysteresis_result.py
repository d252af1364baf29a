"""What is said and drawn of a hysteresis loop."""

import itertools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.calibration.precision.hysteresis_cycles import (
    ARCMIN,
    Cycle,
    Group,
)
from cyclobench.calibration.precision.result import Headline, Result
from cyclobench.calibration.report.formats.figures import COLOURS, GREY, INK
from cyclobench.data.arguments import argument
from cyclobench.data.digits import rounded
from cyclobench.data.findings import Finding

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The percentage of the rated torque for lost motion, and what the width at zero is called.
CONVENTIONS = {
    "nabtesco": (3.0, "hysteresis loss"),
    "rv": (3.0, "backlash"),
    "harmonic-drive": (4.0, "hysteresis loss"),
    "yaskawa": (5.0, "hysteresis loss"),
}
_OFF_RATED = 0.1  # a peak that is further beyond the rated torque gives a wider loop
_OPEN = 0.05  # of the width: a smaller gap changes no figure by much
_LEAP = 0.5  # of the lost motion: so much within a sixth of its torque is free play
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
            axes.plot(x, y, color=COLOURS[0], lw=0.9, label=None if at else "cycles")
        down, up = loops.mean(axis=0)
        axes.plot(torque, (down + up) / 2, "--", color=GREY, lw=0.8, label="mid-curve")
        axes.axvline(0, color=GREY, lw=0.5)
        axes.set(xlabel="Output torque (N·m)", ylabel="Twist (arcmin)")

        def mid(x: Any) -> Floats:
            return np.asarray(np.interp(x, torque, (down + up) / 2))

        percent, segment = self.rated_torque_nm / 100, self.segments[-1]
        for figure in (figure for figure in self.figures if figure.key in _MARKS):
            style: dict[str, Any] = {"color": _MARKS[figure.key], "ms": 4}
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


def group_values(group: Group, limits: Floats, cycles: list[Cycle]) -> dict[str, Any]:
    keys = {key: key for key in _CYCLE_KEYS}
    keys["stiffness_nm_per_rad"] = f"{len(limits) - 2} mid both"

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
        {"number": cycles.index(cycle) + 1, "source": cycle.source, "complete": cycle.is_complete}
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


def headlines_of(values: dict[str, Any], from_current: bool) -> list[Headline]:
    segment, of = values["segments"][-1], "rated" if values["rated_torque_given"] else "peak"
    span = f"{segment['from_percent']:g} to {segment['to_percent']:g} % of {of} torque"
    value, half = (segment[name]["loading"]["both"] for name in ("nm_per_rad", "half_width"))
    name, lost = CONVENTIONS[values["convention"]][1], values["lost_motion_percent"]
    rows = {
        "width_arcmin": ("Width at zero", "arcmin", f"also called {name}"),
        "lost_motion_arcmin": ("Lost motion", "arcmin", f"mid-curve, ±{lost:g} % of {of} torque"),
        "stiffness_nm_per_rad": ("Stiffness", "N·m/rad", f"mid-curve, {span}"),
        "loop_energy_j": ("Loop energy", "J", "per cycle"),
    }
    headlines = [
        Headline(key, label, values[key], values["half_width"][key], unit, said, from_current)
        for key, (label, unit, said) in rows.items()
    ]
    headlines.insert(
        3, Headline("", "Stiffness, loading", value, half, "N·m/rad", span, from_current)
    )
    return [headline for headline in headlines if math.isfinite(headline.value)]


def conditions_of(values: dict[str, Any], locked_is_given: bool) -> list[str]:
    counted = [
        c for c in values["cycles"] if np.isfinite([c["width_arcmin"], c["loop_energy_j"]]).any()
    ]
    count, fixture = len(counted), values["fixture_stiffness_nm_per_rad"]
    cycles = f"Mean of {count} cycles" if count > 1 else "One cycle, so with no spread,"
    rated = "Rated torque" if values["rated_torque_given"] else "Rated torque taken as the peak,"
    return [
        f"{cycles} from {rounded(values['low_nm'])} to {rounded(values['high_nm'])} N·m, with the "
        f"{values['locked']} {'locked' if locked_is_given else 'taken as locked'}.",
        f"{rated} {rounded(values['rated_torque_nm'])} N·m. Convention: {values['convention']}.",
        f"A fixture of {rounded(fixture)} N·m/rad is taken off."
        if fixture
        else "Any twist of the fixture is included.",
    ]


def findings_of(values: dict[str, Any], group: Group) -> Iterable[Finding]:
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
        text = "The last branch stops before the peak, so part of the loop is not measured."
        yield Finding("half-cycle", f"{text} After the first peak, log at least one whole cycle.")
    if abs(gap) > np.nanmax([_OPEN * abs(width), 4 * group.gap_u / ARCMIN, _OPEN / 20 * twist]):
        done = "was taken off as a steady drift" if group.is_complete else "is in the interval"
        yield Finding(
            "loop-not-closed",
            f"The loop does not close by {rounded(gap, 2)} arcmin in a cycle, which {done}. "
            "Check that nothing slips, and log more cycles.",
        )
    level = rated * values["lost_motion_percent"] / 100
    if level / 2 < abs(offset := group.peaks.mean()) < peak / 10:
        yield Finding(
            "lopsided-loop",
            f"The peaks are centred on {rounded(offset, 2)} N·m. If the torque's zero is off by "
            "that, the width and the lost motion are wrong. Zero the sensor, and measure again.",
        )
    coarse = (branch.is_coarse(level) for cycle in group.cycles for branch in cycle.pair())
    if math.isfinite(values["lost_motion_arcmin"]) and any(coarse):
        yield Finding(
            "coarse-torque",
            f"Lost motion is read at ±{rounded(level)} N·m, but the torque's noise or steps are "
            "as large. Load more slowly or finely, or use a smaller sensor.",
        )
    near = np.array([-level, level]) / 6
    leap = np.median([np.ptp(b.read(near).twist) for c in group.cycles for b in c.pair()]) / ARCMIN
    is_vague = values["half_width"]["width_arcmin"] > abs(width) / 2
    if is_vague and leap > _LEAP * max(values["lost_motion_arcmin"], abs(width)):
        yield Finding(
            "width-in-play",
            f"The shaft crosses {rounded(leap, 2)} arcmin of play at almost zero torque, so the "
            "width there is uncertain. Quote the lost motion, which includes the play.",
        )
    if twist > _MOST_TWIST or width < -min(values["half_width"]["width_arcmin"], twist / 100):
        yield Finding(
            "implausible-loop",
            f"A twist of {rounded(twist / 60)}° with a width of {rounded(width)} arcmin is not a "
            "reducer's. Check each column's shaft and unit, and the delay.",
        )


def curve_of(group: Group, compliance: float) -> dict[str, Any]:
    """The branches of the first few cycles, each cycle about its own middle."""
    low, high = group.peaks
    levels = (low + high) / 2 + (high - low) / 2 * np.sinh(np.linspace(-2, 2, 121)) / np.sinh(2)
    loops = []
    for cycle in [cycle for cycle in group.cycles if cycle.is_complete == group.is_complete][:6]:
        readings = [branch.read(levels) for branch in cycle.pair()]
        loop = np.array([r.twist - group.drift * r.time - compliance * levels for r in readings])
        loops.append((loop - (np.nanmax(loop) + np.nanmin(loop)) / 2) / ARCMIN)
    return {"torque": levels, "loops": loops}
