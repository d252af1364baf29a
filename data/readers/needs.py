"""Reading a log for a test of one shaft's motion, where the columns need not make a point."""

from dataclasses import replace

from pydantic import Field

from cyclobench.data.arguments import argument
from cyclobench.data.findings import Finding
from cyclobench.data.readers.log import Log
from cyclobench.data.readers.mapping import LogMapping
from cyclobench.data.readers.sheet import Column
from cyclobench.data.roles import LOG_ROLES

# They change nothing in the heading of an angle or a torque of such a test.
PLAIN_WORDS = {"twist", "torsion", "torsional", "deflection", "windup", "displacement", "applied"}


class Needs(LogMapping):
    """The user's mapping, and the roles that the test reads. Other columns get no role."""

    needed: list[list[str]] = Field(default_factory=list)  # one role of each list, the usual first
    optional: list[str] = Field(default_factory=list)

    @property
    def wanted(self) -> set[str]:
        return {"time", *self.optional, *(role for roles in self.needed for role in roles)}


def with_usual_unit(log: Log, column: Column, role: str, in_cells: str, mapping: Needs) -> Column:
    """A torque without a unit is in N·m. An angle's unit is never assumed."""
    stated = column.heading.unit or in_cells or role in mapping.unit
    if LOG_ROLES[role] != "torque" or stated:
        return column
    if mapping.scale.get(role, "").endswith("/A"):
        return replace(column, unit="A")
    if role in mapping.scale or column.heading.electrical:
        return column
    flag = argument("unit", f"{role}=Nm")
    text = f"The {column} has no unit, and was taken as N·m. If so, confirm it with {flag}."
    log.warn(Finding("unit-assumed", text))
    return replace(column, unit="Nm")


def settle_needs(log: Log) -> None:
    """Warns of each guess. Beside an angle, a speed that is in doubt is just not used."""
    if log.with_role("angle_in") or log.with_role("angle_out"):
        for role in {"speed_in", "speed_out"} - {*log.asked}:
            log.questions.pop(role, None)
            for speed in (speed for speed in log.with_role(role) if speed.guess):
                log.pass_over(speed, speed.guess)
    for channel in log.channels:
        log.rely_on(channel)
