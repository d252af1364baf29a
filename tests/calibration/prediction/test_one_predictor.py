"""What must hold between all the routes to a prediction."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import cyclobench as cb
from cyclobench.calibration.fitting.calibration import with_findings
from cyclobench.calibration.prediction import point

NAN = float("nan")
ENDS = ["efficiency", "low", "high"]
SPEEDS, TORQUES = st.floats(100, 2500), st.floats(0.1, 7) | st.floats(-7, -0.1)
TEMPERATURES = st.just(NAN) | st.floats(10, 90)
few = settings(max_examples=12)


@pytest.fixture(scope="module")
def thermal(samples):
    return cb.load_calibration(samples / "calibration-2-thermal.json")


@pytest.fixture(scope="module", params=["thermal", "quadratic", "drag"])
def calibration(request, thermal):
    if request.param == "thermal":
        return thermal
    return cb.fit(cb.points("gorla-2008"), model="three-path", law=request.param)


def duty(speed, torque, seconds=60.0, **more):
    columns = {"speed_rpm": speed, "torque_in_nm": torque, "duration_s": seconds, **more}
    return pd.DataFrame(
        dict(zip(columns, np.broadcast_arrays([0], *columns.values())[1:], strict=True))
    )


def codes(result):
    if hasattr(result, "findings"):
        assert result.warnings == [finding.text for finding in result.findings]
        return {finding.code for finding in result.findings}
    data = getattr(result, "attrs", result)
    assert data["warnings"] == [finding["text"] for finding in data["findings"]]
    return {finding["code"] for finding in data["findings"]}


@few
@given(SPEEDS, TORQUES, TEMPERATURES)
@pytest.mark.slow
def test_a_point_a_map_and_a_duty_of_one_step_agree(calibration, speed, torque, temperature):
    table = cb.predict(calibration, speed, torque, temperature)
    expected = approx(table.loc[0, ENDS].tolist(), nan_ok=True)
    mapped = cb.loss_map(calibration, speed, torque, temperature)
    cycle = cb.predict_duty(calibration, duty(speed, torque, temperature_c=temperature))
    assert mapped.filter(like="efficiency").iloc[0].tolist() == expected
    assert [cycle[name] for name in ENDS] == expected
    assert codes(table) == codes(mapped) == codes(cycle)
    assert cycle["self_locking"] == table["self_locking"].item()
    values = table[[*ENDS, "curve_low", "curve_high"]]
    assert not ((values < 0) | (values > 1)).any(axis=None)


def test_a_comparison_has_the_points_efficiencies(calibration, thermal):
    rows = cb.compare(calibration, thermal).rows
    for name, fit in (("first", calibration), ("second", thermal)):
        expected = cb.predict(fit, rows["speed_rpm"], rows["torque_in_nm"])["efficiency"]
        assert rows[f"efficiency_{name}"].tolist() == approx(expected.tolist())


@pytest.mark.parametrize("temperature", [None, 25])
@pytest.mark.slow
def test_the_tested_design_has_the_points_efficiency(thermal, temperature):
    at = cb.design_point(speed_rpm=1500, torque_in_nm=4)
    design = cb.predict_design(thermal.gearbox, thermal, at, temperature)
    expected = cb.predict(thermal, 1500, 4, temperature or NAN).loc[0, ENDS].tolist()
    assert [design.values[f"efficiency{end}"] for end in ("", "_low", "_high")] == approx(expected)


@settings(max_examples=4)
@given(st.floats(600, 2000), st.floats(3, 6), st.floats(10, 35))
@pytest.mark.slow
def test_an_equilibrium_a_rating_and_a_long_step_agree(thermal, speed, torque, room):
    settled = cb.predict(thermal, speed, torque, ambient_c=room).iloc[0]
    held = cb.predict(thermal, speed, torque, settled["temperature_c"]).iloc[0]
    rated = cb.thermal_rating(thermal, speed, room, settled["temperature_c"]).iloc[0]
    long = cb.predict_thermal_duty(thermal, duty(speed, torque, 1e7), room)
    assert held["efficiency"] == approx(settled["efficiency"], abs=1e-6)
    assert rated["torque_in_nm"] == approx(torque, 1e-4)
    assert [long[name] for name in ENDS] == approx(settled[ENDS].tolist(), abs=1e-4)
    assert long["temperature_high_c"] == approx(settled["temperature_high_c"], abs=0.1)


@few
@given(
    st.lists(
        st.tuples(st.just(0) | SPEEDS, st.just(0) | TORQUES, TEMPERATURES, st.booleans()),
        min_size=2,
        max_size=4,
    )
)
@pytest.mark.slow
def test_no_row_depends_on_another(thermal, rows):
    speed, torque, degrees, of_room = map(np.array, zip(*rows, strict=True))
    held, room = np.where(of_room, NAN, degrees), np.where(of_room, degrees, NAN)
    alone = [
        cb.predict(thermal, *row[:3], ambient_c=row[3])
        for row in zip(speed, torque, held, room, strict=True)
    ]
    together = cb.predict(thermal, speed, torque, held, ambient_c=room)
    pd.testing.assert_frame_equal(together, pd.concat(alone, ignore_index=True), rtol=1e-11, atol=0)


def test_chunks_change_nothing(thermal, monkeypatch):
    at = 1500, np.linspace(1, 6, 7), [25, NAN, 40, 50, NAN, 60, 70]
    whole = cb.predict(thermal, *at)
    monkeypatch.setattr(point, "_CHUNK", 2)
    pd.testing.assert_frame_equal(cb.predict(thermal, *at), whole)


def test_a_stalled_step_leaves_both_kinds_of_cycle_without_an_efficiency(thermal):
    steps = duty(1500, [4, 0.1])
    for cycle in (cb.predict_duty(thermal, steps), cb.predict_thermal_duty(thermal, steps, 25)):
        assert np.isnan([cycle[name] for name in ENDS]).all()
        assert cycle["rows"]["efficiency"].isna().tolist() == [False, True]
        assert "stalled" in codes(cycle)


def test_a_thermal_map_has_the_drag_at_no_load_and_at_rest(thermal):
    table = cb.loss_map(thermal, [0, 1500], [0, 1e-3, 4], 40)
    loss = table["loss_torque_nm"].to_numpy().reshape(2, 3)
    assert (table["loss_torque_high_nm"] > table["loss_torque_nm"]).all()
    assert loss[:, 0] == approx(loss[:, 1])
    assert 0 < loss[0, 0] < loss[1, 0] < loss[1, 2]


def with_meters(calibration, *meters):
    return replace(calibration, thermal=replace(calibration.thermal, meters=meters))


def widths(calibration):
    settled = cb.predict(calibration, 1500, 4, ambient_c=25).iloc[0]
    cycle = cb.predict_thermal_duty(calibration, duty([1500, 800], [4, 5], 300), 25)
    held = cb.predict_duty(calibration, duty([1500, 800], [4, 5], temperature_c=40))
    rated = cb.thermal_rating(calibration, 1500, 25, 60).iloc[0]
    mapped = cb.loss_map(calibration, 1500, 4, 40).iloc[0]
    return np.array(
        [
            *(result["high"] - result["low"] for result in (settled, cycle, held)),
            *(
                result["temperature_high_c"] - result["temperature_low_c"]
                for result in (settled, cycle)
            ),
            rated["torque_in_high_nm"] - rated["torque_in_low_nm"],
            mapped["loss_torque_high_nm"] - mapped["loss_torque_low_nm"],
        ]
    )


@settings(max_examples=2)
@given(st.floats(0, 0.1), st.floats(0, 0.1), st.floats(0.005, 0.2))
@pytest.mark.slow
def test_a_wider_meter_error_widens_every_thermal_interval(thermal, share, offset, more):
    before = widths(with_meters(thermal, share, offset))
    assert (widths(with_meters(thermal, share + more, offset)) > before).all()
    assert (widths(with_meters(thermal, share, offset + more)) > before).all()


def test_the_meters_errors_have_their_closed_form_sizes(thermal):
    rated = cb.thermal_rating(with_meters(thermal, 0.29, 0), 1500, 25, 60).iloc[0]
    assert rated["torque_in_high_nm"] / rated["torque_in_nm"] - 1 == approx(1.96 * 0.29, 0.05)
    row = cb.predict(with_meters(thermal, 0, 0.1), 1500, 4, 50).iloc[0]
    assert row["curve_high"] - row["efficiency"] == approx(1.96 * 0.1 / 4, 0.05)


@pytest.mark.slow
def test_a_calibrations_finding_reaches_every_output(thermal, tmp_path, cli):
    doubted = with_findings(thermal, [cb.Finding("test-doubt", "A <b>doubt</b>.")])
    design = cb.predict_design("gorla-2008", doubted)
    outputs = [
        cb.predict(doubted, 1500, 4),
        cb.predict(doubted, 1500, 4, ambient_c=25),
        cb.thermal_rating(doubted, 1500, 25),
        cb.predict_duty(doubted, duty(1500, 4)),
        cb.predict_thermal_duty(doubted, duty(1500, 4), 25),
        cb.compare(thermal, doubted),
        design,
        *(cb.write_map(doubted, tmp_path / f"map.{end}") for end in ("csv", "vtlm", "mat", "xlsx")),
    ]
    doubted.save(file := tmp_path / "c.json")
    outputs += [
        cli(*command, "--json").json for command in (["map", file], ["compare", file, file])
    ]
    assert all("test-doubt" in codes(output) for output in outputs)
    assert all(
        b"test-doubt" in (tmp_path / f"map.{end}").read_bytes() for end in ("csv", "vtlm", "mat")
    )
    assert "test-doubt" in pd.read_excel(tmp_path / "map.xlsx", "About").to_csv()


@pytest.mark.slow
def test_a_duty_files_finding_reaches_the_result(cli, samples, tmp_path):
    (file := tmp_path / "duty.csv").write_text("speed [rpm],torque_in [N*m],Cycles\n900,4,3\n")
    command = "predict", samples / "calibration-1.json", "--duty", file
    assert "equal-weights" in codes(cli(*command, "--json").json)
    assert cli(*command).err.count("weighted equally") == 1


@pytest.mark.slow
def test_results_show_plot_and_pickle(thermal):
    from matplotlib.figure import Figure

    doubted = with_findings(thermal, [cb.Finding("test-doubt", "A <b>doubt</b>.")])
    design = cb.predict_design("gorla-2008", doubted)
    sweep = cb.sweep_design(design, "eccentricity=1mm:1.2mm:2")
    for result in (cb.compare(doubted, thermal), design, sweep):
        copy, ax = pickle.loads(pickle.dumps(result)), Figure().subplots()
        assert repr(copy) == repr(result)
        assert len(repr(result)) < 600
        assert "A &lt;b&gt;doubt" in copy._repr_html_()
        assert copy.plot(ax) is ax
        assert ax.has_data()
