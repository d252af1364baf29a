"""The loop that watches a turning rig. Each tick reads, records, checks, and only then commands.

Nothing here waits for a disk, a device or a display.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.rigs.campaign.bench import Bench, Feed
from cyclobench.rigs.campaign.control import Loop, Thermostat
from cyclobench.rigs.campaign.operator.panel import Event, Panel
from cyclobench.rigs.campaign.readings import Readings, shown
from cyclobench.rigs.campaign.safety.fault import Stopped
from cyclobench.rigs.campaign.safety.heater import HeaterGuard
from cyclobench.rigs.campaign.safety.interlocks import Effort, Interlocks
from cyclobench.rigs.campaign.setpoint import Setpoint
from cyclobench.rigs.campaign.storage.recorder import Recorder

_TICK = 0.02  # s
_COMMAND_EVERY = 0.1  # s, and the tick of a virtual clock
_LEAP = 5.0  # s that a virtual clock may jump while nothing is near a limit
_THERMOSTAT_LEAP = 1.0  # s
_LEAP_ROWS = 20_000
_AFTER_FAULT = 25.0  # s without leaps, so that a rehearsed fault takes its true time
_VIRTUAL_BACKLOG = 4_000_000  # bytes
_PAUSE = 0.5  # s
_RUN_DOWN = 2.0  # s recorded after a sudden stop
_CONTROL_EVERY = 8.0  # s; a hold writes the control stream more often than this
_TELL_EVERY = 600.0  # s; the file has every gap, but a person needs few


class Supervisor:
    def __init__(self, bench: Bench, recorder: Recorder, panel: Panel, signals: list[str]) -> None:
        self.bench, self.recorder, self.panel, self._signals = bench, recorder, panel, signals
        self.rig = bench.rig
        self.now = bench.clock.now()
        self.running = 0.0  # s for which the shafts have been driven
        self.readings = Readings(self.rig, list(bench.feeds.values()), self.now)
        self.setpoint = Setpoint()
        self.listener: Callable[[Feed, Floats], None] | None = None
        self.observers: list[Callable[[], None]] = []  # called at the end of each tick
        self.drive, self.brake = Loop(self.rig.drive), Loop(self.rig.brake)
        self.thermostat = Thermostat(self.rig.thermal)
        self.heater = HeaterGuard(self.rig, self.readings) if "heater" in self.rig.thermal else None
        self._interlocks = Interlocks(self.rig, self.readings)
        self._recorded = self.now
        self._worked = dict.fromkeys(self.rig.thermal, 0.0)  # s at full output since then
        self._enabled: list[str] = []
        self._commanded = self.now
        self._gaps_matter_from = math.inf
        self._told: dict[str, float] = {}
        fastest = max(feed.rate for feed in bench.feeds.values())
        # Watchdogs count real time, so a paced clock must not sleep for long.
        longest = 0.25 * (bench.time_scale or math.inf)
        self._step = min(_COMMAND_EVERY, longest) if bench.virtual else _TICK
        self._leap = max(min(_LEAP, _LEAP_ROWS / fastest, longest), self._step)
        self._angle_rate = bench.emulated_angle_rate()

    @property
    def motoring(self) -> bool:
        """Whether the brake could turn the shafts by itself."""
        return self.rig.brake.motoring or self.setpoint.flow < 0

    @property
    def thermally_blind(self) -> bool:
        """Whether every watched thermometer is in doubt."""
        return self._interlocks.doubted.issuperset(self.rig.watched)

    def speed(self, measured: float) -> float:
        """A reading of speed_in, as positive in the direction that is asked for."""
        unsigned = self.readings.by_role["speed_in"].channel.table.unsigned
        return measured if unsigned else self.setpoint.direction * measured

    def tick(self, may_leap: bool = False) -> None:
        """Raises Stopped when the rig must stop."""
        self._wait(may_leap)
        fault = self._take_samples()
        if self._signals:
            raise Stopped("request", f"stopped by {self._signals[0]}")
        if fault:
            raise fault
        effort = Effort(self.drive.share, self.brake.share, self.thermostat.shares, self.motoring)
        self._interlocks.check(self.now, self.setpoint, effort)
        while self._interlocks.alarms:
            self._tell("alarm", *self._interlocks.alarms.pop(0))
        self.recorder.check()
        if self.bench.virtual or self.now - self._commanded > _COMMAND_EVERY - _TICK / 2:
            self._command()
        if self.rig.thermal and self.now - self._recorded > _CONTROL_EVERY:
            self.record_control(in_band=False, efficiency=None)
        for observer in self.observers:
            observer()

    def event(self, kind: str, text: str, topic: str = "") -> None:
        now = self.bench.clock.now()
        self.recorder.record({"event": [now, kind, text]})
        self.panel.events.append(Event(now, kind, text, topic))

    def record_control(self, in_band: bool, efficiency: float | None) -> None:
        """A row of the control stream. The heater and the cooler are means since the last row."""
        wanted, span = self.setpoint, self.now - self._recorded
        if span <= 0:
            return
        row = [self.now, wanted.direction * wanted.speed, wanted.torque]
        row += [self.drive.share, self.brake.share, in_band]
        row += [math.nan if efficiency is None else efficiency]
        row += [min(worked / span, 1.0) for worked in self._worked.values()]
        self.recorder.rows(len(self.bench.feeds), np.array([row], float))
        self._recorded, self._worked = self.now, dict.fromkeys(self._worked, 0.0)

    def attrs(self, **attrs: Any) -> None:
        self.recorder.record({"attrs": attrs})

    def enable(self) -> None:
        """Switches on at zero, once the disk has shown that it takes data."""
        self.recorder.flush()
        self.tick()
        self.bench.turn(self.setpoint.direction)
        # Some chassis stop sampling to arm their watchdog.
        self._interlocks.listening = False
        for output in self.rig.outputs:
            self.bench.enable(output.name)
            while not self.bench.ready(output.name):
                self.tick()
            self._enabled.append(output.name)
        for reading in self.readings.by_name.values():
            reading.arrived = self.now
        self._interlocks.listening = True
        self._gaps_matter_from = self.now

    def make_safe(self) -> list[str]:
        pulling = "drive" in self._enabled and self.motoring and self.brake.share > 0
        self._enabled.clear()
        unsafe = self.bench.make_safe(self._holding_back() if pulling else None)
        self.setpoint = Setpoint()
        self.drive.release()
        self.brake.release()
        self.thermostat.step(None, 0.0)
        if any(self._worked.values()):
            self.record_control(in_band=False, efficiency=None)
        return unsafe

    def _holding_back(self) -> Callable[[], bool]:
        """Keeps the drive against a brake that may still be pulling, until its watchdog is due."""
        end = self.now + (self.bench.actuator("brake").watchdog or 0.0) + _PAUSE
        speed, wanted = self.readings.by_role["speed_in"], self.setpoint.speed

        def keep_driving() -> bool:
            try:
                self._wait(may_leap=False)
                self._take_samples()
                near = abs(self.speed(speed.latest) - wanted) < self.rig.limits.runaway * wanted
                if not near or self.now > min(end, speed.arrived + speed.stale_after):
                    return False
                self._command_drive(self.now - self._commanded)
                self._commanded = self.now
            except BaseException:  # nothing may stand between the drive and its safe state
                return False
            return True

        return keep_driving

    def record_run_down(self) -> None:
        self.listener = None
        end = self.bench.clock.now() + _RUN_DOWN
        while self.now < end:
            self._wait(may_leap=False)
            self._take_samples()

    def _wait(self, may_leap: bool) -> None:
        if self.bench.virtual and self.recorder.backlog > _VIRTUAL_BACKLOG:
            self.recorder.flush()  # rig time stands still meanwhile
        if 0 < self.setpoint.speed < self._angle_rate:  # under a radian a sample
            self.bench.clock.sleep(min(self._step, 1 / self._angle_rate))
        else:
            self.bench.clock.sleep(self._longest_leap() if may_leap else self._step)
        before, self.now = self.now, self.bench.clock.now()
        for name, share in self.thermostat.shares.items():
            self._worked[name] += share * (self.now - before)
        self.running += (self.now - before) * (self.setpoint.speed > 0)
        if not self.bench.virtual and (pause := self.now - before) > _PAUSE:
            for reading in self.readings.by_name.values():
                reading.arrived += pause - _TICK  # the silence was ours, not the sensors'
            if self._enabled:
                self.event("alarm", f"this computer left the rig unwatched for {pause:.1f} s")

    def _longest_leap(self) -> float:
        wanted = self.setpoint
        if (
            not self.bench.virtual
            or not self._interlocks.calm
            or (self.rig.drive.pushes and wanted.speed)  # only this loop holds its speed
            or any(
                -self._leap <= self.now - fault.at < _AFTER_FAULT and self.now < fault.end + 1
                for fault in self.rig.file.simulation.faults
            )
        ):
            return self._step
        regulated = self.rig.thermal and wanted.temperature is not None
        return min(self._leap, _THERMOSTAT_LEAP) if regulated else self._leap

    def _take_samples(self) -> Stopped | None:
        harvest = self.bench.poll()
        for feed, rows in harvest.rows:
            for channel, glitch in self.readings.add(feed, rows, self.now):
                read = "no value" if math.isnan(glitch.value) else shown(glitch.value, "degC")
                reason = f"{channel.name} briefly gave {read}, which was left out"
                self.recorder.record({"gap": [glitch.start, glitch.end, feed.name, reason]})
                self._tell("alarm", channel.name, reason)
            self.recorder.rows(feed.number, rows)
            if self.listener:
                self.listener(feed, rows)
        for feed, gap in harvest.gaps:
            self.recorder.record({"gap": [gap.start, gap.end, feed.name, gap.reason]})
            if gap.start > self._gaps_matter_from:
                self._tell("gap", "", f"{feed.name} lost samples: {gap.reason}")
        return harvest.fault

    def _tell(self, kind: str, topic: str, text: str) -> None:
        if self.now - self._told.get(topic, -math.inf) > _TELL_EVERY:
            self._told[topic] = self.now
            self.event(kind, text, topic)

    def _command(self) -> None:
        dt, self._commanded = self.now - self._commanded, self.now
        if "brake" in self._enabled:
            self._command_brake(dt)
        if "drive" in self._enabled:
            self._command_drive(dt)
        if self.rig.thermal:
            self._command_thermal(dt)

    def _command_brake(self, dt: float) -> None:
        wanted, by_role, brake = self.setpoint, self.readings.by_role, self.rig.brake
        # A torque held at the input is a first guess at the brake; the trim finds the losses.
        worth = 1.0 if wanted.role == "torque_out" else 0.7 * self.rig.gearbox.ratio
        speed = by_role["speed_in"]
        # Someone who starts a drive by hand must not find the brake wound up against it.
        waiting = self.rig.drive.manual and self.speed(speed.value) < 0.5 * wanted.speed
        # A motor must let go before it could turn the shafts back, or with nothing to hold it.
        slow = not wanted.speed or not self.speed(speed.latest) > 0.5 * wanted.speed_floor
        if self.motoring and slow:
            load = self.brake.release()
        else:
            torque = wanted.torque_sign * by_role[wanted.role].value
            load = self.brake.step(0.0 if waiting else wanted.torque, torque, dt, worth)
        sign = -wanted.torque_sign * brake.table.sign if brake.reversible else 1
        self.bench.send("brake", sign * load + 0.0)

    def _command_drive(self, dt: float) -> None:
        wanted, drive = self.setpoint, self.rig.drive
        if drive.pushes and not wanted.speed:
            value = self.drive.release()
        else:
            measured = self.speed(self.readings.by_role["speed_in"].value)
            value = self.drive.step(wanted.speed, measured, dt)
        self.bench.send("drive", wanted.direction * drive.table.sign * value + 0.0)

    def _command_thermal(self, dt: float) -> None:
        wanted, error = self.setpoint, None
        if wanted.temperature is not None and self.rig.lubricant:
            error = wanted.temperature - self.readings.by_name[self.rig.lubricant].value
        self.thermostat.step(error, dt)
        if self.heater:
            asked = self.thermostat.shares["heater"]
            self.thermostat.hold_back(self.heater.allow(asked, wanted, dt))
        for name, output in self.rig.thermal.items():
            if name in self._enabled:
                self.bench.send(name, self.thermostat.shares[name] * output.maximum)
