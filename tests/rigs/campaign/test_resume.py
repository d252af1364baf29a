"""Going on with a campaign after edits, trying points again, and the closing lines."""

import shutil
from dataclasses import replace
from importlib import resources

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cyclobench
from cyclobench.data.errors import InputError
from cyclobench.data.runfile import read_run
from cyclobench.rigs.campaign.storage.header import settings_texts
from cyclobench.rigs.campaign.storage.record import Ending, Record
from cyclobench.rigs.campaign.storage.resume import accepted_edits, record_of, steps_after
from cyclobench.rigs.config.plan import Plan
from cyclobench.rigs.config.rig import Rig

pytestmark = pytest.mark.usefixtures("quick_conversion")

ENDURANCE = """
[endurance]
speed = "900 rpm"
torque_in = "3 N*m"
duration = "2 h"
check_every = "1 h"
"""
RUN_IN = '\n[run_in]\nspeed = "900 rpm"\ntorque_in = "3 N*m"\nduration = "2 h"\n'
POINT = '\n[[points]]\nspeed = "700 rpm"\ntorque_out = "10 N*m"\n'


def remaining(plan, runs, retry=False):
    record = record_of(runs, plan)
    return record.remaining(steps_after(record, plan, 19), retry)


def attempt(run, plan, step, outcome, held=0.0):
    """`run` as an attempt at another step."""
    setting = {"speed_set": step.speed, "torque_set": step.torque, "torque_at": step.shaft}
    place = {"point": step.number, "stage": step.stage, "check": step.check}
    ended = {"duration_set": step.duration, "held": held, "outcome": outcome}
    return replace(run, plan=plan.text, **setting, **place, **ended)


@pytest.fixture
def paused(tmp_path, samples):
    """The serial starter with a register map of its own, and a run of its first point."""
    rig, plan, _ = cyclobench.init(tmp_path, "serial")
    shutil.copy(samples / "register-map-1.toml", tmp_path / "meter.toml")
    with rig.open("a", encoding="utf-8") as file:
        file.write('\n[devices.extra]\ndriver = "modbus"\nmap = "meter.toml"\nport = "COM9"\n')
    plan.write_text(
        'average = "60 s"\n[grid]\nspeed = ["500 rpm"]\ntorque_out = ["11 N*m", "12 N*m"]\n'
    )
    texts = settings_texts(Rig(rig), Plan(plan))
    run = replace(
        read_run(samples / "run-1.h5"),
        **{name: texts.pop(name) for name in ("rig", "plan", "gearbox")},
        device_files=texts,
        point=1,
    )

    def resume(name, old, new, run=run):
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert old in text
        text = text.replace(old, new, 1) if old else text + new
        (tmp_path / name).write_text(text, encoding="utf-8")
        steps = Plan(plan).steps(19)
        edits = accepted_edits([run], settings_texts(Rig(rig), Plan(plan)), steps, True)
        return edits, [step.torque for step in remaining(Plan(plan), [run])]

    resume.run = run
    return resume


@pytest.mark.parametrize(
    ("edit", "recorded", "left"),
    [
        (("rig.toml", "COM9", "COM8"), "devices.extra.port changed from 'COM9' to 'COM8'", [12]),
        (("rig.toml", "[limits]", '[limits]\nstall = "3 s"'), "limits.stall = '3 s' was", [12]),
        (("plan.toml", '["11', '["9 N*m", "11'), "torque_out[1] = '9 N*m' was added", [9, 12]),
        (("plan.toml", '"12 N', '"8 N'), "torque_out[2] changed", [8]),
        (("plan.toml", "", POINT), "points = ", [12, 10]),
        (("plan.toml", "[grid]", "repeats = 2\n[grid]"), "repeats = 2", [12, 11, 12]),
        (("plan.toml", "", ENDURANCE), "endurance = ", [12, 3, 11, 12, 3, 11, 12]),
        (("gearbox.toml", "", '\ndensity = "7800 kg/m^3"'), "density = ", [12]),
    ],
)
def test_a_harmless_edit_is_accepted_and_worded(paused, edit, recorded, left):
    (words,), torques = paused(*edit)
    assert recorded in words
    assert torques == left


@pytest.mark.parametrize(
    "edit",
    [
        ("plan.toml", '"60 s"', '"1 min"'),
        ("plan.toml", "[grid]", 'band = "3 %"  # as it was\n[grid]'),
        ("meter.toml", "", "\n# checked against the manual\n"),
    ],
)
def test_another_spelling_is_no_edit(paused, edit):
    assert paused(*edit) == ([], [12])


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("rig.toml", "[channels.torque_in]", "[channels.torque_in]\nsign = -1"), "torque_in.sign"),
        (("rig.toml", 'port = "COM9"', 'port = "COM9"\nrate = "3 Hz"'), "devices.extra.rate"),
        (("plan.toml", '"60 s"', '"30 s"'), "average changed"),
        (("plan.toml", '"11 N*m", ', ""), "11 N·m at the output has been run"),
        (("plan.toml", "[grid]", '[grid]\nduration = "5 min"'), "no longer in the plan"),
        (("plan.toml", "", '[steady]\ntolerance = "3 K"'), "steady = "),
        (("plan.toml", "", RUN_IN), "run_in = "),
        (("gearbox.toml", 'name = "', 'name = "Another '), "gearbox: name changed"),
        (("meter.toml", "scale = ", "scale = 1"), r"extra\.meter\.toml: .*scale changed"),
    ],
)
def test_an_edit_that_changes_the_measurement_is_refused(paused, edit, words):
    with pytest.raises(InputError, match=words):
        paused(*edit)


def test_a_file_that_is_not_toml_is_compared_word_by_word(paused):
    line = ' SG_ Torque : 0|16@1- (0.01,0) [0|0] "Nm" Host\n'
    run = replace(paused.run, device_files={"bus.a.dbc": line})
    texts = {"bus.a.dbc": "\r\n" + line.replace(" : ", "  :  ")}
    steps = Plan(run.path, run.plan).points
    assert accepted_edits([run], texts, steps, True) == []
    with pytest.raises(InputError, match=r"bus\.a\.dbc: .*0\.01.* changed to .*0\.1,"):
        accepted_edits([run], {"bus.a.dbc": line.replace("0.01", "0.1")}, steps, True)


def test_a_can_bench_may_change_its_adapter_but_not_its_dbc_file(tmp_path, samples):
    rig, plan, _ = cyclobench.init(tmp_path / "can", "can")
    shipped = resources.files("cyclobench.daq.drivers.can")
    for name in ("odrive.toml", "odrive.dbc"):
        (rig.parent / name).write_bytes((shipped / name).read_bytes())

    def edited(path, old, new):
        path.write_text(path.read_text("utf-8").replace(old, new, 1), "utf-8")
        return settings_texts(Rig(rig), Plan(plan))

    texts = edited(rig, 'map = "odrive"', 'map = "odrive.toml"')
    stored = {name: texts.pop(name) for name in ("rig", "plan", "gearbox")}
    runs = [replace(read_run(samples / "run-1.h5"), **stored, device_files=texts)]
    steps = Plan(plan).points
    assert accepted_edits(runs, edited(rig, '"can0"', '"can1"'), steps, True) == [
        "rig: devices.motor.channel changed from 'can0' to 'can1'"
    ]
    with pytest.raises(InputError, match=r"motor\.odrive\.dbc: "):
        accepted_edits(runs, edited(rig.parent / "odrive.dbc", "(1,0)", "(2,0)"), steps, True)


def test_a_run_from_before_maps_were_kept_resumes_and_says_so(paused):
    edits, _ = paused("meter.toml", "", "", replace(paused.run, device_files={}))
    assert "extra.meter.toml: the earlier runs hold no copy, so it was not compared" in edits


def test_a_past_endurance_check_is_not_made_up_later(paused):
    plan = Plan(paused.run.path, paused.run.plan + ENDURANCE)
    steps = plan.steps(19)
    outcomes = ["skipped", "steady", "completed", "too hot"]
    runs = [
        attempt(paused.run, plan, step, outcome, step.duration or 0)
        for step, outcome in zip(steps, outcomes, strict=False)
    ]
    assert remaining(plan, runs) == steps[4:]
    assert remaining(plan, runs, retry=True) == steps[3:]


def test_a_run_in_is_only_tried_again_before_the_first_result(paused):
    plan = Plan(paused.run.path, paused.run.plan + RUN_IN)
    steps = plan.steps(19)
    skipped = attempt(paused.run, plan, steps[0], "skipped", 60)
    assert remaining(plan, [skipped], retry=True) == steps
    assert remaining(plan, [skipped, paused.run], retry=True) == steps[2:]


@given(
    sessions=st.lists(
        st.tuples(st.integers(1, 4), st.lists(st.sampled_from([0, 0.3, 1]), max_size=6)), max_size=4
    )
)
@pytest.mark.slow
def test_however_it_is_cut_and_lengthened_an_endurance_ends_with_its_hours_and_its_checks(sessions):
    """Each session adds hours to the plan, and holds a share of each stretch before it ends."""
    record, hours, held, checks = Record(), 0, 0.0, []
    for more, shares in [*sessions, (0, [1] * 100)]:
        hours = max(hours + more, 1)
        text = POINT + ENDURANCE.replace('"2 h"', f'"{hours} h"')
        plan = Plan("plan.toml", text)
        todo = record.remaining(steps_after(record, plan, 19), retry=False)
        for step, share in zip(todo, shares, strict=False):
            seconds = share * (step.duration - record.held(step)) if step.duration else 0
            record.add(step, Ending("steady" if step.number else "skipped"), seconds)
            held += seconds
            checks += [step.check] if step.number else []
    assert held == pytest.approx(hours * 3600, abs=0.01)
    assert checks == list(range(len(checks)))
    assert len(record.stretches()) == checks[-1]
    assert max(record.stretches()) <= 3600


@pytest.mark.slow
def test_nothing_measured_exits_1_and_retry_measures_it_after_an_edit(simulated_bench, cli):
    bench = simulated_bench
    bench.edit(bench.plan, 'torque_in = ["3 N*m", "4 N*m"]', 'torque_out = ["30 N*m"]')
    bench.edit(bench.rig, "100 degC", "26 degC")
    done = cli(*bench.command)
    assert done.code == 1
    assert "Not measured: point 1 (1000 rpm, 30 N·m at the output), too hot: " in done.err
    assert "--resume and --retry" in done.err
    assert "Next:" not in done.out
    assert cli(*bench.command, "--resume").code == 1
    assert "add --resume" in cli(*bench.command, "--retry").err
    with pytest.warns(UserWarning, match="resume=True"):
        assert cyclobench.run(bench.rig, bench.plan, bench.out, resume=True).empty

    bench.edit(bench.rig, "26 degC", "90 degC")
    again = cyclobench.run(bench.rig, bench.plan, bench.out, resume=True, retry=True)
    assert list(again["outcome"]) == ["steady"]
    given_up, measured = bench.runs()
    assert given_up.outcome == "too hot"
    edit = "rig: limits.temperature changed from '26 degC' to '90 degC'"
    assert (0.0, "edit", edit) in measured.events
    assert len(cli("points", bench.out, "--json").json) == 1
    assert cli(*bench.command, "--resume", "--retry", "--json").json == []


@pytest.mark.slow
def test_a_sensor_that_stopped_the_start_can_be_corrected(simulated_bench, cli):
    bench = simulated_bench
    bench.edit(bench.rig, "[limits]", '[limits]\ntare = "0.01 %"')
    assert "at standstill" in cli(*bench.command).err
    bench.edit(bench.rig, 'tare = "0.01 %"', "")
    bench.edit(bench.rig, "[channels.torque_in]", '[channels.torque_in]\noffset = "0.04 N*m"')
    assert "accepted edit: rig: channels.torque_in.offset" in cli(*bench.command, "--resume").out
    bench.edit(bench.rig, "0.04 N*m", "0.05 N*m")
    assert cli(*bench.command, "--resume").code == 2
