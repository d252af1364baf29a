import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cyclobench.commands import options
from cyclobench.commands.precision import Logs, Out, deliver
from cyclobench.commands.reading import reads_logs
from cyclobench.commands.terminal import Json

if TYPE_CHECKING:
    from cyclobench.data.readers import LogMapping

Delay = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="How much older the output's reading is than the input's, as 2ms; 0 if both are "
        "taken at the same instant. By default it is found from the log, if the speed varies.",
    ),
]


@reads_logs("tare", "leave_out")
def transmission_error(
    logs: Logs,
    reading: "LogMapping",
    gearbox: options.GearboxFile = None,
    delay: Delay = None,
    out: Out = None,
    mapping: Path | None = None,
    json: Json = False,
) -> None:
    """Measure the output's angle error over a turn, its orders, the play, and torque ripple."""
    from cyclobench.calibration.precision.transmission import transmission_error as analyse

    seconds = None
    if delay is not None:
        seconds = 0.0 if delay == "0" else options.flag_quantity("--delay", delay, "time")
    analysis = functools.partial(analyse, *logs, gearbox=gearbox, mapping=reading, delay=seconds)
    deliver(analysis, out, json, gearbox, mapping)
