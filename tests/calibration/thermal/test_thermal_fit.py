"""`fit --thermal` on other loggers' files."""

import json

import numpy as np
import pandas as pd
import pytest

import cyclobench as cb
from cyclobench.calibration.thermal.network import fit_network
from cyclobench.calibration.thermal.trace import Blocks, Trace
from cyclobench.models.thermal import Scales, motor_rise, neighbours, warm

OIL, HOUSING = "oil temperature [degC]", "housing temperature [degC]"


@pytest.mark.slow
def test_brief_visits_become_predicted_equilibria(cli, worm, worm_files):
    found = cli("fit", worm_files[0], "--ratio", 20, "--thermal", "--json").json
    rows = pd.DataFrame(found["rows"])
    assert len(rows) == 9
    assert (rows["predicted"] | rows["steady"].eq(True)).all()
    assert rows["predicted"].sum() >= 7
    for row in rows[rows["predicted"]].itertuples():
        oil, _, efficiency = worm.equilibrium(row.speed_rpm, row.torque_in_nm, 21)
        assert row.temperature_c == pytest.approx(oil, abs=1)
        assert row.efficiency == pytest.approx(efficiency, abs=0.001)
    assert found["thermal"]["warnings"] == []
    assert "predicted" in cli("fit", worm_files[0], "--ratio", 20, "--thermal").out


@pytest.mark.slow
def test_a_housing_sensor_alone_gives_the_housing_and_says_so(worm):
    calibration = cb.fit_thermal(worm.log().drop(columns=OIL), ratio=20)
    told = cb.predict(calibration, 1200, 30, ambient_c=21).iloc[0]
    _, housing, efficiency = worm.equilibrium(1200, 30, 21)
    assert told.temperature_low_c < housing < told.temperature_high_c < told.temperature_c + 4
    assert told.temperature_c == pytest.approx(housing, abs=1)
    assert told.efficiency == pytest.approx(efficiency, abs=0.001)
    assert "The lubricant may be hotter" in calibration.thermal.warnings[0]


@pytest.mark.slow
def test_an_untidy_log_gives_the_same_answer(worm):
    log = worm.log().drop(columns=[HOUSING, "ambient [degC]"])
    log.loc[900, OIL] = -127
    log.loc[log.index % 2 == 1, OIL] = np.nan
    log["torque_out [N*m]"] *= -1
    calibration = cb.fit_thermal(log.drop(index=range(1300, 1420)), ratio=20)
    told = cb.predict(calibration, 1200, 30, ambient_c=21).iloc[0]
    assert told.temperature_c == pytest.approx(worm.equilibrium(1200, 30, 21)[0], abs=1)
    assert ["room's temperature was not logged" in one for one in calibration.thermal.warnings] == [
        True
    ]


@pytest.mark.slow
def test_a_log_that_holds_nothing_level_is_fitted_too(worm):
    phases = np.arange(3600)
    speeds, torques = 1200 + 600 * np.sin(phases / 170), 20 + 10 * np.sin(phases / 47)
    log = worm.log([(*duty, 1) for duty in zip(speeds, torques, strict=True)])
    told = cb.predict(cb.fit_thermal(log, ratio=20), 1200, 20, ambient_c=21).iloc[0]
    oil, _, efficiency = worm.equilibrium(1200, 20, 21)
    assert told.temperature_c == pytest.approx(oil, abs=0.7)
    assert told.efficiency == pytest.approx(efficiency, abs=0.001)


@pytest.mark.slow
def test_one_warm_up_knows_its_own_duty_and_no_other(worm):
    calibration = cb.fit_thermal(worm.log([(1200, 20, 1500)]), ratio=20)
    own, other = cb.predict(calibration, [1200, 1800], [20, 30], ambient_c=21).itertuples()
    assert own.temperature_low_c < worm.equilibrium(1200, 20, 21)[0] < own.temperature_high_c
    assert other.temperature_low_c < worm.equilibrium(1800, 30, 21)[0] < other.temperature_high_c
    assert other.extrapolated
    assert other.high - other.low > 0.02


@pytest.mark.slow
def test_a_torque_meter_that_reads_high_disagrees_with_the_heat(worm):
    log = worm.log()
    log["torque_in [N*m]"] *= 1.03
    model = cb.fit_thermal(log, ratio=20).thermal
    assert model.evidence["imbalance"] == pytest.approx(-0.03, abs=0.01)
    assert any("heat balance and the torque meters disagree" in one for one in model.warnings)


@pytest.mark.slow
def test_run_in_is_named(worm):
    assert "drift with time" in cb.fit_thermal(worm.log(run_in=0.1), ratio=20).warnings[0]


@pytest.mark.parametrize(
    ("spoil", "remedy"),
    [
        (lambda log: log.drop(columns=[OIL, HOUSING]), "temperature=NAME"),
        (lambda log: log.assign(**{OIL: 21.0}), "less than 1 K"),
        (lambda log: log.head(70), "log a warm-up"),
    ],
)
@pytest.mark.slow
def test_a_log_without_a_warm_up_is_refused(cli, worm, tmp_path, spoil, remedy):
    spoil(worm.log()).to_csv(tmp_path / "log.csv", index=False)
    done = cli("fit", tmp_path / "log.csv", "--ratio", 20, "--thermal")
    assert done.code == 2
    assert remedy in done.err


def test_a_table_of_points_is_refused(cli):
    done = cli("fit", "gorla-2008", "--thermal")
    assert (done.code, "against time" in done.err) == (2, True)


@pytest.mark.slow
def test_the_report_of_a_log_shows_the_points_that_were_fitted(cli, worm_files, tmp_path):
    log, calibration = worm_files
    assert cli("report", log, "--calibration", calibration, "-o", tmp_path / "r.csv").code == 0
    rows = pd.read_csv(tmp_path / "r.csv")
    assert len(rows) == 9
    assert list(rows["predicted"]) == list(cb.load_calibration(calibration).rows["predicted"])


def test_the_stored_sample_still_predicts_the_same(samples):
    calibration = cb.load_calibration(samples / "calibration-2-thermal.json")
    told = cb.predict(calibration, 1500, 4, ambient_c=25).iloc[0]
    assert told.temperature_c == pytest.approx(58.32, abs=0.01)
    assert told.efficiency == pytest.approx(0.81937, abs=1e-5)
    assert calibration.thermal.evidence["survey"]["passed"]
    codes = [f["code"] for f in cb.predict(calibration, 1500, 4, ambient_c=25).attrs["findings"]]
    assert "thermal-model-old" in codes


def test_the_stored_sample_of_version_2_still_predicts_the_same(samples):
    calibration = cb.load_calibration(samples / "calibration-2-thermal-2.json")
    told = cb.predict(calibration, 1500, 4, ambient_c=25)
    assert told.loc[0, ["temperature_low_c", "temperature_high_c"]].tolist() == pytest.approx(
        [57.0, 59.5], abs=0.05
    )
    assert (told.efficiency[0], told.attrs["findings"]) == (pytest.approx(0.8197, abs=5e-5), [])


@pytest.mark.parametrize("key", ["values", "covariance", "scales", "tested", "evidence", "version"])
@pytest.mark.parametrize("value", [None, {}, 7])
def test_a_damaged_thermal_part_is_refused(samples, tmp_path, key, value):
    content = json.loads((samples / "calibration-2-thermal.json").read_text(encoding="utf-8"))
    content["thermal"][key] = value
    (tmp_path / "c.json").write_text(json.dumps(content), encoding="utf-8")
    with pytest.raises(cb.InputError, match=r"c\.json"):
        cb.load_calibration(tmp_path / "c.json")


@pytest.mark.slow
def test_a_real_heater_is_foreseen_from_its_first_400_s(real_data):
    readings = pd.read_csv(real_data / "warm-ups" / "heater-step.csv").to_numpy()[2:802, 2]
    measured = readings[: len(readings) // 5 * 5].reshape(-1, 5).mean(axis=1)
    level, scales = np.ones(len(measured)), Scales(1, 1, 50, 20.9)
    # Its heat is only known as a share of the heater's, and the conductance absorbs that.
    blocks = Blocks(
        5 * level,
        level,
        0 * level,
        level,
        level,
        0 * level,
        measured,
        np.nan * level,
        np.empty((len(level), 0)),
    )
    fit = fit_network(Trace([blocks.only(slice(80))], "heater", False), scales)

    def course(values):
        room, rise = (measured[0] + values["room"]) * level, measured * 0
        own = motor_rise(values, scales, level, level)
        for _ in range(10):
            outside = neighbours(values, blocks.step, own, rise, room, room[:2])[2]
            nodes = warm(values, scales, blocks.step, level, level, rise, room, outside)[1:]
            rise = (nodes @ [1, *room[:3]]) @ [values["depth"], 1 - values["depth"], 0] - room
        return (room + rise)[80:]

    best, steps = np.array(list(fit.values.values())), np.linalg.cholesky(fit.covariance).T
    moved = [course(dict(zip(fit.values, best + step / 20, strict=True))) for step in steps]
    half = 1.96 * 20 * np.linalg.norm(moved - course(fit.values), axis=0)
    errors = course(fit.values) - measured[80:]
    print(
        f"RMS {np.sqrt(np.mean(errors**2)):.2f} K, largest {np.abs(errors).max():.2f} K", half[-1]
    )
    assert (np.abs(errors) < half + 0.32).all()  # the sensor's step
    assert half.max() < 4  # over which a survey warns
