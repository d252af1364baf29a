"""The `simulated` driver: a whole bench's instruments, reading the plant directly."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from pydantic import Field

from cyclobench.arrays import Floats
from cyclobench.daq.clock import Clock
from cyclobench.daq.device import Actuator, Block, Device, DeviceError, Gap, Stream
from cyclobench.data.roles import ANGLES
from cyclobench.data.settings import Frequency, Section
from cyclobench.rigs.simulation.sensors import PlantWiring


class SimulatedSettings(Section):
    """The simulated bench's instruments."""

    drive: Literal["speed", "current"] = "speed"
    """Whether the drive holds a speed itself, or takes amps and pushes an inertia."""
    brake: Literal["four-quadrant", "motor", "passive"] = "four-quadrant"
    """The brake can back-drive; or it is a motor that also pushes while braking; or neither."""
    torque_rate: Frequency = Field(default=20.0, ge=1, le=1e5)
    """Samples a second of the torques."""
    speed_rate: Frequency = Field(default=10.0, ge=1, le=1e5)
    """Samples a second of the speeds."""
    temperature_rate: Frequency = Field(default=5.0, ge=0.1, le=1e5)
    """Samples a second of the temperatures."""
    encoder_counts: int = Field(default=16384, gt=0)
    """Counts in one turn of each encoder that gives a speed."""
    angle_rate: Frequency = Field(default=100.0, ge=1, le=1e5)
    """Samples a second of the angles."""
    angle_counts: int = Field(default=2**20, gt=0)
    """Counts in one turn of each encoder that gives an angle."""


class Simulated(Device):
    Settings = SimulatedSettings
    wiring: PlantWiring  # plugged in by the InProcess emulator

    def __init__(self, settings: Any, clock: Clock) -> None:
        super().__init__(settings, clock)
        slow = {"housing": "degC", "lubricant": "degC", "ambient": "degC", "true_efficiency": "1"}
        self._count = math.tau / settings.angle_counts
        steps = dict.fromkeys(ANGLES, self._count)
        self.streams = (
            Stream("torque", settings.torque_rate, {"torque_in": "N*m", "torque_out": "N*m"}),
            Stream("speed", settings.speed_rate, {"speed_in": "rad/s", "speed_out": "rad/s"}),
            Stream("temperature", settings.temperature_rate, slow),
            Stream("angle", settings.angle_rate, dict.fromkeys(ANGLES, "rad"), resolution=steps),
        )
        drive = _Servo(self, "drive", "A" if settings.drive == "current" else "rad/s")
        drive.motoring = drive.reversible = drive.regenerates = True
        brake = _Servo(self, "brake", "N*m")
        brake.reversible, brake.motoring = settings.brake != "passive", settings.brake == "motor"
        thermal = {name: _Servo(self, name, "%") for name in ("heater", "cooler")}
        self.outputs = {"drive": drive, "brake": brake, **thermal}
        self._taken: dict[str, int] = {}

    def open(self) -> None:
        self._taken = {stream.name: self._due(stream) for stream in self.streams}

    def read(self) -> Sequence[Block | Gap]:
        now = self.clock.now()
        if any(f.kind == "lost" and now > f.at for f in self.wiring.plant.settings.faults):
            raise DeviceError("the simulated device was unplugged")
        news: list[Block | Gap] = []
        for stream in self.streams:
            if self.wiring.sensors.keys().isdisjoint(stream.signals):
                continue
            first, self._taken[stream.name] = self._taken[stream.name], self._due(stream)
            time = np.arange(first + 1, self._taken[stream.name] + 1) / stream.rate
            time = self._surviving(stream, time, news)
            if len(time):
                values = np.empty((len(time), len(stream.signals)))
                for column, signal in enumerate(stream.signals):
                    values[:, column] = self._sample(stream, signal, time)
                news.append(Block(stream.name, time, values))
        return news

    def close(self) -> None:
        pass

    def _due(self, stream: Stream) -> int:
        return math.floor(self.clock.now() * stream.rate + 1e-6)

    def _surviving(self, stream: Stream, time: Floats, news: list[Block | Gap]) -> Floats:
        for sensor in filter(None, map(self.wiring.sensors.get, stream.signals)):
            for fault in sensor.faults:
                if fault.kind in ("stale", "dropout"):
                    lost = (time > fault.at) & (time <= fault.end)
                    if lost.any() and fault.kind == "dropout":
                        news.append(Gap(stream.name, time[lost][0], time[lost][-1], "dropout"))
                    time = time[~lost]
        return time

    def _sample(self, stream: Stream, name: str, time: Floats) -> Floats:
        sensor = self.wiring.sensors.get(name)
        if stream.name == "angle":
            return np.asarray(self.wiring.signal(name, time) // self._count * self._count)
        if stream.name != "speed" or not sensor or not sensor.counts:
            return self.wiring.signal(name, time)
        count = math.tau / self.settings.encoder_counts
        edges = np.append(time[0] - 1 / stream.rate, time)
        counts = np.floor(sensor.angle(edges) / count)
        speed: Floats = (counts[1:] - counts[:-1]) * (count * stream.rate)
        return speed


class _Servo(Actuator):
    def __init__(self, device: Simulated, name: str, unit: str) -> None:
        self._device, self._name, self.unit = device, name, unit

    def enable(self) -> None:
        self.set(0.0)

    def set(self, value: float) -> None:
        self._device.wiring.apply(self._name, value)

    def safe(self) -> None:
        self.set(0.0)
