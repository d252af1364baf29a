"""Units as test engineers write them. Inside, everything is SI, with temperatures in °C."""

import functools
import math
import re
import unicodedata
from typing import Any, Literal

from cyclobench.data.errors import InputError

Kind = Literal[
    "angle",
    "current",
    "density",
    "force",
    "fraction",
    "frequency",
    "inertia",
    "length",
    "mass",
    "power",
    "pressure",
    "resistance",
    "speed",
    "temperature",
    "temperature difference",
    "temperature rate",
    "time",
    "torque",
    "voltage",
]

RPM = math.pi / 30

SI: dict[Kind, str] = {
    "angle": "rad",
    "current": "A",
    "density": "kg/m^3",
    "force": "N",
    "fraction": "1",
    "frequency": "Hz",
    "inertia": "kg*m^2",
    "length": "m",
    "mass": "kg",
    "power": "W",
    "pressure": "Pa",
    "resistance": "ohm",
    "speed": "rad/s",
    "temperature": "degC",
    "temperature difference": "K",
    "temperature rate": "K/s",
    "time": "s",
    "torque": "N*m",
    "voltage": "V",
}

_USUAL: dict[Kind, str] = {"angle": "deg", "fraction": "%", "length": "mm", "speed": "rpm"}
_LBF_IN = 0.45359237 * 9.80665 * 0.0254
_DEGREES = {
    "k kelvin degk c degc celsius degreesc degreec degreescelsius gradc oc": 1.0,
    "f degf of fahrenheit degreesf": 5 / 9,
}

# These come before pint, which reads Nm as a yarn count, lb-ft as a subtraction and 1/min as
# radians a minute. Spellings are as _plain() leaves them.
_SPELLINGS: dict[Kind, dict[str, float]] = {
    "angle": {
        "rad radian radians": 1.0,
        "mrad": 1e-3,
        "deg degree degrees": math.pi / 180,
        "arcmin": math.pi / 10_800,
        "arcsec": math.pi / 648_000,
        "rev revs turn turns revolutions rotations": math.tau,
    },
    "current": {"a amp amps": 1.0, "ma": 1e-3},
    "force": {
        "n newton newtons": 1.0,
        "dan": 10.0,
        "kn": 1e3,
        "kgf kp": 9.80665,
        "gf": 9.80665e-3,
        "lbf": _LBF_IN / 0.0254,
    },
    "fraction": {"1 / fraction": 1.0, "% percent pct": 0.01, "ppm": 1e-6},
    "frequency": {"hz s/s": 1.0, "khz ks/s": 1e3},
    "inertia": {"kgm2": 1.0, "kgcm2": 1e-4, "kgmm2": 1e-6, "gcm2": 1e-7},
    "length": {"m": 1.0, "cm": 0.01, "mm": 1e-3, "um μm": 1e-6, "in inch": 0.0254},
    "power": {"w watt watts": 1.0, "kw": 1e3, "hp bhp": 550 * 12 * _LBF_IN},
    "speed": {
        "rad/s rads rads1 rad/sec radpers radps": 1.0,
        "rpm 1/min /min min1 r/min rev/min u/min tr/min upm 1/mn tr/mn": RPM,
        "krpm": 1000 * RPM,
        "rev/s r/s rps turn/s turns/s rev/sec revs/s u/s": math.tau,
        "deg/s": math.pi / 180,
    },
    "temperature": _DEGREES,
    "temperature difference": _DEGREES,
    "temperature rate": {"k/s degc/s": 1.0, "k/min degc/min": 1 / 60, "k/h degc/h": 1 / 3600},
    "time": {
        "s sec secs second seconds": 1.0,
        "ms msec millis milliseconds": 1e-3,
        "us μs micros microseconds": 1e-6,
        "ns": 1e-9,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": 86400.0,
    },
    "torque": {
        "nm newtonmeter newtonmeters newtonmetre newtonmetres": 1.0,
        "mnm nmm": 1e-3,
        "ncm cnm": 0.01,
        "dnm": 0.1,
        "danm": 10.0,
        "knm": 1e3,
        "lbin lbfin inlb inlbf inlbs lbsin": _LBF_IN,
        "lbft lbfft ftlb ftlbf ftlbs lbsft": 12 * _LBF_IN,
        "ozin ozfin inoz inozf": _LBF_IN / 16,
        "kgfm kgm kpm": 9.80665,
        "kgfcm kgcm": 0.0980665,
        "gfcm gcm": 9.80665e-5,
    },
    "voltage": {"v volt volts": 1.0, "mv": 1e-3},
}
# pint would drop the 2π from these, or take a temperature for a difference.
_SPELLINGS_ONLY = {"angle", "fraction", "frequency", "speed", "temperature"}
_LOGGED: list[Kind] = ["torque", "speed", "temperature", "time", "fraction", "current", "voltage"]
_LOGGED += ["power", "force", "angle"]

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


def _plain(unit: str) -> str:
    text = (
        unicodedata.normalize(
            "NFKC", re.sub("Â?[°º˚]|(?:\ufffd|ï¿½)(?= ?[CF]$)", "°", unit).replace("Â·", "·")
        )
        .lower()
        .replace("°", "deg")
    )
    return re.sub(r"[\s*·⋅∙•×.^_−–-]", "", text)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _factor(unit: str, kind: Kind) -> float | None:
    if unit == SI[kind]:
        return 1.0
    if kind == "torque" and re.fullmatch(r"MN\W?m", unit):
        return 1e6
    for spellings, factor in _SPELLINGS.get(kind, {}).items():
        if _plain(unit) in spellings.split():
            return factor
    # pint evaluates arithmetic, so it only sees short words with one-digit powers.
    word = r"[^\W\d]{1,20}(?:(?:\^|\*\*)-?\d)?"
    if kind in _SPELLINGS_ONLY or not re.fullmatch(rf"{word}(?:[ */·]{word}){{0,3}}", unit):
        return None
    try:
        return float(_registry().Quantity(1.0, unit).to(SI[kind]).magnitude)
    except Exception:  # pint's parser raises many unrelated types
        return None


def conversion(unit: str, kind: Kind) -> tuple[float, float]:
    """The factor and offset that take a value in `unit` to SI: si = factor × value + offset."""
    factor = _factor(unit.strip(), kind)
    if factor is None:
        raise InputError(f"{unit!r} is not a unit of {kind}; use one such as {usual_unit(kind)}")
    if kind != "temperature":
        return factor, 0.0
    if _plain(unit) in ("k", "kelvin", "degk"):
        return 1.0, -273.15
    return factor, 0.0 if factor == 1 else -32 * factor


@functools.lru_cache(1000)
def kind_of(unit: str) -> Kind | None:
    """What a unit in a log's heading measures, if it is one that a test bench logs."""
    plain = _plain(unit)
    for kind in _LOGGED:
        if any(plain in spellings.split() for spellings in _SPELLINGS[kind]):
            return kind
    return None


def usual_unit(kind: Kind) -> str:
    return _USUAL.get(kind, SI[kind])


def split_quantity(text: str) -> tuple[float, str]:
    """'2.9 N*m' as (2.9, 'N*m')."""
    if len(text) > 100:  # the pattern's time grows with the cube of the length
        raise InputError(f"{text[:20]!r}... is too long; write one number and its unit")
    match = _QUANTITY.fullmatch(text.replace("−", "-"))
    if not match:
        raise InputError(f"{text!r} does not start with a number; write a number and its unit")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", match[1]):
        raise InputError(f"the comma in {text!r} could be decimal or thousands; use no comma")
    number = float(match[1].replace(",", "."))
    if not math.isfinite(number):
        raise InputError(f"{text!r} is too large; check the exponent")
    return number, match[2]


def quantity(text: object, kind: Kind) -> float:
    """The SI value of a quantity such as '1000 rpm'. A bare number is refused."""
    number, unit = split_quantity(str(text))
    if not unit:
        raise InputError(f'{text} has no unit; write it like "{text} {usual_unit(kind)}"')
    factor, offset = conversion(unit, kind)
    return factor * number + offset
