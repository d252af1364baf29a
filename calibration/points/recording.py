"""What a run file and another logger's file both become. Nothing later asks which it was."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cyclobench.arrays import Floats, Mask
from cyclobench.calibration.points.point import Meter, Row, point_from_averages
from cyclobench.calibration.points.scatter import Average, average
from cyclobench.data.findings import Finding
from cyclobench.data.runfile import Samples

Span = tuple[float, float]
ALWAYS = (-math.inf, math.inf)


def spans_on(times: Floats, on: Mask) -> list[Span]:
    """`on` says for each interval between the times whether an output was on."""
    edges = times[np.diff(on, prepend=False, append=False)].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


class Signal(NamedTuple):
    """One sensor. `read` gives blocks of times and SI values within a span, less the zero."""

    name: str
    role: str
    read: Callable[[Span], Iterable[Samples]]


@dataclass
class Recording:
    """Samples by role, and all that is known about them. A table of points has no signals."""

    source: str
    signals: list[Signal] = field(default_factory=list)  # a role's first is its main one
    thermometers: list[Signal] = field(default_factory=list)  # all but the room's, even a motor's
    mounting: dict[str, bool] = field(default_factory=dict)  # what the rig file says of it
    meters: dict[str, Meter] = field(default_factory=dict)  # by role, at their worst
    ratio: float | None = None
    simulated: bool = False
    window: Span | None = None  # a run's averaging window
    timed: bool = True  # if not, its times only give the order of the samples
    # Recordings with the same clock continue each other. `epoch` puts the clocks in order.
    clock: Hashable = field(default_factory=object)
    epoch: float = 0.0
    faulty: dict[str, list[Span]] = field(default_factory=dict)  # by role: not to be believed
    heated: list[Span] = field(default_factory=list)  # a heater or a cooler ran
    running_in: bool = False  # the losses are not yet the gearbox's own
    visits: bool = False  # a hold that is not steady is there for the thermal fit
    survey: dict[str, Any] = field(default_factory=dict)  # a survey's duties and verdict
    no_warm_up: str = ""  # why it can be no part of a thermal fit, with the remedy
    findings: list[Finding] = field(default_factory=list)
    points: list[Row] = field(default_factory=list)

    @property
    def main(self) -> dict[str, Signal]:
        """Each role's main signal."""
        return {signal.role: signal for signal in reversed(self.signals)}

    def averages(self, span: Span) -> dict[str, Average]:
        return {role: average(signal.read(span), *span) for role, signal in self.main.items()}

    def point(
        self, averages: Mapping[str, Average], signs: Mapping[str, float], **known: Any
    ) -> Row:
        """`signs` has a number of the true sign for each role whose sensor may not know it."""
        signed = {
            role: dataclasses.replace(mean, mean=-mean.mean, deviations=-mean.deviations)
            if mean.mean * signs.get(role, 0.0) < 0
            else mean
            for role, mean in averages.items()
        }
        known = {"ratio": self.ratio, "meters": self.meters, "simulated": self.simulated} | known
        return point_from_averages(self.source, signed, **known)
