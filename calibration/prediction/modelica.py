"""A loss map as the lossTable of Modelica.Mechanics.Rotational.Components.LossyGear.

At each input speed, LossyGear has M_out/ratio = η₁ M_in − τ₁ while the input drives, and
M_in/η₂ − τ₂ while the output does. It changes over where those two lines cross.
"""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cyclobench.arrays import Floats
from cyclobench.calibration.fitting.calibration import Calibration
from cyclobench.calibration.fitting.evaluation import loaded_rows
from cyclobench.calibration.fitting.selection import span
from cyclobench.calibration.prediction.comments import (
    one_line,
    provenance,
    warning_lines,
    write_model,
)
from cyclobench.calibration.prediction.friction import (
    FrictionTable,
    assumptions,
    both_ways,
    nearest_line,
)
from cyclobench.calibration.prediction.loss_map import loss_map
from cyclobench.data.findings import Finding, as_data, from_data
from cyclobench.data.units import RPM

_ROWS = np.linspace(0, 1, 51) ** 3  # of the top speed; friction bends most at low speeds
_LEAST_EFFICIENCY = 0.001  # LossyGear divides by η₂, so it cannot self-lock outright
_CLOSE = 0.001  # of the torque supplied: about the last digit of a measured efficiency
_RESERVED = (
    "block|class|connector|constant|final|flow|function|input|model|output|package|record|type"
)


def loss_map_for(
    calibration: Calibration,
    speed_rpm: ArrayLike | None,
    torque_in_nm: ArrayLike | None,
    temperature_c: float | None,
) -> pd.DataFrame:
    """`loss_map` at positive speeds. LossyGear has a use for a no-load test's drag too."""
    if loaded_rows(calibration).empty:
        tested = calibration.rows.loc[calibration.rows["calibration"], "speed_rpm"]
        speed_rpm = tested if speed_rpm is None else speed_rpm
        torque_in_nm = 0 if torque_in_nm is None else torque_in_nm
    speeds = None if speed_rpm is None else np.abs(speed_rpm)
    return loss_map(calibration, speeds, torque_in_nm, temperature_c)


def write(
    calibration: Calibration,
    table: pd.DataFrame,
    temperature_c: float | None,
    path: Path,
    inputs: Iterable[str | Path],
) -> None:
    """Adds to the table's findings what LossyGear cannot follow."""
    ratio, known = calibration.gearbox.ratio, table.dropna(subset="loss_torque_nm")
    speed, torque, loss = known[["speed_rpm", "torque_in_nm", "loss_torque_nm"]].to_numpy(float).T
    speed = speed * RPM
    load = np.where(known["efficiency"].isna(), 0, torque - loss)  # such a point delivers nothing
    held = math.nan if temperature_c is None else temperature_c
    fits = both_ways(calibration)
    friction = FrictionTable(fits, held, speed.max() / ratio, np.abs(load).max() * ratio)
    rows = _loss_table(friction, ratio, speed.max() or 1.0, load * ratio)
    torque = np.where(load == 0, friction.size(speed / ratio, 0) / ratio, torque)
    eta1, eta2, tau1, tau2 = (np.interp(speed, rows[:, 0], column) for column in rows.T[1:])
    missed = np.abs(np.minimum(eta1 * torque - tau1, torque / eta2 - tau2) - load)
    error = float((missed / np.maximum(np.maximum(torque, -load), 1e-12)).max())
    accuracy = (
        f"At {span(speed / RPM, 'rpm')} and {torque.min():.4g} to {torque.max():.4g} N·m at the "
        f"input, LossyGear's output torque is up to {missed.max() * ratio:.3g} N·m from the "
        f"calibration's, or {100 * error:.2f} % of the torque supplied."
    )
    findings = [*assumptions(fits), *from_data(table.attrs)]
    if error > _CLOSE:
        advice = "Its losses are straight lines, which rise with torque. Give a smaller range."
        findings.append(Finding("lossy-gear-approximate", f"{accuracy} {advice}"))
    table.attrs.update(as_data(findings))
    comments = [
        *provenance(calibration, temperature_c),
        accuracy,
        "Columns: input speed in rad/s, eta_mf1, eta_mf2, and tau_bf1 and tau_bf2 in N·m.",
        *warning_lines(from_data(table.attrs)),
    ]
    name = re.sub(rf"\W|^(?=\d|({_RESERVED})$)", "_", path.stem, flags=re.ASCII)
    title = re.sub(r'(["\\])', r"\\\1", one_line(calibration.gearbox.name))
    cells = ";\n".join("      " + ", ".join(f"{value:.8g}" for value in row) for row in rows)
    text = "".join(f"// {one_line(line)}\n" for line in comments) + (
        f'model {name} "{title}"\n  extends Modelica.Mechanics.Rotational.Components.LossyGear(\n'
        f"    ratio = {ratio:.10g},\n    lossTable = [\n{cells}]);\nend {name};\n"
    )
    write_model(path, text, inputs)


def _loss_table(friction: FrictionTable, ratio: float, top: float, load: Floats) -> Floats:
    """From rest to beyond the `top` input speed, for this range of output torques."""
    spans, rows = {}, []
    for sign in (1, -1):
        sizes = np.abs(load[sign * load > 0] if (sign * load > 0).any() else load)
        spans[sign] = np.linspace(0.99 * sizes.min(), 1.01 * sizes.max() or 1.0, 21)  # for a slope

    def line(speed: float, sign: int, start: float | None = None) -> Floats:
        lost = friction.size(speed / ratio, sign * spans[sign])
        if sign > 0:
            return nearest_line(spans[1], lost, spans[1] + lost, start=start)
        return nearest_line(spans[-1], lost, spans[-1], 1 - _LEAST_EFFICIENCY, start)

    main = 1 if load.max() > 0 or not load.any() else -1
    for speed in top * _ROWS:
        lines = {sign: line(speed, sign) for sign in spans}
        # LossyGear takes the higher of the two lines, so they must cross between the two ranges.
        if any(lines[-s] @ [1, -spans[s][0]] > lines[s] @ [1, spans[s][0]] for s in spans):
            lines[-main] = line(speed, -main, lines[main][0])
        eta1, eta2 = 1 / (1 + lines[1][1]), 1 - lines[-1][1]
        rows.append([speed, eta1, eta2, lines[1][0] * eta1 / ratio, lines[-1][0] / eta2 / ratio])
    # LossyGear extrapolates its last two rows, which could take η above 1 or the drag through 0.
    before, last = np.array(rows[-2:])
    slopes = ((last - before) / (last[0] - before[0])).clip(0) * [1, 0, 0, 1, 1]
    return np.vstack([rows, last + slopes * last[0]])
