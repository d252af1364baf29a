"""A torque's ripple at one speed, over whole turns of the output."""

import math
from dataclasses import replace

import numpy as np
from scipy import integrate

from cyclobench.arrays import Floats
from cyclobench.calibration.precision.motion import Motion
from cyclobench.calibration.precision.orders import Fit, Series, Term, fit_orders
from cyclobench.calibration.precision.transmission_sweep import FEWEST, Sweep, at_times, joined

POSITIONS = "angle_in", "angle_out", "speed_in", "speed_out"  # the best first
_STEADY = 0.15  # of the speed
_CLEAR = 30.0  # times the power that noise would give
_SCALE_ERROR = 0.02  # the most that a speed's sum is stretched to meet the ripple's period


def ripple_fit(
    motions: list[Motion], role: str, ratio: float, divisor: float
) -> tuple[Sweep, Fit] | None:
    """At the speed that has the most samples. None without a whole turn at that speed."""
    parts = []
    for motion in motions:  # each alone, since another's angle may have another zero
        torque, shaft = motion.traces[role], motion.first(*POSITIONS)
        if summed := shaft.role.startswith("speed"):
            turned = integrate.cumulative_trapezoid(shaft.values, shaft.times, initial=0)
            shaft = replace(shaft, values=turned)
        angles = at_times(shaft, torque.times) / (divisor if shaft.role.endswith("in") else 1)
        if np.isfinite(angles).sum() >= FEWEST:
            sweep = joined([Sweep.of(torque.times, angles, torque.values, 0)])
            speeds = np.sort(sweep.speed)[:: len(sweep.speed) // FEWEST + 1]
            parts += [sweep.only(np.abs(sweep.speed / speed - 1) < _STEADY) for speed in speeds]
    if not (parts := [part for part in parts if part.is_whole_turn]):
        return None
    sweep = max(parts, key=lambda part: len(part.time))
    angles = sweep.angle * (_stretch(sweep, ratio) if summed else 1)
    terms = {"level": Term(np.ones(len(angles))), "drift": Term(sweep.time - sweep.time.mean())}
    side, highest = np.zeros(len(angles), int), math.pi / sweep.step
    return sweep, fit_orders(Series(angles, sweep.value, sweep.speed, side, terms, highest, ratio))


def _stretch(sweep: Sweep, ratio: float) -> float:
    """The factor on a summed speed that makes the input's first orders stand out most."""
    phases = sweep.angle * ratio
    reach = min(_SCALE_ERROR, 0.4 / ratio)  # further, and an order would pass for the next
    stretches: Floats = 1 + np.linspace(-reach, reach, 201)
    swing = sweep.value - sweep.value.mean()
    waves = (np.exp(1j * stretch * phases) for stretch in stretches)
    powers = np.array([sum(abs(swing @ wave**k) ** 2 for k in (1, 2, 3)) for wave in waves])
    return float(stretches[powers.argmax()]) if powers.max() > _CLEAR * swing @ swing else 1.0
