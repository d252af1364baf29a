import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import cyclobench
from cyclobench.daq.steady import Detector, Rule
from cyclobench.data.runfile import read_run

# Each curve's earliest and latest right stop in s, and whether it must stop (model-labelled).
BEARINGS = {
    "1_1": (4000, 12_000, True),
    "2_1": (5000, np.inf, False),
    "2_4": (np.inf, np.inf, False),
    "2_5": (4800, 14_000, True),
    "2_6": (np.inf, np.inf, False),
    "3_1": (2700, np.inf, False),
}


def right(name, time):
    earliest, latest, must = BEARINGS[name]
    return not must if time is None else earliest <= time <= latest


@pytest.fixture
def log(tmp_path):
    t = np.arange(0, 5000, 2.0)
    values = 55 - 30 * np.exp(-t / 600) + np.random.default_rng(0).normal(0, 0.05, t.size)
    path = tmp_path / "$warm$.csv"
    rows = np.column_stack([t + 1e6, values])
    np.savetxt(path, rows, "%.3f", ",", header="time [s],temperature [degC]", comments="")
    return path


@pytest.mark.slow
def test_real_curves(cli, real_data):
    files = [real_data / f"thermal/bearing-{name}.csv" for name in BEARINGS]
    *rows, heater = cli("steady", *files, real_data / "thermal/heater-steps.txt", "--json").json
    found = dict(zip(BEARINGS, rows, strict=True))
    assert [name for name, row in found.items() if not right(name, row["time_s"])] == []
    assert "cycles by about 2 K" in found["2_5"]["reason"]
    assert "sensor fault" in found["2_6"]["reason"]
    assert not heater["steady"]


@pytest.mark.parametrize("name", BEARINGS)
def test_real_curves_started_late_thinned_and_coarsened(real_data, name):
    path = real_data / f"thermal/bearing-{name}.csv"
    t, values = np.loadtxt(path, delimiter=",", skiprows=1, encoding="utf-8")[700::7].T
    noise = np.random.default_rng(0).normal(0, 0.1, t.size)
    detector = Detector(Rule(), ["bearing"])
    detector.add_temperature("bearing", t, np.round(4 * (values + noise)) / 4)
    assert right(name, detector.verdict.time)


@pytest.mark.parametrize(
    ("name", "latest"),
    [
        ("uas-30", 1200),
        ("ur3-afternoon", 2400),
        ("zema-heat-cooler3", 11_400),
        ("voron-d-heat", 9600),
    ],
)
@pytest.mark.slow
def test_real_warm_ups_stop_near_their_ends(real_data, name, latest):
    path = real_data / f"warm-ups/{name}.csv"
    found, table = cyclobench.replay(path), pd.read_csv(path, index_col=0)
    assert found.time <= latest
    ends = table[table.index > 0.95 * table.index[-1]].mean()
    levels = table[abs(table.index - found.time) < 120].mean()
    for channel, (low, _, high) in found.verdict.final.items():
        assert abs(levels[channel] - ends[channel]) < 1
        assert low < ends[channel] < high


@pytest.mark.slow
def test_time_counts_from_the_first_sample_and_flags_choose_the_rule(cli, log):
    [default] = cli("steady", log, "--json").json
    assert 600 * np.log(30) < default["time_s"] < 2700
    [tight] = cli("steady", log, "--tolerance", "0.2K", "--json").json
    assert tight["time_s"] > 600 * np.log(150)
    [slope] = cli("steady", log, "--rule", "slope", "--limit", "0.001K/h", "--json").json
    assert (slope["steady"], slope["time_s"]) == (False, None)


@pytest.mark.slow
def test_plot(cli, log, monkeypatch):
    monkeypatch.chdir(log.parent)
    assert "steady after" in cli("steady", log, "--plot").out
    assert (log.parent / "steady.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["--rule", "quick"], "predictive"),
        (["--tolerance", "1"], "unit"),
        (["--window", "10min"], "slope"),
        (["-o", "plot.doc"], ".png"),
        (["--plot", "picture.png"], "-o picture.png"),
        (["--column", "temperature=none"], "temperature"),
    ],
)
def test_bad_input(cli, log, flags, remedy):
    outcome = cli("steady", log, *flags)
    assert outcome.code == 2
    assert remedy in outcome.err


@pytest.mark.slow
def test_a_run_file_replays_to_the_stop_that_it_recorded(cli, tmp_path):
    cli("init", tmp_path)
    plan = tmp_path / "plan.toml"
    plan.write_text(
        'steady = { tolerance = "2 K" }\npoints = [{ speed = "1000 rpm", torque_in = "4 N*m" }]',
        encoding="utf-8",
    )
    assert cli("run", tmp_path / "rig.toml", plan, "--out", tmp_path / "runs").code == 0
    [row] = cli("steady", tmp_path / "runs", "--json").json
    run = read_run(next((tmp_path / "runs").glob("*.h5")))
    assert (row["reason"], row["evidence"], row["simulated"]) == (run.reason, run.evidence, True)
    first = next(run.blocks(run.with_role("temperature")[0]))[0][0]
    assert row["time_s"] == pytest.approx(run.window[0] - first, abs=10)
    copy = pickle.loads(pickle.dumps(cyclobench.replay(run.path)))
    assert "SIMULATED" in copy.plot(Figure().add_subplot()).get_title("left")


@pytest.mark.slow
def test_a_replay_shows_plots_and_pickles(log):
    result = cyclobench.replay(log.rename(log.with_name("$warm^$ &.csv")))
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    assert f"steady after {result.time:.0f} s" in repr(result)
    assert len(repr(result)) < 700
    assert "&amp;.csv" in result._repr_html_()
    axes = Figure().add_subplot()
    assert copy.plot(ax=axes) is axes
    assert axes.lines[0].get_ydata().max() == pytest.approx(55, abs=0.3)
    assert axes.lines[-1].get_xdata()[0] == pytest.approx(result.time / 60)
    figure = result.plot().figure
    figure.canvas.draw()  # the name is not valid as mathematics
    pyplot.close(figure)
