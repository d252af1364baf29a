"""Friction laws, apart from fitting them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from cyclobench import load_gearbox
from cyclobench.models.laws import LAWS, Coefficient, Conditions, Law, polynomial
from cyclobench.models.losses import loss_model

MODEL = loss_model("three-path", load_gearbox("gorla-2008").geometry)


@given(torque=st.floats(1, 50), speed=st.floats(1, 300), f=st.floats(0, 0.1))
def test_drag_takes_torque_from_the_input_shaft_either_way(torque, speed, f):
    at = Conditions(np.full(2, speed), np.full(2, torque), np.full(2, 40), np.array([False, True]))
    forward, back = LAWS["drag"].efficiency(MODEL, at, {"c": f, "drag": 0.2, "viscous": 0.001})
    drag, loss = 0.2 + 0.001 * speed, MODEL.a + MODEL.k * f
    assert forward * torque == approx((torque - drag) / (1 + loss))  # what reaches the output
    assert torque / back * (1 - loss) == approx(torque + drag)  # what the mesh must deliver


def read(law):
    return {name for name in ("speed", "torque", "temperature") if law.depends_on(name)}


def test_what_the_built_in_laws_depend_on():
    assert {name: read(law) for name, law in LAWS.items()} == {
        "constant": set(),
        "linear": {"torque"},
        "quadratic": {"torque"},
        "drag": {"speed"},
        "drag-thermal": {"speed", "temperature"},
        "polynomial": {"speed", "torque"},
        "stribeck": {"speed"},
        "stribeck-drag": {"speed"},
    }
    assert read(polynomial(["k0", "k_m"])) == set()


@pytest.mark.parametrize(
    ("friction", "conditions"),
    [
        (lambda at, p: np.where(at.temperature > 60, p["a"], p["b"]), {"temperature"}),
        (lambda at, p: p["a"] + p["b"] * (abs(at.temperature - 95) < 2), {"temperature"}),
        (lambda at, p: p["a"] * np.fmax(at.temperature, 0), {"temperature"}),
        (lambda at, p: np.where(at.speed < 0.5, p["a"], p["b"]), {"speed"}),
        (lambda at, p: np.full_like(at.temperature, p["a"]), set()),
    ],
)
@pytest.mark.parametrize("start", [Coefficient(), Coefficient(0.05, high=0.05)])
def test_a_branch_on_a_condition_is_a_dependence(friction, conditions, start):
    assert read(Law("mine", {"a": start, "b": start}, friction)) == conditions
