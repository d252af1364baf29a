import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cyclobench.calibration.points.sources import points as reduce
from cyclobench.daq.scaling import linear, tabulated
from cyclobench.data.errors import InputError
from cyclobench.rigs.config.plan import Plan
from cyclobench.rigs.config.rig import Rig
from cyclobench.rigs.config.starter import RIGS, init


@pytest.mark.parametrize("kind", RIGS)
def test_starter_files_work_together(tmp_path, kind):
    rig, plan, _ = init(tmp_path, kind)
    assert Plan(plan).findings(Rig(rig)) == []


def test_the_simulated_plan_is_table_2(tmp_path):
    points = Plan(init(tmp_path)[1]).points
    table = reduce("gorla-2008")
    assert [p.speed * 30 / math.pi for p in points] == pytest.approx(list(table.speed_rpm))
    assert [p.torque for p in points] == list(table.torque_in_nm)


def test_init_overwrites_nothing(tmp_path, cli):
    (tmp_path / "plan.toml").write_text("mine")
    assert cli("init", tmp_path).code == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_format_1_of_the_rig_and_the_plan_still_open(samples):
    rig, plan = Rig(samples / "rig-1.toml"), Plan(samples / "plan-1.toml")
    assert rig.limits.torque_out == pytest.approx(50 * 1.3558179)
    assert rig.channels["torque_out"].scale(np.array([10.0])) == pytest.approx(10.1)
    assert [p.number for p in plan.in_order(10)] == [1, 2, 5, 3, 4]
    assert (plan.points[4].role, plan.points[4].time_limit) == ("torque_out", 3600)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("rig", "torque_in = ", "torque_inn = ", ["limits", "torque_inn", "'torque_in'"]),
        ("rig", '"2500 rpm"', "2500", ["limits.speed", "no unit"]),
        ("rig", '"2500 rpm"', '"2500 N*m"', ["limits.speed", "not a unit of speed"]),
        ("rig", '"2500 rpm"', '"2,500 rpm"', ["limits.speed", "comma"]),
        ("rig", '"2500 rpm"', "2500 rpm", ["line 11", "quotes"]),
        ("rig", "format = 1", "format = 2", ["format", "upgrade"]),
        ("rig", '"simulated"', '"simulate"', ["devices.bench", "'simulated'"]),
        ("rig", "torque_rate", "torque_rat", ["devices.bench", "torque_rat"]),
        ("rig", "[channels.speed_in]", "[channels.speed]", ["channels.speed", "no signal"]),
        ("rig", 'role = "temperature"', "", ["channels.housing", "role"]),
        ("rig", 'full_scale = "10 N*m"', 'full_scale = "5 N*m"', ["torque_in", "never read"]),
        ("rig", "[brake]", '[brake]\noutput = "drive"', ["brake", "would turn the shaft"]),
        ("plan", "ramp", "rampe", ["rampe", "'ramp'"]),
        ("plan", '"4 N*m"', '"4"', ["grid.torque_in[2]", "no unit"]),
        ("plan", '"4 N*m"', '"-4 N*m"', ["grid.torque_in[2]", "greater than 0"]),
        ("plan", "[grid]", '[grid]\ntorque_out = ["1 N*m"]', ["grid", "one of"]),
        ("plan", '"1000 rpm"', '"2490 rpm"', ["point 1", "limits.speed"]),
        ("plan", '"4 N*m"', '"9 N*m"', ["point 2", "limits.torque_in"]),
        ("gearbox", '"1 mm"', '"9 mm"', ["eccentricity"]),
    ],
)
def test_mistakes_are_refused_by_name_before_anything_moves(
    simulated_bench, cli, file, old, new, words
):
    bench = simulated_bench
    bench.edit(getattr(bench, file), old, new)
    done = cli(*bench.command)
    assert done.code == 2
    assert all(word in done.err for word in [f"{file}.toml", *words]), done.err
    assert not bench.out.exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_rig_file_saved_on_windows_reads_the_same(simulated_bench, encoding):
    text = simulated_bench.rig.read_text().replace("100 degC", "212 °F").replace("N*m", "N·m")
    simulated_bench.rig.write_text(text, encoding=encoding, newline="\r\n")
    limits = Rig(simulated_bench.rig).limits
    assert (limits.temperature, limits.torque_in) == pytest.approx((100, 8))


@pytest.mark.parametrize(
    ("gain", "offset", "unit", "kind", "signal", "value"),
    [
        ("2 N*m/V", "-0.1 N*m", "V", "torque", 3, 5.9),
        ("20 N*m/kHz", "-200 N*m", "Hz", "torque", 15000, 100),
        ("300 rpm/V", None, "V", "speed", 10, 100 * math.pi),
        ("0.1 K/mV", "0 degC", "V", "temperature", 0.25, 25),
        ("25 N*m/(mV/V)", None, "mV/V", "torque", 2, 50),
        ("0.01 N*m", None, "", "torque", -1234, -12.34),
        (10, None, "rad/s", "speed", 3, 30),
    ],
)
def test_gain_and_offset(gain, offset, unit, kind, signal, value):
    assert linear(gain, offset, unit, kind)(np.array([signal])) == pytest.approx(value)


def test_a_gain_per_the_wrong_unit_is_refused():
    with pytest.raises(InputError, match="voltage"):
        linear("2 N*m/A", None, "V", "torque")


@given(st.floats(-30, 30))
def test_a_certificate_is_interpolated_and_carried_past_its_ends(volts):
    scale = tabulated([("10 V", "21 N*m"), ("0 V", "0 N*m"), ("5 V", "10 N*m")], "V", "torque")
    value = scale(np.array([volts]))
    assert value == pytest.approx(2 * volts if volts < 5 else 10 + 2.2 * (volts - 5))
    assert scale.negated().inverse()(-value) == pytest.approx(volts, abs=1e-9)
