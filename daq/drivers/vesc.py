"""A VESC motor controller, in its binary protocol."""

import binascii
import math
import struct
import time
from collections.abc import Sequence

from pydantic import Field

from cyclobench.daq.clock import Clock
from cyclobench.daq.device import Actuator
from cyclobench.daq.drivers.instrument import InstrumentSettings, Polled
from cyclobench.daq.drivers.port import Link
from cyclobench.data.settings import Duration
from cyclobench.data.units import RPM

GET_VALUES = 4
SET_CURRENT = 6  # mA
SET_BRAKE_CURRENT = 7  # mA, always against the motion
SET_RPM = 8  # electrical rpm

# The start of the reply to GET_VALUES, which newer firmware only adds to: FET and motor °C × 10,
# motor amps × 100, electrical rpm, volts × 10 and the fault.
_VALUES = struct.Struct(">xhhi14xih24xB")
_STATUS = 73  # where the status byte is, if the reply is long enough
_TIMED_OUT, _KILL_SWITCH = 1, 2
_FAULTS = {
    1: "overvoltage",
    2: "undervoltage",
    3: "gate driver",
    4: "overcurrent",
    5: "hot FETs",
    6: "hot motor",
}
_SIGNALS = {
    "speed": "rad/s",
    "current": "A",
    "bus_voltage": "V",
    "fet_temperature": "degC",
    "motor_temperature": "degC",
}


class VescSettings(InstrumentSettings):
    pole_pairs: int = Field(gt=0)
    reverse: bool = False
    watchdog: Duration = Field(1.0, ge=0)  # as set in VESC Tool, where 0 turns it off
    baud: int = Field(115200, gt=0)
    silence: Duration = Field(0.0, ge=0, le=1)


def _frame(payload: bytes) -> bytes:
    check = binascii.crc_hqx(payload, 0).to_bytes(2, "big")
    return bytes([2, len(payload)]) + payload + check + b"\x03"


def _telemetry(received: bytes) -> bytes | None:
    for at in range(len(received) - _VALUES.size):
        if received[at] == 2 and received[at + 2] == GET_VALUES:
            payload = received[at + 2 : at + 2 + received[at + 1]]
            if len(payload) >= _VALUES.size and received.startswith(_frame(payload), at):
                return payload
    return None


_REQUEST = _frame(bytes([GET_VALUES]))


class Vesc(Polled):
    Settings = VescSettings
    settings: VescSettings

    def __init__(self, settings: VescSettings, clock: Clock) -> None:
        link = Link(settings, "VESC", "In VESC Tool, set its app to UART.", shares=False)
        super().__init__(settings, clock, link, _SIGNALS)
        self._direction = -1 if settings.reverse else 1
        self._erpm = self._direction * settings.pole_pairs / RPM  # for each rad/s
        self.outputs = {
            "speed": _Output(self, "rad/s", SET_RPM, self._erpm),
            "current": _Output(self, "A", SET_CURRENT, self._direction * 1000),
            "brake": _Output(self, "A", SET_BRAKE_CURRENT, 1000),
        }
        self.enabled_at = math.inf

    def send(self, command: int, argument: int, urgent: bool = False) -> None:
        # No command is acknowledged, so a reading follows to prove the link.
        setpoint = _frame(struct.pack(">Bi", command, argument))
        self.link.insist([setpoint, _REQUEST], _telemetry, urgent)

    def greet(self) -> None:
        self.link.insist([_REQUEST], _telemetry)

    def poll(self) -> Sequence[float]:
        # The time-out flag is up while it idles, and takes a moment to fall.
        running = time.perf_counter() - self.enabled_at > 0.1
        payload = self.link.ask([_REQUEST], _telemetry)
        fet, motor, current, erpm, volts, fault = _VALUES.unpack_from(payload)
        status = payload[_STATUS] if len(payload) > _STATUS else 0
        if fault:
            raise self.link.error(
                f"fault {fault} ({_FAULTS.get(fault, 'see VESC Tool')}); type `faults` in VESC "
                "Tool's terminal and remove the cause"
            )
        if status & _KILL_SWITCH:
            raise self.link.error("its kill switch is on; release it", "emergency stop")
        if running and status & _TIMED_OUT:
            raise self.link.error(
                "its watchdog expired; find what held the computer up", "watchdog"
            )
        return erpm / self._erpm, current / 100, volts / 10, fet / 10, motor / 10


class _Output(Actuator):
    def __init__(self, device: Vesc, unit: str, command: int, counts: float) -> None:
        self._device, self._command, self._counts = device, command, counts
        self.unit, self.motoring = unit, command != SET_BRAKE_CURRENT
        self.watchdog = device.settings.watchdog or None

    def enable(self) -> None:
        self.set(0.0)
        self._device.enabled_at = time.perf_counter()

    def set(self, value: float) -> None:
        argument = round(value * self._counts)
        if abs(argument) >= 2**31:
            raise self._device.link.error(
                f"{value:g} {self.unit} is out of range; check `pole_pairs` and the output's range"
            )
        self._device.send(self._command if argument else SET_CURRENT, argument)

    def safe(self) -> None:
        self._device.enabled_at = math.inf
        for _ in range(2):  # a garbled command is dropped without a word
            self._device.send(SET_CURRENT, 0, urgent=True)
