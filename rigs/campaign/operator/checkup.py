"""Trying a rig without moving it."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from cyclobench.data.arguments import argument
from cyclobench.data.findings import Finding
from cyclobench.data.roles import ANGLES
from cyclobench.rigs.campaign.bench import Bench
from cyclobench.rigs.campaign.operator.forecast import (
    angle_findings,
    disk_findings,
    fit_findings,
    forecast,
)
from cyclobench.rigs.campaign.operator.notify import addresses, send_test
from cyclobench.rigs.campaign.readings import Reading, Readings, shown
from cyclobench.rigs.campaign.safety import left_on
from cyclobench.rigs.campaign.safety.fault import Stopped
from cyclobench.rigs.campaign.safety.interlocks import Interlocks
from cyclobench.rigs.campaign.safety.thermometers import judge_at_rest
from cyclobench.rigs.campaign.storage.folder import owning_rig
from cyclobench.rigs.config.plan import Plan
from cyclobench.rigs.config.rig import Rig

_PATIENCE = 7.0  # s for a first sample


@dataclass
class Checkup:
    """What `check_rig` checkup.

    Attributes
    ----------
    simulated : bool
        The readings are from a simulated or emulated bench.
    problems : list of str
        What must be put right before a run.
    warnings : list of str
        What a run can go ahead with, such as dimensions that a fit will need.
    readings, units, rates, limits : dict
        By channel: the last reading, not tared, in SI units or °C; that unit; its samples a
        second; and the limit that stops the rig, where it has one.
    watchdogs : dict of str to float or None
        By output: the seconds without a command after which it goes safe by itself.
    points : int or None
        How many the plan has. This and the estimates are None without a plan.
    duration_s, longest_s : float or None
        A rough estimate of the campaign's length, and its length if every wait runs to its time
        limit. Neither allows for cooling down after a point that is too hot.
    time_constant_s : float or None
        The gearbox's thermal time constant that the estimate assumes, if it depends on one.
    disk_bytes : int or None
        The space that the runs take in `duration_s`.
    notified : list of str
        The addresses that took the test message, each by its place and its service.
    findings : list of Finding
        The warnings, each with its code.
    """

    simulated: bool
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    readings: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    rates: dict[str, float] = field(default_factory=dict)
    watchdogs: dict[str, float | None] = field(default_factory=dict)
    points: int | None = None
    limits: dict[str, float] = field(default_factory=dict)
    duration_s: float | None = None
    longest_s: float | None = None
    time_constant_s: float | None = None
    disk_bytes: int | None = None
    notified: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def _warn(checkup: Checkup, *findings: Finding) -> None:
    checkup.findings += [new for new in dict.fromkeys(findings) if new not in checkup.findings]
    checkup.warnings = [finding.text for finding in checkup.findings]


def check_rig(
    rig_path: str | Path,
    plan_path: str | Path | None = None,
    *,
    emulate: bool = False,
    seconds: float = 2.0,
    progress: Callable[[Checkup], None] | None = None,
    notify: str | Iterable[str] | None = None,
    release: bool = False,
) -> Checkup:
    """Open every device and judge its readings, without moving anything.

    Parameters
    ----------
    rig_path : str or Path
        The rig file.
    plan_path : str or Path, optional
        A plan to check against the rig, and to estimate the time and the disk space of.
    emulate : bool
        Run the real drivers against emulated instruments.
    seconds : float
        How long to listen.
    progress : callable, optional
        Called ten times a second with the findings so far.
    notify : str or iterable of str, optional
        Apprise addresses to send a test to. The default is those in the environment variable
        CYCLOBENCH_NOTIFY, and an empty list sends none.
    release : bool
        First switch every output off, as after a campaign that was killed.

    Returns
    -------
    Checkup
        The rig is ready if it has no `problems`.
    """
    rig = Rig(rig_path := Path(rig_path))
    bench = Bench(rig, emulate)
    checkup = Checkup(bench.simulated, units={name: c.unit for name, c in rig.channels.items()})
    checkup.limits = {name: c.limit for name, c in rig.channels.items() if c.limit is not None}
    plan = Plan(Path(plan_path)) if plan_path else None
    if plan:
        _warn(checkup, *plan.findings(rig))
        checkup.points = len(plan.points)
    with owning_rig(rig_path, bench.claims()), bench.opened() as problems:
        checkup.problems += [f"devices.{name}: {problem}" for name, problem in problems.items()]
        checkup.rates = {c.name: feed.rate for feed in bench.feeds.values() for c in feed.channels}
        _outputs(bench, checkup, problems, release)
        _listen(bench, checkup, seconds, progress)
        if not problems:
            _warn(checkup, *angle_findings(rig, plan, checkup.rates))
        if plan and not problems:
            expected = forecast(bench, plan, plan.steps(rig.gearbox.ratio))
            checkup.duration_s, checkup.longest_s, checkup.time_constant_s, checkup.disk_bytes = (
                expected
            )
            _warn(checkup, *disk_findings(expected.disk, rig_path.absolute().parent))
    _warn(checkup, *fit_findings(rig, plan))
    if to := addresses(notify):
        checkup.notified, failures = send_test(to, rig.gearbox.name)
        checkup.problems += failures
    return checkup


def _outputs(bench: Bench, checkup: Checkup, unopened: Collection[str], release: bool) -> None:
    rig, on = bench.rig, bench.found_on() + left_on.suspected(bench)
    if not release:
        remedy = f"to switch everything off, check again with {argument('release', True)}"
        checkup.problems += [f"{state}; {remedy}" for state in on]
    elif unsafe := bench.make_safe():
        checkup.problems += [*on, *unsafe]
    elif bench.confirmed_safe:
        left_on.forget_if_safe(bench)
        _warn(
            checkup, *(Finding("output-left-on", f"{state}. Everything is off now") for state in on)
        )
    for output in (output for output in rig.outputs if output.device not in unopened):
        watchdog = checkup.watchdogs[output.name] = bench.actuator(output.name).watchdog
        if output.manual:
            text = f"the {output.name} is manual: only a person can stop it"
            _warn(checkup, Finding("output-manual", text))
        elif watchdog is None:
            text = f"the {output.name} has no watchdog: if this computer dies, it stays on"
            _warn(checkup, Finding("output-no-watchdog", text))
    if "heater" in rig.thermal and len(rig.watched) < 2:
        text = "the heater has only one thermometer to guard it; fit a second one to the gearbox"
        _warn(checkup, Finding("heater-one-thermometer", text))


def _listen(
    bench: Bench, checkup: Checkup, seconds: float, progress: Callable[[Checkup], None] | None
) -> None:
    start = now = bench.clock.now()
    readings = Readings(bench.rig, list(bench.feeds.values()), start)
    interlocks = Interlocks(bench.rig, readings)
    checkup.readings = dict.fromkeys(readings.by_name, math.nan)
    expected = [readings.by_name[name] for name in checkup.rates]
    problems: dict[str, str] = {}

    def unsettled() -> bool:
        """A sensor has yet to speak, or may only be having a glitch."""
        waiting = (reading for reading in expected if reading.channel.name not in problems)
        return any(not reading.count or reading.suspect_since is not None for reading in waiting)

    while expected and (
        now - start < seconds or (unsettled() and now - start < seconds + _PATIENCE)
    ):
        bench.clock.sleep(0.1)
        now, harvest = bench.clock.now(), bench.poll()
        for feed, rows in harvest.rows:
            for channel, _ in readings.add(feed, rows, now):
                text = f"{channel.name} had a glitch, which does not stop a run; check its wiring"
                _warn(checkup, Finding("sensor-glitch", text))
        for feed, gap in harvest.gaps:
            _warn(
                checkup, Finding("sensor-lost-samples", f"{feed.name} lost samples: {gap.reason}")
            )
        if harvest.fault:
            checkup.problems.append(str(harvest.fault))
        for reading in expected:
            try:
                interlocks.check_channel(reading, now)
            except Stopped as stop:
                problems.setdefault(reading.channel.name, str(stop))
        checkup.readings = {name: reading.value for name, reading in readings.by_name.items()}
        if progress:
            progress(checkup)
    for name in (reading.channel.name for reading in expected if not reading.count):
        problems.setdefault(name, f"{name} gives no reading that can be believed; check its wiring")
    checkup.problems += problems.values()
    _judge(bench.rig, checkup, [r for r in expected if r.channel.name not in problems], now - start)


def _judge(rig: Rig, checkup: Checkup, readings: list[Reading], listened: float) -> None:
    """The channels that have tripped no interlock."""
    values = dict.fromkeys(rig.channels, math.nan) | {r.channel.name: r.value for r in readings}
    problems, doubts = judge_at_rest(rig, values)
    checkup.problems += problems
    _warn(checkup, *(Finding("thermometers-disagree", doubt) for doubt in doubts))
    for reading in readings:
        channel, rate = reading.channel, reading.count / listened
        if rate < 4 and channel.unit in ("rad/s", "N*m"):
            text = (
                f"{channel.name} gave only {rate:.1f} samples a second, "
                "so its limit cannot trip within 0.25 s"
            )
            _warn(checkup, Finding("sensor-slow", text))
        if channel.role in ANGLES and math.isnan(reading.latest):
            _warn(checkup, Finding("angle-missing", f"{channel.name} gives no value; check it"))
        tared = channel.role in ("torque_in", "torque_out") and channel.zero is None
        if tared and abs(reading.value) > rig.limits.tare * (channel.limit or math.inf):
            text = f"{channel.name} reads {shown(reading.value, 'N*m')}, too much to tare"
            _warn(checkup, Finding("torque-at-rest", text))
