import re
import xml.etree.ElementTree as ET

import ezdxf
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from cyclobench.calibration.design.analysis import Duty, analyse_design
from cyclobench.calibration.design.sheet import design_sheet
from cyclobench.calibration.design.sweep import sweep_design
from cyclobench.calibration.design.transfer import predict_design
from cyclobench.calibration.fitting.fit import fit
from cyclobench.calibration.points.point import points_table
from cyclobench.data.gearbox import load_gearbox, parse_gearbox
from cyclobench.models.geometry import Geometry
from cyclobench.models.losses import LOSS_MODELS, loss_model

MESH = """layout = "disc-profile"
rollers = 14
roller_circle_radius = "86 mm"
roller_radius = "7 mm"
eccentricity = "4 mm"
discs = 2
"""
DISC = f"""{MESH}output_pins = 8
output_pin_circle_radius = "52 mm"
output_pin_radius = "8 mm"
bearing_bore = "40 mm"
bearing_friction = 0.0015
"""


@pytest.fixture
def box(tmp_path):
    def write(text):
        (tmp_path / "box.toml").write_text(text, encoding="utf-8")
        return tmp_path / "box.toml"

    return write


@pytest.fixture
def full(samples):
    return samples / "gearbox-1.toml"


@pytest.fixture
def calibration(cli, tmp_path):
    assert cli("fit", "gorla-2008", "-o", tmp_path / "calibration.json").code == 0
    return tmp_path / "calibration.json"


def test_each_layout_has_its_default_model(cli, box):
    ring = cli("design", "gorla-2008", "--friction", 0.04, "--json").json
    assert (ring["ratio"], ring["warnings"]) == (10, [])
    assert ring["efficiency"] == approx(1 - 0.0268 - 4.8065 * 0.04, abs=1e-5)
    assert "bearing_bore" in ring["assumed"]
    disc = cli("design", box(DISC), "--friction", 0.04, "--json").json
    assert (disc["ratio"], disc["warnings"]) == (13, [])
    assert disc["efficiency"] == approx(1 / (1.011242 + 3.3056 * 0.04), abs=1e-5)
    assert disc["efficiency_back_driven"] == approx(1 - 0.011242 - 3.3056 * 0.04, abs=1e-5)
    plain = cli("design", box('layout = "generic"\nratio = 5'), "--friction", 0.1, "--json").json
    assert (plain["torque_out_nm"], plain["roller_forces_n"]) == (approx(13.5), [])


@pytest.mark.parametrize(
    ("method", "printed"),
    [
        ("lehmann", [810.91, 959.66, 885.69, 725.31, 514.57, 272.43, 14.49]),
        ("kudryavtsev", [839.62, 993.67, 917.22, 751.32, 532.48, 282.10, 15.29]),
    ],
)
def test_forces_need_only_the_mesh_and_the_rest_names_its_keys(cli, box, method, printed):
    flags = ["--torque-in", "26.91Nm", "--crank-angle", "130deg", "--force-method", method]
    found = cli("design", box(MESH), *flags, "--json").json
    assert found["roller_forces_n"] == approx(printed, abs=1.5)
    assert found["efficiency"] is None
    assert "bearing_bore" in found["warnings"][0]
    assert found["missing"]["lobe stress"] == ["disc_width", "youngs_modulus", "poisson_ratio"]


def test_the_blagojevic_model_brings_its_forces(cli, box):
    six = 'layout = "disc-profile"\nrollers = 6\nroller_circle_radius = "60 mm"\n'
    path = box(six + 'eccentricity = "7 mm"\ndiscs = 2')
    flags = ["--torque-in", "7.45Nm", "--crank-angle", "30deg", "--friction", 0.1]
    found = cli("design", path, *flags, "--model", "blagojevic", "--json").json
    assert found["roller_forces_n"] == approx([324.0, 279.7, 103.9], abs=0.1)
    assert found["friction_torque_nm"] == approx(1.2651, abs=1e-4)
    assert found["efficiency"] == approx(0.932, abs=5e-4)


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ('"4 mm"', '"6 mm"', "undercut; make roller_radius less than 5.946 mm"),
        ('"52 mm"', '"65 mm"', "root circle overlap by 2 mm"),
        ('"40 mm"', '"82 mm"', "bearing_bore overlap by 1 mm"),
        ("output_pins = 8", "output_pins = 14", "output holes overlap"),
        ("discs = 2", "", "discs is not in the gearbox file"),
    ],
)
def test_an_unsound_design_is_warned_of(cli, box, old, new, warning):
    outcome = cli("design", box(DISC.replace(old, new)))
    assert outcome.code == 0
    assert warning in outcome.err


def test_a_soft_disc_is_beyond_hertz(full):
    text = full.read_text(encoding="utf-8")
    assert analyse_design(parse_gearbox(text, "steel"), Duty(30)).warnings == []
    nylon = analyse_design(parse_gearbox(text.replace("210 GPa", "1 GPa"), "nylon"), Duty(30))
    assert "pin contact is too wide" in nylon.warnings[-1]


def test_high_friction_locks_or_leaves_the_model(cli):
    locked = cli("design", "gorla-2008", "--friction", 0.25, "--model", "three-path", "--json").json
    assert locked["efficiency_back_driven"] == 0
    assert "self-locking" in locked["warnings"][0]
    beyond = cli("design", "gorla-2008", "--friction", 0.25, "--json").json
    assert beyond["efficiency"] is None
    assert "loses all" in beyond["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--torque-in 3", "--torque-in: 3 has no unit"),
        ("--torque-in -3Nm", "--torque-in"),
        ("--speed 0rpm", "--speed"),
        ("--friction nan", "--friction"),
        ("--model sensinger", "not for a ring-profile"),
        ("--force-method leman", "did you mean 'lehmann'"),
        ("--load-share 0.5", "add --force-method kudryavtsev"),
        ("--calibration c.json --friction 0.1", "drop it or --friction"),
        ("--sweep eccentricity", "KEY=FROM:TO:STEPS"),
        ("--sweep eccentricity=1:2:3", "has no unit"),
        ("--sweep excentricity=1mm:2mm:3", "did you mean 'eccentricity'"),
        ("--sweep rollers=8:11:3", "whole numbers"),
        ("-o sheet.docx", ".pdf for the sheet"),
    ],
)
def test_bad_options_are_refused(cli, flags, message):
    outcome = cli("design", "gorla-2008", *flags.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_sweep_is_the_design_at_each_step(cli, box, full):
    rows = cli("design", full, "--sweep", "eccentricity=5mm:0.7cm:3", "--json").json["sweep"][
        "rows"
    ]
    assert [(row["value"], row["feasible"]) for row in rows] == [(5, True), (6, False), (7, False)]
    text = full.read_text(encoding="utf-8").replace('"4 mm"', '"5 mm"')
    alone = cli("design", box(text), "--json").json
    assert alone["missing"] == {}
    for key in ("efficiency", "lobe_pressure_mpa", "inertia_kg_m2"):
        assert rows[0][key] == approx(alone[key])
    assert rows[1]["lobe_pressure_mpa"] is None
    assert "undercut" in rows[1]["problems"][0]
    assert "loops" in rows[2]["problems"][0]
    counted = cli("design", full, "--sweep", "rollers=12:14:3", "--json").json
    assert counted["sweep"]["rows"][2]["efficiency"] == counted["efficiency"]


def test_a_sweep_passes_on_what_is_doubted_at_its_steps_only(cli, box, full, tmp_path):
    narrow = box(full.read_text(encoding="utf-8").replace('"12 mm"', '"0.001 mm"'))
    assert "contact-too-wide" in cli("design", narrow).err
    assert "contact-too-wide" not in cli("design", full).err
    command = "design", full, "--sweep", "disc_width=0.001mm:12mm:2"
    said = cli(*command, "--json").json["sweep"]
    assert {(f["code"], f["source"]) for f in said["findings"]} == {
        ("contact-too-wide", "At 0.001 mm")
    }
    assert "At 0.001 mm: The lobe contact is too wide" in cli(*command).err
    design = analyse_design(full)
    sheet = design_sheet(design, sweep_design(design, command[-1]))
    lines = [line for block in sheet.blocks() for line in getattr(block, "lines", ())]
    assert any("contact-too-wide" in line for line in lines)


def test_the_plots_of_a_design_say_if_its_friction_was_simulated(full):
    design = analyse_design(full)
    for design.simulated in (False, True):
        sweep = sweep_design(design, "eccentricity=3mm:4mm:2")
        titles = [shown.plot(Figure().add_subplot()).get_title() for shown in (design, sweep)]
        assert {"simulated" in text for text in (*titles, repr(sweep))} == {design.simulated}


def test_the_rollers_play_can_be_swept_like_any_length(cli, full):
    rows = cli("design", full, "--sweep", "roller_play=0mm:0.1mm:2", "--json").json["sweep"]["rows"]
    assert rows[0]["backlash_arcmin"] < rows[1]["backlash_arcmin"]


def test_the_three_profile_files_hold_the_disc_with_its_clearance(cli, full, tmp_path):
    csv, svg, dxf = (tmp_path / f"disc.{suffix}" for suffix in ("csv", "svg", "dxf"))
    assert "0.06 mm of clearance" in cli("design", full, "-o", csv, "-o", svg, "-o", dxf).err
    points = np.loadtxt(csv, delimiter=",", skiprows=1)
    radii = np.hypot(*points.T)
    assert (radii.min(), radii.max()) == approx((85.94 - 7 - 4, 85.94 - 7 + 4))
    assert points[0] == approx(points[-1])

    drawing = ezdxf.readfile(dxf)
    assert drawing.units == ezdxf.units.MM
    assert not drawing.audit().has_errors
    (outline,) = drawing.modelspace().query("LWPOLYLINE")
    assert outline.closed
    np.testing.assert_allclose(outline.get_points("xy"), points[:-1], atol=1e-6)
    circles = sorted(circle.dxf.radius for circle in drawing.modelspace().query("CIRCLE"))
    assert circles == approx([12.03] * 8 + [34])

    root = ET.parse(svg).getroot()
    assert root.get("width") == root.get("viewBox").split()[2] + "mm"
    corners = [pair.split(",") for pair in root.find("{*}polygon").get("points").split()]
    np.testing.assert_allclose(np.array(corners, float) * [1, -1], points[:-1], atol=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DISC.replace('"4 mm"', '"6 mm"'), "undercut"),
        (DISC + 'profile_tolerance = "10 um"', "needs eccentricity_tolerance"),
        ('layout = "generic"\nratio = 5', "no profile"),
    ],
)
def test_a_profile_that_would_be_wrong_is_not_written(cli, box, tmp_path, text, message):
    outcome = cli("design", box(text), "-o", tmp_path / "disc.dxf")
    assert outcome.code == 2
    assert message in outcome.err
    assert not (tmp_path / "disc.dxf").exists()


@pytest.mark.slow
def test_the_sheet_stands_alone_and_keeps_names_as_text(cli, box, tmp_path):
    path, sheet = box(DISC + 'name = "<script>$x_{$"'), tmp_path / "sheet.html"
    assert cli("design", path, "--sweep", "eccentricity=3mm:7mm:5", "-o", sheet).code == 0
    page = sheet.read_text(encoding="utf-8")
    assert "&lt;script&gt;$x_{$" in page
    assert "<script" not in page
    assert page.count("<figure") == 3
    assert not re.search(r'(src|href)="(?!data:|#)', page)


@pytest.mark.parametrize(
    "text", [MESH.replace('roller_radius = "7 mm"', ""), 'layout = "generic"\nratio = 5']
)
def test_a_sheet_of_very_little(cli, box, tmp_path, text):
    assert cli("design", box(text), "-o", tmp_path / "sheet.html").code == 0
    assert "Unnamed gearbox" in (tmp_path / "sheet.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_calibration_gives_back_its_own_gearbox_through_any_model(cli, calibration):
    point = ["--torque-in", "4Nm", "--speed", "1200rpm", "--json"]
    expected = cli("predict", calibration, *point).json
    for model in ("gorla", "three-path", "generic"):
        found = cli(
            "design", "gorla-2008", "--calibration", calibration, "--model", model, *point
        ).json
        for key, theirs in (("", "efficiency"), ("_low", "low"), ("_high", "high")):
            assert found[f"efficiency{key}"] == approx(expected[theirs])


@pytest.mark.slow
def test_a_calibration_crosses_layouts_as_an_extrapolation(cli, box, calibration):
    point = ["--torque-in", "4Nm", "--speed", "1200rpm", "--json"]
    tested = cli("predict", calibration, *point).json["efficiency"]
    found = cli("design", box(DISC), "--calibration", calibration, *point).json
    all_drag = tested * 1.0268 / 1.011242
    all_friction = 1 / (1.011242 + 3.3056 * (1 / tested - 1.0268) / 5.5705)
    assert found["efficiency"] == approx(all_drag, abs=1e-5)
    assert found["efficiency_low"] < all_drag < all_friction < found["efficiency_high"]
    assert any("do not tell friction from drag" in one for one in found["warnings"])
    assert found["extrapolated"]
    assert "extrapolation" in found["warnings"][0]
    far = cli("design", box(DISC), "--calibration", calibration, "--torque-in", "100Nm")
    assert far.code == 2
    assert "nearer to the tested points" in far.err


def made_up_points(gearbox, model, friction, drag=0.0):
    mesh = float(loss_model(model, Geometry(**gearbox.dimensions())).efficiency(friction))
    return [
        {"speed_rpm": speed, "torque_in_nm": torque, "efficiency": mesh * (1 - drag / torque)}
        for speed in (500, 1000, 1500)
        for torque in (2, 3, 4, 5)
    ]


@pytest.mark.slow
def test_drag_is_carried_over_apart_from_friction():
    tested = load_gearbox("gorla-2008")
    points = points_table(made_up_points(tested, "three-path", 0.02, drag=0.3))
    calibration = fit(points, tested, "three-path", "drag")
    other = parse_gearbox(DISC, "disc")
    design = predict_design(other, calibration, Duty(torque_in=3))
    assert (design.duty.friction, design.duty.drag) == approx((0.02, 0.3), rel=1e-4)
    assert design.values["efficiency"] == approx(0.9 / (1.011242 + 3.3056 * 0.02), rel=1e-4)
    lost = sum(value for key, value in design.values.items() if key.endswith("_percent"))
    assert design.values["efficiency"] + lost / 100 == approx(1)


@pytest.mark.parametrize("model", LOSS_MODELS)
@pytest.mark.slow
def test_every_model_is_fitted_and_reported(cli, box, tmp_path, model):
    path = "gorla-2008" if model == "gorla" else box(DISC)
    table, saved, report = (tmp_path / name for name in ("p.csv", "c.json", "r.html"))
    rows = [
        ",".join(map(str, row.values())) for row in made_up_points(load_gearbox(path), model, 0.05)
    ]
    table.write_text(
        "\n".join(["speed_in [rpm],torque_in [N*m],efficiency", *rows]), encoding="utf-8"
    )
    flags = ["--gearbox", path, "--model", model, "--law", "constant", "-o", saved, "--json"]
    assert cli("fit", table, *flags).json["parameters"]["c"]["value"] == approx(0.05)
    assert cli("report", table, "--calibration", saved, "-o", report).code == 0
    assert model in report.read_text(encoding="utf-8")
