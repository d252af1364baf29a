import json
import math
import re
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cyclobench.daq.clock import VirtualClock
from cyclobench.rigs.campaign.control import Loop
from cyclobench.rigs.campaign.operator.panel import Request
from cyclobench.rigs.campaign.safety.fault import Stopped
from cyclobench.rigs.campaign.storage.folder import owning_folder, owning_rig
from cyclobench.rigs.config.rig import Rig
from cyclobench.rigs.config.rig_file import ActuatorTable, Simulation
from cyclobench.rigs.simulation.plant import Plant

pytestmark = pytest.mark.usefixtures("quick_conversion")


@pytest.mark.slow
def test_a_run_file_makes_sense_to_plain_h5py(simulated_bench, cli):
    done = cli(*simulated_bench.command)
    assert done.code == 0
    assert "SIMULATED" in done.out
    assert "\x1b" not in done.out
    with h5py.File(simulated_bench.out / "002_1000rpm_4Nm.h5") as file:
        assert (file.attrs["outcome"], file.attrs["simulated"]) == ("steady", 1)
        assert file["settings/plan"].asstr()[()] == simulated_bench.plan.read_text()
        stream, (start, end) = file["streams/bench.torque"], file.attrs["window_s"]
        time, torque = stream["time"][:], stream["torque_in"]
        assert np.diff(time) == pytest.approx(1 / stream.attrs["rate_hz"])
        assert torque.attrs["unit"] == "N*m"
        held = torque[:][(time >= start) & (time < end)].mean() - torque.attrs["tare"]
        assert held == pytest.approx(4, abs=0.01)
        assert file["streams/bench.speed/speed_in"][-1] == 0
        last_of_first = h5py.File(simulated_bench.runs()[0].path)["streams/bench.torque/time"][-1]
        assert time[0] - last_of_first == pytest.approx(0.05)


@pytest.mark.slow
def test_a_seed_repeats_exactly(simulated_bench, cli):
    bench, found = simulated_bench, []
    for name in "ab":
        cli(*bench.command[:-1], bench.out / name)
        found.append([p["efficiency"] for p in cli("points", bench.out / name, "--json").json])
    assert found[0] == found[1]


@pytest.mark.slow
def test_output_torque_and_no_load_points(simulated_bench, cli):
    bench = simulated_bench
    bench.edit(bench.plan, 'torque_in = ["3 N*m", "4 N*m"]', 'torque_out = ["30 N*m", "0 N*m"]')
    assert [row["outcome"] for row in cli(*bench.command, "--json").json] == ["steady"] * 2
    loaded, idle = cli("points", bench.out, "--json").json
    assert loaded["torque_out_nm"] == pytest.approx(30, abs=0.1)
    assert idle["efficiency"] is None


@pytest.mark.slow
def test_a_point_that_times_out_is_kept_and_not_steady(simulated_bench, cli):
    bench = simulated_bench
    bench.edit(bench.plan, "1000 K/h", "0.1 K/h")
    bench.edit(bench.plan, "[steady]", 'time_limit = "2 min"\n[steady]')
    assert [row["outcome"] for row in cli(*bench.command, "--json").json] == ["timed out"] * 2
    assert [point["steady"] for point in cli("points", bench.out, "--json").json] == [False] * 2


@pytest.mark.slow
def test_a_point_below_the_drag_is_skipped_and_the_next_one_is_run(simulated_bench, cli):
    simulated_bench.edit(simulated_bench.plan, '"3 N*m"', '"0.2 N*m"')
    done = cli(*simulated_bench.command, "--json")
    first, second = json.loads(done.out)
    assert (done.code, second["campaign_complete"]) == (1, False)
    assert (first["outcome"], second["outcome"]) == ("skipped", "steady")
    assert "torque_in is 0." in first["reason"]


@pytest.mark.slow
def test_a_point_heading_over_its_limit_is_given_up_before_it_gets_there(simulated_bench):
    bench = simulated_bench
    bench.plan.write_text('[grid]\nspeed = ["2000 rpm", "300 rpm"]\ntorque_in = ["5 N*m"]')
    bench.edit(bench.rig, "100 degC", "62 degC")
    bench.campaign().run()
    hot, cool = bench.runs()
    assert (hot.outcome, cool.outcome) == ("too hot", "steady")
    assert "heading for" in hot.reason


@pytest.mark.slow
def test_runs_are_never_overwritten(simulated_bench, cli):
    cli(*simulated_bench.command)
    before = [run.path.read_bytes() for run in simulated_bench.runs()]
    again = cli(*simulated_bench.command)
    assert again.code == 2
    assert "--resume" in again.err
    assert cli(*simulated_bench.command, "--resume", "--json").json == []
    assert [run.path.read_bytes() for run in simulated_bench.runs()] == before


@pytest.mark.slow
def test_resume_says_what_changed_but_lets_comments_be(simulated_bench, cli):
    bench = simulated_bench
    cli(*bench.command)
    bench.edit(bench.plan, "[grid]", "# checked on Monday\n[grid]")
    assert cli(*bench.command, "--resume").code == 0
    bench.edit(bench.plan, '"4 N*m"', '"5 N*m"')
    bench.edit(bench.rig, "100 degC", "90 degC")
    done = cli(*bench.command, "--resume")
    assert done.code == 2
    assert "plan: grid.torque_in[2] changed from '4 N*m' to '5 N*m'" in done.err
    assert "rig: limits.temperature changed" in done.err


def test_one_campaign_owns_a_rig_and_a_folder(simulated_bench, cli):
    bench = simulated_bench
    bench.out.mkdir()
    for lock, other in (
        (owning_rig(bench.rig, []), ("check", bench.rig)),
        (owning_folder(bench.out), ("recover", bench.out)),
    ):
        with lock:
            for command in (bench.command, other):
                done = cli(*command)
                assert (done.code, "in use" in done.err) == (2, True)


@pytest.mark.slow
def test_a_dropout_is_a_gap_and_the_times_keep_it(simulated_bench):
    simulated_bench.inject("dropout", 20)
    simulated_bench.campaign().run()
    run = simulated_bench.runs()[0]
    assert (run.gaps[0][0], run.gaps[-1][1]) == pytest.approx((20.05, 20.5))
    ((time, _),) = run.blocks(run.with_role("torque_in")[0])
    assert np.diff(time).max() == pytest.approx(0.55)


@pytest.mark.slow
def test_operator_actions_are_recorded_and_an_accepted_point_is_not_steady(simulated_bench):
    bench = simulated_bench
    bench.edit(bench.plan, "1000 K/h", "0.1 K/h")
    campaign = bench.campaign()
    campaign.panel.requests += [Request("accept", 1, "a test"), Request("skip", 2, "a test")]
    campaign.panel.requests.insert(0, Request("skip", 7, "someone looking at another point"))
    sleep = campaign.bench.clock.sleep
    later = campaign.panel.requests.pop()

    def sleep_then_ask(seconds):
        sleep(seconds)
        if campaign.panel.results and not campaign.panel.requests:
            campaign.panel.requests.append(later)

    campaign.bench.clock.sleep = sleep_then_ask
    campaign.run()
    first, second = bench.runs()
    assert (first.outcome, second.outcome, second.window) == ("accepted", "skipped", None)
    assert ("operator", "accept, from a test") in [event[1:] for event in first.events]


@pytest.mark.slow
def test_a_request_that_comes_after_its_step_has_ended_changes_nothing(simulated_bench):
    bench = simulated_bench
    bench.plan.write_text(
        'repeats = 2\ntare = "1 s"\naverage = "5 s"\n'
        '[[points]]\nspeed = "1000 rpm"\ntorque_in = "3 N*m"\nduration = "10 s"'
    )
    campaign = bench.campaign()
    panel, sleep = campaign.panel, campaign.bench.clock.sleep
    late = ["accept", "skip"]

    def sleep_then_ask(seconds):
        sleep(seconds)
        if late and panel.results:
            first = panel.results[0].point  # whose repeat has the same number
            panel.requests.append(Request(late.pop(), first.number, "a test", first.key))

    campaign.bench.clock.sleep = sleep_then_ask
    campaign.run()
    assert [run.outcome for run in bench.runs()] == ["held", "held"]
    assert [event.text for event in panel.events if event.kind == "operator"] == [
        f"{action}, from a test: too late, so it changed nothing" for action in ("skip", "accept")
    ]


def test_a_stop_request_runs_down_in_order(simulated_bench):
    campaign = simulated_bench.campaign()
    campaign.panel.requests.append(Request("stop", None, "a test"))
    with pytest.raises(Stopped, match="operator"):
        campaign.run()
    assert [run.outcome for run in simulated_bench.runs()] == ["stopped"]


@pytest.mark.slow
def test_a_manual_bench_is_told_what_to_set(simulated_bench, cli):
    bench = simulated_bench
    for name in ("drive", "brake"):
        bench.edit(bench.rig, f'[{name}]\ndevice = "bench"', f'[{name}]\ndevice = "hand"')
    bench.edit(bench.rig, "[drive]", '[devices.hand]\ndriver = "manual"\n[drive]')
    done = cli(*bench.command)
    assert "Set the drive to 1000.0 rpm" in done.out
    assert "Set the brake until torque_in reads 4.000 N·m" in done.out
    assert "Turn off the brake and the drive" in done.out
    assert [run.outcome for run in bench.runs()] == ["steady"] * 2
    assert "only a person can stop it" in cli("check", bench.rig).out


def test_check_shows_readings_moves_nothing_and_names_what_is_wrong(simulated_bench, cli):
    bench = simulated_bench
    found = cli("check", bench.rig, bench.plan, "--json").json
    assert (found["ok"], found["points"], found["readings"]["speed_in"]) == (True, 2, 0)
    assert any("drive has no watchdog" in warning for warning in found["warnings"])
    bench.inject("open", 0, "housing")
    done = cli("check", bench.rig)
    assert done.code == 2
    assert re.search("housing is open", done.err)


def test_check_names_the_flag_of_a_bad_duration(simulated_bench, cli):
    assert "--duration: 5 has no unit" in cli("check", simulated_bench.rig, "--duration", 5).err


def loop(name="brake", pushes=False, **keys):
    table = ActuatorTable(device="x", **keys)
    sizes = {"maximum": 10, "at_maximum": 100}
    return Loop(SimpleNamespace(name=name, pushes=pushes, regenerates=False, table=table, **sizes))


def test_a_proportional_gain_of_zero_is_not_taken_for_the_default():
    sent = [
        loop("drive", pushes=True, **keys).step(10, 0, 0.1)
        for keys in ({"proportional": "0 %"}, {}, {"proportional": "50 %"})
    ]
    assert sent[0] < sent[1] == sent[2]


@given(run_up=st.floats(0.1, 2), load=st.floats(0.1, 0.8))
@pytest.mark.slow
def test_a_drive_that_takes_amps_holds_an_inertia_at_speed(run_up, load):
    """`run_up` is the time that full current takes to reach full speed."""
    control, speed, seen = loop("drive", pushes=True), 0.0, []
    for step in range(1500):
        current = control.step(min(step / 2, 50), speed, 0.1)
        speed = max(speed + (current / 10 - load) * 100 / run_up * 0.1, 0)
        seen.append(speed)
    assert seen[-1] == pytest.approx(50, rel=0.01)
    assert max(seen) < 80


@given(gain=st.floats(7, 15), lag=st.floats(0.05, 1), dt=st.sampled_from([0.1, 1.0, 5.0]))
def test_the_loop_finds_an_unknown_gain_within_its_range_and_rate(gain, lag, dt):
    control, value, sent = loop(), 0.0, [0.0]
    for _ in range(300):
        sent.append(control.step(50, value, dt))
        value += (gain * sent[-1] - value) * -math.expm1(-dt / lag)
    assert value == pytest.approx(50, rel=1e-3)
    assert 0 <= min(sent) <= max(sent) <= 10
    assert np.abs(np.diff(sent)).max() <= 10 * dt / 2 + 1e-9


def test_the_loop_does_not_wind_up_while_saturated():
    control = loop()
    for _ in range(1000):
        sent = control.step(90, 60, 0.1)
    assert sent == 10
    assert [control.step(30, 60, 0.1) for _ in range(10)][-1] < 6


@pytest.mark.slow
def test_the_plant_sheds_exactly_the_power_that_it_loses():
    clock = VirtualClock()
    plant = Plant(Simulation(), 10, clock)
    plant.demand("drive", 100)
    plant.demand("brake", 30)
    clock.sleep(6 * 3600)  # the ambient is at the top of its swing, so nothing is changing

    def now(name):
        return plant.truth(name, np.array([clock.now()]))[0]

    lost = now("torque_in") * now("speed_in") - now("torque_out") * now("speed_out")
    assert lost == pytest.approx(4.5 * (now("housing") - now("ambient")), rel=2e-3)
    assert now("lubricant") > now("housing")


@pytest.mark.parametrize(
    ("channel", "offset", "cause"),
    [("speed_in", "50 rpm", "still turning"), ("torque_in", "3 N*m", "implausible sensor")],
)
@pytest.mark.slow
def test_a_bench_that_is_not_at_rest_is_never_tared(simulated_bench, channel, offset, cause):
    bench = simulated_bench
    campaign = bench.campaign()
    bench.edit(bench.rig, f"[channels.{channel}]", f'[channels.{channel}]\noffset = "{offset}"')
    # The simulated sensors keep the right scale, while the rig reads them with the wrong one.
    wrong, add_feeds = Rig(bench.rig), campaign.bench._add_feeds

    def with_the_wrong_scale(*arguments):
        campaign.rig.channels = wrong.channels
        add_feeds(*arguments)

    campaign.bench._add_feeds = with_the_wrong_scale
    with pytest.raises(Stopped, match=channel) as stopped:
        campaign.run()
    assert stopped.value.cause == cause
    assert bench.runs()[0].with_role("torque_in")[0].tare is None
