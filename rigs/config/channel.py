"""A channel of the rig file, resolved against the signal that it comes from."""

import math
from dataclasses import dataclass
from typing import get_args

import numpy as np

from cyclobench.daq.device import Device, Stream
from cyclobench.daq.scaling import Scale, linear, tabulated
from cyclobench.data.errors import InputError, choices, located
from cyclobench.data.roles import ANGLES, RIG_ROLES
from cyclobench.data.units import SI, Kind, conversion, kind_of, quantity
from cyclobench.rigs.config.rig_file import ChannelTable, Limits, Sensed

# Seconds. A regulated speed can rightly repeat for ever, so the interlocks judge it another way.
_FROZEN_AFTER = {"torque": 20.0, "temperature": 1800.0}
_ONLY_FOR = {
    "zero": "a torque",
    "from_current": "a torque",
    "accuracy_from_current": "a torque",
    "unsigned": "a speed",
    "warms": "a temperature",
    "counts_per_rev": "an angle",
}
_NOT_FOR_ANGLES = {"table", "full_scale", "frozen_after"}
_OVERFLOWS = (2**16, 2**32)  # counts
_PLAIN = {"device", "signal", "sign", "stale_after"}  # the keys of a channel without a role


@dataclass(frozen=True)
class Channel:
    name: str
    role: str | None  # None: only recorded
    device: str
    stream: str
    signal: str
    column: int
    unit: str
    scale: Scale
    limit: float | None
    full_scale: float | None
    frozen_after: float | None
    table: ChannelTable
    resolution: float | None = None  # as the rig file or the driver states it
    zero: float | None = None
    from_current: bool = False
    periods: tuple[float, ...] = ()  # where an angle's signal may wrap, in the signal's unit

    @property
    def accuracy_of_reading(self) -> float | None:
        stated = self.table.accuracy_of_reading
        return max(stated or 0, self.table.accuracy_from_current) if self.from_current else stated

    @property
    def accuracy_absolute(self) -> float | None:
        share = self.table.accuracy_of_full_scale
        return None if share is None else share * (self.full_scale or 0)

    def value_of(self, text: str) -> float:
        """A reading that a file gives with its unit."""
        return quantity(text, _kind_of(self.role))

    def step_of(self, text: str) -> float:
        return _step(text, _kind_of(self.role))


def resolve(
    name: str, table: ChannelTable, device: Device, limits: Limits, ratio: float
) -> Channel:
    role = table.role or (name if name in get_args(Sensed) else None)
    signal = table.signal or name
    streams = {key: stream for stream in device.streams for key in stream.signals}
    if signal not in streams:
        remedy = choices(signal, streams) if streams else "it measures nothing"
        raise InputError(f"{table.device} has no signal {signal!r}; {remedy}")
    stream = streams[signal]
    unit = stream.signals[signal]
    if role in ANGLES and kind_of(unit) != "angle" and table.model_fields_set <= _PLAIN:
        role = None  # rigs from before these roles may record anything under such a name
    kind = RIG_ROLES[role] if role else None
    _check_keys(table, kind, unit)
    scale, periods = Scale(), tuple[float, ...]()
    if kind == "angle":
        scale, periods = _angle(table, unit, stream.resolution.get(signal))
    elif kind and table.table is not None:
        scale = tabulated(table.table, unit, kind)
    elif kind:
        scale = linear(table.gain, table.offset, unit, kind)
    limit = _limit(role, limits, ratio) if table.limit is None else table.limit
    if kind == "temperature" and limit is None:
        raise InputError("has no limit; add temperature to [limits]")
    with located("zero"):
        zero = None if table.zero is None else quantity(table.zero, "torque")
    frozen_after = None if role == "ambient" else _FROZEN_AFTER.get(kind or "")
    from_current = kind == "torque" and (unit == "A" or signal in stream.from_current)
    return Channel(
        name=name,
        role=role,
        device=table.device,
        stream=stream.name,
        signal=signal,
        column=list(stream.signals).index(signal),
        unit=SI[kind] if kind else unit,
        scale=scale if table.sign == 1 else scale.negated(),
        limit=limit,
        full_scale=quantity(table.full_scale, kind) if kind and table.full_scale else None,
        frozen_after=table.frozen_after or frozen_after,
        table=table,
        resolution=_resolution(table, kind, scale, stream, signal),
        zero=zero,
        from_current=from_current if table.from_current is None else table.from_current,
        periods=periods,
    )


def _angle(table: ChannelTable, unit: str, step: float | None) -> tuple[Scale, tuple[float, ...]]:
    """Its scale, and where its signal may wrap: after a turn, or as a counter overflows."""
    if keys := table.model_fields_set & _NOT_FOR_ANGLES:
        raise InputError(f"an angle takes no {min(keys)}; remove it")
    if kind_of(unit) == "angle" and not table.counts_per_rev:
        turn = math.tau / conversion(unit, "angle")[0]
        overflows = [size * step for size in _OVERFLOWS if step and size * step > turn]
    elif table.counts_per_rev and not kind_of(unit):
        turn, overflows = table.counts_per_rev, [size * (step or 1.0) for size in _OVERFLOWS]
    else:
        raise InputError(
            f"its signal is in {unit or 'counts'}. An angle needs a signal in rad, deg or rev, or "
            "else one in counts and the key counts_per_rev"
        )
    radians = linear(table.gain, table.offset, "rad", "angle")
    signal = tuple(angle * turn / math.tau for angle in radians.signal)
    return Scale(signal, radians.value), (turn, *overflows)


def _check_keys(table: ChannelTable, kind: Kind | None, unit: str) -> None:
    if not kind and unit == SI["temperature"]:
        raise InputError('add role = "temperature" or "ambient", so that its limit holds')
    if not kind and table.model_fields_set - _PLAIN:
        raise InputError(f"has no role; name it after one or add role: {get_args(Sensed)}")
    if table.limit is not None and kind != "temperature":
        raise InputError("only a temperature has a limit of its own; use [limits]")
    for key, only in _ONLY_FOR.items():
        if key in table.model_fields_set and kind != only.split()[1]:
            raise InputError(f"only {only} takes {key}; remove it")


def _limit(role: str | None, limits: Limits, ratio: float) -> float | None:
    return {
        "speed_in": limits.speed,
        "speed_out": limits.speed / ratio,
        "torque_in": limits.torque_in,
        "torque_out": limits.torque_out,
        "temperature": limits.temperature,
        "ambient": limits.temperature,
    }.get(role or "")


def _resolution(
    table: ChannelTable, kind: Kind | None, scale: Scale, stream: Stream, signal: str
) -> float | None:
    if kind and table.resolution is not None:
        with located("resolution"):
            return _step(table.resolution, kind)
    if step := stream.resolution.get(signal, 1.0 if table.counts_per_rev else None):
        return step * float(np.abs(np.diff(scale.value) / np.diff(scale.signal)).max())
    return None


def _kind_of(role: str | None) -> Kind:
    if role is None:
        raise InputError("this channel has no role, and so no unit; choose another")
    return RIG_ROLES[role]


def _step(text: str, kind: Kind) -> float:
    step = quantity(text, "temperature difference" if kind == "temperature" else kind)
    if step <= 0:
        raise InputError(f"{text!r} should be above zero")
    return step
