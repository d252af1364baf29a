"""The faults of docs/reference/safety.md that arise within a campaign."""

import errno
import os
import threading
import time

import h5py
import numpy as np
import pytest

from cyclobench.commands import run_view
from cyclobench.daq.device import DeviceError
from cyclobench.daq.drivers.manual import Knob
from cyclobench.data.journal import Journal
from cyclobench.rigs.campaign.operator.panel import Request
from cyclobench.rigs.campaign.procedure.hold import Hold
from cyclobench.rigs.campaign.safety.fault import Stopped
from cyclobench.rigs.campaign.storage import recorder
from cyclobench.rigs.simulation import simulated
from cyclobench.rigs.simulation.sensors import Sensor

pytestmark = pytest.mark.usefixtures("quick_conversion")


def stop(campaign, *views):
    with pytest.raises(Stopped) as stopped:
        campaign.run(*views)
    return stopped.value


def assert_safe_in_order(commands):
    assert [call[1:] for call in commands[-2:]] == [("brake", "safe"), ("drive", "safe")]


def cause_on_file(bench):
    with h5py.File(bench.runs()[-1].path) as file:
        return file.attrs["stop_cause"]


def first_over(run, name, limit):
    channel = next(one for one in run.channels if one.name == name)
    ((time, values),) = run.blocks(channel)
    return time[values - (channel.tare.value if channel.tare else 0) > limit][0]


@pytest.mark.parametrize(
    ("kind", "channel", "cause", "word", "within"),
    [
        ("open", "housing", "open sensor", "housing", 2.25),
        ("open", "torque_out", "open sensor", "torque_out", 0.25),
        ("stale", "speed_in", "stale sensor", "speed_in", 1.25),
        ("frozen", "torque_out", "frozen sensor", "torque_out", 20.25),
        ("implausible", "torque_out", "implausible sensor", "negative", 1.5),
        ("implausible", "housing", "implausible sensor", "housing", 2.25),
        ("coupling", "torque_in", "coupling", "ratio of 10", 1.25),
        ("stall", "torque_in", "stall", "jam", 3.25),
        ("lost", "torque_in", "device", "unplugged", 0.25),
    ],
)
def test_faults_end_in_the_safe_state_with_the_cause_on_file(
    simulated_bench, commands, cli, kind, channel, cause, word, within
):
    simulated_bench.inject(kind, 30, channel)
    done = cli(*simulated_bench.command)
    (run,) = simulated_bench.runs()
    assert (done.code, run.outcome, cause_on_file(simulated_bench)) == (1, "fault", cause)
    assert word in run.reason
    assert run.reason in done.err
    assert_safe_in_order(commands)
    assert 30 < commands[-1][0] <= 30 + within


@pytest.mark.parametrize(
    ("kind", "name", "limit"),
    [
        ("overspeed", "speed_in", 2500 * np.pi / 30),
        ("overload", "torque_out", 70),
        ("overload", "torque_in", 4.5),
        ("overheat", "lubricant", 100),
        (None, "lubricant", 26),
    ],
)
@pytest.mark.slow
def test_a_limit_trips_within_a_quarter_second(simulated_bench, commands, kind, name, limit):
    bench = simulated_bench
    bench.edit(bench.plan, '"1 min"', '"10 min"')
    if kind:
        bench.inject(kind, 30)
    else:
        bench.edit(bench.rig, "100 degC", '26 degC"\ntemperature_margin = "0 K')
    if kind == "overload":
        bench.edit(bench.rig, '"8 N*m"', '"4.5 N*m"' if name == "torque_in" else '"10 N*m"')
    stopped = stop(bench.campaign())
    assert (stopped.cause, str(stopped).split()[0]) == ("limit", name)
    assert_safe_in_order(commands)
    assert 0 <= commands[-1][0] - first_over(bench.runs()[0], name, limit) + 1e-6 <= 0.25


@pytest.mark.slow
def test_a_frozen_encoder_and_a_lost_load_are_caught_without_an_output_encoder(simulated_bench):
    bench = simulated_bench
    bench.edit(bench.rig, '[channels.speed_out]\ndevice = "bench"', "")
    plain = bench.rig.read_text()
    bench.inject("frozen", 4.5, "speed_in")
    assert stop(bench.campaign()).cause == "frozen sensor"
    bench.rig.write_text(plain)
    bench.out /= "second"
    bench.inject("coupling", 30)
    assert stop(bench.campaign()).cause == "coupling"


def test_a_wrong_gain_that_gives_more_power_out_than_in_is_caught(simulated_bench):
    bench = simulated_bench
    bench.edit(bench.plan, 'torque_in = ["3 N*m", "4 N*m"]', 'torque_out = ["30 N*m"]')
    campaign = bench.campaign()
    poll = campaign.bench.poll

    def halved():
        harvest = poll()
        for feed, rows in harvest.rows:
            rows[:, 1] *= 0.5 if feed.name == "bench.torque" else 1
        return harvest

    campaign.bench.poll = halved
    assert "more power out than in" in str(stop(campaign))


@pytest.mark.slow
def test_a_stalled_disk_and_display_do_not_delay_a_trip(simulated_bench, commands, monkeypatch):
    """In real time, with threads. Both stall from the first setpoint until the drive is safe."""
    bench = simulated_bench
    bench.inject("overspeed", 5.5)

    def stalling(call):
        def stalled(*arguments):
            while len(commands) > 4 and commands[-1][1:] != ("drive", "safe"):
                time.sleep(0.01)
            return call(*arguments)

        return stalled

    monkeypatch.setattr(Journal, "rows", stalling(Journal.rows))
    monkeypatch.setattr(run_view, "_LINE_EVERY", 0)
    monkeypatch.setattr(run_view, "_print_event", stalling(run_view._print_event))
    assert stop(bench.campaign(time_scale=1), run_view.terminal_view).cause == "limit"
    assert_safe_in_order(commands)
    run = bench.runs()[0]
    ((times, _),) = run.blocks(run.with_role("torque_in")[0])
    assert np.diff(times) == pytest.approx(0.05)  # and nothing was lost in the stall


def test_a_disk_that_never_comes_back_stops_the_rig(simulated_bench, commands, monkeypatch):
    rows = Journal.rows

    def stalled(self, *arguments):
        while len(commands) > 4 and commands[-1][2] != "safe":
            time.sleep(0.01)
        rows(self, *arguments)

    monkeypatch.setattr(Journal, "rows", stalled)
    monkeypatch.setattr(recorder, "_BACKLOG", 20_000)
    assert stop(simulated_bench.campaign()).cause == cause_on_file(simulated_bench) == "disk"


def test_a_full_disk_stops_the_rig_and_the_reserve_takes_the_cause(
    simulated_bench, commands, monkeypatch
):
    bench, append = simulated_bench, Journal._append
    bench.edit(bench.plan, "1000 K/h", "0.1 K/h")

    def append_until_full(self, *arguments):
        if self._size > 30_000 and (bench.out / ".reserve").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        append(self, *arguments)

    monkeypatch.setattr(Journal, "_append", append_until_full)
    assert stop(bench.campaign()).cause == cause_on_file(bench) == "disk"
    assert_safe_in_order(commands)


def test_a_bug_in_our_own_code_stops_the_rig(simulated_bench, commands, monkeypatch):
    monkeypatch.setattr(Hold, "_check_heading", lambda self: 1 / 0)
    assert isinstance(stop(simulated_bench.campaign()).__cause__, ZeroDivisionError)
    assert cause_on_file(simulated_bench) == "error"
    assert_safe_in_order(commands)


@pytest.mark.parametrize("hangs", [False, True])
@pytest.mark.slow
def test_a_failing_brake_does_not_keep_the_drive_on(simulated_bench, commands, monkeypatch, hangs):
    simulated_bench.inject("open", 4)
    safe, released = simulated._Servo.safe, threading.Event()

    def failing(self):
        if self._name == "brake" and len(commands) > 4:
            released.wait(60 if hangs else 0)
            raise DeviceError("no reply")
        safe(self)

    monkeypatch.setattr(simulated._Servo, "safe", failing)
    stopped = stop(simulated_bench.campaign(time_scale=1 if hangs else None))
    released.set()
    assert commands[-1][1:] == ("drive", "safe")
    assert "the brake did not confirm" in str(stopped)
    assert "alarm" in [kind for _, kind, _ in simulated_bench.runs()[0].events]


@pytest.mark.slow
def test_a_torque_that_freezes_late_in_the_window_gives_no_point(simulated_bench):
    bench = simulated_bench
    bench.campaign().run()
    bench.inject("frozen", bench.runs()[0].window[1] - 3)
    bench.out /= "frozen"
    assert stop(bench.campaign()).cause == "frozen sensor"
    assert [(run.outcome, run.window) for run in bench.runs()] == [("fault", None)]


def test_a_coupling_that_breaks_on_the_ramp_is_caught_by_the_idle_brake(simulated_bench):
    simulated_bench.edit(simulated_bench.rig, '[channels.speed_out]\ndevice = "bench"', "")
    simulated_bench.inject("coupling", 6)
    assert "the brake is at" in str(stop(simulated_bench.campaign()))


@pytest.mark.slow
def test_a_frozen_thermocouple_stops_the_rig_once_another_passes_its_limit(lab):
    lab.set("channels.housing", 'limit = "38 degC"')
    lab.plan(lab.point('duration = "30 min"'))
    lab.fault("frozen", 60, "housing")
    assert lab.stopped().cause == "frozen sensor"
    assert "housing has not changed for 12" in lab.said("alarm")[0]


@pytest.mark.slow
def test_coarse_quiet_sensors_are_not_frozen_ones(simulated_bench, monkeypatch):
    bench, read = simulated_bench, Sensor.signal
    bench.edit(bench.plan, 'torque_in = ["3 N*m", "4 N*m"]', 'torque_out = ["0 N*m"]')
    bench.edit(bench.plan, "[steady]", 'time_limit = "2 h"\n[steady]')
    bench.edit(bench.plan, '"1 min"', '"3 h"')

    def coarse(self, time):
        if self._quantity in ("torque_out", "housing"):
            return self._plant.truth(self._quantity, time).round()
        return read(self, time)

    monkeypatch.setattr(Sensor, "signal", coarse)
    bench.campaign().run()
    assert bench.runs()[0].outcome == "timed out"


def peak_load(run):
    return next(run.blocks(run.with_role("torque_out")[0]))[1].max()


@pytest.mark.slow
def test_the_brake_waits_for_a_slow_operator(simulated_bench, monkeypatch):
    bench, turn = simulated_bench, Knob.set
    bench.edit(bench.rig, '[drive]\ndevice = "bench"', '[drive]\ndevice = "hand"')
    bench.edit(bench.rig, "[drive]", '[devices.hand]\ndriver = "manual"\n[drive]')
    campaign = bench.campaign()
    clock = campaign.bench.clock
    monkeypatch.setattr(Knob, "set", lambda self, value: turn(self, value * (clock.now() > 40)))
    campaign.run()
    assert peak_load(bench.runs()[0]) < 30  # it holds about 23 N·m


@pytest.mark.slow
def test_a_brake_that_could_not_reach_one_point_does_not_overshoot_the_next(simulated_bench):
    bench = simulated_bench
    bench.edit(bench.plan, '["1000 rpm"]', '["2 rpm", "1000 rpm"]')
    bench.edit(bench.plan, 'torque_in = ["3 N*m", "4 N*m"]', 'torque_out = ["30 N*m"]')
    bench.campaign().run()
    assert [run.outcome for run in bench.runs()] == ["skipped", "steady"]
    assert peak_load(bench.runs()[1]) < 35


@pytest.mark.slow
def test_a_pause_of_the_computer_is_an_alarm_not_a_stale_sensor(simulated_bench):
    campaign = simulated_bench.campaign(time_scale=1)
    sleep, panel = campaign.bench.clock.sleep, campaign.panel

    def pause_once(seconds):
        paused = any(event.kind == "alarm" for event in panel.events)
        if paused and panel.status.phase == "settling":
            panel.requests.append(Request("stop", None, "a test"))
        sleep(1.3 if panel.status.phase == "ramping" and not paused else seconds)

    campaign.bench.clock.sleep = pause_once
    assert stop(campaign).cause == "request"
    assert any("unwatched for" in text for _, _, text in simulated_bench.runs()[0].events)


def test_the_outputs_are_made_safe_even_if_another_device_is_missing(
    simulated_bench, commands, cli
):
    missing = simulated_bench.out.parent / "no-such-port"
    device = f'[devices.meter]\ndriver = "modbus"\nmap = "dyn-200"\nport = {str(missing)!r}\n'
    simulated_bench.edit(simulated_bench.rig, "[drive]", device + "[drive]")
    assert "devices.meter" in cli(*simulated_bench.command).err
    assert_safe_in_order(commands)
