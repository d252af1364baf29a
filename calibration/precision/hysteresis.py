"""The hysteresis test: one shaft is locked, and the torque goes to each side and back."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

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
from cyclobench.calibration.precision.hysteresis_result import (
    CONVENTIONS,
    Hysteresis,
    conditions_of,
    curve_of,
    findings_of,
    group_values,
    headlines_of,
)
from cyclobench.calibration.precision.motion import Motion, Trace, read_motions
from cyclobench.data.arguments import argument
from cyclobench.data.digits import rounded
from cyclobench.data.errors import InputError, choices
from cyclobench.data.findings import Finding
from cyclobench.data.gearbox import Gearbox

__all__ = ["Hysteresis", "hysteresis"]

_FOLLOWS = 0.2  # the least correlation of twist and torque, which even a loop of friction has
_DELAY_OF_SENSORS = 0.008, 0.1  # s: less hardly matters, and more is likelier to be damping
_LONGEST_DELAY = 1.0  # s: of a filter or a slow bus, which is named but is not in the interval
_GAP = 5, 0.05  # usual steps of time, and of the torque's range: less is bridged without harm
_UNSEEN_DELAY = 0.05  # s: what two sensors may differ by, if the peaks cannot tell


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
        How many seconds later the angle is logged than the torque. By default, the interval
        allows for what the peaks cannot rule out.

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
    cycles = []
    for motion, (loading, _) in zip(motions.each, logs, strict=True):
        cycles += _cycles(motion, loading, delay, findings, motions.notes)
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
    described = [group_values(group, limits, cycles) for group in groups]
    _check_fixture(described[0], compliance)
    values = described[0] | {
        "rated_torque_nm": rated,
        "rated_torque_given": bool(rated_torque),
        "convention": convention,
        "lost_motion_percent": lost,
        "fixture_stiffness_nm_per_rad": fixture_stiffness,
        "locked": locked or logs[0][1],
        "delay_s": delay,
        "groups": described,
    }
    return Hysteresis(
        values=values,
        figures=headlines_of(values, meter.from_current),
        curve=curve_of(groups[0], compliance),
        conditions=conditions_of(values, bool(locked)),
        findings=[*findings, *findings_of(values, groups[0])],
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
        ("delay", abs(delay or 0) < 10, "under 10 s; a bare number is in seconds"),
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
    # Either sensor may count the other way: a shaft yields to the other, and twist to the torque.
    net = twist - sum(angle * np.sign(np.cov(angle, twist)[0, 1]) for angle in other)
    follows = _correlation(times, load, net) if len(times) > 4 else 0.0
    if abs(follows) < _FOLLOWS:
        raise InputError(
            f"{motion.source}: the angle does not go to and fro with the torque. Check both "
            "columns, that the angle is not the locked shaft's, and that the log has a whole cycle."
        )
    moving = angles[int(np.argmax([np.std(angle) for angle in (twist, *other)]))]
    driven = moving.role == "angle_in" or torque.role == "torque_in" or torque.meter.from_current
    step = math.hypot(*(angle.meter.resolution * scales.get(angle.role, 1) for angle in angles))
    net = (net - net.mean()) * np.sign(follows)
    return Loading(times, load, net, step), "output" if driven else "input"


def _correlation(times: Floats, *signals: Floats) -> float:
    """Apart from their drift."""
    a, b = (values - np.polynomial.Polynomial.fit(times, values, 1)(times) for values in signals)
    moves = np.ptp(a) > 1e-9 * abs(signals[0]).max() and np.ptp(b) > 1e-9 * abs(signals[1]).max()
    return float(np.corrcoef(a, b)[0, 1]) if moves else 0.0


def _rising_times(trace: Trace) -> Floats:
    """Readings that share a time are spread until the next."""
    times, first = np.unique(trace.times, return_index=True)
    times = np.append(times, times[-1] + (np.ptp(times) / len(times) or 1))
    return np.interp(np.arange(len(trace.times)), [*first, len(trace.times)], times)


def _cycles(
    motion: Motion, loading: Loading, delay: float | None, findings: list[Finding], notes: list[str]
) -> list[Cycle]:
    if delay and not motion.timed:
        raise InputError(f"{motion.source}: has no times in seconds, so it takes no delay.")
    branches = loading.branches(delay or 0.0)
    likely: list[float] = []
    stepwise = any(branch.is_stepwise for branch in branches)  # where a delay changes nothing
    steps, leaps = np.diff(loading.times), np.abs(np.diff(loading.torque))
    gaps = (steps > _GAP[0] * np.median(steps)) & (leaps > _GAP[1] * np.ptp(loading.torque))
    if gaps.any() and not stepwise:
        text = (
            f"Readings are missing while the torque changes by {rounded(leaps[gaps].max())} N·m. "
            "The loop is guessed there, and an angle that wraps may have lost whole turns. "
            f"Choose cycles without a gap with {argument('window')}."
        )
        findings.append(Finding("loop-gap", text).about(motion.source))
    if delay is None and motion.timed and not stepwise:
        # Damping looks the same, and is the gearbox's own. So only the user can take it off.
        seen, *ends = loading.lag()
        is_plausible = _DELAY_OF_SENSORS[0] < abs(seen) < _DELAY_OF_SENSORS[1]
        likely = ends if is_plausible else np.clip(ends, -_UNSEEN_DELAY, _UNSEEN_DELAY).tolist()
        text = (
            f"The peaks look as if the angle were logged {seen * 1000:.0f} ms late. That was taken "
            f"as damping. If it is a delay, add {argument('delay', f'{seen:.3f}')}."
        )
        if _DELAY_OF_SENSORS[0] < abs(seen) < _LONGEST_DELAY:
            findings.append(Finding("loop-lags", text).about(motion.source))
        elif seen:
            notes.append(f"{motion.source}: {text}")
        notes.append(
            f"{motion.source}: the intervals allow for a delay between the sensors, which widens a "
            f"loop. If there is none, add {argument('delay', '0')}"
        )
    if not (starts := cycle_starts(branches)):
        raise InputError(
            f"{motion.source}: no cycle was found. The torque must go to a peak, to the opposite "
            "peak, and back at least to zero; or to one peak and back. Check the torque's column."
        )
    shifted = [loading.branches(end) for end in likely]
    return [Cycle(motion.source, branches, start, shifted) for start in starts]


def _check_fixture(largest: dict[str, Any], compliance: float) -> None:
    left = [1 / segment["nm_per_rad"]["mid"]["both"] for segment in largest["segments"]]
    left.append(largest["total_twist_arcmin"] * ARCMIN / (largest["high_nm"] - largest["low_nm"]))
    if compliance and (least := float(np.fmin.reduce(left))) <= 0:
        raise InputError(
            f"The fixture, at {rounded(1 / compliance)} N·m/rad, is softer than the "
            f"{rounded(1 / (least + compliance))} N·m/rad that was measured with it. "
            f"Check {argument('fixture_stiffness')} and its unit."
        )
