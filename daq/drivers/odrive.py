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
from cyclobench.daq.drivers.instrument import InstrumentSettings, Polled
from cyclobench.daq.drivers.port import Link, Missed
from cyclobench.data.settings import Duration

# Properties, under axis0 or axis1.
ERROR = "error"
STATE = "current_state"
REQUESTED_STATE = "requested_state"
WATCHDOG_TIMEOUT = "config.watchdog_timeout"
WATCHDOG_ENABLED = "config.enable_watchdog"
INPUT_MODE = "controller.config.input_mode"
INTEGRATOR_GAIN = "controller.config.vel_integrator_gain"
TORQUE_LIMIT = "motor.config.torque_lim"
CURRENT = "motor.current_control.Iq_measured"

IDLE, CLOSED_LOOP = 1, 8
PASSTHROUGH = 1
WATCHDOG_EXPIRED = 0x800

_REFUSAL = re.compile(
    r"invalid (command format|motor \d+|property)|not implemented|unknown command"
)
_NUMBER = re.compile(r"(-?(?:\d+\.?\d*|inf|nan))d?")  # some builds put a d after integers
_DIAGNOSE = "run dump_errors(odrv0) in odrivetool, remove the cause, then odrv0.clear_errors()"


class ODriveSettings(InstrumentSettings):
    axis: Literal[0, 1] = 0
    reverse: bool = False
    checksum: bool = True
    watchdog: Duration = Field(1.0, ge=0.5, le=60)
    baud: int = Field(115200, gt=0)
    silence: Duration = Field(0.0, ge=0, le=1)


def _checksum(text: str) -> int:
    return functools.reduce(operator.xor, text.encode("latin-1"), 0)


class ODrive(Polled):
    Settings = ODriveSettings
    settings: ODriveSettings

    def __init__(self, settings: ODriveSettings, clock: Clock) -> None:
        remedy = "It must run firmware 0.5.6, with the port set to the ASCII protocol."
        link = Link(settings, f"ODrive axis {settings.axis}", remedy, shares=True)
        super().__init__(settings, clock, link, {"speed": "rad/s", "current": "A"})
        self.outputs = {"speed": _Speed(self), "brake": _Brake(self)}
        self.direction = -1 if settings.reverse else 1

    def _query(
        self, ask: Callable[..., list[float]], commands: Sequence[str], count: int = 1
    ) -> list[float]:
        """Sends commands that are silent unless refused, then one that returns `count` numbers."""

        def parse(received: bytes) -> list[float] | None:
            for line in received.decode("latin-1").split("\r\n")[:-1]:
                if self.settings.checksum:
                    line, _, check = line.rpartition("*")
                    if check != str(_checksum(line)):
                        continue
                if _REFUSAL.fullmatch(line):
                    raise Missed(f"{line!r} in reply to {', '.join(commands)!r}")
                numbers = [_NUMBER.fullmatch(word) for word in line.split()]
                if len(numbers) == count and all(numbers):
                    return [float(number[1]) for number in numbers if number]
            return None

        lines = [f"{c} *{_checksum(c + ' ')}" if self.settings.checksum else c for c in commands]
        return ask(["".join(f"{line}\n" for line in lines).encode("ascii")], parse)

    def _read(self, name: str) -> str:
        return f"r axis{self.settings.axis}.{name}"

    def get(self, name: str, after: Sequence[str] = (), urgent: bool = False) -> float:
        ask = partial(self.link.insist, urgent=urgent)
        return self._query(ask, [*after, self._read(name)])[0]

    def write(self, name: str, value: float) -> str:
        return f"w axis{self.settings.axis}.{name} {value:g}"

    def velocity(self, speed: float) -> str:
        return f"v {self.settings.axis} {self.direction * speed / math.tau:g} 0"

    def confirm(self, command: str, name: str, value: float, urgent: bool = False) -> None:
        """Sends `command` until the property shows it: one with a bad checksum is just dropped."""
        for _ in range(10):
            found = self.get(name, [command], urgent)
            if math.isclose(found, value, rel_tol=1e-4, abs_tol=1e-5):
                return
            time.sleep(0.02)
        raise self.link.error(
            f"{name} stays {found:g} after {command!r}; calibrate the axis, or {_DIAGNOSE}"
        )

    def put(self, name: str, value: float) -> None:
        self.confirm(self.write(name, value), name, value)

    def greet(self) -> None:
        self.get(STATE)

    def poll(self) -> Sequence[float]:
        _, turns = self._query(self.link.ask, [f"f {self.settings.axis}"], count=2)
        (current,) = self._query(self.link.ask, [self._read(CURRENT)])
        (error,) = self._query(self.link.ask, [self._read(ERROR)])
        # An expiry that a killed campaign left is cleared by `enable`; a new one is seen by `set`.
        if error not in (0, WATCHDOG_EXPIRED):
            raise self.link.error(f"axis error {error:.0f}; {_DIAGNOSE}")
        return self.direction * turns * math.tau, self.direction * current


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
                    "its watchdog expired; find what held the computer up", "watchdog"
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

    def enable(self) -> None:
        self._start({})

    def set(self, value: float) -> None:
        self._run(self._device.velocity(value))


class _Brake(_Axis):
    """Aims at standstill with no integrator, under a torque limit.

    So the torque always opposes the motion. A torque setpoint would spin the gearbox backwards as
    soon as the drive let go.
    """

    unit = "N*m"

    def enable(self) -> None:
        self._start({TORQUE_LIMIT: 0, INTEGRATOR_GAIN: 0})

    def set(self, value: float) -> None:
        self._run(self._device.write(TORQUE_LIMIT, value), self._device.velocity(0))
