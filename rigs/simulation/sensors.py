"""What the simulated bench's sensors read, and how its outputs reach the shafts."""

import zlib

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.data.roles import is_lubricant
from cyclobench.rigs.config.rig import Channel, Output, Rig, ThermalOutput
from cyclobench.rigs.simulation.plant import QUANTITIES, Plant

# An output in volts, hertz or amps never gives quite what the rig file says.
_OPEN_LOOP_GAIN = 0.96
_IN_AIR = 60.0  # s, the time constant of a probe that has fallen out
_FULL_CURRENT = 1.25  # of the input's torque limit
_FROM_CURRENT = (
    1.3  # a motor's own losses are taken for torque while it drives, and hide some as it brakes
)


class Sensor:
    """Adds ripple, noise, a drifting zero and any injected fault to the truth."""

    def __init__(self, channel: Channel, plant: Plant, rig: Rig) -> None:
        self._plant = plant
        self._native = channel.scale.inverse()
        self._random = np.random.default_rng(
            [plant.settings.seed, zlib.crc32(channel.name.encode())]
        )
        self._quantity = channel.role or channel.name
        if channel.role == "temperature":
            self._quantity = "lubricant" if is_lubricant(channel.name) else "housing"
        output = rig.gearbox.ratio if self._quantity.endswith("_out") else 1.0
        self._torque = self._quantity.startswith("torque")
        self._thermal = channel.unit == "degC"
        self._noise = 0.05 if self._thermal else 0.0
        self._offset = self._drift = 0.0
        if self._torque:
            self._noise = 0.01 * plant.size * output
            self._offset = self._noise * self._random.uniform(2, 5) * self._random.choice([-1, 1])
            self._drift = self._noise * self._random.uniform(-0.02, 0.02) / 3600
            if channel.zero is not None:
                self._offset = channel.zero
        elif self._quantity.startswith("speed"):
            self._noise = 0.02 / output
        self.faults = [fault for fault in plant.settings.faults if fault.channel == channel.name]
        self._stuck: float | None = None
        self._last_true: dict[float, float] = {}  # by the start of a fault
        self._channel = channel
        step = plant.settings.resolution.get(channel.name)
        self._step = channel.step_of(step) if step else 0.0
        self.counts = not (self.faults or step or channel.table.unsigned)  # it can be an encoder

    def signal(self, time: Floats) -> Floats:
        if self._quantity not in QUANTITIES:
            return np.zeros(len(time))
        value = self._plant.truth(self._quantity, time)
        if self._channel.role == "angle_out":
            value += self._plant.transmission_error(time)
        for fault in self.faults:
            late = (time > fault.at) & (time <= fault.end)
            if fault.kind in ("detached", "stuck") and late.any():
                last = self._last_true.setdefault(fault.at, value[late][0])
                if fault.kind == "stuck":
                    value[late] = last
                elif self._thermal:
                    room = self._plant.truth("ambient", time[late])
                    value[late] = room + (last - room) * np.exp((fault.at - time[late]) / _IN_AIR)
                else:
                    value[late] = 0.0
        if self._channel.from_current:
            power = value * self._plant.truth("speed_in", time)
            drives = (power > 0) == (self._quantity == "torque_in")
            value *= np.where(drives, _FROM_CURRENT, 1 / _FROM_CURRENT)
        if self._torque:
            ripple = 0.01 * np.sin(self._plant.truth("angle_out", time))  # from run-out
            value += value * ripple + (self._offset + self._drift * time)
        if self._noise:
            value += self._random.normal(0, self._noise, len(time))
        if self._step:
            value = np.round(value / self._step) * self._step
        if self._channel.table.unsigned:
            value = np.abs(value)
        for fault in self.faults:
            late = (time > fault.at) & (time <= fault.end)
            if fault.kind == "open":
                value[late] = np.nan
            elif fault.value is not None:
                value[late] = self._channel.value_of(fault.value)
            elif fault.kind == "implausible":
                value[late] *= -1
            elif fault.kind == "frozen" and late.any():
                self._stuck = value[late][0] if self._stuck is None else self._stuck
                value[late] = self._stuck
        return self._native(value)

    def angle(self, time: Floats) -> Floats:
        gain = np.diff(self._native(np.array([0.0, 1.0])))
        return self._plant.truth(self._quantity.replace("speed", "angle"), time) * gain


class PlantWiring:
    """One device's connections to the plant."""

    def __init__(self, device: str, plant: Plant, rig: Rig) -> None:
        self.clock = plant.clock
        self.plant = plant
        self.sensors = {
            channel.signal: Sensor(channel, plant, rig)
            for channel in rig.channels.values()
            if channel.device == device
        }
        self._outputs = {out.output: out for out in rig.outputs if out.device == device}
        self._rig = rig

    def signal(self, name: str, time: Floats) -> Floats:
        return self.sensors[name].signal(time) if name in self.sensors else np.zeros(len(time))

    def angle(self, name: str, time: Floats) -> Floats:
        return self.sensors[name].angle(time) if name in self.sensors else np.zeros(len(time))

    def speed(self, output: str) -> float:
        wired = self._outputs.get(output)
        if not isinstance(wired, Output):
            return 0.0
        gearing = self._rig.gearbox.ratio if wired.name == "brake" else 1.0
        return self.plant.speed() * wired.table.sign / gearing

    def apply(self, output: str, value: float) -> None:
        wired, plant = self._outputs.get(output), self.plant
        if wired is None:
            return
        if isinstance(wired, ThermalOutput):
            plant.demand(wired.name, abs(value) / wired.maximum)
            return
        value = value * wired.table.sign if wired.reversible else abs(value)
        if wired.pushes:
            per_amp = _FULL_CURRENT * self._rig.limits.torque_in / wired.maximum
            plant.demand("push", value if wired.unit == "N*m" else value * per_amp)
            return
        value *= wired.at_maximum / wired.maximum * (1 if wired.direct else _OPEN_LOOP_GAIN)
        if wired.name == "drive":
            plant.demand("drive", value)
            return
        motors = wired.reversible and (wired.motoring or value * plant.speed() > 0)
        plant.demand("brake", 0.0 if motors else abs(value))
        plant.demand("motor", value if motors else 0.0)
