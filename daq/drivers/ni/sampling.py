"""Hardware-timed NI-DAQmx input tasks, turned into streams."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from nidaqmx import constants as ni
from nidaqmx.errors import DaqError
from nidaqmx.stream_readers import AnalogMultiChannelReader, CounterReader

from cyclobench.arrays import Floats
from cyclobench.daq.clock import Clock
from cyclobench.daq.device import Block, DeviceError, Gap, Stream
from cyclobench.daq.drivers.ni.errors import (
    OVERRUN,
    UNSUPPORTED,
    code,
    explain,
    explained,
    tolerating,
)
from cyclobench.daq.drivers.ni.settings import (
    Bridge,
    Encoder,
    FrequencyInput,
    NiSettings,
    Pulses,
    Thermocouple,
    Voltage,
    module,
)

Samples = Floats  # shape (signals, samples)

UNITS = {Voltage: "V", Bridge: "N*m", FrequencyInput: "Hz", Encoder: "rad/s"}
READ_TIMEOUT = 1.0  # only samples that have already arrived are asked for
NI_9237_DELAY = 40  # samples, in its delta-sigma filter
LATENCY = 0.05  # seconds that a sample may take to reach the computer
SLEW = 500e-6  # several times the error of two crystals

_TERMINALS = {
    "default": ni.TerminalConfiguration.DEFAULT,
    "differential": ni.TerminalConfiguration.DIFF,
    "rse": ni.TerminalConfiguration.RSE,
    "nrse": ni.TerminalConfiguration.NRSE,
    "pseudodifferential": ni.TerminalConfiguration.PSEUDO_DIFF,
}


class Sampler(ABC):
    """An analog input task, and the counter tasks that borrow its clock."""

    def __init__(self, stream: Stream, average: int, settings: NiSettings, clock: Clock) -> None:
        self.stream = stream
        self.settings = settings
        self._clock = clock
        self._average = average
        self._rate = stream.rate * average
        self._delays = [0] * len(stream.signals)
        self._analog: Any = None
        self._counters: dict[tuple[str, ...], Any] = {}  # by the signals that each task reads
        self._pending: Samples = np.empty((len(stream.signals), 0))
        self._pending_time = 0.0  # of the first pending sample
        self._delivered = 0.0  # time of the last row handed over
        self._gaps: list[Block | Gap] = []

    @abstractmethod
    def create(self, new_task: Callable[[], Any], products: Mapping[str, str]) -> None:
        """Makes the tasks. `products` gives each module's type."""

    @abstractmethod
    def _acquire(self, count: int) -> Samples:
        """Reads samples that are waiting, with NaN for those that cannot be trusted."""

    def _scale(self, name: str, samples: Floats) -> Floats:
        """Values for all but the first sample, which after a start is stale or partial."""
        return samples[1:]

    def _rows(self, name: str, samples: Floats) -> Floats:
        return np.asarray(self._scale(name, samples).reshape(-1, self._average).mean(axis=1))

    def _time_analog(self) -> None:
        with explained(f"{self.stream.name} inputs at {self._rate:g} Hz"):
            self._time(self._analog, "")
            self._rate = self._analog.timing.samp_clk_rate
        self.stream = replace(self.stream, rate=self._rate / self._average)

    def _time(self, task: Any, source: str) -> None:
        task.timing.cfg_samp_clk_timing(
            self._rate,
            source=source,
            sample_mode=ni.AcquisitionType.CONTINUOUS,
            samps_per_chan=max(2, math.ceil(self.settings.buffer * self._rate)),
        )

    def _read_analog(self, channels: int, count: int) -> Samples:
        reader = AnalogMultiChannelReader(self._analog.in_stream)
        reader.verify_array_shape = False  # saves a call to the driver
        samples = np.empty((channels, count))
        reader.read_many_sample(samples, count, READ_TIMEOUT)
        return samples

    def reserve(self) -> None:
        with explained(f"{self.stream.name} inputs"):
            self._analog.control(ni.TaskMode.TASK_RESERVE)
            # A chassis hands out its timing engines as tasks are reserved, so ask each time.
            source = self._analog.timing.samp_clk_term if self._counters else ""
        for names, task in self._counters.items():
            with explained(", ".join(names)):
                self._time(task, source)
                task.control(ni.TaskMode.TASK_RESERVE)

    def start(self, gap: str | None = None) -> None:
        """Starts sampling; `gap` says why it had stopped."""
        with explained(f"{self.stream.name} inputs"):
            for task in self._analog, *self._counters.values():
                task.control(ni.TaskMode.TASK_COMMIT)  # the slow part, and kept over a restart
            # Counters first, so that they see the clock's first edge.
            for task in *self._counters.values(), self._analog:
                task.start()
        now = self._clock.now()
        if gap:
            self._gaps.append(Gap(self.stream.name, min(self._delivered, now), now, gap))
        self._pending = self._pending[:, :0]
        self._pending_time = self._delivered = max(now, self._delivered)

    def stop(self) -> None:
        for task in self._analog, *self._counters.values():
            with explained(f"{self.stream.name} inputs"), tolerating(OVERRUN):
                task.stop()

    def read(self) -> list[Block | Gap]:
        blocks = []
        with explained(f"{self.stream.name} inputs"):
            try:
                blocks = self._read()
            except DaqError as error:
                if code(error) not in OVERRUN:
                    raise
                # All tasks start again together, or their samples would no longer line up.
                self.stop()
                self.start(f"overrun (NI-DAQmx error {code(error)})")
        gaps, self._gaps = self._gaps, []
        return [*gaps, *blocks]

    def _read(self) -> list[Block]:
        lead = 1 + max(self._delays)
        due = self._pending_time + (lead + self._average - 1) / self._rate
        if self._clock.now() < due - LATENCY:
            return []
        waiting = count = self._analog.in_stream.avail_samp_per_chan
        newest = self._pending_time + (self._pending.shape[1] + waiting - 1) / self._rate
        age = self._clock.now() - newest
        for names, task in self._counters.items():
            count = min(count, task.in_stream.avail_samp_per_chan)
            if count == 0 and waiting > self._rate:
                raise DeviceError(
                    f"{', '.join(names)}: its counter gives no samples. Check the sensor's power "
                    "and cable, and that the counter is in the same chassis as the analog inputs",
                    "open sensor",
                )
        if count:
            self._pending = np.hstack([self._pending, self._acquire(count)])
        rows = (self._pending.shape[1] - lead) // self._average
        if rows <= 0:
            return []

        used = rows * self._average
        values = np.empty((rows, len(self._delays)))
        for column, (name, delay) in enumerate(zip(self.stream.signals, self._delays, strict=True)):
            values[:, column] = self._rows(name, self._pending[column, delay : delay + used + 1])
        # The device's crystal and the computer's part by seconds in a night. Stretch time a
        # little while the newest sample seems to come from the future, or from too long ago.
        drift = -SLEW if age < -1e-6 else SLEW if age > 1 / self._rate + LATENCY else 0.0
        period = (1 + drift) / self._rate
        middles = np.arange(rows) * self._average + (self._average + 1) / 2
        time = self._pending_time + middles * period
        self._pending = self._pending[:, used:]
        self._pending_time += used * period
        self._delivered = float(time[-1])
        return [Block(self.stream.name, time, values)]


class FastSampler(Sampler):
    """Voltages, bridges, frequencies and encoders, on one clock."""

    def __init__(self, settings: NiSettings, clock: Clock) -> None:
        self._inputs = settings.fast
        signals = {name: UNITS[type(signal)] for name, signal in self._inputs.items()}
        signals |= dict.fromkeys(settings.angles, "rad")
        self._steps = steps = {
            angle: math.tau / (4 * settings.encoders[name].pulses_per_rev)
            for angle, name in settings.angles.items()
        }
        self._counted = dict.fromkeys(settings.angles, 0.0)  # kept over a restart
        stream = Stream("fast", settings.rate / settings.average, signals, resolution=steps)
        super().__init__(stream, settings.average, settings, clock)

    def create(self, new_task: Callable[[], Any], products: Mapping[str, str]) -> None:
        self._analog = new_task()
        for column, (name, signal) in enumerate(self._inputs.items()):
            if isinstance(signal, FrequencyInput | Encoder):
                continue
            with explained(f"{name} on {signal.channel}"):
                _add_analog(self._analog, signal)
            if signal.delay_samples is not None:
                self._delays[column] = signal.delay_samples
            elif "9237" in products[module(signal.channel)]:
                self._delays[column] = NI_9237_DELAY
        self._create_counters(new_task, products)
        self._time_analog()
        for name, signal in self.settings.frequencies.items():
            if signal.min < 2 * self._rate:
                raise DeviceError(
                    f"{name}: its min, {signal.min:g} Hz, must be at least twice the sample rate, "
                    f"which the device sets to {self._rate:g} Hz. Lower rate, or raise min"
                )

    def _create_counters(self, new_task: Callable[[], Any], products: Mapping[str, str]) -> None:
        """A task for each of the chassis's counters, but one for all those inside an NI 9361."""
        counters: dict[str, FrequencyInput | Encoder]
        counters = {**self.settings.frequencies, **self.settings.encoders}
        embedded = {
            n for n, signal in counters.items() if "9361" in products[module(signal.channel)]
        }
        groups: dict[str, list[str]] = {}
        for name, signal in counters.items():
            owner = module(signal.channel) if name in embedded else signal.channel
            groups.setdefault(owner.lower(), []).append(name)
        for names in groups.values():
            task = self._counters[tuple(names)] = new_task()
            for name in names:
                with explained(f"{name} on {counters[name].channel}"):
                    _add_counter(task, counters[name], name in embedded)

    def _acquire(self, count: int) -> Samples:
        analog = [*self.settings.voltages, *self.settings.bridges]
        columns = dict(zip(analog, self._read_analog(len(analog), count), strict=True))
        for names, task in self._counters.items():
            reader = CounterReader(task.in_stream)
            reader.verify_array_shape = False
            ticks = len(names) == 1 and names[0] in self.settings.encoders
            samples = np.empty(len(names) * count, np.uint32 if ticks else np.float64)
            read = reader.read_many_sample_uint32 if ticks else reader.read_many_sample_double
            try:
                read(samples, count, READ_TIMEOUT)
            except DaqError as error:
                if code(error) in OVERRUN:
                    raise
                raise explain(error, ", ".join(names)) from error
            columns.update(zip(names, samples.reshape(len(names), count), strict=True))
        sources = [*self._inputs, *self.settings.angles.values()]
        return np.array([columns[name] for name in sources], np.float64)

    def _rows(self, name: str, samples: Floats) -> Floats:
        if name not in self._counted:
            return super()._rows(name, samples)
        counts = self._counted[name] + _ticks(samples).cumsum()
        self._counted[name] = counts[-1]
        # The middle sample, since a mean would shrink the higher orders of a transmission error.
        return np.asarray(counts[self._average // 2 :: self._average] * self._steps[name])

    def _scale(self, name: str, samples: Floats) -> Floats:
        signal, values = self._inputs[name], samples[1:]
        if isinstance(signal, Encoder):
            return _ticks(samples) * (math.tau * self._rate / (4 * signal.pulses_per_rev))
        if isinstance(signal, FrequencyInput):
            return np.where((signal.min <= values) & (values <= signal.max), values, np.nan)
        # Some converters clip just short of their nominal range.
        return np.where(np.abs(values) < 0.999 * signal.range, values, np.nan)


class ThermocoupleSampler(Sampler):
    """Thermocouples, in a task of their own because their modules are slow."""

    def __init__(self, settings: NiSettings, clock: Clock) -> None:
        signals = dict.fromkeys(settings.thermocouples, "degC")
        super().__init__(
            Stream("thermocouples", settings.slow_rate({}), signals), 1, settings, clock
        )

    def create(self, new_task: Callable[[], Any], products: Mapping[str, str]) -> None:
        self._analog = new_task()
        for name, signal in self.settings.thermocouples.items():
            with explained(f"{name} on {signal.channel}"):
                _add_thermocouple(self._analog, signal)
        self._rate = self.settings.slow_rate(products)
        self._time_analog()

    def _acquire(self, count: int) -> Samples:
        thermocouples = self.settings.thermocouples.values()
        samples = self._read_analog(len(thermocouples), count)
        broken = []
        # On a module without this status, an open thermocouple still drives it out of range.
        with tolerating(UNSUPPORTED):
            if self._analog.in_stream.open_thrmcpl_chans_exist:
                broken = [name.lower() for name in self._analog.in_stream.open_thrmcpl_chans]
        for values, signal in zip(samples, thermocouples, strict=True):
            outside = (values < signal.min) | (values > signal.max)
            values[outside | (signal.channel.lower() in broken)] = np.nan
        return samples


def _ticks(counts: Floats) -> Floats:
    """From each count to the next. They wrap at 32 bits in both directions."""
    return np.diff(counts.astype(np.int64).astype(np.uint32)).view(np.int32).astype(np.float64)


def _add_analog(task: Any, signal: Voltage | Bridge) -> None:
    if isinstance(signal, Voltage):
        task.ai_channels.add_ai_voltage_chan(
            signal.channel,
            terminal_config=_TERMINALS[signal.terminals],
            min_val=-signal.range,
            max_val=signal.range,
        )
        return
    task.ai_channels.add_ai_torque_bridge_two_point_lin_chan(
        signal.channel,
        min_val=-signal.range,
        max_val=signal.range,
        units=ni.TorqueUnits.NEWTON_METERS,
        bridge_config=ni.BridgeConfiguration.FULL_BRIDGE,
        voltage_excit_source=ni.ExcitationSource[signal.excitation_source.upper()],
        voltage_excit_val=signal.excitation,
        nominal_bridge_resistance=signal.resistance,
        first_electrical_val=0.0,
        second_electrical_val=signal.sensitivity,
        electrical_units=ni.BridgeElectricalUnits.MILLIVOLTS_PER_VOLT,
        first_physical_val=0.0,
        second_physical_val=signal.rated_torque,
        physical_units=ni.BridgePhysicalUnits.NEWTON_METERS,
    )


def _add_counter(task: Any, signal: FrequencyInput | Encoder, embedded: bool) -> None:
    if isinstance(signal, FrequencyInput):
        methods = ni.CounterFrequencyMethod
        channel = task.ci_channels.add_ci_freq_chan(
            signal.channel,
            min_val=signal.min,
            max_val=signal.max,
            meas_method=methods.DYNAMIC_AVERAGING if embedded else methods.LOW_FREQUENCY_1_COUNTER,
        )
        if signal.terminal:
            channel.ci_freq_term = signal.terminal
        _set_inputs(channel, signal, "ci_freq")
        return
    channel = task.ci_channels.add_ci_ang_encoder_chan(
        signal.channel,
        decoding_type=ni.EncoderType.X_4,
        zidx_enable=False,
        units=ni.AngleUnits.TICKS,
        pulses_per_rev=signal.pulses_per_rev,
    )
    if signal.a:
        channel.ci_encoder_a_input_term = signal.a
    if signal.b:
        channel.ci_encoder_b_input_term = signal.b
    _set_inputs(channel, signal, "ci_encoder_a_input", "ci_encoder_b_input")


def _set_inputs(channel: Any, signal: Pulses, *inputs: str) -> None:
    """Sets only what the rig file gives, since other modules than an NI 9361 refuse these."""
    wiring = {"differential": ni.TerminalConfiguration.DIFF, "rse": ni.TerminalConfiguration.RSE}
    for name in inputs:
        if signal.terminals != "default":
            setattr(channel, f"{name}_term_cfg", wiring[signal.terminals])
        if signal.pull_up is not None:
            behaviour = ni.LogicLvlBehavior["PULL_UP" if signal.pull_up else "NONE"]
            setattr(channel, f"{name}_logic_lvl_behavior", behaviour)


def _add_thermocouple(task: Any, signal: Thermocouple) -> None:
    junction: dict[str, Any] = {"cjc_source": ni.CJCSource.BUILT_IN}
    if signal.cold_junction is not None:
        junction = {"cjc_source": ni.CJCSource.CONSTANT_USER_VALUE, "cjc_val": signal.cold_junction}
    channel = task.ai_channels.add_ai_thrmcpl_chan(
        signal.channel,
        min_val=signal.min,
        max_val=signal.max,
        units=ni.TemperatureUnits.DEG_C,
        thermocouple_type=ni.ThermocoupleType[signal.type],
        **junction,
    )
    if signal.detect_open is not None:
        channel.ai_open_thrmcpl_detect_enable = signal.detect_open
