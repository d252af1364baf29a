"""A calibration with a thermal model, whose points include the equilibria that it predicts."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cyclobench.calibration.fitting.calibration import Calibration
from cyclobench.calibration.fitting.fit import fit_with_fallback
from cyclobench.calibration.fitting.selection import levels
from cyclobench.calibration.points.budget import METERS
from cyclobench.calibration.points.facts import (
    condensed_notes,
    facts_of,
    stated,
    with_facts,
    without_facts,
)
from cyclobench.calibration.points.point import (
    Meter,
    Row,
    point_findings,
    point_from_means,
    points_table,
)
from cyclobench.calibration.points.recording import Recording
from cyclobench.calibration.points.sources import (
    AnyMapping,
    Source,
    flat_sources,
    read_mapping,
    read_sources,
)
from cyclobench.calibration.thermal.equilibria import Duty, equilibria, sensor_advice
from cyclobench.calibration.thermal.model import fit_trace
from cyclobench.calibration.thermal.sampling import trace_of
from cyclobench.data.arguments import argument
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding, condensed, from_data, texts
from cyclobench.data.gearbox import Gearbox
from cyclobench.data.readers import LogMapping
from cyclobench.data.thermal_model import ABOVE_TESTED, ThermalModel
from cyclobench.data.units import RPM

_SAME = 0.03  # of a speed or a torque: the band within which a plan holds a point
_MOST_CORNERS = 12  # enough for any law, and few enough to read in a table
# Notes on a visit that need no passing on: it need not be steady, and predictions have its meters.
_EXPECTED = ("point-not-steady", "steadiness-unknown", "from-current")


def fit_thermal(
    *sources: Source | Iterable[Source],
    gearbox: str | Path | Gearbox | None = None,
    mapping: AnyMapping = None,
    ratio: float | None = None,
    tare: bool = False,
    join: bool = False,
    **options: Any,
) -> Calibration:
    """Fits how the losses depend on temperature and how heat leaves, from every sample.

    Parameters
    ----------
    *sources : str, Path, DataFrame, or lists of them
        Run files, folders, or logs of speed, torques and a temperature against time.
    gearbox, mapping, ratio, tare, join : optional
        As for `points`.
    **options
        Those of `fit`, for the friction law.

    Returns
    -------
    Calibration
        Its `thermal` serves `predict` with an ambient, `thermal_rating` and `predict_thermal_duty`.
        Duties that were only visited are among its `rows`, at equilibrium and marked `predicted`.

    Examples
    --------
    >>> import cyclobench as cb
    >>> calibration = cb.fit_thermal("examples/simulated-visits.csv", ratio=20)
    >>> round(float(cb.predict(calibration, 1200, 20, ambient_c=21)["temperature_c"][0]))
    51
    >>> round(float(cb.thermal_rating(calibration, 1800, 21, 70)["torque_in_nm"][0]))
    29
    """
    reading = read_mapping(mapping, ratio=ratio, tare=tare, join=join)
    table, model = thermal_points(flat_sources(sources), gearbox, reading)
    # A warm-up at one duty is no reason to fail for want of points.
    return with_thermal(fit_with_fallback(table, **options), model)


def with_thermal(calibration: Calibration, model: ThermalModel) -> Calibration:
    if calibration.options.get("check") is not None:
        raise InputError(
            f"a thermal model is fitted to every sample, so it cannot take {argument('check')}. "
            "Give only the run files of that check instead."
        )
    rows, highest = calibration.rows, model.tested["temperature"][1] + ABOVE_TESTED
    above = rows["predicted"] & (rows["temperature_c"] > highest)
    rows = rows.assign(extrapolated=rows["extrapolated"] | above)
    pooled = (  # without the usual advice, which is refused above
        "Several endurance checks were pooled, so the laws are an average of the new and the worn "
        "gearbox. For one check alone, give only its run files."
    )
    findings = tuple(
        Finding(finding.code, pooled) if finding.code == "checks-pooled" else finding
        for finding in calibration.findings
    )
    said = tuple(finding.text for finding in findings)
    return replace(calibration, thermal=model, rows=rows, findings=findings, warnings=said)


def thermal_points(
    sources: Sequence[Source], gearbox: str | Path | Gearbox | None, mapping: LogMapping
) -> tuple[pd.DataFrame, ThermalModel]:
    """The measured points and the predicted ones, and the model that predicts those."""
    table, recordings = read_sources(sources, gearbox, mapping, warm_up=True)
    trace, used = trace_of(recordings)
    ratio = next((recording.ratio for recording in used if recording.ratio), 1.0)
    meters = _worst_meters(used)
    model = replace(fit_trace(trace, balance=True), meters=_loss_errors(meters, ratio))
    model = _with_survey(model, recordings)

    brief = table["source"].isin([recording.source for recording in used if recording.visits])
    brief &= ~table["steady"].fillna(False).astype(bool)
    brief &= table["mode"].isin(["forward", "no-load"])
    visited = _visited(recordings, table[brief])
    if not visited and table.empty:
        visited = dict.fromkeys(_corners(model), used[0].source)
    measured = without_facts(table[~brief]).to_dict("records")
    steady = [row for row in measured if row["steady"] is True]
    duties = {d: name for d, name in visited.items() if not any(_same(d, row) for row in steady)}
    simulated = any(recording.simulated for recording in used)
    predicted = _predicted(model, duties, ratio=ratio, meters=meters, simulated=simulated)
    every = points_table([*measured, *predicted])
    if predicted:
        torque, speed = every[["torque_in_nm", "speed_rpm"]].abs().to_numpy(float).T
        every = every.iloc[np.lexsort([torque, levels(speed)])].reset_index(drop=True)
    facts = facts_of(without_pointer(table))
    # The model rests on the visits, so what is in doubt of them outlasts their rows.
    doubts = [finding for finding in point_findings(table[brief]) if finding.code not in _EXPECTED]
    doubts += _unstated_accuracy(used)
    facts |= stated([*from_data(facts), *doubts])
    facts["notes"] += [*texts(doubts), *condensed_notes(_left_out(recordings, used))]
    if "survey" not in model.evidence:  # whose verdict has it already
        model.evidence["advice"] = sensor_advice(model, [*visited] or _corners(model))
    return with_facts(every, facts), model


def _left_out(recordings: Sequence[Recording], used: Sequence[Recording]) -> Iterator[str]:
    in_trace = {recording.source for recording in used}
    for recording in recordings:
        source = recording.source
        if recording.heated:
            yield f"{source}: the thermal fit leaves out the time when a heater or cooler ran."
        elif source not in in_trace:
            yield f"{source}: the thermal fit leaves it out, because it shows no warm-up."


def measured_points(
    sources: Sequence[Source], gearbox: str | Path | Gearbox | None, mapping: LogMapping
) -> pd.DataFrame:
    """As `points`, but a test may have no point at all and still have warmed."""
    return without_pointer(read_sources(sources, gearbox, mapping, warm_up=True)[0])


def without_pointer(table: pd.DataFrame) -> pd.DataFrame:
    """Without the advice to fit a thermal model."""
    facts = facts_of(table)
    pointers = [finding for finding in from_data(facts) if finding.code == "survey-visits"]
    facts["notes"] = [note for note in facts["notes"] if note not in texts(pointers)]
    facts |= stated(finding for finding in from_data(facts) if finding not in pointers)
    return with_facts(without_facts(table), facts)


def _with_survey(model: ThermalModel, recordings: Sequence[Recording]) -> ThermalModel:
    """With the verdict that the survey itself came to."""
    surveys = [recording.survey for recording in recordings if recording.survey]
    verdicts = [survey for survey in surveys if "passed" in survey]
    if not surveys:
        return model
    if not verdicts:
        text = "The survey has not ended, so no steady point has checked its predictions."
        return replace(model, findings=(Finding("survey-unchecked", text), *model.findings))
    verdict = min(verdicts, key=lambda survey: survey["passed"])
    summary = {key: verdict[key] for key in ("passed", "reason", "check") if key in verdict}
    model = replace(model, evidence=model.evidence | {"survey": summary})
    findings = [Finding("survey-wide", verdict["wide"])] if verdict.get("wide") else []
    if not verdict["passed"]:
        text = f"The survey was given up, so do not rely on its thermal model: {verdict['reason']}"
        findings = [Finding("survey-given-up", text)]
    return replace(model, findings=(*findings, *model.findings))


def _visited(recordings: Sequence[Recording], holds: pd.DataFrame) -> dict[Duty, str]:
    """The duties of sound surveys, and of holds that were not steady, each with its source."""
    duties: dict[Duty, str] = {}
    given_up = {Path(r.source).parent for r in recordings if r.survey.get("passed") is False}
    for recording in (r for r in recordings if Path(r.source).parent not in given_up):
        for speed, torque, at_input in recording.survey.get("duties", ()):
            duties.setdefault(Duty(speed, torque, at_input), recording.source)
    for row in holds.to_dict("records"):
        if not any(_same(duty, row) for duty in duties):
            loaded = row["mode"] == "forward"
            torque = abs(row["torque_in_nm"]) if loaded else 0.0
            duties[Duty(abs(row["speed_rpm"]) * RPM, torque, loaded)] = row["source"]
    return duties


def _same(duty: Duty, row: dict[Any, Any]) -> bool:
    if not math.isclose(abs(row["speed_rpm"]) * RPM, duty.speed, rel_tol=_SAME):
        return False
    if not duty.torque:
        return bool(row["mode"] == "no-load")
    torque = row["torque_in_nm"] if duty.at_input else row["torque_out_nm"] / row["ratio"]
    return row["mode"] == "forward" and math.isclose(abs(torque), duty.torque, rel_tol=_SAME)


def _corners(model: ThermalModel) -> list[Duty]:
    """Duties that stand for a test that held none: halfway out to its corners, and its middle."""
    corners = np.column_stack([model.tested["speed"], model.tested["torque"]])
    middle = corners.mean(axis=0)
    some = corners[:: math.ceil(len(corners) / _MOST_CORNERS)]
    return [Duty(speed, torque, True) for speed, torque in [middle, *(middle + some) / 2]]


def _worst_meters(recordings: Sequence[Recording]) -> dict[str, Meter]:
    """Each torque meter with the largest of each error that any recording gives it."""
    worst = {}
    for role in METERS:
        if meters := [r.meters[role] for r in recordings if role in r.meters]:
            errors = np.fmax.reduce(np.abs([meter[:-1] for meter in meters])).tolist()
            worst[role] = Meter._make([*errors, any(meter.from_current for meter in meters)])
    return worst


def _unstated_accuracy(recordings: Sequence[Recording]) -> list[Finding]:
    """Of those whose accuracy the others' would hide. If none has one, the fit itself says so."""
    unstated = [
        recording.source
        for recording in recordings
        if any(
            role in METERS and math.isnan(meter.limit) and math.isnan(meter.of_full_scale)
            for role, meter in recording.meters.items()
        )
    ]
    if len(unstated) == len(recordings):
        return []
    text = (
        "A torque meter's accuracy is not stated, so the thermal fit takes that of the others. "
        f"State it with {argument('accuracy', 'ROLE=0.2%')}."
    )
    return condensed(Finding("meter-accuracy-unknown", text).about(name) for name in unstated)


def _loss_errors(meters: dict[str, Meter], ratio: float) -> tuple[float, float]:
    """The standard uncertainty of a loss torque: as a share of the load, and in N·m."""
    shares, torques = [], []
    for role, meter in meters.items():
        parts = meter.budget(1.0)
        shares.append(parts.pop("reading"))
        torques += [u / ratio if role == "torque_out" else u for u in parts.values()]
    share, torque = (math.sqrt(np.nansum(np.square(parts))) for parts in (shares, torques))
    return share, torque


def _predicted(model: ThermalModel, duties: dict[Duty, str], **known: Any) -> list[Row]:
    """`duties` have their sources, and `known` is as for `point_from_means`."""
    if not duties:
        return []
    room, ratio = model.room, known["ratio"]
    # The meters' errors enter each row's budget by themselves, so here only the model's count.
    ends, rows = equilibria(replace(model, meters=(0.0, 0.0)), list(duties)), []
    for (duty, source), *end in zip(duties.items(), *ends, strict=True):
        temperature, _, _, efficiency_95, load, loss = map(float, end)
        if math.isnan(temperature):
            continue
        means = {"speed_in": duty.speed, "torque_in": load + loss, "torque_out": load * ratio}
        # The model's own error is that of the loss, which an error of the output torque mimics.
        loss_u = efficiency_95 / 1.96 * (load + loss) if load else model.evidence["loss_rms_nm"]
        row = point_from_means(
            source,
            means | {"temperature": temperature, "ambient": room},
            no_load=not duty.torque,
            predicted=True,
            torque_in_u_scatter=0.0,
            torque_out_u_scatter=loss_u * ratio,
            scatter_dof=50.0,
            **known,
        )
        if row["largest_u"] == "scatter":
            row["largest_u"] = "thermal model"
        rows.append(row)
    return rows
