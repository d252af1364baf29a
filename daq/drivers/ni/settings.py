"""The table of an NI-DAQmx device in rig.toml."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cyclobench.data.settings import Duration, Frequency, Section, Temperature, Torque, measured_in
from cyclobench.data.units import split_quantity

# Modules slower than an NI 9213 at high resolution, which a chassis with several slots always uses:
# the seconds that a scan takes for each channel, and besides.
_SCANS = {
    "9210": (0.07, 0.14),
    "9211": (0.07, 0.14),
    "9212": (0.0, 0.55),
    "9214": (0.052, 0.208),
    "9219": (0.0, 0.51),
}


def _named(pattern: str, example: str, prefix: str = "") -> AfterValidator:
    def check(name: str) -> str:
        bare = name.strip().removeprefix("/")
        if not re.fullmatch(pattern, bare, re.IGNORECASE):
            raise ValueError(f'{name!r} should be one name as NI MAX shows it, like "{example}"')
        return prefix + bare

    return AfterValidator(check)


def _millivolts_per_volt(text: object) -> float:
    number, unit = split_quantity(str(text))
    if unit.replace(" ", "").lower() != "mv/v":
        raise ValueError(f'write it in mV/V, like "2 mV/V", not {text!r}')
    return number


AnalogIn = Annotated[str, _named(r"[\w-]+/ai\d+", "cDAQ1Mod1/ai0")]
AnalogOut = Annotated[str, _named(r"[\w-]+/ao\d+", "cDAQ1Mod4/ao0")]
CounterIn = Annotated[str, _named(r"[\w-]+/_?ctr\d+", "cDAQ1Mod3/ctr0")]
Line = Annotated[str, _named(r"[\w-]+/port\d+/line\d+", "cDAQ1Mod5/port0/line0")]
Terminal = Annotated[str, _named(r"[\w-]+/\w+", "/cDAQ1Mod3/PFI0", prefix="/")]
Spare = Annotated[str, _named(r"[\w-]+/(ao|port\d+/line)\d+(:\d+)?", "cDAQ1Mod4/ao2:3")]
Volts = Annotated[float, measured_in("voltage"), Field(gt=0)]
Level = Literal["high", "low"]


def module(channel: str) -> str:
    """The device or module that a channel, line or terminal is on."""
    return channel.removeprefix("/").partition("/")[0]


class Analog(Section):
    channel: AnalogIn
    """The input, such as "cDAQ1Mod1/ai0"."""
    delay_samples: int | None = Field(None, ge=0, le=1000)
    """The converter's input delay, which is taken out; by default 40 on an NI 9237, else 0."""


class Voltage(Analog):
    range: Volts = 10.0
    """The range, plus and minus; its last 0.1 % counts as clipped."""
    terminals: Literal["default", "differential", "rse", "nrse", "pseudodifferential"] = "default"
    """How the input is wired."""


class Bridge(Analog):
    rated_torque: Torque = Field(gt=0)
    """The full bridge's rated torque; its range is 1.5 times this."""
    sensitivity: Annotated[float, BeforeValidator(_millivolts_per_volt)] = Field(
        gt=0, json_schema_extra={"type": "string"}
    )
    """The output at the rated torque, such as "2 mV/V"."""
    resistance: Annotated[float, measured_in("resistance")] = Field(350.0, gt=0)
    """The bridge's resistance."""
    excitation: Volts = 2.5
    """The bridge's supply voltage."""
    excitation_source: Literal["internal", "external"] = "internal"
    """Whether the module or another supply feeds the bridge."""

    @property
    def range(self) -> float:
        return 1.5 * self.rated_torque


class Bounded(Section):
    min: float
    """The lowest true reading."""
    max: float
    """The highest true reading."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max <= self.min:
            raise ValueError("max should be above min")
        return self


class Pulses(Section):
    channel: CounterIn
    """The counter, such as "cDAQ1Mod3/ctr0"."""
    terminals: Literal["default", "differential", "rse"] = "default"
    """How an NI 9361's input is wired: "differential" for RS-422, or "rse" for single-ended."""
    pull_up: bool | None = None
    """Switches an NI 9361's pull-up resistor, which an open-collector sensor needs."""


class FrequencyInput(Bounded, Pulses):
    terminal: Terminal | None = None
    """The terminal with the pulses, if not the counter's own."""
    min: Frequency = Field(gt=0)
    """The lowest true frequency, which must be at least twice the sample rate."""
    max: Frequency
    """The highest true frequency."""


class Encoder(Pulses):
    pulses_per_rev: int = Field(gt=0, lt=2**30)
    """The pulses in one turn on one track of a quadrature encoder."""
    a: Terminal | None = None
    """The terminal of track A, if not the counter's own."""
    b: Terminal | None = None
    """The terminal of track B, if not the counter's own."""
    angle: str | None = None
    """The name of a second signal, with its angle, such as "angle_in". The first is its speed."""


class Thermocouple(Bounded):
    channel: AnalogIn
    """The input, such as "cDAQ1Mod2/ai0"."""
    type: Literal["E", "J", "K", "N", "R", "S", "T"]
    """The thermocouple's type."""
    cold_junction: Temperature | None = None
    """The cold junction's temperature, for a module with no sensor of its own."""
    detect_open: bool | None = None
    """Switches the detection of an open thermocouple, on a module that can."""
    min: Temperature = -40.0
    """The lowest true reading; below it the sensor counts as open."""
    max: Temperature = 250.0
    """The highest true reading; above it the sensor counts as open."""


class Output(Section):
    channel: AnalogOut
    """The analog output, such as "cDAQ1Mod4/ao0"."""
    max: Volts = 10.0
    """The highest voltage; the lowest is 0 V."""
    enable: Line | None = None
    """A digital line that switches the drive or brake on."""
    enabled_when: Level = "high"
    """The level of that line that means on; note that a line with no power is low."""


class EmergencyStop(Section):
    line: Line
    """The digital input, which is read with every poll."""
    stop_when: Level = "low"
    """The level that stops the rig; with a normally closed contact, a cut wire gives low."""


class Watchdog(Section):
    device: Annotated[str, _named(r"[\w-]+", "cDAQ1")]
    """The chassis or board that has the watchdog, not a module."""
    timeout: Duration = Field(2.0, ge=0.1, le=100)
    """The time without setpoints after which the outputs go off."""
    analog: bool = True
    """False for X Series, whose watchdog guards only digital lines."""
    spare: tuple[Spare, ...] = ()
    """Unused outputs to set to 0 V or low as well, such as ["cDAQ1Mod4/ao2:3"]."""


FastInput = Voltage | Bridge | FrequencyInput | Encoder


class NiSettings(Section):
    rate: Frequency = Field(1000.0, gt=0)
    """The sample clock of all inputs but thermocouples, which the device may round."""
    average: int = Field(10, ge=1)
    """The samples that are averaged into one recorded row, which may span 0.1 s at most."""
    buffer: Duration = Field(10.0, gt=0, le=600)
    """How long the computer may stall before samples are lost."""
    thermocouple_rate: Frequency = Field(4.0, gt=0)
    """The thermocouples' sample rate, which is lowered to what their modules can convert."""
    conversion_time: Duration = Field(0.055, gt=0)
    """The time for one thermocouple, for a module that is slower than cyclobench knows."""
    voltages: dict[str, Voltage] = Field(default_factory=dict)
    """Voltage inputs, by signal name."""
    bridges: dict[str, Bridge] = Field(default_factory=dict)
    """Strain-gauge torque meters, by signal name."""
    frequencies: dict[str, FrequencyInput] = Field(default_factory=dict)
    """Frequency inputs, by signal name."""
    encoders: dict[str, Encoder] = Field(default_factory=dict)
    """Quadrature encoders, by signal name."""
    thermocouples: dict[str, Thermocouple] = Field(default_factory=dict)
    """Thermocouples, by signal name."""
    outputs: dict[str, Output] = Field(default_factory=dict)
    """Analog outputs, by name."""
    emergency_stop: EmergencyStop | None = None
    """A digital input that stops the rig."""
    watchdog: Watchdog | None = None
    """The device's watchdog, if it has one."""
    grpc_server: str | None = None
    """The "host:port" of an unencrypted gRPC server, to use instead of the local driver."""

    @property
    def fast(self) -> dict[str, FastInput]:
        """The inputs that share one sample clock, analog ones first."""
        return {**self.voltages, **self.bridges, **self.frequencies, **self.encoders}

    @property
    def angles(self) -> dict[str, str]:
        """Each angle signal's encoder."""
        return {encoder.angle: name for name, encoder in self.encoders.items() if encoder.angle}

    def slow_rate(self, products: Mapping[str, str]) -> float:
        """A thermocouple module that is clocked faster than it converts repeats old values."""
        scans = [1 / self.thermocouple_rate]
        kinds = {name.lower(): product for name, product in products.items()}
        used = Counter(module(t.channel).lower() for t in self.thermocouples.values())
        for name, channels in used.items():
            scans.append((channels + 2) * self.conversion_time)  # the cold junction and autozero
            for model, (each, besides) in _SCANS.items():
                if model in kinds.get(name, ""):
                    scans.append(channels * each + besides)
        return 1 / max(scans)

    @property
    def channels(self) -> list[str]:
        """Every channel and line in use."""
        return [
            *(signal.channel for signal in self.fast.values()),
            *(signal.channel for signal in self.thermocouples.values()),
            *(output.channel for output in self.outputs.values()),
            *(output.enable for output in self.outputs.values() if output.enable),
            *([self.emergency_stop.line] if self.emergency_stop else []),
        ]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.channels:
            raise ValueError(
                "has no channels; add voltages, bridges, frequencies, encoders, thermocouples "
                "or outputs"
            )
        names = [*self.voltages, *self.bridges, *self.frequencies, *self.encoders]
        names += [encoder.angle for encoder in self.encoders.values() if encoder.angle]
        for used in [*names, *self.thermocouples], [name.lower() for name in self.channels]:
            for name, count in Counter(used).items():
                if count > 1:
                    raise ValueError(f"{name!r} is used {count} times; give each its own")
        if self.fast and not (self.voltages or self.bridges):
            raise ValueError(
                "counters borrow the analog inputs' sample clock; add a table under voltages, "
                "on a spare input if need be"
            )
        if self.average / self.rate > 0.1:
            raise ValueError(
                "average / rate is over 0.1 s, too slow to watch the limits; raise rate or "
                "lower average"
            )
        if self.watchdog and not any(self.guards(output) for output in self.outputs.values()):
            raise ValueError(
                "the watchdog has nothing to switch off; add an output (with an enable line, if "
                "analog = false) or remove the watchdog table"
            )
        return self

    def guards(self, output: Output) -> bool:
        """Whether the watchdog can take this output's power off."""
        return bool(self.watchdog and (self.watchdog.analog or output.enable))
