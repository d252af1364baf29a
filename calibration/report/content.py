"""The report of one calibration, put together."""

from collections.abc import Collection, Iterator

import pandas as pd

from cyclobench.calibration.fitting.calibration import Calibration
from cyclobench.calibration.fitting.evaluation import apply
from cyclobench.calibration.fitting.headline import headline
from cyclobench.calibration.fitting.ranking import assess
from cyclobench.calibration.points.facts import Facts, facts_of
from cyclobench.calibration.points.point import point_findings
from cyclobench.calibration.points.sources import as_points
from cyclobench.calibration.prediction.next_points import next_points
from cyclobench.calibration.report import procedures, provenance, sections, thermal
from cyclobench.calibration.report.alternative import alternative_line, alternative_to
from cyclobench.calibration.report.formats.document import (
    Document,
    Items,
    Section,
    warning_sections,
)
from cyclobench.calibration.report.holds_plot import holds_section
from cyclobench.calibration.report.results import Results, results_of
from cyclobench.calibration.report.verdict import assumptions, verdict
from cyclobench.calibration.report.warm_up import runs_of, warm_up
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding, from_data, ranked
from cyclobench.data.settings import parse_toml

_FROM_SIMULATED = "The law was fitted to simulated data."
_DATA = (
    "speed_rpm torque_in_nm torque_out_nm friction efficiency_model efficiency_measured "
    "efficiency_u delta_percent low high extrapolated drag_nm drag_u drag_model_nm temperature_c "
    "calibration left_out steady mode simulated predicted from_current repeat repeatability_u "
    "time running_h source note temperature_set_c check"
)


def calibration_document(points: pd.DataFrame, calibration: Calibration) -> Document:
    points = as_points(points, calibration.gearbox if told_ratio(calibration) else None)
    points = thermal.with_surveyed(points, calibration)
    facts = facts_of(points)
    if points.empty:
        raise InputError("there is no point to report; see what `cyclobench points` finds")
    results = results_of(calibration, apply(calibration, points))
    assessment, advice = assess(calibration), next_points(calibration)
    ranking, alternative = assessment.ranking, alternative_to(results, assessment)
    runs = runs_of(results.rows)
    others = point_findings(results.rows[results.rows["use"] == "other"])
    of_points = [*from_data(facts), *(finding.about("Not fitted") for finding in others)]
    findings = ranked([*_mismatches(facts, results), *calibration.findings, *of_points])
    laws = (
        assessment.better
        or alternative_line(results, alternative)
        or (ranking.verdict if ranking and not results.surveyed else "")
    )
    lead = headline(calibration, results.rows)
    inputs = [(_gave(results.rows, file["source"]), file) for file in facts["inputs"]]
    inputs += [("fit", file) for file in calibration.inputs]
    gearbox, citation = calibration.gearbox, facts["citation"]
    origins = [
        *([f"Measurements: {citation}"] if citation else []),
        *([f"Gearbox: {gearbox.citation}"] if gearbox.citation else []),
        *provenance.recording(runs.values()),
        *(note for note in facts["notes"] if note not in facts["warnings"]),
        provenance.method(calibration),
        provenance.written_by(),
    ]
    parts = [
        verdict(results, alternative, lead, laws, findings),
        *warning_sections(findings),
        sections.points(results, alternative),
        sections.no_load(results),
        *thermal.sections(results),
        *procedures.sections(results),
        sections.loss_torque(results, alternative),
        sections.efficiency_map(results, alternative, advice),
        sections.law(results, "Coefficients"),
        sections.efficiency(results),
        sections.friction(results, alternative is not None),
        *([_other_law(alternative, findings)] if alternative else []),
        sections.uncertainty(results),
        sections.laws(results, ranking),
        sections.what_next(advice),
        holds_section(points),
        warm_up(results.rows[~results.rows["predicted"]], runs),
        Section(
            "Provenance",
            [
                Items(origins),
                *provenance.gearbox_table(calibration),
                *provenance.inputs_table(inputs),
            ],
        ),
    ]
    return Document(
        gearbox.name,
        "Efficiency and friction report",
        parts,
        _simulated(results),
        _data(results),
        [*results.rows["source"], *(file["source"] for _, file in inputs)],
        f"{lead} {assessment.better}".strip(),
        findings,
    )


def _other_law(alternative: Results, said: Collection[Finding]) -> Section:
    """Its own findings stay with its coefficients: they are no doubt about the law asked for."""
    own = [finding for finding in alternative.calibration.findings if finding not in said]
    return sections.law(alternative, "Other law", own)


def told_ratio(calibration: Calibration) -> bool:
    """Whether its points were reduced with its gearbox's ratio, rather than with their speeds."""
    return bool((calibration.rows["ratio"] == calibration.gearbox.ratio).all())


def _mismatches(facts: Facts, results: Results) -> Iterator[Finding]:
    """Signs that the calibration does not belong with these points."""
    calibration = results.calibration
    name = parse_toml(facts["gearbox"] or "", "the points' gearbox").get("name")
    if name not in (None, calibration.gearbox.name):
        yield Finding(
            "calibration-of-other-gearbox",
            f"The points are of {name}, but the calibration is of {calibration.gearbox.name}.",
        )
    fitted = {file["sha256"] for file in calibration.inputs}
    fewer = results.rows["calibration"].sum() < calibration.rows["calibration"].sum()
    if fewer and fitted and fitted <= {file["sha256"] for file in facts["inputs"]}:
        yield Finding(
            "points-read-differently",
            "These files were fitted, but this time they gave other points. Those points are no "
            "independent test. Read the files with the same options as for the fit.",
        )


def _gave(rows: pd.DataFrame, source: str) -> str:
    numbers = rows["number"][rows["source"] == source].tolist()
    if len(numbers) > 1:
        return f"points {numbers[0]} to {numbers[-1]}"
    return f"point {numbers[0]}" if numbers else "read"


def _simulated(results: Results) -> str:
    simulated = results.rows["simulated"]
    if simulated.all():
        return "Simulated data. No point here was measured on a real gearbox."
    if simulated.any():
        numbers = ", ".join(map(str, results.rows["number"][simulated]))
        return (
            f"Partly simulated data. These points were not measured on a real gearbox: {numbers}."
        )
    return _FROM_SIMULATED if results.calibration.simulated else ""


def _data(results: Results) -> pd.DataFrame:
    """Each row says what it is of, since rows are copied one by one."""
    calibration, rows = results.calibration, results.rows
    caveats = [_FROM_SIMULATED if calibration.simulated else "", assumptions(results)]
    return rows[[*_DATA.split(), *rows.filter(regex="^paper_")]].assign(
        gearbox=calibration.gearbox.name,
        model=calibration.model.name,
        law=calibration.law.name,
        caveat=" ".join(filter(None, caveats)),
    )
