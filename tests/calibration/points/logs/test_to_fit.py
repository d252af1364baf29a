"""What the fit and the report make of a log's points."""

import math

import pandas as pd
import pytest

from cyclobench.calibration.fitting.evaluation import predict
from cyclobench.calibration.fitting.file import load_calibration
from cyclobench.calibration.fitting.fit import fit
from cyclobench.calibration.points.sources import points
from cyclobench.calibration.prediction.duty import predict_duty

from .made import (
    GIVEN,
    SPEED,
    TAKEN,
    TORQUES,
    loads,
    table,
)

pytestmark = pytest.mark.usefixtures("flags")


@pytest.mark.slow
def test_doubts_reach_the_fit_and_the_report(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = loads([2, 3, 4, 5, 6, 2.5]).round(2).to_csv(index=False).strip()
    (tmp_path / "cut.csv").write_text(text.removesuffix("9.5"), "utf-8")
    assert len(cli("points", "cut.csv", "--ratio", "10:1", "-o", "p.csv", "--json").json) == 5
    for source in ("cut.csv", "p.csv"):
        for command in (["fit"], ["report", "-o", "report.md"]):
            said = "".join(cli(*command, source, "--ratio", 10, "--json").json["warnings"])
            assert said.count("truncated") == 1
            assert "read as a table" not in said


@pytest.mark.slow
def test_a_report_refuses_another_gearbox(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table().to_csv("a.csv", index=False)
    fit(points("a.csv", ratio=10)).save("a.json")
    for ratio, code in ((11, 2), (10, 0)):
        (tmp_path / "g.toml").write_text(f'layout = "generic"\nratio = {ratio}\n', "utf-8")
        outcome = cli("report", "a.csv", "--calibration=a.json", "--gearbox=g.toml", "-o", "r.csv")
        assert (outcome.code, "leave out --gearbox" in outcome.err) == (code, bool(code))


@pytest.mark.slow
def test_each_direction_is_fitted_apart(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    back = pd.DataFrame({SPEED: 1000, GIVEN: -TORQUES, TAKEN: -TORQUES * 10 / 0.6})
    pd.concat([table(), back]).to_csv("a.csv", index=False)
    forward = fit(points("a.csv", ratio=10))
    assert "--direction back-driven" in "".join(forward.warnings)
    duty = pd.DataFrame({"speed_rpm": 1000, "torque_in_nm": [3, -3]})
    assert math.isnan(predict_duty(forward, duty)["efficiency"])

    cli("fit", "a.csv", "--ratio=10", "--direction=back-driven", "--compare", "-o", "b.json")
    assert predict(load_calibration("b.json"), 1000, -3)["efficiency"][0] == pytest.approx(0.6)
    found = cli("predict", "b.json", "--speed=1000rpm", "--torque-in=3Nm", "--json").json
    assert [found[key] for key in ("efficiency", "low", "high")] == [None] * 3
    assert any("--direction forward" in warning for warning in found["warnings"])
    assert cli("report", "a.csv", "--calibration=b.json", "-o", "r.md").code == 0
    assert cli("fit", "a.csv", "--ratio=10", "--direction=up").code == 2
