"""The picture of what was averaged."""

import xml.etree.ElementTree as ET
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from cyclobench import plot_replays, replay
from cyclobench.calibration.points.sources import points
from cyclobench.calibration.report.holds_plot import holds_section


def staircase(torques=(2.0, 3.5, 5.0), rows=2000):
    torque = np.repeat(torques, rows)
    noise = np.random.default_rng(0).normal(1, 0.002, (3, len(torque)))
    columns = {"n": 1200 * noise[0], "a": torque * noise[1], "b": (9 * torque - 2.7) * noise[2]}
    return pd.DataFrame({"time [s]": np.arange(len(torque)) / 100, **columns})


MAPPING = {
    "column": {"speed_in": "n", "torque_in": "a", "torque_out": "b"},
    "unit": {"speed_in": "rpm", "torque_in": "Nm", "torque_out": "Nm"},
}
FLAGS = [f"--{key}={role}={it}" for key, some in MAPPING.items() for role, it in some.items()]


def test_the_report_draws_a_log_from_its_points_alone(tmp_path):
    staircase().to_csv(path := tmp_path / "log.csv", index=False)
    found = points(path, ratio=10, mapping=MAPPING)
    path.unlink()
    table = pd.concat([points("gorla-2008")[:1], found[1:]])
    (figure,) = holds_section(table).blocks
    figure.panels[1].draw(axes := Figure().add_subplot())
    times, torques = axes.lines[0].get_data()
    assert np.interp([10, 30, 50], times, torques) == pytest.approx([2, 3.5, 5], abs=0.02)
    shaded = [(one.get_x(), one.get_x() + one.get_width()) for one in axes.patches]
    assert np.allclose(shaded, found[["start_s", "end_s"]][1:])
    assert [text.get_text() for text in axes.texts] == ["2", "3"]
    assert not holds_section(table[:1]).blocks


@pytest.mark.slow
def test_the_command(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    staircase().to_csv("$a$.csv", index=False)
    found = cli("points", "$a$.csv", "--ratio=10", *FLAGS, "--plot=a.svg", "--out=p.csv", "--json")
    assert "traces" not in str(found.json) + (tmp_path / "p.csv").read_text("utf-8")
    assert "$a$.csv: the shaded windows" in (tmp_path / "a.svg").read_text("utf-8")
    assert "nothing to draw" in cli("points", "p.csv", "--plot=b.png").err
    assert "end its name in" in cli("points", "$a$.csv", "--plot=b.txt").err


@pytest.mark.slow
def test_a_log_without_a_hold_is_still_drawn(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    staircase(np.linspace(1, 5, 2000), 1).to_csv("ramp.csv", index=False)
    assert cli("points", "ramp.csv", "--ratio=10", *FLAGS, "--plot=a.svg").code == 2
    assert "no hold was found" in (tmp_path / "a.svg").read_text("utf-8")


def test_a_control_code_in_a_sensors_name_leaves_a_replays_picture_readable(tmp_path):
    log = tmp_path / "log.csv"
    pd.DataFrame({"time [s]": np.arange(200) * 10, "oil [degC]": 40.0}).to_csv(log, index=False)
    result = replay(log)
    curves = {f"{name}\x01": blocks for name, blocks in result.curves.items()}
    plot_replays([replace(result, source=Path("a\x02.csv"), curves=curves)], tmp_path / "r.svg")
    ET.parse(tmp_path / "r.svg")
