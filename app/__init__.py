"""Gearbox dynamometer tests, from the wires to a calibrated friction law and a report.

The names here are the public interface, kept from release to release. They load on first use.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cyclobench.calibration.calibration_file import Calibration as Calibration
    from cyclobench.calibration.calibration_file import load_calibration as load_calibration
    from cyclobench.calibration.comparison import compare as compare
    from cyclobench.calibration.design import Duty as Duty
    from cyclobench.calibration.design import analyse_design as analyse_design
    from cyclobench.calibration.fit import fit as fit
    from cyclobench.calibration.prediction import predict as predict
    from cyclobench.calibration.replay import replay as replay
    from cyclobench.calibration.report import comparison_report as comparison_report
    from cyclobench.calibration.report import report as report
    from cyclobench.calibration.sources import points as points
    from cyclobench.calibration.validation import compare_laws as compare_laws
    from cyclobench.data.errors import InputError as InputError
    from cyclobench.data.gearbox import load_gearbox as load_gearbox
    from cyclobench.data.readers import read_columns as read_columns
    from cyclobench.models.laws import Coefficient as Coefficient
    from cyclobench.models.laws import Law as Law
    from cyclobench.rigs.fault import Stopped as Stopped
    from cyclobench.rigs.folder import recover as recover
    from cyclobench.rigs.starter import init as init
    from cyclobench.workflow import demo as demo
    from cyclobench.workflow import run as run

_HOMES = {
    "Calibration": "calibration.calibration_file",
    "Coefficient": "models.laws",
    "Duty": "calibration.design",
    "InputError": "data.errors",
    "Law": "models.laws",
    "Stopped": "rigs.fault",
    "analyse_design": "calibration.design",
    "compare": "calibration.comparison",
    "compare_laws": "calibration.validation",
    "comparison_report": "calibration.report",
    "demo": "workflow",
    "fit": "calibration.fit",
    "init": "rigs.starter",
    "load_calibration": "calibration.calibration_file",
    "load_gearbox": "data.gearbox",
    "points": "calibration.sources",
    "predict": "calibration.prediction",
    "read_columns": "data.readers",
    "recover": "rigs.folder",
    "replay": "calibration.replay",
    "report": "calibration.report",
    "run": "workflow",
}

if not TYPE_CHECKING:  # or a misspelt name would pass a type check
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'cyclobench' has no attribute {name!r}")
        return getattr(importlib.import_module(f"cyclobench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(_HOMES)
