"""Starts in closed-form logs, in an integrated plant and in a real log."""

import contextlib
import json
import math
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cyclobench as cb

STUDY = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/breakaway.py"))
T = np.arange(0, 12, 0.01)
RAMP = 0.1 * (T - 1).clip(0)  # reaches 0.5 N·m at 6 s
RUN = (T - 6).clip(0) ** 2


def analysed(torque, angle=None, speed=None, t=T, noise=0.002, **options):
    rng = np.random.default_rng(0)
    log = {"time (s)": t, "output torque (Nm)": torque + noise * rng.normal(size=len(t))}
    if angle is not None:
        log["output angle (rad)"] = angle + noise / 100 * rng.normal(size=len(t))
    if speed is not None:
        log["output speed (rad/s)"] = speed + noise * rng.normal(size=len(t))
    return cb.breakaway(pd.DataFrame(log), **options)


def torques(result):
    return [start["torque_nm"] for start in result.starts]


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.mark.slow
@pytest.mark.parametrize("scale", STUDY["SCALES"].values(), ids=STUDY["SCALES"])
def test_closed_form_logs_give_their_starts_and_the_intervals_hold(scale):
    score = STUDY["score"](range(20), scale)
    assert not score["miscounted logs"]
    assert min(score["within 5 %"], score["ramp within 5 %"]) > 0.95
    assert score["start's interval holds"] > 0.88
    assert score["median error"] < 0.015


@pytest.mark.parametrize("noise", [0, 0.002])
@pytest.mark.parametrize("motion", [{"angle": RUN}, {"speed": np.gradient(RUN, T)}])
def test_the_start_is_not_the_largest_torque(motion, noise):
    result = analysed(RAMP, **motion, noise=noise)
    [start] = result.starts
    assert start["torque_nm"] == pytest.approx(0.5, abs=min(start["half_width_nm"], 0.01))
    assert (start["time_s"], start["ramp_nm_per_s"]) == pytest.approx((6, 0.1), rel=0.01)
    assert (start["direction"], start["bracket_nm"], result.shaft) == (1, None, "output")
    assert not result.findings


@pytest.mark.parametrize("size", [3e-4, 0.05])
@pytest.mark.parametrize("play", [0, 1])
@pytest.mark.parametrize("top", [8, 11.5])
@pytest.mark.parametrize("release", [0.01, 3])
def test_play_wind_up_and_springing_back_are_no_start(size, play, top, release):
    torque = np.interp(T, [1, top, top + release], [0, 0.7, 0])
    angle = size * (torque + play * ((torque - 0.1) / 0.02).clip(0, 1))
    result = analysed(torque, angle, noise=size / 100)
    assert not result.starts and not result.figures
    assert "no-start" in codes(result)


def test_a_ramp_that_starts_nothing_is_reported_beside_one_that_does():
    torque = np.interp(T, [1, 3, 4, 4.1, 6, 10, 11], [0, 0.5, 0.4, 0, 0, -0.9, 0])
    result = analysed(torque, (T - 3).clip(0, 1))
    assert torques(result) == pytest.approx([0.5], rel=0.03)
    assert "no-start" in codes(result)


@pytest.mark.parametrize("period", [2, 10, 200])
@pytest.mark.parametrize("noise", [0, 0.002])
def test_passing_through_zero_speed_is_no_start(period, noise):
    t = np.linspace(0, 2.2 * period, 2000)
    speed = np.cos(math.tau * t / period)
    angle = period / math.tau * np.sin(math.tau * t / period)
    for motion in ({"speed": speed}, {"angle": angle}):
        assert not analysed(0.3 * np.sign(speed), t=t, noise=noise, **motion).starts


def test_a_log_that_begins_in_motion_gives_only_its_later_start():
    torque = np.where(T < 1, 0.4, 0.125 * (T - 2).clip(0))
    result = analysed(torque, 5 * T.clip(0, 1) + RUN)
    assert torques(result) == pytest.approx([0.5], rel=0.02)
    assert "start-not-seen" in codes(result)
    assert not analysed(0.4 + 0 * T, 3 * T).starts


def test_a_start_among_missing_readings_is_not_guessed():
    kept = (T < 5) | (T > 7)
    assert not analysed(RAMP[kept], RUN[kept], t=T[kept]).starts


def test_steps_give_a_bracket_even_if_they_are_uneven():
    levels = np.array([0, 0.2, 0.3, 0.4, 0.45, 0.5])[np.searchsorted([1, 2, 3.5, 4.2, 6], T)]
    [start] = analysed(levels, RUN).starts
    assert start["bracket_nm"] == pytest.approx([0.45, 0.5], abs=0.003)
    assert (start["torque_nm"], start["half_width_nm"]) == pytest.approx((0.475, 0.025), abs=0.003)


def test_a_zero_is_subtracted_and_can_be_stated():
    result = analysed(RAMP + 0.2, RUN)
    assert torques(result) == pytest.approx([0.5], rel=0.02)
    assert codes(result) == {"start-zero-unsure"}
    assert torques(analysed(RAMP + 0.2, RUN, zero=0)) == pytest.approx([0.7], rel=0.02)
    assert torques(analysed(RAMP - 0.8, RUN)) == pytest.approx([0.5], rel=0.02)


def test_the_direction_is_the_motions_whatever_the_sensors_sign():
    [start] = analysed(RAMP, -RUN).starts
    assert (start["direction"], start["torque_nm"]) == pytest.approx((-1, 0.5), rel=0.02)


def test_the_threshold_decides_what_is_too_short():
    assert not analysed(RAMP, RUN / 100, threshold=1).starts
    with pytest.raises(cb.InputError, match="above zero"):
        analysed(RAMP, RUN, threshold=0)


def test_speed_control_gives_the_peak_with_a_warning():
    result = analysed(np.interp(T, [2, 4, 4.05], [0, 0.5, 0.35]), 0.02 * (T - 2).clip(0))
    assert torques(result) == pytest.approx([0.5], rel=0.03)
    assert "start-driven" in codes(result)
    assert "start-driven" in codes(analysed(0.5 * (T > 5.95), RUN))


def test_the_driving_torque_is_taken_and_current_is_marked():
    log = {"time (s)": T, "current (A)": RAMP * 10, "output angle (deg)": 10 * RUN % 360}
    log["output torque (Nm)"] = 0.01 * np.random.default_rng(0).normal(size=len(T))
    mapping = {"column": {"torque_in": "current (A)"}, "scale": {"torque_in": "0.1Nm/A"}}
    result = cb.breakaway(pd.DataFrame(log), ratio=30, mapping=mapping)
    assert (result.shaft, torques(result)) == ("input", pytest.approx([0.5], rel=0.01))
    assert "from current" in result.figures[0].text and result.figures[0].half_width > 0.2


def plant(pull):
    """An inertia with static and kinetic friction, behind a spring whose far end turns steadily."""
    angle = speed = 0.0
    rows = []
    for t in np.arange(0, 12, 0.0005):
        torque = 5 * (pull * max(t - 1, 0) - angle)
        if speed or torque > 0.5:
            speed = max(speed + 0.0005 * (torque - 0.4) / 0.002, 0)
        angle += 0.0005 * speed
        rows.append((t, torque, angle))
    return np.array(rows[::10]).T


@pytest.mark.parametrize(("pull", "count"), [(0.02, 3), (0.08, 1)])
def test_stick_slip_counts_only_the_slips_after_a_long_rest(pull, count):
    t, torque, angle = plant(pull)
    result = analysed(torque, angle, t=t)
    assert torques(result) == pytest.approx([0.5] * count, rel=0.03)
    assert "stick-slip" in codes(result)


def test_the_command_prints_json_and_never_replaces_its_log(cli, tmp_path):
    log = tmp_path / "log.json"
    rows = {"time (s)": T, "input torque (Nm)": RAMP, "input angle (rad)": RUN}
    log.write_text(text := pd.DataFrame(rows).to_json(orient="records"))
    printed = cli("breakaway", log, "--json", "--threshold", "5deg").json
    assert printed["starts"][0]["torque_nm"] == pytest.approx(0.5, rel=0.01)
    assert (printed["warnings"], printed["findings"], printed["threshold_deg"]) == ([], [], 5)
    assert cli("breakaway", log, "-o", log).code == 2
    assert log.read_text() == text


@pytest.mark.parametrize("motion", [{}, {"angle_out": "a1 position"}, {"angle_out": "a2 position"}])
def test_the_real_log_has_five_starts(real_data, motion):
    name = "planetary-6-breakaway-16-26-49.csv"
    cases = json.loads((real_data / "precision/expected.json").read_text(encoding="utf-8"))
    [events] = [case["expected"]["events"] for case in cases if case["file"] == name]
    mapping = {"column": motion | {"torque_out": "trd605 torque"}}
    result = cb.breakaway(real_data / "precision" / name, mapping=mapping)
    assert torques(result) == pytest.approx([event["sensor_nm"] for event in events], abs=0.05)
    times = [start["time_s"] for start in result.starts]
    assert times == pytest.approx([event["t_s"] for event in events], abs=0.5)


def test_readings_that_a_logger_repeats_do_not_delay_the_start():
    held = np.arange(len(T)) // 20 * 20
    result = analysed(np.where(T < 6, RAMP, 0.3), (RUN**1.5)[held], noise=0)
    assert torques(result) == pytest.approx([0.5], rel=0.04)


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::numpy.exceptions.RankWarning")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=2, max_size=12),
    st.sampled_from([5, 11, 40, 400]),
    st.sampled_from([0.001, 0.02, 5]),
    st.sampled_from([0, 0.01]),
    st.sampled_from(["angle", "speed"]),
)
@pytest.mark.slow
def test_any_log_gives_finite_starts_or_a_clear_error(knots, count, step, noise, motion):
    places = np.linspace(0, len(knots) - 1, count)
    torque, moved = (np.interp(places, range(len(knots)), part) for part in np.transpose(knots))
    with contextlib.suppress(cb.InputError):
        result = analysed(torque, t=step * np.arange(count), noise=noise, **{motion: moved})
        assert np.isfinite(torques(result)).all() and min(torques(result), default=0) >= 0


def test_one_long_run_does_not_hide_a_short_start():
    torque = np.interp(T, [1, 3, 4, 4.1, 6, 8], [0, 0.5, 0.4, 0, 0, 0.5])
    log = {"time (s)": T, "input torque (Nm)": torque}
    log["input angle (rad)"] = (T - 3).clip(0, 1) + 20 * (T - 8).clip(0)
    assert torques(cb.breakaway(pd.DataFrame(log))) == pytest.approx([0.5, 0.5], rel=0.02)


def test_a_ramp_of_a_quarter_second_is_still_a_ramp():
    t = np.arange(0, 2, 0.001)
    result = analysed(np.interp(t, [0.5, 0.75, 0.76], [0, 0.5, 0.4]), (t - 0.75).clip(0), t=t)
    assert torques(result) == pytest.approx([0.5], rel=0.02) and not result.findings


@pytest.mark.parametrize("power", [1, 2])
def test_a_slow_run_until_the_log_ends_is_a_start_though_the_ramp_goes_on(power):
    angle = 0.1 * ((T - 4).clip(0) / 8) ** power
    assert torques(analysed(RAMP, angle)) == pytest.approx([0.3], rel=0.03)


@pytest.mark.parametrize("play", [0, 0.3, 3])
@pytest.mark.parametrize("count", [1e-6, 1e-3])
def test_winding_up_until_the_log_ends_is_no_start(play, count):
    angle = 0.02 * ((RAMP - 0.2 * bool(play)).clip(0) + play * ((RAMP - 0.2) / 0.02).clip(0, 1))
    assert not analysed(RAMP, np.round(angle / count) * count).starts
