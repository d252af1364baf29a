"""Holding a speed or a torque with an actuator that takes volts, hertz or amps, or is a bit off."""

import math

from cyclobench.rigs.rig import Output


class Loop:
    """Feed-forward plus an integral trim, limited in range and rate. Works in shares of maximum."""

    def __init__(self, output: Output, authority: float) -> None:
        self._output = output
        self._authority = authority  # bounds what a dead sensor can make the trim do
        self._trim = 0.0
        self._expected = 0.0
        self.share = 0.0

    def step(self, setpoint: float, measured: float, dt: float, worth: float = 1.0) -> float:
        """The value to send. `worth` is the actuator's effort for one unit of the setpoint."""
        table, scale = self._output.table, worth / self._output.at_maximum
        # Compare with a lagged setpoint, or the plant's own lag on a ramp would wind the trim up.
        self._expected += (setpoint * scale - self._expected) * -math.expm1(
            -3 * dt / table.response
        )
        error = self._expected - measured * scale
        trim = self._trim + min(dt / table.response, 0.5) * error if setpoint > 0 else 0.0
        trim = _clip(trim, -self._authority, self._authority)
        wanted = setpoint * scale + trim
        reach = dt / table.slew
        self.share = _clip(wanted, max(self.share - reach, 0.0), min(self.share + reach, 1.0))
        if (wanted - self.share) * error <= 0 or setpoint == 0:  # anti-windup
            self._trim = trim
        return self.share * self._output.maximum


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
