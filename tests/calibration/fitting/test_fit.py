"""Fits, their warnings and what is made of them."""

import math
import tomllib

import GTC
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from cyclobench.calibration.fitting.calibration import errors
from cyclobench.calibration.fitting.evaluation import apply, predict
from cyclobench.calibration.fitting.file import load_calibration
from cyclobench.calibration.fitting.fit import fit
from cyclobench.calibration.fitting.ranking import compare_laws
from cyclobench.calibration.points.facts import with_facts
from cyclobench.calibration.points.point import Meter, point_from_means, points_table
from cyclobench.calibration.points.sources import points
from cyclobench.calibration.prediction.comparison import compare
from cyclobench.calibration.prediction.duty import predict_duty
from cyclobench.calibration.prediction.next_points import next_points
from cyclobench.data.errors import InputError
from cyclobench.data.units import RPM
from cyclobench.models.laws import Coefficient, Law

GRID = [(speed, torque) for speed in (500, 1000, 1500, 2000) for torque in (2, 3, 4, 5)]
METERS = {"torque_in": Meter(0.005, 0.01), "torque_out": Meter(0.005, 0.1)}


def parabola(speed, torque):
    return 1 - (0.01 * torque**2 - 0.1 * torque + 0.4)


def dragged(speed, torque):
    return 0.9 * (1 - (0.2 + 0.001 * speed * RPM) / torque)


def bench(truth=parabola, plan=GRID, noise=0.0, seed=0, **known):
    rng = np.random.default_rng(seed)
    rows = []
    for speed, torque in plan:
        delivered = 10 * torque * (truth(speed, torque) + rng.normal(0, noise))
        means = {"speed_in": speed * RPM, "torque_in": torque, "torque_out": delivered}
        rows.append(point_from_means("test", means, ratio=10, **known))
    return with_facts(points_table(rows), {"gearbox": None})


def warned(calibration, words):
    return [one for one in calibration.warnings if words in one]


@pytest.fixture(scope="module")
def gorla():
    return points("gorla-2008")


def test_table_2_follows_from_the_geometry(gorla):
    rows = fit(gorla, calibrate_at="1000rpm").rows
    assert rows["calibration"].tolist() == [False] * 4 + [True] * 4 + [False] * 8
    assert (rows["efficiency_model"] - rows["paper_efficiency"]).abs().max() < 0.008
    assert (rows["friction"] - rows["paper_friction"]).abs().max() < 0.0012
    assert errors(rows)["other"]["rms"] == pytest.approx(0.0324, abs=5e-5)


def test_the_shipped_table_gives_the_papers_own_deltas(gorla):
    delta = 100 * (1 - gorla["paper_efficiency"] / gorla["efficiency"])
    assert delta.round(1).tolist() == gorla["paper_delta_percent"].tolist()


def test_without_stated_errors_it_is_the_textbook_regression(gorla):
    calibration = fit(gorla, model="generic")
    torque, loss = gorla["torque_in_nm"], 1 - gorla["efficiency"]
    values, covariance = np.polyfit(torque, loss, 2, cov=True)
    assert calibration.parameters["value"].tolist() == pytest.approx(values, rel=1e-6)
    assert calibration.uncertainty.covariance == pytest.approx(covariance, rel=1e-4)
    variance = ((loss - np.polyval(values, torque)) ** 2).sum() / 13
    at = np.array([16, 4, 1])
    half = stats.t.ppf(0.975, 13) * math.sqrt(variance + at @ covariance @ at)
    found = predict(calibration, 1200, 4).iloc[0]
    assert found["high"] - found["efficiency"] == pytest.approx(half, rel=1e-3)


def test_stated_errors_weight_the_points_and_are_not_rescaled_down():
    table = bench(noise=1e-4).assign(efficiency_u=np.linspace(0.002, 0.02, 16))
    weights = 1 / table["efficiency_u"]
    values, covariance = np.polyfit(
        table["torque_in_nm"], 1 - table["efficiency"], 2, w=weights, cov="unscaled"
    )
    calibration = fit(table)
    assert list(calibration.values.values()) == pytest.approx(values, rel=1e-6)
    assert calibration.uncertainty.covariance == pytest.approx(covariance, rel=1e-5)


def test_a_meters_error_does_not_average_away():
    known = {"meters": {"torque_out": Meter(0.01, 0)}, "torque_out_u_scatter": 1e-4}
    for repeats in (1, 10):
        calibration = fit(bench(lambda *_: 0.8, GRID * repeats, **known), law="constant")
        assert calibration.parameters["stderr"]["c"] == pytest.approx(0.008 / 3**0.5, rel=1e-3)


def test_shared_errors_reach_the_coefficients_as_gtc_carries_them():
    table = bench(lambda _, torque: 0.6 + 0.05 * torque, meters=METERS)
    table["efficiency_u"] = np.hypot(table["efficiency_u"], 0.002)
    shifted = {}
    for role, meter in METERS.items():
        gain, offset = (GTC.ureal(0, x / 3**0.5) for x in (meter.of_reading, meter.of_full_scale))
        shifted[role] = [x * (1 + gain) + offset for x in table[f"{role}_nm"]]
    loss = [1 - b / (10 * a) + GTC.ureal(0, 0.002) for a, b in zip(*shifted.values(), strict=True)]
    line = GTC.type_b.line_fit(shifted["torque_in"], loss)
    found = fit(table, law="linear").parameters["stderr"]
    assert found.tolist() == pytest.approx([line.slope.u, line.intercept.u], rel=1e-3)


@settings(max_examples=12)
@given(size=st.sampled_from([1e-3, 1, 1e4]), model=st.sampled_from(["generic", "three-path"]))
@pytest.mark.slow
def test_the_size_of_the_gearbox_does_not_matter(size, model):
    def curve(size):
        plan = [(speed, torque * size) for speed, torque in GRID]
        table = bench(lambda speed, torque: dragged(speed, torque / size), plan, noise=0.003)
        return [
            fit(table, "gorla-2008", model, law).rows[["efficiency_model", "high"]]
            for law in ("quadratic", "drag")
        ]

    assert np.array(curve(size)) == pytest.approx(np.array(curve(1)), abs=1e-5)


def test_the_drag_law_uses_no_load_points():
    idle = [
        point_from_means("idle", {"speed_in": speed, "torque_in": 0.2 + 0.001 * speed}, ratio=10)
        for speed in (50, 200)
    ]
    table = pd.concat([bench(dragged, [(1000, 3)]), points_table(idle)])
    assert fit(table, law="drag").values == pytest.approx({"c": 0.1, "drag": 0.2, "viscous": 0.001})
    assert warned(fit(table, law="constant"), "Left out 2 points without load")


def test_the_thermal_law_recovers_its_coefficients_and_flags_a_cold_gearbox():
    table = bench(dragged)
    table["temperature_c"] = 25 + table["speed_rpm"] / 100 + 4 * table["torque_in_nm"]
    drag = 0.2 + 0.002 * table["speed_rpm"] * RPM * np.exp(-0.03 * (table["temperature_c"] - 40))
    calibration = fit(
        table.assign(efficiency=0.9 * (1 - drag / table["torque_in_nm"])), law="drag-thermal"
    )
    assert list(calibration.values.values()) == pytest.approx([0.1, 0.2, 0.002, 0.03], rel=1e-5)
    found = predict(calibration, 1000, 3, [math.nan, 0])
    assert found["temperature_c"][0] == pytest.approx(47, abs=2)
    assert found["extrapolated"].tolist() == [False, True]


def test_a_users_law_is_fitted_and_needed_again_to_load(tmp_path):
    coefficients = {"k": Coefficient(0.1), "n": Coefficient(0.1)}
    law = Law("power", coefficients, lambda at, p: p["k"] * at.torque ** -p["n"])
    calibration = fit(bench(lambda _, torque: 1 - 0.4 / torque**0.6), law=law)
    assert calibration.values == pytest.approx({"k": 0.4, "n": 0.6})
    calibration.save(tmp_path / "c.json")
    with pytest.raises(InputError, match="law of your own"):
        load_calibration(tmp_path / "c.json")
    assert load_calibration(tmp_path / "c.json", law).values == calibration.values


@pytest.mark.parametrize(
    ("plan", "law", "remedy"),
    [
        ([(500 * n, 3 + 0.002 * n) for n in range(1, 7)], "quadratic", "2 more torques"),
        ([(1000 + n / 3, 2 + n) for n in range(5)], "drag", "1 more speed"),
        ([(1000, 2), (1000, 5)], "quadratic", "1 more torque,"),
    ],
)
def test_a_law_that_the_points_cannot_determine_is_refused(plan, law, remedy):
    with pytest.raises(InputError, match=f"measure at {remedy}"):
        fit(bench(plan=plan, noise=0.001), law=law)


def test_one_load_set_at_the_output_is_one_load():
    table = bench(lambda _, torque: 2.4 / torque, [(500, 2.8), (1000, 3), (1500, 3.2), (2000, 3.4)])
    with pytest.raises(InputError, match="1 load"):
        fit(table)


def test_a_plain_table_of_the_users_own_is_fitted():
    table = bench()[["speed_rpm", "torque_in_nm", "efficiency"]]
    assert fit(table).values == pytest.approx({"a": 0.01, "b": -0.1, "c": 0.4})


def test_which_points_are_fitted():
    table = bench(plan=[(985, 2), (1012, 3), (1000, 4), (1000, 5), (1000, 6), (1100, 3)])
    table["steady"] = pd.array([True, None, True, False, True, True])
    table.loc[4, "mode"] = "back-driven"
    rows = fit(table, calibrate_at="1000 rpm").rows
    assert rows["calibration"].tolist() == [True, True, True, False, False, False]
    assert rows["left_out"].tolist() == ["", "", "", "not steady", "back-driven", ""]
    assert errors(rows)["other"]["count"] == 1
    assert fit(table, include_unsteady=True).rows["calibration"].sum() == 5


def test_clean_data_draw_no_warning():
    table = bench(dragged, noise=0.002, meters=METERS)
    table["efficiency_u"] = np.hypot(table["efficiency_u"], 0.002)
    assert fit(table, law="drag").warnings == ()


@pytest.mark.slow
def test_each_doubt_is_a_warning():
    exact = fit(bench(plan=GRID[:3]))
    assert warned(exact, "Zero degrees of freedom")
    assert exact.parameters["stderr"].isna().all()
    assert predict(exact, 500, 3)["low"].isna().all()
    assert warned(fit(bench(noise=0.002), bounds={"a": (None, 0.005)}), "a is on its bound")
    assert warned(fit(bench(lambda *_: 0.99), "gorla-2008"), "friction is negative")
    assert warned(fit(bench(lambda s, t: dragged(2500 - s, t)), law="drag"), "viscous is negative")
    assert warned(fit(bench(dragged, noise=0.001)), "follow speed")
    assert warned(fit(bench(noise=0.001), law="linear"), "follow torque")
    stated = bench(dragged).assign(efficiency_u=0.002)
    assert warned(fit(stated, calibrate_at="500rpm"), "does not apply to them")


def test_unexplained_scatter_is_named_and_widens_the_intervals():
    calibration = fit(bench(plan=GRID * 4, noise=0.02).assign(efficiency_u=0.001))
    assert warned(calibration, "more than their stated uncertainties")
    new = apply(calibration, bench(plan=GRID * 20, noise=0.02, seed=1))
    assert 0.88 < new["efficiency"].between(new["low"], new["high"]).mean() < 0.99


def test_outliers_are_named_and_the_robust_loss_ignores_them():
    table = bench(noise=0.002)
    table.loc[[5, 14], "efficiency"] -= 0.1
    plain, robust = fit(table), fit(table, robust=True)
    for calibration in (plain, robust):
        named = [one[:30] for one in warned(calibration, "outlier")]
        assert named == ["The point at 1000 rpm and 3 N·", "The point at 2000 rpm and 4 N·"]
    misses = [
        abs(predict(c, 1000, 3.5)["efficiency"][0] - parabola(0, 3.5)) for c in (plain, robust)
    ]
    assert misses[1] < 0.002 < 0.02 < misses[0]


def test_table_2_has_no_winning_law(gorla):
    found = compare_laws(gorla)
    table = found.table.set_index("law")
    assert found.winner is None
    assert "cannot tell" in found.verdict
    assert table["cv_rms"][["linear", "quadratic", "drag"]].round(3).between(0.026, 0.028).all()
    assert table["worse"]["constant"]
    assert "temperature" in table["note"]["drag-thermal"]
    design = np.vander(gorla["torque_in_nm"], 3)
    hat = design @ np.linalg.pinv(design)
    press = (gorla["efficiency"] - hat @ gorla["efficiency"]) / (1 - hat.diagonal())
    assert table["cv_rms"]["quadratic"] == pytest.approx(np.sqrt((press**2).mean()), rel=1e-6)


def test_two_coefficients_predict_table_2_as_well_as_three(gorla):
    found = compare_laws(gorla, calibrate_at="1000rpm")
    assert found.winner is None
    assert found.table.set_index("law")["other_rms"]["drag"] == pytest.approx(0.0316, abs=5e-5)


def test_the_true_law_wins_when_the_data_can_tell():
    assert compare_laws(bench(dragged, noise=0.001), laws=["linear", "drag"]).winner == "drag"


def test_the_tested_region_is_an_outline_and_not_a_box():
    calibration = fit(bench(plan=[(500, 2), (500, 3.5), (500, 5), (2000, 2)]))
    found = predict(calibration, [500, 1000, 1900, 500, 400, 1000], [5, 3, 4.8, 5.3, 3, -3])
    assert found["extrapolated"].tolist() == [False, False, True, True, True, True]


def test_a_duty_cycle_is_weighted_by_energy():
    calibration = fit(bench(noise=1e-6), "gorla-2008", "three-path")
    duty = pd.DataFrame(
        {
            "speed_rpm": [500, 2000, 0, 1000],
            "torque_in_nm": [2, 5, 0, -3],
            "duration_s": [30, 1, 99, 2],
        }
    )
    slow, fast, back = predict(calibration, [500, 2000, 1000], [2, 5, -3])["efficiency"]
    delivered = 30_000 * slow + 10_000 * fast + 6000
    supplied = 40_000 + 6000 / back
    found = predict_duty(calibration, duty)
    assert found["efficiency"] == pytest.approx(delivered / supplied, abs=1e-5)
    assert found["rows"]["extrapolated"].tolist() == [False, False, False, True]
    assert found["low"] < found["efficiency"] < found["high"]


def test_the_next_points_fill_the_gap_and_gain_what_they_promise():
    plan = [(1000, 2)] * 6 + [(1000, 2.2), (1000, 5)]
    table = bench(plan=plan).assign(efficiency_u=0.003)
    found = next_points(fit(table))
    assert 3 < found.table["torque_in_nm"][0] < 4
    more = bench(plan=plan + found.table.to_numpy().tolist()).assign(efficiency_u=0.003)
    assert found.u_after < found.u_before / 2
    assert next_points(fit(more)).u_before == pytest.approx(found.u_after, rel=0.25)
    assert tomllib.loads(found.plan)["points"][0]["speed"] == "1000 rpm"


def test_next_points_need_no_degrees_of_freedom():
    found = next_points(fit(bench(plan=GRID[:3])))
    assert len(found.table.drop_duplicates()) == 3
    assert found.table["torque_in_nm"].between(2, 4).all()


@pytest.mark.slow
def test_campaigns_differ_only_beyond_their_uncertainty():
    def campaign(gain, seed):
        def truth(speed, torque):
            return parabola(speed, torque) + gain

        return fit(bench(truth, noise=0.001, seed=seed, meters=METERS))

    before, same, better = campaign(0, 1), campaign(0, 2), campaign(0.004, 3)
    assert not compare(before, same, same_meters=True).significant
    assert not compare(before, better).significant
    found = compare(before, better, same_meters=True)
    assert found.significant
    assert found.low < 0.004 < found.high
    with pytest.raises(InputError, match="in common"):
        compare(before, fit(bench(plan=[(50, torque) for torque in (2, 3, 4, 5)])))
