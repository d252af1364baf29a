"""One path: the same measurements give the same numbers, and no doubt is lost on the way."""

import json
import pickle
from pathlib import Path

import lmfit
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

import cyclobench as cb
from cyclobench.data.runfile import read_run

CASES = Path(__file__).parents[1] / "cases"
MEANS = ["speed_rpm", "torque_in_nm", "torque_out_nm", "efficiency", "temperature_c"]
few = settings(
    max_examples=3,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def codes(result):
    findings = getattr(result, "attrs", result)
    findings = findings["findings"] if isinstance(findings, dict) else findings.findings
    return {f["code"] if isinstance(f, dict) else f.code for f in findings}


@pytest.mark.slow
@few
@given(
    seed=st.integers(1, 1000),
    speed=st.sampled_from([400, 1100, 1900]),
    torques=st.lists(st.integers(10, 45), min_size=2, max_size=3, unique=True),
    from_current=st.booleans(),
)
def test_runs_their_export_and_their_table_agree(
    simulated_bench, tmp_path_factory, seed, speed, torques, from_current
):
    bench = type(simulated_bench)(folder := tmp_path_factory.mktemp("bench"))
    bench.edit(bench.rig, "seed = 1", f"seed = {seed}")
    if from_current:
        bench.edit(bench.rig, "[channels.torque_in]", "[channels.torque_in]\nfrom_current = true")
    points = ",".join(
        f'{{speed="{speed} rpm",torque_out="{m} N*m",duration="6 s"}}' for m in torques
    )
    bench.plan.write_text(f'tare = "1 s"\nramp = "2 s"\naverage = "5 s"\npoints = [{points}]')
    bench.campaign().run()
    runs = cb.points(bench.out)

    cb.write_points(runs, folder / "points.csv")
    table = cb.points(folder / "points.csv")
    pd.testing.assert_frame_equal(table.drop(columns="facts"), runs.drop(columns="facts"))

    cb.export_runs(bench.out, folder / "log.csv")
    start = pd.read_csv(folder / "log.csv", nrows=1)["time [s]"][0]
    windows = [read_run(Path(source)).window for source in runs["source"]]
    spans = [f"{a - start:.7f}s:{b - start:.7f}s" for a, b in windows]
    log = cb.points(folder / "log.csv", gearbox=bench.gearbox, mapping={"window": spans})
    # A sample that falls on a window's edge may be on either side of it.
    assert log[MEANS].to_numpy() == approx(runs[MEANS].to_numpy(), rel=3e-4)
    assert list(log["from_current"]) == list(runs["from_current"])
    assert log["simulated"].all()


@pytest.mark.slow
def test_files_pasted_together_keep_the_findings_of_each(tmp_path, samples):
    cb.write_points(cb.points(CASES / "logs/clipped.csv", ratio=10), tmp_path / "new.csv")
    cb.write_points(cb.points(CASES / "logs/zero-offset.csv", ratio=10), tmp_path / "zero.csv")
    files = [tmp_path / "zero.csv", tmp_path / "new.csv"]
    apart = [codes(cb.points(file)) for file in files]
    assert all(apart) and not apart[0] & apart[1]
    (tmp_path / "both.csv").write_text("".join(f.read_text("utf-8") for f in files), "utf-8")
    assert codes(cb.points(tmp_path / "both.csv")) == apart[0] | apart[1]
    assert codes(cb.fit(pd.concat(map(pd.read_csv, files)), law="constant")) >= apart[0] | apart[1]


def test_a_released_tables_warnings_and_notes_reach_the_fit(samples):
    warnings = " ".join(cb.fit(cb.points(samples / "points-1-warnings.csv"), law="linear").warnings)
    assert "off by up to 0.063" in warnings
    assert "For 3 points, the result depends on the zero of torque_in." in warnings


def test_no_code_is_lost_when_the_findings_overflow_a_cell(tmp_path):
    table = cb.points("gorla-2008")
    many = [{"code": "wild-readings", "text": f"{n}: " + 300 * "word "} for n in range(50)]
    many.append({"code": "zero-offset", "text": "the last"})
    table.attrs |= {"findings": many, "warnings": [finding["text"] for finding in many]}
    cb.write_points(table, tmp_path / "points.xlsx")
    assert codes(cb.points(tmp_path / "points.xlsx")) == {"wild-readings", "zero-offset"}


def test_a_points_table_shows_its_results_and_stays_a_dataframe():
    table = cb.points(CASES / "logs/zero-offset.csv", ratio=10)
    for text in (repr(table), table[:2]._repr_html_()):
        assert f"{table.efficiency[0]:.2f}" in text
        assert "zero-offset" in text and "sha256" not in text and len(text) < 3000
    assert "speed_rpm" not in repr(table[["mode", "efficiency"]])
    assert table.groupby("mode")["efficiency"].count().to_dict() == {"forward": 3}
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), table)


def test_tables_put_together_show_the_findings_of_each():
    names = ("zero-offset.csv", "clipped.csv")
    both = pd.concat([cb.points(CASES / "logs" / name, ratio=10) for name in names])
    assert "zero-offset, hold-sensor-fault" in repr(both)
    assert "6 rows" in repr(both.assign(facts="{damaged"))


def with_rests(worm, offset):
    """A warm-up between two rests, from an input torque meter whose zero is off."""
    log = worm.log([(0, 0, 20), *[(1200, 20, 300), (1800, 30, 500), (900, 12, 300)], (0, 0, 20)])
    rest = log["speed_in [rpm]"] < 10
    log.loc[rest, "torque_out [N*m]"] = np.random.default_rng(2).normal(0, 0.2, rest.sum())
    log["torque_in [N*m]"] += offset
    return log


@pytest.mark.slow
def test_an_untared_zero_reaches_the_thermal_prediction(worm):
    log, (_, _, true) = with_rests(worm, -0.4), worm.equilibrium(1200, 20, 21)
    untared = cb.predict(cb.fit_thermal(log, ratio=20), 1200, 20, ambient_c=21)
    assert untared["efficiency"][0] > true + 0.01
    assert untared["curve_low"][0] < true
    assert "zero-offset" in codes(untared)
    tared = cb.predict(cb.fit_thermal(log, ratio=20, tare=True), 1200, 20, ambient_c=21)
    assert tared["efficiency"][0] == approx(true, abs=0.002)


@pytest.mark.slow
def test_every_finding_of_a_log_reaches_every_later_output(worm, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = with_rests(worm, 0.4).rename(columns={"torque_in [N*m]": "current [A]"})
    log.loc[400, "torque_out [N*m]"] = -99999
    log.to_csv("log.csv", index=False)
    Path("duty.csv").write_text("speed [rpm],torque_in [N*m],duration [s]\n1200,20,60\n")
    reading = ["--ratio", 20, "--column", "torque_in=current", "--scale", "torque_in=1Nm/A"]
    point = ["--speed", "1200rpm", "--torque-in", "20Nm"]
    expected = {"zero-offset", "wild-readings", "from-current"}
    for how in (["--thermal"], ["--law", "drag", "--include-unsteady"]):
        commands = [
            ["fit", "log.csv", *reading, *how, "-o", "c.json"],
            ["predict", "c.json", *point],
            ["predict", "c.json", "--duty", "duty.csv"],
            ["map", "c.json"],
            ["compare", "c.json", "c.json"],
            ["report", "log.csv", *reading, "--calibration", "c.json", "-o", "r.md"],
        ]
        if "--thermal" in how:
            commands += [
                ["predict", "c.json", *point, "--ambient", "21degC"],
                ["predict", "c.json", "--duty", "duty.csv", "--ambient", "21degC"],
                ["predict", "c.json", *point[:2], "--ambient=21degC", "--max-temperature=60degC"],
                ["map", "c.json", "--temperature", "40degC"],
            ]
        for command in commands:
            printed = cli(*command, "--json").json
            assert codes(printed) >= expected, command
            assert [finding["text"] for finding in printed["findings"]] == printed["warnings"]
        assert all(code in Path("r.md").read_text("utf-8") for code in expected)
        assert "uncoded" not in codes(json.loads(Path("c.json").read_text("utf-8")))


def half_widths(calibration):
    duty = pd.DataFrame({"speed_rpm": [1200], "torque_in_nm": [3.5], "duration_s": [600]})
    point = cb.predict(calibration, 1200, 3.5).iloc[0]
    hot = cb.predict(calibration, 1200, 3.5, ambient_c=22).iloc[0]
    held = cb.predict(calibration, 1200, 3.5, 35).iloc[0]
    rating = cb.thermal_rating(calibration, 1500, 22, 55).iloc[0]
    cycle = cb.predict_duty(calibration, duty)
    return np.array(
        [
            *(result["high"] - result["low"] for result in (point, hot, held, cycle)),
            hot["temperature_high_c"] - hot["temperature_low_c"],
            rating["torque_in_high_nm"] - rating["torque_in_low_nm"],
        ]
    )


@pytest.mark.slow
def test_a_wider_meter_error_widens_every_later_interval(simulated_bench):
    import h5py

    simulated_bench.plan.write_text(
        'tare = "1 s"\nramp = "2 s"\naverage = "10 s"\n[grid]\nduration = "3 min"\n'
        'speed = ["900 rpm", "1500 rpm"]\ntorque_in = ["3 N*m", "4 N*m"]'
    )
    simulated_bench.campaign().run()
    before = half_widths(cb.fit_thermal(simulated_bench.out, law="drag"))
    for name, key, value in [
        ("torque_in", "accuracy_of_reading", 0.01),
        ("torque_out", "accuracy_absolute", 1.0),
        ("torque_out", "accuracy_of_reading", 0.06),
    ]:
        for run in simulated_bench.runs():
            with h5py.File(run.path, "r+") as file:
                file["streams"][run.with_role(name)[0].stream][name].attrs[key] = value
        after = half_widths(cb.fit_thermal(simulated_bench.out, law="drag"))
        assert (after > before).all(), (name, key, before, after)
        before = after


@pytest.mark.slow
@pytest.mark.parametrize("exported", [False, True])
def test_a_cooler_that_ran_is_not_blamed_on_the_meters(simulated_bench, exported):
    bench = simulated_bench
    bench.edit(bench.rig, "[drive]", '[cooler]\ndevice = "bench"\n[drive]')
    bench.edit(bench.rig, 'temperature = "100 degC"', 'temperature = "62 degC"')
    bench.plan.write_text(
        'time_limit = "8 min"\n[grid]\nspeed = ["2200 rpm", "900 rpm"]\n'
        'torque_out = ["35 N*m", "15 N*m"]'
    )
    bench.campaign().run()
    assert "too hot" in [run.outcome for run in bench.runs()]
    source = bench.out
    if exported:
        cb.export_runs(bench.out, source := bench.out.parent / "log.csv")
    model = cb.fit_thermal(source, gearbox=bench.gearbox, include_unsteady=True).thermal
    assert model.findings == ()
    assert model.evidence["temperature_rms_k"] < 0.1


@pytest.mark.parametrize("method", ["least_squares", "leastsq"])
@pytest.mark.slow
def test_a_thermal_fit_that_is_cut_short_says_so(worm, monkeypatch, method):
    minimize = lmfit.minimize

    def cut_short(residuals, parameters, used="leastsq", **options):
        thermal = {"log_thinning", "log_conductance"} & set(parameters)
        limit = {"max_nfev": 3} if thermal and used == method else {}
        return minimize(residuals, parameters, used, **options | limit)

    monkeypatch.setattr(lmfit, "minimize", cut_short)
    calibration = cb.fit_thermal(worm.log([(1200, 20, 400), (1800, 30, 300)]), ratio=20)
    assert "thermal-not-converged" in codes(calibration)
