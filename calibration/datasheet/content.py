"""What a datasheet says."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from cyclobench.calibration.datasheet.losses import Part, losses
from cyclobench.calibration.fitting.calibration import FORMAT, Calibration
from cyclobench.calibration.fitting.file import load_calibration
from cyclobench.calibration.points.point import RATIO_AGREEMENT
from cyclobench.calibration.precision.result import Headline, Result, load_result
from cyclobench.calibration.report.formats.document import (
    Block,
    Column,
    Document,
    Figure,
    Items,
    Panel,
    Section,
    Table,
    Text,
    listed,
)
from cyclobench.calibration.report.provenance import written_by
from cyclobench.data.digits import plus_minus, rounded
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding, condensed, ranked
from cyclobench.data.gearbox import Gearbox, generic_gearbox, load_gearbox, parse_gearbox
from cyclobench.data.text import read_json
from cyclobench.models import tolerances

Given = Calibration | Result | str | Path
_ORDER = ("calibration", "hysteresis", "transmission-error", "breakaway")
_HEIGHT = 1.8  # inches of a plot: six fit on a page


def datasheet_document(given: Sequence[Given], gearbox: str | Path | Gearbox | None) -> Document:
    results = {_name(item, n): _loaded(item) for n, item in enumerate(given, 1)}
    if not results or sum(isinstance(result, Calibration) for result in results.values()) > 1:
        raise InputError("a datasheet needs a result, and takes at most one calibration")
    box, findings = _one_gearbox(results, None if gearbox is None else load_gearbox(gearbox))
    ordered = sorted(results.values(), key=lambda r: _ORDER.index(getattr(r, "kind", _ORDER[0])))
    parts = [losses(r) if isinstance(r, Calibration) else _precision(r) for r in ordered]
    findings += condensed(_public(f).about(part.title) for part in parts for f in part.findings)
    shown = [
        (figure, _basis(figure, basis, part.simulated))
        for part in parts
        for figure, basis in part.figures
        if math.isfinite(figure.value)
    ]
    columns = [
        Column("Quantity", [figure.label for figure, _ in shown]),
        Column("Value", [_value(figure) for figure, _ in shown]),
        Column("Condition or convention", [figure.condition for figure, _ in shown]),
        Column("Basis", [basis for _, basis in shown]),
    ]
    caption = "± is the 95 % interval. Speeds are of the input, and angles of the output."
    serious = [finding for finding in findings if finding.changes_result]
    panels = [
        replace(panel, name=f"{n}-{panel.name}", height=_HEIGHT, measured=not part.simulated)
        for n, part in enumerate(parts, 1)
        for panel in part.panels
    ]
    notes = [f"{part.title}: {' '.join(part.conditions)}" for part in parts if part.conditions]
    if minor := dict.fromkeys(f.code for f in findings if not f.changes_result):
        notes.append(f"Minor warnings, which the manual explains: {', '.join(minor)}.")
    if box and box.citation:
        notes.append(f"Gearbox: {box.citation}")
    notes.append(f"This sheet claims compliance with no standard. {written_by()}")
    current = [part.title for part in parts if any(f.from_current for f, _ in part.figures)]
    drawn = "The curves behind the figures."
    if current:
        drawn += f" Torque is from motor current in: {', '.join(current).lower()}."
    sections = [
        Section("Figures", [Table("Figures", caption, columns)] if shown else []),
        Section("Beside the design", _beside_design(box, shown) if box else []),
        Section("Warnings", [listed(serious, warning=True)]),
        Section("How it was tested", [Items(notes)]),
        Section("Curves", [Figure(drawn, panels)]),
    ]
    files = [item.path if isinstance(item, Result) else item for item in (*given, gearbox)]
    inputs = [str(file) for file in files if isinstance(file, str | Path)]
    return Document(
        box.name if box else "Unnamed gearbox",
        f"Datasheet, ratio {box.ratio:g}:1" if box else "Datasheet",
        sections,
        _simulated(parts),
        pd.DataFrame([{**figure._asdict(), "basis": basis} for figure, basis in shown]),
        [*inputs, *(file["source"] for result in ordered for file in result.inputs)],
        findings=ranked(findings),
    )


def _public(finding: Finding) -> Finding:
    """Without the folders of its file."""
    return replace(finding, text=finding.text.replace(finding.source, Path(finding.source).name, 1))


def _name(item: Given, number: int) -> str:
    return str(item) if isinstance(item, str | Path) else f"result {number}"


def _loaded(item: Given) -> Calibration | Result:
    if isinstance(item, Calibration | Result):
        return item
    if not isinstance(item, str | Path):
        raise InputError(f"a {type(item).__name__} is no result; give a calibration or a test's")
    return load_calibration(item) if read_json(item).get("format") == FORMAT else load_result(item)


def _one_gearbox(
    results: dict[str, Calibration | Result], given: Gearbox | None
) -> tuple[Gearbox | None, list[Finding]]:
    """The fullest description that they agree on. A ratio of 1 only says that it is not known."""
    boxes = {"the gearbox file": given} if given else {}
    for name, result in results.items():
        box = result.gearbox
        box = parse_gearbox(box, name) if isinstance(box, str) else box
        if box and (box.ratio != 1 or _names([box])):
            boxes[name] = box
    for first, a in boxes.items():
        for second, b in boxes.items():
            if not math.isclose(a.ratio, b.ratio, rel_tol=RATIO_AGREEMENT):
                problem = f"the ratios {a.ratio:g} and {b.ratio:g}"
            elif given not in (a, b) and len(_names([a, b])) > 1:
                problem = f"the names {a.name!r} and {b.name!r}"
            elif keys := [k for k, size in _sizes(a).items() if _sizes(b).get(k, size) != size]:
                problem = f"different values of {keys[0]}"
            else:
                continue
            raise InputError(
                f"{first} and {second} have {problem}. A datasheet is of one gearbox: leave one "
                "out, or analyse it again with the right gearbox file"
            )
    fullest = max(
        boxes.values(), key=lambda b: (len(b.dimensions()), len(_names([b]))), default=None
    )
    findings = []
    if given and (others := _names(boxes.values()) - {given.name}):
        findings.append(Finding("datasheet-renamed", f"The tests were of {others.pop()!r}."))
    if boxes and (unknown := [Path(name).name for name in results if name not in boxes]):
        text = (
            f"No gearbox or ratio is recorded in {', '.join(unknown)}. Check that it is this one."
        )
        findings.append(Finding("datasheet-gearbox-unknown", text))
    return given or fullest, findings


def _names(boxes: Iterable[Gearbox]) -> set[str]:
    """Those that a person gave."""
    named = (box for box in boxes if "name" in box.model_fields_set)
    return {box.name for box in named if box.name != generic_gearbox(box.ratio).name}


def _sizes(box: Gearbox) -> dict[str, object]:
    """Those that cannot differ between two descriptions of one gearbox."""
    keys = ("layout", "rollers", "roller_circle_radius", "roller_radius", "eccentricity", "discs")
    sizes = box.dimensions() if box.layout != "generic" else {}
    return {key: sizes[key] for key in keys if key in sizes}


def _precision(result: Result) -> Part:
    figures = [(figure, "") for figure in result.figures]
    panels = [Panel(result.kind, result.title, result.draw)]
    return Part(
        result.title, figures, panels, [*result.conditions], [*result.findings], result.simulated
    )


def _value(figure: Headline) -> str:
    return f"{plus_minus(figure.value, figure.half_width)} {figure.unit}"


def _basis(figure: Headline, basis: str, simulated: bool) -> str:
    words = ["simulated" if simulated else "", basis, "from current" if figure.from_current else ""]
    if figure.half_width > abs(figure.value):
        words.append("not resolved")
    return ", ".join(filter(None, words)) or "measured"


def _beside_design(box: Gearbox, shown: list[tuple[Headline, str]]) -> list[Block]:
    missing = [key for key in tolerances.OFFSETS if getattr(box, key) is None]
    if len(missing) == len(tolerances.OFFSETS):
        return []
    if box.roller_radius is None and box.roller_play is None:
        missing.append("roller_radius")
    if missing or box.layout != "disc-profile":
        lacks = ", ".join(missing) or "the disc-profile layout"
        return [Text(f"Backlash and ripple are not predicted: the gearbox file lacks {lacks}.")]

    either_way = 60 * math.degrees(tolerances.backlash(box.geometry))
    backlash = f"Backlash {rounded(2 * either_way)} arcmin, or {rounded(either_way)} either way"
    ripple = f"Ratio ripple {rounded(tolerances.ratio_ripple(box.geometry))} %"
    rows = []
    for predicted, keys in (
        (backlash, "play_arcmin width_arcmin"),
        (ripple, "ratio_ripple_percent"),
    ):
        tested = [(f.label, _value(f), basis) for f, basis in shown if f.key in keys.split()]
        rows += [(predicted, *cells) for cells in tested or [("not tested", "", "")]]
    headers = "Predicted from the tolerances", "Tested", "Value", "Basis"
    columns = list(map(Column, headers, zip(*rows, strict=True)))
    caption = (
        "Predicted by Sensinger (2010), Eqs. 9 and 10, with no interval. A loop's width also holds "
        "friction. Eq. 10 may not be peak to peak, so compare the ripples only in rough size."
    )
    if assumed := [key for key in box.assumed if key in (*tolerances.OFFSETS, "roller_play")]:
        caption += f" Assumed: {', '.join(assumed)}."
    return [Table("Design", caption, columns)]


def _simulated(parts: list[Part]) -> str:
    titles = [part.title.lower() for part in parts if part.simulated]
    if len(titles) == len(parts):
        return "Simulated data. These are not the figures of a real gearbox."
    return f"Partly simulated data: {', '.join(titles)}." if titles else ""
