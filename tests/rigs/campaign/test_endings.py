"""A campaign does all that was asked, or says what is missing and how to make it up."""

import json
import math
from dataclasses import replace

import pytest

import cyclobench
from cyclobench.data.errors import InputError
from cyclobench.rigs.campaign.operator.account import Account
from cyclobench.rigs.campaign.operator.panel import Request
from cyclobench.rigs.campaign.procedure import runner
from cyclobench.rigs.campaign.storage.resume import record_of
from cyclobench.rigs.simulation.plant import Plant
from cyclobench.rigs.simulation.sensors import PlantWiring, Sensor

TIMED, BACK = 'duration = "12 s"', "back_driven = true"
DUTY = 'speed = "1000 rpm"\ntorque_out = "30 N*m"\n'
RUN_IN = f'[run_in]\n{DUTY}duration = "5 min"\n'
ENDURANCE = f'[endurance]\n{DUTY}duration = "5 min"\ncheck_every = "2 min"\n'
each_duty = pytest.mark.parametrize(
    ("stage", "duty"), [("run-in", RUN_IN), ("endurance", ENDURANCE)], ids=["run-in", "endurance"]
)


@pytest.fixture
def sag(monkeypatch):
    """Between the two times in this list, the brake gives 15 N·m at most."""
    span, apply = [0, 0], PlantWiring.apply

    def weak(self, output, value):
        sagging = output == "brake" and span[0] < self.clock.now() < span[1]
        apply(self, output, max(value, -15) if sagging else value)

    monkeypatch.setattr(PlantWiring, "apply", weak)
    return span


def seconds_at_load(lab, stage):
    """By the samples, of which there are 20 a second, and not by the campaign's own count."""
    runs = [run for run in lab.runs() if run.stage == stage]
    return sum((abs(lab.samples(run, "torque_out") - 30) < 1.5).sum() for run in runs) / 20


def places(runs):
    return [(run.stage, run.check) for run in runs]


@each_duty
@pytest.mark.slow
def test_a_duty_goes_on_after_a_sag_of_three_minutes(lab, cli, sag, stage, duty):
    sag[:] = 80, 260
    lab.plan(duty + lab.point(TIMED))
    done = cli(*lab.bench.command)
    assert (done.code, "campaign complete" in done.out) == (0, True)
    assert f"the {stage} pauses" in done.out
    assert f"{stage.capitalize()}: 0:05:00 of 0:05:00 was run" in done.out
    assert 300 <= seconds_at_load(lab, stage) < 340


@each_duty
@pytest.mark.slow
def test_a_duty_that_cannot_be_held_ends_the_campaign_there_and_is_made_up(
    lab, cli, sag, monkeypatch, stage, duty
):
    monkeypatch.setattr(runner, "_PAUSES", (10, 20))
    sag[:] = 80, math.inf
    lab.plan('settle = "20 s"\n' + duty + lab.point(TIMED))
    done = cli(*lab.bench.command, "--json")
    last = json.loads(done.out)[-1]
    assert (done.code, last["stage"], last["outcome"]) == (1, stage, "skipped")
    name = f"campaign_{stage.replace('-', '_')}"
    assert (last["campaign_complete"], last[f"{name}_asked_s"]) == (False, 300)
    assert last[f"{name}_held_s"] == pytest.approx(seconds_at_load(lab, stage), abs=8)
    assert "on each of 3 tries" in done.err
    assert done.err.endswith(f"--out {lab.bench.out} --resume\n")
    sag[:] = 0, 0
    bench = lab.bench
    steps = cyclobench.run(bench.rig, bench.plan, bench.out, resume=True, retry=True)
    assert steps.attrs["account"]["complete"]
    assert 300 <= seconds_at_load(lab, stage) < 340


@pytest.mark.slow
def test_a_duty_that_was_never_held_may_be_changed(lab, monkeypatch):
    monkeypatch.setattr(runner, "_PAUSES", ())
    under_the_drag = ENDURANCE.replace('torque_out = "30', 'torque_in = "0.2')
    lab.plan('settle = "10 s"\n' + under_the_drag + lab.point(TIMED))
    assert [run.outcome for run in lab.run()] == ["held", "skipped"]
    lab.plan(ENDURANCE.replace("5 min", "1 min") + lab.point(TIMED))
    assert places(lab.run(resume=True)) == [("endurance", 1), ("point", 1)]
    lab.plan(under_the_drag + lab.point(TIMED))
    with pytest.raises(InputError, match=r"endurance\.torque_out = .* was removed"):
        lab.run(resume=True)


@pytest.mark.slow
def test_a_longer_endurance_adds_stretches_and_checks_after_the_last(lab):
    lab.plan(ENDURANCE.replace("5 min", "3 min") + lab.point(TIMED))
    first = lab.run()
    lab.bench.edit(lab.bench.plan, "3 min", "6 min")
    more = lab.run(resume=True)
    assert places(more) == [("endurance", 3), ("point", 3), ("endurance", 4), ("point", 4)]
    assert [run.duration_set for run in first + more if not run.point] == [120, 60, 120, 60]
    assert more[1].running_at_window > first[-1].running_at_window + 120
    assert Account(lab.campaign.panel).complete
    assert lab.run(resume=True, retry=True) == []


def skipping(lab, stage):
    """Runs the plan, with an operator who skips the first step of a stage after 30 s."""
    campaign = lab.bench.campaign()
    panel, sleep = campaign.panel, campaign.bench.clock.sleep
    step = next(step for step in panel.steps if step.stage == stage)

    def sleep_then_ask(seconds):
        sleep(seconds)
        if panel.status.point == step and panel.status.elapsed > 30 and not panel.requests:
            panel.requests.append(Request("skip", None, "a test", step.key))

    campaign.bench.clock.sleep = sleep_then_ask
    campaign.run()
    return Account(panel)


@pytest.mark.slow
def test_the_hours_of_a_skipped_stretch_are_made_up_after_the_checks_that_followed_it(lab):
    lab.plan(ENDURANCE.replace("5 min", "4 min") + lab.point(TIMED))
    account = skipping(lab, "endurance")
    assert (account.complete, account.missing, account.switches()) == (False, [], ["resume"])
    assert places(lab.run(resume=True, retry=True)) == [("endurance", 3), ("point", 3)]
    assert Account(lab.campaign.panel).complete
    assert 240 <= seconds_at_load(lab, "endurance") < 270


@pytest.mark.slow
def test_a_run_in_that_was_skipped_before_the_points_stays_missing_until_it_is_shortened(lab, cli):
    lab.plan(RUN_IN + lab.point(TIMED))
    assert skipping(lab, "run-in").switches() == []
    done = cli(*lab.bench.command, "--resume", "--retry")
    assert (done.code, "Shorten run_in.duration" in done.out) == (1, True)
    lab.bench.edit(lab.bench.plan, "5 min", "10 s")
    assert cli(*lab.bench.command, "--resume").code == 0


@pytest.mark.slow
def test_an_attempt_that_was_measured_again_is_no_longer_missing(lab, cli):
    lab.plan(lab.point('duration = "40 s"'))
    plain = lab.bench.rig.read_text()
    lab.fault("stall", 20)
    lab.stopped()
    lab.bench.rig.write_text(plain)
    for _ in range(2):
        done = cli(*lab.bench.command, "--resume")
        assert (done.code, "1 of 1 points have a result: 1 held.\n" in done.out) == (0, True)
        assert "Not measured" not in done.out + done.err


@pytest.fixture
def backwards(lab, monkeypatch):
    """The input's torque meter has its wires swapped, and the drag trips no interlock."""
    lab.replace('drag = "0.5 N*m"', 'drag = "0.15 N*m"')
    signal = Sensor.signal

    def swapped(self, time):
        return signal(self, time) * (-1 if self._quantity == "torque_in" else 1)

    monkeypatch.setattr(Sensor, "signal", swapped)


@pytest.mark.parametrize("load", ['out = "30', 'out = "2', 'in = "2'])
@pytest.mark.parametrize("speed", ["1000 rpm", "-1000 rpm"])
def test_a_meter_wired_backwards_stops_back_driving_on_its_ramp(lab, backwards, load, speed):
    lab.plan(lab.point('duration = "1 h"', BACK, speed=speed, torque=f'torque_{load} N*m"'))
    assert "torque_in seems to be wired backwards" in str(lab.stopped())
    assert lab.campaign.panel.status.time < 20


@pytest.mark.parametrize("flow", ["", BACK])
@pytest.mark.slow
def test_a_point_without_an_efficiency_has_no_result(lab, cli, request, flow):
    """Forward, the meter reads too little for its interlock. Backward, the drag takes it all."""
    if not flow:
        request.getfixturevalue("backwards")
    lab.plan(lab.point(TIMED, flow, speed="300 rpm", torque='torque_out = "1 N*m"'))
    done = cli(*lab.bench.command)
    assert (done.code, "skipped: no efficiency" in done.err) == (1, True)
    (run,) = lab.runs()
    assert run.window is None
    if flow:  # as an earlier release recorded it
        old = replace(run, outcome="held", window=(run.hold_start, run.hold_start + 10))
        assert not record_of([old], lab.bench.campaign().plan).measured


def lock(monkeypatch, friction):
    """A worm gear: when back-driven, it loses `friction` times the load, so it locks from 1."""
    loss = Plant._loss

    def worm(self, speed, load, *more):
        if load * speed >= 0:
            return loss(self, speed, load, *more)
        return loss(self, speed, 0.0, *more) - friction * load * abs(math.tanh(speed / 2))

    monkeypatch.setattr(Plant, "_loss", worm)


@pytest.mark.parametrize(
    ("friction", "load", "drive"),
    [
        (1.0, 'in = "5', "speed"),
        (1.04, 'out = "30', "speed"),
        (0.97, 'in = "2', "speed"),
        (1.4, 'in = "2', "current"),
        (3.0, 'out = "60', "speed"),
        (3.0, 'in = "5', "speed"),
    ],
)
@pytest.mark.slow
def test_a_self_locking_gearbox_is_named_and_unloaded_and_the_plan_goes_on(
    lab, cli, monkeypatch, friction, load, drive
):
    lock(monkeypatch, friction)
    if drive == "current":
        lab.set("devices.bench", 'drive = "current"')
        lab.set("drive", 'maximum = "20 A"', 'at_maximum = "2500 rpm"')
    lab.plan(lab.point(TIMED, BACK, torque=f'torque_{load} N*m"') + lab.point(TIMED))
    done = cli(*lab.bench.command)
    locked, forward = lab.runs()
    assert (done.code, locked.outcome, forward.outcome) == (1, "self-locking", "held")
    assert "ended with work missing: the gearbox is self-locking" in done.out
    assert abs(lab.samples(locked, "torque_in")).max() < 0.6 * 8
    assert abs(lab.samples(locked, "torque_out")).max() < 0.9 * 70


@pytest.mark.slow
def test_a_meter_wired_backwards_does_not_make_a_self_locking_gearbox_look_efficient(
    lab, backwards, monkeypatch
):
    lab.replace('drag = "0.15 N*m"', 'drag = "0.25 N*m"')
    lock(monkeypatch, 1.5)
    lab.plan(lab.point(TIMED, BACK))
    assert "wired backwards" in str(lab.stopped())


@pytest.mark.parametrize("load", ['out = "50', 'in = "0.5'])
@pytest.mark.slow
def test_a_gearbox_that_only_just_back_drives_is_measured(lab, monkeypatch, load):
    lock(monkeypatch, 0.75)
    lab.plan(lab.point(TIMED, BACK, torque=f'torque_{load} N*m"'))
    assert [run.outcome for run in lab.run()] == ["held"]
