"""Reversal, back-driving, and brakes that can run away."""

import threading

import h5py
import numpy as np
import pytest

from cyclobench.daq.device import DeviceError
from cyclobench.data.errors import InputError
from cyclobench.data.units import RPM
from cyclobench.rigs.simulation import simulated
from cyclobench.rigs.simulation.sensors import PlantWiring

TIMED, LONG, BACK = 'duration = "12 s"', 'duration = "2 min"', "back_driven = true"


def in_amps(lab):
    lab.set("devices.bench", 'drive = "current"')
    lab.set("drive", 'maximum = "20 A"', 'at_maximum = "2500 rpm"')


@pytest.mark.parametrize("kind", ["four-quadrant", "motor", "motor, in amps"])
@pytest.mark.slow
def test_all_four_quadrants(lab, kind):
    lab.set("devices.bench", f'brake = "{kind.split(",")[0]}"')
    if "amps" in kind:
        in_amps(lab)
        lab.set("brake", "sign = -1")
    cases = [(1, 1), (1, -1), (-1, -1), (-1, 1)]
    lab.plan("".join(lab.point(TIMED, BACK * (f < 0), speed=f"{1500 * d} rpm") for d, f in cases))
    for run, (direction, flow) in zip(lab.run(), cases, strict=True):
        assert (run.outcome, run.back_driven) == ("held", flow < 0)
        assert lab.mean(run, "speed_in") == pytest.approx(1500 * direction * RPM, rel=0.02)
        assert lab.mean(run, "torque_out") == pytest.approx(30 * direction * flow, rel=0.02)
        efficiency = (lab.mean(run, "torque_out") / lab.mean(run, "torque_in") / 10) ** flow
        assert efficiency == pytest.approx(lab.mean(run, "true_efficiency"), abs=0.01)
        with h5py.File(run.path) as file:  # which keeps the first release from misreading it
            assert file.attrs["format_version"] == (1 if direction == flow == 1 else 2)


@pytest.mark.slow
def test_a_passive_brake_is_never_sent_a_negative_and_cannot_back_drive(lab, commands):
    lab.set("devices.bench", 'brake = "passive"')
    lab.set("channels.speed_in", "unsigned = true")
    lab.plan(lab.point(TIMED, speed="-800 rpm"))
    assert lab.mean(lab.run()[0], "torque_out") == pytest.approx(-30, rel=0.02)
    assert min(value for _, name, value in commands if name == "brake" and value != "safe") == 0
    lab.plan(lab.point(TIMED, BACK))
    with pytest.raises(InputError, match="cannot drive; remove back_driven"):
        lab.run()


def test_a_drive_that_declares_nothing_is_not_reversed(lab, monkeypatch):
    monkeypatch.setattr(simulated._Servo, "reversible", property(lambda _: False, lambda *_: None))
    lab.plan(lab.point(TIMED, speed="-800 rpm"))
    with pytest.raises(InputError, match="turns only one way"):
        lab.run()


@pytest.mark.parametrize(
    ("old", "new", "remedy"),
    [
        ('[channels.speed_out]\ndevice = "bench"', "", "add .channels.speed_out"),
        ("[channels.speed_in]", "[channels.speed_in]\nunsigned = true", "use a signed one"),
        (
            '[drive]\ndevice = "bench"',
            '[devices.hand]\ndriver = "manual"\n[drive]\ndevice = "hand"',
            "manual drive",
        ),
    ],
)
def test_a_brake_may_motor_only_where_a_runaway_would_be_seen(lab, old, new, remedy):
    lab.replace(old, new)
    lab.set("devices.bench", 'brake = "motor"' * (remedy == "manual drive"))
    lab.plan(lab.point(TIMED, BACK))
    with pytest.raises(InputError, match=remedy):
        lab.run()


def speeds(lab):
    return lab.samples(lab.runs()[0], "speed_in") / RPM


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.slow
def test_a_back_driving_brake_that_loses_the_drive_is_stopped_far_under_the_limit(
    lab, commands, direction
):
    lab.plan(lab.point(LONG, BACK, speed=f"{500 * direction} rpm"))
    lab.fault("drive off", 20)
    assert lab.stopped().cause == "runaway"
    assert [call[1:] for call in commands[-2:]] == [("brake", "safe"), ("drive", "safe")]
    over = np.flatnonzero(np.abs(speeds(lab)) > 500 * 1.2 + 50)[0] / 10 + 0.1
    assert commands[-1][0] - over <= 0.25
    assert np.abs(speeds(lab)).max() < 900


def test_a_braking_motor_that_loses_the_drive_lets_go_before_it_turns_the_shafts_back(lab):
    lab.set("devices.bench", 'brake = "motor"')
    lab.plan(lab.point(LONG))
    lab.fault("drive off", 20)
    assert lab.stopped().cause == "stall"
    assert speeds(lab).min() >= 0


def test_a_light_bench_that_its_brake_does_turn_back_is_stopped(lab):
    lab.set("devices.bench", 'brake = "motor"')
    lab.set("simulation", 'run_up = "0.2 s"')
    lab.plan(lab.point(LONG, speed="300 rpm"))
    lab.fault("drive off", 20)
    assert lab.stopped().cause == "runaway"
    assert speeds(lab).min() > -1000


def test_a_brake_with_the_wrong_sign_is_caught_on_its_ramp(lab, monkeypatch):
    apply = PlantWiring.apply
    monkeypatch.setattr(
        PlantWiring,
        "apply",
        lambda self, to, value: apply(self, to, value * (-1) ** (to == "brake")),
    )
    lab.set("devices.bench", 'brake = "motor"')
    lab.plan(lab.point(LONG))
    assert "torque_out is negative while driving forward" in str(lab.stopped())
    assert lab.samples(lab.runs()[0], "torque_out").min() > -70


@pytest.mark.slow
def test_a_motor_whose_coupling_breaks_is_stopped_within_two_seconds(lab, commands):
    lab.set("limits", 'ratio_error = "200 %"')  # as if both encoders were on the gearbox's side
    lab.plan(lab.point(LONG, BACK))
    lab.fault("coupling", 20)
    assert "the brake is at" in str(lab.stopped())
    assert commands[-1][0] < 22.2


@pytest.mark.parametrize("amps", [False, True])
@pytest.mark.slow
def test_the_drive_holds_a_brake_that_does_not_confirm_until_its_watchdog_is_due(
    lab, commands, monkeypatch, amps
):
    safe = simulated._Servo.safe

    def deaf(self):
        if self._name == "brake" and self._device.clock.now() > 60:
            raise DeviceError("no reply")
        safe(self)

    monkeypatch.setattr(simulated._Servo, "safe", deaf)
    monkeypatch.setattr(simulated._Servo, "watchdog", 1.0)
    if amps:
        in_amps(lab)
    lab.plan(lab.point(LONG, BACK))
    lab.fault("open", 60)
    assert "the brake did not confirm" in str(lab.stopped())
    assert commands[-1][1:] == ("drive", "safe")
    assert 61 < commands[-1][0] < 62
    assert speeds(lab)[595:610] == pytest.approx(1000, rel=0.05)


@pytest.mark.slow
def test_a_hung_brake_in_real_time_is_held_back_for_a_while_and_no_longer(
    lab, commands, monkeypatch
):
    safe, released = simulated._Servo.safe, threading.Event()

    def hung(self):
        if self._name == "brake" and len(commands) > 4:
            released.wait(60)
        safe(self)

    monkeypatch.setattr(simulated._Servo, "safe", hung)
    lab.plan(lab.point(LONG, BACK))
    lab.bench.edit(lab.bench.plan, 'ramp = "2 s"', 'ramp = "0.5 s"')
    lab.fault("open", 15)
    stopped = lab.stopped(time_scale=1)
    calls = [call[1:] for call in commands]
    released.set()
    assert "the brake did not confirm" in str(stopped)
    assert [value for name, value in calls if name == "brake"][-1] != 0  # it was pulling
    assert [name for name, _ in calls[-2:]] == ["drive", "drive"]
    assert (calls[-2][1], calls[-1][1]) == (pytest.approx(1000 * RPM, rel=0.1), "safe")
