import json

import pytest

from cyclobench import InputError, fit, fit_thermal, points


@pytest.mark.slow
def test_a_point_left_out_is_fitted_as_if_it_were_not_there():
    table = points("gorla-2008", mapping={"leave_out": [3, 5]})
    assert len(table) == 16
    assert fit(table).values == pytest.approx(fit(points("gorla-2008").drop([2, 4])).values)


@pytest.mark.slow
def test_the_report_and_the_points_file_keep_what_it_read(cli, tmp_path):
    said = "Point 3 (gorla-2008, 500 rpm, 4.6 N·m in, efficiency 0.830) was left out by hand."
    cli("points", "gorla-2008", "--leave-out", 3, "-o", tmp_path / "points.csv")
    result = json.loads(cli("fit", tmp_path / "points.csv", "--json").out)
    assert said in result["warnings"]
    assert result["rows"][2]["left_out"] == "by hand"
    cli("report", "gorla-2008", "--leave-out", 3, "-o", tmp_path / "report.md")
    assert "efficiency 0.830) was left out by hand" in (tmp_path / "report.md").read_text("utf-8")


def test_a_number_that_is_no_point_is_refused(cli):
    outcome = cli("fit", "gorla-2008", "--leave-out", 17)
    assert (outcome.code, "only 16 points" in outcome.err) == (2, True)


def test_a_thermal_fit_cannot_leave_a_point_out():
    with pytest.raises(InputError, match="uses every sample"):
        fit_thermal("gorla-2008", mapping={"leave_out": [1]})
