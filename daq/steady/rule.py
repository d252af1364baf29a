"""What is asked of a steady state, and the answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cyclobench.data.settings import Duration, Fraction, Section, TemperatureDifference, measured_in

TemperatureRate = Annotated[float, measured_in("temperature rate")]


class Rule(Section):
    """A plan's [steady] table."""

    rule: Literal["predictive", "slope", "iec-60034-1"] = "predictive"
    tolerance: TemperatureDifference = Field(default=1.0, gt=0)
    limit: TemperatureRate = Field(default=2 / 3600, gt=0)
    window: Duration = Field(default=1800.0, ge=60)
    efficiency_drift: Fraction = Field(default=0.002, gt=0)

    @model_validator(mode="after")
    def _slope_keys(self) -> Self:
        for key in ("limit", "window"):
            if self.rule != "slope" and getattr(self, key) != Rule.model_fields[key].default:
                raise ValueError(f"{key} belongs to the slope rule; choose that, or remove {key}")
        return self


@dataclass(frozen=True)
class Verdict:
    """Times are in s on the samples' clock, and `final` is (low, estimate, high) in °C."""

    steady: bool
    reason: str
    time: float | None = None
    final: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    time_left: float | None = None
    fault: str | None = None
    evidence: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Finding:
    """What a rule makes of one channel. `reason` reads on from the channel's name."""

    steady: bool
    reason: str
    evidence: dict[str, Any] = field(default_factory=dict)
    final: tuple[float, float, float] | None = None
    time_left: float | None = None
