"""Closed-form logs, a simulated run, and other people's measurements."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from typer.testing import CliRunner

import cyclobench as cb
from cyclobench.calibration.precision.result import load_result
from cyclobench.calibration.precision.transmission import expected_orders
from cyclobench.calibration.precision.transmission_sweep import count_of
from cyclobench.cli import app
from cyclobench.data.gearbox import parse_gearbox

ARCMIN, TURN = math.radians(1 / 60), math.tau
TIME = np.arange(3000) / 50
STEADY = np.interp(TIME, [0, 30, 60], [0, 2.1 * TURN, 0])
SINE = 8 * np.sin(TIME * TURN / 30)
FINE = np.linspace(0, TURN, 20_001)


def curve(angle):
    return np.sin(angle + 1) + 0.5 * np.sin(20 * angle) + 0.2 * np.sin(40 * angle + 2)


TRUE = np.ptp(curve(FINE))


def log(path, *, error=curve, play=3.0, delay=0.0, noise=0.1, ratio=20, seed=0, counts=(0, 0)):
    """In arcmin. `error` may also be what is added to the curve at each time."""
    seen = np.interp(TIME - delay, TIME, path)
    errors = error(seen) if callable(error) else curve(seen) + error
    errors = errors - play / 2 * np.sign(np.gradient(path))
    errors += np.random.default_rng(seed).normal(0, noise, len(TIME))
    angles = [
        np.round(angle / TURN * count) / count * TURN if count else angle
        for angle, count in zip((path * ratio, seen + errors * ARCMIN), counts, strict=True)
    ]
    return pd.DataFrame(
        {"time [s]": TIME, "angle_in [rad]": angles[0], "angle_out [rad]": angles[1]}
    )


def analysed(table, ratio=20, **options):
    return cb.transmission_error(table, ratio=ratio, **options)


def codes(result):
    return {finding.code for finding in result.findings}


def amplitudes(orders, key="amplitude_arcmin"):
    return {round(line["order"], 2): line[key] for line in orders}


@pytest.mark.slow
@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.sampled_from([1, 40]), st.sampled_from([-1, 1]), st.floats(-0.01, 0.01))
def test_error_play_and_delay_are_told_apart(scale, sign, delay):
    table = log(SINE, error=lambda x: scale * curve(x), play=3 * scale, delay=delay)
    table.iloc[:, 2] *= sign
    table.iloc[:, 1:] %= TURN
    result = analysed(table)
    assert result.peak_to_peak_arcmin == pytest.approx(scale * TRUE, rel=0.03)
    assert result.play_arcmin == pytest.approx(3 * scale, rel=0.03)
    assert result.delay_ms == pytest.approx(1e3 * delay, abs=0.2)
    assert result.output_sign == sign
    largest = amplitudes(result.orders[:3])
    assert largest == pytest.approx({1: scale, 20: scale / 2, 40: scale / 5}, rel=0.05)
    assert result.orders[1]["order_per_input_turn"] == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_the_intervals_hold_and_are_not_idle():
    misses = []
    for seed in range(40):
        result = analysed(log(STEADY, error=0.01 * TIME, noise=0.3, seed=seed), delay=0)
        first = result.orders[0]
        misses += [
            (result.peak_to_peak_arcmin - TRUE) / result.peak_to_peak_half_width_arcmin,
            (result.play_arcmin - 3) / result.play_half_width_arcmin,
            (first["amplitude_arcmin"] - 1) / first["amplitude_half_width_arcmin"],
        ]
    assert np.mean(np.abs(misses) < 1) > 0.9
    assert np.std(misses) > 0.35


def test_noise_is_no_error_and_the_ratio_ripple_is_the_slope():
    assert analysed(log(STEADY, error=np.zeros_like, noise=1)).peak_to_peak_arcmin is None
    result = analysed(log(STEADY, error=lambda x: np.sin(200 * x)))
    assert amplitudes(result.orders) == pytest.approx({200: 1}, rel=0.02)
    assert result.ratio_ripple_percent == pytest.approx(100 * 200 * ARCMIN, rel=0.02)


@pytest.mark.parametrize("counts", [(0, 16384), (4000, 0)])
@pytest.mark.slow
def test_an_encoders_rounding_is_no_order(counts):
    path = np.interp(TIME, [0, 30, 60], [0, 2 * TURN, 0])  # it rounds alike in every turn
    result = analysed(log(path, noise=0, counts=counts))
    assert amplitudes(result.orders).keys() == {1, 20, 40}
    assert result.peak_to_peak_arcmin == pytest.approx(TRUE, rel=0.05)
    assert "encoder-coarse" in codes(result)


def test_a_count_is_found_at_speed_and_is_not_the_move():
    assert count_of((np.round(np.arange(999) * 10.3) * 0.01).round(6)) == pytest.approx(0.01)
    assert count_of(STEADY) == count_of(SINE) == 0


def test_at_one_speed_a_delay_is_not_known():
    table = log(STEADY, delay=0.002)
    result = analysed(table)
    assert result.delay_ms is None and "play-or-delay" in codes(result)
    assert 3 < abs(result.play_arcmin - 3) < result.play_half_width_arcmin
    stated = analysed(table, delay=0.002)
    assert stated.play_arcmin == pytest.approx(3, rel=0.02) and "play-or-delay" not in codes(stated)


def test_late_and_alternating_polls_are_no_error():
    late = 1e-4 * (-1) ** np.arange(len(TIME)) + 0.02 * (np.arange(len(TIME)) % 37 == 0)
    result = analysed(log(STEADY, delay=late))
    assert result.peak_to_peak_arcmin == pytest.approx(TRUE, rel=0.03)
    assert "error-spikes" in codes(result)


def test_the_crossing_of_the_play_is_left_out():
    table, output = log(STEADY, play=0), [0.0]
    for pushed in table.iloc[1:, 2]:
        output.append(min(max(output[-1], pushed - 60 * ARCMIN), pushed + 60 * ARCMIN))
    table.iloc[:, 2] = output
    result = analysed(table, delay=0)
    assert (result.peak_to_peak_arcmin, result.play_arcmin) == pytest.approx((TRUE, 120), rel=0.02)


def test_part_of_a_turn_gives_no_full_turn_figure():
    result = analysed(log(SINE / 20, delay=0.005))
    assert (result.peak_to_peak_arcmin, result.orders) == (None, [])
    assert codes(result) == {"part-of-a-turn"}
    assert result.span_deg == pytest.approx(math.degrees(0.8), rel=0.01)
    assert result.span_error_arcmin == pytest.approx(np.ptp(curve(SINE / 20)), rel=0.05)
    assert (result.play_arcmin, result.delay_ms) == pytest.approx((3, 5), rel=0.05)
    one_way = analysed(log(TIME / 60 * 0.95 * TURN))
    assert (one_way.peak_to_peak_arcmin, one_way.play_arcmin) == (None, None)


def test_a_jerky_motion_still_shows_its_delay():
    jerks = np.clip(0.8 + 0.7 * np.sin(2.7 * TIME) + 0.4 * np.sin(6.5 * TIME), 0, 9)
    table = log(np.cumsum(np.sin(TIME / 2) * jerks) / 200, delay=0.004, play=0)
    table.iloc[:, 0] += np.random.default_rng(0).normal(0, 0.003, len(TIME))
    assert analysed(table).delay_ms == pytest.approx(4, rel=0.05)


def test_a_gap_may_hide_turns_of_the_input():
    table = log(STEADY).drop(range(500, 600))
    table.iloc[:, 1:] %= TURN
    result = analysed(table, delay=0)
    assert (result.peak_to_peak_arcmin, result.play_arcmin) == pytest.approx((TRUE, 3), rel=0.03)


def test_a_reading_may_be_held_for_some_rows():
    table = log(SINE)
    table.iloc[:, 2] = np.repeat(table.iloc[::4, 2].to_numpy(), 4)
    result = analysed(table)
    assert (result.peak_to_peak_arcmin, result.play_arcmin) == pytest.approx((TRUE, 3), rel=0.03)


def test_two_unnamed_angles_are_asked_about_though_there_is_a_torque():
    table = log(STEADY).set_axis(["time [s]", "a position [rad]", "b position [rad]"], axis=1)
    table["speed [rad/s]"], table["torque [Nm]"] = 1.0, 1.0
    with pytest.raises(cb.InputError, match="could be angle_in"):
        analysed(table)


@pytest.mark.slow
def test_a_wrong_ratio_is_named_and_a_far_one_refused():
    result = analysed(log(STEADY), ratio=21)
    assert result.peak_to_peak_arcmin == pytest.approx(TRUE, rel=0.03)
    assert any("A ratio of 20.00" in warning for warning in result.warnings)
    with pytest.raises(cb.InputError, match="about 20, not 40"):
        analysed(log(STEADY), ratio=40)
    with pytest.raises(cb.InputError, match="does not change"):
        analysed(log(0 * TIME))
    assert "angles-referred" in codes(analysed(log(STEADY, ratio=1)))


def test_an_input_order_need_not_be_a_whole_output_order():
    table = log(STEADY, error=lambda x: np.sin(7 * x) + 0.5 * np.sin(7.2 * x), ratio=7.2)
    assert amplitudes(analysed(table, 7.2).orders) == pytest.approx({7: 1, 7.2: 0.5}, rel=0.05)


@pytest.mark.slow
def test_what_cannot_be_seen_or_does_not_repeat_is_said():
    assert "orders-aliased" in codes(analysed(log(STEADY)[::15]))
    assert "error-not-repeating" in codes(analysed(log(STEADY, error=5.0 * (TIME > 20))))
    assert "output-leads" in codes(analysed(log(STEADY, play=-3), delay=0))


def test_turns_that_differ_widen_the_interval():
    path = TIME / 60 * 6 * TURN
    sizes = np.array([0.1, -0.1, 0.15, 0, -0.15, 0])[(path // TURN).astype(int)]
    result = analysed(log(path, error=sizes * curve(path)))
    assert result.peak_to_peak_half_width_arcmin > 2 * TRUE * sizes.std() / math.sqrt(6)


def test_each_direction_may_have_its_own_file():
    table = log(STEADY)
    table.iloc[:, 1:] %= TURN
    result = analysed([table[:1400], table[1650:]], delay=0)
    assert result.play_arcmin == pytest.approx(3, rel=0.02)
    assert result.play_half_width_arcmin is None and "play-across-files" in codes(result)


@pytest.mark.parametrize("position", ["angle_out [rad]", "speed_out [rad/s]"])
@pytest.mark.slow
def test_ripple_from_one_angle_or_a_speed(position):
    path, noise = TIME / 60 * 4.3 * TURN, np.random.default_rng(0).normal(0, 0.1, len(TIME))
    table = pd.DataFrame({"time [s]": TIME, "torque_in [Nm]": 2 + 0.3 * np.sin(20 * path) + noise})
    table[position] = path if "angle" in position else 1.004 * np.gradient(path, TIME)
    result = analysed(table)
    [ripple] = result.ripple
    assert amplitudes(ripple["orders"], "amplitude_nm") == pytest.approx({20: 0.3}, rel=0.03)
    sizes = [ripple[f"{key}_nm"] for key in ("mean", "peak_to_peak", "rms", "total_rms")]
    assert sizes == pytest.approx([2, 0.6, 0.212, 0.235], rel=0.03)
    assert result.peak_to_peak_arcmin is None and result.plot(Figure().add_subplot()).lines
    with pytest.raises(cb.InputError, match="no whole turn at one speed"):
        analysed(table[:500])


def test_the_torque_meters_accuracy_is_in_the_ripples_intervals():
    path = TIME / 60 * 4.3 * TURN
    table = pd.DataFrame({"time [s]": TIME, "torque_in [Nm]": 2 + 0.3 * np.sin(20 * path)})
    table["angle_out [rad]"] = path
    [ripple] = analysed(table, mapping={"accuracy": {"torque_in": "10%"}}).ripple
    halves = [ripple["peak_to_peak_half_width_nm"], ripple["rms_half_width_nm"]]
    halves.append(ripple["orders"][0]["amplitude_half_width_nm"])
    assert halves == pytest.approx([0.06, 0.0212, 0.03], rel=0.15)


@pytest.mark.parametrize(
    ("layout", "orders"), [("disc-profile", [13, 14, 84, 182]), ("ring-profile", [13, 14, 78, 182])]
)
def test_the_orders_of_a_cycloid_drive(layout, orders):
    text = f'layout = "{layout}"\nrollers = 14\noutput_pins = 6\n'
    box = parse_gearbox(f'{text}roller_circle_radius = "40 mm"\neccentricity = "1 mm"', "box")
    named = expected_orders(box)
    assert sorted(named) == orders and "crank" in named[box.ratio]


@pytest.mark.slow
def test_the_command_writes_a_result_and_a_picture(tmp_path):
    table = log(STEADY)
    table["torque_out [Nm]"] = 10 + 0.3 * np.sin(20 * STEADY)
    table.to_csv(path := tmp_path / "log.csv", index=False)
    files = [f"-o{tmp_path / name}" for name in ("error.json", "error.png")]
    arguments = ["transmission-error", str(path), "--ratio", "20", "--delay", "0ms", *files]
    said = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    assert said["play_arcmin"] == pytest.approx(3, rel=0.02)
    assert "error-under-load" in {finding["code"] for finding in said["findings"]}
    assert load_result(tmp_path / "error.json").as_dict() == said
    assert (tmp_path / "error.png").stat().st_size
    assert "Order per output turn" in CliRunner().invoke(app, arguments).stdout


@pytest.mark.slow
def test_one_slow_point_in_each_direction(tmp_path):
    rig, plan, _ = cb.init(tmp_path / "bench")
    channels = "".join(f'[channels.angle_{side}]\ndevice = "bench"\n' for side in ("in", "out"))
    rig.write_text(rig.read_text(encoding="utf-8") + channels, encoding="utf-8")
    point = '[[points]]\nspeed = "{} rpm"\ntorque_out = "0 N*m"\nduration = "45 s"\n'
    plan.write_text('tare = "1 s"\nramp = "2 s"\n' + point.format(30) + point.format(-30))
    cb.run(rig, plan, out=tmp_path / "runs")
    result = cb.transmission_error(tmp_path / "runs", delay=0)
    assert amplitudes(result.orders) == pytest.approx({1: 1, 10: 0.5, 20: 0.25}, rel=0.01)
    assert result.simulated and result.play_arcmin == pytest.approx(3, rel=0.01)
    assert "play-across-files" not in codes(result)


@pytest.mark.slow
def test_real_position_error_is_not_play(real_data):
    result = analysed(real_data / "precision/planetary-14-two-encoders.csv", 14)
    assert result.peak_to_peak_arcmin is None and "part-of-a-turn" in codes(result)
    assert result.span_error_arcmin == pytest.approx(134.7, rel=0.15)
    assert result.play_arcmin < 6 and result.delay_ms == pytest.approx(-0.75, abs=0.1)


@pytest.mark.slow
def test_real_polling_delay_is_not_error(real_data):
    mapping = {"column": {"angle_in": "a1 position", "angle_out": "a2 position"}}
    path = real_data / "precision/planetary-6-pair-encoders-17-16-20.csv"
    result = analysed(path, 1, mapping=mapping)
    largest = amplitudes(result.orders[:6])
    assert result.peak_to_peak_arcmin == pytest.approx(15, rel=0.2)
    assert (largest[1], largest[12]) == pytest.approx((1.985, 1.195), abs=0.5)
    assert 42 in largest  # 1.6, not the 0.95 of all speeds and both directions in one curve


@pytest.mark.slow
def test_real_ripple_of_a_current(real_data):
    mapping = {"column": {"angle_out": "POSITION", "torque_in": "Q_CURRENT"}}
    mapping |= {"unit": {"angle_out": "rev"}, "scale": {"torque_in": "1Nm/A"}}
    result = analysed(real_data / "precision/cycloid-13-ripple-11-18-44.csv", 13, mapping=mapping)
    [ripple] = result.ripple
    sizes = amplitudes(ripple["orders"], "amplitude_nm")
    assert ripple["mean_nm"] == pytest.approx(3.23, rel=0.02) and next(iter(sizes)) == 13
    assert [sizes[13], sizes[26], sizes[39]] == pytest.approx([0.432, 0.183, 0.132], rel=0.1)
    assert "ripple-from-current" in codes(result)
