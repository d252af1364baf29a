"""The simulated gearbox's known error comes back from slow points, through each kind of driver."""

import math
import re

import numpy as np
import pytest

import cyclobench
from cyclobench.calibration.points.runs import run_recordings
from cyclobench.data.conversion import convert
from cyclobench.data.runfile import read_run
from cyclobench.rigs.campaign.storage import recorder
from cyclobench.rigs.simulation.sensors import PlantWiring

pytestmark = pytest.mark.slow

ORDERS = {1: 1.0, 10: 0.5, 20: 0.25}  # arcmin, the simulator's defaults, with 3 arcmin of play
TURN = np.linspace(0, math.tau, 10_000)
PEAK_TO_PEAK = np.ptp(sum(size * np.sin(order * TURN) for order, size in ORDERS.items()))


@pytest.fixture(autouse=True)
def quick_conversion(monkeypatch):
    monkeypatch.setattr(recorder, "convert_apart", convert)


def measured(folder, kind, speeds, edits=(), angles=None, seconds=22):
    """Runs a starter with the angles that it shows in comments."""
    rig, plan, _ = cyclobench.init(folder, kind)
    text = re.sub(r"(?m)^# (angle = )", r"\1", rig.read_text(encoding="utf-8"))
    shown = re.search(
        r"# For `cyclobench transmission-error`(?:.*\n)+?((?:# \[.*\n)(?:# .*\n)+)", text
    )
    text += angles or re.sub(r"(?m)^# ", "", shown[1])
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    rig.write_text(text, encoding="utf-8")
    points = (
        f'[[points]]\nspeed = "{speed} rpm"\ntorque_out = "0 N*m"\nduration = "{seconds} s"\n'
        for speed in speeds
    )
    plan.write_text('tare = "0.5 s"\nramp = "2 s"\n' + "".join(points))
    cyclobench.run(rig, plan, out=folder / "runs", emulate=kind != "simulated")
    return folder / "runs"


def assert_known(result, play=None):
    assert result["simulated"]
    assert result["peak_to_peak_arcmin"] == pytest.approx(PEAK_TO_PEAK, rel=0.05)
    orders = {line["order"]: line["amplitude_arcmin"] for line in result["orders"][:3]}
    assert orders == pytest.approx(ORDERS, rel=0.05)
    assert result["play_arcmin"] == (play and pytest.approx(play, rel=0.05))


def test_each_direction_and_an_export_give_the_known_error(cli, tmp_path):
    runs = measured(tmp_path, "simulated", (60, -60))
    for path in runs.glob("*.h5"):
        assert_known(cli("transmission-error", path, "--json").json)
    assert_known(cli("transmission-error", runs, "--json").json, play=3)
    assert cli("export", runs, "-o", tmp_path / "runs.csv").code == 0
    exported = cli("transmission-error", tmp_path / "runs.csv", "--ratio", 10, "--json")
    assert_known(exported.json, play=3)


def test_through_ni_counters(cli, tmp_path):
    finer = [(f"pulses_per_rev = {old}", "pulses_per_rev = 36000") for old in (1024, 5000)]
    runs = measured(tmp_path, "ni", [120], finer, seconds=11)
    assert_known(cli("transmission-error", runs, "--json").json)


def test_through_a_serial_line_that_wraps_and_overflows(cli, tmp_path, monkeypatch):
    def signal(self, name, time, plain=PlantWiring.signal):
        period = {"angle_in": 2**16, "angle_out": 360}.get(name)
        return plain(self, name, time) % period if period else plain(self, name, time)

    monkeypatch.setattr(PlantWiring, "signal", signal)
    runs = measured(tmp_path, "serial", [60], [("= 4096", "= 10000")])
    assert_known(cli("transmission-error", runs, "--json").json)


def test_through_can_controllers(cli, tmp_path):
    faster = [("node = 10 ", 'rate = "100 Hz"\nnode = 10 ')]
    runs = measured(tmp_path, "can", [-171], faster, seconds=8)
    assert_known(cli("transmission-error", runs, "--json").json)


@pytest.mark.parametrize(("turns", "bits", "orders"), [(1500, 13, 3), (5000, 11, 2)])
def test_through_serial_controllers_after_thousands_of_turns(
    cli, tmp_path, monkeypatch, turns, bits, orders
):
    """A 32-bit position gets coarser, until it hides the smallest order. That must be said."""

    def signal(self, name, time, plain=PlantWiring.signal):
        on_odrive = name == "angle" and self.sensors[name]._channel.device == "motor"
        return plain(self, name, time) + turns * on_odrive

    monkeypatch.setattr(PlantWiring, "signal", signal)
    devices = (
        '[devices.motor]\ndriver = "odrive"\nport = "COM7"\n'
        '[devices.load]\ndriver = "vesc"\nport = "COM8"\npole_pairs = 7\n'
        '[channels.angle_in]\ndevice = "motor"\nsignal = "angle"\n'
        '[channels.angle_out]\ndevice = "load"\nsignal = "angle"\n'
    )
    runs = measured(tmp_path, "serial", [60], angles=devices)
    result = cli("transmission-error", runs, "--json").json
    error = abs(result["peak_to_peak_arcmin"] - PEAK_TO_PEAK)
    assert error < result["peak_to_peak_half_width_arcmin"]
    if orders == len(ORDERS):
        assert error < 0.05 * PEAK_TO_PEAK
    else:
        assert "encoder-coarse" in [finding["code"] for finding in result["findings"]]
    for line, (order, size) in zip(result["orders"], [*ORDERS.items()][:orders], strict=True):
        assert line["order"] == order
        assert abs(line["amplitude_arcmin"] - size) < line["amplitude_half_width_arcmin"] < 0.06
    (recording,) = run_recordings(map(read_run, runs.glob("*.h5")))
    assert recording.meters["angle_in"].resolution == pytest.approx(math.tau / 2**bits, rel=0.01)
