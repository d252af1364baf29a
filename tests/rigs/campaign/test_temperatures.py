"""Points that run too hot, and thermometers that glitch or lie."""

import math

import numpy as np
import pytest

from cyclobench.rigs.campaign.safety.thermometers import judge_at_rest
from cyclobench.rigs.config.rig import Rig
from cyclobench.rigs.simulation.sensors import Sensor

HOT = {"speed": "2000 rpm", "torque": 'torque_in = "5 N*m"'}
HOUSING = '[channels.housing]\ndevice = "bench"\nrole = "temperature"'


def true_oil(lab):
    bench = lab.campaign.bench
    return bench.plant.truth("lubricant", np.array([bench.clock.now()]))[0]


@pytest.mark.parametrize(("limit", "time_constant"), [(42, "10 min"), (60, "2 min"), (50, "20 s")])
def test_a_point_is_given_up_under_the_limit_and_the_bench_cools_and_goes_on(
    lab, limit, time_constant
):
    lab.replace("100 degC", f"{limit} degC")
    lab.replace("10 min", time_constant)
    lab.plan(lab.point('duration = "1 h"', **HOT) + lab.point('duration = "20 s"', speed="300 rpm"))
    hot, cool = lab.run()
    assert (hot.outcome, hot.window, cool.outcome) == ("too hot", None, "held")
    oil = lab.samples(hot, "lubricant")
    assert oil[-1] < limit - 8
    assert oil.max() < limit - 1
    assert "point 1" in lab.said("given up")[0]


@pytest.mark.slow
def test_a_run_in_that_gets_too_hot_pauses_and_still_runs_its_time(lab):
    lab.replace("100 degC", "50 degC")
    lab.replace("10 min", "3 min")
    duty = '[run_in]\nspeed = "2000 rpm"\ntorque_in = "5 N*m"\nduration = "2 min"\n'
    lab.plan(duty + lab.point('duration = "10 s"', speed="300 rpm"))
    run_in, _ = lab.run()
    assert (run_in.outcome, run_in.held) == ("completed", pytest.approx(120, abs=0.2))
    assert "pauses to cool down" in lab.said("alarm")[0]


@pytest.mark.parametrize(
    ("channel", "value"),
    [
        ("ambient", None),
        ("ambient", "-127 degC"),
        ("lubricant", "850 degC"),
        ("housing", "30 degC"),
    ],
)
def test_a_glitch_in_the_window_is_a_gap_and_an_alarm_and_not_in_the_data(lab, channel, value):
    lab.plan(lab.point('duration = "15 s"'))
    wild = {"value": value} if value else {}
    lab.fault("wild" if value else "open", 20.1, channel, duration="0.2 s", **wild)
    (run,) = lab.run()
    ((start, end, _, reason),) = run.gaps
    assert (run.outcome, start, end) == ("held", pytest.approx(20.2), pytest.approx(20.2))
    assert lab.said("alarm") == [reason]
    assert channel in reason
    assert (value or "no").split()[0] in reason
    found = lab.samples(run, channel, run.window)
    assert np.isnan(found).sum() == 1
    assert 21 < np.nanmin(found) < np.nanmax(found) < 26


@pytest.mark.parametrize(
    ("value", "cause"), [("-127 degC", "implausible sensor"), ("850 degC", "limit")]
)
def test_a_wild_temperature_that_lasts_stops_the_rig(lab, commands, value, cause):
    lab.fault("wild", 10, "lubricant", value=value)
    assert lab.stopped().cause == cause
    assert 12 < commands[-1][0] <= 12.25


@pytest.mark.parametrize(
    ("housing", "lubricant", "ambient", "problems", "doubts"),
    [
        (19.5, 0.0, 19.0, 0, 1),
        (19.0, 0.0, math.nan, 0, 1),
        (19.0, 19.0, 85.0, 0, 2),
        (19.0, 19.0, 0.0, 0, 1),
        (19.0, 70.0, 19.0, 0, 1),
        (60.0, 70.0, 19.0, 0, 0),  # still warm from the last run
        (14.0, 13.0, 20.0, 0, 0),  # the heating came on this morning
        (0.0, 0.0, 1.0, 0, 0),
    ],
)
def test_temperatures_at_rest(simulated_bench, housing, lubricant, ambient, problems, doubts):
    values = {"housing": housing, "lubricant": lubricant, "ambient": ambient}
    found = judge_at_rest(Rig(simulated_bench.rig), values)
    assert (len(found[0]), len(found[1])) == (problems, doubts)


def test_a_heaters_probe_at_zero_in_a_warm_room_lets_nothing_turn(lab, commands):
    lab.add('[heater]\ndevice = "bench"')
    lab.fault("wild", 0, "lubricant", value="0 degC")
    assert "lubricant reads 0.0 °C while ambient reads 22" in str(lab.stopped())
    assert {value for _, _, value in commands} == {"safe"}


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("limit", [100, 42])
def test_a_thermocouple_in_the_air_is_an_alarm_until_the_limit_is_in_reach(lab, alone, limit):
    if alone:
        lab.replace(HOUSING, "")
        lab.replace('[channels.ambient]\ndevice = "bench"', "")
    lab.replace("100 degC", f"{limit} degC")
    lab.plan(lab.point('duration = "15 min"', speed="1400 rpm"))
    lab.fault("detached", 0, "lubricant")
    if limit == 100:
        assert lab.run()[0].outcome == "held"
        (alarm,) = lab.said("alarm")
        assert alarm.startswith("lubricant has stayed at 22")
    else:
        stopped = lab.stopped()
        assert (stopped.cause, str(stopped).split()[0]) == ("unresponsive sensor", "lubricant")
        assert true_oil(lab) < limit + 3


@pytest.mark.slow
def test_a_probe_that_slips_out_but_stays_warm_stops_the_rig_in_time(lab, monkeypatch):
    signal = Sensor.signal

    def slipping(self, time):
        values = signal(self, time)
        if self._quantity != "lubricant":
            return values
        return 22 + (values - 22) * (0.3 + 0.7 * np.exp(-np.maximum(time - 300, 0) / 30))

    monkeypatch.setattr(Sensor, "signal", slipping)
    lab.replace(HOUSING, "")
    lab.replace("100 degC", "65 degC")
    lab.plan(lab.point('duration = "1 h"', **HOT))
    assert str(lab.stopped()).startswith("lubricant has fallen")
    assert true_oil(lab) < 65


@pytest.mark.slow
def test_a_gearbox_that_settles_in_a_cold_room_that_is_not_measured_is_not_unresponsive(lab):
    lab.replace('[channels.ambient]\ndevice = "bench"', "")
    lab.replace('"22 degC"', '"-10 degC"')
    lab.replace("10 min", "1 min")
    lab.plan(lab.point('duration = "15 min"'))
    (run,) = lab.run()
    assert run.outcome == "held"
    assert lab.mean(run, "housing") < 25


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.slow
def test_a_thermometer_in_whole_degrees_is_frozen_only_if_it_ignores_another(lab, frozen):
    lab.replace("10 min", "1 min")
    lab.set("simulation", 'resolution = { housing = "1 K", lubricant = "1 K" }')
    lab.set("channels.housing", 'frozen_after = "3 min"')
    if frozen:
        lab.fault("frozen", 25, "housing")
    lab.plan(lab.point('duration = "12 min"'))
    assert lab.run()[0].outcome == "held"
    assert any("housing has not changed" in alarm for alarm in lab.said("alarm")) == frozen


@pytest.mark.parametrize("step", [0.01, 1])
@pytest.mark.slow
def test_a_slow_gearbox_is_not_stopped(lab, step):
    lab.replace("10 min", "3 h")
    lab.set("simulation", f'resolution = {{ housing = "{step} K", lubricant = "{step} K" }}')
    lab.plan(lab.point('duration = "20 min"', **HOT))
    assert lab.run()[0].outcome == "held"


@pytest.mark.parametrize("reading", [12, 21])
@pytest.mark.slow
def test_cooling_water_and_a_cooled_housing_need_no_waiver(lab, reading):
    lab.set("channels.housing", 'limit = "30 degC"' if reading == 12 else "")
    lab.fault("wild", 0, "housing", value=f"{reading} degC")
    lab.plan(lab.point('duration = "35 min"', **HOT))
    assert lab.run()[0].outcome == "held"


@pytest.mark.slow
def test_a_gearbox_from_a_cold_store_is_an_alarm_even_with_a_heater(lab, cli):
    lab.set("simulation", 'start = "4 degC"')
    lab.add('[heater]\ndevice = "bench"')
    lab.plan(lab.point('temperature = "30 degC"'))
    assert cli("check", lab.bench.rig, "--json").json["ok"]
    assert lab.run()[0].outcome == "at temperature"
    assert "while ambient reads 22" in lab.said("alarm")[0]


@pytest.mark.slow
@pytest.mark.parametrize("waived", ["lubricant", "housing"])
def test_a_waiver_leaves_the_other_guards_on(lab, waived):
    lab.replace("100 degC", "60 degC")
    lab.set(f"channels.{waived}", "warms = false")
    lab.fault("wild", 0, "housing", value="12 degC")
    lab.fault("frozen", 60, "lubricant")
    lab.plan(lab.point('duration = "1 h"', **HOT))
    assert str(lab.stopped()).startswith("lubricant has not changed")
    assert true_oil(lab) < 60


@pytest.mark.slow
def test_a_waived_thermometer_may_stay_cold_without_an_alarm(lab):
    lab.set("channels.housing", "warms = false")
    lab.fault("detached", 0, "housing")
    lab.plan(lab.point('duration = "10 min"', **HOT))
    assert (lab.run()[0].outcome, lab.said("alarm")) == ("held", [])
