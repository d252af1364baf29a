"""A sample of benchmarks/pairs.py: campaigns on a separate plant, judged by its true state."""

import importlib
import itertools
import math
from pathlib import Path

import pytest

from cyclobench.rigs.campaign.bench import Bench
from cyclobench.rigs.campaign.procedure.hold import Hold
from cyclobench.rigs.campaign.safety.interlocks import Interlocks

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    pairs, cases, plants = map(importlib.import_module, ("pairs", "pairs_cases", "pairs_plant"))

PLAIN = {
    "fault": "none",
    "procedure": "repeats",
    "actuators": "servo",
    "thermal": "none",
    "thermometers": "oil and housing",
    "time constant": "2 min",
    "surroundings": "room",
    "gearbox": "usual",
}


def trial(levels, seed=1):
    """Runs the plain case with these levels. A second procedure goes with the first."""
    case = {}
    for level in levels.split(", "):
        free = (name for name in cases.FACTORS if name not in case)
        case[next(name for name in free if level in cases.FACTORS[name])] = level
    case = PLAIN | {"also": case.get("procedure", PLAIN["procedure"])} | case
    assert cases.possible(case)
    done = pairs.trial(case, seed)
    print(*done.log, sep="\n")
    assert done.struck
    return done


def slow(levels):
    return pytest.param(levels, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "levels",
    [
        "probe falls out, set temperature, heater, oil only, 20 min",
        "probe stuck, set temperature, relay heater, oil only, 20 min",
        "set temperature, manual, heater",
        "run-in, housing, 3 h, self-locking",
        "run-in, water-cooled, 20 min",
        "reversal, water logged",
        "resume, cold start",
        "brake sags, endurance, 20 min",
        "torque_in backwards, back-driving, motoring",
        "back-driving, motoring, self-locking",
        "drive lets go, reversal, motoring",
        "jam, run-in, resume, analog",
        "link lost, set temperature, heater and cooler",
        "speed frozen, reversal, run-in, manual, relay heater, coarse, water-cooled, runs hot",
        "link lost, run-in, repeats, analog, heater, 3 h, self-locking",
        slow("speed dead, run-in, endurance, current, relay heater, water logged, runs hot"),
        slow("probe falls out, survey, run-in, analog, heater, housing, 20 min"),
        slow("survey, reversal, coarse"),
        slow("steady, reversal, current"),
    ],
)
@pytest.mark.slow
def test_a_campaign_is_safe_and_its_ending_is_true(levels):
    assert trial(levels).judge.failures == {}


@pytest.mark.slow
def test_a_speed_that_froze_before_a_stop_does_not_start_the_heater():
    levels = "speed frozen, set temperature, repeats, manual, relay heater, housing, 20 min"
    assert trial(f"{levels}, runs hot", seed=1001).judge.failures == {}


@pytest.mark.parametrize(
    ("owner", "name", "broken", "levels", "failure"),
    [
        (Bench, "make_safe", lambda *_: [], "reversal", "left on"),
        (Interlocks, "check", lambda *_: None, "drive races, reversal", "too fast"),
        (Interlocks, "check", lambda *_: None, "brake grabs, reversal", "too loaded"),
        (Hold, "run", lambda _: ("held", ""), "repeats", "false complete"),
    ],
)
@pytest.mark.slow
def test_the_judge_sees_a_broken_campaign(monkeypatch, owner, name, broken, levels, failure):
    monkeypatch.setattr(owner, name, broken)
    monkeypatch.setattr(pairs, "LONGEST", 150)
    assert failure in trial(levels).judge.failures


@pytest.mark.slow
def test_the_set_has_each_fault_on_each_bench_and_each_pair_of_procedures_without_one():
    drawn = cases.draw(seed=5)
    met = {pair for case in drawn for pair in itertools.combinations(case.items(), 2)}
    for fault, factor in itertools.product(cases.FAULTS, set(cases.FACTORS) - {"fault", "also"}):
        for level in cases.FACTORS[factor]:
            pair = ("fault", fault), (factor, level)
            assert (pair in met) == cases.possible(dict(pair))
    healthy = [{case["procedure"], case["also"]} for case in drawn if case["fault"] == "none"]
    missing = [two for two in itertools.combinations(cases.PROCEDURES, 2) if {*two} not in healthy]
    assert missing == [("repeats", "survey"), ("endurance", "survey")]  # a plan refuses these


def test_the_plant_keeps_its_energy_and_its_time_constant():
    build = cases.Setup(PLAIN | {"also": "repeats", "time constant": "20 min"}, 1).build
    plant = plants.Plant(build, seed=1)
    plant.demand.update(drive=150.0, brake=30.0)
    plant.advance(12_000)
    lost = (plant.torque_in - plant.torque_out / plants.RATIO) * plant.speed
    rise = plant.temperature["housing"] - plant.temperature["ambient"]
    assert rise * build.to_room == pytest.approx(lost, rel=0.01)
    plant.demand.update(drive=None)
    plant.advance(13_200)
    left = plant.temperature["housing"] - plant.temperature["ambient"]
    assert left / rise == pytest.approx(1 / math.e, rel=0.05)
