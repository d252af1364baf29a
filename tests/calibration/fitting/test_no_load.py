"""No-load sweeps, such as a robot joint's friction test."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

from cyclobench import InputError, assess, compare_laws, fit, load_calibration, points


def curve(speed, drag=0.8, viscous=0.2, stiction=0.5, omega_s=0.05, delta=1.0):
    return drag + viscous * speed + stiction * np.exp(-((speed / omega_s) ** delta))


SPEEDS = np.geomspace(0.005, 3, 12)


def sweep(speeds=SPEEDS, noise=0.004, seed=1, **truth):
    both = np.concatenate([speeds, -speeds])
    errors = np.random.default_rng(seed).normal(0, noise, len(both))
    torque = np.sign(both) * curve(abs(both), **truth) + errors
    return pd.DataFrame({"speed_rpm": both * 30 / np.pi, "torque_in_nm": torque})


@pytest.mark.slow
def test_the_fit_is_scipy_s_least_squares(tmp_path):
    table = sweep(delta=2)
    fit(points(table), law="stribeck-drag").save(tmp_path / "joint.json")
    speed, drag = table["speed_rpm"].abs() * np.pi / 30, table["torque_in_nm"].abs()
    expected, covariance = optimize.curve_fit(curve, speed, drag, [0.8, 0.2, 0.5, 0.05, 2])
    free = load_calibration(tmp_path / "joint.json").parameters.query("not fixed")
    assert list(free["value"]) == approx(expected, rel=1e-4)
    assert list(free["stderr"]) == approx(np.sqrt(covariance.diagonal()), rel=0.02)


@pytest.mark.parametrize(
    ("truth", "law", "held"),
    [
        ({"delta": 2}, "stribeck-drag", {"c": 0}),
        ({}, "stribeck-drag", {"c": 0, "delta": 1}),
        ({"stiction": 0}, "drag", {"c": 0}),
    ],
)
def test_a_no_load_test_gets_the_simplest_law_that_describes_it(truth, law, held):
    calibration = fit(points(sweep(**truth)))
    assert (calibration.law.name, calibration.options["fix"]) == (law, held)
    assert list(calibration.rows["drag_model_nm"][:12]) == approx(curve(SPEEDS, **truth), rel=0.01)
    assert [finding.code for finding in calibration.findings] == ["drag-only"]
    assert calibration.cross_validated["count"] == 0  # that is an error in efficiency


@pytest.mark.slow
def test_laws_are_ranked_by_the_drag_of_points_left_out():
    table = sweep()
    ranking = compare_laws(points(table))
    assert (ranking.winner, ranking.unit) == ("stribeck-drag", "N·m")
    speed, drag = table["speed_rpm"].abs().to_numpy(), table["torque_in_nm"].abs().to_numpy()
    misses = [
        np.polyval(np.polyfit(speed[speed != at], drag[speed != at], 1), at) - measured
        for at, measured in zip(speed, drag, strict=True)
    ]
    by_law = ranking.table.set_index("law")["cv_rms"]
    assert by_law["drag"] == approx(np.sqrt(np.mean(np.square(misses))))
    better = assess(fit(points(table), law="drag")).better
    assert f"against {by_law['drag']:.2g} N·m" in better
    assert better.endswith("Fit it with law='stribeck-drag'.")


def test_the_stribeck_law_names_the_one_for_no_load():
    with pytest.raises(InputError, match="fit with law='stribeck-drag'"):
        fit(points(sweep()), law="stribeck")


def test_loaded_points_add_the_load_s_share(measured):
    truth = {"drag": 0.2, "viscous": 0.001, "stiction": 0.3, "omega_s": 12}
    table = measured(
        lambda speed, torque: 0.9 * (1 - curve(speed, **truth) / torque),
        2e-4,
        speeds=(30, 100, 300, 1000, 2000),
    )
    calibration = fit(table, law="auto")
    assert calibration.law.name == "stribeck-drag"
    assert calibration.values == approx(truth | {"c": 0.1, "delta": 1}, rel=0.02)


@pytest.mark.parametrize("rest", [[], [0]])
@pytest.mark.slow
def test_a_logged_sweep_through_zero_needs_no_flag(cli, tmp_path, rest):
    rng = np.random.default_rng(2)
    speed = np.repeat([*-SPEEDS[::-1], *rest, *SPEEDS], 200)
    torque = np.sign(speed) * curve(abs(speed)) + rng.normal(0, 0.02, len(speed))
    log = {"time [s]": np.arange(len(speed)) / 20, "input torque [Nm]": torque}
    log["speed [rad/s]"] = speed + rng.normal(0, 3e-4, len(speed))
    pd.DataFrame(log).to_csv(tmp_path / "sweep.csv", index=False)
    result = json.loads(cli("fit", tmp_path / "sweep.csv", "--json").out)
    assert (result["law"], len(result["rows"])) == ("stribeck-drag", 24)
    assert [finding["code"] for finding in result["findings"]] == ["drag-only"]
