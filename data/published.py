"""Measurements from the literature that ship with cyclobench."""

import csv
from dataclasses import dataclass
from importlib import resources

from cyclobench.data.errors import InputError, choices

PUBLISHED = ("gorla-2008",)


@dataclass(frozen=True)
class Published:
    """A paper's table. The shipped gearbox of the same name goes with it."""

    name: str
    citation: str
    text: str  # the file, for its checksum
    # speed_rpm, torque_in_nm and efficiency as measured; paper_* as the authors calculated
    rows: tuple[dict[str, float], ...]


def published(name: str) -> Published:
    if name not in PUBLISHED:
        raise InputError(f"no table named {name!r} is shipped; {choices(name, PUBLISHED)}")
    text = resources.files("cyclobench.data").joinpath(f"{name}.csv").read_text(encoding="utf-8")
    citation, *lines = text.splitlines()
    rows = tuple({key: float(cell) for key, cell in row.items()} for row in csv.DictReader(lines))
    return Published(name, citation.removeprefix("# "), text, rows)
