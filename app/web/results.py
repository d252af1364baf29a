"""Points, fits and precision results as the page shows them."""

import base64
import functools
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

import cyclobench as cb
from cyclobench.calibration.fitting.calibration import coefficient_digits
from cyclobench.calibration.points.left_out import LEFT_OUT
from cyclobench.calibration.points.view import HEADINGS, shown
from cyclobench.calibration.report.plots import (
    EFFICIENCY,
    SPEED,
    curves,
    style_of,
    torque_label,
)
from cyclobench.calibration.report.results import results_of
from cyclobench.data.digits import error_size, number
from cyclobench.data.findings import Finding, ranked
from cyclobench.web.analysis import point_names, spans_of, window_text
from cyclobench.web.words import WORDS, in_words


def findings_view(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    own = WORDS["findings"]
    return [
        {"code": f.code, "text": own.get(f.code) or in_words(f.text), "serious": f.changes_result}
        for f in ranked(findings)
    ]


def points_view(table: pd.DataFrame) -> dict[str, Any]:
    cells = shown(table)
    rows = zip(table.to_dict("records"), point_names(table), spans_of(table), strict=True)
    several = table["source"].nunique() > 1
    points = [
        {
            "name": name,
            "source": row["source"],
            "span": span,
            "window": span and window_text(span),
            "cells": [*([Path(row["source"]).name] if several else []), row["mode"], *own],
            "left_out": LEFT_OUT in row["note_codes"],
            "notes": in_words(row["note"]).split("; ") if row["note"] else [],
            "steady": row["steady"],
            "predicted": row["predicted"],
        }
        for (row, name, span), own in zip(rows, cells.to_numpy().tolist(), strict=True)
    ]
    headings = [*(["file"] if several else []), "mode", *(HEADINGS[name] for name in cells.columns)]
    return {"headings": headings, "points": points}


@functools.lru_cache(4)
def fit_view(calibration: cb.Calibration) -> dict[str, Any]:
    assessment, law = cb.assess(calibration), calibration.law
    coefficients = [
        [name, number(row["value"], style), _interval(row, style), row["unit"]]
        for (name, row), style in zip(
            calibration.parameters.iterrows(), coefficient_digits(calibration), strict=True
        )
    ]
    ranking = assessment.ranking
    laws = [
        {
            "law": row["law"],
            "size": row["cv_rms"],
            "error": "" if pd.isna(row["cv_rms"]) else error_size(row["cv_rms"]),
            "note": in_words(row["note"]),
            "worse": row["worse"],
        }
        for row in (ranking.table.to_dict("records") if ranking else [])
    ]
    return {
        "law": law.name,
        "formula": law.formula,
        "headline": in_words(f"{assessment.headline} {assessment.better}"),
        "coefficients": coefficients,
        "laws": laws,
        "unit": ranking.unit if ranking else "",
        "verdict": ranking.verdict if ranking else "",
        "plot": _fit_plot(calibration),
    }


def _interval(row: "pd.Series[Any]", style: str) -> str:
    if pd.isna(row["low"]) or row["fixed"]:
        return "fixed" if row["fixed"] else "undetermined"
    return f"{row['low']:{style}} to {row['high']:{style}}"


def _fit_plot(calibration: cb.Calibration) -> dict[str, Any]:
    """What `Calibration.plot` draws, as numbers."""
    results = results_of(calibration, calibration.rows)
    if len(rows := results.loaded):
        x, y, labels = "torque", "efficiency", [torque_label(rows), EFFICIENCY]
        lines = [
            {"x": curve["torque_in_nm"], "y": curve[y], "colour": colour}
            for colour, curve in curves(results, rows)
        ]
    else:
        rows = results.no_load.assign(group=0, speeds="no load").sort_values("speed")
        x, y, labels = "speed", "drag_nm", [SPEED, "Drag torque at the input (N·m)"]
        parts = rows.groupby("setting")
        lines = [{"x": part[x], "y": part["drag_model_nm"], "colour": ""} for _, part in parts]
    groups = [
        {"name": part["speeds"].iloc[0], "colour": style_of(part["group"].iloc[0])["color"]}
        | {"x": part[x], "y": part[y], "u": part["u95"], "number": part["number"]}
        | {"fitted": part["calibration"] & ~part["predicted"]}
        for _, part in rows.groupby("group")
    ]
    return {"labels": labels, "lines": lines, "groups": groups}


def precision_view(result: Any) -> dict[str, Any]:
    from matplotlib.figure import Figure

    figure, picture = Figure(figsize=(7, 5), layout="constrained"), io.BytesIO()
    result.plot(figure.add_subplot())
    figure.savefig(picture, format="png", dpi=200)
    return {
        "figures": [[row.label, row.text, row.condition] for row in result.figures],
        "conditions": [*map(in_words, result.conditions)],
        "table": result.table(),
        "picture": base64.b64encode(picture.getvalue()).decode(),
    }
