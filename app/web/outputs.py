"""What can be downloaded, each with the command that writes the same file."""

import contextlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import cyclobench as cb
from cyclobench.data.shell import command
from cyclobench.web.analysis import analyse, in_si
from cyclobench.web.words import WORDS
from cyclobench.web.work import Work


class Output(NamedTuple):
    stem: str
    write: Callable[[Path], object]
    command: str


def outputs(work: Work, checksums: bool = False) -> dict[str, Output]:
    """By their keys in words.toml. The datasheet has each test that gives a result."""
    # Named after the source, so that no command replaces a map.xlsx that was an input.
    source = re.sub(r"[^\w-]+", "_", Path(work.setup.sources[0]).stem).strip("-_")[:60] or "test"
    made: dict[str, Output] = {}

    def add(key: str, write: Callable[[Path], object], name: str, *words: str | Path) -> str:
        file = f"{source}-{key}.{next(iter(WORDS['outputs'][key]['formats']))}"
        made[key] = Output(f"{source}-{key}", write, command(name, *words, "-o", file))
        return file

    own, results = analyse(work.kind, work.setup, checksums), {}
    if work.kind == "efficiency":
        points, calibration = own.reading.outcome, own.result
        add("report", lambda path: cb.report(points, calibration, path), "report", *own.words)
    for kind in dict.fromkeys([work.kind, *(k for k, its in work.setups.items() if its.sources)]):
        with contextlib.suppress(cb.InputError, OSError):
            test = analyse(kind, work.setups[kind], checksums)
            key, name = ("calibration", "fit") if kind == "efficiency" else (kind, kind)
            results[add(key, test.result.save, name, *test.words)] = test.result
    if work.kind == "efficiency":
        saved, load = next(iter(results)), work.joint_torque
        add("map", lambda path: cb.write_map(calibration, path), "map", saved)

        def joint(path: Path) -> None:
            cb.joint(calibration, in_si("torque_out", load) if load else None).save(path)

        add("joint", joint, "joint", saved, *(["--torque-out", load] if load else []))
    add("datasheet", lambda path: cb.datasheet(*results.values(), out=path), "datasheet", *results)
    return made
