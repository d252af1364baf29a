"""Simulated benches on which a survey once passed its own check and was wrong."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cyclobench as cb
from cyclobench.calibration.thermal.equilibria import equilibria, sensor_advice
from cyclobench.calibration.thermal.model import fit_trace
from cyclobench.calibration.thermal.planner import Planner, Visit
from cyclobench.calibration.thermal.trace import main_sensor, place_of

ROOT = Path(__file__).parents[3]
LOGS = ROOT / "tests" / "cases" / "surveys"
# The true equilibria of another simulator: rpm, input torque, °C and efficiency.
TRUTH = {
    "heavy-bed": [
        (375, 5.831, 31.8, 0.8232),
        (1125, 10.97, 54.3, 0.8751),
        (1500, 13.5, 66.2, 0.8887),
    ],
    "flanged-motor": [(750, 2.314, 41.3, 0.8643), (3000, 1.022, 52.3, 0.7827)],
    "printed-reducer": [(200, 0.1112, 24.0, 0.7195), (400, 0.1618, 26.8, 0.7418)],
}


@pytest.fixture(scope="module")
def bench():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "benchmarks")
        return importlib.import_module("survey")


def visited(bench, box):
    """Through a survey's stages, without its decisions."""
    hottest, brief = box.duties[-1], [Visit(duty, 30) for duty in box.duties]
    stays = [Visit(box.duties[3], box.tau), Visit(box.duties[12], box.tau)]
    for visit in [
        *brief,
        Visit(hottest, box.tau),
        *brief[::-1],
        *stays,
        Visit(hottest, 5 * box.tau),
    ]:
        bench.stay(box, visit)
    return box.trace()


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTH)
def test_the_intervals_hold_the_true_equilibria(name):
    speed, torque, temperature, efficiency = np.transpose(TRUTH[name])
    calibration = cb.fit_thermal(LOGS / f"{name}.csv.gz", ratio=10)
    told = cb.predict(calibration, speed, torque, ambient_c=22.07)
    assert told["temperature_high_c"].sub(temperature).between(0, 6).all()
    assert (told["temperature_low_c"] < temperature).all()
    assert (told["curve_low"] < efficiency).all() and (efficiency < told["curve_high"]).all()
    assert told["efficiency"].to_numpy() == pytest.approx(efficiency, abs=0.003)


@pytest.mark.slow
def test_a_logs_sensor_on_the_bed_narrows_the_intervals_and_is_asked_for(cli, bench, tmp_path):
    blocks = visited(bench, box := bench.Gearbox(12, "heavy-bed", ["bed"])).whole
    columns = {"time [s]": blocks.times, "speed_in [rad/s]": blocks.speed}
    columns |= {"torque_in [Nm]": blocks.load + blocks.loss, "torque_out [Nm]": 10 * blocks.load}
    columns |= {"T_bed [degC]": blocks.others[:, 0], "oil [degC]": blocks.temperature}
    log = pd.DataFrame(columns | {"ambient [degC]": blocks.ambient})
    log.drop(columns="T_bed [degC]").to_csv(tmp_path / "log.csv", index=False)
    said = cli("fit", tmp_path / "log.csv", "--ratio", 10, "--thermal", "-o", tmp_path / "c.json")
    assert "sensor on the bed" in said.out + said.err
    blind = equilibria(cb.load_calibration(tmp_path / "c.json").thermal, box.duties)
    model = cb.fit_thermal(log, ratio=10).thermal
    sure = equilibria(model, box.duties)
    truth = np.array([box.equilibrium(duty, model.room)[0] for duty in box.duties])
    assert sure.temperature_95.max() < 0.6 * blind.temperature_95.max()
    for ends in (blind, sure):
        assert (np.abs(ends.temperature - truth) < ends.temperature_95).mean() > 0.9


@pytest.mark.slow
def test_a_stated_mounting_narrows_the_intervals_and_a_dead_sensor_does_not(bench):
    trace = visited(bench, box := bench.Gearbox(12, "heavy-bed"))
    stated = replace(trace, mounting={"heavy_bed": False, "flanged_motor": False})
    dead = [part._replace(others=np.full((len(part.step), 1), 20.0)) for part in trace.stretches]
    models = map(fit_trace, [trace, stated, replace(trace, stretches=dead, others=["bed"])])
    usual, narrow, same = (equilibria(model, box.duties).temperature_95.max() for model in models)
    assert narrow < 0.7 * usual
    assert same > 0.95 * usual
    assert sensor_advice(fit_trace(stated), box.duties) == ""


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), [("whole-degree", 10), ("air-conditioned", 11)])
def test_a_misfit_that_moves_no_answer_is_no_reason_to_give_up(bench, kind, seed):
    row = bench.campaign(seed, kind, [1])
    assert row["clean"] and row["fits"][1]["sound"]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), [("thermostat", 21), ("fan-stops", 20)])
def test_the_check_fails_a_model_that_has_the_cooling_wrong(bench, kind, seed):
    outcome = bench.survey(bench.Gearbox(seed, kind))
    assert not outcome.passed
    assert abs(np.diff(outcome.check["temperature"][:2])) > 2


@pytest.mark.slow
def test_a_survey_says_when_its_intervals_are_wider_than_asked(bench, monkeypatch):
    monkeypatch.setattr(bench, "Planner", lambda: Planner(kelvin=1.0))
    outcome = bench.survey(bench.Gearbox(11, "heavy-bed"))
    assert outcome.passed
    assert "wider than the ±1 K" in outcome.wide and "sensor on the bed" in outcome.reason


@pytest.mark.slow
def test_one_point_that_the_law_misses_is_named(worm):
    log = worm.log()
    odd = log["speed_in [rpm]"].between(1190, 1210) & log["torque_in [N*m]"].between(9.5, 10.5)
    log.loc[odd, "torque_out [N*m]"] -= 20 * 0.15
    findings = {f.code: f.text for f in cb.fit_thermal(log, ratio=20).thermal.findings}
    assert findings["loss-misfit"].startswith("At 1200 rpm and 10 N·m")


@pytest.mark.slow
def test_no_rating_is_given_far_beyond_the_tested_load(cli, worm_files):
    flags = "--speed", "600rpm", "--ambient", "20degC", "--max-temperature", "140degC", "--json"
    rated = cli("predict", worm_files[1], *flags).json
    assert rated["torque_in_nm"] is None
    assert rated["findings"][0]["code"] == "untested-rating"
    assert "test at that speed with at least 61 N·m" in rated["warnings"][0]


def test_what_lies_above_the_highest_reading_is_marked(worm_files):
    calibration = cb.load_calibration(worm_files[1])
    highest = calibration.thermal.tested["temperature"][1]
    told = cb.predict(calibration, 1500, 25, [highest + 0.5, highest + 1.5])
    assert list(told["extrapolated"]) == [False, True]
    rows = calibration.rows[calibration.rows["predicted"]]
    assert list(rows["extrapolated"]) == list(rows["temperature_c"] > highest + 1)
    assert rows["extrapolated"].any()


@pytest.mark.parametrize(
    ("place", "names"),
    [
        ("bed", ["bed", "T_bed [degC]", "BedPlate", "base plate temperature"]),
        ("motor", ["motor flange", "flange", "T_winding", "motor frame"]),
        ("gearbox", ["housing", "embedded probe", "output flange", "T2"]),
    ],
)
def test_a_sensors_place_follows_from_its_name(place, names):
    assert {place_of(name) for name in names} == {place}
    assert main_sensor(["bed", "motor", "housing"]) == "housing"
