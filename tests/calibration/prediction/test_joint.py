"""Joints against plants of known friction, `predict`, MuJoCo itself and LossyGear's equations."""

import functools
import pickle
import re
import runpy
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import mujoco
import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import cyclobench as cb
from cyclobench.calibration.fitting.calibration import with_findings
from cyclobench.data.gearbox import parse_gearbox
from cyclobench.models.inertia import reflected_inertia

ROOT = Path(__file__).parents[3]
RPM, RATIO = np.pi / 30, 10
KEYS = ["friction_nm", "damping_nms_per_rad", "load_friction"]
HOSTILE = 'a "b" \'c\' --> <x/> & */ ]]> \\" {link}\nfriction: -1\r\x00\x1b\x85\u2028\ufffe é \\'


def plane(speed, load):
    return 4 + 0.3 * speed + 0.12 * abs(load)


def curved(speed, load):
    return 3 + 0.5 * speed - 0.012 * speed**2 + (0.05 + 0.004 * speed) * abs(load) + 8e-4 * load**2


def falling(speed, load):
    return 4 + (0.1 + 0.15 * np.exp(-speed / 3)) * abs(load)


def table(lost, speeds=(2, 5, 9, 14), loads=(15, 25, 40, 55), noise=1e-5, **mapping):
    speed, load = (axis.ravel() for axis in np.meshgrid(speeds, np.array(loads, float)))
    torque = (load + lost(speed, load)) / RATIO
    torque *= np.random.default_rng(0).normal(1, noise, len(load))
    columns = {"speed_in [rad/s]": speed * RATIO, "torque_in [Nm]": torque}
    if load.any():
        columns["torque_out [Nm]"] = load
    return cb.points(pd.DataFrame(columns), mapping={"ratio": RATIO, **mapping})


BOTH_WAYS = (-55, -40, -25, 15, 25, 40, 55)
PATHS = {"gearbox": "gorla-2008", "model": "three-path"}
CASES = {
    "plane": lambda: cb.fit(table(plane), law="drag"),
    "both ways": lambda: cb.fit(table(plane, loads=BOTH_WAYS), law="drag", **PATHS),
    "back-driven": lambda: cb.fit(table(plane, loads=(-25, -40, -55)), law="drag"),
    "curved": lambda: cb.fit(table(curved), law="polynomial"),
    "curved both ways": lambda: cb.fit(table(curved, loads=BOTH_WAYS), law="polynomial", **PATHS),
    "falling": lambda: cb.fit(table(falling, speeds=(0.5, 1, 2, 5, 9, 14)), law="stribeck"),
    "gorla": lambda: cb.fit(cb.points("gorla-2008")),
    "gorla three-path": lambda: cb.fit(cb.points("gorla-2008"), model="three-path"),
    "no load": lambda: cb.fit(table(plane, loads=[0]), law="polynomial"),
}


@functools.cache
def fitted(case):
    return CASES[case]()


@functools.cache
def joint_of(case):
    return cb.joint(fitted(case))


def codes(result):
    return {finding.code for finding in result.findings}


def terms(joint):
    return [getattr(joint, key) for key in KEYS]


def predicted(calibration, *temperature):
    """Output speed, ratio × input torque and output torque, by `predict` between the points."""
    rows = calibration.rows
    speeds = np.linspace(rows["speed_rpm"].min(), rows["speed_rpm"].max(), 4)
    sides = [side for _, side in rows["torque_in_nm"].groupby(rows["mode"])]
    torques = np.concatenate([np.linspace(side.min(), side.max(), 4) for side in sides])
    table = cb.predict(calibration, speeds[:, None], torques, *temperature)
    ratio, torque = calibration.gearbox.ratio, table["torque_in_nm"].to_numpy()
    load = ratio * torque * table["efficiency"].to_numpy() ** np.sign(torque)
    return table["speed_rpm"].to_numpy() * RPM / ratio, ratio * torque, load


@pytest.mark.parametrize("case", ["plane", "both ways", "back-driven"])
def test_the_three_terms_are_the_plants(case):
    joint = joint_of(case)
    assert terms(joint) == approx([4, 0.3, 0.12], rel=2e-3)
    data = joint.as_dict()
    assert data["largest_error_nm"] < 1e-4
    assert (data["back_driven"] is None) == (case == "plane")
    assert data["direction"] == ("back_driven" if case == "back-driven" else "forward")
    assert ("direction-assumed" in codes(joint)) == (case != "both ways")
    assert "extrapolated" not in codes(joint)
    for side in joint.directions.values():
        assert [side[key] for key in KEYS] == approx([4, 0.3, 0.12], rel=2e-3)


def test_the_intervals_are_the_coefficients_own_with_the_meters_errors():
    accuracy = {"torque_in": "1%", "torque_out": "1%"}
    calibration = cb.fit(table(plane, noise=2e-3, accuracy=accuracy), law="drag")
    data, known = cb.joint(calibration).as_dict(), calibration.parameters
    half = known["high"] - known["value"]
    assert data["friction_high_nm"] - data["friction_nm"] == approx(RATIO * half["drag"], 0.05)
    damping = data["damping_high_nms_per_rad"] - data["damping_nms_per_rad"]
    assert damping == approx(RATIO**2 * half["viscous"], 0.05)
    share = half["c"] / (1 - known.loc["c", "value"]) ** 2
    assert data["load_friction_high"] - data["load_friction"] == approx(share, 0.05)
    assert share > 0.01


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ({"loads": [0]}, [4, 0.3, np.nan]),
        ({"speeds": [5, 5.01]}, [5.5, np.nan, 0.12]),
        ({"loads": [30]}, [7.6, 0.3, np.nan]),
    ],
)
def test_what_the_points_cannot_separate_is_unknown(points, expected):
    calibration = cb.fit(table(plane, **points), law="polynomial")
    joint = cb.joint(calibration)
    assert terms(joint) == approx(expected, rel=0.01, nan_ok=True)
    assert "joint-term-unknown" in codes(joint) and "unknown" in repr(joint)
    assert "extrapolated" not in codes(joint)
    wide = cb.joint(calibration, speed_range=(1, 20), torque_range=(0, 80))
    assert np.isnan(terms(wide)).tolist() == np.isnan(expected).tolist()
    assert "extrapolated" in codes(wide)


def test_a_term_that_the_law_lacks_is_no_confident_zero():
    joint = joint_of("gorla")
    assert joint.damping_nms_per_rad == 0 and np.isnan(joint.as_dict()["damping_low_nms_per_rad"])
    assert {"joint-term-absent", "no-drag"} <= codes(joint)
    assert set(fitted("gorla").findings) <= set(joint.findings)


def test_a_law_that_gives_less_output_for_more_input_is_reported():
    torque = np.array([1, 2, 3, 4, 5.0])
    points = {"speed_in [rpm]": 900, "torque_in [Nm]": torque, "efficiency": 0.9 - 0.02 * torque**2}
    assert "joint-law-folds" in codes(cb.joint(cb.fit(cb.points(pd.DataFrame(points)))))
    assert "joint-law-folds" not in codes(joint_of("gorla"))


@pytest.mark.slow
def test_a_sweep_that_crowds_at_low_speeds_keeps_its_coulomb_and_viscous_terms():
    def lost(speed, load):
        return 2 + 1.2 * np.exp(-speed / 0.03) + 0.4 * speed

    speeds = np.geomspace(0.003, 5, 12)
    joint = cb.joint(cb.fit(table(lost, speeds, [0]), law="stribeck-drag"))
    assert terms(joint)[:2] == approx([2, 0.4], rel=0.03)
    assert joint.as_dict()["largest_error_nm"] > 1 and "joint-file-approximate" in codes(joint)
    assert joint.export[1:3] == approx([2, 0.4], rel=0.03)  # right at nearly every speed
    assert joint.friction_torque(-speeds, 0) == approx(-lost(speeds, 0), rel=2e-3)


def test_a_stated_range_gives_the_local_slopes():
    joint = cb.joint(fitted("curved"), speed_range=(4, 6), torque_range=(28, 32))
    assert terms(joint)[1:] == approx([0.5 - 0.12 + 0.12, 0.07 + 0.048], rel=0.02)
    assert (
        joint.as_dict()["largest_error_nm"]
        < 0.05
        < joint_of("curved").as_dict()["largest_error_nm"]
    )


@pytest.mark.parametrize("case", [case for case in CASES if case != "no load"])
@pytest.mark.slow
def test_the_function_is_the_predictor_in_both_rotations(case):
    speed, supplied, load = predicted(fitted(case))
    friction = pickle.loads(pickle.dumps(joint_of(case))).friction_torque
    assert friction(speed, load) == approx(supplied - load, rel=1e-3)
    assert friction(-speed, -load) == approx(load - supplied, rel=1e-3)


@given(
    st.sampled_from(["both ways", "back-driven", "curved", "gorla"]),
    st.floats(-1e4, 1e4),
    st.floats(-1e5, 1e5),
)
def test_friction_is_finite_continuous_and_never_drives(case, speed, load):
    friction = joint_of(case).friction_torque
    assert 0 <= np.sign(speed) * friction(speed, load) < np.inf
    assert friction(speed + 1e-9, load + 1e-9) == approx(friction(speed, load), rel=1e-5, abs=0.1)
    assert friction(0, load) == friction(0, load, smoothing=0) == 0


def test_beyond_the_points_the_function_goes_on_straight_and_mirrors_back_driving():
    speed, load = np.array([[0.01], [100]]), np.array([-900, -30, -1, 0, 1, 900])
    for case in ("plane", "back-driven", "both ways"):
        assert joint_of(case).friction_torque(speed, load) == approx(plane(speed, load), 2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1", "2-thermal", "2-thermal-2"])
@pytest.mark.parametrize("held", [None, 40.0])
def test_the_releases_calibrations_at_a_temperature(samples, name, held):
    calibration = cb.load_calibration(samples / f"calibration-{name}.json")
    joint, heeded = cb.joint(calibration, temperature_c=held), held and name != "1"
    speed, supplied, load = predicted(calibration, held or np.nan)
    assert joint.friction_torque(speed, load) == approx(supplied - load, rel=2e-3)
    data = joint.as_dict()
    assert data["friction_low_nm"] < data["friction_nm"] < data["friction_high_nm"]
    assert data["temperature_c"] == (40 if heeded else None)
    assert ("for 40 °C" if heeded else "bench's temperatures") in repr(joint)


def loaded(path):
    return mujoco.MjModel.from_xml_path(str(path))


def speed_under(model, torque):
    data = mujoco.MjData(model)
    data.qfrc_applied[0] = torque
    mujoco.mj_step(model, data, 1500)
    return data.qvel[0]


@pytest.mark.parametrize("suffix", [".xml", ".urdf"])
@pytest.mark.parametrize("inertia", [None, 0.02])
def test_mujoco_runs_the_file_at_the_plants_speed_and_does_not_creep(tmp_path, suffix, inertia):
    cb.joint(fitted("plane"), 30, inertia=inertia).save(path := tmp_path / f"joint{suffix}")
    model = loaded(path)
    for speed in (0.05, 2, -14):
        torque = np.sign(speed) * plane(abs(speed), 30)
        assert speed_under(model, torque) == approx(speed, abs=0.01)
    assert abs(speed_under(model, 0.9 * plane(0, 30))) < 1e-9
    assert model.dof_M0[0] == approx(inertia or 0, abs=0.0011)


@pytest.mark.parametrize(("case", "load"), [("curved", 40), ("falling", 40), ("gorla", 30)])
@pytest.mark.slow
def test_a_file_is_never_negative_and_says_how_far_off_it_is(tmp_path, case, load):
    joint = cb.joint(fitted(case), load)
    joint.save(path := tmp_path / "joint.yaml")
    file, speed = (
        yaml.safe_load(path.read_text("utf-8")),
        np.linspace(*joint.as_dict()["speed_range_rad_s"]),
    )
    assert file["friction"] == file["dynamic_friction"] > 0 and file["viscous_friction"] >= 0
    assert len(joint.export.errors) == 3
    for stated in joint.export.errors:
        truth = joint.friction_torque(speed, stated["torque_out_nm"])
        share = (file["friction"] + file["viscous_friction"] * speed) / truth - 1
        assert abs(stated["share"]) == approx(np.abs(share).max(), abs=1e-3)
    assert ("joint-file-approximate" in codes(joint)) == (case != "gorla")
    assert ("joint-term-negative" in codes(joint)) == (min(terms(joint)) < 0)
    assert (joint.damping_nms_per_rad < 0) == (case == "falling")


@pytest.mark.slow
@pytest.mark.parametrize("case", ["both ways", "curved both ways", "falling", "gorla three-path"])
def test_the_example_has_the_predicted_torque_at_every_load(case):
    example, joint = runpy.run_path(ROOT / "examples/mujoco_joint.py"), joint_of(case)
    model, sense = example["model_of"](joint), 1
    for speed, supplied, load in np.transpose(predicted(fitted(case)))[::3]:
        sense = -sense
        reached, torque = example["steady"](model, joint, sense * speed, sense * load)
        assert (sense * reached, sense * torque - load) == approx((speed, supplied - load), 2e-3)


def lossy_gear(path, speed, torque):
    """The torque that leaves flange_b, by the equations of the Modelica Standard Library."""
    text = path.read_text("utf-8")
    ratio = float(re.search(r"^ +ratio = (.+),", text, re.M)[1])
    cells = re.search(r"^ +lossTable = \[(.+)\]", text, re.M | re.S)[1]
    rows = np.array([row.split(",") for row in cells.split(";")], float)
    assert rows[0, 0] == 0 and (np.diff(rows[:, 0]) > 0).all()
    low = min(np.searchsorted(rows[:, 0], abs(speed), "right"), len(rows) - 1) - 1
    share = (abs(speed) - rows[low, 0]) / (rows[low + 1, 0] - rows[low, 0])
    _, eta1, eta2, tau1, tau2 = np.abs(rows[low] + share * (rows[low + 1] - rows[low]))
    assert 0 < eta1 <= 1 and 0 < eta2 <= 1
    bearing = tau1 / 2 if eta1 == eta2 == 1 else (tau1 - tau2) / (eta1 - 1 / eta2)
    sense = np.sign(speed)
    if sense * torque >= bearing:
        return ratio * (eta1 * torque - sense * tau1)
    return ratio * (torque / eta2 - sense * tau2)


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in CASES if case != "no load"])
def test_lossy_gear_reproduces_predict_or_says_how_nearly(tmp_path, case):
    written = cb.write_map(fitted(case), path := tmp_path / "Gear.mo")
    stated = float(re.search(r"or ([\d.]+) % of", path.read_text("utf-8"))[1]) / 100
    straight = case in ("plane", "both ways", "back-driven", "falling")
    assert stated < (0.001 if straight else 0.02)
    warned = "lossy-gear-approximate" in [finding["code"] for finding in written.attrs["findings"]]
    assert warned == (stated > 0.001)
    for speed, supplied, load in np.transpose(predicted(fitted(case))):
        for sense in (1, -1):
            given = sense * lossy_gear(path, sense * speed * RATIO, sense * supplied / RATIO)
            assert given == approx(load, abs=(1.1 * stated + 1e-4) * max(supplied, -load))
    assert lossy_gear(path, 1e5, 3) <= RATIO * 3


@pytest.mark.slow
def test_lossy_gear_takes_a_no_load_test(tmp_path):
    cb.write_map(fitted("no load"), path := tmp_path / "2 model.mo")
    assert lossy_gear(path, 50, plane(5, 0) / RATIO) == approx(0, abs=1e-3)
    assert "drag-only" in (text := path.read_text("utf-8")) and text.endswith("end _2_model;\n")


@pytest.mark.slow
def test_a_name_stays_text_and_findings_and_marks_travel(tmp_path):
    calibration = fitted("plane")
    calibration = replace(
        with_findings(calibration, [cb.Finding("uncoded", f"Doubt {HOSTILE}-")]),
        gearbox=calibration.gearbox.model_copy(update={"name": HOSTILE}),
        rows=calibration.rows.assign(simulated=True, from_current="in"),
        inputs=({"source": HOSTILE.replace("\x00", ""), "sha256": "0"},),
    )
    joint = cb.joint(calibration, inertia=1e-5)
    for name in ("a.xml", "a.urdf"):
        joint.save(tmp_path / name)
        root = ElementTree.parse(tmp_path / name).getroot()
        assert root.get("model", root.get("name")).startswith(
            HOSTILE.split("\n")[0] + "\\nfriction"
        )
        assert loaded(tmp_path / name).dof_frictionloss == approx([plane(0, 35)], 1e-3)
    joint.save(tmp_path / "a.yaml")
    expected = dict.fromkeys(("friction", "dynamic_friction"), plane(0, 35))
    expected |= {"viscous_friction": 0.3, "armature": 1e-5}
    assert yaml.safe_load((tmp_path / "a.yaml").read_bytes()) == approx(expected, 1e-3)
    cb.write_map(calibration, tmp_path / "a.mo")
    text = (tmp_path / "a.mo").read_text("utf-8")
    code = re.sub(r'//[^\n]*|"(?:[^"\\]|\\["\\])*"', "", text)
    assert re.fullmatch(r"\s*model a\s+extends [\w.]+\([\w\s=,.;\[\]+-]+\);\s+end a;\s", code)
    for path in tmp_path.iterdir():
        text = path.read_text("utf-8")
        assert all(word in text for word in ("Doubt a", "simulated points", "motor current"))
    assert "<x/>" not in joint._repr_html_()


@pytest.mark.slow
def test_the_inertia_comes_from_the_gearbox_file(samples):
    gearbox = parse_gearbox((samples / "gearbox-1.toml").read_text("utf-8"), "gearbox")
    export = cb.joint(replace(fitted("plane"), gearbox=gearbox)).export
    assert export.inertia_kgm2 == approx(sum(reflected_inertia(gearbox.geometry).values()))
    assert "estimated" in export.lines()[-1] and "not known" in joint_of("gorla").export.lines()[-1]


def test_an_unknown_ratio_is_said():
    points = pd.DataFrame({"torque_in [Nm]": [2, 3, 4], "efficiency": [0.8, 0.85, 0.87]})
    points["speed_in [rpm]"] = 1000
    assert "ratio-assumed" in codes(cb.joint(cb.fit(cb.points(points), law="linear")))


@pytest.mark.slow
def test_the_command(cli, tmp_path):
    fitted("plane").save(file := tmp_path / "calibration.xml")
    before, out = file.read_bytes(), tmp_path / "joint.xml"
    data = cli(
        "joint", file, "--torque-out", "-30Nm", "--inertia", "200kg*cm^2", "-o", out, "--json"
    ).json
    assert [data[key] for key in KEYS] == approx([4, 0.3, 0.12], 1e-3)
    assert data["warnings"] == [finding["text"] for finding in data["findings"]]
    assert (loaded(out).dof_frictionloss, loaded(out).dof_armature) == approx((7.6, 0.02), 1e-3)
    assert "assumes a load of 35 N·m" in cli("joint", file, "-o", out).out
    assert "assumes a load of 20 N·m" in cli("joint", file, "--torque-out", 20).out
    for command, name in (("joint", "robot.urdf"), ("map", "Robot.mo")):
        (own := tmp_path / name).write_text("the user's own")
        assert "did not write" in cli(command, file, "-o", own).err
        assert own.read_text() == "the user's own"
    for flags, remedy in [
        (("-o", file), "is also an input"),
        (("-o", tmp_path / "joint.sdf"), "use one of those"),
        (("--speed-range", "3rad/s"), "FROM:TO"),
        (("--torque-range", "-3Nm:3Nm"), "not negative"),
        (("--inertia", "-1kgm2"), "not negative"),
        (("--temperature", "900degC"), "check its unit"),
    ]:
        outcome = cli("joint", file, *flags)
        assert outcome.code == 2 and remedy in outcome.err
    assert file.read_bytes() == before


@pytest.mark.slow
def test_the_real_no_load_cycloid(cli, real_data, tmp_path):
    units = [f"--unit={unit}" for unit in ("torque_in=Nm", "speed_in=rev/s", "time=s")]
    log, file = real_data / "gearbox/cycloid-13-no-load-ramp.csv", tmp_path / "calibration.json"
    assert not cli("fit", log, "--ratio=1", "--column=torque_in=TORQUE", *units, "-o", file).code
    data = cli("joint", file, "--json").json
    assert [data[key] for key in KEYS[:2]] == approx([3.687, 0.1044], rel=0.01)
    assert data["load_friction"] is None


@pytest.mark.slow
def test_back_driven_points_that_the_fit_left_out_give_that_direction_s_friction(tmp_path):
    def lost(speed, load):
        return np.where(load > 0, plane(speed, load), 5 + 0.4 * speed + 0.2 * abs(load))

    calibration = cb.fit(table(lost, loads=BOTH_WAYS), law="drag")
    joint = cb.joint(calibration, -40)
    assert terms(joint) == approx([4, 0.3, 0.12], rel=2e-3)
    assert [joint.directions["back_driven"][key] for key in KEYS] == approx([5, 0.4, 0.2], rel=2e-3)
    assert joint.friction_torque([9, 9, -9], [30, -30, 30]) == approx([10.3, 14.6, -14.6], 2e-3)
    assert joint.export[1:3] == approx([13, 0.4], rel=2e-3)
    assert {"direction-assumed", "extrapolated"}.isdisjoint(codes(joint))
    cb.write_map(calibration, tmp_path / "Gear.mo")
    row = re.search(r"\n +0, (.*);", (tmp_path / "Gear.mo").read_text("utf-8"))[1].split(",")
    assert [*map(float, row)] == approx([1 / 1.12, 0.8, 0.4 / 1.12, 0.5 / 0.8], rel=2e-3)
