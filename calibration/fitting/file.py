"""Reading a calibration file of any release: versioned JSON that holds plain data only."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from cyclobench.calibration.fitting.calibration import (
    FORMAT,
    FORMAT_VERSION,
    RESULTS,
    Calibration,
    fit_options,
    model_of,
)
from cyclobench.calibration.fitting.uncertainty import FitUncertainty
from cyclobench.calibration.points.point import points_table
from cyclobench.data.errors import InputError
from cyclobench.data.findings import from_data
from cyclobench.data.gearbox import parse_gearbox
from cyclobench.data.text import read_json
from cyclobench.data.thermal_model import ThermalModel
from cyclobench.models.laws import LAWS, Law, polynomial


def load_calibration(path: str | Path, law: Law | None = None) -> Calibration:
    """Reads a calibration file.

    Parameters
    ----------
    path : str or Path
        A file from `Calibration.save` or `cyclobench fit -o`.
    law : Law, optional
        Needed if it was fitted with a law of your own, since the file holds no code.

    Returns
    -------
    Calibration
        As it was saved.

    Examples
    --------
    >>> import cyclobench as cb
    >>> cb.fit(cb.points("gorla-2008"), law="linear").save("calibration.json")
    >>> cb.load_calibration("calibration.json").law.formula
    'f = b M_in + c'
    """
    content = read_json(path)
    if content.get("format") != FORMAT:
        raise InputError(
            f"{path}: not a whole calibration file. Write one with: cyclobench fit SOURCE -o FILE"
        )
    if content.get("format_version") not in (1, FORMAT_VERSION):
        raise InputError(
            f"{path}: format_version is {content.get('format_version')!r} and this cyclobench "
            f"reads up to {FORMAT_VERSION}; upgrade it"
        )
    try:
        return _restored(content, law)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: is damaged ({problem}). Fit again to replace it") from None


def _restored(content: dict[str, Any], law: Law | None) -> Calibration:
    law = law or LAWS.get(content["law"])
    if law is None or law.name != content["law"]:
        raise InputError(
            f"fitted with the law {content['law']!r}; a law of your own is not stored, so pass "
            "it from Python: load_calibration(path, law)"
        )
    if law is LAWS["polynomial"]:
        law = polynomial(content["parameters"])
    gearbox = parse_gearbox(content["gearbox"], "gearbox")
    values = {name: float(content["parameters"][name]["value"]) for name in law.coefficients}
    if list(content["parameters"]) != list(values) or not np.isfinite([*values.values()]).all():
        raise ValueError(f"parameters should be the numbers {', '.join(values)}, in that order")
    kinds = dict.fromkeys(RESULTS, "float64") | {"calibration": "bool", "left_out": "str"}
    rows = points_table(content["rows"]).astype(kinds)
    if not rows["calibration"].any():
        raise ValueError("no row is marked as calibration")
    left_out = content.get("errors", {}).get("cross_validated")
    return Calibration(
        gearbox,
        model_of(gearbox, str(content["model"])),
        law,
        values,
        _uncertainty(content["uncertainty"], len(values)),
        fit_options(**content["options"]),
        rows,
        tuple(map(str, content["warnings"])),
        tuple({key: str(file[key]) for key in ("source", "sha256")} for file in content["inputs"]),
        left_out and {key: _number(left_out[key]) for key in ("count", "rms", "mean", "largest")},
        ThermalModel.restored(content["thermal"]) if content.get("thermal") else None,
        from_data(content),
    )


def _number(value: Any) -> float:
    return value if isinstance(value, int) else float(math.nan if value is None else value)


def _uncertainty(stored: dict[str, Any], size: int) -> FitUncertainty:
    shapes = dict.fromkeys(("zero", "scatter", "excess"), (size, size))
    shapes.update(accuracy=(size, 4), point_scatter=(len(stored["point_scatter"]) or 1, 2))
    if "untested" in stored:
        shapes["untested"] = (len(stored["untested"]) or 1, 2)
    matrices: dict[str, Any] = {name: np.array(stored[name], float) for name in shapes}
    for name, shape in shapes.items():
        if matrices[name].shape != shape:
            raise ValueError(f"uncertainty.{name} has the wrong size")
    return FitUncertainty(
        **matrices,
        excess_scatter=_number(stored["excess_scatter"]),
        dof=int(stored["dof"]),
        misfit=float(stored.get("misfit", 0)),
        profiles={
            name: (_number(low), _number(high))
            for name, (low, high) in stored.get("profiles", {}).items()
        },
    )
