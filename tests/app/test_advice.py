"""Following a refusal's command, and reading a logger again from a saved mapping."""

import ast
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cyclobench import points
from cyclobench.data.errors import InputError
from cyclobench.data.readers import LogMapping, load_mapping, read_log
from cyclobench.data.shell import with_options

CASES = Path(__file__).parents[1] / "cases" / "logs"
HEADINGS = CASES.with_name("headings")
RIGHT = [0.765, 0.823, 0.846]
ROWS = "1200,2,15.3\n1200,3.5,28.8\n1200,5,42.3\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(text, name="my log.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def follow(cli, *words, **blanks):
    """The result of the command that the refusal ends with."""
    refused = cli(*words)
    assert refused.code == 2
    lines = refused.err.splitlines()
    assert len(set(lines)) == len(lines)
    command = lines[-1]
    for blank, values in blanks.items():
        for value in values.split():
            assert blank in command
            command = command.replace(blank, value, 1)
    program, *words = shlex.split(command)
    assert program == "cyclobench"
    return cli(*words)


def efficiencies(done):
    return [row["efficiency"] for row in done.json]


@pytest.mark.parametrize(
    ("headings", "blanks"),
    [
        ("Speed,Torque B,Torque A", {"RATIO": "10"}),
        ("Speed,Torque in,Torque", {"RATIO": "10"}),
        ("n [1/s],T1 [Nm],O'Neil's torque [Nm]", {"RATIO": "10"}),
        ("Dyno speed,Torque in [Nm],Torque out [Nm]", {"RATIO": "10"}),
        ("rpm,Torque in [Nm],Load [N]", {"RATIO": "10", "LENGTH": "1m"}),
        ("rpm,Torque in [V],Torque out [Nm]", {"RATIO": "10", "FACTOR": "1Nm/V"}),
        ("a,b,c", {"RATIO": "10", "NAME": "b a c", "UNIT": "Nm rpm Nm"}),
    ],
)
def test_the_second_attempt_works(cli, headings, blanks):
    done = follow(cli, "points", write(f"{headings}\n{ROWS}"), "--json", **blanks)
    assert efficiencies(done) == approx(RIGHT, abs=0.001)


def test_a_decimal_mark_does_not_hide_the_other_questions(cli):
    name = write("Speed (rpm);Torque in;Torque\n1.000;2;15\n1.500;4;33\n")
    done = follow(cli, "points", name, "--ratio=10", "--json")
    assert [row["speed_rpm"] for row in done.json] == [1000, 1500]
    assert efficiencies(done) == approx([0.75, 0.825])


def test_a_drag_that_was_logged_at_the_output(cli):
    name = write("Output speed [rpm],Output torque [Nm]\n10,4\n20,5\n")
    done = follow(cli, "points", name, "--ratio", "20", "--json")
    assert [row["drag_nm"] for row in done.json] == [0.2, 0.25]


@pytest.mark.parametrize(
    ("words", "blanks"),
    [
        ("points thousands.csv", {"RATIO": "10"}),
        ("points lever-arm.csv", {"RATIO": "10", "LENGTH": "0.25m"}),
        ("fit ../headings/in-means-unit.csv --law linear", {"RATIO": "20"}),
        ("steady no-units.csv", {"NAME": "T1", "UNIT": "C"}),
    ],
)
def test_the_cases_advice(cli, words, blanks):
    command, name, *flags = words.split()
    done = follow(cli, command, CASES / name, *flags, "--json", **blanks)
    assert done.json
    assert "left out" not in done.err


SPEED, GIVEN, TAKEN = "speed_in [rpm]", "torque_in [Nm]", "torque_out [Nm]"
TRUE = pd.DataFrame({SPEED: 1200, GIVEN: [2, 3.5, 5], TAKEN: [15.3, 28.8, 42.3]})
SWAPPED = TRUE.rename(columns={GIVEN: TAKEN, TAKEN: GIVEN})


@pytest.mark.parametrize(
    ("rows", "flags", "blanks"),
    [
        (SWAPPED, "--ratio 10", {}),
        (SWAPPED * [1, 1000, 1], "--ratio 10 --scale torque_out=0.001", {}),
        (TRUE * [1, 1000, 1], "--ratio 10", {}),
        (TRUE * [1, 100, 1], "--ratio 10", {}),
        (TRUE * [1, 1, 1000], "--ratio 10", {}),
        (TRUE, "--ratio 10 --unit torque_in=mNm", {}),
        (TRUE, "--ratio 7", {"RATIO": "10"}),
        (TRUE.assign(**{"speed_out [rpm]": 120}), "--ratio 9", {}),
        (TRUE.assign(**{"speed_out [rpm]": 12.57}), "--ratio 10", {}),
        (TRUE.assign(**{SPEED: 120, "speed_out [rpm]": 1200}), "--ratio 10", {}),
        (TRUE.assign(**{SPEED: 120, "speed_out [rpm]": 1200}), "", {}),
        (TRUE.assign(efficiency=TRUE[TAKEN] / TRUE[GIVEN] / 10), "--ratio 12", {}),
        (TRUE.assign(efficiency=[0.5, 0.6, 0.7]), "--ratio 10", {}),
    ],
)
def test_a_refusal_from_the_physics_ends_with_the_cure(cli, rows, flags, blanks):
    name = write(rows.to_csv(index=False))
    done = follow(cli, "points", name, "--json", *flags.split(), **blanks)
    assert efficiencies(done) == approx(RIGHT, abs=0.001)
    assert [row["torque_in_nm"] for row in done.json] == approx([2, 3.5, 5])
    assert [row["speed_rpm"] for row in done.json] == approx([1200] * 3)


def test_a_lone_drag_needs_no_other_column(cli):
    done = follow(cli, "points", write("rpm,Drag torque (Nm)\n300,0.1\n900,0.2\n"), "--json")
    assert [row["drag_nm"] for row in done.json] == [0.1, 0.2]


def test_steady_sees_a_standstill_in_an_angle(cli):
    rows = (f"{t},{max(t - 3000, 0) * 10},{20 + max(t - 3000, 0) / 50}" for t in range(0, 3600, 5))
    name = write("\n".join(["time [s],angle_in [rev],Oil [°C]", *rows]))
    assert "not steady" in (said := cli("steady", name).out)
    assert "the shaft stands until" in said


def test_steady_takes_no_duty_from_an_angle_that_loses_turns(cli):
    time = np.arange(0, 3600, 2.0)
    turns = np.cumsum(1200 + 8 * np.sin(time / 200)) / 30
    rows = pd.DataFrame({"time [s]": time, "angle_in [deg]": turns % 1 * 360})
    rows["Oil [°C]"] = np.random.default_rng(0).normal(50, 0.02, len(time))
    done = cli("steady", write(rows.to_csv(index=False)))
    assert "steady after" in done.out
    assert "warning" not in done.err


@pytest.mark.slow
def test_swapped_angles_are_exchanged(cli):
    text = (HEADINGS / "angles-only.csv").read_text()
    name = write(text.replace("input angle [deg],output", "output angle [deg],input"))
    done = follow(cli, "points", name, "--ratio", "8", "--json")
    assert efficiencies(done) == approx([0.80, 0.86, 0.89], abs=0.003)


def test_in_introduces_the_unit(cli):
    done = follow(cli, "points", HEADINGS / "in-means-unit.csv", "--ratio", "20", "--json")
    assert [row["torque_out_nm"] for row in done.json] == approx([20] * 4 + [40] * 4)


@pytest.mark.slow
def test_bare_headings_are_asked_about_once(cli):
    refused = cli("points", HEADINGS / "bare-headings.csv").err
    assert refused.count("of which shaft") == 1
    assert "--unit speed_in=rpm" in refused
    assert "--unit torque_in=Nm" in refused
    done = follow(cli, "points", HEADINGS / "bare-headings.csv", "--json")
    assert done.json[0]["drag_nm"] == approx(1, abs=0.01)
    assert "warning" not in done.err


def test_an_electrical_efficiency_is_passed_over(cli):
    done = cli("points", HEADINGS / "electrical-efficiency.csv", "--ratio", "10", "--json")
    assert efficiencies(done) == [None] * 6
    assert "[motor-test]" in done.err


@pytest.mark.slow
def test_a_dew_point_does_not_stop_a_fit(cli):
    words = HEADINGS / "dew-point.csv", "--ratio", "10", "--json"
    done = cli("points", *words)
    assert efficiencies(done) == approx([0.80, 0.85, 0.87, 0.88], abs=0.002)
    assert False not in [row["steady"] for row in done.json]
    assert cli("fit", *words, "--law", "linear").code == 0


@pytest.mark.slow
def test_angles_are_asked_for_their_units_in_place_of_a_speed(cli):
    text = (HEADINGS / "angles-only.csv").read_text().replace(" [deg]", "")
    done = follow(cli, "points", write(text), "--json")
    assert efficiencies(done) == approx([0.80, 0.86, 0.89], abs=0.003)
    assert [row["speed_rpm"] for row in done.json] == approx([1500] * 3, rel=0.002)


def test_python_gets_the_arguments():
    name = write(f"Speed,Torque in,Torque\n{ROWS}")
    with pytest.raises(InputError) as refusal:
        points(name, ratio=10)
    mapping = ast.literal_eval(str(refusal.value).splitlines()[-1].strip().removeprefix("mapping="))
    assert points(name, mapping=mapping)["efficiency"].tolist() == approx(RIGHT, abs=0.001)


def test_an_answer_takes_the_place_of_a_wrong_flag():
    typed = ["points", "--unit=speed_in=Hz", "--unit", "time=s", "--", "-a b.csv"]
    assert shlex.split(with_options(typed, [("unit", "speed_in=rev/s")])) == [
        *("cyclobench", "points", "--unit", "time=s", "--unit", "speed_in=rev/s", "--", "-a b.csv")
    ]


GUESSED = 'Spindle speed [rpm],"Input torque ""T40"" [Nm]",Torque,eta_ges,Stirnrad [°C]\n'
FLAGS = ("--ratio", "10", "--column", "torque_out=3", "--unit", "torque_out=Nm")


def test_a_saved_mapping_reads_the_next_file_without_a_guess(cli, samples):
    first = write(GUESSED + ROWS.replace("\n", ",50,40\n"))
    flags = (*FLAGS, "--accuracy", "torque_in=0.2%", "--accuracy", "torque_in=0.05Nm", "--json")
    saved = cli("points", first, *flags, "--save-mapping", "logger.toml")
    assert "role-guessed" in saved.err
    assert load_mapping(Path("logger.toml")) == load_mapping(samples / "mapping-1-saved.toml")
    again = cli("points", first, "--mapping", "logger.toml", "--json")
    assert again.json == saved.json
    later = write("Note," + GUESSED + "x,900,2,16,50,40\n", "next.csv")
    done = cli("points", later, "--mapping", "logger.toml", "--json")
    assert efficiencies(done) == approx([0.8])
    assert "warning" not in again.err + done.err


@pytest.mark.parametrize(
    "words",
    [
        "points value-unit.log --ratio 10",
        "points slow-shaft.csv --ratio 10",
        "points step-means.csv",
        "points two-loggers --ratio 10",
        "points two-loggers --ratio 10 --join",
        "points output-and-efficiency.csv --ratio 10",
        "steady long-form.csv",
        "steady channel-info.txt",
    ],
)
@pytest.mark.slow
def test_a_saved_mapping_gives_the_same_result(cli, words):
    command, name, *flags = words.split()
    saved = cli(command, CASES / name, *flags, "--json", "--save-mapping", "logger.toml")
    again = cli(command, CASES / name, "--json", "--mapping", "logger.toml")
    assert again.json == saved.json
    assert "role-guessed" not in again.err
    assert "table-or-log" not in again.err


def test_saving_replaces_nothing_else(cli):
    name = shutil.copy(CASES / "loss-column.csv", "log.csv")
    for _ in range(2):
        assert cli("points", name, "--save-mapping", "logger.toml").code == 0
    before = Path("logger.toml").read_text(), Path(name).read_bytes()
    assert tomllib.loads(before[0])["format"] == 1
    for target in ("logger.toml", name):
        done = cli("points", name, "--ratio", "10", "--save-mapping", target)
        assert done.code == 2
        assert "was not replaced" in done.err
    assert (Path("logger.toml").read_text(), Path(name).read_bytes()) == before


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("torque_in=0.2", "has no unit"),
        ("torque_in=-1%", "0 or more"),
        ("torque_in=5rpm", "not a unit of torque"),
        ("torque_in=1%+2%", "two accuracies"),
        ("speed_in=1%", "takes no accuracy"),
    ],
)
def test_a_wrong_accuracy(cli, flag, message):
    done = cli("points", CASES / "loss-column.csv", "--accuracy", flag)
    assert done.code == 2
    assert message in done.err


@pytest.mark.parametrize("scale", ["4096/rev", "4096counts/rev", "0.087890625deg", "0.001533981"])
def test_an_encoders_counts(scale):
    log = read_log(
        write("t [s],enc_in_counts\n0,0\n1,1024\n"), LogMapping(scale={"angle_in": scale})
    )
    assert log.with_role("angle_in")[0].values == approx([0, 1.5707963])
