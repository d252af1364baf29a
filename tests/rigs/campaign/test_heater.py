"""A heater whose probe fails, and healthy ones that must be left alone. Judged by the true oil."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from cyclobench.rigs.simulation.plant import QUANTITIES, Plant

HOUSING = '[channels.housing]\ndevice = "bench"\nrole = "temperature"'
slow = pytest.mark.slow


@pytest.fixture
def oil(monkeypatch):
    """Its true temperature at each step of the plant."""
    temperatures, step = [], Plant._step

    def spy(self, dt):
        state = step(self, dt)
        temperatures.append(state[QUANTITIES.index("lubricant")])
        return state

    monkeypatch.setattr(Plant, "_step", spy)
    return temperatures


def heated(lab, *keys, power=800, tau="20 min", to=60, hold="1 h", outputs="", plan=""):
    lab.replace("100 degC", "90 degC")
    lab.replace('"10 min"', f'"{tau}"')
    lab.set("simulation", f'heater_power = "{power} W"', *keys)
    lab.add(f'[heater]\ndevice = "bench"\n{outputs}')
    lab.plan(plan + lab.point(f'temperature = "{to} degC"', f'duration = "{hold}"'))


def assert_probe_blamed(lab, oil):
    stopped = lab.stopped()
    assert stopped.cause in ("unresponsive sensor", "frozen sensor")
    assert str(stopped).startswith("lubricant ")
    assert max(oil) < 90


@pytest.mark.parametrize(
    ("kind", "at", "alone"),
    [
        ("stuck", 90, True),
        pytest.param("detached", 0, True, marks=slow),
        pytest.param("detached", 0, False, marks=slow),
        pytest.param("detached", 400, True, marks=slow),
        pytest.param("frozen", 90, False, marks=slow),
    ],
)
@pytest.mark.slow
def test_a_heater_whose_probe_fails_goes_off_under_the_limit(lab, oil, kind, at, alone):
    heated(lab)
    if alone:
        lab.replace(HOUSING, "")
    lab.fault(kind, at, "lubricant")
    assert_probe_blamed(lab, oil)


@pytest.fixture(scope="module")
def bath():
    """The benchmark's seeded baths of oil, which share no code with the simulated bench."""
    return runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/heaters.py"))["heat"]


@pytest.mark.parametrize(
    ("seed", "fault"), [(309, "falls on the housing"), (416, "stuck in the band")]
)
def test_a_failed_probe_that_still_moves_a_little_is_caught(bath, seed, fault):
    ending = bath(seed, fault)
    assert ending.stopped
    assert ending.hottest < 90


@pytest.mark.parametrize("seed", [404, 435], ids=["quick and strong", "coarse, slow and weak"])
@pytest.mark.slow
def test_a_healthy_bath_is_not_stopped(bath, seed):
    assert not bath(seed).stopped


@slow
@pytest.mark.parametrize("reading", [59.0, 59.9])
def test_a_probe_that_sticks_in_the_band_does_not_wind_the_heater_up(lab, oil, reading):
    heated(lab, outputs='[cooler]\ndevice = "bench"\n')
    lab.set("channels.lubricant", "warms = false", 'frozen_after = "100 h"')
    lab.fault("wild", 400, "lubricant", value=f"{reading} degC")
    assert_probe_blamed(lab, oil)


@slow
def test_a_coarse_probe_is_guarded_through_the_warm_up_duty(lab, oil):
    warm_up = '[warm_up]\nspeed = "1500 rpm"\ntorque_out = "20 N*m"\n'
    heated(lab, 'resolution = { lubricant = "1 K" }', outputs="on_off = true", plan=warm_up)
    lab.fault("frozen", 100, "lubricant")
    assert_probe_blamed(lab, oil)


@slow
@pytest.mark.parametrize(
    ("power", "tau", "step", "to"),
    [(800, "2 min", 0.01, 60), (800, "3 h", 1, 60), (60, "3 h", 1, 28), (150, "10 min", 0.25, 65)],
)
def test_a_healthy_heater_holds_its_temperature(lab, power, tau, step, to):
    coarse = f'resolution = {{ lubricant = "{step} K" }}'
    heated(lab, coarse, power=power, tau=tau, to=to, hold="20 min")
    (run,) = lab.run()
    assert run.outcome == "at temperature"
    assert lab.mean(run, "lubricant") == pytest.approx(to, abs=1)


@slow
def test_a_temperature_out_of_the_heaters_reach_is_no_fault(lab):
    heated(lab, power=40, tau="5 min", to=80)
    assert lab.run()[0].outcome == "skipped"


@pytest.mark.slow
def test_the_heater_is_off_while_the_shafts_stand_whatever_speed_is_set(lab, commands):
    heated(lab)
    lab.set("limits", 'stall = "20 s"')
    lab.fault("stall", 15)
    assert lab.stopped().cause == "stall"
    sent = [(time, value) for time, name, value in commands if name == "heater"]
    assert any(value == 100 for time, value in sent if time < 15)
    assert {value for time, value in sent if 17 < time < 34} == {0}


@pytest.mark.slow
def test_the_run_file_has_what_the_cooler_did_between_the_holds(lab, commands):
    lab.replace("100 degC", "45 degC")
    lab.replace("10 min", "5 min")
    lab.add('[cooler]\ndevice = "bench"')
    lab.plan(lab.point('duration = "1 h"', speed="2000 rpm", torque='torque_in = "5 N*m"'))
    (run,) = lab.run()
    time, sent = np.array([(t, v) for t, name, v in commands if name == "cooler" and v != "safe"]).T
    channel = next(channel for channel in run.channels if channel.name == "cooler_output")
    ends, means = map(np.concatenate, zip(*run.blocks(channel), strict=True))
    worked = np.diff(time) @ sent[:-1] / 100
    assert worked > 10
    assert np.diff(ends, prepend=0) @ means == pytest.approx(worked, rel=0.02)


@pytest.mark.parametrize("alone", [False, True])
def test_check_asks_for_a_second_thermometer_beside_a_heater(simulated_bench, cli, alone):
    bench = simulated_bench
    bench.edit(bench.rig, "[drive]", '[heater]\ndevice = "bench"\n[drive]')
    if alone:
        bench.edit(bench.rig, HOUSING, "")
    findings = cli("check", bench.rig, "--duration", "0.3s", "--json").json["findings"]
    assert ("heater-one-thermometer" in [finding["code"] for finding in findings]) == alone
