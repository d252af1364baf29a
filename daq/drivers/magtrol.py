"""Magtrol DSP6001 and DSP7000 dynamometer controllers."""

import re
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from cyclobench.daq.clock import Clock
from cyclobench.daq.device import Actuator
from cyclobench.daq.drivers.instrument import InstrumentSettings, Polled
from cyclobench.daq.drivers.port import Link
from cyclobench.data.settings import Duration
from cyclobench.data.units import RPM, conversion

COMMANDS = {
    "DSP6001": {"data": "OD", "torque": "Q{value}", "current": "I{value}", "release": "Q0 I0 Q"},
    "DSP7000": {
        "data": "OD{channel}",
        "torque": "Q{channel},{value}",
        "current": "I{channel},{value}",
        "release": "Q{channel} I{channel}",
    },
}
SPEED_WIDTH = {"DSP6001": 5, "DSP7000": 6}


class MagtrolSettings(InstrumentSettings):
    model: Literal["DSP6001", "DSP7000"]
    torque_unit: str  # the front panel's: replies and commands name none
    channel: Literal[1, 2] = 1
    setup: tuple[str, ...] = ()
    release: tuple[str, ...] = ()
    baud: int = Field(19200, gt=0)
    timeout: Duration = Field(1.0, gt=0, le=60)
    silence: Duration = Field(0.01, ge=0, le=1)

    @field_validator("torque_unit")
    @classmethod
    def _of_torque(cls, unit: str) -> str:
        conversion(unit, "torque")
        return unit

    @field_validator("setup", "release")
    @classmethod
    def _commands(cls, commands: tuple[str, ...]) -> tuple[str, ...]:
        if not all(command.isascii() and command.isprintable() for command in commands):
            raise ValueError('write one plain command in each string, as in ["ALT60", "ALS300"]')
        return tuple(command.upper() for command in commands)

    @model_validator(mode="after")
    def _has_channel(self) -> Self:
        if self.model == "DSP6001" and self.channel != 1:
            raise ValueError("a DSP6001 uses the channel chosen on its panel; remove `channel`")
        return self


class Magtrol(Polled):
    Settings = MagtrolSettings
    settings: MagtrolSettings

    def __init__(self, settings: MagtrolSettings, clock: Clock) -> None:
        label = f"Magtrol {settings.model} channel {settings.channel}"
        remedy = 'RS-232 takes a null-modem cable. A DSP7000 in 6001 mode is model = "DSP6001".'
        link = Link(settings, label, remedy, shares=True)
        super().__init__(settings, clock, link, {"speed": "rad/s", "torque": "N*m"})
        self.newton_metres = conversion(settings.torque_unit, "torque")[0]
        self.outputs = {"torque": _Torque(self), "current": _Current(self)}
        # There is no checksum, so the fixed widths are what shows a lost character.
        self._reply = re.compile(
            rb"S(?=[ \d.]{%d}T) *(\d+\.?\d*)"
            rb"T(?=-?[- \d.]{5}[RLA]) *(-?(?:\d+\.\d*|\.\d+))([RLA])\r\n"
            % SPEED_WIDTH[settings.model]
        )

    def command(self, name: str, value: str = "") -> list[str]:
        text = COMMANDS[self.settings.model][name]
        return text.format(channel=self.settings.channel, value=value).split()

    def _frames(self, commands: Sequence[str]) -> list[bytes]:
        # Commands draw no reply that we can count on, so a reading follows to prove the link.
        return [f"{line}\r\n".encode("ascii") for line in (*commands, *self.command("data"))]

    def send(self, commands: Sequence[str], urgent: bool = False) -> None:
        self.link.insist(self._frames(commands), self._reply.search, urgent)

    def greet(self) -> None:
        self.send([])

    def poll(self) -> Sequence[float]:
        speed, torque, state = self.link.ask(self._frames([]), self._reply.search).groups()
        if state == b"A":
            raise self.link.error("alarm; read its panel, remove the cause and reset it", "alarm")
        direction = 1 if state == b"R" else -1
        return direction * float(speed) * RPM, float(torque) * self.newton_metres


class _Brake(Actuator):
    def __init__(self, device: Magtrol) -> None:
        self._device = device

    def enable(self) -> None:
        self._device.send(self._device.settings.setup)
        self.set(0.0)

    def safe(self) -> None:
        device = self._device
        for _ in range(2):  # a garbled command is dropped without a word
            device.send(device.settings.release or device.command("release"), urgent=True)


class _Torque(_Brake):
    unit = "N*m"

    def set(self, value: float) -> None:
        shown = value / self._device.newton_metres
        decimals = max(0, 4 - len(f"{shown:.0f}"))  # four digits, like the panel
        self._device.send(self._device.command("torque", f"{shown:.{decimals}f}"))


class _Current(_Brake):
    unit = "%"

    def set(self, value: float) -> None:
        if value > 100:
            raise self._device.link.error(
                f"{value:g} % is over full current; lower the output's range in the rig file"
            )
        self._device.send(self._device.command("current", f"{min(value, 99.99):.2f}"))
