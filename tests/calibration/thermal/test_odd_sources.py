"""Sources that a thermal fit can use only in part, or not together."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cyclobench import InputError, points
from cyclobench.calibration.points.sources import read_mapping, read_sources
from cyclobench.calibration.thermal.fit import thermal_points
from cyclobench.calibration.thermal.sampling import trace_of
from cyclobench.data.findings import from_data

VISITS = Path(__file__).parents[3] / "examples" / "simulated-visits.csv"
TIME, SPEED, TORQUE, LOAD = "time [s]", "speed_in [rpm]", "torque_in [N*m]", "torque_out [N*m]"
OUTPUT_SPEED, OIL = "speed_out [rpm]", "oil temperature [degC]"


@pytest.fixture
def log():
    """Of a 20:1 gearbox, in which no hold is steady."""
    return pd.read_csv(VISITS, comment="#")


@pytest.fixture
def saved(tmp_path):
    def save(*tables):
        paths = [tmp_path / f"log{number}.csv" for number in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.to_csv(path, index=False)
        return paths

    return save


def recordings(paths, ratio=None):
    return read_sources(paths, None, read_mapping(None, ratio), warm_up=True)[1]


def geared(log, ratio):
    return log.assign(**{OUTPUT_SPEED: log[SPEED] / ratio, LOAD: log[LOAD] * ratio / 20})


@pytest.mark.parametrize("column", [SPEED, OUTPUT_SPEED])
@pytest.mark.slow
def test_a_dropout_does_not_change_the_ratio_that_the_speeds_give(log, saved, column):
    log = geared(log, 20)
    log.loc[300, column] = -99999
    (recording,) = recordings(saved(log))
    assert recording.ratio == approx(20, rel=1e-3)


@pytest.mark.slow
def test_logs_of_different_ratios_are_not_taken_for_one_gearbox(log, saved):
    with pytest.raises(InputError, match=r"log0.csv has a ratio of 20.*log1.csv.* 30"):
        trace_of(recordings(saved(geared(log, 20), geared(log, 30))))


@pytest.mark.slow
def test_an_output_speed_of_zero_gives_no_thermal_model(log, saved):
    with pytest.raises(InputError, match="ratio is not known"):
        trace_of(recordings(saved(log.assign(**{OUTPUT_SPEED: 0.0}))))


@pytest.mark.slow
def test_a_log_without_load_does_not_set_the_ratio_of_the_others(log, saved):
    idle = log.assign(**{TORQUE: log[TORQUE] - log[LOAD] / 20}).drop(columns=LOAD)[:60]
    table, _ = thermal_points(saved(idle, geared(log, 20)), None, read_mapping(None))
    assert table["ratio"].to_numpy() == approx(20, rel=1e-3)


@pytest.mark.slow
def test_a_short_table_beside_a_log_keeps_its_measured_points(log, saved):
    few = log.iloc[[50, 250, 450, 650]].rename(columns={OIL: "housing temperature [degC]"})
    paths = saved(few, log)
    table, model = thermal_points(paths, None, read_mapping(None, 20))
    own = table[table["source"] == str(paths[0])]
    assert (len(own), own["predicted"].any(), model.sensor) == (4, False, OIL)


@pytest.mark.slow
def test_a_log_that_gives_neither_point_nor_warm_up_is_named(log, saved):
    ramp = log.assign(**{SPEED: np.linspace(100, 2000, len(log))}).drop(columns=OIL)
    paths = saved(ramp, log)
    table, _ = thermal_points(paths, None, read_mapping(None, 20))
    assert any(f"{paths[0]}: the thermal fit leaves it out" in n for n in table.attrs["notes"])


@pytest.mark.slow
def test_the_note_on_a_visit_outlasts_its_replacement_by_a_prediction(log, saved):
    paths = saved(log.assign(**{OUTPUT_SPEED: log[SPEED] / 20.25}))
    assert points(paths, ratio=20)["note_codes"].str.contains("speed-ratio").any()
    table, _ = thermal_points(paths, None, read_mapping(None, 20))
    codes = {finding.code for finding in from_data(table.attrs)}
    assert "speed-ratio" in codes
    assert not codes & {"point-not-steady", "steadiness-unknown"}


@pytest.mark.parametrize(
    ("mark", "side"), [("torque_in", "input"), ("input", "input"), ("both", "both")]
)
def test_some_columns_of_a_points_table_keep_a_torque_from_current(log, mark, side):
    table = log.iloc[[50, 250, 450]].drop(columns=TIME).assign(from_current=mark)
    assert list(points(table, ratio=20)["from_current"]) == [side] * 3


@pytest.mark.slow
def test_the_meters_of_runs_do_not_hide_that_a_log_states_no_accuracy(simulated_bench, log, saved):
    simulated_bench.plan.write_text(
        'tare = "1 s"\nramp = "2 s"\naverage = "10 s"\n[grid]\nduration = "1 min"\n'
        'speed = ["900 rpm"]\ntorque_in = ["3 N*m"]'
    )
    simulated_bench.campaign().run()
    (path,) = saved(geared(log, 10))
    table, _ = thermal_points([simulated_bench.out, path], None, read_mapping(None))
    findings = from_data(table.attrs)
    assert [f.source for f in findings if f.code == "meter-accuracy-unknown"] == [str(path)]
