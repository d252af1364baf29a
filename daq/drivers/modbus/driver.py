"""Any Modbus RTU or TCP device that a register map describes."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationInfo, model_validator
from pymodbus.client.mixin import ModbusClientMixin as Codec

from cyclobench.daq.clock import Clock
from cyclobench.daq.device import Actuator, DeviceError
from cyclobench.daq.drivers.described import rig_folder
from cyclobench.daq.drivers.instrument import Polled, to_si
from cyclobench.daq.drivers.link import ATTEMPTS, Link
from cyclobench.daq.drivers.modbus.client import Client, Refused
from cyclobench.daq.drivers.modbus.register_map import (
    Number,
    Output,
    Register,
    RegisterMap,
    Write,
    load_map,
)
from cyclobench.daq.drivers.modbus.tcp import SocketWire
from cyclobench.daq.drivers.wire import PortSettings, Wire
from cyclobench.data.settings import Duration


class ModbusSettings(PortSettings):
    map: RegisterMap
    """The register map: "dyn-200", "delta-vfd-b", or a path from the rig file's folder."""
    port: str = Field(min_length=1, json_schema_extra={"type": ["string", "integer"]})
    host: str | None = Field(None, min_length=1)
    """The name or IP address of a Modbus TCP device or gateway; `port` is then 502 by default."""
    address: int = Field(1, ge=0, le=255)
    """The device's address, or with `host` its unit identifier; by default the map's."""
    watchdog: Duration = Field(1.0, ge=0.5, le=60)
    """The time-out to arm, for outputs whose map has one."""

    @model_validator(mode="before")
    @classmethod
    def _with_map(cls, table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, Mapping) or "map" not in table:
            return table
        found = load_map(table["map"], rig_folder(info))
        table = {**found.defaults.model_dump(exclude_none=True), **table, "map": found}
        if "host" in table:
            return {"timeout": "0.5 s", **table, "port": str(table.get("port", 502))}
        return table

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.host and not (self.port.isdecimal() and 0 < int(self.port) < 65536):
            raise ValueError("with host, port is a TCP port's number; remove it to use 502")
        if self.host and self.host.count(":") == 1:
            raise ValueError('give host and port apart, as in host = "plc" and port = 502')
        if not self.host and not 1 <= self.address <= 247:
            raise ValueError("address must be from 1 to 247 on a serial line")
        return self

    def wire(self) -> Wire:
        return SocketWire(self.host, int(self.port), self.timeout) if self.host else super().wire()


class Modbus(Polled):
    Settings = ModbusSettings
    settings: ModbusSettings

    def __init__(self, settings: ModbusSettings, clock: Clock) -> None:
        self.map = settings.map
        self._units = {name: to_si(signal.unit) for name, signal in self.map.signals.items()}
        remedy = f"The {self.map.name} must have that address"
        remedy += "." if settings.host else f" and use RTU. {self.map.remedy}"
        link = Link(settings, f"Modbus address {settings.address}", remedy, shares=True)
        super().__init__(settings, clock, link, {n: si[0] for n, si in self._units.items()})
        self.client = Client(link, settings.address, bool(settings.host), self.map.name)
        self._setpoints = {name: _Setpoint(self, one) for name, one in self.map.outputs.items()}
        self.outputs = self._setpoints
        self._spans = self.map.spans()
        self._scales = {name: signal.scale for name, signal in self.map.signals.items()}
        self._describe(from_current={n for n, s in self.map.signals.items() if s.from_current})

    def files(self) -> Sequence[Path]:
        return [self.map.path]

    def greet(self) -> None:
        self.client.read(self._spans[0])
        used = [*self._spans, *(register.span for register in self.map.consulted())]
        self.client.choose_marker(max(self._spans, key=lambda span: span.count), used)
        for need in self.map.require:
            if (value := self.fetch(need)) not in need.values:
                raise self.link.error(f"register 0x{need.address:04X} is {value}; {need.remedy}")
        for name, signal in self.map.signals.items():
            if signal.decimals:
                if (decimals := self.fetch(signal.decimals)) not in range(10):
                    raise self.link.error(
                        f"{name} cannot have {decimals} decimals; check that this is a "
                        f"{self.map.name}, or give `scale` in a map of your own"
                    )
                self._scales[name] = signal.scale / 10**decimals
        whole = [name for name, signal in self.map.signals.items() if signal.type != "float32"]
        self._describe(resolution={n: abs(self._scales[n] * self._units[n][1]) for n in whole})
        for setpoint in self._setpoints.values():
            setpoint.inspect()

    def poll(self) -> Sequence[float]:
        replies = [(span, self.client.read(span, insist=False)) for span in self._spans]

        def raw(register: Register) -> float:
            span, words = next(reply for reply in replies if reply[0].holds(register))
            return self._decode(register, words[register.address - span.address :])

        if (fault := self.map.fault) and (code := int(raw(fault)) & fault.mask):
            raise self.link.error(f"the {self.map.name} reports fault {code}; {fault.remedy}")
        values = []
        for name, signal in self.map.signals.items():
            number, (_, factor, offset) = raw(signal), self._units[name]
            valid = math.isfinite(number) and number not in signal.invalid
            values.append(number * self._scales[name] * factor + offset if valid else math.nan)
        return values

    def fetch(self, register: Register, urgent: bool = False) -> float:
        return self._decode(register, self.client.read(register.span, urgent=urgent))

    def peek(self, register: Register) -> float | None:
        """None for a register that can only be written, which a device may refuse or ignore."""
        try:
            return self.fetch(register)
        except DeviceError as error:
            if isinstance(error, Refused) or error.cause == "no reply":
                return None
            raise

    def _decode(self, number: Number, words: Sequence[int]) -> float:
        kind = Codec.DATATYPE[number.type.upper()]
        value = Codec.convert_from_registers(words[: number.count], kind, self.map.word_order)
        assert isinstance(value, int | float)
        return value


class _Setpoint(Actuator):
    def __init__(self, device: Modbus, output: Output) -> None:
        self._device, self._output = device, output
        self.unit, self._factor, _ = to_si(output.unit)
        self._mirror = output.mirror
        self._undo: list[Write] = []
        if dog := output.watchdog:
            self._counts = min(max(1, round(device.settings.watchdog / dog.step)), 0xFFFF)
            self.watchdog = self._counts * dog.step

    def inspect(self) -> None:
        held = self._device.peek(self._mirror) if self._mirror else None
        if held is None:
            self._mirror = None
        # A setpoint alone means nothing behind an open switch, or once a watchdog has expired.
        switches = (write for write in self._output.enable if write.function != 5)
        if held and not self.watchdog and not any(map(self._as_found, switches)):
            self.found_on = f"its setpoint is {self._shown(held)}"

    def _shown(self, counts: float) -> str:
        return f"{counts * self._output.scale:g} {self._output.unit}"

    def _send(self, write: Write, urgent: bool = False) -> None:
        self._device.client.write(write.function, write.address, [write.value], urgent)

    def enable(self) -> None:
        self.set(0.0)
        if dog := self._output.watchdog:
            arm = Write(address=dog.address, value=self._counts, function=dog.function)
            if not self._undo:
                self._undo = list(filter(None, map(self._as_found, dog.setup)))
                # A time-out like ours is one that a killed campaign left.
                self._undo.append(self._as_found(arm) or arm.model_copy(update={"value": 0}))
            for write in (*dog.setup, arm):
                self._send(write)
        for write in self._output.enable:
            self._send(write)

    def _as_found(self, write: Write) -> Write | None:
        """The write that would undo this one, if it changes a register that can be read."""
        found = None if write.function == 5 else self._device.peek(Register(address=write.address))
        return None if found in (None, write.value) else write.model_copy(update={"value": found})

    def set(self, value: float) -> None:
        output, native = self._output, value / self._factor
        if not 0 <= native <= output.maximum * (1 + 1e-9):
            raise self._device.link.error(
                f"{native:g} {output.unit} is outside the map's 0 to {output.maximum:g}; "
                "lower the output's range in the rig file"
            )
        counts = native / output.scale
        words = Codec.convert_to_registers(
            counts if output.type == "float32" else round(counts),
            Codec.DATATYPE[output.type.upper()],
            self._device.map.word_order,
        )
        self._device.client.write(output.function, output.address, words)

    def safe(self) -> None:
        output, client = self._output, self._device.client
        zero = partial(client.write, output.function, output.address, [0] * output.count, True)
        steps: list[Callable[[], None]] = [
            zero if output.zeroed_by(write) else partial(self._send, write, True)
            for write in output.safe
        ]
        if output.rests_at_zero:
            steps.append(zero)
        failures = []
        for step in dict.fromkeys(steps):
            try:
                step()
            except DeviceError as error:
                failures.append(error)
        if failures:
            raise failures[0]  # with the watchdog left armed
        if self._mirror:
            self._confirm(self._mirror)
        with suppress(DeviceError):  # the power is off
            while self._undo:
                self._send(self._undo[-1], urgent=True)
                self._undo.pop()

    def _confirm(self, mirror: Register) -> None:
        for _ in range(ATTEMPTS):
            if not (held := self._device.fetch(mirror, urgent=True)):
                return
            time.sleep(0.02)
        raise self._device.link.error(
            f"its setpoint still reads {self._shown(held)}; if 0x{mirror.address:04X} does "
            "not show the setpoint, give the output's read_back in the map"
        )
