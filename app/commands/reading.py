"""The flags that say how to read another logger's file."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclobench.commands.options import Command, flags_for
from cyclobench.commands.terminal import note
from cyclobench.data.errors import InputError
from cyclobench.data.shell import with_options

if TYPE_CHECKING:
    from cyclobench.data.readers import LogMapping

Column = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help="The column, by name or by number from 1, that holds a role: time, speed_in, "
        "speed_out, torque_in, torque_out, efficiency, temperature, ambient, torque_loss, "
        "power_in, power_out, power_loss, angle_in, angle_out, ratio, step, heating, "
        "or a duty cycle's duration. "
        "ROLE=none leaves a role out. time=none reads a table of points, and time=rows "
        "a log without times.",
    ),
]
Unit = Annotated[
    list[str] | None,
    typer.Option("--unit", metavar="ROLE=UNIT", help="A column's unit, as in speed_in=rpm."),
]
Scale = Annotated[
    list[str] | None,
    typer.Option(
        "--scale",
        metavar="ROLE=X",
        help="Multiply a column: -1 reverses it, 0.014Nm/A turns a current into a torque, "
        "0.25m is the arm of a force, and 4096/rev turns an encoder's counts into an angle.",
    ),
]
Accuracy = Annotated[
    list[str] | None,
    typer.Option(
        "--accuracy",
        metavar="ROLE=X",
        help="A torque meter's limit of error, from its data sheet: torque_in=0.2% of the "
        "reading, torque_in=0.05Nm (also for a % of full scale), or both.",
    ),
]
Ratio = Annotated[
    str | None,
    typer.Option(
        "--ratio",
        metavar="N",
        help="Input speed over output speed, as 10 or 10:1; 1 if all is referred to one shaft.",
    ),
]
Window = Annotated[
    list[str] | None,
    typer.Option(
        "--window",
        metavar="SPAN",
        help="What to average in a log: 10s:20s, counted from its first sample, "
        "or 30s for the end of each hold.",
    ),
]
Sheet = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook to read.")
]
Decimal = Annotated[
    str | None,
    typer.Option(
        "--decimal",
        metavar="MARK",
        help="point or comma, if the file does not show whether 1.000 is one or a thousand.",
    ),
]
Tare = Annotated[
    bool, typer.Option("--tare", help="Subtract what a log's torques read while the shaft stands.")
]
Join = Annotated[
    bool,
    typer.Option(
        "--join", help="The files are one test from several loggers: align them by their times."
    ),
]
LeaveOut = Annotated[
    list[int] | None,
    typer.Option(
        "--leave-out",
        metavar="N",
        help="Leave this point without a result, by its number in `points`. Reports name it.",
    ),
]
MappingFile = Annotated[
    Path | None,
    typer.Option("--mapping", metavar="FILE", help="A TOML file of these options. Flags win."),
]
SaveMapping = Annotated[
    Path | None,
    typer.Option(
        "--save-mapping", metavar="FILE", help="Write how the file was read, for --mapping."
    ),
]


@contextlib.contextmanager
def _log_mapping(
    column: Column = None,
    unit: Unit = None,
    scale: Scale = None,
    accuracy: Accuracy = None,
    ratio: Ratio = None,
    window: Window = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    tare: Tare = False,
    join: Join = False,
    leave_out: LeaveOut = None,
    mapping: MappingFile = None,
    save_mapping: SaveMapping = None,
) -> Iterator["LogMapping"]:
    """The mapping file, if any, with the flags laid over it. It is saved after the command."""
    from cyclobench.data.readers import LogMapping, channels, load_mapping, questions, saving
    from cyclobench.data.settings import validate

    table: dict[str, Any] = (load_mapping(mapping) if mapping else LogMapping()).model_dump()
    table["column"] |= _by_role("--column", column)
    table["accuracy"] |= _by_role("--accuracy", accuracy)
    for key, pairs in (("unit", unit), ("scale", scale)):
        for role, values in _by_role(f"--{key}", pairs).items():
            if len(set(values)) > 1:
                raise InputError(f"--{key} is given twice for {role}; give it once")
            table[key][role] = values[0]
    flags: dict[str, Any] = {"ratio": ratio, "window": window or None, "sheet": sheet}
    flags |= {"decimal": decimal, "tare": tare or None, "join": join or None}
    flags["leave_out"] = leave_out or None
    table |= {key: value for key, value in flags.items() if value is not None}
    reading = validate(LogMapping, table, "the command line")
    channels.columns_read.set({})
    try:
        yield reading
    except questions.Refusal as refusal:
        if not refusal.is_answerable:
            raise
        advice = refusal.advice(with_options(sys.argv[1:], refusal.options))
        raise InputError(f"{refusal}\n{advice}") from None
    if save_mapping:
        saving.save_mapping(save_mapping, reading, [*channels.columns_read.get().values()])
        note(f"Wrote {save_mapping}")


def reads_logs(*without: str) -> Callable[[Command], Command]:
    """Gives a command these flags, less some, in place of its `reading` parameter.

    One that declares `mapping` as well gets the mapping file's path there.
    """
    return flags_for("reading", _log_mapping, without)


def _by_role(flag: str, pairs: list[str] | None) -> dict[str, list[str]]:
    by_role: dict[str, list[str]] = {}
    for pair in pairs or ():
        role, _, value = (part.strip() for part in pair.partition("="))
        if not value:
            raise InputError(f"{flag} {pair}: write a role, = and its value, as in torque_in=...")
        by_role.setdefault(role.lower(), []).append(value)
    return by_role
