"""Headings that are not known word for word, and what the readings say of them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cyclobench.calibration.fitting.fit import fit
from cyclobench.calibration.points.sources import points
from cyclobench.data.errors import InputError
from cyclobench.data.readers import LogMapping, read_log
from cyclobench.data.readers.channels import log_of
from cyclobench.data.readers.files import open_sheet
from cyclobench.data.readers.headings import heading
from cyclobench.data.readers.questions import Refusal

from .made import GIVEN, SPEED, TAKEN, TORQUES, assert_the_four_holds, efficiency, log, notes, table

pytestmark = pytest.mark.usefixtures("flags")

OMEGA = 1000 * np.pi / 30
MOTOR = np.array([0.61, 0.72, 0.78, 0.8])
SUPPLY = TORQUES * OMEGA / MOTOR


def codes(result):
    return {finding["code"] for finding in result.attrs["findings"]}


def statuses(result):
    return {column["name"]: column["status"] for column in result.attrs["columns"]}


@pytest.mark.parametrize(
    ("name", "role", "unknown"),
    [
        ("Input shaft torque, measured [Nm]", "torque_in", ()),
        ("Input torque estimate [Nm]", "torque_in", ("estimate",)),
        ("Eingangswellendrehzahl in 1/min", "speed_in", ()),
        ("n2 in 1/min", "speed_out", ()),
        ("M2 in Nm", "torque_out", ()),
        ("Coppia in uscita [Nm]", "torque_out", ()),
        ("Spindle speed [rpm]", "speed_in", ("spindle",)),
        ("Getriebeöltemperatur [°C]", "temperature", ()),
        ("Temp gearbox left [°C]", "temperature", ()),
        ("Stirnrad [°C]", "temperature", ("stirnrad",)),
        ("Overall efficiency", "efficiency", ("overall",)),
        ("Cycloidal drive efficiency", "efficiency", ()),
        ("input angle [deg]", "angle_in", ()),
        ("theta2 [arcmin]", "angle_out", ()),
    ],
)
def test_a_heading_is_known_only_word_for_word(name, role, unknown):
    assert (heading(name).role, heading(name).unknown) == (role, unknown)


def test_a_guess_that_a_point_needs_reaches_the_fit():
    name = "Input torque estimate [Nm]"
    result = points(table().rename(columns={GIVEN: name}), ratio=10)
    assert_the_four_holds(result)
    assert statuses(result) == {SPEED: "known", name: "guessed", TAKEN: "known"}
    assert "role-guessed" in [finding.code for finding in fit(result, law="linear").findings]
    named = {"column": {"torque_in": name}}
    assert not codes(points(table().rename(columns={GIVEN: name}), ratio=10, mapping=named))


@pytest.mark.parametrize(
    "names",
    [
        ("Speed in rpm", "Torque in Nm", "Efficiency in %"),
        ("n [1/min]", "Drehmoment in Nm", "Wirkungsgrad"),
        ("Drehzahl in [1/min]", "Moment in [Nm]", "Wirkungsgrad in [%]"),
        ("speed_in_rpm", "torque_in_nm", "efficiency_in_pct"),
        ("Vitesse en tr/min", "Couple en N.m", "Rendement en %"),
    ],
)
def test_in_may_only_introduce_the_unit(names):
    rows = pd.DataFrame(dict(zip(names, (1000, [20, 40], [81, 87]), strict=True)))
    with pytest.raises(Refusal, match="of which shaft") as refusal:
        points(rows, ratio=20)
    (question,) = refusal.value.questions
    assert (question.columns, question.answer) == ((2,), (("column", f"torque_out={names[1]}"),))
    result = points(rows, ratio=20, mapping={"column": {"torque_out": 2}})
    assert result["torque_in_nm"].tolist() == pytest.approx([1 / 0.81, 2 / 0.87])


@pytest.mark.parametrize(
    "names", [("Torque in Nm", "Torque out Nm"), ("torque_in_Nm", "Output torque in Nm")]
)
def test_in_is_the_input_beside_an_output(names):
    rows = log(table()).rename(columns={"time [s]": "Time in s", GIVEN: names[0], TAKEN: names[1]})
    result = points(rows, ratio=10)
    assert_the_four_holds(result)
    assert not codes(result)


def test_the_one_torque_of_a_no_load_test_is_a_guess():
    result = points(pd.DataFrame({"Speed in rpm": [500, 1000], "Torque in Nm": [0.1, 0.2]}))
    assert (result["drag_nm"].tolist(), codes(result)) == ([0.1, 0.2], {"role-guessed"})


@pytest.mark.parametrize("name", ["eta_el", "Wirkungsgrad Umrichter", "eta_xy", "Efficiency"])
@pytest.mark.parametrize("supply", [{"P_el [W]": SUPPLY}, {"U [V]": 48, "I [A]": SUPPLY / 48}])
def test_a_motors_efficiency_is_not_the_gearboxs(name, supply):
    result = points(table().drop(columns=TAKEN).assign(**supply, **{name: MOTOR}), ratio=10)
    assert result[["efficiency", "drag_nm"]].isna().all(axis=None)
    assert statuses(result)[name] == "passed over"
    assert codes(result) == {"motor-test"}
    assert "no-load" not in {*result["mode"]}
    assert "read as a no-load test" not in notes(result)


def test_a_motors_load_is_no_drag_unless_the_file_or_the_user_says_so():
    rows = pd.DataFrame({SPEED: [500, 1000], GIVEN: [0.1, 0.2], "DC power [W]": [20, 50]})
    assert points(rows)["mode"].tolist() == ["no-flow"] * 2
    with pytest.raises(InputError, match="no point can be fitted"):
        fit(points(rows), law="auto")
    told = points(rows, mapping={"column": {"torque_out": "none"}})
    for result in (told, points(rows.rename(columns={GIVEN: "Torque loss [Nm]"}))):
        assert (result["drag_nm"].tolist(), codes(result)) == ([0.1, 0.2], set())


@pytest.mark.parametrize("speed", ["Speed in rpm", "Speed [rpm]"])
def test_in_is_guessed_to_be_the_input_where_other_units_go_without_it(speed):
    result = points(pd.DataFrame({speed: 900, "Torque in Nm": [1, 2], "Efficiency [%]": [81, 87]}))
    assert (result["torque_in_nm"].tolist(), codes(result)) == ([1, 2], {"role-guessed"})


def test_a_current_and_an_output_torque_are_a_gearboxs_test():
    rows = table().drop(columns=GIVEN).assign(**{"Iq [A]": 2 * TORQUES, "P_el [W]": SUPPLY})
    with pytest.raises(Refusal, match="motor's test") as refusal:
        points(rows, ratio=10)
    assert "no-load" not in str(refusal.value)
    mapping = {"column": {"torque_in": "Iq"}, "scale": {"torque_in": "0.5 Nm/A"}}
    result = points(rows, ratio=10, mapping=mapping)
    assert_the_four_holds(result)
    assert "motor-test" not in codes(result)


@pytest.mark.parametrize(("share", "status"), [(1, "guessed"), (0.8, "passed over")])
def test_the_torques_decide_on_a_guessed_efficiency(share, status):
    result = points(table().assign(eta_ges=share * efficiency(TORQUES)), ratio=10)
    assert_the_four_holds(result)
    assert (statuses(result)["eta_ges"], codes(result)) == (status, set())


def test_a_guessed_efficiency_that_is_the_only_result_is_a_finding():
    result = points(table().drop(columns=TAKEN).assign(eta_ges=efficiency(TORQUES)))
    assert_the_four_holds(result)
    assert codes(result) == {"role-guessed"}


def test_a_power_shows_a_speed_in_the_wrong_unit():
    rows = table().assign(**{"P_out [W]": TORQUES * efficiency(TORQUES) * OMEGA})
    assert not codes(points(rows, ratio=10))
    wrong = points(rows, ratio=10, mapping={"unit": {"speed_in": "rev/s"}})
    assert codes(wrong) == {"power-balance"}


def held(**temperatures):
    """One hold of 10 min, with each temperature going from its first value to its second."""
    rows = log(table()[:1], rows=600, ramp=0.01, step=1)
    ramps = {f"{name} [°C]": np.linspace(*ends, len(rows)) for name, ends in temperatures.items()}
    return rows.assign(**ramps)


@pytest.mark.parametrize(
    ("name", "ends", "said"),
    [
        ("Dew point", (12, 24), set()),
        ("Kastepiste", (2, 14), set()),
        ("Kühlwasservorlauf", (20, 40), set()),
        ("Wicklungstemperatur", (40, 90), set()),
        ("Stirnrad", (45, 45), set()),
        ("Stirnrad", (30, 60), {"temperature-unwatched"}),
    ],
)
def test_an_unknown_temperature_does_not_overrule_the_oil(name, ends, said):
    result = points(held(**{name: ends}, Oil=(50, 50)), ratio=10)
    assert result["temperature_c"].tolist() == pytest.approx([50])
    assert "point-not-steady" not in result["note_codes"][0]
    assert codes(result) == said


@pytest.mark.parametrize(
    "temperatures",
    [
        {"T1": (30, 60), "Oil": (50, 50)},
        {"Temp gearbox xyz": (30, 60), "Oil": (50, 50)},
        {"Bearing NDE": (-20, 0), "Oil": (-10, -10)},
        {"Stirnrad": (30, 60), "Kastepiste": (8, 8)},
    ],
)
def test_a_warming_gearbox_is_still_seen(temperatures):
    assert points(held(**temperatures), ratio=10)["steady"].tolist() == [False]


def test_a_lone_unknown_temperature_must_be_as_warm_as_the_room(tmp_path):
    assert codes(points(held(Stirnrad=(30, 30)), ratio=10)) == {"role-guessed"}
    assert points(held(Kastepiste=(19, 22), Room=(28, 28)), ratio=10)["temperature_c"].isna().all()
    held(Stirnrad=(-20, 0)).to_csv(tmp_path / "cold.csv", index=False)
    assert read_log(tmp_path / "cold.csv").with_role("temperature")


def test_other_temperatures_are_read_when_asked_for(tmp_path):
    rows = held(Oil=(50, 50), T_bed=(25, 30), Winding=(40, 90), Taupunkt=(8, 8), Room=(20, 20))
    rows.to_csv(tmp_path / "log.csv", index=False)
    others = log_of(open_sheet(tmp_path / "log.csv"), LogMapping()).other_temperatures()
    assert [(sensor.name, sensor.values[-1]) for sensor in others] == [
        ("T_bed [°C]", 30),
        ("Winding [°C]", 90),
    ]


def test_a_guessed_set_point_must_be_followed():
    rows = log(table().assign(**{"Axis torque cmd [Nm]": TORQUES}), noise=0)
    rows["Fan speed setpoint [rpm]"] = np.arange(len(rows)) // 50 % 2 * 100
    result = points(rows, ratio=10)
    assert_the_four_holds(result)
    assert [*statuses(result).values()][-2:] == ["guessed", "passed over"]


WORDS = [
    "torque",
    "speed",
    "power",
    "eta",
    "temp",
    "angle",
    "loss",
    "load",
    "time",
    "set",
    "in",
    "out",
    "el",
    "motor",
    "oil",
    "2",
    "xy",
    "",
]
UNITS = ["", " [Nm]", " in Nm", " [rpm]", " [W]", " [%]", " [°C]", " [deg]", " [V]", " [A]", " [N]"]
NAMES = st.tuples(*[st.sampled_from(WORDS)] * 2, st.sampled_from(UNITS)).map(
    "{0[0]} {0[1]}{0[2]}".format
)


@given(st.lists(NAMES, min_size=1, max_size=5, unique=True), st.booleans())
@pytest.mark.slow
def test_any_headings_are_read_or_refused(names, with_input):
    rows = pd.DataFrame({name: TORQUES * (1 + n) for n, name in enumerate(names)})
    rows = rows.join(table()[[SPEED, GIVEN]]) if with_input else rows
    try:
        assert not (points(rows, ratio=10)["efficiency"] > 1.02).all()
    except Refusal as refusal:
        assert all(question.text for question in refusal.questions)
    except InputError as error:
        assert "the table" in str(error)


@pytest.mark.parametrize(
    ("speeds", "torques", "mode"),
    [
        ([300, 600, 1200, -1200], [0.11, 0.13, 0.16, -0.17], "no-load"),
        ([300, 600, 1200, 1800], [0.9, 0.7, 0.4, 0.1], "no-flow"),
        ([600, 600, 1200, 1200], [0.2, 0.4, 0.2, 0.4], "no-flow"),
    ],
)
def test_a_controllers_voltage_and_current_do_not_take_a_drag_away(speeds, torques, mode):
    table = pd.DataFrame({"speed_in [rpm]": speeds, "torque_in [Nm]": torques})
    result = points(table.assign(**{"voltage [V]": 24.0, "current [A]": np.abs(torques)}))
    assert (set(result["mode"]), codes(result)) == ({mode}, {"motor-test"})
