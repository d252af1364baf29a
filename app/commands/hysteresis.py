"""cyclobench hysteresis"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclobench.commands import options
from cyclobench.commands.precision import Logs, Out, deliver
from cyclobench.commands.reading import reads_logs
from cyclobench.commands.terminal import Json

if TYPE_CHECKING:
    from cyclobench.data.readers import LogMapping
    from cyclobench.data.units import Kind


@reads_logs("tare", "leave_out")
def hysteresis(
    sources: Logs,
    rated_torque: Annotated[
        str | None, typer.Option(metavar="M", help="At the output, in N·m. Default: the peak.")
    ] = None,
    convention: Annotated[
        str,
        typer.Option(
            metavar="C", help="nabtesco or rv (3 %), harmonic-drive (4 %), yaskawa (5 %)."
        ),
    ] = "nabtesco",
    lost_motion_percent: Annotated[
        float | None, typer.Option(metavar="P", help="Read lost motion at ±P % of rated torque.")
    ] = None,
    segments_percent: Annotated[
        str | None,
        typer.Option(metavar="P,P...", help="The limits for stiffness. Default: 3,50,100."),
    ] = None,
    fixture_stiffness: Annotated[
        float | None, typer.Option(metavar="K", help="In N·m/rad. Its twist is taken off.")
    ] = None,
    locked: Annotated[
        str | None, typer.Option(metavar="SHAFT", help="The one that was held: input or output.")
    ] = None,
    delay: Annotated[
        str | None,
        typer.Option(metavar="T", help="How much later the angle is logged than the torque: 20ms."),
    ] = None,
    gearbox: options.GearboxFile = None,
    out: Out = None,
    json: Json = False,
    mapping: Path | None = None,
    *,
    reading: "LogMapping",
) -> None:
    """Backlash, lost motion and stiffness from a torque-twist loop."""
    from cyclobench.calibration.precision.hysteresis import hysteresis as analyse

    limits = [p.rstrip("% ") for p in segments_percent.split(",")] if segments_percent else []
    settings: dict[str, Any] = {
        "rated_torque": _in_si("--rated-torque", rated_torque, "torque"),
        "delay": _in_si("--delay", delay, "time"),
        "segments_percent": [_in_si("--segments-percent", p, "fraction") for p in limits] or None,
        "convention": convention,
        "lost_motion_percent": lost_motion_percent,
        "fixture_stiffness": fixture_stiffness,
        "locked": locked,
    }
    deliver(
        lambda: analyse(*sources, gearbox=gearbox, mapping=reading, **settings),
        out,
        json,
        gearbox,
        mapping,
    )


def _in_si(flag: str, text: str | None, kind: "Kind") -> float | None:
    return None if text is None else options.flag_quantity(flag, text, kind, bare=True)
