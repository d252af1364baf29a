"""What `hysteresis`, `transmission-error` and `breakaway` share: their output."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cyclobench.commands import options
from cyclobench.commands.terminal import note, print_json, print_table, say, warn

if TYPE_CHECKING:
    from cyclobench.calibration.precision.result import Result

Logs = Annotated[list[str], typer.Argument(metavar="LOG...", help="Logs, run files or folders.")]
Out = Annotated[
    list[Path] | None,
    options.output(
        "FILE",
        "A .json file for `datasheet`, or a .png, .svg or .pdf picture; repeat it for several.",
    ),
]


def deliver(
    analyse: "Callable[[], Result]", out: list[Path] | None, json: bool, *inputs: str | Path | None
) -> None:
    """`inputs` are the files beside the logs that must not be replaced: gearbox and mapping."""
    from cyclobench.calibration.precision.result import check_output

    for path in out or ():
        check_output(path)
    result = analyse()
    options.print_notes(result.notes, result.findings)
    for path in out or ():
        result.save(path, filter(None, inputs))
    if json:
        print_json(result.as_dict())
    else:
        _print(result)
    warn(*result.findings)
    if out:
        note(f"Wrote {', '.join(map(str, out))}")


def _print(result: "Result") -> None:
    if result.simulated:
        say("SIMULATED data, not measurements")
    if table := result.table():
        print_table(list(table), zip(*table.values(), strict=True))
        say()
    if rows := [(figure.label, figure.text, figure.condition) for figure in result.figures]:
        print_table([result.title, "with 95 % interval", ""], rows, left=3)
    for sentence in result.conditions:
        say(sentence)
