"""The one way from any source to operating points."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, cast

import pandas as pd

from cyclobench.calibration.points.accuracy import state_accuracy
from cyclobench.calibration.points.facts import (
    Facts,
    condensed_notes,
    each_facts,
    stated,
    with_facts,
    without_facts,
)
from cyclobench.calibration.points.file import cells_by_line, is_own, is_points_table, read_points
from cyclobench.calibration.points.left_out import leave_out
from cyclobench.calibration.points.point import Meter, Row, points_table, published_points
from cyclobench.calibration.points.recording import Recording
from cyclobench.data.arguments import argument
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding, condensed, from_data, texts
from cyclobench.data.gearbox import Gearbox, generic_gearbox, load_gearbox, parse_gearbox
from cyclobench.data.published import PUBLISHED, published
from cyclobench.data.readers import Log, LogMapping, load_mapping
from cyclobench.data.readers.files import (
    expand,
    is_run_file,
    open_sheet,
    unpacked_name,
    unrecovered,
)
from cyclobench.data.readers.join import each_test
from cyclobench.data.readers.questions import asking_once
from cyclobench.data.readers.sheet import NoData, Sheet, frame_sheet
from cyclobench.data.settings import validate

Source = str | Path | pd.DataFrame
AnyMapping = LogMapping | Mapping[str, Any] | str | Path | None

_CARRIED = ("steady", "simulated", "efficiency_u", "from_current")  # from other files into points
# An exported run names the torques from current by role, and a points table by side.
_SIDES = {"input": "torque_in", "output": "torque_out", "both": "torque_in torque_out"}


def points(
    *sources: Source | Iterable[Source],
    gearbox: str | Path | Gearbox | None = None,
    mapping: AnyMapping = None,
    ratio: float | None = None,
    checksums: bool = True,
    tare: bool = False,
    join: bool = False,
) -> pd.DataFrame:
    """Operating points from runs, logs and tables.

    Parameters
    ----------
    *sources : str, Path, DataFrame, or lists of them
        Run files, other loggers' files, tables of points, folders, wildcards, or a shipped
        table's name, such as "gorla-2008".
    gearbox : str, Path or Gearbox, optional
        A gearbox file or a shipped gearbox's name. By default, the sources' own.
    mapping : LogMapping, dict, str or Path, optional
        How to read other loggers' files: a mapping file, or its contents.
    ratio : float, optional
        Input speed over output speed, if no gearbox gives it.
    checksums : bool
        Whether to record each file's SHA-256.
    tare : bool
        Whether to subtract what a log's torques read at rest.
    join : bool
        Whether the files are one test from several loggers, to be aligned by their times.

    Returns
    -------
    pandas.DataFrame
        A row for each point, in input order, with units in the column names. Its `attrs` hold
        "notes" (what was taken for what, and what was skipped), "warnings" (those notes that put
        the points in doubt), "findings" (the same, each with a "code" and a "text"), "gearbox"
        (TOML text or None), "inputs" (each file's path and SHA-256) and "columns" (each column's
        role, and whether that was given, known or guessed).

    Raises
    ------
    InputError
        If a file cannot be read, or a column or a unit that is needed is in doubt.

    Examples
    --------
    >>> import cyclobench as cb
    >>> table = cb.points("gorla-2008")
    >>> len(table), float(table["efficiency"].max())
    (16, 0.89)
    """
    reading = read_mapping(mapping, ratio=ratio, tare=tare, join=join)
    return read_sources(flat_sources(sources), gearbox, reading, checksums)[0]


def read_sources(
    sources: Sequence[Source],
    gearbox: str | Path | Gearbox | None,
    mapping: LogMapping,
    checksums: bool = True,
    warm_up: bool = False,
) -> tuple[pd.DataFrame, list[Recording]]:
    """The points table. For a `warm_up` it may be empty, and the recordings come with it."""
    box = None if gearbox is None else load_gearbox(gearbox)
    if warm_up and mapping.leave_out:
        raise InputError(
            f"A thermal fit uses every sample, so it cannot take {argument('leave_out')}. "
            "Give it only the files that it should use."
        )

    def read(mapping: LogMapping) -> tuple[pd.DataFrame, list[Recording]]:
        reduction = Reduction(box, mapping, warm_up)
        return reduction.table(sources, checksums), reduction.recordings

    return asking_once(read, mapping)


def holds_survey(sources: Iterable[str]) -> bool:
    """Whether a survey's run file is among these files, folders and names."""
    from cyclobench.data.runfile import read_run

    files = (file for source in sources if source not in PUBLISHED for file in expand(source))
    return any(read_run(file).survey for file in files if is_run_file(file))


def read_mapping(mapping: AnyMapping, ratio: float | None = None, **switches: bool) -> LogMapping:
    """A ratio, and the switches that are on, overrule it."""
    if isinstance(mapping, str | Path):
        mapping = load_mapping(Path(mapping))
    keys = mapping.model_dump() if isinstance(mapping, LogMapping) else dict(mapping or {})
    keys |= {} if ratio is None else {"ratio": float(ratio)}
    return validate(LogMapping, keys | {k: True for k, on in switches.items() if on}, "the mapping")


def flat_sources(sources: Iterable[Source | Iterable[Source]]) -> list[Source]:
    flat = [source for some in sources for source in ([some] if isinstance(some, Source) else some)]
    if not flat:
        raise InputError("no source was given. Give run files, logs or a table of points.")
    return flat


def as_points(table: Source, gearbox: str | Path | Gearbox | None = None) -> pd.DataFrame:
    """Any DataFrame as a points table of one gearbox. A user's own goes through the readers."""
    if not isinstance(table, pd.DataFrame):
        return points(table, gearbox=gearbox)
    one_gearbox = len({facts.get("gearbox") for facts in each_facts(table)}) < 2
    return table if is_own(table) and one_gearbox else points(table, gearbox=gearbox)


class Reduction:
    """With `keep`, the recordings are kept and need give no point.

    A `recorder` makes a log's recording, given the ratio, in place of the search for holds.
    """

    def __init__(
        self,
        gearbox: Gearbox | None,
        mapping: LogMapping,
        keep: bool,
        recorder: Callable[[Log, float | None], Recording] | None = None,
    ) -> None:
        self._given, self._mapping, self._keep, self._recorder = gearbox, mapping, keep, recorder
        self.recordings: list[Recording] = []  # only if asked, as a log's hold its samples
        self._brought: dict[str, str] = {}  # gearbox texts, and the first source of each
        self._notes: list[str] = []
        self._findings: list[Finding] = []
        self._inputs: list[dict[str, str]] = []
        self._columns: list[dict[str, Any]] = []
        self._citation = ""

    def table(self, sources: Sequence[Source], checksums: bool) -> pd.DataFrame:
        parts = self._parts(sources)
        files = [part for part, _ in parts if isinstance(part, Path)]
        # Sources that bring a gearbox go first, since the others need its ratio.
        runs = self._runs(list(filter(is_run_file, files)))
        with ThreadPoolExecutor(1) as background:
            digests = background.map(_digest if checksums else lambda _: "", files)
            try:
                opened = [
                    runs[str(part)]
                    if isinstance(part, Path) and str(part) in runs
                    else self._opened(part, optional)
                    for part, optional in parts
                ]
                rows = self._rows(opened, [optional for _, optional in parts])
            except BaseException:
                background.shutdown(cancel_futures=True)
                raise
        for file, sha256 in zip(files, digests, strict=True):
            self._inputs.append({"source": str(file), "sha256": sha256})
        rows = self._with_accuracy(rows)
        self._findings += leave_out(rows, self._mapping.leave_out)
        findings, warned = condensed(self._findings), set(texts(self._findings))
        notes = condensed_notes(note for note in self._notes if note not in warned)
        notes += texts(findings)
        if not rows and not self.recordings:
            raise NoData("\n".join([*notes, "no source holds an operating point"]))
        box = self.gearbox()
        facts: Facts = {"gearbox": box and box.text, "notes": notes, "inputs": self._inputs}
        if self._citation:
            facts["citation"] = self._citation
        table = with_facts(points_table(rows), facts | stated(findings))
        table.attrs["columns"] = self._columns
        return table

    def _rows(self, opened: list[list[Row] | Sheet], optional: list[bool]) -> list[Row]:
        sheets = {number: part for number, part in enumerate(opened) if isinstance(part, Sheet)}
        rows = [[] if isinstance(part, Sheet) else part for part in opened]
        places = list(sheets)
        stems: dict[Path, int] = {}
        for members, log in each_test(list(sheets.values()), self._mapping):
            place = places[members[0]]
            spare = optional[place] and not self._mapping.join
            if not (recording := self._log(log, [sheets[places[n]] for n in members], spare)):
                continue
            # A folder may hold one log in two formats.
            first = stems.setdefault(unpacked_name(Path(log.source)).with_suffix(""), place)
            if spare and first != place and _alike(rows[first], recording.points):
                self._notes.append(f"{log.source}: skipped, as a copy of {sheets[first].source}")
            else:
                self._notes += log.notes
                self._columns += map(asdict, log.columns)
                rows[place] = self._take(recording)
        return [row for some in rows for row in some]

    def _with_accuracy(self, rows: list[Row]) -> list[Row]:
        if self._mapping.accuracy or self._mapping.leave_out:  # a table may lack columns
            rows = cast(list[Row], points_table(rows).to_dict("records"))
        for role, limits in self._mapping.accuracies.items():
            for meters in (r.meters for r in self.recordings if role in r.meters):
                meters[role] = Meter._make([*limits, *meters[role][2:]])
            flag = argument("accuracy", f"{role}={'+'.join(self._mapping.accuracy[role])}")
            self._notes.append(f"{flag}: taken as a limit of error, where % is of the reading")
            if sum(state_accuracy(row, role, Meter(*limits)) for row in rows):
                text = f"{flag} replaced the accuracy that a source had stated for that meter."
                self._findings.append(Finding("accuracy-replaced", text))
        return rows

    def _take(self, recording: Recording) -> list[Row]:
        self._findings += recording.findings
        if self._keep:
            self.recordings.append(recording)
        return recording.points

    def _parts(self, sources: Sequence[Source]) -> list[tuple[Source, bool]]:
        """Each file or table, and whether it merely lay in a folder among others."""
        parts: list[tuple[Source, bool]] = []
        seen = set()
        for source in sources:
            if isinstance(source, pd.DataFrame):
                parts.append((source, False))
            elif str(source) in PUBLISHED and not Path(source).is_file():
                parts.append((str(source), False))
            else:
                files = expand(source)
                for folder in dict.fromkeys(file.parent for file in files if file.suffix == ".h5"):
                    if remark := unrecovered(folder):
                        self._findings.append(Finding("unfinished-run", remark).about(folder))
                for file in files:
                    if file.resolve() in seen:
                        self._notes.append(f"{file}: is given twice, and was read once")
                    else:
                        parts.append((file, len(files) > 1 and Path(source).is_dir()))
                    seen.add(file.resolve())
        return parts

    def gearbox(self) -> Gearbox | None:
        boxes = [(parse_gearbox(text, source), source) for text, source in self._brought.items()]
        # A campaign may be resumed with dimensions added to its gearbox file.
        boxes.sort(key=lambda pair: -len(pair[0].dimensions()))
        box, origin = (
            (self._given, argument("gearbox")) if self._given else next(iter(boxes), (None, ""))
        )
        ratio = self._mapping.ratio
        if box is None:
            return generic_gearbox(ratio) if ratio else None
        for other, source in boxes:
            if not math.isclose(other.ratio, box.ratio, rel_tol=1e-3):
                raise InputError(
                    f"{source} has a gearbox with ratio {other.ratio:g}, but {origin} has one "
                    f"with {box.ratio:g}. Read them separately, or give the right "
                    f"{argument('gearbox')}"
                )
            agrees = other.dimensions().items() <= box.dimensions().items()
            if (not agrees or other.name != box.name) and not self._given:
                raise InputError(
                    f"{origin} and {source} have different gearboxes ({box.name!r} and "
                    f"{other.name!r}, by name or dimensions). Read them separately, or give a "
                    f"{argument('gearbox')} that describes both"
                )
        if ratio and not math.isclose(ratio, box.ratio, rel_tol=1e-3):
            raise InputError(
                f"{argument('ratio', f'{ratio:g}')} contradicts the ratio of {box.ratio:g} from "
                f"{origin}; leave {argument('ratio')} out, and convert a channel referred to the "
                f"other shaft with {argument('scale')}"
            )
        return box

    def _runs(self, paths: list[Path]) -> dict[str, list[Row]]:
        if not paths:
            return {}
        from cyclobench.calibration.points.runs import never_measured, run_recordings
        from cyclobench.data.runfile import read_run

        runs = [read_run(path) for path in paths]
        for run in runs:
            if run.gearbox.strip():
                self._brought.setdefault(run.gearbox, str(run.path))
        for run in never_measured(runs):
            why = ": ".join(filter(None, [run.outcome, run.reason]))
            self._notes.append(f"{run.path}: gives no point, as it ended before averaging ({why})")
        self._unmapped(str(paths[0].parent))
        box = self.gearbox()
        recordings = run_recordings(runs, box.ratio if box else None)
        return {recording.source: self._take(recording) for recording in recordings}

    def _unmapped(self, source: str) -> None:
        mapping = self._mapping
        if mapping.column or mapping.unit or mapping.scale or mapping.window or mapping.tare:
            self._notes.append(f"{source}: the options for reading logs do not apply")

    def _opened(self, part: Source, optional: bool) -> list[Row] | Sheet:
        """The rows of a table of our own, or else a foreign sheet, still unread."""
        if isinstance(part, str):
            table, box = published(part), load_gearbox(part)
            self._brought.setdefault(box.text, part)
            self._citation = table.citation
            sha256 = hashlib.sha256(table.text.encode()).hexdigest()
            self._inputs.append({"source": part, "sha256": sha256})
            self._unmapped(part)
            return published_points(table, box.ratio)
        if isinstance(part, pd.DataFrame):
            for number, facts in enumerate(parts := each_facts(part), 1):
                self._adopt(facts, f"part {number} of the table" if parts[1:] else "the table")
            if not is_own(part):
                return frame_sheet(without_facts(part), "the table")
            self._unmapped("the table")
            return cast(list[Row], without_facts(part).to_dict("records"))
        try:
            sheet = open_sheet(part, self._mapping)
        except NoData as error:
            self._skip(error, optional)
            return []
        if not is_points_table(column.name for column in sheet.columns):
            return sheet
        rows, pasted = read_points(sheet)
        if optional:
            self._notes.append(f"{part}: skipped, as a table of points; name it to read it")
            return []
        for facts in pasted:
            self._adopt(facts, str(part))
        notes, findings = sheet.remarks()
        self._notes += [f"{part}: {note}" for note in notes]
        self._findings += [finding.about(part) for finding in findings]
        self._unmapped(str(part))
        return rows

    def _adopt(self, facts: Facts, source: str) -> None:
        if text := facts.get("gearbox"):
            self._brought.setdefault(text, source)
        self._citation = facts.get("citation", self._citation)
        self._inputs += [file for file in facts.get("inputs", ()) if file not in self._inputs]
        self._findings += from_data(facts)

    def _log(self, log: Log, sheets: list[Sheet], optional: bool) -> Recording | None:
        from cyclobench.calibration.points.logs.recording import log_recording

        box = self.gearbox()
        carried = [
            cells_by_line(sheet, [c for c in sheet.columns if c.name.lower() in _CARRIED], True)
            for sheet in sheets
        ]
        marks = {row.pop("from_current", "") for cells in carried for row in cells.values()}
        words = {word for mark in marks for word in _SIDES.get(mark, mark).split()}
        log.channels = [
            replace(channel, from_current=True) if channel.role in words else channel
            for channel in log.channels
        ]
        by_line, ratio = {} if sheets[1:] else carried[0], box.ratio if box else None
        try:
            if optional and not log.channels and not {*log.unclear} - {"time"} and not log.asked:
                raise NoData(f"{log.source}: no column of it was recognised")
            if self._recorder:
                recording = self._recorder(log, ratio)
            else:
                recording = log_recording(log, self._mapping, ratio, by_line, self._keep)
        except NoData as error:
            self._skip(error, optional)
            return None
        if any(row.get("simulated") for cells in carried for row in cells.values()):
            recording.simulated = True
            recording.points = [row | {"simulated": True} for row in recording.points]
        return recording

    def _skip(self, error: NoData, optional: bool) -> None:
        if not optional:
            raise error
        self._findings.append(Finding("file-skipped", f"{str(error).rstrip('.')}. It was skipped."))


def _alike(rows: list[Row], others: list[Row]) -> bool:
    return len(rows) == len(others) and all(
        math.isclose(row["torque_in_nm"], other["torque_in_nm"], rel_tol=1e-5)
        for row, other in zip(rows, others, strict=True)
    )


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
