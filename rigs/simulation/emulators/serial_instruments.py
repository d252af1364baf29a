"""Emulated instruments that speak text. They share no protocol code with their drivers."""

import math
import re
import time
from collections import defaultdict
from typing import Any

import numpy as np

from cyclobench.daq.clock import VirtualClock
from cyclobench.daq.drivers.instrument import to_si
from cyclobench.daq.drivers.lines.settings import name_and_unit
from cyclobench.daq.drivers.template import pattern
from cyclobench.data.units import RPM, conversion
from cyclobench.rigs.simulation.emulators.wiring import Wiring

_CREEP = 1.0  # rad/s


class Model:
    """An instrument, set up on its panel the way that the rig file says."""

    def __init__(self, settings: Any, wiring: Wiring) -> None:
        self.settings = settings
        self.wiring = wiring
        self._outputs: dict[str, float] = {}
        self._fed: dict[str, float] = defaultdict(time.perf_counter)
        self.feed()

    def connected(self) -> None:
        """The computer has opened the port."""

    def answer(self, heard: bytes) -> bytes:
        """The reply to what came down the wire, which may have been meant for another."""
        return b""

    def idle(self) -> bytes:
        """Real time has passed."""
        return b""

    def tick(self) -> bytes:
        """Rig time has passed."""
        return b""

    def sense(self, signal: str) -> float:
        return float(self.wiring.signal(signal, np.array([self.wiring.clock.now()]))[0])

    def towards(self, output: str, speed: float, effort: float) -> float:
        """What a stiff speed loop gives under a limit on its effort."""
        return effort * math.tanh((speed - self.wiring.speed(output)) / _CREEP) if effort else 0.0

    def drive(self, output: str, value: float) -> None:
        if value != self._outputs.get(output, 0.0):
            self._outputs[output] = value
            self.wiring.apply(output, value)

    def release(self) -> None:
        for output in self._outputs:
            self.drive(output, 0.0)

    def feed(self, watchdog: str = "") -> None:
        self._fed[watchdog] = time.perf_counter()

    def starved(self, timeout: float, watchdog: str = "") -> bool:
        # Flat out, one thread does everything, so writing a file also holds up the setpoints.
        patience = 10 if isinstance(self.wiring.clock, VirtualClock) else 1
        return 0 < timeout * patience < time.perf_counter() - self._fed[watchdog]


class MagtrolModel(Model):
    alarm = False

    def answer(self, heard: bytes) -> bytes:
        old = self.settings.model == "DSP6001"
        unit, _ = conversion(self.settings.torque_unit, "torque")
        channel, comma = ("", "") if old else (self.settings.channel, ",")
        reply = ""
        for line in heard.decode("latin-1").split("\r\n")[:-1]:
            if line == f"OD{channel}":
                reply += self._data(5 if old else 6, unit)
            elif line == "*IDN?":
                reply += f"MAGTROL {self.settings.model} (emulated)\r\n"
            elif match := re.fullmatch(rf"([QI]){channel}(?:{comma}(\d+\.?\d*))?", line):
                value = float(match[2] or 0)
                self.drive("torque", value * unit if match[1] == "Q" else 0.0)
                self.drive("current", value if match[1] == "I" else 0.0)
            elif line in self.settings.release:
                self.release()
        return reply.encode("ascii")

    def _data(self, width: int, unit: float) -> str:
        rpm, torque = self.sense("speed") / RPM, self.sense("torque") / unit
        if not math.isfinite(rpm + torque):
            return ""
        most = min(max(2 + round(math.log10(unit)), 0), 3)  # as for a dynamometer of 99 N·m
        fitting = (t for d in range(most, -1, -1) if len(t := f"{torque:#5.{d}f}") <= 5)
        shown = next(fitting, "9999.")
        state = "A" if self.alarm else "L" if rpm <= -0.5 else "R"
        return f"S{abs(rpm):{width}.0f}T{shown}{state}\r\n"


class AdamModel(Model):
    def answer(self, heard: bytes) -> bytes:
        address = f"{self.settings.address:02X}"
        match = re.search(rf"([#$]){address}([0-9A-Z]*)\r$", heard.decode("latin-1"))
        if not match:
            return b""
        command = match[1] + match[2]
        if self.settings.checksum:
            if self._signed(match[0][:-3]) != match[0][:-1]:
                return b""
            command = command[:-2]
        return f"{self._signed(self._reply(command, address))}\r".encode("ascii")

    def _signed(self, text: str) -> str:
        return f"{text}{sum(map(ord, text)) & 0xFF:02X}" if self.settings.checksum else text

    def _reply(self, command: str, address: str) -> str:
        code = f"{0x0E + 'JKTERSB'.index(self.settings.thermocouple):02X}"
        if command == "$2":
            return f"!{address}{code}06{0x40 * self.settings.checksum:02X}"
        if re.fullmatch(r"\$8C[0-7]", command):
            return f"!{address}C{command[-1]}R{code}"
        if command == "$B":
            order = range(8)[:: -1 if self.settings.fault_mask == "high-first" else 1]
            mask = sum(1 << bit for bit, n in enumerate(order) if "." not in self._field(n))
            return f"!{address}{mask:02X}"
        if re.fullmatch(r"#[0-7]?", command):
            return ">" + "".join(map(self._field, map(int, command[1:] or "01234567")))
        return f"?{address}"

    def _field(self, number: int) -> str:
        value, kind = self.sense(f"ch{number}"), self.settings.thermocouple
        low, high, decimals = {"J": (0, 760, 2), "T": (-100, 400, 2)}.get(kind, (0, 1370, 1))
        if not value <= high:
            return "+9999"
        return "-0000" if value < low else f"{value:+07.{decimals}f}"


class LinesModel(Model):
    _sent = 0  # lines since time zero
    _open = _greeting = False

    def connected(self) -> None:
        self._sent, self._open, self._greeting = self._due(), True, True

    def _due(self) -> int:
        return math.floor(float(self.wiring.clock.now() * self.settings.rate) + 1e-6)

    def answer(self, heard: bytes) -> bytes:
        echoes = ""
        for line in heard.decode("latin-1").split("\n")[:-1]:
            for name, table in self.settings.outputs.items():
                if match := pattern(table.set).fullmatch(line):
                    self.drive(name, float(match[1]) * to_si(table.unit)[1])
                    self.feed(name)
                    echoes += f"{line}\r\n" * table.echo
        return echoes.encode("ascii")

    def idle(self) -> bytes:
        for name, table in self.settings.outputs.items():
            if self.starved(table.watchdog, name):
                self.drive(name, 0.0)
        # The driver waits for a line as it opens, before there is any tick.
        return self._lines(self._sent - 1, self._sent) if self._greeting else b""

    def tick(self) -> bytes:
        last, self._sent, self._greeting = self._sent, self._due(), False
        return self._lines(last, self._sent) if self._open else b""

    def _lines(self, after: int, until: int) -> bytes:
        times = np.arange(after + 1, until + 1) / self.settings.rate
        if not len(times):
            return b""
        columns = []
        for name, unit in map(name_and_unit, self.settings.columns):
            if name == "time":
                values = times / conversion(unit, "time")[0] % 2**32
            else:
                _, factor, offset = to_si(unit)
                values = (self.wiring.signal(name, times) - offset) / factor
            decimals = {"counts": 0, "rad": 6, "rev": 7}.get(unit, 4)
            columns.append([f"{value:.{decimals}f}" for value in values.tolist()])
        separator = self.settings.separator or ","
        return "".join(f"{separator.join(row)}\r\n" for row in zip(*columns, strict=True)).encode()
