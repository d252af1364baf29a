"""From run files to points."""

import dataclasses
import math
import shutil

import h5py
import numpy as np
import pytest

from cyclobench.calibration.fitting.uncertainty import budget
from cyclobench.calibration.points.budget import METERS
from cyclobench.calibration.points.point import points_table
from cyclobench.calibration.points.runs import never_measured, run_recordings
from cyclobench.data.runfile import read_run
from cyclobench.data.units import RPM


def run_points(runs, ratio, warn=lambda text: None):
    recordings = run_recordings(runs, ratio)
    for finding in (finding for recording in recordings for finding in recording.findings):
        warn(finding.text)
    return [row for recording in recordings for row in recording.points]


def test_a_run_is_tared_and_finds_its_closing_tare_in_a_sibling(samples, tmp_path):
    first, last = (shutil.copy(samples / "run-1.h5", tmp_path / name) for name in ("1.h5", "2.h5"))
    run = read_run(first)
    means = []
    with h5py.File(first, "r+") as file, h5py.File(last, "r+") as sibling:
        for role in METERS:
            channel = run.with_role(role)[0]
            stream = file["streams"][channel.stream]
            time, data = stream["time"][()], stream[channel.name]
            inside = (time >= run.window[0]) & (time < run.window[1])
            means.append(data[()][inside].mean() - data.attrs["tare"])
            data.attrs.pop("closing_tare", None)
            closing = {"": data.attrs["tare"] + 0.03, "_u": 0.001, "_time_s": 1e4}
            sibling[data.name].attrs.update({f"closing_tare{k}": v for k, v in closing.items()})
    [row] = run_points([read_run(first)], 10)
    assert row["efficiency"] == pytest.approx(means[1] / means[0] / 10, rel=1e-12)
    assert row["torque_in_u_drift"] == pytest.approx(0.03 / math.sqrt(3))
    assert row["steady"] == (run.outcome == "steady")
    assert row["simulated"]

    last.unlink()
    [row] = run_points([read_run(first)], 10)
    assert math.isnan(row["torque_in_u_drift"])
    assert "no closing tare" in row["note"]


@pytest.fixture
def edited(samples, tmp_path):
    """The sample run, after a change to one channel's dataset."""

    def edit(role, change, name="1.h5"):
        run = read_run(path := shutil.copy(samples / "run-1.h5", tmp_path / name))
        with h5py.File(path, "r+") as file:
            channel = run.with_role(role)[0]
            change(file["streams"][channel.stream][channel.name])
        return read_run(path)

    return edit


@pytest.mark.slow
def test_torque_held_at_standstill_is_warned_of_with_its_effect(edited, samples, cli, tmp_path):
    said = []
    [true] = run_points([read_run(samples / "run-1.h5")], 10, said.append)
    assert not said
    run = edited("torque_out", lambda data: data.attrs.update(tare=4.0))
    [row] = run_points([run], 10, said.append)
    offset = read_run(samples / "run-1.h5").with_role("torque_out")[0].tare.value
    untared = true["efficiency"] * (1 + offset / true["torque_out_nm"])
    assert f"off by up to {untared - row['efficiency']:.2g}" in said[0]
    assert "large tare" in row["note"]
    assert "4 N·m at standstill" in cli("points", run.path).err
    done = cli("report", run.path, "--law", "constant", "-o", tmp_path / "r.csv", "--json")
    assert any("at standstill" in one for one in done.json["warnings"])


def test_an_output_speed_in_coarse_steps_changes_nothing(edited, samples):
    def cut(data):
        data[:] = np.floor(data[()] / RPM - 0.4) * RPM

    [true] = run_points([read_run(samples / "run-1.h5")], 10)
    [row] = run_points([edited("speed_out", cut)], 10)
    assert (row["efficiency"], row["note"]) == (true["efficiency"], true["note"])


@pytest.mark.slow
def test_repeats_give_a_repeatability_that_enters_the_uncertainty(edited):
    runs = []
    for repeat, gain in enumerate([0.99, 1.0, 1.01], 1):

        def scale(data, gain=gain):
            data[:] = data[()] * gain

        run = edited("torque_out", scale, f"{repeat}.h5")
        runs.append(dataclasses.replace(run, repeat=repeat, outcome="steady"))
    [alone] = run_points(runs[1:2], 10)
    table = points_table(run_points(runs, 10))
    spread = np.std(table["efficiency"], ddof=1)
    assert table["repeatability_u"].tolist() == pytest.approx(3 * [spread])
    assert math.isnan(alone["repeatability_u"])
    assert spread < table["efficiency_u"][1] <= math.hypot(spread, alone["efficiency_u"])
    assert budget(table)["u95"][1] > 3.5 * spread  # Student's t for three values is 4.3


def test_an_attempt_that_was_measured_again_is_not_called_skipped(samples):
    good = read_run(samples / "run-1.h5")
    jammed = dataclasses.replace(good, window=None, outcome="fault", step="of a later release")
    other = dataclasses.replace(jammed, torque_set=good.torque_set + 1)
    assert never_measured([jammed, good, other]) == [other]
