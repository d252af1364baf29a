"""Emulated CAN devices. The ODrive and the VESC are built without their DBC files and maps."""

import math
import struct
import time
from collections.abc import Sequence

import can
import numpy as np

from cyclobench.daq.drivers.can.settings import CanSettings
from cyclobench.data.units import RPM
from cyclobench.rigs.simulation.emulators.serial_instruments import Model
from cyclobench.rigs.simulation.emulators.serial_motors import SLOWEST_ERPM

Frames = Sequence[can.Message]

_TRIP_MARGIN = 8.0  # A over its limit, at which an ODrive v3 switches off
_CURRENT_LAG = 0.003  # real seconds that the current takes to follow a command


class NodeModel(Model):
    settings: CanSettings

    def hear(self, frame: can.Message) -> Frames:
        """What it says at once to a frame, which may have been meant for another."""
        return ()

    def greeting(self) -> Frames:
        """What shows that it is there while rig time stands still. It draws no sensor's noise."""
        return ()

    def report(self) -> Frames:
        """Its cyclic messages."""
        return ()


class ODriveNode(NodeModel):
    """Under a current limit it runs the firmware's speed loop. As a drive, it holds its speed."""

    state, error = 1, 0
    asleep = False  # with automatic bit rate, it is silent until it has heard any frame
    torque_constant = 1.2  # N·m/A
    _mode, _turns, _limit = 3, 0.0, 10.0
    _gain, _integrator_gain = 1 / 6, 1 / 3  # N·m per turn/s, and per turn
    _integral = _amps = _reported = _flowing = _commanded_at = _reported_at = 0.0

    @property
    def _v3(self) -> bool:
        return "v3" in self.settings.described.name

    def _frame(self, command: int, layout: str, *values: float) -> can.Message:
        number, data = self.settings.node << 5 | command, struct.pack(f"<{layout}", *values)
        return can.Message(arbitration_id=number, is_extended_id=False, data=data)

    def hear(self, frame: can.Message) -> Frames:
        woken, self.asleep = self.asleep, False
        if woken or frame.is_extended_id or frame.arbitration_id >> 5 != self.settings.node:
            return ()
        self.feed()
        if time.perf_counter() - self._commanded_at > _CURRENT_LAG:
            self._flowing = self._amps
        self._commanded_at = time.perf_counter()
        command = frame.arbitration_id & 0x1F
        if command == 0x07:
            self.state, self._integral = 1 if self.error else frame.data[0], 0.0
        elif command == 0x0B:
            self._mode = frame.data[0]
        elif command == 0x0D:
            self._turns, _ = struct.unpack("<ff", frame.data)
        elif command == 0x0F:
            _, self._limit = struct.unpack("<ff", frame.data)
            if self._v3 and self.state == 8 and abs(self._flowing) > self._limit + _TRIP_MARGIN:
                self.state, self.error = 1, self.error | 0x40
        elif command == 0x18:
            self.error = 0
        elif command == 0x1B:
            self._gain, self._integrator_gain = struct.unpack("<ff", frame.data)
        self._act()
        return self.greeting() if command == 0x07 else ()

    def _act(self, dt: float = 0.0) -> None:
        on = self.state == 8 and self._mode == 2
        speed = self.wiring.speed("current") or self.wiring.speed("brake")
        lag, most = self._turns - speed / math.tau, self._limit * self.torque_constant * on
        self._integral += self._integrator_gain * lag * dt
        wanted = self._gain * lag + self._integral
        torque = min(max(wanted, -most), most)
        if (excess := wanted - torque) * self._integral > 0:  # at the limit, the integral decays
            self._integral -= min(excess, self._integral, key=abs)
        self._amps = torque / self.torque_constant
        self.drive("speed", self._turns * math.tau * on)
        self.drive("current", self._amps)
        self.drive("brake", 0.0 if self._turns else abs(self._amps))

    def idle(self) -> bytes:
        if self.starved(self.settings.watchdog or 0):
            self.error |= 0x800 if self._v3 else 0x1000000
        if self.error:
            self.state = 1
            self._act()
        return b""

    def greeting(self) -> Frames:
        return [] if self.asleep else [self._frame(0x01, "IB3x", self.error, self.state)]

    def report(self) -> Frames:
        if self.asleep:
            return ()
        now = self.wiring.clock.now()
        self._act(now - self._reported_at)
        self._reported_at, self._flowing = now, self._amps
        if self.state == 8 or not self._v3:  # an idle v3 repeats the last current that it measured
            self._reported = self.sense("current")
        frames = [
            *self.greeting(),
            self._frame(0x09, "ff", self.sense("angle"), self.sense("speed") / math.tau),
            self._frame(0x14, "ff", 0, self._reported),
        ]
        for command, names in (
            (0x15, ("fet_temperature", "motor_temperature")),
            (0x17, ("bus_voltage", "")),
            (0x1C, ("", "torque")),
        ):
            frames.append(self._frame(command, "ff", *map(self.sense, names)))
        return frames


class VescNode(NodeModel):
    fault = 0
    second_motor = False  # of a dual controller, which signs its replies with the ID before
    _command, _argument, _erpm = 1, 0, 0.0

    def _frame(self, command: int, layout: str, *values: float, to: int = -1) -> can.Message:
        number = command << 8 | (self.settings.node if to < 0 else to)
        data = struct.pack(f">{layout}", *map(round, values))
        return can.Message(arbitration_id=number, is_extended_id=True, data=data)

    def hear(self, frame: can.Message) -> Frames:
        command, node = divmod(frame.arbitration_id, 256)
        if not frame.is_extended_id or node != self.settings.node:
            return ()
        mask = int.from_bytes(frame.data[3:], "big")  # its top ten bits ask for nothing
        if command == 8 and frame.data[1:3] == bytes([0, 50]) and mask & 0x3FFFFF == 0x8000:
            sender = node - self.second_motor
            return [self._frame(8, "BBBIB", sender, 1, 50, mask, self.fault, to=frame.data[0])]
        if command in (1, 2, 3):
            self.feed()
            self._command, (self._argument,) = command, struct.unpack(">i", frame.data)
            self._act()
            if (command, self._argument) == (1, 0):  # rig time stands still during a stop
                return [self._frame(9, "ihh", self._erpm, 0, 0)]
        return ()

    def _act(self) -> None:
        command, argument = self._command, 0 if self.fault else self._argument
        turning = command == 3 and abs(argument) >= SLOWEST_ERPM
        self.drive("speed", argument / self._pairs * RPM if turning else 0.0)
        braking = abs(argument) / 1000 if command == 2 else 0.0
        pushing = argument / 1000 if command == 1 else 0.0
        self.drive("current", pushing + self.towards("current", 0.0, braking))
        self.drive("brake", braking)

    @property
    def _pairs(self) -> int:
        return self.settings.pole_pairs or 1

    def idle(self) -> bytes:
        if self.fault or self.starved(self.settings.watchdog or 0):
            self._command, self._argument = 1, 0
            self._act()
        return b""

    def greeting(self) -> Frames:
        return [self._frame(9, "ihh", 0, 0, 0)]

    def report(self) -> Frames:
        self._act()
        names = ("speed", "current", "fet_temperature", "motor_temperature", "bus_voltage")
        speed, amps, fet, motor, volts = readings = list(map(self.sense, names))
        if not math.isfinite(sum(readings)):
            return ()
        angle = np.nan_to_num(self.sense("angle"))
        self._erpm, turning = speed / RPM * self._pairs, math.copysign(1, speed)
        return [
            self._frame(9, "ihh", self._erpm, amps * turning * 10, 500 * turning),
            self._frame(16, "hh2xh", fet * 10, motor * 10, angle % 360 * 50),
            self._frame(27, "4xh2x", volts * 10),
        ]
