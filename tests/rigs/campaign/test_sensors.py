"""Coarse sensors, spikes, zeros, and what drivers say of their streams and outputs."""

import dataclasses

import numpy as np
import pytest

from cyclobench.rigs.simulation import simulated

TIMED = 'duration = "12 s"'


def with_streams(monkeypatch, **changes):
    make = simulated.Simulated.__init__

    def changed(self, *arguments):
        make(self, *arguments)
        self.streams = [dataclasses.replace(stream, **changes) for stream in self.streams]

    monkeypatch.setattr(simulated.Simulated, "__init__", changed)


def reducer(lab, step):
    lab.bench.gearbox.write_text('layout = "generic"\nratio = 59.0')
    lab.set("simulation", f'resolution = {{ speed_out = "{step}" }}')


@pytest.mark.parametrize(("step", "stated"), [("1 rpm", False), ("5 rpm", True)])
@pytest.mark.slow
def test_an_output_speed_in_coarse_steps_is_no_broken_coupling(lab, step, stated):
    reducer(lab, step)
    if stated:
        lab.set("channels.speed_out", f'resolution = "{step}"')
    lab.plan("".join(lab.point(TIMED, speed=f"{rpm} rpm") for rpm in (25, 100)))
    runs = lab.run()
    assert [run.outcome for run in runs] == ["held"] * 2
    expected = pytest.approx(5 * np.pi / 30) if stated else None
    assert runs[0].with_role("speed_out")[0].resolution == expected


@pytest.mark.slow
def test_an_output_speed_that_is_rounded_up_is_not_over_the_limit(lab):
    reducer(lab, "1 rpm")
    lab.replace('"2500 rpm"', '"640 rpm"')  # 10.85 rpm at the output
    lab.plan('band = "1 %"\n' + lab.point(TIMED, speed="625 rpm"))
    assert lab.mean(lab.run()[0], "speed_out") == pytest.approx(11 * np.pi / 30)


def test_a_coarse_output_speed_still_shows_a_broken_coupling(lab, commands):
    reducer(lab, "1 rpm")
    lab.plan(lab.point('duration = "1 min"', speed="100 rpm"))
    lab.fault("coupling", 20)
    assert "ratio of 59" in str(lab.stopped())
    assert commands[-1][0] < 22


@pytest.mark.slow
def test_a_coarse_quiet_torque_is_frozen_only_if_it_ignores_the_load(lab):
    lab.set("simulation", 'resolution = { torque_in = "0.2 N*m", torque_out = "2 N*m" }')
    held = 'duration = "2 min"'
    lab.plan(lab.point(held) + lab.point(held, torque='torque_out = "10 N*m"'))
    lab.fault("frozen", 150)
    assert lab.stopped().cause == "frozen sensor"
    assert [run.outcome for run in lab.runs()] == ["held", "fault"]


@pytest.mark.parametrize(
    ("persistence", "value", "lasting", "safe_by"),
    [(0, 75, 0.05, 0.25), (0.3, 75, 0.15, None), (0.3, 75, 5, 0.55), (0.3, -90, 0.05, 0.25)],
)
def test_a_spike_is_ridden_out_only_if_asked_brief_and_under_the_ceiling(
    lab, commands, persistence, value, lasting, safe_by
):
    lab.set("limits", f'persistence = "{persistence} s"')
    lab.plan(lab.point(TIMED))
    lab.fault("wild", 10.01, "torque_out", value=f"{value} N*m", duration=f"{lasting} s")
    if safe_by:
        assert lab.stopped().cause == "limit"
        assert commands[-1][0] <= 10.05 + safe_by
    else:
        assert lab.run()[0].outcome == "held"
        assert "torque_out was briefly over its limit" in lab.said("alarm")[0]


@pytest.mark.slow
def test_torque_held_at_standstill_is_warned_of_and_a_known_zero_avoids_it(lab, cli):
    lab.set("simulation", 'residual = "4 N*m"')
    lab.plan(lab.point(TIMED, torque='torque_out = "24 N*m"'))
    lab.run()
    (warning,) = lab.said("alarm")
    assert "torque_out read" in warning
    assert "% at 24 N·m" in warning
    lab.set("channels.torque_out", 'zero = "0.3 N*m"')
    lab.bench.out /= "known"
    (run,) = lab.run()
    meter = run.with_role("torque_out")[0]
    assert (meter.known_zero, meter.tare.value, lab.said("alarm")) == (True, 0.3, [])
    assert meter.standstill == pytest.approx(4.3, abs=0.1)
    (point,) = cli("points", lab.bench.out, "--json").json
    assert point["efficiency"] == pytest.approx(lab.mean(run, "true_efficiency"), abs=0.004)


def test_a_torque_from_current_is_marked_with_its_own_limit_of_error(lab, monkeypatch):
    with_streams(monkeypatch, from_current={"torque_in"}, resolution={"torque_in": 0.001})
    lab.plan(lab.point(TIMED))
    (run,) = lab.run()
    marked, measured = run.with_role("torque_in")[0], run.with_role("torque_out")[0]
    assert (marked.from_current, marked.accuracy_of_reading) == (True, 0.5)
    assert marked.resolution == pytest.approx(0.001)
    assert (measured.from_current, measured.accuracy_of_reading) == (False, 0.001)


@pytest.mark.parametrize("silence", [2.9, 3.7])
def test_a_stream_is_stale_only_after_its_drivers_worst_recovery(lab, monkeypatch, silence):
    with_streams(monkeypatch, recovery=3.0)
    lab.plan(lab.point(TIMED))
    lab.fault("dropout", 10, duration=f"{silence} s")
    if silence < 3:
        assert lab.run()[0].outcome == "held"
    else:
        assert lab.stopped().cause == "stale sensor"


def test_an_output_found_on_is_switched_off_first_and_told_of(lab, commands, monkeypatch):
    state = property(lambda self: "it holds 12 N·m" if self._name == "brake" else None)
    monkeypatch.setattr(simulated._Servo, "found_on", state)
    lab.plan(lab.point(TIMED))
    lab.run()
    assert commands[0][1:] == ("brake", "safe")
    assert lab.said("alarm") == ["the brake was found on: it holds 12 N·m. It is off now"]
