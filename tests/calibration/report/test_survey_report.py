"""A point that a thermal model made is never passed off as a measurement, or as a test of a law."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure as Canvas

import cyclobench as cb
from cyclobench.calibration.fitting.calibration import errors
from cyclobench.calibration.report import thermal
from cyclobench.calibration.report.content import calibration_document
from cyclobench.calibration.report.formats.document import Table
from cyclobench.calibration.report.results import results_of
from cyclobench.data.findings import Finding, as_data
from cyclobench.data.units import RPM


@pytest.fixture(scope="module")
def survey(request):
    """Fifteen predicted points and a measured one. Its file is older than the visits."""
    return cb.load_calibration(request.config.rootpath / "tests/samples/calibration-2-thermal.json")


@pytest.fixture(scope="module")
def document(survey):
    return calibration_document(survey.rows, survey)


def drawn(document, name):
    axes = Canvas().add_subplot()
    next(panel for panel in document.panels() if panel.name == name).draw(axes)
    return axes


def cells(document, name):
    [table] = [b for b in document.blocks() if isinstance(b, Table) and b.name == name]
    return {column.header: column.cells() for column in table.columns}


@pytest.mark.slow
def test_the_report_leads_with_the_thermal_law_and_judges_no_other(document):
    assert document.verdict.startswith("The thermal loss law predicts 15 of the 16 points")
    titles = {section.title for section in document.sections}
    assert not titles & {"Laws compared", "Friction and residuals"}
    assert "cross-validated" not in " ".join(document.sections[0].blocks[1].lines)
    shown = cells(document, "Points")
    assert [shown[f"η {name}"].count("–") for name in ("measured", "predicted")] == [15, 1]
    assert "Δ (%)" not in shown


@pytest.mark.parametrize("name", ["efficiency", "loss-torque", "map"])
@pytest.mark.slow
def test_predicted_markers_are_hollow_and_the_legend_says_so(document, name):
    axes = drawn(document, name)
    markers = [line for line in axes.lines if line.get_linestyle() == "None"]
    hollow = [line for line in markers if line.get_markerfacecolor() == "white"]
    assert [sum(len(line.get_xdata()) for line in lines) for lines in (hollow, markers)] == [15, 16]
    assert {"measured", "predicted"} <= set(axes.get_legend_handles_labels()[1])


@pytest.mark.slow
def test_a_calibration_plots_the_thermal_laws_equilibria(survey):
    axes = survey.plot(Canvas().add_subplot())
    assert "Thermal loss law" in axes.get_title()
    torque, efficiency = next(line for line in axes.lines if len(line.get_xdata()) > 9).get_data()
    room = survey.rows["ambient_c"][survey.rows["predicted"]].mean()
    expected = cb.predict(survey, 500, torque, ambient_c=room)["efficiency"]
    assert np.nanmax(np.abs(efficiency - expected)) < 1e-5


@pytest.mark.parametrize("law", ["quadratic", "auto"])
@pytest.mark.slow
def test_no_law_is_tested_on_predicted_points(survey, law):
    fitted = cb.fit(survey.rows, survey.gearbox, law=law)
    assert fitted.law.name == {"auto": "polynomial"}.get(law, law)
    assert fitted.cross_validated["count"] == 0
    assert errors(fitted.rows)["calibration"]["count"] == 1
    assert not {"wrong-law-shape", "excess-scatter"} & {finding.code for finding in fitted.findings}
    assessment = cb.assess(fitted)
    assert assessment.headline.startswith("Nothing tests this law")
    assert (assessment.better_law, len(assessment.ranking.table)) == (None, 0)
    assert "not ranked" in cb.compare_laws(survey.rows, survey.gearbox).verdict


def test_the_polynomial_sums_up_even_a_few_predicted_points_closely(survey):
    rows = cb.fit(survey.rows.iloc[[0, 7, 12, 15]], survey.gearbox, law="auto").rows
    assert (rows["efficiency"] - rows["efficiency_model"]).abs().max() < 0.005


@pytest.mark.slow
def test_the_measured_loss_is_drawn_against_temperature_with_the_laws_curves(survey):
    rpm, torque, degrees = (x.ravel() for x in np.meshgrid([500, 2000], [3, 6], [30, 40, 50]))
    law = torque * (1 - cb.predict(survey, rpm, torque, degrees)["efficiency"].to_numpy())
    loss = law + 0.01
    visits = {"speed": rpm * RPM, "load": torque - loss, "temperature_c": degrees}
    evidence = survey.thermal.evidence | {"visits": visits | {"loss_nm": loss, "modelled_nm": law}}
    newer = replace(survey, thermal=replace(survey.thermal, evidence=evidence))
    report = calibration_document(newer.rows, newer)
    lines = [line for speed in (1, 2) for line in drawn(report, f"thermal-loss-{speed}").lines]
    dots = np.hstack([line.get_ydata() for line in lines if line.get_linestyle() == "None"])
    assert sorted(dots) == pytest.approx(sorted(loss))
    ends = [line.get_ydata()[-1] for line in lines if len(line.get_xdata()) > 6]
    assert sorted(ends) == pytest.approx(sorted(law[degrees == 50]))


def test_a_missing_rating_is_explained(survey, monkeypatch):
    def none(*arguments):
        rated = cb.thermal_rating(*arguments)
        rated[["torque_in_nm", "torque_in_low_nm", "torque_in_high_nm"]] = np.nan
        rated.attrs.update(as_data([Finding("uncoded", "Test at a higher torque.")]))
        return rated

    monkeypatch.setattr(thermal, "thermal_rating", none)
    table, why = thermal.sections(results_of(survey, survey.rows))[1].blocks
    assert [column.header for column in table.columns] == ["Speed (rpm)", "Note"]
    assert all(cell.startswith("no rating") for cell in table.columns[1].cells())
    assert "Test at a higher torque." in why.lines[0]
