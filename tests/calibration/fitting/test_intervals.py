"""The coefficients' and the predictions' intervals, against other ways to get them."""

import json

import GTC
import lmfit
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

from cyclobench import Coefficient, Law, fit, load_calibration, predict
from cyclobench.calibration.fitting.uncertainty import Spread, budget
from cyclobench.calibration.points.facts import with_facts
from cyclobench.calibration.points.point import Meter, point_from_means, points_table


def dragged(speed, torque):
    return 0.9 * (1 - (0.2 + 0.001 * speed) / torque)


def no_viscous(speed, torque):
    return 0.9 * (1 - 0.3 / torque)


def warm(table):
    return table.assign(temperature_c=30 + table["speed_rpm"] / 100 + 3 * table["torque_in_nm"])


def with_meters(torques, meters, speed=100, **known):
    means = ({"speed_in": speed, "torque_in": one, "torque_out": 8 * one} for one in torques)
    rows = [point_from_means("test", one, ratio=10, meters=meters, **known) for one in means]
    return with_facts(points_table(rows), {"gearbox": None})


def test_tare_and_drift_reach_the_coefficients_as_gtc_carries_them():
    """Each session has a tare error of its own, and a drift that grows through it."""
    torques, meter = [2, 3, 4, 5], Meter(0, 0, tare_u=0.05, drift=0.2)
    known = {"meters": {"torque_out": meter}, "torque_out_u_scatter": np.nan}
    table = pd.concat([with_meters(torques, session=one, **known) for one in "ab"])
    table["efficiency_u"] = np.hypot(table["efficiency_u"], 0.002)
    loss = []
    for _ in "ab":
        tare, level, trend = GTC.ureal(0, 0.05), GTC.ureal(0, 0.2 / 2), GTC.ureal(0, 0.2)
        for place, torque in zip((-3 / 8, -1 / 8, 1 / 8, 3 / 8), torques, strict=True):
            zero = tare + level + trend * place
            loss.append(1 - (8 * torque + zero) / (10 * torque) + GTC.ureal(0, 0.002))
    line = GTC.type_b.line_fit(torques * 2, loss)
    found = fit(table, law="linear")
    assert found.parameters["stderr"].tolist() == approx([line.slope.u, line.intercept.u], rel=1e-4)
    assert found.correlations["b"]["c"] == approx(GTC.get_correlation(*line.a_b), rel=1e-4)


def test_a_meters_offset_cancels_between_the_directions_of_rotation():
    meters = {"torque_out": Meter(0, 0.5)}
    one_way = with_meters([4, 4], meters, torque_out_u_scatter=1e-4)
    other_way = with_meters([-4, -4], meters, -100, torque_out_u_scatter=1e-4)
    alone, both = (fit(one, law="constant") for one in (one_way, pd.concat([one_way, other_way])))
    assert alone.parameters["stderr"]["c"] == approx(0.5 / 3**0.5 / 40, rel=1e-3)
    assert both.values["c"] == approx(0.2)
    assert both.parameters["stderr"]["c"] < 1e-5


def test_the_coverage_factor_follows_the_mix_of_errors():
    def half(limits, variance=0.0, dof=np.inf):
        spread = Spread(
            np.array([limits]) / 3**0.5, np.array([variance]), np.array([variance**2 / dof])
        )
        return spread.half_width[0]

    assert half([1, 0]) == approx(0.95, rel=0.005)
    assert half([1, 1]) == approx(2 * (1 - 0.05**0.5), rel=0.005)
    assert half([0, 0], 4.0, 3) == approx(2 * stats.t.ppf(0.975, 3), rel=1e-4)
    point = budget(with_meters([4], {"torque_out": Meter(0.01, 0)}))
    assert point["u95"][0] == approx(0.95 * 0.008, rel=0.005)


def test_a_new_measurement_has_the_stated_scatter_of_its_load(measured):
    table = measured(lambda _, torque: 0.8 + 0 * torque, loads=(5, 2))
    table["efficiency_u"] = 0.01 / table["torque_in_nm"]
    found = predict(fit(table, law="constant"), 1000, [2, 5])
    mean = 1 / (table["efficiency_u"] ** -2).sum()
    assert (found["high"] - 0.8).tolist() == approx(
        1.96 * np.sqrt(mean + np.array([0.005, 0.002]) ** 2), rel=1e-3
    )
    assert (0.8 - found["curve_low"]).tolist() == approx([1.96 * mean**0.5] * 2, rel=1e-3)


def test_a_nonlinear_law_gets_the_profile_that_lmfit_gives(measured):
    coefficients = {"k": Coefficient(0.3), "n": Coefficient(1)}
    law = Law("power", coefficients, lambda at, p: p["k"] * at.torque ** -p["n"])
    table = measured(lambda _, torque: 1 - 0.4 / torque**1.5, noise=0.02)
    found = fit(table, law=law).parameters
    torque, loss = table["torque_in_nm"].to_numpy(), 1 - table["efficiency"].to_numpy()
    minimiser = lmfit.Minimizer(
        lambda p: p["k"] * torque ** -p["n"].value - loss, lmfit.create_params(k=0.3, n=1)
    )
    theirs = lmfit.conf_interval(minimiser, minimiser.minimize(), sigmas=[0.95])
    assert found["interval"]["k"] == "profile"
    for name, ((_, low), _, (_, high)) in theirs.items():
        assert [found["low"][name], found["high"][name]] == approx(
            [low, high], abs=0.02 * (high - low)
        )
    assert found["high"]["k"] - found["value"]["k"] > 1.2 * (
        found["value"]["k"] - found["low"]["k"]
    )


def test_on_a_bound_the_interval_is_the_profile_with_the_shared_errors_added(measured):
    table = measured(lambda _, torque: 0.8 + 0 * torque).assign(efficiency_u=0.004)
    found = fit(table, law="constant", bounds={"c": (0.2005, None)}).parameters.loc["c"]
    reach = optimize.brentq(lambda c: ((c - 0.2) ** 2 - 0.0005**2) / 0.001**2 - 1.96**2, 0.2005, 1)
    assert (found["low"], found["interval"]) == (0.2005, "profile")
    assert found["high"] == approx(reach, abs=2e-5)
    metered = with_meters([2, 3, 4, 5], {"torque_out": Meter(0.01, 0)}, torque_out_u_scatter=1e-4)
    shared = fit(metered, law="constant", bounds={"c": (0.2, None)}).parameters.loc["c"]
    assert shared["high"] - 0.2 == approx(0.95 * 0.008, rel=0.01)


@pytest.mark.slow
def test_a_coefficient_that_another_hides_is_named_and_has_no_interval(measured, tmp_path):
    table = measured(lambda speed, torque: dragged(-speed / 4, torque), 0.001)
    fitted = fit(table.assign(temperature_c=30 + 3 * table["torque_in_nm"]), law="drag-thermal")
    fitted.save(tmp_path / "c.json")
    content = json.loads((tmp_path / "c.json").read_text(encoding="utf-8"))
    del content["uncertainty"]["profiles"]  # as the first release wrote it
    (tmp_path / "old.json").write_text(json.dumps(content), encoding="utf-8")
    for calibration in (
        fitted,
        *(load_calibration(tmp_path / one) for one in ("c.json", "old.json")),
    ):
        assert calibration.undetermined == ("beta",)
        assert calibration.parameters.loc["beta", ["stderr", "low", "high"]].isna().all()
        assert calibration.correlations["beta"].isna().all()
        assert calibration.parameters["stderr"].drop("beta").gt(0).all()
        assert np.isfinite(predict(calibration, 1000, 3)["low"][0])
    assert sum("do not determine beta" in one for one in fitted.warnings) == 1
    assert fitted.result.params["beta"].stderr is None


@pytest.mark.slow
def test_without_an_effect_of_temperature_beta_seldom_excludes_zero(measured):
    fits = [fit(warm(measured(no_viscous, 0.003, seed)), law="drag-thermal") for seed in range(6)]
    assert not any(one.parameters["low"]["beta"] > 0 for one in fits)
    assert any(one.values["viscous"] > 0 and one.undetermined == ("beta",) for one in fits)


def test_exact_points_still_have_an_interval(measured):
    found = fit(measured(dragged), law="drag").parameters
    assert (found["high"] > found["low"]).all()


def test_lmfits_own_result_has_the_laws_names(measured, tmp_path):
    fitted = fit(measured(dragged, 0.002), law="drag", fix={"viscous": 0.001})
    fitted.save(tmp_path / "c.json")
    for calibration in (fitted, load_calibration(tmp_path / "c.json")):
        result = calibration.result
        assert result.params.valuesdict() == approx(calibration.values)
        assert (result.var_names, result.nfree, result.redchi) == (
            ["c", "drag"],
            14,
            approx(1, 1e-4),
        )
        assert result.params["drag"].stderr == approx(
            calibration.parameters["stderr"]["drag"], 1e-4
        )
        assert "viscous:  0.001 (fixed)" in calibration.fit_report()


def test_a_coefficient_may_have_a_name_that_lmfit_refuses(measured):
    law = Law(
        "mine",
        {"lambda": Coefficient(), "μ 0": Coefficient()},
        lambda at, p: p["μ 0"] + p["lambda"] / at.torque,
    )
    assert fit(measured(no_viscous), law=law).values == approx({"lambda": 0.27, "μ 0": 0.1})


def test_a_stored_calibration_of_the_first_release_predicts_as_it_did(samples):
    stored = json.loads((samples / "calibration-1.json").read_text(encoding="utf-8"))
    calibration, rows = (
        load_calibration(samples / "calibration-1.json"),
        pd.DataFrame(stored["rows"]),
    )
    found = predict(calibration, rows["speed_rpm"], rows["torque_in_nm"])
    for ours, theirs in (("efficiency", "efficiency_model"), ("low", "low"), ("high", "high")):
        assert found[ours].tolist() == approx(rows[theirs].tolist(), abs=1e-8)
    for name, one in stored["parameters"].items():
        assert calibration.parameters.loc[name, list(one)].to_dict() == approx(one)


@pytest.mark.parametrize(
    ("truth", "law", "noise", "loads", "runs", "most"),
    [
        (dragged, "drag", 0.004, (2, 3, 4, 5), 24, 0.99),
        (dragged, "quadratic", 0.008, (2, 3, 4, 5), 4, 1),
        (no_viscous, "quadratic", 0.002, (1, 3, 5), 4, 1),
    ],
    ids=["the right law", "the wrong law", "too few loads to show it"],
)
@pytest.mark.slow
def test_intervals_cover_the_truth(measured, truth, law, noise, loads, runs, most):
    rng, hits = np.random.default_rng(1), []
    for seed in range(runs):
        calibration = fit(measured(truth, noise, seed, loads=loads), law=law)
        speed, torque = rng.uniform(500, 2000, 100), rng.uniform(loads[0], loads[-1], 100)
        found, true = (
            predict(calibration, speed, torque),
            pd.Series(truth(speed * np.pi / 30, torque)),
        )
        new = true + rng.normal(0, noise, 100)
        hits.append(
            [
                true.between(found["curve_low"], found["curve_high"]).mean(),
                new.between(found["low"], found["high"]).mean(),
            ]
        )
    assert (np.mean(hits, axis=0) >= 0.9).all()
    assert (np.mean(hits, axis=0) <= most).all()


@pytest.mark.slow
def test_repeats_do_not_average_a_wrong_law_away(measured):
    once, often = (
        fit(measured(dragged, 1e-4, times=times)).parameters["stderr"] for times in (1, 4)
    )
    assert often.tolist() == approx(once.tolist(), rel=0.12)


def test_dropping_a_term_does_not_narrow_the_interval(measured):
    table = measured(no_viscous, 1e-5).assign(efficiency_u=0.004)
    found = predict(fit(table, law="polynomial"), table["speed_rpm"], table["torque_in_nm"])
    variance = (((found["curve_high"] - found["efficiency"]) / 1.96) ** 2).mean()
    assert variance == approx(0.004**2 * 6 / 16, rel=1e-3)  # the mean leverage of all six terms


def test_a_points_interval_mixes_its_limits_of_error_with_its_scatter():
    table = with_meters([4], {"torque_out": Meter(0.01, 0)}, torque_out_u_scatter=0.1)
    rng = np.random.default_rng(0)
    errors = rng.uniform(-0.008, 0.008, 200_000) + rng.normal(0, 0.1 / 40, 200_000)
    assert budget(table)["u95"][0] == approx(np.quantile(np.abs(errors), 0.95), rel=0.01)


def test_only_the_residuals_that_follow_the_operating_point_are_misfit(measured):
    noise = 0.003 * np.array([1, -1, -1, 1, -1, 1, 1, -1] * 2) * np.repeat([1, 1, -1, -1], 4)
    level = fit(measured(lambda speed, _: 0.8 + noise + 0 * speed), law="constant")
    sloping = fit(measured(lambda speed, _: 0.8 + noise + 9e-5 * speed), law="constant")
    assert level.uncertainty.misfit == 0
    assert sloping.uncertainty.misfit == approx(
        9e-5 * np.std([500, 1000, 1500, 2000]) * np.pi / 30, 0.25
    )
