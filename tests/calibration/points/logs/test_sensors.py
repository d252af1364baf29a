"""Sensors that drop out, freeze, clip or have an offset."""

import re

import numpy as np
import pandas as pd
import pytest

from cyclobench.calibration.points.sources import points

from .made import (
    GIVEN,
    SPEED,
    TAKEN,
    TORQUES,
    assert_the_four_holds,
    codes,
    efficiency,
    loads,
    log,
    notes,
    table,
    warnings,
)

pytestmark = pytest.mark.usefixtures("flags")


def test_wild_readings_do_not_move_the_mean():
    samples = log(table())
    samples.loc[400, TAKEN] = 9999
    found = points(samples, ratio=10)
    assert found["efficiency"].tolist() == pytest.approx(efficiency(TORQUES), abs=0.005)
    assert "1 wild reading" in notes(found)


@pytest.mark.parametrize("column", [SPEED, GIVEN, TAKEN])
@pytest.mark.parametrize("count", [3, 30])
def test_dropouts(column, count):
    samples = log(table())
    samples.loc[350 : 349 + count, column] = -9999
    found = points(samples, ratio=10)
    assert_the_four_holds(found)
    assert f"{count} wild readings" in warnings(found)
    assert "reversed" not in notes(found)


def test_a_meter_that_drops_to_zero():
    samples = log(table())
    samples.loc[::17, TAKEN] = 0
    assert_the_four_holds(points(samples, ratio=10))


@pytest.mark.parametrize("column", [SPEED, GIVEN, TAKEN])
def test_a_hold_that_a_sensor_missed_is_skipped(column):
    samples = log(table())
    samples.loc[:600, column] = np.nan
    found = points(samples, ratio=10)
    assert found["efficiency"].tolist() == pytest.approx(efficiency(TORQUES[1:]), abs=0.003)
    assert found["start_s"][0] > 60
    assert f"{column} was not logged" in warnings(found)


@pytest.mark.parametrize(("noise", "limit"), [(0.002, 45), (0.002, 51), (0, 51)])
def test_a_clipped_torque_gives_no_result(noise, limit):
    samples = log(table(), noise=noise, ripple=0.05 * (limit == 51))
    samples[TAKEN] = samples[TAKEN].clip(upper=limit)
    found = points(samples, ratio=10)
    assert found["efficiency"].isna().tolist() == [False, False, False, True]
    assert f"exactly {limit}.00 N·m" in found["note"][3]
    assert "clipped" in warnings(found)
    forced = points(samples, ratio=10, mapping={"window": "106s:122s"})
    assert forced["efficiency"][0] > 0
    assert "clipped" in forced["note"][0]


def test_a_torque_that_never_moves():
    found = points(log(table()).assign(**{TAKEN: 15.0}), ratio=10)
    assert found["efficiency"].isna().tolist() == [True] * 4
    assert "whatever the load" in warnings(found)


def test_a_dead_sensor_is_not_a_no_load_point():
    samples = log(table())
    samples.loc[1000:, TAKEN] = np.random.default_rng(0).normal(0, 0.2, len(samples) - 1000)
    found = points(samples, ratio=10)
    assert found["drag_nm"].isna().all()
    assert "torque_out reads nothing" in found["note"].iloc[-1]


@pytest.mark.parametrize("noise", [0, 0.0005, 0.002, 0.004])
@pytest.mark.parametrize("seed", range(3))
def test_a_coarse_sensor_is_not_frozen_but_less_certain(noise, seed):
    samples = log(table(), noise=noise, seed=seed)
    samples[TAKEN] = (samples[TAKEN] / 0.7).round() * 0.7
    found = points(samples, ratio=10)
    assert not warnings(found)
    assert found["torque_out_u_resolution"].tolist() == pytest.approx([0.7 / 12**0.5] * 4)
    assert ((found["efficiency"] - efficiency(TORQUES)).abs() < 2 * found["efficiency_u"]).all()


@pytest.mark.parametrize(("column", "role", "offset"), [(GIVEN, "in", 0.2), (TAKEN, "out", -2.0)])
@pytest.mark.parametrize("rows", [slice(None), slice(1200), slice(260, None)])
def test_an_offset_seen_at_rest(column, role, offset, rows):
    samples = log(table(), noise=0.001)[rows].copy()
    samples[column] += offset
    assert re.search(
        f"torque_{role} reads {offset}.* at rest.*--tare", warnings(points(samples, ratio=10))
    )
    found = points(samples, ratio=10, tare=True)
    assert found["efficiency"].tolist() == pytest.approx(efficiency(TORQUES), abs=0.001)


def test_a_tare_follows_a_drifting_zero_and_ignores_a_preload():
    samples = log(table(), noise=0.001)
    samples.loc[120:199, TAKEN] += 8
    samples[GIVEN] += np.linspace(0.1, 0.3, len(samples)) // 0.1 * 0.05
    found = points(samples, ratio=10, tare=True)
    assert (found["torque_in_u_drift"] > 0.02).all()
    assert found["torque_out_nm"].tolist() == pytest.approx(table()[TAKEN].tolist(), abs=0.03)


def test_a_tare_without_a_rest():
    assert "not tared" in warnings(points(log(table())[260:1200], ratio=10, tare=True))


def test_a_tare_from_a_tables_row_at_rest():
    rows = pd.concat([table()[:1] * 0, table()]) + np.array([0, 0.2, -1])
    found = points(rows, ratio=10, tare=True)
    assert found["efficiency"][1:].tolist() == pytest.approx(efficiency(TORQUES))


@pytest.mark.parametrize("make", [lambda holds: holds, log], ids=["table", "log"])
def test_a_torque_from_a_current(make):
    rows = make(table()).rename(columns={GIVEN: "Iq [A]"})
    mapping = {"column": {"torque_in": "Iq [A]"}, "scale": {"torque_in": "1 Nm/A"}}
    assert set(points(rows, ratio=10, mapping=mapping)["from_current"]) == {"input"}


@pytest.mark.parametrize(("column", "step"), [(SPEED, 6), (GIVEN, 0.02), (TAKEN, 0.25)])
@pytest.mark.parametrize("quiet", range(4))
@pytest.mark.parametrize("noise", [0.8, 1.5])
def test_a_coarse_sensor_that_is_quiet_in_one_hold_is_not_frozen(column, step, quiet, noise):
    holds = table().assign(**{SPEED: [600.0, 1200, 1800, 900]})
    samples, exact = log(holds, noise=0.001, ramp=0), log(holds, noise=0, ramp=0)[column]
    scatter = np.random.default_rng(quiet).normal(0, noise, len(exact))
    samples[column] = step * (exact / step + scatter * (exact != holds[column][quiet])).round()
    found = points(samples, ratio=10)
    assert_the_four_holds(found)
    assert not codes(found)


@pytest.mark.parametrize("noise", [1, 2, 20])
def test_a_coarse_speed_that_freezes_amid_its_noise(noise):
    samples = log(table().assign(**{SPEED: [600.0, 600, 1800, 1800]}), noise=0.001, ramp=0)
    scatter = np.random.default_rng(0).normal(0, noise, len(samples))
    samples[SPEED] = (samples[SPEED] / 6 + scatter).round() * 6
    samples.loc[520:, SPEED] = samples[SPEED][520]
    found = points(samples, ratio=10)
    assert "hold-sensor-fault" in codes(found)
    assert found["efficiency"][2:4].isna().all()


@pytest.mark.parametrize("sways", [slice(0, 199), slice(1300, None)])
@pytest.mark.slow
def test_a_rest_that_sways_does_not_hide_the_offset_at_the_other(sways):
    samples = log(loads([0.5, 1, 1.5, 2]), noise=0.001)
    samples[TAKEN] += 0.12
    samples.loc[sways, TAKEN] += 0.15 * np.sin(samples.loc[sways].index / 40)
    found = points(samples, ratio=10)
    assert "zero-offset" in codes(found)
    assert found["efficiency_u"][0] == pytest.approx(0.024, abs=0.004)
    tared = points(samples, ratio=10, tare=True)["efficiency"]
    assert tared.tolist() == pytest.approx(efficiency(np.array([0.5, 1, 1.5, 2])), abs=0.002)


def test_a_quiet_torque_that_freezes_late_in_one_hold_and_ignores_the_next_load():
    samples = log(table(), noise=0.0015, ramp=0)
    samples[TAKEN] = (samples[TAKEN] / 0.25).round() * 0.25
    samples.loc[390:599, TAKEN] = 15.0
    assert points(samples, ratio=10)["efficiency"].isna().tolist() == [False, True, False, False]
