"""Friction laws: f, and perhaps a drag torque, from the operating point."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cyclobench.arrays import Floats, Mask
from cyclobench.models.losses import LossModel

REFERENCE_TEMPERATURE = 40.0  # °C, at which oils are graded
_PROBES = 2000


class Conditions(NamedTuple):
    """Operating points, as magnitudes at the input shaft.

    Attributes
    ----------
    speed : ndarray
        In rad/s.
    torque : ndarray
        In N·m.
    temperature : ndarray
        The lubricant's, in °C.
    back_driven : ndarray of bool
        Whether the output drives the input.
    """

    speed: Floats
    torque: Floats
    temperature: Floats
    back_driven: Mask


Values = Mapping[str, float]
Term = Callable[[Conditions, Values], Floats | float]


@dataclass(frozen=True)
class Coefficient:
    """A law's parameter: where the fit starts, and where it may go.

    Attributes
    ----------
    start : float
        The value that the fit starts from.
    unit : str
        Printed beside the value. Nothing is converted.
    low, high : float
        The bounds.
    """

    start: float = 0.0
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Law:
    """How the losses depend on the operating point.

    Attributes
    ----------
    name : str
        Stored in a calibration file.
    coefficients : mapping of str to Coefficient
        What is fitted.
    friction : callable
        ``friction(at, values)`` gives the loss model's f from `Conditions` and the coefficients.
    drag : callable, optional
        ``drag(at, values)`` gives a torque in N·m that is lost at the input shaft.
    formula : str
        Printed with a fit.
    guesses : callable, optional
        ``guesses(at)`` gives other values of the nonlinear coefficients to start from, as a list
        of dictionaries. The fit goes on from the best.
    any_model : bool
        Whether `friction` gives instead the share of power that the mesh loses driving forward,
        so that the law has one shape whatever the loss model.
    """

    name: str
    coefficients: Mapping[str, Coefficient]
    friction: Term
    drag: Term | None = None
    formula: str = ""
    guesses: Callable[[Conditions], Iterable[Values]] | None = None
    any_model: bool = False

    def drag_torque(self, at: Conditions, values: Values) -> Floats:
        """The torque lost at the input shaft.

        Parameters
        ----------
        at : Conditions
            The operating points.
        values : mapping of str to float
            The coefficients.

        Returns
        -------
        ndarray
            In N·m; 0 if the law has no drag.
        """
        return np.zeros(np.shape(at.torque)) + (self.drag(at, values) if self.drag else 0.0)

    def mesh_friction(self, model: LossModel, at: Conditions, values: Values) -> Floats:
        """The loss model's f, which leaves out the drag.

        Parameters
        ----------
        model : LossModel
            The model whose f is wanted.
        at : Conditions
            The operating points.
        values : mapping of str to float
            The coefficients.

        Returns
        -------
        ndarray
            The coefficient of friction at each point.
        """
        f = np.zeros(np.shape(at.torque)) + self.friction(at, values)
        return model.friction(1 - f) if self.any_model else f

    def efficiency(self, model: LossModel, at: Conditions, values: Values) -> Floats:
        """Power delivered over power supplied.

        Parameters
        ----------
        model : LossModel
            Turns f into the mesh's efficiency.
        at : Conditions
            The operating points.
        values : mapping of str to float
            The coefficients.

        Returns
        -------
        ndarray
            Not clipped: at or below 0 the gearbox does not turn that way.
        """
        mesh = model.efficiency(self.mesh_friction(model, at, values), at.back_driven)
        if self.drag is None:
            return mesh
        share = self.drag(at, values) / np.where(at.torque > 0, at.torque, math.nan)
        with np.errstate(divide="ignore"):
            return mesh * np.where(at.back_driven, 1 / (1 + share), 1 - share)

    def depends_on(self, condition: str) -> bool:
        """Whether the law's result changes with a condition.

        Parameters
        ----------
        condition : {"speed", "torque", "temperature"}
            A field of `Conditions`.

        Returns
        -------
        bool
            Found by trying the law over a wide range of operating points.
        """
        return condition in self._conditions_read

    @cached_property
    def _conditions_read(self) -> set[str]:
        rng = np.random.default_rng(0)
        speed, torque = 10 ** rng.uniform(-4, 6, (2, _PROBES))
        at = Conditions(speed, torque, rng.uniform(-80, 320, _PROBES), rng.random(_PROBES) < 0.5)
        starts = {name: known.start for name, known in self.coefficients.items()}
        # At its start one coefficient may hide a term, or equal that of another branch.
        moved = {
            name: start + rng.uniform(0.1, 0.2) * min(abs(start) or 1e-3, room, key=abs)
            for (name, start), known in zip(starts.items(), self.coefficients.values(), strict=True)
            for room in [max(known.high - start, known.low - start, key=abs)]
        }

        def differs(other: Conditions) -> bool:
            return any(
                not np.array_equal(term(at, p), term(other, p), equal_nan=True)
                for term in filter(None, (self.friction, self.drag))
                for p in (starts, moved)
            )

        with np.errstate(all="ignore"):
            return {
                name
                for name in Conditions._fields[:3]
                for other in (getattr(at, name)[::-1].copy(), np.full(_PROBES, math.nan))
                if differs(at._replace(**{name: other}))
            }


def _constant(at: Conditions, p: Values) -> float:
    return p["c"]


def _parabola(at: Conditions, p: Values) -> Floats:
    return (p.get("a", 0.0) * at.torque + p["b"]) * at.torque + p["c"]


def _drag(at: Conditions, p: Values) -> Floats:
    return p["drag"] + p["viscous"] * at.speed


def _thermal_drag(at: Conditions, p: Values) -> Floats:
    thinning = np.exp(-p["beta"] * (at.temperature - REFERENCE_TEMPERATURE))
    return p["drag"] + p["viscous"] * at.speed * thinning


def _stribeck(at: Conditions, p: Values) -> Floats:
    return p["c"] + p["boundary"] * np.exp(-at.speed / p["omega_s"])


def _stribeck_drag(at: Conditions, p: Values) -> Floats:
    """Bo and Pavelescu's form. delta = 1 is Tustin's, and 2 the Gaussian."""
    return _drag(at, p) + p["stiction"] * np.exp(-((at.speed / p["omega_s"]) ** p["delta"]))


def _stribeck_guesses(at: Conditions) -> list[Values]:
    moving = at.speed[at.speed > 0]
    return [{"omega_s": speed} for speed in np.geomspace(moving.min() / 2, moving.max(), 4)]


# Each term's powers of speed and torque, how it is written, and its unit.
_TERMS = {
    "k0": (0, 0, "", "N·m"),
    "k_w": (1, 0, " ω", "N·m·s/rad"),
    "k_m": (0, 1, " M_in", ""),
    "k_wm": (1, 1, " ω M_in", "s/rad"),
    "k_ww": (2, 0, " ω²", "N·m·s²/rad²"),
    "k_mm": (0, 2, " M_in²", "1/(N·m)"),
}


def _load_share(at: Conditions, p: Values) -> Floats | float:
    """The terms with load, over the load."""
    factors: dict[str, Floats | float] = {"k_m": 1.0, "k_wm": at.speed, "k_mm": at.torque}
    return sum((p[name] * factor for name, factor in factors.items() if name in p), 0.0)


def _polynomial_drag(at: Conditions, p: Values) -> Floats:
    """The input torque at which nothing is left for the output."""
    idle = sum(p[name] * at.speed ** _TERMS[name][0] for name in p if not _TERMS[name][1])
    return np.asarray(np.divide(idle, 1 - _load_share(at, p)))


def polynomial(terms: Iterable[str] = tuple(_TERMS)) -> Law:
    """The law whose loss torque, driving forward, is a polynomial in speed and input torque.

    Parameters
    ----------
    terms : iterable of str
        Those to have, of k0, k_w, k_m, k_wm, k_ww and k_mm.

    Returns
    -------
    Law
        With these coefficients only.
    """
    wanted = set(terms)
    kept = {name: term for name, term in _TERMS.items() if name in wanted}
    return Law(
        "polynomial",
        {name: Coefficient(unit=unit) for name, (*_, unit) in kept.items()},
        _load_share,
        _polynomial_drag,
        "M_loss = " + " + ".join(name + text for name, (_, _, text, _) in kept.items()),
        any_model=True,
    )


_A, _B, _C = Coefficient(unit="1/(N·m)²"), Coefficient(unit="1/(N·m)"), Coefficient(0.03)
_DRAG = {"c": _C, "drag": Coefficient(unit="N·m"), "viscous": Coefficient(1e-4, "N·m·s/rad")}

# No term is a lambda, so that a calibration can be pickled.
LAWS = {
    law.name: law
    for law in (
        Law("constant", {"c": _C}, _constant, formula="f = c"),
        Law("linear", {"b": _B, "c": _C}, _parabola, formula="f = b M_in + c"),
        Law("quadratic", {"a": _A, "b": _B, "c": _C}, _parabola, None, "f = a M_in² + b M_in + c"),
        Law("drag", _DRAG, _constant, _drag, "f = c, M_drag = drag + viscous ω"),
        Law(
            "drag-thermal",
            # Unbounded, a steep exponential of the wrong sign can fit one cold speed by itself.
            {
                **_DRAG,
                "viscous": Coefficient(1e-4, "N·m·s/rad", low=0.0),
                "beta": Coefficient(0.02, "1/K", 0.0, 0.2),
            },
            _constant,
            _thermal_drag,
            "f = c, M_drag = drag + viscous ω exp(−beta (T − 40 °C))",
        ),
        polynomial(),
        Law(
            "stribeck",
            {
                **_DRAG,
                "boundary": Coefficient(0.01, "", 0.0, 1.0),
                "omega_s": Coefficient(30.0, "rad/s", 1e-3, 500.0),
            },
            _stribeck,
            _drag,
            "f = c + boundary exp(−ω/omega_s), M_drag = drag + viscous ω",
            _stribeck_guesses,
        ),
        Law(
            "stribeck-drag",
            {
                **_DRAG,
                "stiction": Coefficient(0.01, "N·m", low=0.0),
                "omega_s": Coefficient(30.0, "rad/s", 1e-6, 500.0),
                "delta": Coefficient(1.0, "", 0.3, 4.0),
            },
            _constant,
            _stribeck_drag,
            "f = c, M_drag = drag + viscous ω + stiction exp(−(ω/omega_s)^delta)",
            _stribeck_guesses,
        ),
    )
}
