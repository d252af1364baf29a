"""What a report says. test_report_formats.py has how each format shows it."""

import hashlib
import tomllib
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure as Canvas

from cyclobench.calibration.fitting.fit import fit
from cyclobench.calibration.points.point import Meter, point_from_means, points_table
from cyclobench.calibration.points.sources import points
from cyclobench.calibration.report.campaigns import comparison_document
from cyclobench.calibration.report.content import calibration_document
from cyclobench.calibration.report.formats.document import Items, Listing, Table, Text
from cyclobench.calibration.report.warm_up import thinned
from cyclobench.data.gearbox import generic_gearbox
from cyclobench.data.runfile import read_run
from cyclobench.data.units import RPM
from cyclobench.models.laws import Coefficient, Law

pytestmark = pytest.mark.filterwarnings("error")

BOX = generic_gearbox(10)
METERS = {"torque_in": Meter(0.002, 0.01, 0.001, 0.002), "torque_out": Meter(0.002, 0.1, 0.01, 0)}


def bench(places, gain=0.0, **known):
    """Points of a gearbox with 0.3 N·m of drag. Torque 0 is no load, and below 0 back-driven."""
    noise, rows = np.random.default_rng(1), []
    for speed, torque in places:
        efficiency = 0.93 * (1 - 0.3 / abs(torque or 0.3)) + gain + noise.normal(0, 0.002)
        out = 10 * torque * (efficiency if torque > 0 else 1 / efficiency)
        means = {"speed_in": speed * RPM, "torque_in": torque or 0.3, "torque_out": out}
        rows.append(point_from_means("log.csv", means, ratio=10, **known))
    return points_table(rows)


def grid(speeds=(500, 1000), torques=(2, 3, 4, 5)):
    return [(speed, torque) for speed in speeds for torque in torques]


def unrounded(document, name, header):
    [block] = [b for b in document.blocks() if isinstance(b, Table) and b.name == name]
    return next(list(column.values) for column in block.columns if column.header == header)


def words(document):
    blocks = list(document.blocks())
    lines = [one.text for one in blocks if isinstance(one, Text)]
    return " ".join(
        lines + [line for one in blocks if isinstance(one, Items) for line in one.lines]
    )


def table(document, name):
    found = next(one for one in document.blocks() if isinstance(one, Table) and one.name == name)
    return {column.header: column.cells() for column in found.columns}


def drawn(document, name):
    axes = Canvas().add_subplot()
    next(panel for panel in document.panels() if panel.name == name).draw(axes)
    return axes


@pytest.fixture(scope="module")
def gorla():
    measured = points("gorla-2008")
    return calibration_document(measured, fit(measured, calibrate_at="1000rpm"))


@pytest.mark.slow
def test_the_verdict_leads_with_the_error_on_points_that_were_not_fitted(gorla):
    lead = next(gorla.blocks()).text
    assert "12 points not used for calibration" in lead
    assert "RMS error of 0.032 " in lead
    assert "cannot tell" in words(gorla)
    assert not gorla.simulated


@pytest.mark.slow
def test_table_2_stands_beside_the_papers(gorla):
    cells = table(gorla, "Points")
    assert cells["η model"][4:8] == ["0.753", "0.802", "0.837", "0.848"]
    assert cells["η measured"][4:8] == ["0.75", "0.81", "0.83", "0.85"]
    assert cells["Paper's f"][4:8] == ["0.045", "0.035", "0.029", "0.026"]
    assert cells["Paper's Δ (%)"][12] == "-8.5"
    assert cells["Use"] == 4 * ["other*"] + 4 * ["calibration"] + 8 * ["other*"]
    assert "± 95 %" not in cells


@pytest.mark.slow
def test_a_law_on_all_the_points_stands_beside_gorlas_procedure():
    measured = bench(grid((500, 1000, 1500)))
    measured["efficiency"] -= measured["speed_rpm"] / 1e4 / measured["torque_in_nm"]
    document = calibration_document(measured, fit(measured, BOX, calibrate_at="1000rpm"))
    cells = table(document, "Points")
    misses = np.array(cells["η drag"], float) - measured["efficiency"]
    assert misses.abs().max() < 0.005 < np.abs(np.array(cells["Δ (%)"], float)).max() / 100
    assert "the drag law is chosen" in words(document)
    assert "ignores speed" not in " ".join(getattr(b, "caption", "") for b in document.blocks())
    lost = np.concatenate([line.get_ydata() for line in drawn(document, "loss-torque").lines[:3]])
    assert lost == pytest.approx(measured["torque_in_nm"] * (1 - measured["efficiency"]))

    lines = list(calibration_document(measured, fit(measured, BOX)).blocks())[1].lines
    assert "The drag law is clearly better" in lines[1]


def test_the_papers_caveats_are_stated(gorla):
    for caveat in ("no independent evidence", "0.020", "inferred", "turns upward", "doi:"):
        assert caveat in words(gorla)
    assert gorla.data["caveat"].str.contains("no independent evidence").all()
    gearbox = table(gorla, "Gearbox")
    basis = dict(zip(gearbox["Key"], gearbox["Basis"], strict=True))
    assert (basis["bearing_bore"], basis["rollers"]) == ("assumed", "")


def test_plots_show_the_data_and_dash_what_is_extrapolated(gorla):
    lines = {line.get_label(): line for line in drawn(gorla, "efficiency-1").lines}
    assert set(lines) == {"not fitted", "extrapolated"}
    assert lines["not fitted"].get_ydata().tolist() == [0.75, 0.78, 0.83, 0.88]
    assert "model" in [line.get_label() for line in drawn(gorla, "efficiency-2").lines]
    stack = drawn(gorla, "losses").collections[-1].get_paths()[0].vertices
    assert stack[:, 1].max() == pytest.approx(1 - 0.7528, abs=0.003)


def test_the_suggested_points_are_a_plan(gorla):
    plan = next(one for one in gorla.blocks() if isinstance(one, Listing))
    assert len(tomllib.loads(plan.text)["points"]) == 3


@pytest.mark.slow
def test_each_row_has_the_digits_of_its_own_uncertainty():
    measured = bench([(0.0095, 2), (1500, 3), (1500, 4)]).assign(efficiency_u=[0.21, 4e-4, 0.004])
    shown = table(calibration_document(measured, fit(measured, BOX, law="constant")), "Points")
    assert shown["Speed (rpm)"] == ["0.0095", "1500", "1500"]
    assert shown["± 95 %"] == ["0.4", "0.0008", "0.008"]
    assert list(map(len, shown["η measured"])) == [3, 6, 5]
    assert list(map(len, shown["η model"])) == [3, 5, 5]  # the constant law misses by over 0.01


@pytest.mark.slow
def test_error_bars_are_the_tables_intervals():
    measured = bench(grid([1000]), meters=METERS)
    document = calibration_document(measured, fit(measured, BOX, law="linear"))
    bars = drawn(document, "efficiency").collections[0].get_segments()
    half = [np.ptp(bar[:, 1]) / 2 for bar in bars]
    assert half == pytest.approx(unrounded(document, "Points", "± 95 %"))
    assert half == pytest.approx(1.9 * measured["efficiency_u"], rel=0.05)
    combined = unrounded(document, "Budget", "Combined")
    assert combined == pytest.approx(measured["efficiency_u"], abs=1e-5)


OWN = Law(
    "own", {"p": Coefficient(), "q": Coefficient()}, lambda at, p: p["p"] + p["q"] / at.torque
)
SCATTERED = np.random.default_rng(2).uniform([100, 1], [3000, 8], (70, 2))


@pytest.mark.parametrize(
    ("places", "options", "says", "panels"),
    [
        (grid([1000]), {}, "cross-validated RMS error", 0),
        ([(1000, 3)], {"law": "constant"}, "Nothing tests this law", 0),
        (SCATTERED, {"law": "drag"}, "the 70 points are predicted", 4),
        (grid(torques=(0, 2, 3, 5, -2)), {"law": "drag"}, "and 2 no-load points", 2),
        (grid(torques=(-2, -3, -4)), {}, "the 6 points are predicted", 2),
        (grid((300, 600, 900), [0]), {"law": "drag", "fix": {"c": 0.07}}, "no-load drag alone", 0),
        (grid([np.nan]), {}, "4 points at 2 to 5 N·m input", 0),
        (grid(), {"law": OWN}, "The own law was fitted", 2),
    ],
    ids=["one speed", "one point", "scattered", "mixed", "back", "no load", "no speed", "own law"],
)
@pytest.mark.slow
def test_any_table_can_be_reported(places, options, says, panels):
    measured = bench(places)
    document = calibration_document(measured, fit(measured, BOX, **options))
    assert says in words(document)
    names = [panel.name for panel in document.panels()]
    assert sum(name.removeprefix("efficiency-").isdigit() for name in names) == panels
    for name in names:
        assert drawn(document, name).has_data()
    tables = [one for one in document.blocks() if isinstance(one, Table)]
    assert not any("nan" in cells for one in tables for cells, _ in one.rows())


def test_a_point_that_was_not_steady_is_shown_but_not_counted():
    measured = bench(grid())
    measured.loc[0, ["steady", "efficiency"]] = False, 0.3
    document = calibration_document(measured, fit(measured, BOX, law="drag"))
    assert table(document, "Points")["Use"][0] == "left out: not steady"
    assert "0.3" not in words(document).split("Measured efficiency is ")[1].split(" at ")[0]


@pytest.mark.slow
def test_directions_stand_side_by_side():
    places = grid([500], (2, 4, -2, -4))
    turned = bench(places, -0.02, meters=METERS)
    turned[["speed_rpm", "torque_in_nm", "torque_out_nm"]] *= -1
    measured = pd.concat([bench(places, meters=METERS), turned], ignore_index=True)
    document = calibration_document(measured, fit(measured, BOX, law="linear"))
    cells = table(document, "Directions")
    assert cells["M_in (N·m)"] == ["2", "4"]
    assert np.array(cells["Change, reversed"], float) == pytest.approx(-0.02, abs=1e-4)
    assert len(drawn(document, "directions").containers) == 4


@pytest.mark.slow
def test_repeats_and_endurance_checks_have_their_sections():
    parts = [
        bench(grid([500]), -0.01 * n).assign(check=n, running_h=100 * n + 1) for n in (0, 1, 2)
    ]
    measured = pd.concat(parts, ignore_index=True)
    document = calibration_document(measured, fit(measured, BOX, law="linear"))
    assert np.array(table(document, "Endurance")["Change"], float) == pytest.approx(-0.02)
    assert drawn(document, "endurance").lines[0].get_xdata().tolist() == [1, 101, 201]

    measured = measured.assign(check=0, repeats=3, repeatability_u=0.01)
    document = calibration_document(measured, fit(measured, BOX, law="linear"))
    assert table(document, "Repeatability")["Points"][0] == "1, 5, 9"
    assert table(document, "Repeatability")["Range"] == 4 * ["0.020"]
    assert "Endurance" not in [section.title for section in document.sections]


def cold_and_hot(temperatures, is_set=True, **known):
    """One duty. The hot oil gains 0.036."""
    parts = [bench([(1000, 3)], 0.036 * (t > 50)).assign(temperature_c=t) for t in temperatures]
    rows = pd.concat(parts, ignore_index=True).assign(**known)
    return rows.assign(temperature_set_c=rows["temperature_c"]) if is_set else rows


def document_of(measured):
    return calibration_document(measured, fit(measured, BOX, law="constant"))


@pytest.mark.parametrize(("is_set", "checks"), [(True, True), (False, True), (False, False)])
def test_endurance_sets_cold_against_cold_and_hot_against_hot(is_set, checks):
    measured = cold_and_hot([35.0, 60.0] * 3, is_set, running_h=np.arange(1.0, 7))
    measured["efficiency"] -= np.repeat([0, 0.004, 0.008], 2)
    if checks:
        measured["check"] = np.repeat([0.0, 1, 2], 2)
    cells = table(document_of(measured), "Endurance")
    assert np.array(cells["Change"], float) == pytest.approx([-0.008, -0.008])
    assert cells["T (°C)"] == ["35", "60"]


def test_a_gearbox_that_runs_hotter_as_it_wears_is_shown_and_marked():
    hours = np.arange(4.0)
    measured = cold_and_hot([40.0, 41.0, 55.0, 56.0], False, check=hours, running_h=hours + 1)
    cells = table(document_of(measured), "Endurance")
    assert (float(cells["Change"][0]), cells["T (°C)"]) == (0.036, ["40 to 56 *"])


@pytest.mark.parametrize("is_set", [True, False])
def test_directions_are_compared_at_one_temperature(is_set):
    measured = cold_and_hot([35.0, 60.0, 60.0], is_set)
    measured.loc[2, ["speed_rpm", "torque_in_nm", "torque_out_nm"]] *= -1
    cells = table(document_of(measured), "Directions")
    assert (float(cells["Change, reversed"][0]), cells["T (°C)"]) == (0, ["60"])


def test_plots_tell_the_conditions_apart():
    axes = drawn(document_of(cold_and_hot([35.0, 60.0] * 2)), "efficiency")
    shapes = {line.get_label(): line.get_marker() for line in axes.lines}
    points_drawn = [line for line in axes.lines if line.get_label() == "calibration"]
    assert [line.get_marker() for line in points_drawn] == [shapes["35 °C"], shapes["60 °C"]]
    assert shapes["35 °C"] != shapes["60 °C"]


def test_predicted_points_and_torque_from_current_are_marked():
    measured = bench(grid()).assign(predicted=[True] * 7 + [False], from_current="input")
    document = calibration_document(measured, fit(measured, BOX, law="drag"))
    assert table(document, "Points")["Use"][-2:] == [
        "calibration, predicted, from current",
        "calibration, from current",
    ]
    assert "Measured or predicted efficiency is" in words(document)
    assert "input torque was worked out from motor current" in words(document)


@pytest.mark.slow
def test_a_law_from_simulated_data_is_labelled_on_real_points():
    calibration = fit(bench(grid(), simulated=True), BOX)
    document = calibration_document(bench(grid([700])), calibration)
    assert document.simulated == "The law was fitted to simulated data."
    assert document.data["caveat"].str.contains("simulated").all()
    assert "4 points not used for calibration" in words(document)


@pytest.mark.slow
def test_a_calibration_of_another_gearbox_is_warned_of():
    document = calibration_document(points("gorla-2008"), fit(bench(grid()), BOX))
    assert "but the calibration is of Gearbox of ratio 10" in words(document)


@pytest.mark.slow
def test_a_plain_table_of_the_users_is_read_as_fit_reads_it():
    own = pd.DataFrame(
        {"speed_rpm": 900, "torque_in_nm": [2, 3, 4], "efficiency": [0.7, 0.8, 0.83]}
    )
    document = calibration_document(own, fit(own, law="linear"))
    assert table(document, "Points")["Use"] == 3 * ["calibration"]


@pytest.mark.parametrize(("gain", "exceeds"), [(0.03, "yes"), (0.0, "no")])
@pytest.mark.slow
def test_two_campaigns_are_compared(gain, exceeds):
    first = fit(bench(grid(), meters=METERS), BOX, law="drag")
    second = fit(bench(grid(), gain, meters=METERS, simulated=True), BOX, law="drag")
    document = comparison_document(first, second, False, ("grease A", "grease B"))
    cells = table(document, "Differences")
    assert set(cells["Exceeds its uncertainty"]) == {exceeds}
    assert np.array(cells["Difference"], float) == pytest.approx(gain, abs=0.001)
    assert "Second: grease B" in words(document)
    assert document.simulated == "Simulated data, in the second campaign."
    assert all(drawn(document, panel.name).has_data() for panel in document.panels())


@pytest.mark.slow
def test_warm_ups_come_from_the_run_files(cli, tmp_path):
    cli("init", tmp_path)
    plan = tmp_path / "plan.toml"
    plan.write_text(
        'format = 1\naverage = "10 s"\n[steady]\nrule = "slope"\nlimit = "500 K/h"\n'
        'window = "1 min"\n[grid]\nspeed = ["1000 rpm"]\ntorque_in = ["3 N*m", "5 N*m"]\n'
    )
    assert cli("run", tmp_path / "rig.toml", plan, "--out", tmp_path / "runs").code == 0
    measured = points(tmp_path / "runs")
    calibration = fit(measured, law="constant")
    document = calibration_document(measured, calibration)
    files = sorted((tmp_path / "runs").glob("*.h5"))
    runs = [read_run(path) for path in files]
    assert table(document, "Warm-up")["Evidence"] == [run.reason for run in runs]
    *curves, stops = drawn(document, "warm-up-1").lines
    for curve, stop in zip(curves, stops.get_xdata(), strict=True):
        assert curve.get_xdata()[-1] - stop == pytest.approx(10 / 60, abs=0.02)
    assert document.simulated.startswith("Simulated data")
    inputs = table(document, "Inputs")
    assert inputs["Used for"] == ["point 1, fit", "point 2, fit"]
    assert inputs["SHA-256"] == [hashlib.sha256(one.read_bytes()).hexdigest() for one in files]

    strangers = calibration_document(measured.assign(session="another"), calibration)
    assert "warm-up-1" not in [panel.name for panel in strangers.panels()]
    files[0].unlink()
    assert "run files of 1 of the points" in words(calibration_document(measured, calibration))


def test_thinning_keeps_means_and_gaps_in_flat_memory():
    class LongRun:
        def blocks(self, channel, start, end):
            for minute in range(100):
                time = 60 * minute + np.arange(60_000) / 1000
                yield time, np.where(40 <= minute < 50, np.nan, 20 + time / 100)

    tracemalloc.start()
    times, means = thinned(LongRun(), None, 0, 6000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6  # the samples are 96 MB
    assert np.isnan(means).sum() == 1
    known = np.isfinite(means)
    assert means[known] == pytest.approx(20 + times[known] / 100)


@pytest.mark.slow
def test_the_command_recognises_the_fitted_points_of_a_log(cli, tmp_path):
    log, saved, out = tmp_path / "log.csv", tmp_path / "c.json", tmp_path / "r.csv"
    rows = "".join(f"1000,100.5,{torque},{9 * torque - 3}\n" for torque in (2, 3, 4, 5, 6))
    log.write_text("speed_in [rpm],speed_out [rpm],torque_in [N*m],torque_out [N*m]\n" + rows)
    for flags in ([], ["--gearbox", "gorla-2008"], ["--ratio", "10"]):
        assert cli("fit", log, *flags, "-o", saved).code == 0
        said = cli("report", log, "--calibration", saved, "-o", out, "--json").json
        assert "the 5 points are predicted" in said["verdict"]
        assert pd.read_csv(out)["calibration"].all()

    said = cli("report", log, "--calibration", saved, "--scale", "torque_out=0.9", "-o", out)
    assert "no independent test" in said.err
    before = log.read_bytes()
    assert "is also an input" in cli("report", log, "-o", log).err
    assert log.read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["-o", "report.docx"], ".html, .pdf"),
        (["--calibration", "missing.json"], "check the path"),
        (["--calibration", "c.json", "--law", "drag"], "leave out --calibration"),
    ],
)
def test_the_command_refuses_bad_input(cli, tmp_path, monkeypatch, flags, remedy):
    monkeypatch.chdir(tmp_path)
    outcome = cli("report", "gorla-2008", *flags)
    assert (outcome.code, remedy in outcome.err) == (2, True)
    assert not list(tmp_path.iterdir())
