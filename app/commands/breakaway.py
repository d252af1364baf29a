"""cyclobench breakaway"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cyclobench.commands.options import GearboxFile, flag_quantity
from cyclobench.commands.precision import Logs, Out, deliver
from cyclobench.commands.reading import reads_logs
from cyclobench.commands.terminal import Json

if TYPE_CHECKING:
    from cyclobench.data.readers import LogMapping

_THRESHOLD = "The least travel of a start, as 2deg. Default: 5 % of the longest, at most 10deg."
_ZERO = "What the torque reads without load, as 0.02Nm. Default: its reading before the first ramp."


@reads_logs("tare", "leave_out")
def breakaway(
    sources: Logs,
    threshold: Annotated[str | None, typer.Option(metavar="ANGLE", help=_THRESHOLD)] = None,
    zero: Annotated[str | None, typer.Option(metavar="TORQUE", help=_ZERO)] = None,
    out: Out = None,
    gearbox: GearboxFile = None,
    mapping: Path | None = None,
    json: Json = False,
    *,
    reading: "LogMapping",
) -> None:
    """Find the torque that starts the gearbox from rest."""
    from cyclobench.calibration.precision.breakaway import breakaway as analyse

    angle = flag_quantity("--threshold", threshold, "angle") if threshold else None
    torque = flag_quantity("--zero", zero, "torque") if zero else None
    deliver(
        lambda: analyse(*sources, threshold=angle, zero=torque, gearbox=gearbox, mapping=reading),
        out,
        json,
        gearbox,
        mapping,
    )
