"""Carrying a calibration to another geometry."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cyclobench import Duty, InputError, fit, load_gearbox, points, predict, predict_design
from cyclobench.data.gearbox import parse_gearbox
from cyclobench.models.losses import loss_model

TESTED = load_gearbox("gorla-2008")
BUSHED = parse_gearbox(
    """layout = "disc-profile"
    rollers = 14
    roller_circle_radius = "86 mm"
    roller_radius = "7 mm"
    roller_journal_radius = "3 mm"
    eccentricity = "4 mm"
    output_pins = 8
    output_pin_circle_radius = "52 mm"
    output_pin_radius = "8 mm"
    output_pin_journal_radius = "4 mm"
    bearing_bore = "40 mm"
    bearing_friction = 0.0015""",
    "bushed",
)


def true(gearbox, torque, drag):
    return loss_model("three-path", gearbox.geometry).efficiency(0.02) * (1 - drag / torque)


def carried(law, drag=0.4, noise=0.001, loads=(2, 3, 4, 5), speeds=(500, 1000, 1500, 2000)):
    speed, torque = (one.ravel() * 1.0 for one in np.meshgrid(speeds, loads))
    efficiency = true(TESTED, torque, drag) + np.random.default_rng(0).normal(0, noise, len(speed))
    table = pd.DataFrame({"speed_rpm": speed, "torque_in_nm": torque, "efficiency": efficiency})
    return predict_design(BUSHED, fit(table, TESTED, "three-path", law), Duty(torque_in=3))


@pytest.mark.parametrize(
    ("law", "drag"), [("quadratic", 0.4), ("polynomial", 0.4), ("quadratic", 0)]
)
@pytest.mark.slow
def test_drag_is_not_rescaled_as_friction(law, drag):
    design = carried(law, drag)
    found, truth = design.values, true(BUSHED, 3, drag)
    assert design.duty.drag == approx(drag, abs=0.01)
    assert found["efficiency"] == approx(truth, abs=0.004)
    assert (
        truth - 0.015 < found["efficiency_low"] < truth < found["efficiency_high"] < truth + 0.015
    )


@pytest.mark.slow
def test_the_interval_spans_a_law_without_drag_if_that_fits_as_well():
    found = carried("drag", noise=0.01).values
    assert found["efficiency_low"] < true(BUSHED, 3, 0.4) < 0.91 < found["efficiency_high"]


@pytest.mark.slow
def test_one_load_cannot_tell_friction_from_drag():
    design = carried("constant", loads=[3], speeds=[1000] * 3)
    assert design.values["efficiency_low"] < true(BUSHED, 3, 0.4) < design.values["efficiency_high"]
    assert any("do not tell friction from drag" in one for one in design.warnings)


@pytest.mark.slow
def test_a_negative_friction_is_named_with_a_remedy_that_works(flags):
    gorla = points("gorla-2008")
    with pytest.raises(InputError, match=r"c is negative \(-0.0082\).*--bound c=0:"):
        predict_design(BUSHED, fit(gorla, law="drag"))
    design = predict_design(TESTED, fit(gorla, law="drag", bounds={"c": (0, None)}))
    assert design.duty.friction == approx(0, abs=1e-9)
    polynomial = fit(gorla, law="polynomial")  # which claims no friction of its own
    own = predict(polynomial, 1000, 3)["efficiency"][0]
    assert predict_design(TESTED, polynomial).values["efficiency"] == approx(own)
