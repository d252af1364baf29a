"""cyclobench compare"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cyclobench.commands import options, terminal
from cyclobench.commands.fitting import FitFlags, calibrate
from cyclobench.commands.reading import reads_logs
from cyclobench.commands.terminal import Json, note, print_json, say, warn
from cyclobench.data.digits import supported
from cyclobench.data.errors import InputError
from cyclobench.data.findings import as_data

if TYPE_CHECKING:
    from cyclobench.calibration.fitting.calibration import Calibration
    from cyclobench.data.readers import LogMapping


@reads_logs("leave_out")
@options.flags_for("flags", FitFlags, without=["compare"])
def compare(
    first: Annotated[str, typer.Argument(help="A calibration.json, or a source to fit.")],
    second: Annotated[str, typer.Argument(help="The campaign to set against it.")],
    flags: FitFlags,
    same_meters: Annotated[
        bool,
        typer.Option(
            "--same-meters", help="Both had the same torque meters, whose errors then cancel."
        ),
    ] = False,
    gearbox: options.GearboxFile = None,
    out: Annotated[
        Path | None, options.output("FILE", "A report: .html, .pdf, .xlsx, .csv, .md or .tex.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="With -o, also write the figures as files.")
    ] = None,
    json: Json = False,
    *,
    reading: "LogMapping",
) -> None:
    """Say whether two campaigns' efficiencies differ by more than their uncertainty."""
    from cyclobench.calibration.fitting.file import load_calibration
    from cyclobench.calibration.prediction import comparison

    def is_fitted(source: str) -> bool:
        return Path(source).suffix.lower() == ".json"

    def calibrated(source: str) -> "Calibration":
        if is_fitted(source):
            return load_calibration(source)
        return calibrate([source], gearbox, reading, flags)[1]

    if flags != FitFlags(flags.model, flags.law) and all(map(is_fitted, (first, second))):
        raise InputError("both are already fitted; give that option to `cyclobench fit` instead")
    if figures and not out:
        raise InputError("--figures goes with a report; add -o FILE")
    both, names = (calibrated(first), calibrated(second)), (first, second)
    outcome = comparison.compare(*both, same_meters, names=names)
    if out:
        from cyclobench.calibration.report import comparison_report

        comparison_report(*both, out, same_meters=same_meters, names=names, figures=figures)
        note(f"Wrote {out}")
    rows = outcome.rows
    if json:
        print_json({**vars(outcome), **as_data(outcome.findings), "rows": rows.to_dict("records")})
        return
    say(f"First: {first}\nSecond: {second}")
    if outcome.simulated:
        say("This includes simulated data.")
    say()
    digits = list(map(supported, rows["high"] - rows["difference"]))
    terminal.print_columns(
        *terminal.place(rows),
        *(
            (f"η {key}", terminal.cells(rows[f"efficiency_{key}"], digits))
            for key in ("first", "second")
        ),
        *terminal.estimates("difference", rows["difference"], rows["low"], rows["high"], sign="+"),
        ("", rows["significant"].map({True: "differs", False: ""})),
    )
    say(f"\n{outcome.verdict}")
    warn(*outcome.findings)
