"""What a column's heading says of its role and unit."""

import re
import unicodedata
from dataclasses import dataclass

from cyclobench.data.units import Kind, kind_of

_QUANTITIES: dict[Kind, str] = {
    "torque": "torque torq trq tq moment drehmoment couple coppia par",
    "speed": "speed spd velocity vel omega ω rpm drehzahl vitesse velocita velocidad",
    "fraction": "efficiency eff eta η wirkungsgrad rendement rendimento rendimiento",
    "temperature": "temperature temp temperatur temperatura thermocouple ambient amb",
}
# Symbols, which count only beside a side or a unit: T is a torque, a temperature or a time.
_SYMBOLS: dict[Kind, str] = {"torque": "m t tau τ md", "speed": "n w"}
_SIDES = {
    "in": "in input inp motor drive driving hss ein eingang antrieb an entree entrada ingresso",
    "out": "out output load loadcell brake absorber driven lss aus ausgang abtrieb ab sortie "
    "salida uscita",
}
_AMBIENT = "ambient amb room air environment env umgebung raum ambiente ambiante"
_TIME = "time t timestamp stamp datetime date zeit uhrzeit datum temps tiempo tempo elapsed clock"
_TIME_FILLER = "in of day since start relative rel absolute abs utc local unix epoch test run log "
_TIME_FILLER += "sample scan sweep pc system"
_NOT_MEASURED = (
    "set setpoint sp soll target cmd command commanded demand ref reference control limit rated "
    "nominal std stdev stddev sd sigma u unc uncertainty err error min max peak ripple rms "
    "loss drag friction model paper predicted calc calculated theoretical ideal true expected "
    "rise delta diff difference offset tare zero constant ratio cjc junction"
)
PER_SECOND = re.compile(r"(?i)1?/s(ec)?|s\^?(-1|⁻¹)|hz")  # of turns or of radians
_SIDE_WORDS = "input|output|eingangs?|ausgangs?|antriebs?|abtriebs?|umgebungs?|motor|load"
_JOINED = re.compile(
    rf"\b({_SIDE_WORDS}|oil|ambient|ol)(?=torque|speed|temp|dreh|moment)"
    r"|\b(?!min\b)(torque|speed|temp|[mnt])(?=(?:in|out|input|output|amb)\b)"
)


@dataclass(frozen=True)
class Heading:
    kind: Kind | None = None
    role: str | None = None  # None for a torque whose shaft is not named
    unit: str = ""
    plain: bool = False  # a speed whose shaft is not named


def heading(name: str, unit: str = "") -> Heading:
    """`unit` is the file's own, if it gives one apart from the name."""
    label, stated = _split_unit(name)
    unit = re.sub(r"^[\[({](.*)[\])}]$", r"\1", unit.strip()) or stated
    words = _words(label)
    unit = unit or ("rpm" if "rpm" in words else "")
    measured = kind_of(unit)
    if _among(words, _NOT_MEASURED):
        return Heading(unit=unit)
    letters = {word for word in words if not word.isdigit()}
    if letters <= set(f"{_TIME} {_TIME_FILLER}".split()):
        named = _among(words, _TIME) and (words != {"t"} or name.strip() == "t")
        if measured == "time" or (named and (measured is None or "t" not in words)):
            return Heading("time", "time", unit)

    sides = [side for side, known in _SIDES.items() if _among(words, known)]
    if len(sides) == 2 and "in" in words:  # Output torque in Nm
        sides = [side for side, known in _SIDES.items() if _among(words - {"in"}, known)]
    kinds = [kind for kind, known in _QUANTITIES.items() if _among(words, known)]
    kind = kinds[0] if len(kinds) == 1 else None
    if measured in ("torque", "speed", "temperature") and (not kinds or measured in kinds):
        kind = measured
    if not kind and PER_SECOND.fullmatch(unit) and _among(words, _SYMBOLS["speed"]):
        kind = "speed"
    if kind in _SYMBOLS and not sides and _among(letters, _SYMBOLS[kind]) and len(letters) == 1:
        sides = [side for side, digit in (("in", "1"), ("out", "2")) if digit in words]
    if not kind and not unit and sides and len(words) == 2:
        kind = next((kind for kind, known in _SYMBOLS.items() if _among(words, known)), None)

    if kind == "temperature":
        return Heading(kind, "ambient" if _among(words, _AMBIENT) else "temperature", unit)
    if kind == "fraction":
        return Heading(kind, None if _among(words, "motor inverter") else "efficiency", unit)
    if kind == "speed" and not sides:
        return Heading(kind, "speed_in", unit, plain=True)
    return Heading(kind, f"{kind}_{sides[0]}" if kind and len(sides) == 1 else None, unit)


def time_unit(name: str, unit: str = "") -> str:
    """The unit of time of a heading that names no other quantity, such as uptime_ms, or ""."""
    said = heading(name, unit)
    unit = said.unit or re.split(r"[\s_,]+|(?<=[a-z])(?=[A-Z])", name.strip())[-1]
    return unit if not said.kind and kind_of(unit) == "time" and unit != name.strip() else ""


def _among(words: set[str], known: str) -> bool:
    return not words.isdisjoint(known.split())


def _words(label: str) -> set[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower()
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = " ".join(re.findall(r"[^\W\d_]+|\d+", text))
    text = _JOINED.sub(r"\g<0> ", text)
    text = re.sub(r"\b(\w+(?:gang|trieb|ung))s\b", r"\1", text)
    return set(text.replace("load cell", "loadcell").split())


def _split_unit(name: str) -> tuple[str, str]:
    name = name.strip()
    groups = list(re.finditer(r"[\[({]\s*(?:in )?([^\[\](){}]*?)\s*[\])}]", name))
    for group in reversed(groups):
        if kind_of(group[1]):
            return name[: group.start()] + " " + name[group.end() :], group[1]
    starts = [0, *(gap.end() for gap in re.finditer(r"[\s_,/.:-]+|(?<=[a-z])(?=[A-Z°%])", name))]
    for start in starts:
        label, tail = name[:start], name[start:]
        if re.match(r"1[\s_]", tail) or tail.isdigit():
            continue
        kind = kind_of(tail)
        # One letter is a unit only where the words before it agree: not in "Bearing C".
        if kind and len(tail) == 1 and tail.isalpha():
            words = _words(label)
            warm = f"{_QUANTITIES['temperature']} {_AMBIENT} t oil lubricant housing case sump"
            if not _among(words, {"time": _TIME, "temperature": warm}.get(kind, "current")):
                continue
        if kind and (kind != "time" or _words(label) <= set(f"{_TIME} {_TIME_FILLER}".split())):
            return label, tail
    if per_second := re.search(r"(?<![^\s_,/])1/s$", name):
        return name[: per_second.start()], per_second[0]
    if groups and not _among(_words(groups[-1][1]), " ".join([*_SIDES.values(), _NOT_MEASURED])):
        return name, groups[-1][1]
    return name, ""
