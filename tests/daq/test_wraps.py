import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cyclobench.daq.wraps import Wraps

PERIODS = (4000, 2**16, 2**32)


def in_blocks(readings, size):
    unwrap = Wraps(PERIODS)
    return np.hstack([unwrap(readings[at : at + size]) for at in range(0, len(readings), size)])


@given(
    period=st.sampled_from(PERIODS),
    signed=st.booleans(),
    pace=st.integers(-1500, 1500),
    size=st.integers(40, 300),
    seed=st.integers(0, 99),
)
def test_turns_and_overflows_are_counted_exactly_either_way(period, signed, pace, size, seed):
    steps = np.random.default_rng(seed).integers(-400, 400, 300) + pace
    true = np.cumsum([*steps, *-steps, *-steps], dtype=float) + signed * period / 2
    low = -signed * period / 2
    assert np.ptp(in_blocks((true - low) % period + low, size) - true) == 0


@pytest.mark.parametrize("step", [1000, 2500, 3900, 40_000, 1e6])
def test_a_multi_turn_count_may_pass_zero_at_any_speed(step):
    steps = np.concatenate([np.geomspace(1, step, 60), np.full(30, step)])
    true = np.cumsum([*steps, *steps[::-1], *-steps, *[-step] * 200])
    assert (in_blocks(true, 7) == true).all()


def test_a_missing_or_garbled_reading_spoils_no_other():
    true = np.arange(0.0, 20_000, 100)
    readings = true % 4000
    readings[[0, 39, 40]], readings[50] = np.nan, 10_000
    misses = in_blocks(readings, 1) - true
    assert np.flatnonzero(misses != 0).tolist() == [0, 39, 40, 50]
