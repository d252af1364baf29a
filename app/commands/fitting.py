"""What `fit`, `report` and `compare` share: their options, and the path to a calibration."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclobench.commands import options
from cyclobench.commands.terminal import cells, note, print_columns, say
from cyclobench.data.digits import legible
from cyclobench.data.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from cyclobench.calibration.fitting.calibration import Calibration
    from cyclobench.calibration.fitting.ranking import LawComparison
    from cyclobench.data.readers import LogMapping


@dataclass(frozen=True)
class FitFlags:
    model: options.Model = None
    law: options.LawName = None
    calibrate_at: options.CalibrateAt = None
    fix: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Hold a coefficient, in its printed unit."),
    ] = None
    bound: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW:HIGH", help="Bound a coefficient; either end may be empty."),
    ] = None
    robust: Annotated[bool, typer.Option("--robust", help="Give outliers little weight.")] = False
    include_unsteady: Annotated[
        bool, typer.Option("--include-unsteady", help="Also fit points that were not steady.")
    ] = False
    direction: Annotated[
        str | None,
        typer.Option(metavar="D", help="Fit only the forward or only the back-driven points."),
    ] = None
    check: Annotated[
        int | None,
        typer.Option(metavar="N", help="Fit only this check of an endurance test. The first is 0."),
    ] = None
    compare: Annotated[
        bool, typer.Option("--compare", help="Also rank all laws by cross-validated error.")
    ] = False
    thermal: Annotated[
        bool,
        typer.Option(
            "--thermal",
            help="Also fit how the losses depend on temperature and how heat leaves, from every "
            "sample.",
        ),
    ] = False


takes_fit_flags = options.flags_for("flags", FitFlags)


def calibrate(
    sources: list[str], gearbox: str | None, reading: "LogMapping", flags: FitFlags
) -> "tuple[pd.DataFrame, Calibration]":
    """The points and their calibration, after saying what was taken for what."""
    from cyclobench.calibration.fitting.fit import fit, fit_with_fallback

    fixed = _pairs("--fix", flags.fix, "c=0.03")
    asked: dict[str, Any] = {
        name: getattr(flags, name)
        for name in ("model", "calibrate_at", "robust", "include_unsteady", "direction", "check")
    }
    asked["fix"] = {name: _number("--fix", name, text) for name, text in fixed.items()}
    asked["bounds"] = {
        name: tuple(_number("--bound", name, end) if end else None for end in text.split(":"))
        for name, text in _pairs("--bound", flags.bound, "c=0:0.2").items()
    }
    if flags.thermal:
        from cyclobench.calibration.thermal.fit import thermal_points, with_thermal

        table, model = thermal_points(sources, gearbox, reading)
        options.print_reading(table)
        calibration = with_thermal(fit_with_fallback(table, flags.law, **asked), model)
    else:
        table = options.points_from(sources, gearbox, reading)
        if flags.compare:
            calibration = fit_with_fallback(table, flags.law, **asked)
        else:
            calibration = fit(table, law=flags.law, **asked)
    if calibration.options["auto"] and not flags.law and table["efficiency"].notna().any():
        shown = calibration.law.name
        note(f"The points cannot determine the quadratic law, so the {shown} law is shown.")
    return table, calibration


def _number(flag: str, name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        if name == "drag":
            return options.flag_quantity(f"{flag} {name}", text, "torque")
        raise InputError(f"{flag} {name}: {text!r} is not a number; write it like 0.03") from None


def _pairs(flag: str, given: list[str] | None, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for pair in given or ():
        name, _, text = (part.strip() for part in pair.partition("="))
        if not text or text.count(":") != example.count(":"):
            raise InputError(f"{flag} {pair}: write it like {flag} {example}")
        if pairs.setdefault(name, text) != text:
            raise InputError(f"{flag} is given twice for {name}; give it once")
    return pairs


def ranking_data(ranking: "LawComparison | None") -> dict[str, Any]:
    """What --compare adds to the JSON."""
    if ranking is None:
        return {}
    outcome = {key: getattr(ranking, key) for key in ("winner", "verdict", "chosen", "unit")}
    return {"comparison": {"laws": ranking.table.to_dict("records"), **outcome}}


def print_ranking(ranking: "LawComparison | None") -> None:
    if ranking is None:
        return
    laws = ranking.table
    titles = f"RMS cross-validated {ranking.unit}".strip(), "on calibration", "on other points"
    errors = zip(titles, (laws["cv_rms"], laws["calibration_rms"], laws["other_rms"]), strict=True)
    say()
    if len(laws):
        print_columns(
            ("law", laws["law"]),
            *((title, cells(rms, legible(rms, 2))) for title, rms in errors),
            ("", ["worse" if worse else "" for worse in laws["worse"].fillna(False)]),
            left=1,
        )
    for law, remark in laws.loc[laws["note"] != "", ["law", "note"]].values:
        say(f"{law}: {remark}")
    say(ranking.verdict)
