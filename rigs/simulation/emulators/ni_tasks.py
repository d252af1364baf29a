"""An emulated NI task, and what its channels read.

Readings follow from the arguments that made the channel and from the sensor that is wired to it,
so a default left in place (inch-pounds, type J, 24 pulses) gives the wrong number, as on hardware.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from nidaqmx import constants as ni
from nidaqmx.error_codes import DAQmxErrors

from cyclobench.arrays import Floats
from cyclobench.daq.drivers.ni.settings import Bridge, Encoder, FrequencyInput, Thermocouple
from cyclobench.data.units import conversion
from cyclobench.rigs.simulation.emulators.wiring import Wiring

TERMINAL_BLOCK = 28.0  # °C
# Seconds that a scan takes for each channel, and besides.
SCANS = {"NI 9212": (0.0, 0.5482), "NI 9213": (0.055, 0.11), "NI 9214": (0.052, 0.208)}
SEEBECK = {"E": 61.0, "J": 52.0, "K": 41.0, "N": 27.0, "R": 6.0, "S": 6.0, "T": 41.5}  # µV/K
NEWTON_METRES = {
    ni.TorqueUnits.NEWTON_METERS.value: 1.0,
    ni.TorqueUnits.INCH_POUNDS.value: conversion("lbf*in", "torque")[0],
}
EDGES = {ni.EncoderType.X_1.value: 1, ni.EncoderType.X_2.value: 2, ni.EncoderType.X_4.value: 4}
ENCODER_A, ENCODER_B, FREQUENCY_TERMINAL, DETECT_OPEN = 0x219D, 0x219E, 0x18A2, 0x2F72


class Refusal(Exception):
    """An NI-DAQmx error."""

    def __init__(self, code: int, detail: str = "") -> None:
        super().__init__(f"{DAQmxErrors(code).name} {detail}".strip())
        self.code = code


@dataclass
class TaskChannel:
    name: str  # physical, in lower case
    request: Any  # the call that made it
    product: str  # its module
    signal: str = ""
    sensor: Any = None  # its table in rig.toml
    attributes: dict[int, Any] = field(default_factory=dict)
    start_angle: float = 0.0
    found_open: bool = False

    def angle(self, wiring: Wiring, time: Floats) -> Floats:
        """Of an encoder's shaft. A signal that no channel uses reads 0."""
        if self.sensor.angle and (angle := wiring.signal(self.sensor.angle, time)).any():
            return angle
        return wiring.angle(self.signal, time)


@dataclass(eq=False)
class Task:
    kind: str = ""  # ai, ci, ao, do, di or watchdog
    channels: list[TaskChannel] = field(default_factory=list)
    timing: Any = None  # the call that set its sample clock
    engine: str = ""  # the timing engine of a reserved analog input task
    reserved: bool = False
    held: bool = False  # reserved on request, and so also after a stop
    running: bool = False
    first_edge: float | None = None  # None while a borrowed clock is silent
    rate: float = 0.0
    taken: int = 0
    found_open: list[str] | None = None

    def has(self, sensor: type) -> bool:
        return any(isinstance(channel.sensor, sensor) for channel in self.channels)

    def coerced_rate(self) -> float:
        if self.has(Bridge):
            return 50000 / min(31, max(1, math.floor(50000 / self.timing.rate + 1e-9)))
        return 80e6 / max(1, math.floor(80e6 / self.timing.rate + 1e-6))

    def buffer_size(self) -> int:
        sizes = (100, 1000), (1e4, 10_000), (1e6, 100_000), (math.inf, 1_000_000)
        default = next(size for limit, size in sizes if self.rate <= limit)
        return int(max(self.timing.samps_per_chan, default))

    def waiting(self, now: float) -> int:
        if self.first_edge is None or now < self.first_edge:
            return 0
        acquired = math.floor((now - self.first_edge) * self.rate + 1e-9) + 1
        if self.timing.sample_mode_raw != ni.AcquisitionType.CONTINUOUS.value:
            acquired = min(acquired, self.timing.samps_per_chan)
        return acquired - self.taken

    def take(self, count: int, wiring: Wiring) -> Floats:
        """The next samples, channel by channel."""
        waiting = self.waiting(wiring.clock.now())
        if waiting > self.buffer_size():
            raise Refusal(-200279)
        if self.first_edge is None or count > waiting:
            raise Refusal(-200284)
        edges = self.first_edge + np.arange(self.taken, self.taken + count) / self.rate
        samples = np.concatenate([self._read(channel, edges, wiring) for channel in self.channels])
        self.taken += count
        return samples

    def _read(self, channel: TaskChannel, edges: Floats, wiring: Wiring) -> Floats:
        sensor, asked = channel.sensor, channel.request

        def signal(time: Floats) -> Floats:
            return wiring.signal(channel.signal, np.maximum(time, 0.0))

        if isinstance(sensor, Encoder):
            return _count(channel, channel.angle(wiring, edges))
        if isinstance(sensor, FrequencyInput):
            hertz = signal(edges - 0.5 / self.rate)
            if not hertz.any():  # no channel of the rig uses it
                hertz = hertz + (sensor.min + sensor.max) / 2
            routed = _routed(channel, FREQUENCY_TERMINAL, sensor.terminal)
            if not routed or not np.all(hertz >= 2 * self.rate):
                raise Refusal(-201314)
            return hertz
        if isinstance(sensor, Thermocouple):
            module = channel.name.partition("/")[0]
            each, besides = SCANS[channel.product]
            scan = besides + each * sum(c.name.startswith(f"{module}/") for c in self.channels)
            if self.rate * scan > 1 + 1e-6:
                edges = edges // scan * scan
            return _temperature(channel, signal(edges))
        if isinstance(sensor, Bridge):
            torque = signal(edges - (40 + 5 / 512) / self.rate - 4.5e-6)
            output = _clip(torque * sensor.sensitivity / sensor.rated_torque, 25.0)
            electrical = asked.first_electrical_val, asked.second_electrical_val
            physical = asked.first_physical_val, asked.second_physical_val
            slope = (physical[1] - physical[0]) / (electrical[1] - electrical[0])
            unit = NEWTON_METRES[asked.physical_units_raw] / NEWTON_METRES[asked.units_raw]
            return np.asarray((physical[0] + slope * (output - electrical[0])) * unit)
        return _clip(signal(edges), 1.04 * max(asked.max_val, -asked.min_val))


def _clip(values: Floats, rail: float) -> Floats:
    """An open input drifts to its rail."""
    return np.clip(np.where(np.isnan(values), rail, values), -rail, rail)


def _routed(channel: TaskChannel, attribute: int, wired_to: str | None) -> bool:
    return bool(channel.attributes.get(attribute, "").lower() == (wired_to or "").lower())


def _count(channel: TaskChannel, angle: Floats) -> Floats:
    sensor, asked = channel.sensor, channel.request
    edges = EDGES[asked.decoding_type_raw]
    # With its cable off, an encoder counts nothing.
    turns = np.nan_to_num(angle - channel.start_angle) / math.tau
    wired = _routed(channel, ENCODER_A, sensor.a) and _routed(channel, ENCODER_B, sensor.b)
    ticks: Floats = np.floor(turns * sensor.pulses_per_rev * edges * wired)
    if asked.zidx_enable:
        ticks %= sensor.pulses_per_rev * edges
    if asked.units_raw == ni.AngleUnits.TICKS.value:
        return ticks % 2**32
    return np.asarray(ticks * 360 / (asked.pulses_per_rev * edges))


def _temperature(channel: TaskChannel, celsius: Floats) -> Floats:
    sensor, asked = channel.sensor, channel.request
    junction = TERMINAL_BLOCK if sensor.cold_junction is None else sensor.cold_junction
    microvolts = (celsius - junction) * SEEBECK[sensor.type]
    if np.isnan(celsius).any() and channel.attributes.get(DETECT_OPEN, True):
        channel.found_open = True
    built_in = asked.cjc_source_raw == ni.CJCSource.BUILT_IN.value
    assumed = TERMINAL_BLOCK if built_in else asked.cjc_val
    slope = SEEBECK[ni.ThermocoupleType(asked.thermocouple_type_raw).name]
    return np.asarray(assumed + _clip(microvolts, 78125.0) / slope)
