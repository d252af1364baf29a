"""Every reason to stop that the readings can give."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from cyclobench.daq.spikes import COLDEST
from cyclobench.data.roles import ANGLES
from cyclobench.data.units import RPM
from cyclobench.rigs.campaign.readings import Reading, Readings, shown
from cyclobench.rigs.campaign.safety.fault import Stopped
from cyclobench.rigs.campaign.safety.frozen import Frozen
from cyclobench.rigs.campaign.safety.thermometers import Thermometer
from cyclobench.rigs.campaign.setpoint import Setpoint
from cyclobench.rigs.config.rig import Rig

_FIRST_SAMPLE = 5.0  # s; an Arduino restarts when its port is opened
_JUMP = 20.0  # K
_PERSISTENCE = 1.0  # s, for conditions that compare sensors with different delays
_MARGIN = 0.95
_SLOW = 0.02  # of the speed limit
_BREAKAWAY = 0.25  # of a drive's most current or torque, which starts an unloaded gearbox
_PEERS_APART = 1.0  # K
_WARMING_EVERY = 2.0  # s
_POOR_LOSS = 0.3  # of the input power, where torques from currents cannot tell the loss


class Effort(NamedTuple):
    """The shares of their maxima that the outputs are sent."""

    drive: float
    brake: float
    thermal: Mapping[str, float]
    motoring: bool  # the brake could turn the shafts by itself


class Interlocks:
    def __init__(self, rig: Rig, readings: Readings) -> None:
        self._rig, self._readings = rig, readings
        self._since: dict[str, float] = {}
        self._over: dict[str, tuple[float, float]] = {}  # a limit: since when, and the peak
        self._idle = self._unloaded = 0.0  # when it last was
        self._frozen = [
            Frozen(
                reading,
                _PEERS_APART if reading.channel.unit == "degC" else 0.05 * reading.channel.limit,
            )
            for reading in readings.by_name.values()
            if reading.channel.frozen_after and reading.channel.limit is not None
        ]
        self._thermometers = {
            reading.channel.name: Thermometer(rig, reading, readings)
            for reading in readings.temperatures
        }
        self._warmed = 0.0
        self._doubted: set[str] = set()
        self._setting = (0.0, 0.0)
        self._effort = 0.0  # when the speed last changed
        self._expected = 0.0  # the speed to judge a runaway against
        self._now = 0.0
        self.listening = True  # off while a device is known to have paused its sampling
        self.calm = False  # nothing is near tripping
        self.alarms: list[tuple[str, str]] = []  # channel and text, for whoever takes them

    def check(self, now: float, wanted: Setpoint, effort: Effort) -> None:
        """Raises Stopped."""
        self._now, self.calm = now, True
        speed_set = 0.0 if wanted.attended else wanted.speed
        if not speed_set:
            self._idle = now
        if not speed_set or not effort.brake:
            self._unloaded = now
        for reading in self._readings.by_name.values():
            self.check_channel(reading, now)
        self._check_frozen(wanted, effort.brake)
        self._check_runaway(wanted, effort)
        self._check_signs(wanted)
        self._check_shafts(wanted, speed_set, effort.drive)
        self._check_response(0.0 if self._rig.drive.manual else effort.drive)
        self._check_load(wanted, 0.0 if self._rig.brake.manual else effort.brake, effort.motoring)
        self._check_warming(wanted, effort.thermal)
        self.calm &= not self._since and not self._over

    @property
    def doubted(self) -> set[str]:
        """The thermometers that may not be showing the gearbox."""
        return self._doubted

    def check_channel(self, reading: Reading, now: float) -> None:
        channel, silent = reading.channel, now - reading.arrived
        name, unit, limit = channel.name, channel.unit, channel.limit
        patience = reading.stale_after + (0 if reading.count else _FIRST_SAMPLE)
        if self.listening and silent > patience:
            text = f"{name} has sent nothing for {silent:.1f} s"
            if channel.role not in ANGLES or channel.table.stale_after:
                raise Stopped("stale sensor", text)
            self.alarms.append((name, f"{text}. The run goes on without this angle"))
        elif channel.role in ANGLES and reading.count and math.isnan(reading.latest):
            self.alarms.append((name, f"{name} gives no value. The run goes on without this angle"))
        if not reading.count or limit is None:
            return
        if not math.isfinite(reading.low + reading.high):
            raise Stopped("open sensor", f"{name} is open or out of range; check its wiring")
        peak = reading.high if reading.glitches else max(reading.high, -reading.low)
        if peak > limit and channel.role == "speed_out":  # the input's limit, which it rounds
            limit += reading.step()
        if (peak > limit or name in self._over) and not self._tolerated(reading, peak, limit):
            raise Stopped(
                "limit", f"{name} reached {shown(peak, unit)}; its limit is {shown(limit, unit)}"
            )
        if not reading.glitches:
            self.calm &= peak < limit * _MARGIN
            return
        self.calm &= peak + 1 + 30 * max(reading.rate, 0) < limit and not reading.glitches.open
        if reading.low < COLDEST or reading.glitches.jump > _JUMP:
            wrong = reading.low if reading.low < COLDEST else reading.latest
            raise Stopped(
                "implausible sensor", f"{name} jumped to {shown(wrong, unit)}; check its wiring"
            )

    def _tolerated(self, reading: Reading, peak: float, limit: float) -> bool:
        """Whether a speed or a torque is within the persistence, or has come back in time."""
        channel, limits = reading.channel, self._rig.limits
        if peak <= limit:
            said = shown(self._over.pop(channel.name)[1], channel.unit)
            self.alarms.append((channel.name, f"{channel.name} was briefly over its limit: {said}"))
            return True
        since, worst = self._over.get(channel.name, (reading.arrived, peak))
        self._over[channel.name] = since, max(worst, peak)
        # A sensor at the end of its range may be hiding anything.
        ceiling = min(limit * limits.ceiling, 0.99 * (channel.full_scale or math.inf))
        brief = reading.arrived - since < limits.persistence - 1e-6
        return brief and peak < ceiling and not reading.glitches

    def _check_frozen(self, wanted: Setpoint, brake: float) -> None:
        rig = self._rig
        moved, self._setting = self._setting, (wanted.speed, wanted.torque)
        load = brake * rig.brake.at_maximum
        witnesses = {"torque_out": load, "torque_in": load / rig.gearbox.ratio}
        for frozen in self._frozen:
            channel = frozen.reading.channel
            if moved != self._setting:
                frozen.setpoint_moved()
            since = self._unloaded if channel.role == "torque_out" else self._idle
            if thermometer := self._thermometers.get(channel.name):
                peer = thermometer.peer(self._others(thermometer))
                thermometer.frozen = frozen.check(self._now, since, *peer)
            elif why := frozen.check(self._now, since, witnesses.get(channel.role or "")):
                raise Stopped("frozen sensor", why)

    def _others(self, thermometer: Thermometer) -> list[Thermometer]:
        return [other for other in self._thermometers.values() if other is not thermometer]

    def _check_runaway(self, wanted: Setpoint, effort: Effort) -> None:
        """A motor that has lost its load gains speed too quickly for any persistence."""
        by_role, limits = self._readings.by_role, self._rig.limits
        speed = wanted.direction * by_role["speed_in"].latest
        if not (effort.motoring and (effort.brake or wanted.torque)):
            self._expected = max(speed, wanted.speed_target)
            return
        # After a ramp down, the bound follows the speed to its new setpoint.
        self._expected = max(min(self._expected, speed), wanted.speed_target)
        slack = _SLOW * limits.speed
        for role, gearing in (("speed_in", 1.0), ("speed_out", self._rig.gearbox.ratio)):
            reading = by_role[role]
            over = gearing * abs(reading.latest) - self._expected * (1 + limits.runaway) - slack
            backwards = role == "speed_in" and speed < -slack
            if backwards or (over > 0 and over > gearing * reading.step()):
                raise Stopped(
                    "runaway",
                    f"the brake drove {role} to {shown(reading.latest, 'rad/s')} instead of "
                    f"{shown(wanted.direction * wanted.speed / gearing, 'rad/s')}; look for a "
                    "tripped drive or a broken coupling, and check the brake's sign",
                )

    def _check_signs(self, wanted: Setpoint) -> None:
        limits, by_role = self._rig.limits, self._readings.by_role
        speed = by_role["speed_in"]
        signs = [("torque_out", wanted.torque_sign, 0.1 * limits.torque_out)]
        if wanted.flow > 0:  # back-driven under its drag, the input still drives
            signs.append(("torque_in", wanted.torque_sign, 0.1 * limits.torque_in))
        if not speed.channel.table.unsigned:
            signs.append(("speed_in", wanted.direction, 0.1 * self._scale(wanted)))
        for role, sign, floor in signs:
            wrong = wanted.speed_target > 0 and sign * by_role[role].value < -floor
            if self._lasts(role, wrong, _PERSISTENCE):
                doing = "driving" if wanted.flow > 0 else "back-driven"
                remedy = "check it, or reverse its sign"
                if role == "speed_in" and sign < 0:
                    remedy = "check the drive, or add unsigned = true if it reads no direction"
                raise Stopped(
                    "implausible sensor",
                    f"{role} is {'negative' if sign > 0 else 'positive'} while {doing} "
                    f"{'forward' if wanted.direction > 0 else 'in reverse'}; {remedy}",
                )

    def _scale(self, wanted: Setpoint) -> float:
        """Sensors differ in delay, so early in a ramp an error is judged against its end."""
        speed = abs(self._readings.by_role["speed_in"].value)
        return max(speed, wanted.speed_target, _SLOW * self._rig.limits.speed)

    def _check_shafts(self, wanted: Setpoint, speed_set: float, drive: float) -> None:
        limits, ratio, by_role = self._rig.limits, self._rig.gearbox.ratio, self._readings.by_role
        speed, scale = by_role["speed_in"].value, self._scale(wanted)
        moving = wanted.speed_target > 0
        stalled = speed_set > 0.5 * wanted.speed_target and abs(speed) < 0.25 * speed_set
        latest = by_role["speed_in"].latest
        # Behind a dead encoder, a drive that takes a current races long before its ramp ends.
        blind = self._rig.drive.pushes and drive > _BREAKAWAY and abs(latest) < _SLOW * speed_set
        blind = self._lasts("blind", blind, limits.stall / 4)
        if self._lasts("stall", stalled, limits.stall) or blind:
            raise Stopped(
                "stall",
                f"the input turns at {shown(speed, 'rad/s')} instead of "
                f"{shown(wanted.direction * speed_set, 'rad/s')}; look for a jam, a tripped drive "
                "or a dead encoder",
            )
        if output := by_role.get("speed_out"):
            miss = abs(abs(output.value) * ratio - abs(speed)) - limits.ratio_error * scale
            # One that has only ever read zero may be counting whole rpm.
            slipping = miss > 0 and miss > by_role["speed_in"].step() + ratio * (
                output.step() or RPM * (not any(output.history))
            )
            if self._lasts("ratio", moving and slipping, _PERSISTENCE):
                raise Stopped(
                    "coupling",
                    f"{shown(speed, 'rad/s')} in and {shown(output.value, 'rad/s')} out do not fit "
                    f"a ratio of {ratio:g}; check the couplings, the encoders and the gearbox "
                    "file, or give a coarse sensor's resolution",
                )
        if self._lasts("gain", moving and abs(speed) > 0.25 * scale and self._gains(wanted), 3.0):
            raise Stopped(
                "implausible sensor",
                f"{shown(by_role['torque_out'].value, 'N*m')} at the output with "
                f"{shown(by_role['torque_in'].value, 'N*m')} at the input is more power out than "
                "in; check the sign and the gain of both torque meters",
            )

    def _gains(self, wanted: Setpoint) -> bool:
        by_role, ratio = self._readings.by_role, self._rig.gearbox.ratio
        ends = [(by_role["torque_in"], 1.0), (by_role["torque_out"], 1 / ratio)][:: wanted.flow]
        given, taken = (wanted.torque_sign * reading.value * gearing for reading, gearing in ends)
        low, high = (
            reading.channel.table.accuracy_from_current * reading.channel.from_current
            for reading, _ in ends
        )
        gain = taken / (1 + high) - 1.05 * given / (1 - low) - 0.05 * self._rig.limits.torque_in
        return gain > 0 and gain > sum(reading.step() * gearing for reading, gearing in ends)

    def _check_load(self, wanted: Setpoint, effort: float, motoring: bool) -> None:
        """Catches a break on the brake's side of the last encoder, where a motor would spin up."""
        torque = self._readings.by_role["torque_out"].value
        least, patience = (0.1, _PERSISTENCE) if motoring else (0.5, 3 * _PERSISTENCE)
        sent = effort * self._rig.brake.at_maximum
        idle = effort > least and abs(torque) < 0.05 * sent
        if self._lasts("load", idle and "stall" not in self._since, patience):
            raise Stopped(
                "coupling",
                f"the brake is at {effort:.0%} but torque_out is {shown(torque, 'N*m')}; "
                "check the couplings, the brake and its supply",
            )

    def _check_response(self, effort: float) -> None:
        speed = self._readings.by_role["speed_in"]
        if speed.changed >= speed.arrived or self._idle == self._now:
            self._effort = effort
        if self._lasts("deaf", abs(effort - self._effort) > 0.03, 3 * _PERSISTENCE) and speed.high:
            raise Stopped(
                "frozen sensor",
                f"{speed.channel.name} stays at {shown(speed.value, 'rad/s')} whatever the drive "
                "is sent; check it",
            )

    def _check_warming(self, wanted: Setpoint, thermal: Mapping[str, float]) -> None:
        if (dt := self._now - self._warmed) < _WARMING_EVERY:
            return
        by_role, self._warmed = self._readings.by_role, self._now
        torques = by_role["torque_in"], by_role["torque_out"]
        lost = wanted.direction * (torques[0].value - torques[1].value / self._rig.gearbox.ratio)
        if any(torque.channel.from_current for torque in torques):
            lost = _POOR_LOSS * abs(torques[0].value)
        loss = max(lost * abs(by_role["speed_in"].value), 0.0)
        if not wanted.speed or thermal.get("cooler"):
            loss = 0.0
        for name, thermometer in self._thermometers.items():
            if thermometer.reading.count:
                thermometer.check(dt, loss, bool(thermal.get("heater")), self._others(thermometer))
            if not thermometer.doubt:
                self._doubted.discard(name)
            elif name not in self._doubted:
                self._doubted.add(name)
                self.alarms.append((f"{name} in doubt", thermometer.doubt))

    def _lasts(self, key: str, condition: bool, duration: float) -> bool:
        if not condition:
            self._since.pop(key, None)
            return False
        return self._now - self._since.setdefault(key, self._now) >= duration
