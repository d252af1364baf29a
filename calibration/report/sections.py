"""The evidence under the verdict. A section with nothing to show has no blocks."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from cyclobench.calibration.fitting.problem import counted
from cyclobench.calibration.fitting.ranking import LawComparison
from cyclobench.calibration.fitting.selection import levels
from cyclobench.calibration.fitting.uncertainty import budget
from cyclobench.calibration.prediction.next_points import NextPoints
from cyclobench.calibration.report import plots
from cyclobench.calibration.report.formats.document import (
    Block,
    Column,
    Figure,
    Items,
    Listing,
    Maths,
    Panel,
    Section,
    Table,
    Text,
    filled,
    listed,
)
from cyclobench.calibration.report.results import Results, by_speed, digits_of
from cyclobench.calibration.report.verdict import (
    assumptions,
    coefficients,
    drag,
    paper_notes,
    parity,
)
from cyclobench.data.arguments import argument
from cyclobench.data.digits import legible, supported, visible
from cyclobench.data.findings import Finding

_ERRORS = {
    "cv_rms": "Cross-validated",
    "calibration_rms": "On calibration points",
    "other_rms": "On other points",
}


def place(rows: pd.DataFrame) -> list[Column]:
    """The columns that say which point a row is."""
    return [
        *([Column("No.", rows["number"], ".0f")] if "number" in rows else []),
        Column("Speed (rpm)", rows["speed_rpm"], legible(rows["speed_rpm"])),
        Column(Maths("M_in (N·m)"), rows["torque_in_nm"], legible(rows["torque_in_nm"])),
    ]


def points(results: Results, alternative: Results | None) -> Section:
    rows = results.rows[results.rows["drag_nm"].isna()]
    if rows.empty:
        return Section("Points", [])
    digits = digits_of(rows, rows["u95"])
    columns = [
        *_by_origin("η {}", rows, "efficiency", digits["efficiency"]),
        Column("± 95 %", rows["u95"].combine(rows["efficiency"], visible), digits["efficiency"]),
    ]
    if rows["predicted"].any():
        caption = (
            "The efficiency at each point. M_in is the input torque. A predicted point was not "
            "held until it was steady: its efficiency and temperature are a thermal model's."
        )
    else:
        caption = (
            "Measured efficiency and the model's. M_in is the input torque, f the law's friction "
            "coefficient, and Δ = 100 (measured − model) / measured."
        )
        columns = [
            Column("f", rows["friction"], digits["friction"]),
            Column("η model", rows["efficiency_model"], digits["efficiency_model"]),
            *columns,
            Column("Δ (%)", rows["delta_percent"], "+.1f"),
        ]
    columns += _conditions(rows, digits)
    if alternative:
        name, other = alternative.calibration.law.name, alternative.rows.loc[rows.index]
        columns.append(Column(f"η {name}", other["efficiency_model"], digits["efficiency_model"]))
        if "paper_efficiency" not in rows:  # or the table would outgrow the page
            columns.append(Column("Its Δ (%)", other["delta_percent"], "+.1f"))
        caption += f" Beside them is the {name} law, fitted to {alternative.fitted}."
    if "paper_efficiency" in rows:
        printed = rows.reindex(columns=["paper_friction", "paper_delta_percent"])
        columns += [
            Column("Paper's f", printed["paper_friction"], ".3f"),
            Column("Paper's η model", rows["paper_efficiency"], ".2f"),
            Column("Paper's Δ (%)", printed["paper_delta_percent"], "+.1f"),
        ]
        caption += " The paper's own results are from Table 2 of Gorla et al. (2008)."
    beyond = rows["extrapolated"] & ~rows["calibration"] & (rows["left_out"] == "")
    if beyond.any():
        caption += " * lies outside the speeds and torques of the calibration points."
    columns = [*place(rows), *filled(*columns), Column("Use", _uses(rows, beyond))]
    table = Table("Points", Maths(caption), columns, list(rows["calibration"]))
    notes = [] if results.surveyed else [assumptions(results), *paper_notes(results)]
    return Section("Points", [table, Items([*filter(None, notes), *_notes(results.rows)])])


def efficiency(results: Results) -> Section:
    groups = by_speed(results.loaded)
    panels = [
        Panel(
            f"efficiency-{index}",
            rows["speeds"].iloc[0],
            partial(plots.efficiency, results=results, rows=rows),
        )
        for index, rows in enumerate(groups, 1)
    ]
    caption = (
        "The dark band is the 95 % interval of the fitted curve, and the light band that of a new "
        "measurement. Where the curve is dashed it is extrapolated, and the bands hold only if "
        "the law does."
    )
    if any(np.ptp(levels(rows["speed"].to_numpy())) > 0 for rows in groups):
        caption += " For a range of speeds, the curve is drawn at the median."
    shown = len(groups) > 1 and not results.surveyed
    return Section("Efficiency at each speed", [Figure(caption, panels)] if shown else [])


def law(results: Results, name: str, findings: Iterable[Finding] = ()) -> Section:
    """`name` is its table's. `findings` are listed under it."""
    law = results.calibration.law
    formula = [Text(Maths(law.formula))] if law.formula else []
    if results.surveyed:
        text = "This law only sums up the points above for predictions without a temperature."
        formula = [Text(f"{text} {assumptions(results)}".strip()), *formula]
    blocks: list[Block] = [*formula, coefficients(results.calibration, name), listed(findings)]
    return Section(f"The {law.name} law, fitted to {results.fitted}", blocks)


def loss_torque(results: Results, alternative: Results | None) -> Section:
    panels = [
        Panel(name, shown.law_title, partial(plots.loss, results=shown))
        for name, shown in (("loss-torque", results), ("loss-torque-other-law", alternative))
        if shown and len(shown.loaded)
    ]
    caption = (
        "The power lost, as a torque at the input shaft. The slope is the friction that grows "
        "with load, and what remains at no load is drag. Lines are the law's."
    )
    return Section("Loss torque", [Figure(caption, panels)])


def friction(results: Results, with_parity: bool) -> Section:
    if results.loaded.empty or results.loaded["predicted"].any():
        return Section("Friction", [])
    calibration = results.calibration
    panels = [Panel("friction", "Friction law", partial(plots.friction, results=results))]
    caption = "The friction coefficient that gives each measured efficiency, and the fitted law."
    if calibration.model.name == "generic":
        caption += " In the generic model f is the share of the power that is lost, 1 − η."
    if calibration.law.drag:
        caption += " Here f includes the drag."
    split = len(calibration.model.split(0.0)) > 1 or calibration.law.drag
    if split and (results.judged["torque"] > 0).any():
        panels.append(Panel("losses", "Split of losses", partial(plots.losses, results=results)))
        caption += " The split of losses is the model's: only their sum was measured."
    against = ["torque", "speed"] if results.loaded["group"].nunique() > 1 else ["torque"]
    residuals = [
        Panel(
            f"residuals-{name}",
            f"Residuals by {name}",
            partial(plots.residuals, results=results, against=name),
        )
        for name in against
    ]
    if with_parity:
        residuals.append(parity(results))
    advice = "Residuals. A trend, rather than scatter about zero, is something that the law lacks."
    if results.loaded.filter(regex="_u_(reading|full_scale)").notna().any(axis=None):
        advice += " The error bars include the meters' errors, which move all points together."
    return Section("Friction and residuals", [Figure(caption, panels), Figure(advice, residuals)])


def no_load(results: Results) -> Section:
    rows = results.no_load
    if rows.empty:
        return Section("No-load drag", [])
    digits = digits_of(rows, rows["u95"])
    spec = digits["drag_nm"]
    columns = [
        Column("Drag model (N·m)", rows["drag_model_nm"], spec),
        *_by_origin("Drag {} (N·m)", rows, "drag_nm", spec),
        Column("± 95 % (N·m)", rows["u95"].combine(rows["drag_nm"], visible), spec),
        *_conditions(rows, digits),
    ]
    columns = [*place(rows)[:2], *filled(*columns), Column("Use", _uses(rows, False))]
    caption = "The torque that turns the unloaded gearbox."
    blocks: list[Block] = [Table("No load", caption, columns, list(rows["calibration"]))]
    return Section("No-load drag", blocks if results.loaded.empty else [*blocks, drag(results)])


def efficiency_map(results: Results, alternative: Results | None, advice: NextPoints) -> Section:
    suggested = advice.table
    if alternative and not results.calibration.law.depends_on("speed"):  # its own map would be flat
        results, suggested = alternative, suggested[:0]
    if not ((results.judged["torque"] > 0) & (results.judged["speed"] > 0)).any():
        return Section("Efficiency map", [])
    draw = partial(plots.efficiency_map, results=results, suggested=suggested)
    caption = (
        f"The efficiency by the {results.law_title.lower()}, driving forward, and the "
        "half-width of its 95 % interval. "
        "Outside the outline of what was tested, both are extrapolated, and hold only "
        "if the law does."
    )
    law = results.calibration.law
    if results.surveyed:
        caption += " The gearbox is at its equilibrium temperature, in the bench's room."
    elif law.depends_on("temperature"):
        caption += " The temperature is that which the bench reached at each speed and torque."
    elif not law.depends_on("speed"):
        caption += " The contours are level because this law ignores speed."
    panels = [
        Panel("map", "Model efficiency", partial(draw, width=False)),
        Panel("map-uncertainty", "Its uncertainty, ± 95 %", partial(draw, width=True)),
    ]
    return Section("Efficiency map", [Figure(caption, panels)])


def uncertainty(results: Results) -> Section:
    rows = results.rows
    parts = budget(rows)
    sources = parts.drop(columns=["u", "u95"])
    sources = sources.loc[:, sources.gt(0.01 * parts["u"], axis=0).any()]
    if sources.empty:
        text = "The source states no uncertainties, so the intervals come from the residuals alone."
        if parts["u"].notna().any():
            text = "The source states each point's uncertainty, but not what it is made of."
        return Section("Uncertainty budget", [Text(text)])
    if sources.filter(regex="accuracy|repeatability").empty:
        text = "The torque meters' accuracy is not stated, so the uncertainties leave it out. "
        text += f"To state it, use {argument('accuracy')}."
        return Section("Uncertainty budget", [Text(text)])
    digits = [supported(u / 3) for u in parts["u"]]
    columns = [
        place(rows)[0],
        *(Column(str(name).capitalize(), sources[name], digits) for name in sources),
        Column("Combined", parts["u"], digits),
        *filled(Column("Note", np.where(rows["predicted"], "predicted", ""))),
    ]
    caption = "Each point's standard uncertainty by source, in efficiency"
    caption += " or, for a no-load point, in N·m of drag." if len(results.no_load) else "."
    if rows["predicted"].any():
        caption += " The scatter of a predicted point is the thermal model's uncertainty."
    largest = rows["largest_u"][rows["largest_u"] != ""].value_counts()
    blocks: list[Block] = [
        Text(
            f"The largest contributor, at {count} of the {len(rows)} points, is “{name}”. A torque "
            "meter's error is common to all points, so unlike scatter it does not average away."
        )
        for name, count in largest.head(1).items()
    ]
    sizes = ((sources.loc[results.loaded.index] ** 2).mean() ** 0.5).dropna()
    if len(sizes) > 1:
        draw = partial(plots.bars, sizes=sizes.sort_values(), label="Standard uncertainty in η")
        panel = Panel("budget", "Uncertainty budget", draw)
        blocks.append(Figure("Each source's contribution, as its RMS over the points.", [panel]))
    return Section("Uncertainty budget", [*blocks, Table("Budget", caption, columns)])


def laws(results: Results, ranking: LawComparison | None) -> Section:
    if ranking is None or ranking.table.empty:
        return Section("Laws compared", [])
    table, options = ranking.table, results.calibration.options
    remarks = [
        "; ".join(filter(None, ["worse than the first" if worse else "", note]))
        for worse, note in zip(table["worse"].fillna(False), table["note"], strict=True)
    ]
    columns = [
        Column("Law", table["law"]),
        Column("Coefficients", table["coefficients"], ".0f"),
        *filled(
            *(Column(title, table[key], legible(table[key], 2)) for key, title in _ERRORS.items()),
            Column("Remark", remarks),
        ),
    ]
    caption = (
        f"RMS error in {ranking.unit or 'efficiency'} of each law, fitted to the calibration's "
        "points. The cross-validated error is that on calibration points left out in turn."
    )
    if options["bounds"] or options["fix"] != ranking.fixed.get(results.calibration.law.name, {}):
        caption += " Coefficients that the calibration fixes or bounds are free here."
    chosen = list(table["law"] == results.calibration.law.name)
    return Section(
        "Laws compared", [Text(ranking.verdict), Table("Laws", caption, columns, chosen)]
    )


def what_next(advice: NextPoints) -> Section:
    blocks: list[Block] = [Text(advice.verdict)]
    if advice.plan:
        how = "Save this as next.toml, then: cyclobench run rig.toml next.toml -o next"
        blocks += [Text(how), Listing(advice.plan.strip())]
    return Section("What to measure next", blocks)


def _by_origin(header: str, rows: pd.DataFrame, name: str, spec: list[str]) -> list[Column]:
    """Measured and predicted values never share a column."""
    return [
        Column(header.format("measured"), rows[name].mask(rows["predicted"]), spec),
        Column(header.format("predicted"), rows[name].where(rows["predicted"]), spec),
    ]


def _conditions(rows: pd.DataFrame, digits: dict[str, list[str]]) -> list[Column]:
    checks = [Column("Check", rows["check"], ".0f")] if rows["check"].any() else []
    return [Column("T (°C)", rows["temperature_c"], digits["temperature_c"]), *checks]


def _uses(rows: pd.DataFrame, beyond: "pd.Series[bool] | bool") -> "pd.Series[str]":
    use = rows["use"] + np.where(beyond, "*", "")
    unsteady = ~rows["steady"].fillna(True).astype(bool) & (rows["left_out"] != "not steady")
    back = (rows["mode"] == "back-driven") & (rows["left_out"] != "back-driven")
    marks = {
        "not steady": unsteady,
        "back-driven": back,
        "predicted": rows["predicted"],
        "from current": rows["from_current"] != "",
    }
    for mark, applies in marks.items():
        use += np.where(applies, f", {mark}", "")
    return use


def _notes(rows: pd.DataFrame) -> list[str]:
    """The points' own remarks, each once."""
    lines = []
    free = rows["temperature_set_c"].isna() & ~rows["predicted"]
    if unknown := int((rows["steady"].isna() & free).sum()):
        lines.append(
            f"Nothing shows whether {counted(unknown, 'point')} had reached a steady temperature."
        )
    for note, part in rows[rows["note"] != ""].groupby("note", sort=False):
        numbers = ", ".join(map(str, part["number"]))
        which = f"Point{'s' if len(part) > 1 else ''} {numbers}"
        lines.append(f"{'All points' if len(part) == len(rows) else which}: {note}.")
    return lines
