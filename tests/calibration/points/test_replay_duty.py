"""Logs that are not one long hold at one duty."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import cyclobench
from cyclobench.calibration.points.duty_changes import stretches
from cyclobench.data.readers import Log, LogChannel

CASES = Path(__file__).parents[2] / "cases/logs"
T = np.arange(0, 9000, 5.0)


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, T.size)


def oil(heat):
    """A 10-minute lag, driven by the rise in K that the duty would settle at."""
    memory = np.exp(-5 / 600)
    return 22 + lfilter([1 - memory], [1, -memory], heat + 0 * T) + noise(0.03)


@pytest.fixture
def write(tmp_path):
    def write(name="log.csv", **columns):
        units = {"oil": "degC", "speed": "rpm", "torque_out": "N*m"}
        table = {f"{key} [{units[key]}]": values for key, values in columns.items()}
        pd.DataFrame({"time [s]": T, **table}).round(3).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


def cuts(**columns):
    channels = [LogChannel(role, role, T, values, T) for role, values in columns.items()]
    return [(part.start, part.standing) for part in stretches(Log("log", channels))]


def test_a_shaft_that_stands_first(cli):
    [row] = cli("steady", CASES / "idle-first.csv", "--json").json
    assert not row["steady"]
    assert "the shaft stands until 1500 s" in row["reason"]
    assert "still rising" in row["reason"]


def test_the_hold_between_two_rests_is_judged_on_the_logs_clock(write):
    turning = (T >= 1500) & (T < 7000)
    found = cyclobench.replay(write(speed=-900 * turning + noise(2), oil=oil(30 * turning)))
    assert 600 * np.log(30) < found.time - 1500 < 2800
    assert not found.warnings


def test_a_shaft_that_never_turns_is_not_steady_and_the_remedy_works(cli, write):
    path = write(speed=noise(0.3), oil=oil(0))
    assert "stands throughout" in (out := cli("steady", path).out)
    assert cli("steady", path, *out.split("add ")[1].split(), "--json").json[0]["steady"]


@pytest.mark.parametrize(("change", "earliest"), [(4000, 1380), (800, 800 + 1700)])
def test_a_change_of_load_is_warned_of_and_never_spanned(cli, write, change, earliest):
    load = np.where(change > T, 10.0, 25.0)
    outcome = cli("steady", write(torque_out=load + noise(0.2), oil=oil(load)), "--json")
    [row] = outcome.json
    assert earliest < row["time_s"] < 1.6 * earliest
    [warning] = row["warnings"]
    assert f"duty changes at {change} s" in warning
    assert [(f["code"], f["text"]) for f in row["findings"]] == [("duty-changes", warning)]
    assert f"warning: {warning}" in outcome.err


def test_a_change_that_only_the_temperature_shows_is_warned_of(write):
    [warning] = cyclobench.replay(write(oil=oil(30 * (T > 1500)))).warnings
    assert "moves by +30" in warning


@settings(max_examples=25)
@given(st.integers(40, 1700), st.sampled_from([0, 0.5, 0.8, 1.3, 4]), st.integers(0, 99))
def test_a_step_is_found_where_it_is(row, factor, seed):
    speed = np.where(T[row] > T, 100, 100 * factor) + noise(0.5, seed)
    assert cuts(speed_in=speed) == [(0, False), (T[row], factor == 0)]


@pytest.mark.parametrize(
    "duty",
    [
        {"speed_in": 100 * np.sign(np.sin(T / 7 + 0.1))},
        {"speed_in": np.where(abs(T - 3000) < 10, 0, 100.0)},
        {"torque_in": 0.3 + 0.3 * np.exp(-T / 600) + noise(0.01)},
        {"torque_out": noise(0.05)},
    ],
)
def test_reversals_blips_warming_and_noise_are_one_duty(duty):
    assert cuts(**duty) == [(0, False)]


def test_a_short_log_says_so_and_what_it_did(cli):
    out = cli("steady", CASES / "fast-rise.csv").out
    assert "the log is only 2 min long" in out
    assert "rose 24 K" in out


def test_the_readers_warnings_are_warnings(cli):
    outcome = cli("steady", CASES / "zero-tail.csv", "--json")
    [warning] = outcome.json[0]["warnings"]
    assert "last 2 rows" in warning
    assert f"warning: {warning}" in outcome.err


@pytest.mark.slow
def test_two_loggers_are_joined(cli, write):
    files = write("a.csv", oil=oil(30 * (T >= 1500))), write("b.csv", speed=900 * (T >= 1500))
    [row] = cli("steady", *files, "--join", "--json").json
    assert row["time_s"] > 1500 + 600 * np.log(30)
    assert cyclobench.replay(files, {"join": True}).time == row["time_s"]
    with pytest.raises(cyclobench.InputError, match="join"):
        cyclobench.replay(files)


@pytest.mark.slow
def test_a_mapping_may_be_a_dict_or_a_file(write, tmp_path):
    path = write(speed=0 * T, oil=oil(10))
    (tmp_path / "map.toml").write_text('column = { speed_in = "none" }', encoding="utf-8")
    by_dict = cyclobench.replay(path, {"column": {"speed_in": "none"}})
    assert 1380 < by_dict.time == cyclobench.replay(path, tmp_path / "map.toml").time
