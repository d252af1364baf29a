"""The physics of the simulated bench: a drive, a gearbox with two thermal masses, and a brake.

Its losses owe nothing to the models that get fitted, so a fit to it has real residuals.
"""

import math
import threading

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.daq.clock import Clock
from cyclobench.rigs.config.rig_file import Simulation

QUANTITIES = (
    "time",
    "speed_in",
    "speed_out",
    "angle_in",
    "angle_out",
    "torque_in",
    "torque_out",
    "housing",
    "lubricant",
    "ambient",
    "true_efficiency",
    "output_lag",  # within its play
)
_STEP = 0.5  # s, the longest
_DRIVE_LAG = 0.4  # s
_BRAKE_LAG = 0.3  # s
_HEATER = 150.0  # W
_COOLER = 15.0  # W/K
_REVERSED, _BACK_DRIVEN = 1.05, 1.3  # times the friction when driven forward
_KEPT = 4096  # steps of history, for instruments that sample the recent past


class Plant:
    def __init__(
        self, settings: Simulation, ratio: float, clock: Clock, inertia: float = 0.05
    ) -> None:
        self.settings = settings
        self.clock = clock
        self.size = settings.drag / 0.5  # relative to a reducer for about 6 N·m at the input
        self._ratio, self._inertia = ratio, inertia  # kg·m² at the input
        self._demand = dict.fromkeys(("drive", "push", "brake", "motor", "heater", "cooler"), 0.0)
        self._pushed = False
        self._lock = threading.Lock()
        self._brake = self._motor = self._worn = 0.0
        self._heater = settings.heater_power or _HEATER * self.size
        start = settings.ambient if settings.start is None else settings.start
        self._state: tuple[float, ...] = (0.0,) * 7 + (start, start, settings.ambient, 0.0, 0.0)
        self._history = np.empty((len(QUANTITIES), 2 * _KEPT))
        self._history[:, 0] = self._state
        self._steps = 1

    def demand(self, actuator: str, value: float) -> None:
        """What is asked of an actuator from now on. Positive is forward.

        "drive" is a speed, or else "push" a torque at the input. At the output, "brake" is a torque
        that opposes the motion, and "motor" one that pushes. "heater" and "cooler" are shares.
        """
        with self._lock:
            self._advance()
            self._demand[actuator] = value
            self._pushed |= actuator == "push"

    def speed(self) -> float:
        """The input shaft's, now."""
        with self._lock:
            self._advance()
            return self._state[1]

    def truth(self, quantity: str, time: Floats) -> Floats:
        with self._lock:
            self._advance()
            known = self._history[:, : self._steps]
            return np.asarray(np.interp(time, known[0], known[QUANTITIES.index(quantity)]))

    def transmission_error(self, time: Floats) -> Floats:
        """What the output's angle has over the ideal "angle_out", its play included."""
        angle, error = self.truth("angle_out", time), -self.truth("output_lag", time)
        for part in self.settings.transmission_error:
            error += part.amplitude * np.sin(part.order * angle + part.phase)
        return error

    def _advance(self) -> None:
        span = self.clock.now() - self._state[0]
        if span < 1e-3:
            return
        steps = math.ceil(span / _STEP)
        for _ in range(steps):
            self._state = self._step(span / steps)
            if self._steps == 2 * _KEPT:
                self._history[:, :_KEPT] = self._history[:, _KEPT:]
                self._steps = _KEPT
            self._history[:, self._steps] = self._state
            self._steps += 1

    def _step(self, dt: float) -> tuple[float, ...]:
        time, before, _, angle_in, angle_out, _, _, housing, oil, _, _, lag = self._state
        settings, size, demand = self.settings, self.size, self._demand
        time += dt
        faults: set[str] = {fault.kind for fault in settings.faults if fault.at < time <= fault.end}

        brake, motor = demand["brake"], demand["motor"]
        if "overload" in faults and (demand["drive"] or demand["push"]):
            brake += 15 * size * self._ratio if motor else 10 * size * self._ratio
        if "coupling" in faults:
            brake = motor = 0.0
        follow = -math.expm1(-dt / _BRAKE_LAG)
        self._brake += (brake - self._brake) * follow
        self._motor += (motor - self._motor) * follow
        speed = self._speed(before, oil, time, dt, faults)
        turned = (before + speed) / 2 * dt
        gearing = 0.0 if "coupling" in faults else 1 / self._ratio

        moving = math.tanh(speed / 2)  # friction and a passive brake vanish at rest
        self._worn += dt * abs(moving)
        torque_out = self._brake * moving - self._motor
        load = torque_out / self._ratio
        loss = self._loss(speed, load, oil)
        torque_in = load + loss + 2e-3 * size * (speed - before) / dt

        ambient = settings.ambient + 0.8 * math.sin(math.tau * time / 86400)
        heat = loss * speed + self._heater * demand["heater"]
        heat -= size * _COOLER * demand["cooler"] * (oil - ambient)
        heat += size * 3000 if "overheat" in faults else 0
        to_air = 4.5 * size  # W/K
        capacity = to_air * settings.time_constant
        inner, outer = 15 * size * (oil - housing), to_air * (housing - ambient)
        lag += turned * gearing * (-1 if load * speed < -1e-9 else 1)  # a driving output leads
        if abs(load) < 1e-9:
            efficiency = 0.0
        else:
            efficiency = load / (load + loss) if load * speed >= 0 else (load + loss) / load
        return (
            time,
            speed,
            speed * gearing,
            angle_in + turned,
            angle_out + turned * gearing,
            torque_in,
            torque_out + settings.residual * (1 - abs(moving)),
            housing + dt * (inner - outer) / (0.7 * capacity),
            oil + dt * (heat - inner) / (0.3 * capacity),
            ambient,
            efficiency,
            min(max(lag, -settings.play / 2), settings.play / 2),
        )

    def _loss(self, speed: float, load: float, oil: float) -> float:
        """At the input, with the sign of the speed."""
        settings, moving = self.settings, abs(math.tanh(speed / 2))
        viscosity = math.exp((40 - oil) / 45)
        drag = settings.drag * (0.62 * moving + 0.4 * viscosity * (abs(speed) / 100) ** (2 / 3))
        # Friction falls with load as the contacts conform, and rises as the film thins.
        friction = settings.load_loss * (1 + 0.6 * math.exp(-abs(load) / (2 * self.size)))
        friction *= 1 + settings.run_in_loss * math.exp(-self._worn / settings.run_in_time)
        friction *= (_REVERSED if speed < 0 else 1) * (_BACK_DRIVEN if load * speed < 0 else 1)
        return math.copysign(drag + friction / viscosity**0.15 * abs(load) * moving, speed)

    def _speed(self, speed: float, oil: float, time: float, dt: float, faults: set[str]) -> float:
        wanted, push = self._demand["drive"], self._demand["push"]
        if "stall" in faults:
            wanted = 0.0
        elif "drive off" in faults:
            return self._free(speed, 0.0, oil, dt)
        elif self._pushed or (self._demand["motor"] and not wanted):
            if push and "overspeed" in faults:
                push = math.copysign(30 * self.size, speed)
            return self._free(speed, push, oil, dt)
        wanted *= 1 + 2e-4 * math.sin(time / 7)  # no regulator is perfect
        wanted *= 6 if "overspeed" in faults else 1
        return speed + (wanted - speed) * -math.expm1(-dt / _DRIVE_LAG)

    def _free(self, speed: float, push: float, oil: float, dt: float) -> float:
        """Where nothing holds the speed. Friction is implicit, so it cannot reverse a shaft."""
        probe = speed if abs(speed) > 1e-6 else 1e-6
        passive, motor = self._brake * math.tanh(probe / 2) / self._ratio, self._motor / self._ratio
        damping = (passive + self._loss(probe, passive - motor, oil)) / probe
        return (self._inertia * speed + dt * (push + motor)) / (self._inertia + dt * damping)
