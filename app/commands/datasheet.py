"""cyclobench datasheet"""

from pathlib import Path
from typing import Annotated

import typer

from cyclobench.commands import options
from cyclobench.commands.terminal import Json, note, print_json, say, warn
from cyclobench.data.findings import as_data

_FILES = "The JSON files that `fit`, `hysteresis`, `transmission-error` and `breakaway` wrote."
_OUT = "A .html, .pdf, .md or .tex file; repeat it for several. Default: datasheet.html."


def datasheet(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help=_FILES)],
    out: Annotated[list[Path] | None, options.output("FILE", _OUT)] = None,
    gearbox: options.GearboxFile = None,
    json: Json = False,
) -> None:
    """Write one or two pages on a gearbox, from whichever results exist."""
    from cyclobench.calibration.datasheet.content import datasheet_document
    from cyclobench.calibration.report.formats.output import format_of, write

    paths = out or [Path("datasheet.html")]
    for path in paths:
        format_of(path)
    sheet = datasheet_document(files, gearbox)
    for path in paths:
        write(sheet, path)
    if json:
        outcome = {"simulated": bool(sheet.simulated), "figures": sheet.data.to_dict("records")}
        print_json({"files": list(map(str, paths)), **outcome, **as_data(sheet.findings)})
    elif sheet.simulated:
        say(sheet.simulated)
    warn(*sheet.findings)
    note(f"Wrote {', '.join(map(str, paths))}")
