"""One axis of an ODrive v3 with firmware 0.5.6, in its ASCII protocol."""

import functools
import math
import operator
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Literal

from pydantic import Field

from cyclobench.daq.clock import Clock
from cyclobench.daq.device import Actuator, DeviceError
from cyclobench.daq.drivers.instrument import FULL_TORQUE_FROM, Polled
from cyclobench.daq.drivers.link import Link
from cyclobench.daq.drivers.wire import Missed, PortSettings
from cyclobench.data.settings import Duration

# Properties, under axis0 or axis1.
ERROR = "error"
STATE = "current_state"
REQUESTED_STATE = "requested_state"
WATCHDOG_TIMEOUT = "config.watchdog_timeout"
WATCHDOG_ENABLED = "config.enable_watchdog"
INPUT_MODE = "controller.config.input_mode"
GAIN = "controller.config.vel_gain"
INTEGRATOR_GAIN = "controller.config.vel_integrator_gain"
TORQUE_LIMIT = "motor.config.torque_lim"
CURRENT = "motor.current_control.Iq_measured"

IDLE, CLOSED_LOOP = 1, 8
PASSTHROUGH = 1
WATCHDOG_EXPIRED = 0x800

_REFUSAL = re.compile(
    r"invalid (command format|motor [01]|property)|not implemented|unknown command"
)
_NUMBER = re.compile(r"(-?(?:\d+\.?\d*|inf|nan))d?")  # some builds put a d after integers
_DIAGNOSE = "run dump_errors(odrv0) in odrivetool, remove the cause, then odrv0.clear_errors()"


class ODriveSettings(PortSettings):
    axis: Literal[0, 1] = 0
    """The axis, which is a device of its own."""
    reverse: bool = False
    """Turns the other way, and reads that as positive."""
    checksum: bool = True
    """Whether commands and replies carry a checksum."""
    watchdog: Duration = Field(1.0, ge=0.5, le=60)
    """The time without a setpoint after which the axis idles; the driver sets it."""
    baud: int = Field(115200, gt=0)
    """The baud rate of the ODrive's UART."""
    silence: Duration = Field(0.0, ge=0, le=1)
    """The pause before each command."""


def _checksum(text: str) -> int:
    return functools.reduce(operator.xor, text.encode("latin-1"), 0)


class ODrive(Polled):
    Settings = ODriveSettings
    settings: ODriveSettings

    def __init__(self, settings: ODriveSettings, clock: Clock) -> None:
        remedy = "It must run firmware 0.5.6, with the port set to the ASCII protocol."
        label = f"ODrive axis {settings.axis}"
        link = Link(settings, label, remedy, True, "ODrive", fragile=not settings.checksum)
        super().__init__(settings, clock, link, {"speed": "rad/s", "current": "A", "angle": "rev"})
        self.outputs = {"speed": _Speed(self), "brake": _Brake(self), "torque": _Torque(self)}
        self.direction = -1 if settings.reverse else 1

    def _frame(self, command: str) -> bytes:
        check = f" *{_checksum(command + ' ')}" if self.settings.checksum else ""
        return f"{command}{check}\n".encode("ascii")

    def _lines(self, received: bytes) -> list[str]:
        lines = received.decode("latin-1").split("\r\n")[:-1]
        if not self.settings.checksum:
            return lines
        parts = (line.rpartition("*") for line in lines)
        return [text for text, _, check in parts if check == str(_checksum(text))]

    def _query(
        self, ask: Callable[..., list[str]], commands: Sequence[str], count: int = 1
    ) -> list[float]:
        """Sends commands that are silent unless refused, then one that returns `count` numbers."""

        def parse(received: bytes) -> list[str] | None:
            for line in self._lines(received):
                if _REFUSAL.fullmatch(line):
                    raise Missed(f"{line!r} in reply to {', '.join(commands)!r}")
                numbers = [_NUMBER.fullmatch(word) for word in line.split()]
                if len(numbers) == count and all(numbers):
                    return [number[1] for number in numbers if number]
            return None

        return [float(number) for number in ask(list(map(self._frame, commands)), parse)]

    def _read(self, name: str) -> str:
        return f"r axis{self.settings.axis}.{name}"

    def get(self, name: str, after: Sequence[str] = (), urgent: bool = False) -> float:
        ask = partial(self.link.demand, urgent=urgent)
        return self._query(ask, [*after, self._read(name)])[0]

    def write(self, name: str, value: float) -> str:
        return f"w axis{self.settings.axis}.{name} {value:g}"

    def velocity(self, speed: float) -> str:
        return f"v {self.settings.axis} {self.direction * speed / math.tau:g} 0"

    def confirm(self, command: str, name: str, value: float, urgent: bool = False) -> None:
        """Sends `command` until the property shows it: one with a bad checksum is just dropped."""
        for _ in range(10):
            actual = self.get(name, [command], urgent)
            if math.isclose(actual, value, rel_tol=1e-4, abs_tol=1e-5):
                return
            time.sleep(0.02)
        raise self.link.error(
            f"{name} stays {actual:g} after {command!r}; calibrate the axis, or {_DIAGNOSE}"
        )

    def put(self, name: str, value: float) -> None:
        self.confirm(self.write(name, value), name, value)

    def greet(self) -> None:
        running = self.get(STATE) == CLOSED_LOOP
        for output in self.outputs.values():
            output.found_on = "the axis is in closed-loop control" if running else None
        self.link.choose_marker(
            (self._frame("f 9"), lambda received: b"invalid motor 9" in received or None)
        )

    def poll(self) -> Sequence[float]:
        position, turns = self._query(self.link.ask, [f"f {self.settings.axis}"], count=2)
        current = 0.0  # an idle axis repeats the last that it measured
        if self._query(self.link.ask, [self._read(STATE)]) != [IDLE]:
            (current,) = self._query(self.link.ask, [self._read(CURRENT)])
        (error,) = self._query(self.link.ask, [self._read(ERROR)])
        # An expiry that a killed campaign left is cleared by `enable`; a new one is seen by `set`.
        if error not in (0, WATCHDOG_EXPIRED):
            raise self.link.error(f"axis error {error:.0f}; {_DIAGNOSE}")
        return [self.direction * value for value in (turns * math.tau, current, position)]


class _Axis(Actuator):
    def __init__(self, device: ODrive) -> None:
        self._device = device
        self._changed: dict[str, float] = {}  # the user's configuration, to put back
        self.watchdog = device.settings.watchdog

    def _start(self, configuration: dict[str, float]) -> None:
        device = self._device
        if not self._changed and device.get(STATE) != IDLE:
            raise device.link.error(
                "the axis is not idle; use one output for each axis, and turn off "
                "startup_closed_loop_control in odrivetool"
            )
        for name, value in {INPUT_MODE: PASSTHROUGH, **configuration}.items():
            self._changed.setdefault(name, device.get(name))
            device.put(name, value)
        device.put(WATCHDOG_TIMEOUT, device.settings.watchdog)
        self._changed[WATCHDOG_ENABLED] = 0
        device.get(STATE, [device.velocity(0)])  # or the watchdog would expire as it is enabled
        device.put(WATCHDOG_ENABLED, 1)
        if device.get(ERROR) == WATCHDOG_EXPIRED:
            device.confirm("sc", ERROR, 0)
        # Asking twice would restart the loop, so only the harmless setpoint is repeated.
        device.get(STATE, [device.velocity(0), device.write(REQUESTED_STATE, CLOSED_LOOP)])
        device.confirm(device.velocity(0), STATE, CLOSED_LOOP)

    def _run(self, *commands: str) -> None:
        device = self._device
        if device.get(STATE, commands) != CLOSED_LOOP:
            if device.get(ERROR) == WATCHDOG_EXPIRED:
                raise device.link.error(
                    "its watchdog expired; find out what delayed the computer", "watchdog"
                )
            raise device.link.error(f"the axis has switched off; {_DIAGNOSE}")

    def safe(self) -> None:
        device = self._device
        device.confirm(device.write(REQUESTED_STATE, IDLE), STATE, IDLE, urgent=True)
        with suppress(DeviceError):  # the power is off, and a restart also restores these
            while self._changed:
                device.put(*self._changed.popitem())


class _Speed(_Axis):
    unit = "rad/s"
    motoring = reversible = regenerates = True

    def enable(self) -> None:
        self._start({})

    def set(self, value: float) -> None:
        self._run(self._device.velocity(value))


class _Brake(_Axis):
    """Aims at standstill with no integrator, under a torque limit.

    So the torque always opposes the motion. A torque setpoint or an integrator would spin the
    gearbox backwards as soon as the drive let go.
    """

    unit = "N*m"
    _gain = math.inf

    def enable(self) -> None:
        self._start({TORQUE_LIMIT: 0, INTEGRATOR_GAIN: 0})
        self._gain = self._device.get(GAIN)
        self._changed.setdefault(GAIN, self._gain)

    def set(self, value: float) -> None:
        self._aim(0.0, value)

    def _aim(self, speed: float, torque: float) -> None:
        device = self._device
        commands = [device.write(TORQUE_LIMIT, torque), device.velocity(speed)]
        knee = FULL_TORQUE_FROM * (self.speed_limit or math.inf) / math.tau
        if torque / knee > self._gain:  # the user's own gain could not give this torque
            commands.append(device.write(GAIN, torque / knee))
        self._run(*commands)


class _Torque(_Brake):
    """Also drives, with the same torque limit on the way to the speed limit.

    So if the other machine lets go, the shaft does not run away.
    """

    motoring = reversible = regenerates = True

    def set(self, value: float) -> None:
        driving = value * self.rotation > 0
        self._aim(self.rotation * (self.speed_limit or 0.0) if driving else 0.0, abs(value))
