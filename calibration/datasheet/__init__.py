"""One or two pages on a gearbox, from whichever of its results exist."""

from pathlib import Path
from typing import TYPE_CHECKING

from cyclobench.calibration.datasheet.content import Given, datasheet_document
from cyclobench.calibration.report.formats.output import write

if TYPE_CHECKING:
    from cyclobench.data.gearbox import Gearbox


def datasheet(
    *results: Given, out: str | Path, gearbox: "str | Path | Gearbox | None" = None
) -> Path:
    """Writes a gearbox's datasheet.

    Parameters
    ----------
    *results : Calibration, result or path
        In any order: a calibration, and what `hysteresis`, `transmission_error` and `breakaway`
        returned, or the JSON files of these. They must all be of one gearbox.
    out : path
        Its ending picks the format, as for `report`.
    gearbox : path or Gearbox, optional
        For the name and the tolerances. Default: the results' own.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> import cyclobench as cb
    >>> cb.datasheet(cb.fit(cb.points("gorla-2008"), law="drag"), out="sheet.html").name
    'sheet.html'
    """
    write(datasheet_document(results, gearbox), out)
    return Path(out)
