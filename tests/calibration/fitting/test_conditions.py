"""Points under different conditions are kept apart, or the fit says that it pooled them."""

import json

import numpy as np
import pandas as pd
import pytest

from cyclobench import compare_laws, fit, load_calibration, points
from cyclobench.calibration.points.conditions import labels
from cyclobench.calibration.thermal.fit import with_thermal
from cyclobench.data.errors import InputError


def dragged(speed, torque):
    return 0.9 * (1 - (0.2 + 0.001 * speed) / torque)


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.fixture
def worn(measured):
    """Three checks. The mesh's efficiency falls from 0.90 by 2 % of that at each."""
    table = points(measured(dragged, 0.0005, times=3).assign(efficiency_u=0.0005))
    check = np.repeat([0.0, 1, 2], 16)
    return table.assign(check=check, efficiency=table["efficiency"] * (1 - 0.02 * check))


@pytest.mark.slow
def test_pooled_checks_are_named_and_are_no_repeats(worn):
    pooled = fit(worn, law="drag")
    assert codes(pooled)[0] == "checks-pooled"
    assert "check=2" in pooled.warnings[0]
    assert "Repeats" not in " ".join(pooled.warnings)
    assert "checks-pooled" in codes(compare_laws(worn, laws=["drag"]))


@pytest.mark.parametrize("check", [0, 2])
def test_one_check_is_fitted_alone_and_the_file_keeps_the_choice(worn, check, tmp_path):
    calibration = fit(worn, law="drag", check=check)
    c = calibration.parameters.loc["c"]
    assert abs(c["value"] - (1 - 0.9 * (1 - 0.02 * check))) < 3 * c["stderr"] < 0.003
    assert "checks-pooled" not in codes(calibration)
    assert (calibration.rows["left_out"] == "another check").sum() == 32
    calibration.save(tmp_path / "c.json")
    assert json.loads((tmp_path / "c.json").read_bytes())["options"]["check"] == check
    assert load_calibration(tmp_path / "c.json").options["check"] == check


def test_labels_name_only_what_differs(worn):
    assert labels(worn[::16].assign(temperature_set_c=40.0)) == ["check 0", "check 1", "check 2"]
    assert labels(worn[:2].assign(check=[0, np.nan])) == ["", ""]
    turned = worn[:2].assign(speed_rpm=[500, -500], temperature_set_c=[35.0, 60.0])
    assert labels(turned) == ["35 °C", "reversed, 60 °C"]
    assert labels(turned, ["reversed", "back_driven"]) == ["35 °C", "60 °C"]


def test_a_check_that_was_not_measured_is_refused(worn, samples):
    with pytest.raises(InputError, match="no check 3; choose from 0, 1, 2"):
        fit(worn, check=3)
    with pytest.raises(InputError, match="not from an endurance test"):
        fit(points("gorla-2008"), check=0)
    assert load_calibration(samples / "calibration-1.json").options["check"] is None


@pytest.mark.parametrize("logged", [False, True], ids=["set", "only measured"])
def test_pooled_temperatures_are_named(measured, logged):
    table = points(measured(dragged, 0.001, times=2))
    held = np.repeat([35.0, 60.0], 16)
    table = table.assign(temperature_c=held, temperature_set_c=np.nan if logged else held)
    assert "35 to 60 °C were pooled" in fit(table, law="drag").warnings[0]
    assert "temperatures-pooled" not in codes(fit(table, law="drag-thermal"))


def braked(gains):
    """The brake sets the load, so the input torque falls as the efficiency rises."""
    gain, speed, load = (x.ravel() for x in np.meshgrid(gains, [600, 1500], [15, 25, 35]))
    noise = np.random.default_rng(0).normal(0, 0.001, len(gain))
    torque = (load / 9 + 0.4 + speed / 8000 + noise) / gain
    table = pd.DataFrame({"speed_rpm": speed, "torque_in_nm": torque, "torque_out_nm": load})
    return points(table, ratio=10), np.unique(gain, return_inverse=True)[1] * 1.0


def test_with_the_load_set_at_the_output_the_law_is_not_blamed_for_wear():
    table, check = braked([1, 1.026, 1.036])
    assert "wrong-law-shape" not in codes(fit(table.assign(check=check), law="drag"))


def test_with_the_load_set_at_the_output_two_temperatures_are_still_noticed():
    table, hot = braked([1, 1.05])
    assert "temperatures-pooled" in codes(
        fit(table.assign(temperature_c=35 + 25 * hot), law="drag")
    )


def test_a_gearbox_that_runs_warmer_at_speed_has_pooled_nothing(measured):
    table = points(measured(dragged, 0.001, times=2))
    table["temperature_c"] = 25 + table["speed_rpm"] / 40 + np.repeat([0, 2], 16)
    assert "temperatures-pooled" not in codes(fit(table, law="drag"))


def test_more_checks_of_the_same_points_do_not_flatter_the_cross_validated_error(measured):
    table = points(measured(dragged, speeds=[1000], loads=(1, 2, 3, 4, 5)))
    checks = pd.concat([table.assign(check=float(n)) for n in range(3)], ignore_index=True)
    assert fit(checks).cross_validated["rms"] == pytest.approx(fit(table).cross_validated["rms"])


def test_a_wrong_shape_does_not_average_out_over_pooled_checks(worn):
    """Every check has the same misfit, so three of them say little more than one."""
    alone, pooled = (fit(worn, law="constant", check=check) for check in (1, None))
    assert pooled.parameters["stderr"]["c"] > 0.9 * alone.parameters["stderr"]["c"]


def test_with_a_thermal_model_the_advice_is_not_the_option_that_it_refuses(worn, samples):
    pooled = fit(worn, law="drag")
    both = with_thermal(pooled, load_calibration(samples / "calibration-2-thermal.json").thermal)
    assert set(codes(pooled)) <= set(codes(both))
    assert "check=" not in " ".join(both.warnings)
