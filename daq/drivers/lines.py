"""A device that prints a line of numbers for each sample, such as an Arduino."""

import math
import re
import time
from collections.abc import Sequence

import numpy as np
from pydantic import Field, field_validator

from cyclobench.daq.clock import Clock
from cyclobench.daq.device import Block, Gap
from cyclobench.daq.drivers.instrument import STREAM, Instrument, InstrumentSettings, to_si
from cyclobench.daq.drivers.port import LONGEST_REPLY, Link
from cyclobench.data.settings import Duration, Frequency
from cyclobench.data.units import conversion

_COLUMN = re.compile(r"\s*([^\[\]]*?)\s*(?:\[\s*([^\[\]]*?)\s*\])?\s*")
_LABEL = re.compile(r"[A-Za-z_]\w*\s*[:=]\s*")  # as for Arduino's serial plotter
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?")
_NO_READING = re.compile(r"[-+]?(nan|inf|ovf)")
_OLD_LINES = 0.2  # seconds in which a USB bridge may still deliver lines from before
_WRAP = 2**32  # of millis() and micros()


def name_and_unit(column: str) -> tuple[str, str]:
    """'torque [N*m]' as ('torque', 'N*m')."""
    if not (match := _COLUMN.fullmatch(column)):
        raise ValueError(f'cannot read {column!r}; write a name and its unit, as in "speed [rpm]"')
    return match[1], match[2] or ""


class LinesSettings(InstrumentSettings):
    columns: tuple[str, ...]
    rate: Frequency = Field(gt=0)
    separator: str | None = Field(None, min_length=1)
    startup: Duration = Field(5.0, gt=0, le=120)
    baud: int = Field(115200, gt=0)
    timeout: Duration = Field(1.0, gt=0, le=60)

    @field_validator("columns")
    @classmethod
    def _named(cls, columns: tuple[str, ...]) -> tuple[str, ...]:
        named = [pair for pair in map(name_and_unit, columns) if pair[0]]
        units = dict(named)
        if len(units) < len(named):
            raise ValueError('a name is used twice; rename one, or write "" to skip a column')
        if "time" in units:
            conversion(units.pop("time"), "time")
        if not units:
            raise ValueError('name each number on a line, as in ["time [ms]", "torque [N*m]"]')
        return columns


class Lines(Instrument):
    Settings = LinesSettings
    settings: LinesSettings

    def __init__(self, settings: LinesSettings, clock: Clock) -> None:
        columns = [name_and_unit(column) for column in settings.columns]
        self._names = [name for name, _ in columns]
        units = {name: unit for name, unit in columns if name}
        self._tick = conversion(units.pop("time"), "time")[0] if "time" in units else None
        self._units = {name: to_si(unit) for name, unit in units.items()}
        remedy = f"Each line must hold {len(columns)} values, as `columns` says."
        link = Link(settings, "line stream", remedy, shares=False)
        super().__init__(settings, clock, link, {name: si[0] for name, si in self._units.items()})
        self._partial = ""
        self._torn = True  # we may come in halfway through a line
        self._symptom = "no data"
        self._count = 0.0  # the last value of the time column
        self._heard = 0.0  # real time of the last good line

    def _arrived(self) -> list[dict[str, float] | None]:
        """The lines that have come, with None for each garbled one."""
        text = self._partial + self.link.listen().decode("latin-1")
        *lines, self._partial = re.split(r"[\r\n]", text)
        if self._torn and lines:
            self._torn, lines = False, lines[1:]
        rows = [self._parse(line) for line in lines if line.strip()]
        if len(self._partial) > LONGEST_REPLY:
            self._symptom = f"no end to the line {self._partial[:40]!a}"
            self._partial, self._torn = "", True
            rows.append(None)
        if any(rows):
            self._heard, self._symptom = time.perf_counter(), "no data"
        return rows

    def _parse(self, line: str) -> dict[str, float] | None:
        self._symptom = f"cannot read the line {line[:60]!a}"
        text, separator = _LABEL.sub("", line).strip().lower(), self.settings.separator
        if separator:
            fields = text.removesuffix(separator).split(separator)
        else:
            fields = re.split(r"\s*[,;]\s*|\s+", text.removesuffix(",").removesuffix(";"))
        if len(fields) != len(self._names) or len(line) > LONGEST_REPLY:
            return None
        row = {}
        for name, field in zip(self._names, fields, strict=True):
            number = field.strip().replace(",", ".")
            if _NUMBER.fullmatch(number) and math.isfinite(float(number)):
                row[name] = float(number)
            elif _NO_READING.fullmatch(number) and name != "time":
                row[name] = math.nan
            elif name:
                return None
        return row

    def greet(self) -> None:
        # Opening the port restarts most Arduinos: old lines, then a pause, then a banner.
        time.sleep(_OLD_LINES)
        self.link.listen()
        deadline = time.perf_counter() + self.settings.startup + 2 / self.settings.rate
        while not (rows := [row for row in self._arrived() if row]):
            if time.perf_counter() > deadline:
                raise self.link.lost(self._symptom)
            time.sleep(0.005)
        self._count = rows[-1].get("time", 0.0)

    def _step(self, row: dict[str, float], elapsed: float) -> float | None:
        """Seconds since the line before; None if the time column makes no sense."""
        if self._tick is None:
            return 1 / self.settings.rate
        before, self._count = self._count, row["time"]
        step = (self._count - before) % _WRAP * self._tick
        if step < 1.1 * elapsed + self.settings.startup:
            return step or 1 / self.settings.rate
        if self._count < before and self._count * self._tick < self.settings.startup:
            raise self.link.error(
                "it restarted, and may have zeroed itself under load; check its supply and shield "
                "its cables"
            )
        return None

    def read(self) -> Sequence[Block | Gap]:
        now, period = self.clock.now(), 1 / self.settings.rate
        if now <= self._covered:
            return []
        values: list[list[float]] = []
        steps = []
        reasons: dict[int, str] = {}  # why samples are missing before each row
        for row in self._arrived():
            step = self._step(row, now - self._covered) if row else None
            if row is None or step is None:
                reasons[len(values)] = "garbled line"
            else:
                if step > 1.9 * period:
                    reasons.setdefault(len(values), "lines are missing")
                steps.append(step)
                values.append([row[n] * k + c for n, (_, k, c) in self._units.items()])
        silent = min(time.perf_counter() - self._heard, now - self._covered)
        if silent > self.settings.timeout + 2 * period:
            raise self.link.lost(self._symptom)

        # The newest line has only just come, which ties the device's time to ours without drift.
        times = now - (sum(steps) - np.cumsum(steps))
        if values and times[0] <= self._covered:
            times = self._covered + (now - self._covered) * np.cumsum(steps) / sum(steps)
        if values and self._tick is None and self._overdue(times[0]):
            reasons.setdefault(0, "lines are missing")
        edges = [self._covered, *times.tolist(), now]
        news: list[Block | Gap] = [
            Gap(STREAM, edges[at], edges[at + 1], reason) for at, reason in reasons.items()
        ]
        if values:
            self._covered = now
            news.append(Block(STREAM, times, np.array(values)))
        return news
