"""Equilibria, ratings and duty cycles, against the gearbox that made the log."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import cyclobench as cb

POINT = ("--speed", "1500rpm", "--torque-in", "25Nm")


@pytest.mark.parametrize(("room", "beyond"), [(15, False), (25, False), (45, True), (-10, True)])
def test_the_equilibrium_at_any_ambient(cli, worm, worm_files, room, beyond):
    found = cli("predict", worm_files[1], *POINT, f"--ambient={room}degC", "--json").json
    oil, _, efficiency = worm.equilibrium(1500, 25, room)
    assert found["temperature_low_c"] < oil < found["temperature_high_c"] < oil + 6
    assert found["low"] < efficiency < found["high"] < efficiency + 0.01
    codes = [finding["code"] for finding in found["findings"]]
    assert (found["extrapolated"], "thermal-extrapolated" in codes) == (beyond, beyond)


def test_a_stated_temperature_uses_the_thermal_law(worm, worm_files):
    told = cb.predict(cb.load_calibration(worm_files[1]), 1200, 20, [25, 45])
    expected = 1 - worm.loss(1200, 20, np.array([25, 45])) / 20
    assert told["efficiency"].to_numpy() == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize(("highest", "beyond"), [(55, False), (95, True)])
@pytest.mark.slow
def test_the_thermal_rating(cli, worm, worm_files, highest, beyond):
    flags = "--speed", "1500rpm", "--ambient", "20degC", "--max-temperature", f"{highest}degC"
    found = cli("predict", worm_files[1], *flags, "--json").json
    exact = brentq(lambda torque: worm.equilibrium(1500, torque, 20)[0] - highest, 1, 150)
    assert found["torque_in_low_nm"] < exact < found["torque_in_high_nm"]
    assert found["torque_in_nm"] == pytest.approx(exact, rel=0.1)
    assert found["extrapolated"] == beyond
    assert "Thermal rating" in cli("predict", worm_files[1], *flags).out


def test_no_rating_if_drag_alone_is_too_hot(cli, worm_files):
    flags = "--speed", "1800rpm", "--ambient", "20degC", "--max-temperature", "25degC"
    assert "even without a load" in cli("predict", worm_files[1], *flags).out


@pytest.mark.slow
def test_the_temperature_through_a_duty_cycle(cli, worm, worm_files, tmp_path):
    steps = [(1800, 28, 700), (600, 12, 500), (1200, 25, 30), (1500, 20, 4000)]
    names = ["speed [rpm]", "torque_in [N*m]", "duration [s]"]
    pd.DataFrame(steps, columns=names).to_csv(duty := tmp_path / "duty.csv", index=False)
    found = cli("predict", worm_files[1], "--duty", duty, "--ambient", "25degC", "--json").json
    _, rpm, torque_in, torque_out, oil, *_ = worm.log(steps, room=25).to_numpy().T
    ends = oil[np.cumsum([step[2] for step in steps]) - 1]
    assert [row["temperature_c"] for row in found["rows"]] == pytest.approx(ends, abs=0.6)
    assert found["temperature_low_c"] < oil.max() < found["temperature_high_c"]
    assert found["efficiency"] == pytest.approx(rpm @ torque_out / 20 / (rpm @ torque_in), abs=5e-4)
    assert (
        "Highest temp" in cli("predict", worm_files[1], "--duty", duty, "--ambient", "25degC").out
    )


@pytest.mark.slow
def test_a_long_step_ends_at_equilibrium_and_a_long_rest_at_the_room(worm_files):
    calibration = cb.load_calibration(worm_files[1])
    duty = pd.DataFrame({"speed_rpm": [1500, 0], "torque_in_nm": [25, 0], "duration_s": 1e6})
    rows = cb.predict_thermal_duty(calibration, duty, 25, start_c=80)["rows"]
    values = calibration.thermal.values
    offset = values["offset"] + values["outside"]  # between the two sensors, and by other heat
    settled = cb.predict(calibration, 1500, 25, ambient_c=25)["temperature_c"].item()
    assert list(rows["temperature_c"]) == pytest.approx([settled, 25 + offset], abs=0.1)


@pytest.mark.slow
def test_what_cannot_be_answered_is_refused(cli, worm_files, samples, tmp_path):
    (duty := tmp_path / "duty.csv").write_text("speed [rpm],torque_in [N*m],share\n900,20,1\n")
    for file, flags, remedy in [
        (samples / "calibration-1.json", POINT, "--thermal"),
        (worm_files[1], ("--duty", duty), "duration [s]"),
        (worm_files[1], (*POINT, "--temperature", "50degC"), "either"),
        (worm_files[1], (*POINT, "--max-temperature", "95degC"), "goes with --speed"),
        (worm_files[1], (*POINT[:2], "--max-temperature", "20degC"), "must be above"),
    ]:
        done = cli("predict", file, *flags, "--ambient", "25degC")
        assert (done.code, remedy in done.err) == (2, True), done.err


def test_back_driving_gets_no_equilibrium(cli, worm_files):
    flags = "--speed", "1500rpm", "--torque-in=-25Nm", "--ambient", "25degC", "--json"
    found = cli("predict", worm_files[1], *flags).json
    assert (found["efficiency"], found["temperature_c"]) == (None, None)
    assert any("its input drives" in text for text in found["warnings"])
