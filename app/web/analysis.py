"""The public functions, called as a setup says. Results are kept, since the page asks in stages."""

import functools
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import cyclobench as cb
from cyclobench.calibration.points.facts import parse_facts
from cyclobench.calibration.points.logs.picture import split_window
from cyclobench.calibration.points.sources import holds_survey
from cyclobench.data.arguments import argument
from cyclobench.data.errors import located
from cyclobench.data.published import PUBLISHED
from cyclobench.data.readers import LogMapping
from cyclobench.data.readers.channels import columns_read
from cyclobench.data.readers.files import expand
from cyclobench.data.readers.log import ColumnRole
from cyclobench.data.settings import validate
from cyclobench.data.units import quantity, split_quantity
from cyclobench.web.words import WORDS
from cyclobench.web.work import Kind, Setup, arguments

Span = tuple[float, float]


@dataclass
class Reading:
    """The files, read in one way."""

    mapping: LogMapping = field(default_factory=LogMapping)
    columns: dict[str, list[ColumnRole]] = field(default_factory=dict)  # even if they were refused
    error: cb.InputError | None = None
    outcome: Any = None  # the points, or a precision test's result
    thermal: Any = None  # a survey's model


@dataclass
class Analysis:
    reading: Reading
    result: Any  # a calibration, or a precision test's result
    words: list[str | Path]  # the arguments with which a command gives the same


def in_si(option: str, text: str | bool) -> Any:
    kind = WORDS["quantities"].get(option)
    with located(argument(option)):
        if option == "fixture_stiffness":
            return split_quantity(str(text))[0]
        return quantity(text, kind) if kind else text


def files_of(setup: Setup) -> list[Path]:
    named = [name for name in setup.sources if name not in PUBLISHED or Path(name).exists()]
    return [file for name in named for file in expand(name)]


def stamps(setup: Setup) -> tuple[object, ...]:
    """They change if a file does."""
    files = [*files_of(setup), *map(Path, filter(None, [setup.gearbox]))]
    return tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files)


def read(kind: Kind, setup: Setup, checksums: bool = False) -> Reading:
    def reading(**mapping: Any) -> Reading:
        same = {"left_out": {}, "mapping": setup.mapping | mapping}
        if kind == "efficiency":
            same["options"] = {}
        else:  # a mapping file may have brought these
            same["mapping"] |= {"tare": False, "leave_out": []}
        described = setup.model_copy(update=same).model_dump_json()
        return _read(kind, described, checksums, stamps(setup))

    if kind != "efficiency" or not setup.left_out:
        return reading()
    # Mostly the points still have the numbers that they had, and one reading is enough.
    likeliest = reading(leave_out=sorted({*setup.left_out.values()}))
    if (first := reading() if likeliest.error else likeliest).error:
        return first
    names = enumerate(point_names(first.outcome), 1)
    return reading(leave_out=[number for number, name in names if name in setup.left_out])


@functools.lru_cache(16)
def _read(kind: Kind, described: str, checksums: bool, _: object) -> Reading:
    setup, reading = Setup.model_validate_json(described), Reading()
    sources, gearbox = setup.sources, setup.gearbox or None
    columns_read.set(reading.columns)
    try:
        mapping = reading.mapping = validate(LogMapping, setup.mapping, "")
        if kind != "efficiency":
            test = getattr(cb, kind.replace("-", "_"))
            options = {name: in_si(name, text) for name, text in setup.options.items() if text}
            reading.outcome = test(*sources, gearbox=gearbox, mapping=mapping, **options)
        elif holds_survey(sources):
            from cyclobench.calibration.thermal.fit import thermal_points

            reading.outcome, reading.thermal = thermal_points(sources, gearbox, mapping)
        else:
            table = cb.points(*sources, gearbox=gearbox, mapping=mapping, checksums=checksums)
            reading.outcome = table
    except cb.InputError as error:
        reading.error = error.with_traceback(None)
    finally:
        columns_read.set({})
    return reading


def analyse(kind: Kind, setup: Setup, checksums: bool = False) -> Analysis:
    return _analyse(kind, setup.model_dump_json(), checksums, stamps(setup))


@functools.lru_cache(8)
def _analyse(kind: Kind, described: str, checksums: bool, _: object) -> Analysis:
    setup = Setup.model_validate_json(described)
    reading = read(kind, setup, checksums)
    if reading.error:
        raise cb.InputError(str(reading.error))
    result = reading.outcome
    options: dict[str, Any] = {name: value for name, value in setup.options.items() if value}
    if kind == "efficiency":
        options = {"law": "auto"} | options
        for name in {"calibrate_at", "fix"} & {*options}:
            options[name] = [part.strip() for part in options[name].split(";") if part.strip()]
        if "fix" in options:
            held = (pair.partition("=") for pair in options["fix"])
            with located(argument("fix")):
                options["fix"] = {name.strip(): split_quantity(text)[0] for name, _, text in held}
        result = cb.fit(result, **options)
    if reading.thermal:
        from cyclobench.calibration.thermal.fit import with_thermal

        result, options["thermal"] = with_thermal(result, reading.thermal), True
    used = reading.mapping.model_dump(exclude_defaults=True)
    return Analysis(reading, result, arguments(setup, used, options))


def spans_of(points: pd.DataFrame) -> list[Span | None]:
    """What was averaged for each point of a log."""
    pictures = [parse_facts(cell).get("picture") for cell in points["facts"]]
    return [split_window(picture)[1] if picture else None for picture in pictures]


def window_text(span: Span) -> str:
    return ":".join(f"{time:.4f}".rstrip("0").rstrip(".") + "s" for time in span)


def point_names(points: pd.DataFrame) -> list[str]:
    """A name stays with its point when others come and go, and lapses if the point changes."""
    counts, seen, names = Counter(points["source"]), Counter[str](), []
    for source, span in zip(points["source"], spans_of(points), strict=True):
        seen[source] += 1
        place = window_text(span) if span else f"row {seen[source]} of {counts[source]}"
        names.append(f"{source}, {place}")
    return names
