"""The present state of each channel, kept up from its samples."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.daq.resolution import resolution
from cyclobench.daq.spikes import Spike, SpikeFilter
from cyclobench.data.units import RPM
from cyclobench.rigs.campaign.bench import Feed
from cyclobench.rigs.config.rig import Channel, Rig

_SMOOTHING = 0.2  # s
_TRAILING = 10.0  # s
_LATE = 0.25  # s that a sample may take from its driver to the loop
_GLITCH = 2.0  # K that one sample may always differ from the last
_HISTORY = 200
_FEW = 30  # samples, up to which plain Python is quicker than NumPy


def shown(value: float, unit: str) -> str:
    """A reading as an engineer would write it."""
    if math.isnan(value):
        return "no reading"
    if unit == "rad/s":
        return f"{value / RPM:z.1f} rpm"
    if unit == "degC":
        return f"{value:z.1f} °C"
    if unit == "rad":
        return f"{value / math.tau:z.4f} rev"
    return f"{value:z.3f} {'' if unit == '1' else unit.replace('*', '·')}".rstrip()


def clock_time(seconds: float) -> str:
    minutes, second = divmod(round(max(seconds, 0)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


@dataclass(slots=True)
class Reading:
    """Values are tared. Times are of arrival, so an instrument's own clock may drift."""

    channel: Channel
    stale_after: float = math.inf
    glitches: SpikeFilter | None = None  # for a temperature
    tare: float = 0.0
    value: float = math.nan  # smoothed
    latest: float = math.nan
    low: float = math.nan  # of the samples of this tick
    high: float = math.nan
    arrived: float = 0.0
    changed: float = 0.0
    # Sums since the start; the mean over any interval is a difference of two.
    total: float = 0.0
    count: int = 0
    # The last readings that differed from the one before, not tared, and how many there have been.
    history: deque[float] = field(default_factory=lambda: deque(maxlen=_HISTORY))
    changes: int = 0
    _trailing: float = math.nan
    _step: tuple[int, float] = (0, 0.0)

    def add(self, values: Floats, now: float) -> None:
        samples = values.tolist() if len(values) < _FEW else None
        if samples and math.isfinite(total := sum(samples)):
            low, high, last = min(samples), max(samples), samples[-1]
        else:
            low, high, total = float(values.min()), float(values.max()), float(values.sum())
            last = float(values[-1])
        count, passed = len(values), now - self.arrived
        if not passed and self.count:  # a second block in one tick; NaN must survive
            self.low = float(np.minimum(self.low, low - self.tare))
            self.high = float(np.maximum(self.high, high - self.tare))
        else:
            self.low, self.high = low - self.tare, high - self.tare
        if not self.history or last != self.history[-1]:
            self.history.append(last)
            self.changes += 1
            self.changed = now
        elif low != high:
            self.changed = now
        mean = total / count - self.tare
        self.value = _follow(self.value, mean, passed / _SMOOTHING)
        self._trailing = _follow(self._trailing, mean, passed / _TRAILING)
        self.total += mean * count
        self.count += count
        self.arrived, self.latest = now, last - self.tare

    @property
    def rate(self) -> float:
        """Its change in a second, over about the last ten."""
        return (self.value - self._trailing) / _TRAILING

    @property
    def suspect_since(self) -> float | None:
        """When a glitch began that has not ended yet."""
        return self.glitches.open.start if self.glitches and self.glitches.open else None

    def step(self) -> float:
        """Its resolution, as stated or as the readings show it; 0 if it is fine."""
        if self.channel.resolution is not None:
            return self.channel.resolution
        if self._step[0] != self.changes:
            unit = RPM if self.channel.unit == "rad/s" else 1.0
            self._step = self.changes, resolution(list(self.history), unit)
        return self._step[1]


def _follow(smoothed: float, value: float, lags: float) -> float:
    return value if math.isnan(smoothed) else smoothed - (value - smoothed) * math.expm1(-lags)


class Readings:
    def __init__(self, rig: Rig, feeds: list[Feed], now: float) -> None:
        self.by_name = {
            name: Reading(channel, arrived=now, changed=now)
            for name, channel in rig.channels.items()
        }
        self.by_role = {reading.channel.role: reading for reading in self.by_name.values()}
        self.temperatures = [r for r in self.by_name.values() if r.channel.role == "temperature"]
        for feed in feeds:
            period = 1 / feed.rate
            for channel in feed.channels:
                reading = self.by_name[channel.name]
                usual = max(1.0, 4 * period, feed.recovery + 2 * period + _LATE)
                reading.stale_after = channel.table.stale_after or usual
                if channel.unit == "degC":
                    patience = rig.limits.glitch and max(rig.limits.glitch, 1.5 * period)
                    reading.glitches = SpikeFilter(patience, _GLITCH + (channel.resolution or 0.0))

    def add(self, feed: Feed, rows: Floats, now: float) -> list[tuple[Channel, Spike]]:
        """Blanks a temperature's glitches in `rows`, and gives those that have ended."""
        ended = []
        for column, channel in enumerate(feed.channels, 1):
            reading, values = self.by_name[channel.name], rows[:, column]
            if reading.glitches:
                values, glitches = reading.glitches.clean(rows[:, 0], values)
                ended += [(channel, glitch) for glitch in glitches]
            if len(values):
                reading.add(values, now)
            else:
                reading.arrived = now
        return ended

    @property
    def room(self) -> float | None:
        return self.by_role["ambient"].value if "ambient" in self.by_role else None


class Interval:
    """Means of the channels, by role or by name, from now until they are asked for."""

    def __init__(self, readings: Readings, now: float) -> None:
        self.start = now
        named = readings.by_name | {
            role: r for role, r in readings.by_role.items() if role and role != "temperature"
        }
        self._marks = {key: (r, r.total, r.count) for key, r in named.items()}

    def has(self, role: str) -> bool:
        reading, _, count = self._marks[role]
        return reading.count > count

    def mean(self, role: str) -> float:
        reading, total, count = self._marks[role]
        if not self.has(role):
            return reading.value
        return (reading.total - total) / (reading.count - count)
