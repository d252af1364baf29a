"""The one way from any source to operating points."""

from pathlib import Path

import pandas as pd

from cyclobench.calibration.point import points_table, published_points
from cyclobench.calibration.run_points import run_points
from cyclobench.data.gearbox import Gearbox, load_gearbox, parse_gearbox
from cyclobench.data.published import PUBLISHED, published
from cyclobench.data.readers import LogMapping
from cyclobench.data.runfile import read_run


def points(
    *sources: str | Path | pd.DataFrame,
    gearbox: str | Path | Gearbox | None = None,
    mapping: LogMapping | None = None,
) -> pd.DataFrame:
    """Operating points, in input order."""
    box = load_gearbox(gearbox) if isinstance(gearbox, str | Path) else gearbox
    rows = []
    for source in sources:
        if isinstance(source, pd.DataFrame):
            return source
        if str(source) in PUBLISHED:
            box = box or load_gearbox(source)
            rows += published_points(published(str(source)), box.ratio)
        else:
            path = Path(source)
            runs = [read_run(p) for p in (sorted(path.rglob("*.h5")) if path.is_dir() else [path])]
            box = box or parse_gearbox(runs[0].gearbox, str(path))
            rows += run_points(runs, box.ratio)
    table = points_table(rows)
    table.attrs = {"gearbox": box.text if box else None, "notes": [], "inputs": []}
    return table
