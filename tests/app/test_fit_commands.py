"""fit, predict and compare as users call them, and the calibration file."""

import hashlib
import json

import pandas as pd
import pytest
import typer

from cyclobench.calibration.fitting.evaluation import apply, predict
from cyclobench.calibration.fitting.file import load_calibration
from cyclobench.calibration.fitting.fit import fit
from cyclobench.calibration.points.sources import points
from cyclobench.calibration.prediction.next_points import next_points
from cyclobench.cli import app
from cyclobench.data.settings import parse
from cyclobench.rigs.config.plan import PlanFile


@pytest.fixture
def stored(samples):
    """Format 1, from: cyclobench fit gorla-2008 --calibrate-at 1000rpm"""
    return samples / "calibration-1.json"


@pytest.mark.slow
def test_fit_prints_the_agreed_json(cli):
    found = cli("fit", "gorla-2008", "--calibrate-at", "1000rpm", "--json").json
    assert (found["model"], found["law"]) == ("gorla", "quadratic")
    assert all(one["stderr"] > 0 for one in found["parameters"].values())
    row = found["rows"][4]
    assert (row["speed_rpm"], row["torque_in_nm"], row["calibration"]) == (1000, 2.9, True)
    assert [row[key] for key in ("friction", "efficiency_model", "efficiency_measured")] == (
        pytest.approx([0.0459, 0.7528, 0.75], abs=5e-5)
    )
    assert row["delta_percent"] == pytest.approx(-0.37, abs=0.01)


@pytest.mark.slow
def test_fit_shows_the_two_kinds_of_error_apart_and_the_ranking(cli):
    done = cli("fit", "gorla-2008", "--calibrate-at", "1000rpm", "--compare")
    for words in ("calibration points (4): RMS 0.0053", "other points (12): RMS 0.032,"):
        assert words in done.out
    assert "assumed" in done.out
    assert "cannot tell" in done.out
    assert "turns upward at 5.5 N·m" in done.err


@pytest.mark.slow
def test_coefficients_can_be_fixed_and_bounded(cli):
    flags = ["--law", "drag", "--fix", "drag=500mNm", "--bound", "c=0.01:", "--json"]
    found = cli("fit", "gorla-2008", *flags).json
    assert found["parameters"]["drag"]["value"] == 0.5
    assert found["parameters"]["drag"]["fixed"]
    assert found["parameters"]["c"]["value"] == pytest.approx(0.01)
    assert any("c is on its bound" in one for one in found["warnings"])


@pytest.mark.slow
def test_report_takes_every_option_of_fit_and_fits_the_same(cli, tmp_path):
    commands = typer.main.get_command(app).commands
    of_fit, of_report, of_compare = (
        {p.name for p in commands[name].params} for name in ("fit", "report", "compare")
    )
    assert of_fit - of_compare == {"sources", "compare", "leave_out"}  # two lists of points
    assert of_fit < of_report
    flags = ["gorla-2008", "--law=drag", "--fix=drag=0.5", "--bound=c=0.01:", "--robust"]
    flags += ["--direction=forward", "--include-unsteady", "--compare", "--json"]
    fitted, reported = cli("fit", *flags).json, cli("report", *flags, "-o", tmp_path / "r.csv").json
    assert pd.read_csv(tmp_path / "r.csv")["efficiency_model"].tolist() == pytest.approx(
        [row["efficiency_model"] for row in fitted["rows"]]
    )
    assert reported["findings"] == fitted["findings"]
    assert reported["comparison"] == fitted["comparison"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--law quadratik", "did you mean 'quadratic'"),
        ("--model sensinger", "choose from gorla"),
        ("--calibrate-at 1200rpm", "500, 1000, 1500, 2000 rpm"),
        ("--calibrate-at 1000", "has no unit"),
        ("--check 0", "not from an endurance test"),
        ("--fix d=1", "no coefficient 'd'"),
        ("--fix a", "write it like"),
        ("--fix a=nan", "finite"),
        ("--bound a=2:1", "lower first"),
        ("--fix a=0 --bound a=0:1", "both fixed and bounded"),
        ("--law drag-thermal", "Log the temperature"),
    ],
)
def test_bad_flags_are_refused_with_a_remedy(cli, flags, words):
    done = cli("fit", "gorla-2008", *flags.split())
    assert done.code == 2
    assert words in done.err


@pytest.mark.slow
def test_the_file_records_its_inputs_and_never_replaces_one(cli, tmp_path):
    table, out = tmp_path / "points.csv", tmp_path / "c.json"
    assert cli("points", "gorla-2008", "-o", table).code == 0
    before = table.read_bytes()
    assert cli("fit", table, "-o", table).code == 2
    assert cli("fit", table, "--gearbox", "gorla-2008", "-o", out).code == 0
    recorded = json.loads(out.read_text(encoding="utf-8"))["inputs"]
    assert hashlib.sha256(before).hexdigest() in [one["sha256"] for one in recorded]
    assert table.read_bytes() == before


def test_a_saved_calibration_is_the_same_calibration(tmp_path):
    calibration = fit(points("gorla-2008"), law="drag", bounds={"c": (0, None)})
    calibration.save(tmp_path / "c.json")
    loaded = load_calibration(tmp_path / "c.json")
    pd.testing.assert_frame_equal(loaded.rows, calibration.rows)
    pd.testing.assert_frame_equal(loaded.parameters, calibration.parameters)
    pd.testing.assert_frame_equal(predict(loaded, 900, 4), predict(calibration, 900, 4))


def test_format_1_knows_its_rows_in_any_table(stored):
    rows = apply(load_calibration(stored), points("gorla-2008")[::-1][2:])
    assert rows["speed_rpm"][rows["calibration"]].tolist() == [1000] * 4
    assert rows["efficiency_model"].iloc[-1] == pytest.approx(0.7528, abs=5e-5)


def test_the_suggested_plan_is_one_that_run_reads(stored):
    assert len(parse(PlanFile, next_points(load_calibration(stored)).plan, "plan").points) == 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:500], "not a whole calibration"),
        (lambda text: "[]", "not a whole calibration"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 3'), "upgrade"),
        (lambda text: text.replace('"uncertainty"', '"lost"'), "damaged"),
        (lambda text: text.replace('"value": ', '"value": null, "was": '), "damaged"),
    ],
)
def test_a_damaged_file_is_refused(cli, stored, tmp_path, change, words):
    path = tmp_path / "c.json"
    path.write_text(change(stored.read_text(encoding="utf-8")), encoding="utf-8")
    done = cli("predict", path, "--speed", "1000rpm", "--torque-in", "4Nm")
    assert done.code == 2
    assert words in done.err


@pytest.mark.slow
def test_predict_flags_what_was_not_tested(cli, stored):
    def at(speed, torque):
        return cli("predict", stored, "--speed", speed, "--torque-in", torque, "--json").json

    found = at("1000rpm", "4.6Nm")
    assert found["low"] < found["efficiency"] == pytest.approx(0.8367, abs=5e-5)
    assert found["efficiency"] < found["high"] <= 1
    assert found["extrapolated"] is False
    assert at("1000rpm", "7Nm")["extrapolated"] is at("2000rpm", "4Nm")["extrapolated"] is True
    assert any("outside 0 to 1" in one for one in at("1000rpm", "20Nm")["warnings"])
    assert cli("predict", stored, "--speed", "1000rpm").code == 2
    assert cli("predict", stored, "--speed", "0rpm", "--torque-in", "4Nm").code == 2


@pytest.mark.parametrize(
    "text",
    [
        "speed [rpm],torque_in [N*m],duration [min]\n1000,2.9,3\n1000,5.6,1\n",
        "Share [%];Input torque (Nm);Speed (rpm)\n75;2,9;1000\n25;5,6;1000\n",
        "time [s],speed_rpm,torque_in_nm\n0,1000,2.9\n30,1000,5.6\n40,0,0\n",
    ],
)
def test_predict_reads_a_duty_cycle(cli, stored, tmp_path, text):
    (tmp_path / "duty.csv").write_text(text, encoding="utf-8")
    found = cli("predict", stored, "--duty", tmp_path / "duty.csv", "--json").json
    assert found["efficiency"] == pytest.approx((8.7 * 0.7528 + 5.6 * 0.8480) / 14.3, abs=1e-4)
    assert found["extrapolated"] is False


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time [s],speed_rpm,torque_in_nm\n10,1000,3\n30,1000,5\n", "length or its start"),
        ("speed_rpm,torque_in_nm,duration\n1000,3,1\n1000,,1\n1000,4,1\n", "line 3"),
    ],
)
def test_a_doubtful_duty_cycle_is_refused(cli, stored, tmp_path, text, words):
    (tmp_path / "duty.csv").write_text(text, encoding="utf-8")
    done = cli("predict", stored, "--duty", tmp_path / "duty.csv")
    assert done.code == 2
    assert words in done.err


@pytest.mark.slow
def test_compare_takes_sources_and_calibrations(cli, stored):
    found = cli("compare", stored, "gorla-2008", "--json").json
    assert found["low"] < 0 < found["high"]
    assert found["significant"] is False
    assert {row["speed_rpm"] for row in found["rows"]} == {1000}
    assert "is within its uncertainty" in cli("compare", "gorla-2008", "gorla-2008").out


@pytest.mark.slow
def test_compare_writes_a_report(cli, stored, tmp_path):
    assert cli("compare", stored, "gorla-2008", "-o", tmp_path / "both.md").code == 0
    assert "is within its uncertainty" in (tmp_path / "both.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_planetary_load_cells_jumps_are_noticed(cli, real_data):
    flags = (
        "--ratio 1 --column torque_in=test_torque --column speed_in=test_velocity "
        "--column torque_out=loadcell_torque_nm --unit torque_in=Nm --unit speed_in=rpm --json"
    )
    found = cli("fit", real_data / "gearbox" / "planetary-7.2", *flags.split()).json
    assert any("residuals have structure" in one for one in found["warnings"])
