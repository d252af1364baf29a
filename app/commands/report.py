"""cyclobench report"""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cyclobench.commands import options
from cyclobench.commands.fitting import (
    FitFlags,
    calibrate,
    print_ranking,
    ranking_data,
    takes_fit_flags,
)
from cyclobench.commands.reading import reads_logs
from cyclobench.commands.terminal import Json, note, print_json, say, warn
from cyclobench.data.errors import InputError
from cyclobench.data.findings import as_data

if TYPE_CHECKING:
    import pandas as pd

    from cyclobench.calibration.fitting.calibration import Calibration
    from cyclobench.data.readers import LogMapping


@reads_logs()
@takes_fit_flags
def report(
    sources: options.Sources,
    flags: FitFlags,
    calibration: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="What `fit -o` wrote. Default: fit the sources now."),
    ] = None,
    out: Annotated[
        list[Path] | None,
        options.output(
            "FILE",
            "A .html, .pdf, .xlsx, .csv, .md or .tex file; repeat it for several. "
            "Default: report.html.",
        ),
    ] = None,
    figures: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write every plot here as SVG, PDF and PNG."),
    ] = None,
    gearbox: options.GearboxFile = None,
    mapping: Path | None = None,
    json: Json = False,
    *,
    reading: "LogMapping",
) -> None:
    """Write a report that sets the model's efficiency against the measured one."""
    from cyclobench.calibration.fitting.file import load_calibration
    from cyclobench.calibration.fitting.ranking import assess
    from cyclobench.calibration.points.sources import holds_survey
    from cyclobench.calibration.report.content import calibration_document
    from cyclobench.calibration.report.formats.output import format_of, write

    paths = out or [Path("report.html")]
    for path in paths:
        format_of(path)
    if calibration:
        if dataclasses.replace(flags, compare=False) != FitFlags():
            raise InputError(
                f"{calibration} is already fitted, so options such as --law do not apply. "
                "To fit again with them, leave out --calibration"
            )
        fitted = load_calibration(calibration)
        table = _points_for(fitted, sources, gearbox, reading)
    else:
        if holds_survey(sources):
            flags = dataclasses.replace(flags, thermal=True)
        table, fitted = calibrate(sources, gearbox, reading, flags)
    document = calibration_document(table, fitted)
    given = [str(file) for file in (calibration, gearbox, mapping) if file]
    document = dataclasses.replace(document, inputs=[*document.inputs, *given])
    for path in paths:
        write(document, path, figures if path is paths[-1] else None)

    ranking = assess(fitted).ranking if flags.compare else None
    if json:
        outcome = {"simulated": bool(document.simulated), "verdict": document.verdict}
        outcome |= as_data(document.findings) | ranking_data(ranking)
        print_json({"files": list(map(str, paths)), **outcome})
        return
    say(f"{document.simulated} {document.verdict}".strip())
    print_ranking(ranking)
    warn(*document.findings)
    note(f"Wrote {', '.join(map(str, [*paths, *filter(None, [figures])]))}")


def _points_for(
    fitted: "Calibration", sources: list[str], gearbox: str | None, reading: "LogMapping"
) -> "pd.DataFrame":
    """Logs are reduced with the ratio that the fit was told, so that its points come out again."""
    from cyclobench.calibration.report.content import told_ratio
    from cyclobench.calibration.thermal.fit import measured_points
    from cyclobench.data.gearbox import load_gearbox
    from cyclobench.data.published import PUBLISHED
    from cyclobench.data.readers.files import expand, is_run_file

    box, own = load_gearbox(gearbox) if gearbox else None, fitted.gearbox
    if box and (box.ratio != own.ratio or box.dimensions() != own.dimensions()):
        raise InputError(
            f"--gearbox {gearbox} differs in ratio or dimensions from the calibration's gearbox; "
            "leave out --gearbox, or leave out --calibration to fit again"
        )
    brought = any(name in PUBLISHED or any(map(is_run_file, expand(name))) for name in sources)
    if not box and not brought and told_ratio(fitted):
        box = own
    if not fitted.thermal:
        return options.points_from(sources, box, reading)
    table = measured_points(sources, box, reading)
    options.print_reading(table)
    return table
