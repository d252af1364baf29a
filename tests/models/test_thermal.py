"""The network against closed forms and a general ODE solver."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from cyclobench.models.thermal import NAMES, Scales, equilibrium, neighbours, rating, warm

SCALES = Scales(speed=200.0, load=5.0, temperature=60.0, ambient=20.0)
# 4 W/K to the air, 16 inside, and 1 to a bedplate that passes 1 on. 1200, 1200 and 3600 J/K.
LINEAR = dict.fromkeys(NAMES, 0.0) | {
    "log_conductance": math.log(4),
    "log_time_constant": math.log(600),
    "log_inner_resistance": math.log(1 / 4),
    "log_bed_conductance": math.log(1 / 4),
    "log_bed_time": math.log(3),
    "fan_exponent": 1.0,
    "growth_exponent": 1.0,
    "depth": 1.0,
    "1": 0.3,
    "m": 0.5,
}
BENCH = LINEAR | {"fan": 0.4, "growth": 0.2, "log_thinning": 1.5, "h^(2/3)": 0.3, "q": 0.05}
BENCH |= {"motor": 1.0, "motor_torque": 2.0, "motor_speed": 1.0}


def test_the_network_follows_its_differential_equations_with_a_fan():
    def slopes(time, nodes):
        oil, housing, bed = nodes
        heat, air = (150, 4) if time < 900 else (30, 4 * (1 - 0.4 * 0.75))
        to_housing, to_bed = 16 * (oil - housing), housing - bed
        flows = heat - to_housing, to_housing - air * (housing - 20) - to_bed, to_bed - (bed - 20)
        return np.divide(flows, [1200, 1200, 3600])

    times = np.arange(0, 2401, 5.0)
    exact = solve_ivp(slopes, (0, 2400), [30, 25, 22], t_eval=times, rtol=1e-8, max_step=5).y
    early, level = times[:-1] < 900, np.ones(480)
    duty = np.where(early, 150, 30), np.where(early, 200, 50)
    nodes = warm(LINEAR | {"fan": 0.4}, SCALES, 5 * level, *duty, level, 20 * level)
    assert nodes @ [1, 30, 25, 22] == pytest.approx(exact.T, abs=0.01)


def test_a_bed_and_a_motor_are_masses_bolted_to_the_housing():
    def slopes(_, nodes):
        _, housing, plate, bed, motor = nodes
        inner, to_plate, to_bed, to_motor = np.subtract(housing, nodes[[0, 2, 3, 4]]) * [
            16,
            1,
            2,
            1,
        ]
        # 1 W/K leaves through the bed for good, and 0.5 through the motor, so 2.5 to the air.
        into = -inner - 2.5 * (housing - 20) - to_plate - to_bed - to_motor
        flows = 100 + inner, into, to_plate - (plate - 20), to_bed - 2 * (bed - 20)
        return np.divide([*flows, 30 + to_motor - (motor - 20)], [1200, 1200, 3600, 4e4, 3000])

    times, level = np.arange(0, 20001, 20.0), np.ones(1000)
    exact = solve_ivp(slopes, (0, 20000), [20] * 5, t_eval=times, rtol=1e-8, max_step=50).y
    values = LINEAR | {"heavy_bed": 1 / 4, "log_heavy_bed_time": math.log(1e4), "motor": 1 / 4}
    values |= {"log_motor_time": math.log(1500), "motor_follows": 0.5, "motor_speed": 15.0}
    rise, room = (exact[1, 1:] + exact[1, :-1]) / 2 - 20, 20 * level
    _, motor, outside = neighbours(values, 20 * level, 15 * level, rise, room, room[:2])
    nodes = warm(values, SCALES, 20 * level, 100 * level, 200 * level, rise, room, outside)
    assert nodes @ [1, 20, 20, 20] == pytest.approx(exact[:3].T, abs=0.02)
    assert motor == pytest.approx(exact[4, 1:], abs=0.2)
    state = equilibrium(
        values | {"m": 0, "1": 0.5}, SCALES, level[:1] * 200, level[:1], 0, room[:1]
    )
    assert state.temperature == pytest.approx(20 + (100 + 15) / 4.5 + 100 / 16, abs=1e-3)


def test_steps_of_a_day_do_not_ring():
    level = np.ones(6)
    nodes = warm(LINEAR, SCALES, 86400 * level, 90 * level, 200 * level, level, 20 * level)
    oil = (nodes @ [1, 20, 20, 20])[:, 0]
    assert (np.diff(oil) > -1e-3).all()
    assert oil[-1] == pytest.approx(20 + 90 / 4.5 + 90 / 16, abs=0.01)


def test_a_linear_gearbox_has_the_equilibrium_of_the_closed_form():
    load = (4 - 0.3) / 1.1
    state = equilibrium(LINEAR, SCALES, np.array([100.0]), np.array([4.0]), True, np.array(25.0))
    assert state.efficiency == pytest.approx(load / 4)
    assert state.temperature == pytest.approx(25 + 100 * (4 - load) * (1 / 4.5 + 1 / 16), abs=1e-3)


@given(st.floats(100, 250), st.floats(-20, 40), st.floats(85, 120), st.floats(0, 0.1))
@pytest.mark.slow
def test_the_rated_torque_settles_at_the_rated_temperature(speed, ambient, highest, excess):
    values, speed, ambient = BENCH | {"excess": excess}, np.array([speed]), np.array([ambient])
    rated = rating(values, SCALES, speed, ambient, np.array([highest]))
    state = equilibrium(values, SCALES, speed, rated.load + rated.loss, True, ambient)
    assert state.temperature == pytest.approx(highest, abs=0.01)
    held = equilibrium(values, SCALES, speed, rated.load, False, ambient, state.temperature)
    assert held.loss == pytest.approx(rated.loss, rel=1e-3)
