"""A table's gearbox and inputs go wherever its rows go."""

import pandas as pd
import pytest
from pytest import approx

import cyclobench as cb


@pytest.fixture
def halves(tmp_path):
    table = cb.points("gorla-2008")
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    cb.write_points(table[:8], paths[0])
    cb.write_points(table[8:], paths[1])
    return paths


OPERATIONS = {
    "concat": lambda paths: pd.concat(map(cb.points, paths)),
    "read_csv": lambda paths: pd.concat(map(pd.read_csv, paths)),
    "merge": lambda paths: cb.points(paths).merge(pd.DataFrame({"ratio": [10.0], "oil": ["a"]})),
    "records": lambda paths: pd.DataFrame(cb.points(paths).to_dict("records")),
}


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.slow
def test_the_gearbox_survives_pandas(halves, name):
    calibration = cb.fit(OPERATIONS[name](halves))
    assert calibration.model.name == "gorla"
    assert calibration.values == approx(cb.fit(cb.points("gorla-2008")).values)
    if name != "read_csv":
        assert [one["source"] for one in calibration.inputs] == list(map(str, halves))


def test_a_fallback_to_the_generic_model_is_said():
    bare = pd.DataFrame(cb.points("gorla-2008").drop(columns="facts").to_dict("records"))
    with pytest.warns(UserWarning, match="generic one.*`gearbox`"):
        assert cb.fit(bare).model.name == "generic"


def test_two_gearboxes_are_not_fitted_as_one(tmp_path):
    other = pd.DataFrame({"speed [rpm]": [500], "torque_in [N*m]": [2], "efficiency": [0.8]})
    both = pd.concat([cb.points("gorla-2008"), cb.points(other, ratio=30)])
    with pytest.raises(cb.InputError, match="ratio 30"):
        cb.fit(both)
    with pytest.raises(cb.InputError, match="different gearboxes"):
        cb.write_points(both, tmp_path / "both.csv")


@pytest.mark.parametrize("mode", ["eco", "forward"])
def test_a_users_mode_column_does_not_bypass_the_readers(mode):
    own = pd.DataFrame(
        {"speed [rpm]": 900, "torque_in [N*m]": [2, 3, 4], "efficiency [%]": 80, "mode": mode}
    )
    assert cb.fit(own, law="constant").values["c"] == approx(0.2)


def test_errors_name_the_argument_or_the_flag(cli):
    with pytest.raises(cb.InputError, match=r"^`calibrate_at`: no point"):
        cb.fit(cb.points("gorla-2008"), calibrate_at="5 rpm")
    assert "--calibrate-at: no point" in cli("fit", "gorla-2008", "--calibrate-at", "5rpm").err
    with pytest.raises(cb.InputError, match=r"mapping=\{'unit': \{'torque_in': 'Nm'\}\}"):
        cb.points(pd.DataFrame({"speed [rpm]": [9], "torque_in": [2], "efficiency": [0.8]}))


def test_a_design_point_is_in_rpm(cli):
    design = cb.analyse_design("gorla-2008", cb.design_point(speed_rpm=700, torque_in_nm=4))
    printed = cli("design", "gorla-2008", "--speed", "700rpm", "--torque-in", "4Nm", "--json").json
    assert design.as_dict()["speed_rpm"] == approx(700)
    assert design.values["efficiency"] == approx(printed["efficiency"])
