"""The keys of rig.toml."""

import math
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from cyclobench.data.settings import (
    Angle,
    Duration,
    Fraction,
    Section,
    SettingsFile,
    Speed,
    Temperature,
    TemperatureDifference,
    Torque,
    measured_in,
)

Sensed = Literal[
    "speed_in", "speed_out", "torque_in", "torque_out", "angle_in", "angle_out",
    "temperature", "ambient",
]  # fmt: skip
Name = Annotated[str, Field(pattern=r"^\w[\w -]*$")]


class Limits(Section):
    """What stops the rig. Speeds and torques are limited in both directions."""

    speed: Speed = Field(gt=0)
    """The input shaft's highest speed."""
    torque_in: Torque = Field(gt=0)
    """The highest torque at the input."""
    torque_out: Torque = Field(gt=0)
    """The highest torque at the output."""
    temperature: Temperature | None = None
    """The highest temperature; only a bench with no temperature sensor can do without."""
    temperature_margin: TemperatureDifference = Field(default=3.0, ge=0)
    """A point is given up this far below a temperature's limit, and the bench cools down."""
    glitch: Duration = Field(default=2.0, ge=0, le=60)
    """Missing or wild temperature readings are only a gap and an alarm for up to this long."""
    persistence: Duration = Field(default=0.0, ge=0, le=2)
    """How long a speed or a torque may stay over its limit, while it is under the ceiling."""
    ceiling: Fraction = Field(default=1.2, gt=1, le=2)
    """With a persistence, one sample over this share of a limit still stops the rig."""
    below_ambient: TemperatureDifference = Field(default=8.0, gt=0)
    """A temperature this far under the room's at the start raises an alarm."""
    runaway: Fraction = Field(default=0.2, gt=0)
    """How far a brake that motors may push the speed over its setpoint."""
    ratio_error: Fraction = Field(default=0.1, gt=0)
    """How far the two speeds may miss the ratio, beyond their sensors' resolution."""
    stall: Duration = Field(default=2.0, gt=0)
    """How long the input may turn at under a quarter of its set speed."""
    tare: Fraction = Field(default=0.2, gt=0)
    """The most that a torque may read at standstill, as a share of its limit."""


class DeviceTable(Section):
    """The keys other than `driver` are the driver's to check."""

    model_config = ConfigDict(extra="allow")
    driver: str
    """The name of the driver that talks to this device."""


class ChannelTable(Section):
    """One measured quantity."""

    device: str
    """The device that it comes from."""
    signal: str | None = None
    """The device's signal; by default the one with the channel's name."""
    role: Sensed | None = None
    """What it measures; by default its name, and without one it is only recorded."""
    gain: str | float | None = None
    """The value for one unit of the signal, as in "2 N*m/V"."""
    offset: str | None = None
    """The value when the signal is zero."""
    table: list[tuple[str | float, str]] | None = None
    """A certificate's rows of signal and value, instead of gain and offset."""
    counts_per_rev: float | None = Field(default=None, gt=0)
    """For an angle in counts, how many make one turn; on a quadrature encoder, 4 to a pulse."""
    sign: Literal[1, -1] = 1
    """-1 reverses it, so that it reads positive while the motor drives forward."""
    unsigned: bool = False
    """This speed sensor reads positive in both directions."""
    zero: str | None = None
    """What this torque reads with its shaft free, to use instead of a tare."""
    resolution: str | None = None
    """The step between its readings, where the driver and the samples do not show it."""
    full_scale: str | None = None
    """The sensor's range."""
    accuracy_of_reading: Fraction | None = Field(default=None, ge=0)
    """The data sheet's limit of error, as a share of the reading."""
    accuracy_of_full_scale: Fraction | None = Field(default=None, ge=0)
    """The data sheet's limit of error, as a share of the full scale."""
    from_current: bool | None = None
    """This torque is worked out from a motor's current; by default, if the driver says so."""
    accuracy_from_current: Fraction = Field(default=0.5, gt=0, lt=1)
    """The limit of error of such a torque, as a share of the reading."""
    limit: Temperature | None = None
    """A temperature's own limit."""
    watch: bool = True
    """False leaves a temperature out of the steady-state rule, as for a motor winding."""
    warms: bool = True
    """False lets this temperature be cold and stay cold, as on a cooled housing."""
    stale_after: Duration | None = Field(default=None, gt=0)
    """How long it may send nothing. Without this key, a silent angle is only an alarm."""
    frozen_after: Duration | None = Field(default=None, gt=0)
    """How long it may repeat one reading while the shafts turn."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.table is not None and (self.gain is not None or self.offset is not None):
            raise ValueError("give either table, or gain and offset")
        if self.accuracy_of_full_scale is not None and self.full_scale is None:
            raise ValueError("accuracy_of_full_scale needs full_scale; add it")
        return self


class OutputTable(Section):
    """One output of a device."""

    device: str
    """The device that it belongs to."""
    output: str | None = None
    """Which of the device's outputs, if it has several."""
    maximum: str | float | None = None
    """The most that it may be sent, in its own unit."""


class ActuatorTable(OutputTable):
    """The drive or the brake."""

    at_maximum: str | None = None
    """Roughly the speed, or the output torque, that the maximum gives."""
    sign: Literal[1, -1] = 1
    """-1 for a reversible output whose positive direction is the bench's reverse."""
    response: Duration = Field(default=2.0, gt=0)
    """The loop's integral time; lengthen it if the bench hunts."""
    proportional: Fraction | None = Field(default=None, ge=0)
    """The loop's proportional gain: 0, or 50 % for a drive that takes a current or a torque."""
    slew: Duration = Field(default=2.0, gt=0)
    """The least time for the output to cross its range."""


class ThermalTable(OutputTable):
    """A heater or a cooler of the lubricant, which is off in the safe state."""

    on_off: bool = False
    """It is a relay or a valve, which is sent only zero or its maximum."""


class Mounting(Section):
    """What else warms the gearbox. A survey's intervals allow for whatever is not stated."""

    heavy_bed: bool | None = None
    """False if the gearbox stands on insulating feet or a light frame, not on a heavy bed."""
    flanged_motor: bool | None = None
    """False if the motor stands apart and drives through a coupling, so that no heat passes."""


class SimulatedFault(Section):
    """A fault to rehearse."""

    kind: Literal[
        "overspeed", "overload", "overheat", "stall", "coupling", "drive off",
        "open", "frozen", "stuck", "implausible", "wild", "detached", "stale", "dropout", "lost",
    ]  # fmt: skip
    """What goes wrong. A frozen sensor repeats one reading, and a stuck one keeps its noise."""
    at: Duration
    """When it begins."""
    duration: Duration | None = Field(default=None, gt=0)
    """How long it lasts; by default for ever, and a dropout for 0.5 s."""
    channel: str = "torque_in"
    """The sensor or the link that it acts on."""
    value: str | None = None
    """What a wild sensor reads."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.kind == "wild") != (self.value is not None):
            raise ValueError('kind = "wild" and value go together; give both or neither')
        return self

    @property
    def end(self) -> float:
        return self.at + (self.duration or (0.5 if self.kind == "dropout" else float("inf")))


class SimulatedOrder(Section):
    """One part of the transmission error: amplitude × sin(order × output angle + phase)."""

    order: float = Field(gt=0)
    """Its cycles in one turn of the output."""
    amplitude: Angle = Field(ge=0)
    """Half of its peak-to-peak size, at the output."""
    phase: Angle = 0.0
    """Its phase where the output starts."""


class Simulation(Section):
    """The bench behind the simulated driver and the emulators."""

    seed: int = Field(default=1, ge=0)
    """Chooses the noise and the sensors' zeros."""
    ambient: Temperature = 22.0
    """The room's mean temperature."""
    drag: Torque = Field(default=0.5, gt=0)
    """The drag at the input near 1000 rpm, which also sizes the gearbox and its sensors."""
    load_loss: Fraction = Field(default=0.06, ge=0, le=0.5)
    """The share of the load that friction takes."""
    time_constant: Duration = Field(default=600.0, ge=20)
    """The gearbox's main thermal time constant."""
    heater_power: Annotated[float, measured_in("power")] | None = Field(default=None, gt=0)
    """The heater's full power; by default 150 W for each 0.5 N*m of drag."""
    start: Temperature | None = None
    """The gearbox's temperature at the start; by default the room's."""
    run_in_loss: Fraction = Field(default=0.0, ge=0, le=1)
    """How much higher the friction is when new; a resumed campaign starts new again."""
    run_in_time: Duration = Field(default=1800.0, gt=0)
    """The time constant, while turning, with which that wears off."""
    run_up: Duration = Field(default=1.5, ge=0.1)
    """The inertia, as the time that the input's torque limit takes to reach the speed limit."""
    residual: Torque = 0.0
    """The torque that the brake leaves on the output at standstill."""
    transmission_error: tuple[SimulatedOrder, ...] = Field(
        default_factory=lambda: tuple(
            SimulatedOrder.model_validate({"order": order, "amplitude": f"{size} arcmin"})
            for order, size in ((1, 1), (10, 0.5), (20, 0.25))
        )
    )
    """What `angle_out` shows; by default 1, 0.5 and 0.25 arcmin at orders 1, 10 and 20."""
    play: Angle = Field(default=math.radians(3 / 60), ge=0)
    """The angle at the output between the two directions."""
    resolution: dict[str, str] = Field(default_factory=dict)
    """The step to which each of these channels rounds its readings."""
    faults: tuple[SimulatedFault, ...] = ()
    """Faults to rehearse."""


class RigFile(SettingsFile):
    """A bench: its limits, instruments and outputs."""

    name: str = ""
    """A title for the bench."""
    gearbox: str = "gearbox.toml"
    """The gearbox file, from this file's folder, or a shipped gearbox's name."""
    limits: Limits
    """What stops the rig."""
    devices: dict[Name, DeviceTable]
    """The instruments, by name."""
    channels: dict[Name, ChannelTable]
    """The measured quantities, by name."""
    drive: ActuatorTable
    """The output that holds the speed."""
    brake: ActuatorTable
    """The output that holds the torque."""
    heater: ThermalTable | None = None
    """An output that warms the lubricant to a set temperature."""
    cooler: ThermalTable | None = None
    """An output that cools the lubricant to a set temperature, and after a point too hot."""
    mounting: Mounting = Mounting()
    """What else warms the gearbox."""
    simulation: Simulation = Simulation()
    """The simulated bench."""
