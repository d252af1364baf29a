"""A refusal or a warning of a fit names flags. Following it must work at the first attempt."""

import re

import numpy as np
import pandas as pd
import pytest

from cyclobench import points, write_points

FLAGS = r"--(?:law|fix|direction|check|accuracy) [\w=.+-]*[\w%]|--include-unsteady|--robust"


def table(speeds=(500, 1000, 2000), loads=(2, 3, 4, 5), drag=lambda rpm: 0.2 + rpm / 1e4, **more):
    speed, torque = (np.ravel(axis) for axis in np.meshgrid(speeds, loads))
    efficiency = 0.9 * (1 - drag(speed) / torque) + np.random.default_rng(0).normal(
        0, 5e-4, speed.size
    )
    rows = {"speed_rpm": speed, "torque_in_nm": torque, "efficiency": efficiency}
    return pd.DataFrame(rows | more)


def idle(speeds=(300, 600, 1200, 1800, 2400)):
    drag = 0.1 + 4e-5 * np.array(speeds) + 5e-4 * (-1) ** np.arange(len(speeds))
    return pd.DataFrame({"speed_in [rpm]": speeds, "torque_in [Nm]": drag})


def stored(rows, **columns):
    """With the columns that only a points file has."""
    return points(rows).assign(**columns)


def with_outlier():
    rows = table()
    rows.loc[5, "efficiency"] -= 0.03
    return rows


def hot_and_cold(**layout):
    cold, hot = table(temperature_c=30, **layout), table(temperature_c=60, **layout)
    return pd.concat([cold, hot.assign(efficiency=hot["efficiency"] + 0.02 / hot["torque_in_nm"])])


def with_idle(**layout):
    rows = table(**layout)
    return stored(rows, mode=["no-load"] + ["forward"] * (len(rows) - 1)).assign(
        drag_nm=[0.25] + [np.nan] * (len(rows) - 1)
    )


# The source, the flags given, and the words of the message whose advice is to be followed.
CASES = {
    "no load": (idle, "--law quadratic", "without load"),
    "no load, one speed": (lambda: idle([900]), "--law linear", "without load"),
    "two loads": (lambda: table(loads=(2, 4)), "", "can determine only"),
    "two loads, bounded": (lambda: table(loads=(2, 4)), "--bound c=0:", "can determine only"),
    "no load, stribeck": (idle, "--law stribeck", "friction under load"),
    "one speed": (lambda: table([1000]), "--law stribeck", "can determine only"),
    "no temperature": (table, "--law drag-thermal", "with no temperature"),
    "no speed": (lambda: stored(table(), speed_rpm=np.nan), "--law drag", "with no speed"),
    "unsteady": (lambda: stored(table(), steady=False), "", "marked as not steady"),
    "forward": (table, "--direction back-driven", "driven forward"),
    "some idle": (lambda: with_idle(speeds=[1000], loads=range(2, 8)), "", "without load"),
    "checks": (lambda: stored(table(), check=[0.0, 1.0] * 6), "--law drag", "were pooled"),
    "temperatures": (hot_and_cold, "--law drag", "were pooled"),
    "accuracy": (table, "", "accuracy is not stated"),
    "outlier": (with_outlier, "--law drag", "is an outlier"),
    "shape": (table, "--fix a=0", "wrong shape"),
    "better": (table, "--law linear --bound c=0:", "clearly better"),
    "falling": (lambda: table(drag=lambda rpm: 0.4 - rpm / 1e4), "--law drag", "falls with speed"),
    "undetermined": (table, "--law stribeck", "do not determine"),
}


@pytest.fixture
def run(cli, tmp_path):
    def call(command, rows, flags=""):
        path = tmp_path / "test.csv"
        write_points(rows, path) if "facts" in rows else rows.to_csv(path, index=False)
        more = {"fit": [], "report": ["-o", tmp_path / "r.csv"], "compare": [path]}[command]
        return cli(command, path, *more, *flags.split())

    return call


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "case"),
    # The three share their flags and their fit, so a few cases do for the slower two.
    [("fit", case) for case in CASES]
    + [("report", "no load, stribeck"), ("report", "better")]
    + [("compare", "unsteady"), ("compare", "checks")],
)
def test_following_the_advice_works(run, command, case):
    source, flags, words = CASES[case]
    first = run(command, source(), flags)
    message = next(line for line in (first.out + first.err).splitlines() if words in line)
    advice = message.partition(words)[2].partition("To keep this one")[0]
    kept = re.sub(r"--(fix|bound) \S+", "", flags) if "in place of your" in advice else flags
    followed = re.findall(FLAGS, advice.partition("in place of your")[0])
    assert followed
    second = run(command, source(), " ".join([kept, *followed]))
    assert second.code == 0, second.err
    assert message not in second.out + second.err


@pytest.mark.parametrize(
    ("rows", "law", "spare"),
    [
        (table(loads=(2, 4)), "quadratic", ["a"]),
        (table([1000]), "drag", ["viscous"]),
        (table([1000]), "stribeck", ["viscous", "boundary", "omega_s"]),
    ],
)
@pytest.mark.slow
def test_a_refusal_names_the_coefficients_to_hold(run, rows, law, spare):
    assert re.findall(r"--fix (\w+)=VALUE", run("fit", rows, f"--law {law}").err) == spare
    held = " ".join(f"--fix {name}=0.001" for name in spare)
    assert run("fit", rows, f"--law {law} {held}").code == 0


def test_a_law_that_the_points_cannot_determine_is_not_advised(run):
    said = run("fit", hot_and_cold(speeds=[1000])).err
    assert "temperatures-pooled" in said and "drag-thermal" not in said


@pytest.mark.parametrize("flags", ["", "--law drag", "--law drag --fix c=0"])
@pytest.mark.slow
def test_a_no_load_test_gives_its_drag_and_says_that_this_is_all(run, flags):
    fitted, reported = run("fit", idle(), flags), run("report", idle(), flags)
    assert fitted.code == reported.code == 0
    for done in (fitted, reported):
        assert "drag is 0.113 to 0.197 N·m at 300 to 2400 rpm" in done.out
        assert "[drag-only]" in done.err
