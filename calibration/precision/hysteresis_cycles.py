"""A loop's cycles, and the figures of those of one size, each with its interval."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.calibration.points.point import Meter
from cyclobench.calibration.precision.hysteresis_branches import Branch, Reading
from cyclobench.calibration.precision.result import half_width

ARCMIN = math.radians(1 / 60)
SAME = 0.05  # of a cycle's range: peaks that differ by less are alike
_TWO_SIDED = 2 / 3  # the smaller peak over the larger; a branch with less leads to another size
_DRAWS = 500  # of the readings' errors, which gives each figure's to 3 %

Figures = dict[str, Floats]


class Settings(NamedTuple):
    rated: float
    lost_motion: float  # as a share of the rated torque, as are the limits
    limits: Floats
    compliance: float  # the fixture's
    meter: Meter  # of the torque, referred to the output
    rounding: float  # the standard uncertainty of a twist that averaging does not remove


@dataclass(frozen=True, eq=False)
class Cycle:
    """From a peak to the other, and back. `branches` are all of its log's."""

    source: str
    branches: Sequence[Branch]
    number: int  # of its first branch
    shifted: Sequence[Sequence[Branch]]  # the log's branches at the two ends of the likely delays

    @property
    def peaks(self) -> Floats:
        return np.sort([self.branches[self.number].start, self.branches[self.number].end])

    def pair(self, shift: int | None = None) -> list[Branch]:
        """The falling branch, and the rising one."""
        pair = (self.branches if shift is None else self.shifted[shift])[self.number :][:2]
        return sorted(pair, key=lambda branch: branch.end > branch.start)

    def closure(self) -> tuple[float, float, float]:
        """The twist's change over one cycle, its uncertainty, and the time that took.

        It is read at the first peak, if possible on two branches of the same direction.
        """
        (out, back, *later), near = self.branches[self.number :][:3], SAME * np.ptp(self.peaks)
        pair = self.branches[self.number - 1] if self.number else out, back
        if later and abs(back.end - out.start) < near:
            pair = out, later[0]
        ends = [sorted((branch.start, branch.end)) for branch in pair]
        level = np.clip([out.start], max(end[0] for end in ends), min(end[1] for end in ends))
        first, second = (np.ravel(branch.read(level)) for branch in pair)
        return second[0] - first[0], math.hypot(*first[1:3], *second[1:3]), second[-1] - first[-1]

    @property
    def is_complete(self) -> bool:
        out, back = self.branches[self.number : self.number + 2]
        return abs(back.end - back.start) > (1 - SAME) * abs(out.end - out.start)


def cycle_starts(branches: Sequence[Branch]) -> list[int]:
    """The first loading of each size is left out. A last cycle need only come back to zero."""
    starts: list[int] = []
    for number, (out, back) in enumerate(itertools.pairwise(branches)):
        smaller, larger = sorted((abs(out.start), abs(out.end)))
        two_sided = out.start * out.end < 0 and smaller > _TWO_SIDED * larger
        if two_sided:
            is_cycle = bool(back.reaches(np.zeros(1)) > 0)
        else:
            closes = abs(back.end - out.start) < SAME * abs(out.end - out.start)
            is_cycle = closes and (number > 0 or abs(out.start) == larger or len(branches) == 2)
        if is_cycle and number - 1 not in starts:
            starts.append(number)
    return starts


def by_size(cycles: Sequence[Cycle]) -> list[list[Cycle]]:
    """The largest first."""
    groups: list[list[Cycle]] = []
    for cycle in cycles:
        near = SAME / 2 * np.ptp(cycle.peaks) + 2 * cycle.branches[0].torque_noise
        if group := next((g for g in groups if abs(g[0].peaks - cycle.peaks).max() < near), None):
            group.append(cycle)
        else:
            groups.append([cycle])
    return sorted(groups, key=lambda group: -np.ptp(group[0].peaks))


class Group:
    """Cycles of one size. `each` has their figures, and `mean` and `half_width` the group's."""

    def __init__(self, cycles: Sequence[Cycle], settings: Settings) -> None:
        self.cycles, self._settings = cycles, settings
        self.peaks = np.mean([cycle.peaks for cycle in cycles], axis=0)
        self.is_complete = any(cycle.is_complete for cycle in cycles)
        shares = np.array([settings.lost_motion, *settings.limits])
        self._levels = settings.rated * np.concatenate([[0], shares, -shares])
        self.gaps, gap_u, periods = np.array([cycle.closure() for cycle in cycles]).T
        used = np.array([cycle.is_complete == self.is_complete for cycle in cycles])
        self.gap, self.gap_u = self.gaps[used].mean(), math.hypot(*gap_u[used]) / used.sum()
        # An incomplete cycle's gap may come from the first loading, so it is only a doubt.
        usual = np.median(self.gaps[used])  # one slip is no drift
        drifts = [usual, self.gap_u] if self.is_complete else [0, self.gap / math.sqrt(3)]
        self.drift, drift_u = np.nan_to_num(drifts / periods[used].mean())

        twist, u, bias, slope, time = self._read()
        self.each = self._figures(twist)
        self.mean = {key: float(_mean(values)) for key, values in self.each.items()}
        draws = np.random.default_rng(0).standard_normal((_DRAWS, *twist.shape))
        meter, torques = settings.meter, self._torques()
        gains = np.nan_to_num([meter.limit, meter.of_full_scale / np.abs(self.peaks).max()])
        errors = [
            u * draws,
            np.hypot(settings.rounding, bias / 2) * draws[:, :1],  # the same in every cycle
            bias * draws[:, :1, :1],  # and mostly on both branches, which bend alike
            drift_u * time[None],
            slope[None] * torques * math.hypot(*gains) / math.sqrt(3),
            slope[None] * np.nan_to_num(meter.of_full_scale) / math.sqrt(3),
        ]
        noise, *others = (self._effect(twist + error) for error in errors)
        if all(cycle.shifted for cycle in cycles):
            low, high = (self._effect(self._read(end).twist[None]) for end in (0, 1))
            others.append({key: np.fmax(low[key], high[key]) / 1.96 for key in noise})
        self.half_width = {}
        for key, values in self.each.items():
            # The spread includes the noise, but a few cycles may agree by chance.
            random = np.fmax(half_width(values), 1.96 * noise[key]) / 1.96
            self.half_width[key] = half_width([], random, *(other[key] for other in others))

    def _torques(self) -> Floats:
        low, high = self.peaks
        return np.append(self._levels, [low, high, (3 * low + high) / 4, (low + 3 * high) / 4])

    def _read(self, shift: int | None = None) -> Reading:
        """By cycle, branch and torque. The last two torques stand for the halves of the loop."""
        torques, (low, high) = self._torques(), self.peaks
        halves = (low, (low + high) / 2), ((low + high) / 2, high)
        readings = [
            [
                np.hstack([branch.read(torques[:-2]), *(branch.mean(*half) for half in halves)])
                for branch in cycle.pair(shift)
            ]
            for cycle in self.cycles
        ]
        twist, u, bias, slope, time = np.moveaxis(np.array(readings), 2, 0)
        # A branch that stops within the play gives no lost motion, and only a rough width.
        ends = np.array([[(b.start, b.end) for b in cycle.pair()] for cycle in self.cycles])
        for at in (1, len(self._levels) // 2 + 1):
            short = (ends - torques[at]).prod(axis=-1) > 0
            twist[short, at] = math.nan
            widths = np.ptp(twist[~short.any(axis=1), :, 0], axis=-1)
            if widths.size and np.ptp(widths) < SAME * widths.mean():
                twist[short, 0] = math.nan
        for at, cycle in enumerate(() if self.is_complete else self.cycles):
            if cycle.number:  # well beyond the play, the first loading is better than nothing
                first = cycle.branches[cycle.number - 1]
                way, far = (
                    int(first.end > first.start),
                    np.abs(self._levels) > np.ptp(self.peaks) / 8,
                )
                rows = np.flatnonzero(far & np.isnan(twist[at, way, : len(far)]))
                twist[at, way, rows], u[at, way, rows], bias[at, way, rows], *_ = first.read(
                    torques[rows]
                )
                time[at, way, rows] = time[at, way, 0]
        twist = twist - self.drift * time - self._settings.compliance * torques
        return Reading(twist, u, bias, slope, time)

    def _effect(self, twists: Floats) -> dict[str, float]:
        """The RMS change of each figure's mean, over some sets of readings."""
        changes = {key: _mean(each) - self.mean[key] for key, each in self._figures(twists).items()}
        return {key: math.sqrt(np.mean(change**2)) for key, change in changes.items()}

    def _figures(self, twist: Floats) -> Figures:
        """Without a complete cycle, the half that was measured stands for both."""
        average = (lambda values: np.mean(values, axis=-1)) if self.is_complete else _mean
        down, up, count = twist[..., 0, :], twist[..., 1, :], len(self._settings.limits) + 1
        one_sided = self.peaks.prod() > -SAME * np.ptp(self.peaks) ** 2 / 2
        mid, gap = (down + up) / 2, down - up
        figures = {
            "width_arcmin": gap[..., 0] / ARCMIN * (math.nan if one_sided else 1),
            "lost_motion_arcmin": average(twist[..., 1] - twist[..., 1 + count]) / ARCMIN,
            "total_twist_arcmin": (_mean(twist[..., -3]) - _mean(twist[..., -4])) / ARCMIN,
            "loop_energy_j": average(gap[..., -2:]) * np.ptp(self.peaks),
        }
        spans = np.diff(self._settings.limits) * self._settings.rated
        branches = {"mid": (mid, mid), "loading": (up, down), "unloading": (down, up)}
        for name, (positive, negative) in branches.items():
            rises = np.diff([positive[..., 2 : count + 1], -negative[..., count + 2 : -4]])
            for number, span in enumerate(spans):
                signs = np.moveaxis(rises[..., number], 0, -1)
                has_both = np.isfinite(signs).reshape(-1, 2).any(axis=0).all()
                each = signs[..., 0], signs[..., 1], (average if has_both else _mean)(signs)
                for sign, rise in zip(("positive", "negative", "both"), each, strict=True):
                    figures[f"{number} {name} {sign}"] = span / np.where(rise, rise, math.nan)
        return figures


def _mean(values: Floats) -> Floats:
    """Along the last axis, of those that are known."""
    count = np.isfinite(values).sum(axis=-1)
    return np.asarray(np.nansum(values, axis=-1) / np.where(count, count, math.nan))
