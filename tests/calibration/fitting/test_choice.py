"""The polynomial and Stribeck laws, cross-validation, and the choice of a law."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from cyclobench import InputError, compare_laws, fit, load_calibration, points, predict
from cyclobench.calibration.fitting.evaluation import apply
from cyclobench.calibration.fitting.fit import refit
from cyclobench.calibration.fitting.headline import headline
from cyclobench.calibration.fitting.ranking import assess
from cyclobench.calibration.fitting.trials import try_law, worse
from cyclobench.models.geometry import Geometry
from cyclobench.models.laws import LAWS
from cyclobench.models.losses import loss_model

POLYNOMIAL = {"k0": 0.1, "k_w": 5e-4, "k_m": 0.03, "k_wm": 2e-4, "k_ww": 3e-6, "k_mm": 0.004}
SLOW = (30, 100, 300, 1000, 2000)


def dragged(speed, torque):
    return 0.9 * (1 - (0.2 + 0.001 * speed) / torque)


def stribeck(speed, torque):
    return dragged(speed, torque) * (1 - 0.1 * np.exp(-speed / 12) / 0.9)


def losing(k0=0, k_w=0, k_m=0, k_wm=0, k_ww=0, k_mm=0):
    return lambda w, m: 1 - (k0 + k_w * w + k_m * m + k_wm * w * m + k_ww * w**2 + k_mm * m**2) / m


@pytest.mark.parametrize("model", ["generic", "gorla", "three-path"])
def test_the_polynomial_is_the_loss_torque_in_any_model(measured, model):
    assert fit(measured(losing(**POLYNOMIAL)), "gorla-2008", model, "polynomial").values == approx(
        POLYNOMIAL
    )


@pytest.mark.parametrize("terms", ["k0 k_m", "k0 k_m k_ww", "k0 k_w k_m k_mm", "k_m k_wm"])
@pytest.mark.slow
def test_the_polynomial_keeps_only_the_terms_that_are_there(measured, terms, tmp_path):
    truth = {name: POLYNOMIAL[name] for name in terms.split()}
    calibration = fit(measured(losing(**truth), 1e-4, seed=1), law="polynomial")
    assert calibration.values == approx(truth, rel=0.03)
    calibration.save(tmp_path / "c.json")
    loaded = load_calibration(tmp_path / "c.json")
    assert loaded.law.formula == calibration.law.formula
    assert loaded.cross_validated == calibration.cross_validated
    pd.testing.assert_frame_equal(predict(loaded, 900, 3.3), predict(calibration, 900, 3.3))


def test_at_one_speed_the_polynomial_has_no_term_in_speed(measured):
    table = measured(losing(**POLYNOMIAL), speeds=[1000], loads=(1, 2, 3, 4, 5))
    table["speed_rpm"] += [3, -2, 1, 0, -4]
    assert list(fit(table, law="polynomial").values) == ["k0", "k_m", "k_mm"]


def test_a_term_that_is_fixed_or_bounded_is_kept(measured):
    held = {"fix": {"k_mm": 0.004}, "bounds": {"k_w": (-1, 1)}}
    found = fit(measured(losing(k0=0.1, k_m=0.03, k_mm=0.004)), law="polynomial", **held)
    assert found.values == approx({"k0": 0.1, "k_w": 0, "k_m": 0.03, "k_mm": 0.004}, abs=1e-9)


def test_the_polynomial_contains_the_drag_law_back_driven_and_without_load(measured):
    """In the three-path model the mesh has 1/(1 + L) forward, and 1 − L back-driven."""
    table = measured(
        lambda w, m: np.where(m > 0, dragged(w, m), (2 - 1 / 0.9) / (1 - (0.2 + 0.001 * w) / m)),
        loads=(-4, -2, 2, 4),
    )
    idle = pd.DataFrame({"speed_rpm": [3000 / np.pi], "torque_in_nm": 0.3, "torque_out_nm": 0.0})
    found = fit(
        pd.concat([points(one, gearbox="gorla-2008") for one in (table, idle)]),
        "gorla-2008",
        "three-path",
        "polynomial",
    )
    assert found.rows["calibration"].all()
    assert found.values == approx({"k0": 0.18, "k_w": 0.0009, "k_m": 0.1})


@pytest.mark.slow
def test_the_stribeck_law_is_recovered_and_chosen(measured):
    found = fit(measured(stribeck, 2e-4, speeds=SLOW), law="auto")
    truth = {"c": 0.1, "drag": 0.2, "viscous": 0.001, "boundary": 0.1, "omega_s": 12}
    assert (found.law.name, found.values) == ("stribeck", approx(truth, rel=0.02))
    with pytest.raises(InputError, match="measure at 1 more speed"):
        fit(measured(stribeck, speeds=(100, 1000)), law="stribeck")


def refitted_errors(table, leave, **options):
    errors = []
    for _, out in table.groupby(leave):
        rest = fit(table.drop(out.index), **options)
        found = predict(rest, out["speed_rpm"], out["torque_in_nm"])["efficiency"]
        errors += list(out["efficiency"] - found.to_numpy())
    return np.array(errors)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"law": "drag"}, 1e-5),
        ({"law": "polynomial"}, 1e-5),
        ({"law": "linear", "gearbox": "gorla-2008", "model": "three-path"}, 0.03),
    ],
)
@pytest.mark.slow
def test_cross_validation_is_that_of_fitting_again_without_a_point_and_its_repeats(
    measured, options, tolerance
):
    table = measured(dragged, 0.01, speeds=(500, 1000, 2000), loads=(2, 3, 5), times=2)
    table.loc[9:, ["speed_rpm", "torque_in_nm"]] *= -1  # the repeats turn the other way
    errors = refitted_errors(
        table, [table["speed_rpm"].abs(), table["torque_in_nm"].abs()], **options
    )
    found = fit(table, **options).cross_validated
    assert (found["count"], found["rms"]) == (18, approx(np.sqrt(np.mean(errors**2)), tolerance))
    assert found["largest"] == approx(np.abs(errors).max(), tolerance)


def test_a_point_that_the_law_cannot_do_without_gives_no_cross_validated_error(measured):
    table = measured(dragged, 0.002).iloc[[0, 1, 2, 4, 5, 8, 9]]
    calibration = fit(table.assign(torque_in_nm=table["torque_in_nm"] + np.arange(7) / 1e3))
    assert calibration.cross_validated["count"] == 0
    assert "too few to leave one out" in headline(calibration)


@pytest.mark.parametrize(
    ("truth", "law"),
    [
        (dragged, "drag"),
        (lambda w, m: 0.8 + 0 * m, "constant"),
        (losing(**POLYNOMIAL), "polynomial"),
    ],
)
def test_auto_takes_the_simplest_law_that_will_do(measured, truth, law):
    found = fit(measured(truth, 0.001, seed=1), law="auto")
    assert (found.law.name, found.options["auto"]) == (law, True)
    assert "includes choosing the law" in headline(found)


def test_the_error_of_auto_includes_the_choosing(measured):
    """Where laws are about as good, the chosen one's own error flatters it."""
    table = measured(dragged, 0.02, seed=3)
    chosen = fit(table, law="auto")
    assert (
        chosen.cross_validated["rms"] > 1.05 * refit(chosen, chosen.law.name).cross_validated["rms"]
    )


@pytest.mark.slow
def test_auto_holds_viscous_at_one_speed_and_takes_no_held_coefficient(measured):
    table = measured(dragged, 1e-4, speeds=[1000], loads=range(1, 8))
    found = fit(table, law="auto")
    assert (found.law.name, found.options["fix"]) == ("drag", {"viscous": 0})
    assert "law='drag' fix={'viscous': 0}" in assess(fit(table)).better
    with pytest.raises(InputError, match="name that law"):
        fit(table, law="auto", fix={"c": 0.1})


@pytest.mark.slow
def test_a_law_that_only_extends_the_drag_law_does_not_spoil_its_win(measured):
    found = compare_laws(measured(dragged, 0.001))
    assert (found.winner, found.chosen) == ("drag", "drag")
    assert found.table.set_index("law")["worse"].dropna().to_dict() == {
        **dict.fromkeys(["drag", "polynomial", "stribeck"], False),
        **dict.fromkeys(["constant", "linear", "quadratic"], True),
    }


@pytest.mark.slow
def test_the_first_lines_name_a_clearly_better_law(cli, measured, tmp_path):
    measured(dragged, 0.001).drop(columns="facts").to_csv(tmp_path / "p.csv", index=False)
    found = cli("fit", tmp_path / "p.csv", "--compare", "--json").json
    errors = {one["law"]: one["cv_rms"] for one in found["comparison"]["laws"]}
    assert (found["law"], found["better_law"]) == ("quadratic", "drag")
    assert found["errors"]["cross_validated"]["rms"] == approx(errors["quadratic"])
    assert errors["quadratic"] > found["errors"]["calibration"]["rms"]
    first = "\n".join(cli("fit", tmp_path / "p.csv").out.splitlines()[:4])
    for words in (
        "--law drag",
        f"{errors['drag']:#.2g}, against {errors['quadratic']:#.2g}",
        "cross-validated RMS error of",
    ):
        assert words in first


@pytest.mark.slow
def test_no_law_is_clearly_better_on_table_2():
    found = assess(fit(points("gorla-2008")))
    assert (found.better, found.better_law, found.ranking.chosen) == ("", None, "linear")
    assert "cross-validated RMS error of 0.027" in found.headline


@pytest.mark.slow
def test_an_older_file_gets_its_cross_validated_error_afresh(measured, tmp_path):
    calibration = fit(measured(dragged, 0.002))
    calibration.save(tmp_path / "c.json")
    content = json.loads((tmp_path / "c.json").read_text(encoding="utf-8"))
    del content["errors"]["cross_validated"]
    (tmp_path / "c.json").write_text(json.dumps(content), encoding="utf-8")
    assert headline(load_calibration(tmp_path / "c.json")) == headline(calibration)


@pytest.mark.slow
def test_missing_dimensions_get_remedies_that_work(cli, simulated_bench):
    whole = simulated_bench.gearbox.read_text(encoding="utf-8")
    lines = [
        one for one in whole.split("\nassumed")[0].splitlines() if not one.startswith("bearing_")
    ]
    simulated_bench.gearbox.write_text("\n".join(lines), encoding="utf-8")
    assert cli(*simulated_bench.command).code == 0
    simulated_bench.gearbox.write_text(whole, encoding="utf-8")
    command = ("fit", simulated_bench.out, "--law", "constant")
    refused = cli(*command)
    assert refused.code == 2
    for words in ("bearing_bore, bearing_friction", "--gearbox FILE", "--model generic"):
        assert words in refused.err
    assert cli(*command, "--gearbox", simulated_bench.gearbox, "--json").json["model"] == "gorla"
    assert cli(*command, "--model", "generic").code == 0


@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("subaru-cvt-2", 0.0194),
        ("subaru-cvt-3", 0.0164),
        ("subaru-cvt-4", 0.0110),
        ("folsom-cvt-3", 0.0034),
        ("harmonic-ihmc", 0.0135),
        ("planetary-7.2", 0.0564),
        ("vecto-40t-indirect", 0),
    ],
)
@pytest.mark.slow
def test_public_maps_get_a_law_as_good_as_a_separate_calculation_found(real_data, name, best):
    found = compare_laws(points(real_data / "maps" / f"{name}.csv"))
    chosen = found.table.set_index("law").loc[found.chosen]
    assert chosen["cv_rms"] < max(1.1 * best, best + 0.0002)
    assert not chosen["worse"]


def test_other_points_are_judged_in_the_direction_that_was_fitted(measured):
    both = points(measured(lambda speed, torque: dragged(speed, abs(torque)), loads=(-2, 2, 3, 5)))
    rows = apply(fit(both), both[both["mode"] == "back-driven"])
    assert rows["left_out"].tolist() == ["back-driven"] * 4


def test_a_law_is_worse_where_a_paired_t_test_says_so(measured):
    table = points(measured(dragged, 0.002))
    options = fit(table).options
    best = try_law(table, loss_model("generic", Geometry("generic")), LAWS["drag"], options)
    noise = np.random.default_rng(0).normal(0, 1e-4, 16)
    edge = stats.ttest_1samp(noise - noise.mean(), 0).confidence_interval().high
    for share in (0.995, 1.005):
        misses = np.abs(best.misses) + 0.01 + noise - noise.mean() + share * edge
        other = dataclasses.replace(best, misses=np.abs(best.misses) + 0.01)
        assert worse(dataclasses.replace(best, misses=misses), other) == (share > 1)
