"""Emulated motor controllers. They share no protocol code with their drivers."""

import binascii
import math
import re
import struct
from typing import Any

import numpy as np

from cyclobench.data.units import RPM
from cyclobench.rigs.simulation.emulators.serial_instruments import Model
from cyclobench.rigs.simulation.emulators.wiring import Wiring

SLOWEST_ERPM = 900  # a VESC's default; below it the speed loop does not drive


class ODriveModel(Model):
    def __init__(self, settings: Any, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        self._direction = -1 if settings.reverse else 1
        self._turns = 0.0
        self.axis: dict[str, float] = {
            "error": 0,
            "current_state": 1,
            "requested_state": 0,
            "config.watchdog_timeout": 0.0,
            "config.enable_watchdog": 0,
            "controller.config.input_mode": 1,
            "controller.config.vel_gain": 1 / 6,
            "controller.config.vel_integrator_gain": 1 / 3,
            "motor.config.torque_lim": math.inf,
            "motor.current_control.Iq_measured": 0.0,
        }

    @staticmethod
    def _xor(text: str) -> str:
        total = 0
        for character in text:
            total ^= ord(character)
        return str(total)

    def answer(self, heard: bytes) -> bytes:
        replies = ""
        for line in heard.decode("latin-1").split("\n")[:-1]:
            command, star, check = line.partition("*")
            if (not star or check == self._xor(command)) and (reply := self._obey(command.split())):
                replies += f"{reply}*{self._xor(reply)}\r\n" if star else f"{reply}\r\n"
        self._act()
        return replies.encode("ascii")

    def _obey(self, words: list[str]) -> str:
        match words:
            case ["sc"]:
                self.axis["error"] = 0
            case ["v" | "f" | "u", axis, *_] if axis != str(self.settings.axis):
                return "" if axis in ("0", "1") else f"invalid motor {axis}"
            case ["v", _, turns, *_] if re.fullmatch(r"-?\d[\d.e+-]*", turns):
                self._turns = float(turns)
                self.feed()
            case ["u", _]:
                self.feed()
            case ["f", _]:
                angle, speed = (self._direction * self.sense(name) for name in ("angle", "speed"))
                return f"{np.float32(angle):f} {speed / math.tau:f}"
            case ["r", path] | ["w", path, _]:
                return self._property(path, words[2:])
            case ["v" | "f" | "u" | "r" | "w", *_]:
                return "invalid command format"
            case [_, *_]:
                return "unknown command"
        return ""

    def _property(self, path: str, written: list[str]) -> str:
        owner, _, name = path.partition(".")
        if owner == f"axis{1 - self.settings.axis}":
            return ""
        if path == "vbus_voltage":
            return "24.000000"
        if owner != f"axis{self.settings.axis}" or name not in self.axis:
            return "invalid property"
        if not written:
            if name.endswith("Iq_measured") and self.axis["current_state"] == 8:  # else the last
                self.axis[name] = self._direction * self.sense("current")
            value = self.axis[name]
            return f"{value:f}"[:9] if isinstance(value, float) else str(value)
        self.axis[name] = type(self.axis[name])(float(written[0]))
        if name == "requested_state":
            self.axis["current_state"] = 1 if self.axis["error"] else self.axis[name]
        return ""

    def _act(self) -> None:
        on, limit = self.axis["current_state"] == 8, self.axis["motor.config.torque_lim"]
        self.drive("speed", self._direction * self._turns * math.tau if on else 0.0)
        limit = limit if on and limit < math.inf else 0.0
        # The proportional part of its speed loop. A `brake` has no direction of its own.
        gain, turns = self.axis["controller.config.vel_gain"], self._direction * self._turns
        braking = gain * abs(self.wiring.speed("brake")) / math.tau
        self.drive("brake", 0.0 if turns else min(braking, limit))
        torque = gain * (turns - self.wiring.speed("torque") / math.tau)
        self.drive("torque", min(max(torque, -limit), limit))

    def idle(self) -> bytes:
        axis = self.axis
        if axis["config.enable_watchdog"] and self.starved(axis["config.watchdog_timeout"]):
            axis["error"] = int(axis["error"]) | 0x800
        if axis["error"]:
            axis["current_state"] = 1
            self._act()
        return b""


class VescModel(Model):
    fault = 0

    def answer(self, heard: bytes) -> bytes:
        replies = b""
        while len(heard) >= 6:
            payload = heard[2 : 2 + heard[1]]
            if payload and heard.startswith(frame := self._framed(payload)):
                replies += self._obey(payload)
                heard = heard[len(frame) :]
            else:
                heard = heard[1:]
        return replies

    @staticmethod
    def _framed(payload: bytes) -> bytes:
        return struct.pack(
            f">BB{len(payload)}sHB", 2, len(payload), payload, binascii.crc_hqx(payload, 0), 3
        )

    def _obey(self, payload: bytes) -> bytes:
        command, argument = payload[0], int.from_bytes(payload[1:], "big", signed=True)
        direction, pairs = -1 if self.settings.reverse else 1, self.settings.pole_pairs
        if command in (6, 7, 8, 30):
            self.feed()
        if command in (6, 7, 8):
            turning = command == 8 and abs(argument) >= SLOWEST_ERPM
            self.drive("speed", direction * argument / pairs * RPM if turning else 0.0)
            braking = abs(argument) / 1000 if command == 7 else 0.0
            pushing = direction * argument / 1000 if command == 6 else 0.0
            self.drive("current", pushing + self.towards("current", 0.0, braking))
            self.drive("brake", braking)
        if command == 0:
            return self._framed(bytes([0, 7, 1]) + b"emulated\0")
        if command != 4:
            return b""
        readings = (
            self.sense("fet_temperature") * 10,
            self.sense("motor_temperature") * 10,
            (self.sense("current") or self.sense("torque_current") * direction) * 100,
            self.sense("speed") / RPM * pairs * direction,
            self.sense("bus_voltage") * 10,
            np.nan_to_num(self.sense("angle") * direction) % 360 * 1e6,
        )
        if not math.isfinite(sum(readings)):
            return b""
        fet, motor, amps, erpm, volts, angle = map(round, readings)
        status = self.starved(self.settings.watchdog)
        fields = (4, fet, motor, amps, 0, 0, amps, 0, erpm, volts, *[0] * 6, self.fault, angle)
        return self._framed(struct.pack(">BhhiiiihihiiiiiiBi15xB", *fields, status))

    def idle(self) -> bytes:
        if self.fault or self.starved(self.settings.watchdog):
            self.release()
        return b""
