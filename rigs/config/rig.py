"""A rig file resolved against its drivers: which signal is which channel, and who moves what."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cyclobench.daq import registry
from cyclobench.daq.clock import Clock, VirtualClock
from cyclobench.daq.device import Actuator, Device
from cyclobench.daq.drivers.manual import Knob
from cyclobench.daq.scaling import in_unit
from cyclobench.data.errors import InputError, choices, located
from cyclobench.data.gearbox import load_gearbox
from cyclobench.data.roles import ANGLES, is_lubricant
from cyclobench.data.settings import parse, validate
from cyclobench.data.text import read_text
from cyclobench.data.units import SI, Kind, quantity
from cyclobench.rigs.config.channel import Channel as Channel
from cyclobench.rigs.config.channel import resolve
from cyclobench.rigs.config.rig_file import (
    ActuatorTable,
    ChannelTable,
    OutputTable,
    RigFile,
    ThermalTable,
)

CONTROL = {
    "speed_set": "rad/s",
    "torque_set": "N*m",
    "drive_output": "1",
    "brake_output": "1",
    "in_band": "1",
    "running_efficiency": "1",
}
_NEEDED = ("speed_in", "torque_in", "torque_out")
NO_LUBRICANT = (
    "no channel is known to be the lubricant's temperature; "
    'add one with role = "temperature" and "oil" or "lubricant" in its name'
)


@dataclass(frozen=True)
class Output:
    """The drive or the brake."""

    name: str
    device: str
    output: str
    unit: str
    maximum: float  # in `unit`
    at_maximum: float  # the speed or output torque that the maximum gives, roughly
    direct: bool  # it takes a speed or a torque itself
    pushes: bool  # a drive that takes a current or a torque, which says nothing of its speed
    manual: bool
    reversible: bool
    regenerates: bool
    motoring: bool
    table: ActuatorTable


@dataclass(frozen=True)
class ThermalOutput:
    """The heater or the cooler."""

    name: str
    device: str
    output: str
    maximum: float
    on_off: bool
    manual: bool = False


class Rig:
    """Loading one checks all that can be checked without touching hardware."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path)
        self.file = file = parse(RigFile, self.text, str(path))
        self.limits = file.limits
        beside = path.parent / file.gearbox
        self.gearbox = load_gearbox(beside if beside.suffix else file.gearbox)
        self._devices = {name: self.device(name, VirtualClock()) for name in file.devices}
        self.device_files = {
            f"{name}.{named.name}": read_text(named)
            for name, device in self._devices.items()
            for named in device.files()
        }
        self.thermal = {
            name: self._thermal(name, table)
            for name, table in (("heater", file.heater), ("cooler", file.cooler))
            if table
        }
        self.control = CONTROL | {f"{name}_output": "1" for name in self.thermal}
        self.channels = {name: self._channel(name, t) for name, t in file.channels.items()}
        self.watched = [c.name for c in self.with_role("temperature") if c.table.watch]
        self.drive = self._output("drive", file.drive, "speed", self.limits.speed)
        self.brake = self._output("brake", file.brake, "torque", self.limits.torque_out)
        # In the order in which they are made safe.
        self.outputs: list[Output | ThermalOutput] = [self.brake, self.drive]
        self.outputs += self.thermal.values()
        self._check_channels()
        self._check_outputs()
        self._check_simulation()

    @property
    def lubricant(self) -> str | None:
        """The channel that a set temperature refers to."""
        named = [c.name for c in self.with_role("temperature") if is_lubricant(c.name)]
        return next(iter(named or self.watched * (len(self.watched) == 1)), None)

    def give_up_at(self, channel: Channel) -> float:
        """The temperature at which a point is given up; infinite for other channels."""
        if channel.role != "temperature" or channel.limit is None:
            return math.inf
        return channel.limit - self.limits.temperature_margin

    def runaway_risk(self) -> str | None:
        """What this bench lacks to let its brake turn the shafts, with the remedy."""
        brake, drive = (
            self._devices[out.device].outputs[out.output].watchdog for out in self.outputs[:2]
        )
        if self.drive.manual:
            return "a manual drive could leave it running away; use one that is controlled"
        if not self.with_role("speed_out"):
            return "nothing would see it run away; add [channels.speed_out], from the brake"
        if self.with_role("speed_in")[0].table.unsigned:
            return "an unsigned speed_in cannot see it turn the shafts back; use a signed one"
        if self.file.devices[self.brake.device].driver == "simulated":
            return None
        if brake is None:
            return "it would run away if this computer died; give it a watchdog"
        if drive is not None and brake > drive:
            return "it would outlast the drive if this computer died; shorten its watchdog"
        return None

    def device(self, name: str, clock: Clock, changes: Mapping[str, Any] | None = None) -> Device:
        """A new, unopened driver."""
        table = self.file.devices[name]
        with self._place(f"devices.{name}"):
            driver = registry.driver(table.driver)
        settings = validate(
            driver.Settings,
            {**(table.model_extra or {}), **(changes or {})},
            str(self.path),
            under=f"devices.{name}",
            context={"folder": self.path.parent},
        )
        with self._place(f"devices.{name}"):
            try:
                return driver(settings, clock)
            except TypeError as error:
                if "abstract" not in str(error):
                    raise
                raise InputError(f"the driver is incomplete ({error}); finish it") from error

    def with_role(self, role: str) -> list[Channel]:
        return [channel for channel in self.channels.values() if channel.role == role]

    def _place(self, key: str) -> AbstractContextManager[None]:
        return located(f"{self.path}: {key}")

    def _named(self, name: str) -> Device:
        if name not in self._devices:
            raise InputError(f"no device {name!r}; {choices(name, self._devices)}")
        return self._devices[name]

    def _channel(self, name: str, table: ChannelTable) -> Channel:
        with self._place(f"channels.{name}"):
            if name == "time" or name in self.control:
                raise InputError("run files use this name themselves; choose another")
            return resolve(name, table, self._named(table.device), self.limits, self.gearbox.ratio)

    def _actuator(self, name: str, table: OutputTable) -> tuple[str, Actuator]:
        outputs = self._named(table.device).outputs
        key = table.output or (next(iter(outputs)) if len(outputs) == 1 else name)
        if key not in outputs:
            remedy = f"set output: {choices(key, outputs)}" if outputs else "it moves nothing"
            raise InputError(f"{table.device} has no output {key!r}; {remedy}")
        return key, outputs[key]

    def _output(self, name: str, table: ActuatorTable, kind: Kind, limit: float) -> Output:
        with self._place(name):
            key, actuator = self._actuator(name, table)
            unit, one_way = actuator.unit, not actuator.reversible
            if name == "brake" and ((actuator.motoring and one_way) or unit in ("rad/s", "Hz")):
                raise InputError(
                    f"output {key!r} would turn the shaft; choose one that brakes. If it is in "
                    "your own CAN map, copy the shipped map again, or see damping_only in the "
                    "reference"
                )
            if table.sign == -1 and one_way:
                raise InputError(f"output {key!r} takes no negative values; remove sign")
            direct = unit == SI[kind]
            if not direct and (table.maximum is None or table.at_maximum is None):
                raise InputError(
                    f"this output takes {unit}; add maximum, the most it may be sent, "
                    f"and at_maximum, the {kind} that this gives"
                )
            maximum = limit if table.maximum is None else in_unit(table.maximum, unit)
            worth = maximum if table.at_maximum is None else quantity(table.at_maximum, kind)
            if maximum <= 0 or worth <= 0:
                raise InputError("maximum and at_maximum must be above zero")
            return Output(
                name=name,
                device=table.device,
                output=key,
                unit=unit,
                maximum=maximum,
                at_maximum=worth,
                direct=direct,
                pushes=name == "drive" and unit in ("A", "N*m"),
                manual=isinstance(actuator, Knob),
                reversible=actuator.reversible,
                regenerates=actuator.regenerates and actuator.reversible,
                motoring=actuator.motoring,
                table=table,
            )

    def _thermal(self, name: str, table: ThermalTable) -> ThermalOutput:
        with self._place(name):
            key, actuator = self._actuator(name, table)
            if actuator.motoring or actuator.unit in ("rad/s", "N*m"):
                raise InputError(f"output {key!r} acts on a shaft; choose another")
            if table.maximum is None and actuator.unit != "%":
                unit = actuator.unit or "a plain number"
                raise InputError(f"this output takes {unit}; add maximum, the most it may be sent")
            maximum = 100.0 if table.maximum is None else in_unit(table.maximum, actuator.unit)
            if maximum <= 0:
                raise InputError("maximum must be above zero")
            return ThermalOutput(name, table.device, key, maximum, table.on_off)

    def _check_channels(self) -> None:
        with self._place("channels"):
            if self.with_role("angle_in") and not self.with_role("speed_in"):
                raise InputError(
                    "nothing measures speed_in. The limits and the drive need a speed, and an "
                    "angle does not replace it; add [channels.speed_in]"
                )
            for role in (*_NEEDED, "speed_out", "ambient", *ANGLES):
                names = [channel.name for channel in self.with_role(role)]
                if len(names) > 1:
                    raise InputError(f"{' and '.join(names)} are both {role}; keep one")
                if not names and role in _NEEDED:
                    raise InputError(f"nothing measures {role}; add [channels.{role}]")
            for channel in self.channels.values():
                scale, limit = channel.full_scale, channel.limit
                if scale is not None and limit is not None and limit > scale:
                    raise InputError(
                        f"{channel.name} could never read its limit, which is over its "
                        "full_scale; lower the limit"
                    )

    def _check_outputs(self) -> None:
        taken: dict[tuple[str, str], str] = {}
        for out in sorted(self.outputs, key=lambda out: out.name != "drive"):
            with self._place(out.name):
                if (other := taken.setdefault((out.device, out.output), out.name)) != out.name:
                    raise InputError(f"this output is also the {other}; choose another")
                if out.name in self.thermal and not self.lubricant:
                    raise InputError(NO_LUBRICANT)
        with self._place("brake"):
            if self.brake.motoring and (risk := self.runaway_risk()):
                raise InputError(f"output {self.brake.output!r} would turn the shaft, and {risk}")

    def _check_simulation(self) -> None:
        def channel(name: str) -> Channel:
            if name not in self.channels:
                raise InputError(f"no channel {name!r}; {choices(name, self.channels)}")
            return self.channels[name]

        with self._place("simulation.resolution"):
            for name, step in self.file.simulation.resolution.items():
                channel(name).step_of(step)
        with self._place("simulation.faults"):
            for fault in self.file.simulation.faults:
                named = "channel" in fault.model_fields_set
                target = channel(fault.channel) if named else self.with_role("torque_in")[0]
                if fault.value is not None:
                    target.value_of(fault.value)
                of_link = fault.kind in ("stale", "dropout", "lost")
                if of_link and self.file.devices[target.device].driver != "simulated":
                    raise InputError(f"only the simulated driver has {fault.kind!r}; remove it")
