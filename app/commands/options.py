"""The options that several commands share: what to read, and how."""

import functools
import inspect
from collections.abc import Callable, Collection, Iterable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclobench.commands.terminal import note, warn
from cyclobench.data.errors import located
from cyclobench.data.findings import Finding, from_data, texts
from cyclobench.data.units import Kind, quantity, split_quantity

if TYPE_CHECKING:
    import pandas as pd

    from cyclobench.data.gearbox import Gearbox
    from cyclobench.data.readers import LogMapping

Command = Callable[..., None]
CalibrationFile = Annotated[
    Path, typer.Argument(metavar="CALIBRATION", help="A calibration.json from `fit -o`.")
]
GearboxFile = Annotated[
    str | None,
    typer.Option(
        "--gearbox", metavar="G", help="A gearbox file or shipped name. Default: the source's own."
    ),
]
Model = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="M",
        help="gorla, three-path, blagojevic, sensinger or generic. Default: by the layout.",
    ),
]
LawName = Annotated[
    str | None,
    typer.Option(
        "--law",
        metavar="L",
        help="quadratic, constant, linear, drag, drag-thermal, polynomial, stribeck, "
        "stribeck-drag, or auto to pick one by cross-validation. Default: quadratic, or auto for "
        "a no-load test.",
    ),
]
CalibrateAt = Annotated[
    list[str] | None,
    typer.Option(metavar="SPEED", help="Fit the points near this speed; the others test the fit."),
]
Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SOURCE...", help="Run files, folders, tables of points, logs or gorla-2008."
    ),
]


def output(metavar: str, text: str) -> Any:
    return typer.Option("--out", "--output", "-o", metavar=metavar, help=text)


def flags_for(
    parameter: str, build: Callable[..., Any], without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Gives a command the parameters of `build` as flags, in place of its own `parameter`.

    That gets what `build` makes of them. A flag that the command declares too is also passed on.
    If `build` makes a context manager, the command runs inside it.
    """
    flags = {n: p for n, p in inspect.signature(build).parameters.items() if n not in without}

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters

        @functools.wraps(command)
        def call(**given: Any) -> None:
            built = build(**{name: given[name] for name in flags})
            lasting = built if isinstance(built, AbstractContextManager) else nullcontext(built)
            with lasting as given[parameter]:
                command(**{name: given[name] for name in own})

        shown: dict[str, inspect.Parameter] = {}
        for name in own:
            shown |= flags if name == parameter else {name: flags.get(name, own[name])}
        vars(call)["__signature__"] = inspect.Signature(list(shown.values()))
        call.__annotations__ = {name: flag.annotation for name, flag in shown.items()}
        return call

    return decorate


def points_from(
    sources: list[str], gearbox: "str | Gearbox | None", reading: "LogMapping"
) -> "pd.DataFrame":
    """The points table, after saying what was taken for what."""
    from cyclobench.calibration.points.sources import points

    table = points(*sources, gearbox=gearbox, mapping=reading)
    print_reading(table)
    return table


def print_reading(table: "pd.DataFrame", fold: bool = True) -> None:
    findings = from_data(table.attrs)
    print_notes(table.attrs["notes"], findings)
    warn(*findings, fold=fold)


def print_notes(notes: Iterable[str], findings: Iterable[Finding]) -> None:
    """What was taken for what. A reader's notes repeat its findings, which are left to `warn`."""
    warnings = texts(findings)
    for remark in notes:
        if remark not in warnings:
            note(remark)


def flag_quantity(flag: str, text: str, kind: Kind, bare: bool = False) -> float:
    """With `bare`, a number without a unit is in SI."""
    with located(flag):
        if bare and not (parts := split_quantity(text))[1]:
            return parts[0]
        return quantity(text, kind)


def temperature(flag: str, text: str | None) -> float | None:
    return flag_quantity(flag, text, "temperature") if text else None
