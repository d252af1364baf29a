"""Tables of finished points, and telling them from logs."""

import math

import numpy as np
import pandas as pd
import pytest

from cyclobench.calibration.points.sources import points
from cyclobench.data.errors import InputError

from .made import (
    GIVEN,
    SPEED,
    TAKEN,
    TORQUES,
    assert_the_four_holds,
    efficiency,
    loads,
    log,
    notes,
    table,
    warnings,
)

pytestmark = pytest.mark.usefixtures("flags")


@pytest.mark.parametrize("factor", [1, 100])
def test_a_table_of_efficiencies_needs_no_ratio(factor):
    stated = table().drop(columns=TAKEN).assign(Efficiency=factor * efficiency(TORQUES))
    assert points(stated)["efficiency"].tolist() == pytest.approx(efficiency(TORQUES))


@pytest.mark.parametrize(
    "stamps",
    [["10:00", "10:40", "11:30", "12:05"], ["2024-03-05"] * 4, ["2024-03-05", None, None, None]],
)
def test_a_table_with_times_is_still_a_table(stamps):
    found = points(table().assign(Time=stamps), ratio=10)
    assert not warnings(found)
    assert found["efficiency"].tolist() == pytest.approx(efficiency(TORQUES))


def test_an_incomplete_row_is_skipped_and_not_taken_for_no_load():
    holds = table()
    holds.loc[1, TAKEN] = np.nan
    found = points(holds, ratio=10)
    assert found["torque_in_nm"].tolist() == [2, 4.5, 6]
    assert "1 row with a missing value was skipped" in notes(found)


@pytest.mark.parametrize("name", ["Messzeit [s]", "Runtime (s)", "uptime_ms"])
def test_a_rising_column_with_a_unit_of_time_is_the_time(name):
    samples = log(table(), noise=0.015).rename(columns={"time [s]": name})
    samples[name] *= 1000 if name.endswith("ms") else 1
    found = points(samples.assign(**{"Filter (ms)": 5}), ratio=10)
    assert_the_four_holds(found)
    assert 26 < found["start_s"][0] < 30
    assert "read as a log" in notes(found)
    assert not warnings(found)


@pytest.mark.slow
def test_noise_does_not_make_a_table_of_a_slow_or_untimed_log():
    assert_the_four_holds(points(log(table(), 30, 0.1, ripple=0.04, step=10), ratio=10))
    untimed = log(table(), noise=0.015).drop(columns="time [s]")
    found = points(untimed, ratio=10)
    assert_the_four_holds(found)
    assert "--column time=none" in warnings(found)


@pytest.mark.parametrize(
    "column",
    [{"Date": ["2024-03-01"] * 6 + ["2024-03-02"] * 2}, {"Time (min)": [30, 45] + [30] * 6}],
)
def test_finished_points_with_a_date_or_a_duration(column):
    found = points(loads(range(2, 10)).assign(**column), ratio=10)
    assert found["torque_in_nm"].tolist() == list(range(2, 10))
    assert "read as a table" in notes(found)


@pytest.mark.slow
def test_the_flags_overrule_table_or_log():
    samples = loads(np.repeat(TORQUES, 6))
    assert len(points(samples, ratio=10)) == 24
    assert_the_four_holds(points(samples, ratio=10, mapping={"column": {"time": "rows"}}))
    samples = log(table(), noise=0)[260:1000]
    assert len(points(samples, ratio=10, mapping={"column": {"time": "none"}})) == 740


@pytest.mark.parametrize(("rows", "interval"), [(24, 3.5), (60, 1), (150, 2)])
@pytest.mark.parametrize("loaded", [False, True])
def test_the_means_of_quick_steps(rows, interval, loaded):
    means = loads(np.resize([2, 5, 3, 6, 4, 7], rows)).assign(
        **{SPEED: 100.0 * (1 + np.arange(rows) // 6)}
    )
    if not loaded:
        speeds = np.linspace(125, 3000, rows)
        means = pd.DataFrame({SPEED: speeds, GIVEN: 0.1 + 1e-4 * speeds})
    found = points(means.assign(**{"Time (s)": interval * np.arange(rows)}), ratio=10)
    assert found["torque_in_nm"].tolist() == pytest.approx(means[GIVEN].tolist())
    assert "If the rows are samples" in warnings(found)


def test_quick_rows_that_all_differ_are_in_doubt():
    means = loads(np.resize([2, 5, 3, 6, 4], 40)).assign(**{"Time (s)": 2.0 * np.arange(40)})
    assert "time=none" in warnings(points(means, ratio=10))


def everything():
    omega, gain = 1000 * np.pi / 30, efficiency(TORQUES)
    return table().assign(
        **{
            "Efficiency [%]": 100 * gain,
            "Input power [kW]": TORQUES * omega / 1000,
            "Output power [W]": TORQUES * omega * gain,
            "Torque loss [Nm]": TORQUES * (1 - gain),
            "Power loss [W]": TORQUES * omega * (1 - gain),
            "Output speed [rpm]": 100.0,
        }
    )


@pytest.mark.parametrize("make", [lambda holds: holds, log], ids=["table", "log"])
@pytest.mark.parametrize(
    ("names", "ratio"),
    [
        ([SPEED, TAKEN, "Efficiency [%]"], 10),
        (["Output speed [rpm]", TAKEN, "Efficiency [%]"], 10),
        ([SPEED, "Output speed [rpm]", TAKEN, "Efficiency [%]"], None),
        ([SPEED, "Input power [kW]", "Output power [W]"], 10),
        ([SPEED, "Input power [kW]", "Output power [W]"], None),
        ([SPEED, "Output power [W]", "Efficiency [%]"], None),
        ([SPEED, "Input power [kW]", "Power loss [W]"], None),
        ([SPEED, GIVEN, "Output power [W]"], 10),
        ([SPEED, GIVEN, "Torque loss [Nm]"], 10),
        ([SPEED, GIVEN, "Torque loss [Nm]"], None),
        ([SPEED, TAKEN, "Torque loss [Nm]"], 10),
        ([GIVEN, "Input power [kW]", "Output power [W]"], None),
    ],
)
def test_any_two_quantities_give_the_point(make, names, ratio):
    quiet = {"noise": 0.001} if make is log else {}
    found = points(make(everything()[names], **quiet), ratio=ratio)
    assert found["torque_in_nm"].tolist() == pytest.approx(TORQUES, rel=0.002)
    assert found["efficiency"].tolist() == pytest.approx(efficiency(TORQUES), abs=0.002)
    assert found["speed_rpm"].tolist() == pytest.approx([1000] * 4, rel=0.002)
    assert "worked out from" in notes(found)


@pytest.mark.parametrize("ratio", [10, None])
@pytest.mark.parametrize("turning", [1, -1])
def test_a_loss_map_with_back_driven_rows(ratio, turning):
    rows = pd.DataFrame({SPEED: 1000, GIVEN: [4.0, -3.0, 1.0]}) * turning
    found = points(rows.assign(**{"Torque loss [Nm]": 1.0}), ratio=ratio)
    assert found["mode"].tolist() == ["forward", "back-driven", "no-load"]
    assert found["efficiency"][:2].tolist() == pytest.approx([0.75, 0.75])


def test_losses_alone_are_a_no_load_test():
    found = points(pd.DataFrame({SPEED: [500, 1000], "Torque loss [Nm]": [0.1, 0.2]}))
    assert found["drag_nm"].tolist() == [0.1, 0.2]


def test_output_torque_and_efficiency_need_the_ratio():
    with pytest.raises(InputError, match="ratio is not known"):
        points(everything()[[SPEED, TAKEN, "Efficiency [%]"]])


@pytest.mark.parametrize("power", ["Input power [kW]", "Output power [W]"])
def test_a_power_shows_that_the_speed_is_the_outputs(power):
    found = points(everything()[[SPEED, GIVEN, TAKEN, power]].assign(**{SPEED: 100}), ratio=10)
    assert found["speed_rpm"].tolist() == [1000] * 4
    assert "read as the output's speed" in warnings(found)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({GIVEN: "2 ± 0.02", TAKEN: "16 ± 0.4"}, 0.8 * math.hypot(0.01, 0.025)),
        ({"P_in [W]": "200 ± 2", "P_out [W]": "160 ± 4"}, 0.8 * math.hypot(0.01, 0.025)),
        ({TAKEN: "16", "Efficiency [%]": "80 ± 1.5"}, 0.015),
    ],
)
def test_stated_uncertainties(cells, expected):
    found = points(pd.DataFrame({SPEED: [1000, 1000], **cells}), ratio=10)
    assert found["efficiency"].tolist() == pytest.approx([0.8] * 2)
    assert found["efficiency_u"].tolist() == pytest.approx([expected] * 2, rel=1e-3)


@pytest.mark.parametrize("offset", [0.01, 0.04])
def test_a_tare_reaches_a_table_that_has_its_own_efficiency(tmp_path, offset):
    path = tmp_path / "table.csv"
    path.write_text(
        "Speed (rpm),Torque in (Nm),Torque out (Nm),Efficiency\n"
        f"0,{offset},0,\n1000,2,16,0.80\n1000,3,25.2,0.84\n"
    )
    table = points(path, ratio=10, mapping={"tare": True})
    expected = [1.6 / (2 - offset), 2.52 / (3 - offset)]
    assert table["efficiency"].dropna().tolist() == pytest.approx(expected)
