"""A loss map for other programs: CSV, Excel, MATLAB, VECTO and Modelica."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cyclobench.calibration.fitting.calibration import Calibration
from cyclobench.calibration.fitting.evaluation import only_direction
from cyclobench.calibration.prediction import modelica
from cyclobench.calibration.prediction.comments import provenance, warning_lines
from cyclobench.calibration.prediction.loss_map import loss_map, tested_speeds, tested_torques
from cyclobench.data.errors import InputError
from cyclobench.data.export import write_csv, write_excel
from cyclobench.data.findings import Finding, as_data, from_data, texts
from cyclobench.data.output import replacing
from cyclobench.data.units import RPM

_GRIDS = {
    "loss_torque_nm": "Loss torque",
    "power_loss_w": "Power loss",
    "efficiency": "Efficiency",
    "extrapolated": "Extrapolated",
}
# The `extrapolated` column stands for these in a file that has no place for notes.
_MARKED = ("extrapolated", "thermal-extrapolated", "vecto-mirrored")
# VECTO reads the first three.
_VECTO = {
    "speed_rpm": "Input Speed [rpm]",
    "torque_in_nm": "Input Torque [Nm]",
    "loss_torque_nm": "Torque Loss [Nm]",
    "loss_torque_low_nm": "Low 95 [Nm]",
    "loss_torque_high_nm": "High 95 [Nm]",
    "extrapolated": "Extrapolated [-]",
    "simulated": "Simulated [-]",
}


def map_format(path: str | Path) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".csv", ".xlsx", ".mat", ".vtlm", ".mo"):
        raise InputError(
            f"{path}: a map is written as .mo, .csv, .xlsx, .mat or .vtlm; use one of those"
        )
    return suffix


def write_map(
    calibration: Calibration,
    path: str | Path,
    speed_rpm: ArrayLike | None = None,
    torque_in_nm: ArrayLike | None = None,
    temperature_c: float | None = None,
    *,
    inputs: Iterable[str | Path] = (),
) -> pd.DataFrame:
    """Writes `loss_map`'s table to a file.

    Parameters
    ----------
    calibration, speed_rpm, torque_in_nm, temperature_c
        As for `loss_map`.
    path : str or Path
        Ends in .csv, .xlsx, .mat (for Simulink's 2-D lookup table), .vtlm (for VECTO, which
        also gets the zero speed and negative torques that it needs) or .mo (for Modelica's
        LossyGear, which gets the straight lines that come nearest to the table).
    inputs : iterable of str or Path
        Files that must not be replaced, besides the calibration's sources.

    Returns
    -------
    DataFrame
        What was written, with ``attrs["warnings"]`` and ``attrs["findings"]``.

    Examples
    --------
    >>> import cyclobench as cb
    >>> len(cb.write_map(cb.fit(cb.points("gorla-2008"), law="drag"), "map.csv"))
    121
    """
    path, suffix = Path(path), map_format(path)
    inputs = [*inputs, *(file["source"] for file in calibration.inputs)]
    build = {".vtlm": _vecto_map, ".mo": modelica.loss_map_for}.get(suffix, loss_map)
    table = build(calibration, speed_rpm, torque_in_nm, temperature_c)
    if table["loss_torque_nm"].isna().all():
        own = [finding for finding in from_data(table.attrs) if finding not in calibration.findings]
        why = " ".join(texts(own))
        raise InputError(f"{path}: the calibration gives no loss anywhere on this map. {why}")
    if suffix == ".mo":
        modelica.write(calibration, table, temperature_c, path, inputs)
        return table
    about = _about(calibration, table, temperature_c)
    unmarked = [finding for finding in from_data(table.attrs) if finding.code not in _MARKED]
    if unmarked and suffix in (".csv", ".xlsx"):  # in the first row
        table["warnings"] = pd.Series([" ".join(f"{item} [{item.code}]" for item in unmarked)])
    if suffix == ".csv":
        write_csv(table, path, inputs)
    elif suffix == ".xlsx":
        notes = pd.DataFrame({"About this map": about})
        grids = {title: _sheet(table, name) for name, title in _GRIDS.items()}
        write_excel({"Map": table, **grids, "About": notes}, path, inputs)
    else:
        with replacing(path, inputs) as temporary:
            if suffix == ".mat":
                _write_mat(table, about, temporary)
            else:
                _write_vecto(table, unmarked, temporary)
    return table


def _about(calibration: Calibration, table: pd.DataFrame, held: float | None) -> list[str]:
    return [
        *provenance(calibration, held),
        "Speed, torque and loss torque are at the input shaft. A negative torque is back-driven.",
        "Low and high bound the 95 % interval for a new measurement.",
        *warning_lines(from_data(table.attrs)),
    ]


def _grid(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table.pivot(index="speed_rpm", columns="torque_in_nm", values=name)


def _sheet(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return _grid(table, name).reset_index(names=f"{name}: speed_rpm down, torque_in_nm across")


def _write_mat(table: pd.DataFrame, about: list[str], path: Path) -> None:
    """Row vectors of breakpoints, and matrices with a row for each speed."""
    from scipy.io import savemat

    speeds, torques = (np.unique(table[name]) for name in ("speed_rpm", "torque_in_nm"))
    names = table.columns.drop(["speed_rpm", "torque_in_nm", "simulated"])
    variables = {
        "speed_rpm": speeds,
        "speed_rad_s": speeds * RPM,
        "torque_in_nm": torques,
        **{name: _grid(table, name).to_numpy(float) for name in names},
        "simulated": float(table["simulated"].any()),
        "about": np.array(about, object)[:, None],
    }
    savemat(path, variables, appendmat=False)


def _vecto_map(
    calibration: Calibration,
    speed_rpm: ArrayLike | None,
    torque_in_nm: ArrayLike | None,
    temperature_c: float | None,
) -> pd.DataFrame:
    """VECTO interpolates from rest, needs both signs of torque, and takes no blank."""
    speeds = np.append(0, tested_speeds(calibration)) if speed_rpm is None else speed_rpm
    torques = np.ravel(tested_torques(calibration) if torque_in_nm is None else torque_in_nm)
    if torques.size and not torques.min() < 0 < torques.max():
        torques = np.append(torques, -torques) + 0.0
    speeds, direction = np.abs(np.asarray(speeds, float)), only_direction(calibration)
    fitted = np.abs(torques) * (1 if direction == "forward" else -1) if direction else torques
    table = loss_map(calibration, speeds, fitted, temperature_c)
    findings = list(from_data(table.attrs))
    if direction:
        mirrored = table[table["torque_in_nm"] != 0]
        mirrored = mirrored.assign(torque_in_nm=-mirrored["torque_in_nm"], extrapolated=True)
        unknown = [*mirrored.filter(regex="^efficiency|_low|_high")]
        table = pd.concat([table, mirrored.drop(columns=unknown)])
        table = table[table["torque_in_nm"].isin(torques)]
        text = (
            f"VECTO needs both signs of torque, but only {direction} points were fitted. The other "
            "sign has the same loss torque, as an assumption. A real gearbox's loss differs."
        )
        findings.insert(0, Finding("vecto-mirrored", text))
    if (blank := table["loss_torque_nm"].isna()).any():
        text = f"{blank.sum()} points have no loss, so they are left out of the VECTO map."
        findings.append(Finding("vecto-points-left-out", text))
    table = table[~blank].sort_values(["speed_rpm", "torque_in_nm"], ignore_index=True)
    table.attrs.update(as_data(findings))
    return table


def _write_vecto(table: pd.DataFrame, findings: list[Finding], path: Path) -> None:
    cells = table[list(_VECTO)].astype(float).rename(columns=_VECTO).replace(np.inf, np.nan)
    if findings:  # only their codes, as a text's commas would be taken for columns
        cells["Warnings [-]"] = " ".join(dict.fromkeys(finding.code for finding in findings))
    cells.to_csv(path, index=False, float_format="%.7g", lineterminator="\n", na_rep="NaN")
