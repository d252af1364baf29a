"""cyclobench fit"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclobench.commands import options, terminal
from cyclobench.commands.fitting import (
    FitFlags,
    calibrate,
    print_ranking,
    ranking_data,
    takes_fit_flags,
)
from cyclobench.commands.reading import reads_logs
from cyclobench.commands.terminal import Json, cell, note, print_json, say, warn
from cyclobench.data.digits import error_size, supported, visible

if TYPE_CHECKING:
    from cyclobench.calibration.fitting.calibration import Calibration
    from cyclobench.calibration.fitting.ranking import Assessment
    from cyclobench.data.readers import LogMapping


@reads_logs()
@takes_fit_flags
def fit(
    sources: options.Sources,
    flags: FitFlags,
    gearbox: options.GearboxFile = None,
    out: Annotated[Path | None, options.output("FILE", "Write calibration.json.")] = None,
    mapping: Path | None = None,
    json: Json = False,
    *,
    reading: "LogMapping",
) -> None:
    """Fit a friction law, and set the model's efficiency against the measured one."""
    from cyclobench.calibration.fitting.ranking import assess

    _, calibration = calibrate(sources, gearbox, reading, flags)
    assessment = assess(calibration)
    ranking = assessment.ranking if flags.compare else None
    if out:
        calibration.save(out, filter(None, (gearbox, mapping)))
    if json:
        judged = {key: getattr(assessment, key) for key in ("headline", "better_law", "better")}
        print_json(calibration.summary() | judged | ranking_data(ranking))
        return
    _print(calibration, assessment)
    print_ranking(ranking)
    warn(*calibration.findings)
    if out:
        note(f"Wrote {out}")


def _print(calibration: "Calibration", assessment: "Assessment") -> None:
    """Where a thermal model predicted the points, it comes first and the friction law last."""
    from cyclobench.calibration.fitting.headline import thermal_lines

    say(f"{calibration.gearbox.name}{' (simulated data)' if calibration.simulated else ''}")
    if calibration.thermal and calibration.rows["predicted"].any():
        *evidence, use = thermal_lines(calibration, leading=True)
        say("\n".join([assessment.headline, *evidence]))
        _print_rows(calibration)
        say(use)
        _print_law(calibration, [])
    else:
        ranked = bool(assessment.ranking and assessment.ranking.table["cv_rms"].notna().any())
        _print_law(calibration, [assessment.better, assessment.headline], ranked)
        _print_rows(calibration)
        for line in thermal_lines(calibration, leading=False):
            say(line)


def _print_law(calibration: "Calibration", judgement: list[str], ranked: bool = False) -> None:
    gearbox, law = calibration.gearbox, calibration.law
    chosen = ", chosen by cross-validation" if calibration.options["auto"] and ranked else ""
    title = f"{calibration.model.name} model, {law.name} law{chosen}: {law.formula}"
    say("\n".join(filter(None, [title, *judgement])))
    if gearbox.assumed and calibration.model.name != "generic":
        say(f"f depends on assumed dimensions: {', '.join(gearbox.assumed)}")
    say()
    terminal.print_table(
        ["", "unit", "value", "standard error", "95 % interval", "correlations"],
        (
            [
                str(name),
                row["unit"],
                cell(row["value"], style),
                "fixed" if row["fixed"] else cell(visible(row["stderr"], row["value"]), style),
                _interval(row["interval"], cell(row["low"], style), cell(row["high"], style)),
                " ".join(cell(r, "+.3f").rjust(6) for r in calibration.correlations[str(name)]),
            ]
            for name, row in calibration.parameters.iterrows()
            for style in [supported(row["stderr"], row["value"], ".4g")]
        ),
        left=2,
    )


def _interval(kind: str, low: str, high: str) -> str:
    if kind in ("", "undetermined"):
        return kind
    return f"{low} to {high}{' (profile)' if kind == 'profile' else ''}"


def _print_rows(calibration: "Calibration") -> None:
    from cyclobench.calibration.fitting.calibration import errors
    from cyclobench.calibration.points.conditions import labels
    from cyclobench.calibration.report.results import digits_of

    rows = calibration.rows
    digits = digits_of(rows, rows["efficiency_u"].fillna(rows["drag_u"]))
    rows = rows.assign(efficiency_u=rows["efficiency_u"].combine(rows["efficiency"], visible))
    columns = [
        ("f", "friction", digits["friction"]),
        ("η model", "efficiency_model", digits["efficiency_model"]),
        ("η measured", "efficiency", digits["efficiency"]),
        ("u(η)", "efficiency_u", digits["efficiency"]),
        ("Δ %", "delta_percent", ["+.1f"] * len(rows)),
        ("drag model N·m", "drag_model_nm", digits["drag_nm"]),
        ("measured N·m", "drag_nm", digits["drag_nm"]),
    ]
    if surveyed := rows["predicted"].any():  # a law's agreement with those would say nothing
        rows = rows.assign(
            efficiency=rows["efficiency"].mask(rows["predicted"]),
            foreseen=rows["efficiency"].where(rows["predicted"]),
        )
        columns = [
            ("°C", "temperature_c", digits["temperature_c"]),
            ("η predicted", "foreseen", digits["efficiency"]),
            *columns[2:4],
            ("drag N·m", "drag_nm", digits["drag_nm"]),
        ]
    use = rows["left_out"].replace("", "other").mask(rows["calibration"], "calibration")
    say()
    terminal.print_columns(
        *terminal.place(rows),
        *(
            (title, terminal.cells(rows[key], how))
            for title, key, how in columns
            if rows[key].notna().any()
        ),
        ("use", use.mask(rows["predicted"], use + ", predicted")),
        ("", labels(rows)),
    )
    say()
    for name, error in errors(rows).items():
        if error["count"] and not surveyed:
            say(
                f"Efficiency error on {name} points ({error['count']}): "
                f"RMS {error_size(error['rms'])}, largest {error_size(error['largest'])}"
            )
