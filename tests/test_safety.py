"""Each row of the table of faults in docs/safety.md."""

import contextlib
import errno
import os
import signal
import subprocess
import sys
import threading
import time

import h5py
import numpy as np
import pytest

from cyclobench.daq.device import DeviceError
from cyclobench.data.journal import Journal, read_journal
from cyclobench.rigs import recorder, simulated
from cyclobench.rigs.fault import Stopped
from cyclobench.rigs.hold import Hold

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture
def commands(monkeypatch):
    """Each call that reaches the simulated drive and brake: rig time, name, value or "safe"."""
    calls = []
    servo = simulated._Servo
    send = servo.set

    def spy(self, value):
        calls.append((self._device.clock.now(), self._name, value))
        send(self, 0.0 if value == "safe" else value)

    monkeypatch.setattr(servo, "set", spy)
    monkeypatch.setattr(servo, "safe", lambda self: spy(self, "safe"))
    return calls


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
        ("open", "housing", "open sensor", "housing", 0.25),
        ("open", "torque_out", "open sensor", "torque_out", 0.25),
        ("stale", "speed_in", "stale sensor", "speed_in", 1.25),
        ("frozen", "torque_out", "frozen sensor", "torque_out", 20.25),
        ("implausible", "torque_out", "implausible sensor", "negative", 1.5),
        ("implausible", "housing", "implausible sensor", "housing", 0.25),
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
def test_a_limit_trips_within_a_quarter_second(simulated_bench, commands, kind, name, limit):
    bench = simulated_bench
    bench.edit(bench.plan, '"1 min"', '"10 min"')
    if kind:
        bench.inject(kind, 30)
    else:
        bench.edit(bench.rig, "100 degC", "26 degC")
    if kind == "overload":
        bench.edit(bench.rig, '"8 N*m"', '"4.5 N*m"' if name == "torque_in" else '"10 N*m"')
    stopped = stop(bench.campaign())
    assert (stopped.cause, str(stopped).split()[0]) == ("limit", name)
    assert_safe_in_order(commands)
    assert 0 <= commands[-1][0] - first_over(bench.runs()[0], name, limit) + 1e-6 <= 0.25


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


def test_swapped_torque_meters_are_caught(simulated_bench):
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


def test_a_stalled_disk_and_display_do_not_delay_a_trip(simulated_bench, commands, monkeypatch):
    """In real time, with threads. Both stay stalled until the drive is safe."""
    bench, released, rows = simulated_bench, threading.Event(), Journal.rows
    bench.inject("overspeed", 5.5)

    def tripped():
        return len(commands) > 4 and commands[-1][1:] == ("drive", "safe")

    def stalled_rows(self, *arguments):
        while len(commands) > 4 and not tripped():
            time.sleep(0.01)
        rows(self, *arguments)

    @contextlib.contextmanager
    def stalled_view(panel):
        threading.Thread(target=released.wait).start()
        yield
        released.set()

    monkeypatch.setattr(Journal, "rows", stalled_rows)
    assert stop(bench.campaign(time_scale=1), stalled_view).cause == "limit"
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
    monkeypatch.setattr(Hold, "_too_hot", lambda self: 1 / 0)
    assert isinstance(stop(simulated_bench.campaign()).__cause__, ZeroDivisionError)
    assert cause_on_file(simulated_bench) == "error"
    assert_safe_in_order(commands)


@pytest.mark.parametrize("hangs", [False, True])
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


@contextlib.contextmanager
def running(bench, until, **options):
    """The command in its own process, once its journal holds the text `until`."""
    command = [sys.executable, "-m", "cyclobench", *map(str, bench.command), "--time-scale", "30"]
    with subprocess.Popen(command, **{"stdout": subprocess.DEVNULL, **options}) as process:
        try:
            while process.poll() is None:
                with contextlib.suppress(FileNotFoundError):
                    if any(until in path.read_bytes() for path in bench.out.glob("*.journal")):
                        break
                time.sleep(0.02)
            yield process
        finally:
            process.kill()


def assert_ran_down(bench, words):
    run = bench.runs()[-1]
    assert (run.outcome, run.reason) == ("stopped", f"stopped by {words}")
    ((_, speed),) = run.blocks(run.with_role("speed_in")[0])
    assert speed[-1] < 0.02 * speed.max()


@posix
@pytest.mark.parametrize(("name", "words"), [("SIGINT", "Ctrl-C"), ("SIGTERM", "SIGTERM")])
def test_signals_stop_the_rig_even_when_repeated(simulated_bench, name, words):
    with running(simulated_bench, b"in band") as process:
        for _ in range(2):
            process.send_signal(getattr(signal, name))
            time.sleep(0.02)
        assert process.wait(60) == 1
    assert_ran_down(simulated_bench, words)


@posix
def test_a_closed_terminal_stops_the_rig(simulated_bench):
    import fcntl
    import termios

    def own_terminal():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)

    window, terminal = os.openpty()
    ends = {"stdin": terminal, "stdout": terminal, "stderr": terminal}
    with running(
        simulated_bench, b"in band", start_new_session=True, preexec_fn=own_terminal, **ends
    ) as process:
        os.close(terminal)
        os.close(window)
        assert process.wait(60) != 0
    assert_ran_down(simulated_bench, "a closed terminal")


@posix
def test_when_the_system_refuses_to_write_the_journal_is_kept_for_recover(simulated_bench, cli):
    import resource

    bench = simulated_bench
    bench.edit(bench.plan, "1000 K/h", "0.1 K/h")
    bench.edit(bench.rig, '"20 Hz"', '"20 kHz"')
    with running(
        bench,
        b"never",
        stderr=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5_000_000, 5_000_000)),
    ) as process:
        assert process.wait(60) == 1
        assert b"Stopped (disk)" in process.stderr.read()
    assert cli("recover", bench.out).code == 0
    run = bench.runs()[0]
    assert sum(len(time) for time, _ in run.blocks(run.with_role("torque_in")[0])) > 190_000


@pytest.mark.parametrize("moment", [b"tare", b"averaging", b"point 2 of"])
def test_after_a_hard_kill_resume_finishes_the_plan(simulated_bench, cli, moment):
    bench = simulated_bench
    with running(bench, moment):
        pass
    journal = max(bench.out.glob("*.journal"))
    written = [frame[1] for frame in read_journal(journal) if isinstance(frame, tuple)]
    assert cli("recover", bench.out).code == 0
    with h5py.File(journal.with_suffix(".h5")) as file:
        assert file.attrs["outcome"] == "interrupted"
        kept = sum(data.size for stream in file["streams"].values() for data in stream.values())
    assert kept == sum(map(len, written))
    assert cli(*bench.command, "--resume").code == 0
    assert [run.point for run in bench.runs() if run.outcome == "steady"] == [1, 2]
    assert len(cli("points", bench.out, "--json").json) == 2
