"""Which column has which role. A guess is marked as one, and two readings mean a question."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
import pandas as pd

from cyclobench.arrays import Floats
from cyclobench.data.arguments import argument
from cyclobench.data.errors import InputError, listed
from cyclobench.data.readers.cells import Numbers, clean
from cyclobench.data.readers.headings import Heading, heading
from cyclobench.data.readers.mapping import SEVERAL, LogMapping
from cyclobench.data.readers.needs import PLAIN_WORDS, Needs
from cyclobench.data.readers.questions import BLANKS, Option, Question
from cyclobench.data.readers.sheet import Column, Sheet
from cyclobench.data.roles import LOG_ROLES
from cyclobench.data.units import Kind, conversion, kind_of

_MOST_LISTED = 40
_RESULTS = {"torque_out", "efficiency", "torque_loss", "power_out", "power_loss"}
_DISTINCT = 1.5  # times: two torques or speeds that differ by less may be of one shaft
_SAME_POWER = 0.02  # allows for rounded cells, and is less than a gearbox loses


@dataclass
class Assignment:
    sheet: Sheet
    mapping: LogMapping
    free: dict[Column, Heading]  # those with no role so far, and how their headings are read
    roles: dict[str, list[Column]] = field(default_factory=dict)
    guesses: dict[Column, str] = field(default_factory=dict)  # with why each is one
    passed_over: dict[Column, str] = field(default_factory=dict)  # with the role that it resembles
    questions: dict[str, Question] = field(default_factory=dict)  # by role

    def take(self, role: str, column: Column, doubt: str = "") -> None:
        said = self.free.pop(column)
        self.roles.setdefault(role, []).append(column)
        if doubt:
            self.guesses[column] = doubt
        elif said.unknown:
            self.guesses[column] = f"{listed(map(repr, said.unknown))} in its name is not known"

    def ask(
        self, text: str, likeliest: dict[str, Column], among: list[Column], *more: Option
    ) -> None:
        answer = [("column", f"{role}={name_of(self.sheet, c)}") for role, c in likeliest.items()]
        question = Question(text, (*answer, *more), tuple(column.index + 1 for column in among))
        self.questions |= dict.fromkeys(likeliest, question)

    def headed(self, role: str) -> list[Column]:
        return [column for column, said in self.free.items() if said.role == role]

    def spare(self, kind: Kind) -> list[Column]:
        """The columns of this kind whose headings give no role."""
        return [c for c, said in self.free.items() if said.kind == kind and not said.role]

    def still_open(self, *roles: str) -> list[str]:
        return [role for role in roles if role not in self.roles and role not in self.questions]

    def has(self, *roles: str) -> bool:
        """Whether some column has, or may get, one of these roles."""
        return any(self.roles.get(r) or r in self.questions or self.headed(r) for r in roles)

    @property
    def electrical(self) -> list[Column]:
        """An electrical power, or else a voltage and a current, or else a motor's efficiency."""
        first = {said.electrical: column for column, said in reversed(self.free.items())}
        ways: list[list[Kind]] = [["power"], ["voltage", "current"], ["fraction"]]
        return next(([first[kind] for kind in way] for way in ways if {*way} <= {*first}), [])


def assign(sheet: Sheet, mapping: LogMapping) -> Assignment:
    """The columns that the user names, and then those that each rule finds."""
    assignment = Assignment(sheet, mapping, {column: column.heading for column in sheet.shown})
    for_points = (
        _in_may_be_the_input,
        _unnamed_by_size,
        _power_may_be_electrical,
        _not_the_gearboxs,
        _by_heading,
        _efficiency_of_the_motor,
        _torque_of_which_shaft,
        _force_on_an_arm,
        _speed_of_which_shaft,
    )
    for_motion = (_only_the_wanted, _by_heading, _shaft_not_named)
    for rule in (
        _named_by_the_user,
        _in_introduces_the_units,
        *(for_motion if isinstance(mapping, Needs) else for_points),
        _to_be_confirmed,
    ):
        rule(assignment)
    assignment.roles = {r: assignment.roles[r] for r in LOG_ROLES if assignment.roles.get(r)}
    return assignment


def _named_by_the_user(assignment: Assignment) -> None:
    sheet = assignment.sheet
    for role, names in assignment.mapping.column.items():
        assignment.roles[role] = [named(sheet, n, role) for n in names if not is_no_column(role, n)]
        for column in assignment.roles[role]:
            if not assignment.free.pop(column, None):
                raise InputError(f"{sheet.source}: {column} is given two roles. Give it only one.")


def _in_introduces_the_units(assignment: Assignment) -> None:
    """Then torque_in_Nm names no shaft."""
    if _has_units_after_in(assignment.sheet):
        for column in filter(_before_in, assignment.free):
            assignment.free[column] = heading(f"{_before_in(column)} in {column.heading.unit}")


def _in_may_be_the_input(assignment: Assignment) -> None:
    """Beside the output's torque, "Torque in Nm" is the input's after all."""
    free = assignment.free
    for column in filter(_before_in, [*free]):
        said, role = free[column], f"{free[column].kind}_in"
        if not (said.plain or (said.kind in ("torque", "power", "angle") and not said.role)):
            continue
        if assignment.has(f"{said.kind}_out"):
            free[column] = replace(said, role=role, plain=False)
        elif said.kind == "power":
            free[column] = replace(said, maybe=role)
        elif assignment.spare("torque") == [column] and _must_be_the_input(assignment, column):
            assignment.take(role, column, '"in" may only introduce the unit')


def _must_be_the_input(assignment: Assignment, torque: Column) -> bool:
    """A lone torque is, as nothing else would give a point. Beside a result it is only if its
    heading is English, and the file writes its other units without "in"."""
    if "torque_in" in assignment.roles or assignment.has("torque_in"):
        return False
    others = [c for c in assignment.sheet.shown if c.heading.unit and not _before_in(c)]
    apart = bool(others) and not _has_units_after_in(assignment.sheet)
    return not assignment.has(*_RESULTS) or (apart and "torque" in torque.name.lower())


def _has_units_after_in(sheet: Sheet) -> bool:
    """As time_in_s or "Efficiency in [%]" show, which have no shaft."""
    return any(_before_in(c) and c.heading.kind in ("time", "fraction") for c in sheet.shown)


def _before_in(column: Column) -> str:
    unit = re.escape(column.heading.unit)
    match = re.fullmatch(rf"(?i)(.+)([ _])in(\2+[\[(]?{unit}[\])]?)?", column.name)
    return match[1] if match and unit and column.heading.kind else ""


def _unnamed_by_size(assignment: Assignment) -> None:
    for kind in ("torque", "speed"):
        roles = assignment.still_open(f"{kind}_in", f"{kind}_out")
        alike = [column for column, said in assignment.free.items() if said.kind == kind]
        pair = [column for column in alike if not column.name or kind_of(column.name)]
        sizes = sorted(_size(assignment.sheet, column) for column in pair)
        if len(pair) == len(roles) == 2 and sizes[1] > _DISTINCT * sizes[0]:
            for role, column in zip(roles, _input_first(assignment, pair), strict=True):
                assignment.take(role, column, f"the {kind}s have no names, and differ only in size")


def _power_may_be_electrical(assignment: Assignment) -> None:
    wired = any(said.electrical in ("voltage", "current") for said in assignment.free.values())
    for column in assignment.headed("power_in") if wired else ():
        if not re.search("(?i)mech|shaft", column.name):
            assignment.free[column] = Heading(maybe="power_in", electrical="power")


def _not_the_gearboxs(assignment: Assignment) -> None:
    for column, said in assignment.free.items():
        if said.foreign:
            assignment.passed_over[column] = said.role or "efficiency"
            assignment.free[column] = replace(said, role=None)


def _by_heading(assignment: Assignment) -> None:
    for role in assignment.still_open(*LOG_ROLES):
        columns = _candidates(assignment, role)
        if columns[1:] and role not in SEVERAL:
            text = f"{either(columns)} could be {role}. Choose with {_choice(role, columns)}"
            likeliest = min(columns, key=lambda column: len(column.heading.unknown))
            assignment.ask(text, {role: likeliest}, columns)
        else:
            for column in columns:
                assignment.take(role, column)


def _candidates(assignment: Assignment, role: str) -> list[Column]:
    free, columns = assignment.free, assignment.headed(role)
    if role == "speed_in":  # a plain Speed is the input's only if nothing else is said
        sided = [column for column in columns if not free[column].plain]
        return sided if sided or assignment.roles.get("speed_out") else columns
    known = [column for column in columns if not free[column].unknown]
    if role not in ("efficiency", "ambient") or not known:
        return columns
    assignment.passed_over |= {column: role for column in columns if column not in known}
    return known


def _efficiency_of_the_motor(assignment: Assignment) -> None:
    """An efficiency that is a shaft's power over the electrical power includes the motor's."""
    sheet, electrical = assignment.sheet, assignment.electrical
    if not electrical or "efficiency" not in assignment.roles.keys() - assignment.mapping.column:
        return
    (column,) = assignment.roles["efficiency"]
    given = np.prod([_first_values(sheet, factor) for factor in (column, *electrical)], axis=0)
    torques, speeds = _of_kind(sheet, "torque"), _of_kind(sheet, "speed")
    if any(_agree(torque * speed, given) for torque in torques for speed in speeds):
        assignment.passed_over[assignment.roles.pop("efficiency")[0]] = "efficiency"


def _of_kind(sheet: Sheet, kind: Kind) -> list[Floats]:
    columns = [column for column in sheet.shown if column.heading.kind == kind]
    return [_first_values(sheet, column) for column in columns[:_MOST_LISTED]]


def _agree(power: Floats, given: Floats) -> bool:
    """Whether they mostly do, with the efficiency in `given` as a fraction or in percent."""
    known = power * given > 0
    shares = power[known] / given[known]
    return any(2 * (abs(shares * k - 1) < _SAME_POWER).sum() > len(shares) for k in (1, 100))


def _torque_of_which_shaft(assignment: Assignment) -> None:
    roles, torques = assignment.still_open("torque_in", "torque_out"), assignment.spare("torque")
    if not roles or not torques:
        return
    text = f"{either(torques)} is a torque, but of which shaft? Add "
    text += " or ".join(_choice(role, torques) for role in roles)
    # A table of efficiencies mostly gives the load at the output.
    if not torques[1:] and assignment.has("efficiency") and not assignment.electrical:
        roles.reverse()
    ordered = _input_first(assignment, torques)
    ordered = ordered if "torque_in" in roles else ordered[::-1]
    assignment.ask(text, dict(zip(roles, ordered, strict=False)), torques)
    assignment.questions |= dict.fromkeys(roles, assignment.questions[roles[0]])


def _force_on_an_arm(assignment: Assignment) -> None:
    for role in assignment.still_open("torque_in", "torque_out"):
        forces, scale = assignment.spare("force"), assignment.mapping.scale.get(role, "")
        if len(forces) == 1 and scale[-1:].isalpha() and "/" not in scale:
            assignment.take(role, forces[0])
        elif forces and (role == "torque_in" or not assignment.has(*_RESULTS)):
            text = f"{either(forces)} is a force. If it gives {role} on an arm, add "
            text += _choice(role, forces)
            if not scale:
                text += f" {argument('scale', f'{role}=0.25m')}, with the arm's length"
            if role == "torque_out":
                text += f". If not, add {argument('column', 'torque_out=none')}"
            column = forces[0 if role == "torque_in" else -1]
            assignment.ask(text, {role: column}, forces, ("scale", f"{role}={scale or 'LENGTH'}"))


def _speed_of_which_shaft(assignment: Assignment) -> None:
    """Or else the angle, which gives a speed."""
    kind: Kind = "speed" if assignment.spare("speed") else "angle"
    roles, columns = [f"{kind}_in", f"{kind}_out"], assignment.spare(kind)
    told = roles[0] in assignment.roles
    if told or not columns or assignment.has("speed_in", "speed_out", *roles):
        return
    text = f"{either(columns)} gives a speed, but of which shaft? Add "
    text += " or ".join(_choice(role, columns) for role in roles)
    # A lone one that was the input's would mostly be headed so, or just Speed.
    ordered = _input_first(assignment, columns)
    assignment.ask(text, dict(zip(roles[::-1], ordered[::-1], strict=False)), columns)
    assignment.questions[roles[0]] = assignment.questions.pop(roles[1])


def _only_the_wanted(assignment: Assignment) -> None:
    wanted = cast(Needs, assignment.mapping).wanted
    for column, said in [*assignment.free.items()]:
        unknown = tuple(word for word in said.unknown if word not in PLAIN_WORDS)
        assignment.free[column] = replace(said, unknown=unknown, maybe="")
        if said.role and said.role not in wanted:
            del assignment.free[column]


def _shaft_not_named(assignment: Assignment) -> None:
    """A lone column gets the role that the test lacks: a guess, if anything names a shaft."""
    mapping = cast(Needs, assignment.mapping)
    usual = {roles[0] for roles in mapping.needed}
    two_shafts = mapping.ratio or any(LOG_ROLES[r] in ("angle", "torque") for r in assignment.roles)
    for roles in filter(None, [*mapping.needed, mapping.optional]):
        kind = LOG_ROLES[roles[0]] or "time"
        columns = assignment.spare(kind) or (assignment.spare("force") if kind == "torque" else [])
        if any(mapping.scale.get(role, "").endswith("/A") for role in roles):
            columns = [c for c, said in assignment.free.items() if said.electrical == "current"]
        alike = assignment.still_open(*(role for role in roles if LOG_ROLES[role] == kind))
        enough = (role for role in roles if LOG_ROLES[role] == kind or role in mapping.column)
        if not columns or not alike or any(map(assignment.roles.get, enough)):
            continue
        role = next((role for role in alike if role in (*mapping.unit, *mapping.scale)), "")
        both = assignment.still_open(*(r for r in sorted(usual) if LOG_ROLES[r] == kind))
        if columns[1:] or both[1:]:
            text = f"{either(columns)} could be {' or '.join(sorted({*both, *alike}))}. "
            text += f"Choose with {_choice(role or alike[0], columns)}"
            ordered = _input_first(assignment, columns) if both[1:] else columns
            assignment.ask(text, dict(zip(both or alike, ordered, strict=False)), columns)
        else:
            doubt = "its heading names no shaft" if two_shafts and not role else ""
            assignment.take(role or alike[0], columns[0], doubt)


def _to_be_confirmed(assignment: Assignment) -> None:
    for role in assignment.still_open(*LOG_ROLES):
        if columns := [column for column, said in assignment.free.items() if said.maybe == role]:
            what = {"torque_loss": "torque_loss, referred to the input"}.get(role, role)
            if role == "power_in":
                what = "power_in, or an electrical power"
            text = f"{either(columns)} could be {what}. If it is {role}, add "
            text += f"{_choice(role, columns)}, or else {argument('column', f'{role}=none')}"
            assignment.ask(text, {role: columns[0]}, columns)
        elif role in (*assignment.mapping.unit, *assignment.mapping.scale):
            text = f"{role} is given a unit or scale, but no column. "
            text += f"Add {argument('column', f'{role}=NAME')}"
            assignment.questions[role] = Question(text, (("column", f"{role}=NAME"),))


def motor_supply(assignment: Assignment) -> list[Column]:
    """The columns of an electrical power, if the file has only one torque beside them.

    There are none if that torque is known to be a gearbox's loss, or to give its efficiency.
    """
    roles = assignment.roles
    torques = [c for c, said in assignment.free.items() if said.kind in ("torque", "force")]
    torques += [c for role in roles if LOG_ROLES[role] == "torque" for c in roles[role]]
    given = assignment.mapping.column
    told = "torque_loss" in roles or ("torque_out" in given and "torque_out" not in roles)
    told = told or any(c.heading.own or "efficiency" in given for c in roles.get("efficiency", ()))
    return [] if len(torques) != 1 or told else assignment.electrical


def _first_values(sheet: Sheet, column: Column) -> Floats:
    """Their sizes, in SI if the unit is known."""
    cells = pd.Series([row[column.index] for row in sheet.head], dtype=object)
    try:
        values = np.abs(Numbers(sheet.source, sheet.decimal or ".").read(cells))
    except InputError:  # said later, if the column is needed
        values = np.full(len(cells), np.nan)
    kind = kind_of(column.heading.unit)
    return values * conversion(column.heading.unit, kind)[0] if kind else values


def _size(sheet: Sheet, column: Column) -> float:
    return float(np.nansum(_first_values(sheet, column)))


def _input_first(assignment: Assignment, columns: list[Column]) -> list[Column]:
    """A reducer's input has the smaller torque and the larger speed."""
    larger = (columns[0].heading.kind != "torque") != ((assignment.mapping.ratio or 2) < 1)
    return sorted(columns, key=lambda column: _size(assignment.sheet, column), reverse=larger)


def listing(sheet: Sheet) -> str:
    shown = sheet.shown
    if not any(column.name for column in shown):
        return f"It has {len(shown)} columns and no headings, so give columns by number, from 1."
    names = [
        str(column).removeprefix("column ") + (f" in {column.unit}" if column.unit else "")
        for column in shown
    ]
    return f"Its columns are {listed(names, _MOST_LISTED)}."


def is_no_column(role: str, name: str) -> bool:
    return name.lower() == "none" or (role, name.lower()) == ("time", "rows")


def either(columns: Iterable[Column]) -> str:
    return " or ".join(map(str, columns))


def _choice(role: str, columns: list[Column]) -> str:
    first = columns[0]
    name = first.name if first.name.isidentifier() else first.index + 1
    return argument("column", f"{role}={'NAME' if columns[1:] else name}")


def name_of(sheet: Sheet, column: Column) -> str:
    """What a mapping should call it: its name if that will do, or else its number."""
    name = column.name
    usable = name and name not in BLANKS and not is_no_column("time", name) and name.isprintable()
    return name if usable and matches(sheet, name) == [column] else str(column.index + 1)


def matches(sheet: Sheet, name: str) -> list[Column]:
    """The columns that a name or a number from 1 could mean."""

    def plain(text: str) -> str:
        return " ".join(clean(text).lower().replace("_", " ").split())

    def bare(column: Column) -> str:
        unit = column.heading.unit
        name = "".join(column.name.rsplit(unit, 1)) if unit else column.name
        return plain(name).strip("[](){}/, ")

    shown = sheet.shown
    return (
        [column for column in shown if column.name == name]
        or [column for column in shown if plain(column.name) == plain(name)]
        or [column for column in shown if bare(column) == plain(name)]
        or [column for column in shown if str(column.index + 1) == name]
    )


def named(sheet: Sheet, name: str, role: str) -> Column:
    columns = matches(sheet, name)
    if len(columns) != 1:
        problem = f"{len(columns)} columns are named" if columns else "no column is named"
        raise InputError(
            f"{sheet.source}: {problem} {name!r}. Give {role} another name, or a number. "
            + listing(sheet)
        )
    return columns[0]
