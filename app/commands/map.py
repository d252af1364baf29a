"""cyclobench map"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cyclobench.commands import options, terminal
from cyclobench.commands.terminal import Json, note, print_json, say, warn
from cyclobench.data.errors import InputError
from cyclobench.data.findings import as_data, from_data
from cyclobench.data.units import RPM, Kind

if TYPE_CHECKING:
    import pandas as pd

_MOST_STEPS = 1000


def map(
    calibration_file: options.CalibrationFile,
    out: Annotated[
        list[Path] | None,
        options.output(
            "FILE",
            "Write .csv, .xlsx, .mat (Simulink), .vtlm (VECTO) or .mo (Modelica). Repeatable.",
        ),
    ] = None,
    speed: Annotated[
        str | None,
        typer.Option(
            metavar="FROM:TO:STEPS", help="As in 0rpm:3000rpm:13. Default: the tested range."
        ),
    ] = None,
    torque_in: Annotated[
        str | None,
        typer.Option(
            metavar="FROM:TO:STEPS",
            help="As in 1Nm:6Nm:11; negative is back-driven. Default: the tested range.",
        ),
    ] = None,
    temperature: Annotated[
        str | None,
        typer.Option(
            help="As in 50degC, for drag-thermal or a thermal model. Default: the bench's."
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Tabulate loss torque, power loss and efficiency over speed and torque."""
    from cyclobench.calibration.fitting.file import load_calibration
    from cyclobench.calibration.prediction.loss_map import loss_map
    from cyclobench.calibration.prediction.map_file import map_format, write_map

    for path in out or []:
        map_format(path)
    calibration = load_calibration(calibration_file)
    grid = (
        _steps("--speed", speed, "speed", RPM, "0rpm:3000rpm:13"),
        _steps("--torque-in", torque_in, "torque", 1.0, "1Nm:6Nm:11"),
        options.temperature("--temperature", temperature),
    )
    tables, origin = [], " from simulated data" if calibration.simulated else ""
    for path in out or []:
        tables.append(table := write_map(calibration, path, *grid, inputs=[calibration_file]))
        beyond = f"{table['extrapolated'].sum()} of them extrapolated"
        note(f"Wrote {path}: {len(table)} points, {beyond}" + (f",{origin}" if origin else ""))
    tables = tables or [loss_map(calibration, *grid)]
    findings = [finding for table in tables for finding in from_data(table.attrs)]
    law = calibration.law.name
    if json:
        about = {"files": out or [], "law": law, "simulated": calibration.simulated}
        print_json({**about, **as_data(findings), "rows": tables[0].to_dict("records")})
        return
    if not out:
        law = "thermal model's loss" if temperature and calibration.thermal else law
        say(f"Predicted by the {law} law{origin}")
        _print_map(tables[0])
    warn(*findings)


def _steps(
    flag: str, text: str | None, kind: Kind, unit: float, example: str
) -> list[float] | None:
    if text is None:
        return None
    *ends, count = text.split(":") if ":" in text else (text, text, "1")
    if len(ends) != 2 or not count.strip().isdecimal():
        raise InputError(f"{flag} {text}: give one value, or FROM:TO:STEPS as in {example}")
    first, last = (options.flag_quantity(flag, end, kind) / unit for end in ends)
    if not 1 + (first != last) <= (steps := int(count[:9])) <= _MOST_STEPS:
        raise InputError(f"{flag} {text}: ask for 2 to {_MOST_STEPS} steps")
    return [round(first + (last - first) * i / max(steps - 1, 1), 9) + 0.0 for i in range(steps)]


def _print_map(table: "pd.DataFrame") -> None:
    def estimated(title: str, name: str) -> list[tuple[str, list[str]]]:
        return terminal.estimates(
            title, *(table[name.format(end)] for end in ("", "_low", "_high"))
        )

    terminal.print_columns(
        *terminal.place(table),
        *estimated("loss N·m", "loss_torque{}_nm"),
        estimated("loss W", "power_loss{}_w")[0],
        estimated("efficiency", "efficiency{}")[0],
        ("", table["extrapolated"].map({True: "extrapolated", False: ""})),
    )
