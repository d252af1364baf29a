"""What a datasheet says, and what it refuses."""

import dataclasses
import math
from pathlib import Path

import pandas as pd
import pypdf
import pytest

import cyclobench as cb
from cyclobench.calibration.datasheet.content import datasheet_document
from cyclobench.calibration.precision.result import KINDS, load_result
from cyclobench.calibration.report.formats.document import Figure
from cyclobench.calibration.report.formats.markdown import markdown

SAMPLES = Path(__file__).parents[2] / "samples"
FILES = [SAMPLES / f"{kind}-1.json" for kind in KINDS]


@pytest.fixture(scope="module")
def results():
    return [load_result(path) for path in FILES]


@pytest.fixture(scope="module")
def calibration(results, tmp_path_factory):
    """Of the same gearbox, with a drag of 0.2 N·m and a mesh of 90 %."""
    folder = tmp_path_factory.mktemp("losses")
    (folder / "box.toml").write_text(results[0].gearbox)
    rows = [
        f"{rpm},{load / 13 / 0.9 + 0.2 + 0.002 * (-1) ** n},{load}"
        for rpm in (500, 1000, 2000)
        for n, load in enumerate((0, 30, 60, 90))
    ]
    headings = "input speed (rpm),input torque (Nm),output torque (Nm)"
    (folder / "points.csv").write_text("\n".join([headings, *rows]))
    points = cb.points(folder / "points.csv", gearbox=folder / "box.toml")
    return cb.fit(points, model="generic", law="drag")


def words(*results, gearbox=None):
    return markdown(datasheet_document(results, gearbox), "").replace("\xa0", " ")


def rows(*results):
    return datasheet_document(results, None).data.set_index("label")


@pytest.mark.slow
def test_the_figures_are_the_results_in_any_order(results, calibration):
    table = rows(*results, calibration)
    assert table.equals(rows(calibration, *reversed(results)))
    efficiency = 100 * (90 / 13) / (90 / 13 / 0.9 + 0.2)
    assert [*table["value"]["Efficiency, forward"]] == pytest.approx([efficiency] * 2, abs=0.1)
    idle = table.loc["No-load torque at the input"]
    assert [*idle["value"], *idle["basis"]] == [0.202, 0.202, "measured", "measured"]
    assert table["value"]["Lost motion"] == results[0].lost_motion_arcmin
    assert table["half_width"].gt(0).all() and table["condition"].ne("").all()


def test_no_load_torque_that_was_not_measured_is_marked_or_left_out():
    points, label = cb.points("gorla-2008"), "No-load torque at the input"
    assert set(rows(cb.fit(points, law="drag"))["basis"][label]) == {"extrapolated"}
    assert label not in rows(cb.fit(points, law="linear")).index


@pytest.mark.parametrize("law", ["drag", "polynomial"])
def test_an_extrapolated_no_load_torque_is_the_inputs_with_its_meters_error(law):
    table = pd.DataFrame(
        [(rpm, 0.2 + load / 7, load) for rpm in (500, 2000) for load in (10, 20, 40)],
        columns=["input speed (rpm)", "input torque (Nm)", "output torque (Nm)"],
    )
    points = cb.points(table, ratio=10, mapping={"accuracy": {"torque_in": "10%"}})
    idle = rows(cb.fit(points, law=law)).loc["No-load torque at the input"]
    assert [*idle["value"]] == pytest.approx([0.2, 0.2], rel=1e-3)
    assert [*idle["half_width"]] == pytest.approx([0.95 * 0.02] * 2, rel=0.1)


@pytest.mark.slow
def test_a_thermal_rating_is_the_predictors_and_marked():
    calibration = cb.load_calibration(SAMPLES / "calibration-2-thermal-2.json")
    table = rows(calibration).loc[["Thermal rating, input torque"]]
    speed = float(table["condition"].iloc[-1].split()[0])
    rated = cb.thermal_rating(calibration, speed, 25)["torque_in_nm"].iloc[0]
    assert table["value"].iloc[-1] == pytest.approx(rated, rel=0.01)
    assert table["basis"].str.contains("predicted").all()


def test_predicted_backlash_is_flank_to_flank_beside_the_play(results):
    # Sensinger's Eqs. 6, 8 and 9: four tolerances of 5 µm, their sum, and a roller's play of 7 µm.
    whole = 2 * 60 * math.degrees(math.sqrt(4 * 5**2 + 20**2 + 7**2) / 4000 / 13)
    sheet = datasheet_document(results, None)
    [table] = [block for block in sheet.blocks() if getattr(block, "name", "") == "Design"]
    beside = {cells[1]: cells[0] for cells, _ in table.rows()}
    assert beside["Play"].startswith(f"Backlash {whole:.1f} arcmin")
    assert beside["Ratio ripple"].startswith("Ratio ripple 0.029")


def test_nothing_is_predicted_from_some_of_the_tolerances(results):
    text = results[0].gearbox.replace("profile_tolerance", "# ")
    assert "lacks profile_tolerance" in words(dataclasses.replace(results[0], gearbox=text))


def test_marks_and_warnings_stand_with_their_own_result(results):
    figures = [figure._replace(from_current=True) for figure in results[2].figures]
    doubt = cb.Finding("no-start", "It stood.").about(Path("private", "log.csv"))
    starts = dataclasses.replace(results[2], simulated=True, figures=figures, findings=[doubt])
    table, text = rows(results[0], starts), words(results[0], starts)
    assert list(table["basis"].unique()) == ["measured", "simulated, from current"]
    assert "Partly simulated data: starting torque." in text
    assert "log.csv: It stood." in text and "private" not in text
    sheet = datasheet_document([results[0], starts], None)
    [figure] = [block for block in sheet.blocks() if isinstance(block, Figure)]
    assert [panel.measured for panel in figure.panels] == [True, False]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("rollers = 14", "rollers = 15", "ratios"),
        ("Next reducer", "Other", "names"),
        ('"4 mm"', '"3 mm"', "eccentricity"),
    ],
)
def test_results_of_different_gearboxes_are_refused(results, old, new, said):
    other = dataclasses.replace(results[1], gearbox=results[1].gearbox.replace(old, new))
    with pytest.raises(cb.InputError, match=said):
        words(results[0], other)


def test_a_result_without_a_gearbox_is_taken_with_a_remark(results):
    bare = dataclasses.replace(results[2], gearbox=None, ratio=None)
    assert "datasheet-gearbox-unknown" in words(results[0], bare)
    assert "Unnamed gearbox" in words(bare)


@pytest.mark.slow
def test_every_format_keeps_a_name_as_text_and_the_pdf_has_two_pages(
    results, calibration, tmp_path
):
    name = r"<b>$x$ & \\input{y}"
    box = tmp_path / "box.toml"
    box.write_text(results[0].gearbox.replace("Next reducer (invented)", name))
    paths = {
        suffix: cb.datasheet(calibration, *FILES, out=tmp_path / f"sheet.{suffix}", gearbox=box)
        for suffix in ("pdf", "html", "md", "tex")
    }
    pages = pypdf.PdfReader(paths["pdf"]).pages
    assert len(pages) == 2 and r"<b>$x$ & \input{y}" in pages[0].extract_text()
    assert "datasheet-renamed" in pages[0].extract_text()
    for suffix, raw in (("html", "<b>$x"), ("md", "<b>$x"), ("tex", r"\input{y}")):
        assert raw not in paths[suffix].read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_command_keeps_its_inputs_and_names_a_wrong_file(cli, tmp_path):
    odd = tmp_path / "starts.md"
    odd.write_bytes(FILES[2].read_bytes())
    assert "also an input" in cli("datasheet", odd, "-o", odd).err
    assert odd.read_bytes() == FILES[2].read_bytes()
    wrong = cli("datasheet", SAMPLES / "points-1.csv", "-o", tmp_path / "sheet.md")
    assert wrong.code == 2 and "points-1.csv: not a whole result" in wrong.err
    printed = cli("datasheet", odd, "-o", tmp_path / "sheet.html", "--json").json
    assert printed["figures"][0]["basis"] == "measured" and printed["findings"] == []


def test_a_shared_warning_stands_once_and_an_unresolved_figure_is_marked(results):
    doubt = cb.Finding("no-start", "It stood.")
    vague = [results[1].figures[0]._replace(value=5, half_width=16)]
    changed = [dataclasses.replace(r, findings=[doubt], figures=vague) for r in results]
    assert words(*changed).count("It stood.") == 1
    assert set(rows(*changed)["basis"]) == {"not resolved"}
