"""Angle channels: what is stored, what is refused, and that they trip nothing."""

import math

import numpy as np
import pytest

from cyclobench.calibration.points.runs import run_recordings
from cyclobench.data.errors import InputError
from cyclobench.rigs.campaign.operator.checkup import check_rig
from cyclobench.rigs.config.rig import Rig

ANGLES = '[channels.angle_in]\ndevice = "bench"\n[channels.angle_out]\ndevice = "bench"\n'
BOARD = '[devices.board]\ndriver = "lines"\nport = "COM6"\nrate = "100 Hz"\ncolumns = ["{}"]\n'
ARCMIN = math.radians(1 / 60)


def slow(lab, speed="60 rpm", duration="12 s", torque='torque_out = "0 N*m"', *keys):
    return lab.point(f'duration = "{duration}"', *keys, speed=speed, torque=torque)


def on_a_board(lab, unit, *keys):
    channel = ["[channels.angle_in]", 'device = "board"', *keys]
    lab.add(BOARD.format(f"angle_in [{unit}]") + "\n".join(channel))


@pytest.mark.slow
def test_the_simulated_error_is_the_one_that_is_set(lab):
    lab.add(ANGLES)
    order = '{ order = 7, amplitude = "2 arcmin", phase = "90 deg" }'
    lab.set("simulation", 'play = "5 arcmin"', f"transmission_error = [{order}]")
    driven = slow(lab, "60 rpm", "12 s", 'torque_out = "30 N*m"', "back_driven = true")
    lab.plan(slow(lab) + slow(lab, "-60 rpm") + driven)
    runs = lab.run()
    for run, recording, side in zip(runs, run_recordings(runs, 10), (-1, 1, 1), strict=True):
        ((_, turned),), ((_, output),) = (
            recording.main[role].read(run.window) for role in ("angle_in", "angle_out")
        )
        expected = 2 * np.cos(7 * turned / 10) + side * 2.5
        assert (output - turned / 10) / ARCMIN == pytest.approx(expected, abs=0.025)
        assert recording.meters["angle_out"].resolution == pytest.approx(math.tau / 2**20)


@pytest.mark.slow
def test_angles_change_no_other_sample(lab):
    lab.plan(slow(lab, duration="3 s"))
    (plain,) = lab.run()
    lab.add(ANGLES)
    lab.bench.out = lab.bench.out.with_name("more")
    (run,) = lab.run()
    for name in ("torque_in", "torque_out", "speed_in", "speed_out", "housing"):
        assert (lab.samples(run, name) == lab.samples(plain, name)).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["frozen", "open", "stale", "dropout", "implausible", "wild"])
def test_a_failed_angle_does_not_stop_the_rig(lab, kind):
    lab.add(ANGLES)
    lab.fault(kind, 4, "angle_out", **({"value": "1e9 deg"} if kind == "wild" else {}))
    lab.plan(slow(lab, duration="25 s" if kind == "frozen" else "4 s"))
    (run,) = lab.run()
    assert run.outcome == "held"
    assert len([text for text in lab.said("alarm") if "angle_out" in text]) == (
        kind in ("open", "stale")
    )
    (recording,) = run_recordings([run], 10)
    assert bool(recording.faulty["angle_out"]) == (kind == "dropout")
    assert math.isfinite(recording.points[0]["torque_in_nm"])


def test_a_silent_angle_stops_the_rig_if_the_rig_file_asks(lab):
    lab.add(ANGLES + 'stale_after = "1 s"')
    lab.fault("stale", 4, "angle_out")
    assert lab.stopped().cause == "stale sensor"


def test_an_angle_hides_no_silent_speed(lab):
    lab.add(ANGLES)
    lab.fault("stale", 4, "speed_in")
    assert lab.stopped().cause == "stale sensor"


@pytest.mark.parametrize(
    ("unit", "keys", "turn"),
    [
        ("deg", [], 360),
        ("rev", ["sign = -1"], -1),
        ("rad", ["gain = 0.5"], 2 * math.tau),
        ("counts", ["counts_per_rev = 4096"], 4096),
        ("", ["counts_per_rev = 4096"], 4096),
    ],
)
def test_units(lab, unit, keys, turn):
    on_a_board(lab, unit, *keys)
    channel = Rig(lab.bench.rig).channels["angle_in"]
    assert channel.scale(np.array([1e6 * turn])) == pytest.approx(1e6 * math.tau, rel=1e-14)
    assert channel.resolution == (pytest.approx(math.tau / 4096) if turn == 4096 else None)


@pytest.mark.parametrize(
    ("unit", "key", "words"),
    [
        ("V", 'gain = "72 deg/V"', "signal is in V"),
        ("counts", 'role = "angle_in"', "counts_per_rev"),
        ("deg", "counts_per_rev = 4096", "signal is in deg"),
        ("deg", 'frozen_after = "1 s"', "takes no frozen_after"),
        ("deg", 'zero = "1 N*m"', "only a torque"),
    ],
)
def test_refusals(lab, unit, key, words):
    on_a_board(lab, unit, key)
    with pytest.raises(InputError, match=f"channels.angle_in: .*{words}"):
        Rig(lab.bench.rig)


def test_an_older_rig_may_record_anything_under_an_angles_name(lab):
    on_a_board(lab, "V")
    assert Rig(lab.bench.rig).channels["angle_in"].role is None


def test_an_angle_does_not_replace_a_speed(lab):
    lab.add(ANGLES)
    lab.replace('[channels.speed_out]\ndevice = "bench"', "")
    lab.set("devices.bench", 'brake = "motor"')
    with pytest.raises(InputError, match="nothing would see it run away"):
        Rig(lab.bench.rig)
    lab.replace('[channels.speed_in]\ndevice = "bench"', "")
    with pytest.raises(InputError, match="an angle does not replace it"):
        Rig(lab.bench.rig)


@pytest.mark.parametrize(
    ("channels", "speed", "duration", "words"),
    [
        (ANGLES, "60 rpm", "11 s", None),
        (ANGLES, "-60 rpm", "9 s", "longer than 10 s"),
        (ANGLES, "30 rpm", "1 h", "longer than 20 s"),
        (ANGLES, "700 rpm", "9 s", "add one at 600 rpm"),
        ('[channels.angle_in]\ndevice = "bench"', "60 rpm", "11 s", "needs angle_out"),
        ("", "60 rpm", "1 s", None),
    ],
)
def test_check_says_what_a_transmission_error_lacks(lab, channels, speed, duration, words):
    lab.add(channels)
    lab.plan(slow(lab, speed, duration))
    checkup = check_rig(lab.bench.rig, lab.bench.plan, seconds=0.2)
    said = [text for text in checkup.warnings if "transmission error" in text]
    assert not checkup.problems
    assert [words in text for text in said] == ([True] if words else [])


@pytest.mark.slow
def test_a_schema_line_may_come_or_go_before_a_resume(lab):
    lab.plan(slow(lab, duration="2 s"))
    lab.run()
    for path in (lab.bench.rig, lab.bench.gearbox):
        lab.bench.edit(path, f"#:schema ./{path.stem}.schema.json\n", "")
    lab.plan(slow(lab, duration="2 s") + slow(lab, "90 rpm", "2 s"))
    assert [run.point for run in lab.run(resume=True)] == [2]
