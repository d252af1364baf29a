import numpy as np
import pytest

from cyclobench.daq.steady import Bench, Detector, Memory, Rule
from cyclobench.data.runfile import read_run

T = np.arange(0, 30_000, 5.0)


def hold(memory, *decays, speed=100, length=np.inf, noise=0.02):
    """Each decay is a size in K and a time constant in s."""
    values = 50 - sum(size * np.exp(-T / tau) for size, tau in decays)
    values += np.random.default_rng(0).normal(0, noise, T.size)
    detector = Detector(Rule(), ["oil"], memory.recall(speed))
    detector.add_temperature("oil", T[length > T], values[length > T])
    verdict = detector.verdict
    memory.learn(speed, verdict.steady, verdict.evidence)
    return verdict.time


def after(*decays, **options):
    memory = Memory()
    hold(memory, *decays, **options)
    return memory


@pytest.mark.slow
def test_a_quick_bench_need_not_be_found_again():
    assert 600 * np.log(2) < hold(after((25, 600)), (2, 600)) < 0.8 * hold(Memory(), (2, 600))


@pytest.mark.slow
def test_a_bed_that_the_first_hold_did_not_show_is_still_found():
    assert hold(after((25, 600)), (6, 600), (3, 7000)) > 7000 * np.log(3)


@pytest.mark.slow
def test_a_bed_that_was_seen_is_waited_for_where_one_hold_would_miss_it():
    faint = (3, 300), (1.3, 11_000)
    assert hold(Memory(), *faint, noise=0.15) < 11_000 * np.log(1.3)
    assert hold(after((20, 300), (4, 11_000)), *faint, noise=0.15) > 11_000 * np.log(1.3)


def test_a_lower_speed_may_cool_more_slowly():
    memory = after((25, 600), speed=-100)
    assert memory.recall(100)["oil"].hidden < 0.2
    assert memory.recall(50)["oil"].hidden is None


def test_a_hold_that_was_cut_short_only_adds_caution():
    bench = after((25, 600), length=900).recall(100)["oil"]
    assert (bench.hidden, bench.behind) == (None, 3)


def test_the_evidence_of_other_rules_and_releases_teaches_nothing():
    memory = Memory()
    memory.learn(100, True, {"channels": {"oil": {"method": "decay", "time_constant_s": 60}}})
    assert memory.recall(100) == {}


@pytest.mark.slow
def test_it_survives_a_resume_and_a_replay(cli, tmp_path):
    cli("init", tmp_path)
    points = [f'{{ speed = "1000 rpm", torque_in = "{torque} N*m" }}' for torque in (4, 5, 6)]
    (tmp_path / "plan.toml").write_text(f"points = [{', '.join(points)}]", encoding="utf-8")
    run = "run", tmp_path / "rig.toml", tmp_path / "plan.toml", "--out", tmp_path / "runs"
    assert cli(*run).code == 0
    last = max((tmp_path / "runs").glob("*.h5"))
    recalled = read_run(last).evidence["channels"]["housing"]["earlier_bench"]
    assert Bench(**recalled).hidden < 0.2
    rows = cli("steady", tmp_path / "runs", "--json").json
    assert [row["evidence"] for row in rows] == [
        read_run(path).evidence for path in sorted((tmp_path / "runs").glob("*.h5"))
    ]
    last.unlink()
    assert cli(*run, "--resume").code == 0
    assert read_run(last).evidence["channels"]["housing"]["earlier_bench"] == recalled
