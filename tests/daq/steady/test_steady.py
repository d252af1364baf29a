import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from cyclobench.daq.steady import Detector, Rule
from cyclobench.daq.steady.series import History
from cyclobench.data.errors import InputError
from cyclobench.data.settings import validate

T = np.arange(0, 9000, 2.0)


def warm_up(rise=30.0, tau=600.0, noise=0.05, t=T, seed=0):
    return 25 + rise * -np.expm1(-t / tau) + np.random.default_rng(seed).normal(0, noise, t.size)


def judge(values, t=T, ambient=None, operation=None, **rule):
    detector = Detector(Rule(**rule), ["oil"])
    detector.add_temperature("oil", t, values)
    if ambient is not None:
        detector.add_ambient(*ambient)
    for time in t if operation else ():
        detector.add_operation(time, *operation(time))
    return detector.verdict


@settings(max_examples=15)
@given(
    rise=st.floats(8, 60) | st.floats(-18, -8),
    tau=st.floats(400, 1500),
    noise=st.floats(0.02, 0.1),
    seed=st.integers(0, 99),
)
@pytest.mark.slow
def test_a_decay_stops_soon_after_it_is_within_tolerance(rise, tau, noise, seed):
    verdict = judge(warm_up(rise, tau, noise, seed=seed))
    earliest = tau * np.log(abs(rise))
    # In a small rise it takes longer to rule out a slow tail.
    assert earliest <= verdict.time <= (1.6 if abs(rise) > 20 else 2.3) * earliest
    low, _, high = verdict.final["oil"]
    assert low < 25 + rise < high
    json.dumps(verdict.evidence, allow_nan=False)


@pytest.mark.slow
def test_a_slow_tail_is_waited_for_where_the_slope_rule_stops_short():
    t = np.arange(0, 30_000, 2.0)
    left = 30 * np.exp(-t / 2000) + 12 * np.exp(-t / 7000)
    values = warm_up(0, t=t) - left
    assert np.interp(judge(values, t).time, t, left) < 1
    assert np.interp(judge(values, t, rule="slope").time, t, left) > 2


def test_the_final_temperature_and_the_time_left_are_predicted():
    verdict = judge(warm_up(80, 1200)[:900], T[:900])
    low, estimate, high = verdict.final["oil"]
    assert 95 < low < 105 < high
    assert estimate == pytest.approx(105, abs=1)
    assert verdict.time_left == pytest.approx(judge(warm_up(80, 1200)).time - 1800, rel=0.1)


def test_the_evidence_gives_the_same_interval_as_the_verdict():
    verdict = judge(warm_up()[:500], T[:500])
    evidence = verdict.evidence["channels"]["oil"]
    assert evidence["final_c"] == verdict.final["oil"]
    assert np.diff(evidence["remaining_k"]) == pytest.approx(np.diff(evidence["final_c"]), abs=0.01)


def test_a_ramp_has_no_end_in_sight():
    verdict = judge((warm_up(0) + T / 60)[:300], T[:300])
    assert (verdict.final, verdict.time_left) == ({}, None)
    assert "no end in sight" in verdict.reason


def test_the_change_to_come_agrees_with_scipy_on_two_clear_decays():
    def decays(t, quick, slow, quick_tau, slow_tau, end):
        return end - quick * np.exp(-t / quick_tau) - slow * np.exp(-t / slow_tau)

    truth = 30, 10, 700, 3000, 65
    values = decays(T, *truth) + np.random.default_rng(0).normal(0, 0.02, T.size)
    fitted, _ = curve_fit(decays, T[:3000], values[:3000], truth)
    verdict = judge(values[:3000], T[:3000])
    assert verdict.final["oil"][1] == pytest.approx(fitted[-1], abs=0.2)
    assert verdict.evidence["channels"]["oil"]["time_constant_s"] == pytest.approx(3000, rel=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_a_tail_that_is_no_exponential_is_waited_for(seed):
    # Heat soaking into a large mass leaves a power law, on which a fitted decay ends too soon.
    t = np.arange(0, 20_000, 5.0)
    left = 25 / (1 + t / (300 + 200 * seed)) ** 1.5
    verdict = judge(warm_up(0, t=t, seed=seed) + 25 - left, t)
    assert np.interp(verdict.time, t, left) < 1.25
    assert verdict.final["oil"][0] < 50 < verdict.final["oil"][2]


def test_a_quick_curve_that_wanders_does_not_wait_as_a_slow_one_must():
    assert judge(warm_up(5, 80) + 0.1 * np.sin(T / 9) + 0.05 * np.sin(T / 70)).time < 1200


def test_a_slow_drift_is_not_passed_for_being_small_so_far():
    assert judge(warm_up(3, 2700, 0.02)).time > 2700 * np.log(3)


@pytest.mark.parametrize(("rise", "tau"), [(2.9, 5400), (-2, 9000), (1.5, 3600)])
def test_a_creep_that_is_not_slowing_is_not_near_its_end(rise, tau):
    t = np.arange(0, 25_000, 10.0)
    verdict = judge(warm_up(rise, tau, 0.04, t), t)
    assert verdict.time > tau * np.log(abs(rise))
    assert verdict.final["oil"][0] < 25 + rise < verdict.final["oil"][2]


def test_a_small_tail_behind_a_quick_rise_is_waited_for():
    t = np.arange(0, 25_000, 5.0)
    assert judge(warm_up(20, 400, t=t) - 2.5 * np.exp(-t / 8000), t).time > 8000 * np.log(2.5)


def test_a_cycling_room_neither_hurries_nor_holds_up_the_stop():
    phase, lag = 2 * np.pi * T / 1200, 2 * np.pi * 600 / 1200
    followed = (np.sin(phase) - lag * np.cos(phase) + lag * np.exp(-T / 600)) / (1 + lag**2)
    verdict = judge(warm_up() + followed, ambient=(T, 20 + np.sin(phase)))
    assert 2040 < verdict.time < 3300


def test_a_point_that_starts_at_equilibrium_stops_within_a_quarter_of_an_hour():
    assert 600 <= judge(warm_up(0)).time <= 900


def test_the_tolerance_is_the_change_left():
    assert judge(warm_up(), tolerance="0.2 K").time >= 600 * np.log(30 / 0.2)
    assert judge(warm_up(tau=1500), tolerance="5 K").time < 1500 * np.log(30 / 3)


def test_every_temperature_must_settle():
    detector = Detector(Rule(), ["fast", "slow"])
    detector.add_temperature("fast", T, warm_up(tau=200))
    detector.add_temperature("slow", T, warm_up(tau=1500))
    assert detector.verdict.time > 1500 * np.log(30)


@settings(max_examples=6)
@given(st.lists(st.floats(0, 2600), max_size=40))
@pytest.mark.slow
def test_the_verdict_does_not_depend_on_blocks_or_on_later_samples(cuts):
    values, ambient = warm_up(), warm_up(0, seed=1)
    detector = Detector(Rule(), ["oil"])
    for rows in np.split(np.arange(T.size), T.searchsorted(sorted(cuts))):
        detector.add_temperature("oil", T[rows], values[rows])
        detector.add_ambient(T[rows], ambient[rows])
        verdict = detector.verdict
    seen = verdict.time >= T
    assert verdict == judge(values[seen], T[seen], (T[seen], ambient[seen]))


@pytest.mark.parametrize(("interval", "latest"), [(0.01, 2800), (20, 2800), (60, 3300)])
def test_fast_and_slow_sampling(interval, latest):
    t = np.arange(0, 4000, interval)
    assert 2040 < judge(warm_up(t=t), t).time < latest


@pytest.mark.parametrize("repeats", [5, 30])
def test_a_logger_that_repeats_a_slower_sensor(repeats):
    assert 2040 < judge(warm_up()[::repeats].repeat(repeats)).time < 5000


def test_spikes_gaps_and_uneven_sampling_cost_little():
    random = np.random.default_rng(1)
    values = warm_up()
    values[random.choice(T.size, 60)] = random.choice([np.nan, np.inf, -40, 90, 1254], 60)
    values[400:410] += 20
    kept = (random.random(T.size) < 0.6) & (abs(T - 1400) > 200)
    verdict = judge(values[kept], T[kept])
    assert 2040 < verdict.time < 3000
    assert verdict.evidence["channels"]["oil"]["spikes"] > 0


@pytest.mark.parametrize("rule", ["predictive", "slope"])
def test_a_few_readings_after_a_long_gap_are_not_enough(rule):
    kept = (T < 1500) | (T > 8950)
    assert not judge(warm_up()[kept], T[kept], rule=rule).steady


def test_the_rise_over_a_drifting_ambient_is_what_settles():
    room = 4 * T / 3600
    assert not judge(warm_up() + room).steady
    verdict = judge(warm_up() + room, ambient=(T[::10], 20 + room[::10]))
    assert 2040 < verdict.time < 2900
    assert verdict.final["oil"][1] == pytest.approx(55 + 4 * verdict.time / 3600, abs=0.3)


def test_a_shoulder_is_no_plateau():
    second = 15 * -np.expm1(-np.maximum(T - 1100, 0) / 500)
    verdict = judge(warm_up(tau=150) + second)
    assert verdict.time > 1100 + 500 * np.log(15)
    assert verdict.evidence["channels"]["oil"]["method"] == "level"


@pytest.mark.parametrize(("tau", "size"), [(400, 12), (400, 5), (900, 8)])
def test_the_top_of_an_overshoot_is_no_plateau(tau, size):
    t = np.arange(0, 15_000, 5.0)
    hump = size * (np.exp(-t / (3.75 * tau)) - np.exp(-t / tau))
    assert 3.75 * tau * np.log(size) < judge(warm_up(tau=tau, t=t) + hump, t).time


@pytest.mark.slow
def test_cycling_is_steady_only_about_a_level_and_is_reported():
    cycling = warm_up() + 2 * np.sin(T / 120)
    assert "cycles by about 2 K" in judge(cycling).reason
    assert not judge(cycling + 2 * T / 3600).steady


@pytest.mark.parametrize("rule", ["predictive", "slope", "iec-60034-1"])
@pytest.mark.parametrize(
    ("at", "noise", "step"), [(0, 0.05, 1e-6), (1900, 0.05, 1e-6), (700, 0.01, 0.25)]
)
def test_a_frozen_sensor_is_never_steady(rule, at, noise, step):
    values = np.round(warm_up(noise=noise) / step) * step
    values[at // 2 :] = values[at // 2]
    verdict = judge(values, rule=rule)
    assert not verdict.steady
    assert "oil is frozen" in verdict.fault


@pytest.mark.parametrize("at", [300, 560])
def test_a_sensor_that_freezes_just_before_the_earliest_stop_is_caught(at):
    values = warm_up(5, 60)
    assert judge(values).time < 700
    values[at // 2 :] = values[at // 2]
    assert "oil is frozen" in judge(values).fault


@pytest.mark.parametrize("tau", [180, 900])
@pytest.mark.parametrize("rise", [1.1, 5.2, 40.1])
def test_a_quiet_coarse_sensor_is_not_frozen(rise, tau):
    assert judge(np.round(4 * warm_up(rise, tau, 0.005)) / 4).steady


@pytest.mark.parametrize(
    ("broken", "fault"),
    [(np.nan, "no readings"), (1372.0, "reads 1372"), (55 + 60 * (T // 100 % 2), "jumps")],
)
def test_a_faulty_sensor_is_named(broken, fault):
    verdict = judge(np.where(T < 1500, warm_up(), broken))
    assert not verdict.steady
    assert fault in verdict.fault


def test_a_silent_or_open_ambient_is_named():
    assert "ambient reads" in judge(warm_up(), ambient=(T, 0 * T + 1372)).fault
    assert "ambient" in judge(warm_up(), ambient=(T[:300], warm_up(0)[:300])).fault


@pytest.mark.slow
def test_speed_and_torque_must_have_stayed_in_band():
    assert judge(warm_up(), operation=lambda t: (t > 2500, 0.9)).time > 3300
    assert "band" in judge(warm_up(), operation=lambda t: (t % 100 > 20, None)).reason


@pytest.mark.slow
def test_efficiency_must_have_stopped_drifting():
    verdict = judge(warm_up(), operation=lambda t: (True, 0.9 - 0.05 * np.exp(-t / 1500)))
    assert 0.05 * np.exp(-verdict.time / 1500) < 0.002


@pytest.mark.parametrize(
    ("rule", "limit", "span", "lag"),
    [
        ({"rule": "slope"}, 2, 1800, 0),
        ({"rule": "slope", "limit": "1 K/h", "window": "10 min"}, 1, 600, 0),
        ({"rule": "iec-60034-1"}, 2, 900, 900),
    ],
)
def test_conventional_rules_against_the_closed_form(rule, limit, span, lag):
    # The least-squares slope of a decay, over a window, is its slope at the centre times `gain`.
    x = span / 2 / 900
    gain = 3 * (x * np.cosh(x) - np.sinh(x)) / x**3
    expected = 900 * np.log(gain * 30 / 900 * 3600 / limit) + span / 2 + lag
    assert judge(warm_up(tau=900, noise=0), **rule).time == pytest.approx(expected, abs=15)


@pytest.mark.parametrize(
    "table", [{"tolerance": "0 K"}, {"tolerance": 1}, {"rule": "fast"}, {"limit": "1 K/h"}]
)
def test_a_bad_rule_is_refused(table):
    with pytest.raises(InputError, match=next(iter(table))):
        validate(Rule, table, "plan.toml")


def test_history_is_bounded_and_keeps_the_newest_rows():
    history = History(1)
    for time in range(40_000):
        history.append(time)
    assert len(history) < 20_000
    assert history.since(30_000)[0].tolist() == list(range(30_000, 40_000))
