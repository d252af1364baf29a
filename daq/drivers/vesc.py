"""A VESC motor controller, in its binary protocol."""

import binascii
import math
import struct
import time
from collections.abc import Sequence
from functools import partial

from pydantic import Field

from cyclobench.daq.clock import Clock
from cyclobench.daq.device import Actuator
from cyclobench.daq.drivers.instrument import Polled
from cyclobench.daq.drivers.link import Link
from cyclobench.daq.drivers.wire import PortSettings
from cyclobench.data.settings import Duration
from cyclobench.data.units import RPM

FW_VERSION = 0
GET_VALUES = 4
SET_CURRENT = 6  # mA
SET_BRAKE_CURRENT = 7  # mA, always against the motion
SET_RPM = 8  # electrical rpm

# The start of the reply to GET_VALUES, which newer firmware only adds to: FET and motor °C × 10,
# motor amps × 100, duty cycle, electrical rpm, volts × 10 and the fault.
_VALUES = struct.Struct(">xhhi12xhih24xB")
_POSITION = slice(54, 58)  # degrees × 10⁶, in all but the oldest firmware
_STATUS = 73  # where the status byte is, if the reply is long enough
_TIMED_OUT, _KILL_SWITCH = 1, 2
_IDLE_AMPS = 1.0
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
    "torque_current": "A",
    "angle": "deg",  # the encoder's; without one, it is the electrical angle
}


class VescSettings(PortSettings):
    pole_pairs: int = Field(gt=0)
    """Half the number of the motor's magnets; a wrong one scales every speed."""
    reverse: bool = False
    """Turns the other way, and reads that as positive."""
    watchdog: Duration = Field(1.0, ge=0)
    """The time-out that is set in VESC Tool, where 0 s is off; the driver cannot set or read it."""
    baud: int = Field(115200, gt=0)
    """The baud rate of the VESC's UART."""
    silence: Duration = Field(0.0, ge=0, le=1)
    """The pause before each command."""


def _frame(payload: bytes) -> bytes:
    check = binascii.crc_hqx(payload, 0).to_bytes(2, "big")
    return bytes([2, len(payload)]) + payload + check + b"\x03"


def _reply(command: int, shortest: int, received: bytes) -> bytes | None:
    for at in range(len(received) - shortest):
        if received[at] == 2 and received[at + 2] == command:
            payload = received[at + 2 : at + 2 + received[at + 1]]
            if len(payload) >= shortest and received.startswith(_frame(payload), at):
                return payload
    return None


_REQUEST = _frame(bytes([GET_VALUES]))
_telemetry = partial(_reply, GET_VALUES, _VALUES.size)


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
        steps = {"speed": 1 / abs(self._erpm), "current": 0.01, "torque_current": 0.01}
        self._describe(resolution=steps)
        self.enabled_at = math.inf

    def send(self, command: int, argument: int, urgent: bool = False) -> None:
        # No command is acknowledged, so a reading follows to prove the link.
        setpoint = _frame(struct.pack(">Bi", command, argument))
        self.link.demand([setpoint, _REQUEST], _telemetry, urgent)

    def greet(self) -> None:
        amps = _VALUES.unpack_from(self.link.demand([_REQUEST], _telemetry))[2] / 100
        for output in self.outputs.values():
            output.found_on = f"the motor carries {amps:g} A" if abs(amps) > _IDLE_AMPS else None
        self.link.choose_marker((_frame(bytes([FW_VERSION])), partial(_reply, FW_VERSION, 3)))

    def poll(self) -> Sequence[float]:
        # The time-out flag is up while it idles, and takes a moment to fall.
        running = time.perf_counter() - self.enabled_at > 0.1
        payload = self.link.ask([_REQUEST], _telemetry)
        fet, motor, current, duty, erpm, volts, fault = _VALUES.unpack_from(payload)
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
                "its watchdog expired; find out what delayed the computer", "watchdog"
            )
        # Its current is positive when it drives, either way round. The duty cycle tells which.
        turning = self._direction * (-1 if duty < 0 else 1)
        amps = current / 100
        angle = math.nan
        if len(payload) >= _POSITION.stop:
            angle = self._direction * int.from_bytes(payload[_POSITION], signed=True) / 1e6
        return erpm / self._erpm, amps, volts / 10, fet / 10, motor / 10, turning * amps, angle


class _Output(Actuator):
    def __init__(self, device: Vesc, unit: str, command: int, counts: float) -> None:
        self._device, self._command, self._counts = device, command, counts
        self.unit = unit
        self.motoring = self.reversible = self.regenerates = command != SET_BRAKE_CURRENT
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
        if self._command == SET_CURRENT and value * self.rotation < 0:
            # A negative current would go on to turn the shaft backwards.
            self._device.send(SET_BRAKE_CURRENT, abs(argument))
        else:
            self._device.send(self._command if argument else SET_CURRENT, argument)

    def safe(self) -> None:
        self._device.enabled_at = math.inf
        for _ in range(2):  # a garbled command is dropped without a word
            self._device.send(SET_CURRENT, 0, urgent=True)
