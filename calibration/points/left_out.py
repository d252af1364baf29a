"""Points that the user leaves out. They stay in the table, so the others keep their numbers."""

import math
from collections.abc import Iterable
from pathlib import Path

from cyclobench.calibration.points.point import Row, add_note, without_result
from cyclobench.data.arguments import argument
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding

LEFT_OUT = "left-out"  # the code in such a row's note_codes


def leave_out(rows: list[Row], numbers: Iterable[int]) -> list[Finding]:
    """Takes the result from these rows, counted from 1. The findings say what it was."""
    findings = []
    for number in sorted(set(numbers)):
        if number > len(rows):
            raise InputError(
                f"{argument('leave_out', str(number))}: there are only {len(rows)} points. "
                "`cyclobench points` shows their numbers."
            )
        row = rows[number - 1]
        had = f"{row['speed_rpm']:.4g} rpm, {row['torque_in_nm']:.4g} N·m in"
        if math.isfinite(row["efficiency"]):
            had += f", efficiency {row['efficiency']:.3f}"
        text = f"Point {number} ({Path(row['source']).name}, {had}) was left out by hand."
        findings.append(Finding("left-out", text))
        without_result(row)
        add_note(row, Finding(LEFT_OUT, "left out by hand"))
    return findings
