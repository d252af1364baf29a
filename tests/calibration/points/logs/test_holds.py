"""Finding the holds of a log, against the settings that made it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cyclobench.calibration.points.sources import points
from cyclobench.data.errors import InputError

from .made import (
    GIVEN,
    SPEED,
    TAKEN,
    TORQUES,
    assert_the_four_holds,
    drag_line,
    efficiency,
    loads,
    log,
    table,
    warnings,
)

pytestmark = pytest.mark.usefixtures("flags")


@pytest.mark.slow
@settings(max_examples=25)
@given(
    speeds=st.integers(1, 4),
    rows=st.sampled_from([60, 200, 1000]),
    ramp=st.sampled_from([0, 0.2, 0.6]),
    noise=st.sampled_from([0, 0.002, 0.01]),
    ripple=st.sampled_from([0, 0.03]),
    seed=st.integers(0, 99),
)
def test_one_point_for_each_hold(speeds, rows, ramp, noise, ripple, seed):
    holds = pd.concat([table().assign(**{SPEED: 500.0 * (n + 1)}) for n in range(speeds)])
    found = points(log(holds, rows, ramp, noise, ripple, seed=seed), ratio=10)
    assert found["speed_rpm"].tolist() == pytest.approx(holds[SPEED].tolist(), rel=0.03)
    assert found["efficiency"].tolist() == pytest.approx(
        efficiency(holds[GIVEN]).tolist(), abs=0.02
    )
    assert found["steady"].isna().all()


def test_windows():
    samples = log(table(), noise=0)
    found = points(samples, ratio=10, mapping={"window": ["28s:44s", "54-70 s"]})
    assert found["torque_in_nm"].tolist() == pytest.approx([2, 3])
    tails = points(samples, ratio=10, mapping={"window": "5 s"})
    assert (tails["end_s"] - tails["start_s"]).tolist() == pytest.approx([5] * 4)
    with pytest.raises(InputError, match="not within the samples"):
        points(samples, ratio=10, mapping={"window": "10min:11min"})


def test_a_log_of_ramps_alone_has_no_hold():
    ramp = np.linspace(0, 1, 3000)
    samples = pd.DataFrame({"time [s]": 60 * ramp, SPEED: 1000, GIVEN: 5 * ramp, TAKEN: 40 * ramp})
    samples += np.random.default_rng(0).normal(size=samples.shape) * [0, 2, 0.02, 0.2]
    with pytest.raises(InputError, match=r"no hold.*--window"):
        points(samples, ratio=10)


@pytest.mark.parametrize(("hours", "steady"), [(3, True), (0.4, False)])
def test_a_warm_up_is_judged_and_averaged_at_its_end(hours, steady):
    random = np.random.default_rng(0)
    time = np.arange(0, hours * 3600, 2.0)
    cold = np.exp(-time / 1200)
    samples = pd.DataFrame(
        {
            "time [s]": time,
            SPEED: 1000 + random.normal(0, 2, len(time)),
            GIVEN: 4 + 0.6 * cold + random.normal(0, 0.02, len(time)),
            TAKEN: 32 + random.normal(0, 0.2, len(time)),
            "oil [degC]": 55 - 35 * cold + random.normal(0, 0.05, len(time)),
        }
    )
    (point,) = points(samples, ratio=10).to_dict("records")
    assert point["steady"] is steady
    assert (abs(point["efficiency"] - 0.8) < 0.001) == steady


def test_short_steps_after_a_long_warm_up():
    samples = log(table(), rows=30, ramp=0, step=1)[30:]
    warm_up = samples[:25].sample(3000, replace=True, random_state=0)
    both = pd.concat([warm_up, samples]).assign(**{"time [s]": lambda t: np.arange(len(t))})
    assert points(both, ratio=10)["torque_in_nm"].tolist() == pytest.approx(TORQUES, abs=0.03)


@pytest.mark.slow
def test_drag_from_a_no_load_ramp():
    time = np.arange(0, 80, 0.02)
    speed = np.interp(time, [0, 20, 60, 80], [0, 100, -100, 0])
    torque = 0.2 * np.sign(speed) + 1e-3 * speed + 0.01 * np.gradient(speed, time)
    found = points(pd.DataFrame({"time [s]": time, "speed [rad/s]": speed, GIVEN: torque}))
    assert drag_line(found) == pytest.approx([1e-3, 0.2], rel=0.02)


@pytest.mark.parametrize("ripple", [0.2, 0.5])
@pytest.mark.parametrize("rows", [200, 5000])
def test_large_ripple(ripple, rows):
    samples = log(table(), rows, step=20 / rows)
    for phase, torque in enumerate((GIVEN, TAKEN)):
        samples[torque] *= 1 + ripple * np.sin(10.5 * samples["time [s]"] + phase)
    assert_the_four_holds(points(samples, ratio=10))


def test_a_cycle_of_loads_is_not_ripple():
    assert len(points(log(loads([3, 4] * 12), 50, 0.2), ratio=10)) == 24


@pytest.mark.parametrize("ramp", [0, 0.15])
@pytest.mark.parametrize("first", [1, 4])
def test_small_clean_steps(first, ramp):
    torques = np.arange(first, 5.01, 0.1)
    found = points(log(loads(torques), ramp=ramp, noise=0.001), ratio=10)
    assert found["torque_in_nm"].tolist() == pytest.approx(torques, abs=0.005)


@pytest.mark.parametrize(("last", "count"), [(200, 4), (50, 3)])
def test_a_short_last_hold_is_kept_or_named(last, count):
    found = points(log(table(), 3000, 0)[: 12000 + last], ratio=10)
    assert len(found) == count
    assert ("far shorter" in warnings(found)) == (count == 3)


def test_time_in_no_hold_and_a_point_that_is_not_level():
    assert "in no hold" in warnings(points(log(table(), ramp=2), ratio=10))
    found = points(log(table()), ratio=10, mapping={"window": "30s:70s"})
    assert "drift in 30.0 to 70.0 s" in warnings(found)


def wander(size, memory, seed):
    """Of unit variance, and forgotten after `memory` samples."""
    kicks, kept = np.random.default_rng(seed).normal(size=size), np.exp(-1 / memory)
    return np.convolve(kicks, kept ** np.arange(8 * memory))[:size] * np.sqrt(1 - kept**2)


@pytest.mark.parametrize(("memory", "repeats"), [(3, 1), (30, 1), (10, 4), (5, 25), (100, 2)])
@pytest.mark.parametrize("size", [0.03, 0.3])
def test_a_torque_that_wanders_is_one_hold(memory, repeats, size):
    torque = (0.1 * (1 + size * wander(3000 // repeats, memory, memory))).repeat(repeats)
    samples = pd.DataFrame({"time [s]": np.arange(3000) / 50, SPEED: 300.0, GIVEN: torque})
    (point,) = points(samples).to_dict("records")
    assert point["end_s"] - point["start_s"] > 45
    assert abs(point["drag_nm"] - 0.1) < 3 * point["drag_u"]


@pytest.mark.parametrize("order", [[2, 3, 4.5, 6], [4.5, 2, 6, 3, 5, 2]])
def test_steps_under_wander(order):
    samples = log(loads(order), 400)
    load = 0.08 * wander(len(samples), 10, 0)
    samples[GIVEN] += load
    samples[TAKEN] += 9 * load
    assert points(samples, ratio=10)["torque_in_nm"].tolist() == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("name", ["Step", "Torque setpoint [Nm]"])
def test_a_step_column_parts_holds_that_noise_hides(name):
    torques = [4, 4.02, 4.04, 4.02]
    samples = log(loads(torques), 300, ramp=0, noise=0.01)
    assert len(points(samples, ratio=10)) == 1
    samples[name] = np.resize(np.repeat([0, *torques, 0], 300), len(samples))
    assert points(samples, ratio=10)["torque_in_nm"].tolist() == pytest.approx(torques, abs=0.01)


@pytest.mark.parametrize(
    "column",
    [
        {"Step": lambda t: np.arange(len(t))},
        {"Step": 1},
        {"Speed setpoint [rpm]": 1000},
        {"Torque setpoint [Nm]": log(table(), noise=0)[GIVEN].round(1)},
    ],
    ids=["a count of rows", "constant", "of the speed alone", "ramping"],
)
def test_a_step_column_that_does_not_tell_all(column):
    assert_the_four_holds(points(log(table()).assign(**column), ratio=10))


def test_steps_that_noise_nearly_hides_are_in_doubt():
    found = points(log(loads(np.arange(3, 3.5, 0.06)), 30, 0, noise=0.03), ratio=10)
    assert "may blend several" in warnings(found)


def test_a_slight_shift_does_not_end_the_last_hold():
    samples = log(table(), noise=0.0005)[:1240]
    samples.loc[1180:, [GIVEN, TAKEN]] *= 1.006
    found = points(samples, ratio=10)
    assert len(found) == 4
    assert found["end_s"][3] > 123


def test_the_time_of_each_point():
    samples = log(table(), ramp=0, step=1)
    start = pd.Timestamp("2024-03-05 08:00")
    samples.insert(0, "Timestamp", start + pd.to_timedelta(samples.pop("time [s]") - 0.5, "s"))
    found = points(samples, ratio=10)
    middles = (found["start_s"] + found["end_s"]).to_numpy() / 2
    times = (pd.to_datetime(found["time"]) - start).dt.total_seconds()
    assert times.tolist() == pytest.approx(middles, abs=1)
    assert (3600 * found["running_h"]).tolist() == pytest.approx(middles - 200, abs=2)
    assert set(points(log(table()), ratio=10)["time"]) == {""}


@pytest.mark.parametrize(
    "dither",
    [
        lambda n: 0.005 * np.sin(np.pi / 2 * n).round(),
        lambda n: 0.02 * (-1.0) ** n,
        lambda n: 0.002 * (n % 8),
        lambda n: np.random.default_rng(0).normal(0, 0.003, 99)[n],
    ],
    ids=["about its value", "square", "trimmed", "random"],
)
def test_a_set_point_that_dithers_is_one_step(dither):
    samples = log(table(), ramp=0, step=0.025)
    command = log(table(), ramp=0, noise=0)[GIVEN] * (1 + dither(samples.index // 25))
    found = points(samples.assign(**{"torque cmd [Nm]": command}), ratio=10)
    assert_the_four_holds(found)
    assert not warnings(found)


@pytest.mark.slow
def test_a_step_column_that_splits_the_holds_is_in_doubt_and_the_advice_works():
    samples = log(table(), ramp=0)
    samples["Step"] = samples.index // 25 % 2
    assert "--column step=none" in warnings(points(samples, ratio=10))
    assert_the_four_holds(points(samples, ratio=10, mapping={"column": {"step": "none"}}))
