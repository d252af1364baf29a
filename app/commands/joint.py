"""cyclobench joint"""

from pathlib import Path
from typing import Annotated

import typer

from cyclobench.commands import options
from cyclobench.commands.terminal import Json, note, print_json, say, warn
from cyclobench.data.errors import InputError
from cyclobench.data.units import Kind


def joint(
    calibration_file: options.CalibrationFile,
    out: Annotated[
        list[Path] | None,
        options.output("FILE", "Write .xml (MuJoCo), .urdf or .yaml (Isaac Lab). Repeatable."),
    ] = None,
    torque_out: Annotated[
        str | None,
        typer.Option(help="The file's load, as in 30Nm; negative is back-driven. Default: midway."),
    ] = None,
    speed_range: Annotated[
        str | None, typer.Option(help="At the output, as in 1rad/s:5rad/s. Default: as tested.")
    ] = None,
    torque_range: Annotated[
        str | None, typer.Option(help="At the output, as in 10Nm:40Nm. Default: as tested.")
    ] = None,
    temperature: Annotated[
        str | None, typer.Option(help="The lubricant's, as in 50degC. Default: as on the bench.")
    ] = None,
    inertia: Annotated[
        str | None,
        typer.Option(help="At the output, as in 0.02kgm2. Default: from the gearbox's dimensions."),
    ] = None,
    json: Json = False,
) -> None:
    """Give the friction at the output, and write it as a joint for a simulator."""
    import cyclobench as cb

    result = cb.joint(
        cb.load_calibration(calibration_file),
        options.flag_quantity("--torque-out", torque_out, "torque", True) if torque_out else None,
        speed_range=_range("--speed-range", speed_range, "speed"),
        torque_range=_range("--torque-range", torque_range, "torque"),
        temperature_c=options.temperature("--temperature", temperature),
        inertia=options.flag_quantity("--inertia", inertia, "inertia", True) if inertia else None,
    )
    for path in out or []:
        result.save(path, [calibration_file])
        note(f"Wrote {path}")
    if json:
        print_json({**result.as_dict(), "files": out or []})
        return
    say("\n".join(result._view().lines))
    if out or torque_out:
        say("\n".join(["", *result.export.lines()]))
    warn(*result.findings)


def _range(flag: str, text: str | None, kind: Kind) -> tuple[float, float] | None:
    if text is None:
        return None
    if text.count(":") != 1:
        raise InputError(f"{flag} {text}: give the two ends as FROM:TO, each with its unit")
    low, high = (options.flag_quantity(flag, end, kind) for end in text.split(":"))
    return low, high
