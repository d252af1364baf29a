"""Reading angles and torques for the precision tests."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cyclobench.calibration.precision.motion import read_motions
from cyclobench.data.angles import without_wraps
from cyclobench.data.errors import InputError
from cyclobench.data.readers.questions import Refusal

LOOP = [["angle_out", "angle_in"], ["torque_out", "torque_in"]]
TWO_ANGLES = [["angle_in"], ["angle_out"]]
TIME = np.arange(400) / 10
TORQUE = 10 * np.sin(TIME / 2)
DEGREES = np.sign(TORQUE) / 2 + TORQUE / 1000  # nearly all play, which it crosses in one leap


def read(columns, needed=LOOP, **mapping):
    table = pd.DataFrame(columns) if isinstance(columns, dict) else columns
    return read_motions([table], needed, geared=["angle_in"], mapping=mapping)


def codes(motions):
    return [finding.code for finding in motions.findings]


@pytest.mark.parametrize(
    ("torque", "angle", "factor"),
    [
        ("torque [Nm]", "angle [deg]", 1),
        ("torque_out_nm", "angle_out_arcmin", 60),
        ("Applied torque in Nm", "Twist in deg", 1),
    ],
)
def test_ordinary_headings_need_no_options(torque, angle, factor):
    motions = read({"time [s]": TIME, torque: TORQUE, angle: DEGREES * factor})
    [motion] = motions.each
    assert motion.timed and not motions.findings
    assert motion.traces["angle_out"].values == pytest.approx(np.radians(DEGREES))
    assert [column["role"] for column in motions.columns] == ["time", "torque_out", "angle_out"]


def test_a_shaft_or_a_unit_that_is_assumed_is_a_warning():
    assert codes(read({"output torque [Nm]": TORQUE, "encoder [deg]": DEGREES})) == ["role-guessed"]
    assert codes(read({"torque": TORQUE, "angle [deg]": DEGREES})) == ["unit-assumed"]


def test_all_that_is_missing_is_asked_at_once():
    with pytest.raises(Refusal) as refusal:
        read({"torque [Nm]": TORQUE, "motor angle": DEGREES})
    assert refusal.value.options == [("unit", "angle_in=deg"), ("ratio", "RATIO")]
    with pytest.raises(Refusal) as refusal:
        read({"a [deg]": TIME, "b [deg]": 9 * TIME}, TWO_ANGLES, ratio=9)
    assert [said for _, said in refusal.value.options] == ["angle_in=b [deg]", "angle_out=a [deg]"]


@given(st.sampled_from([1, 360, 21600, 4096, math.tau]), st.floats(-1, 1), st.floats(1e-4, 3))
@pytest.mark.slow
def test_a_loop_is_unwrapped_only_where_it_wrapped(turn, start, size):
    leaping = turn * (start + min(size, 0.4) * DEGREES)
    smooth = turn * (start + size * TORQUE / 10)
    for true in (leaping, smooth):
        for logged in (true, true % turn):
            assert np.diff(without_wraps(logged, turn)[0]) == pytest.approx(np.diff(true), abs=1e-6)


def test_a_counter_may_overflow_after_any_number_of_turns():
    counts = np.rint(TIME * 5000)
    columns = {"angle_in [counts]": counts % 2**16, "angle_out [deg]": TIME}
    [motion] = read(columns, TWO_ANGLES, scale={"angle_in": "4000/rev"}, ratio=9).each
    assert motion.traces["angle_in"].values == pytest.approx(counts / 4000 * math.tau)
    assert not motion.timed


@pytest.mark.parametrize("degrees", [DEGREES + 90, DEGREES, TIME * 100])
def test_a_long_file_is_unwrapped_before_it_is_averaged(degrees, monkeypatch):
    monkeypatch.setattr("cyclobench.data.readers.samples.MOST_ROWS", 100)
    [motion] = read({"torque [Nm]": TORQUE, "angle [deg]": degrees % 360}).each
    expected = np.radians(degrees.reshape(-1, 4).mean(axis=1))
    assert np.diff(motion.traces["angle_out"].values) == pytest.approx(np.diff(expected))


def test_windows_accuracy_and_current():
    motions = read(
        {"time [s]": TIME + 50, "iq [A]": TORQUE, "angle_out [deg]": DEGREES.round(2)},
        column={"torque_in": "iq"},
        scale={"torque_in": "0.5Nm/A"},
        accuracy={"torque_in": "3%"},
        window=["0s:10s", "20s:30s"],
    )
    torque = motions.each[1].first("torque_out", "torque_in")
    assert torque.times[[0, -1]] == pytest.approx([20, 30])
    assert (torque.meter.from_current, torque.meter.limit) == (True, 0.03)
    assert motions.each[0].traces["angle_out"].meter.resolution == pytest.approx(math.radians(0.01))


def test_two_loggers_are_joined(tmp_path):
    pd.DataFrame({"time [s]": TIME, "torque [Nm]": TORQUE}).to_csv(tmp_path / "a.csv", index=False)
    pd.DataFrame({"t [s]": TIME, "angle [deg]": DEGREES})[::2].to_csv(
        tmp_path / "b.csv", index=False
    )
    motions = read_motions([tmp_path], LOOP, mapping={"join": True})
    assert [len(trace.times) for trace in motions.each[0].traces.values()] == [200, 400]
    assert len(motions.inputs) == 2


def test_sources_without_an_angle_are_refused(samples):
    with pytest.raises(InputError, match="not a table of points"):
        read_motions(["gorla-2008"], LOOP)
    with pytest.raises(InputError, match="no channel with the role angle_out or angle_in"):
        read_motions([min(samples.rglob("*.h5"))], LOOP)
