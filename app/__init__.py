"""Gearbox dynamometer tests, from the wires to a calibrated friction law and a report.

The names here are the public interface, kept from release to release. They load on first use.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cyclobench.calibration.calibration_file import Calibration, load_calibration
    from cyclobench.calibration.fit import fit
    from cyclobench.calibration.prediction import predict
    from cyclobench.calibration.report import report
    from cyclobench.calibration.sources import points
    from cyclobench.data.errors import InputError
    from cyclobench.models.laws import Law
    from cyclobench.rigs.fault import Stopped
    from cyclobench.rigs.folder import recover
    from cyclobench.rigs.starter import init
    from cyclobench.workflow import demo, run

_HOMES = {
    "Calibration": "calibration.calibration_file",
    "InputError": "data.errors",
    "Law": "models.laws",
    "Stopped": "rigs.fault",
    "demo": "workflow",
    "fit": "calibration.fit",
    "init": "rigs.starter",
    "load_calibration": "calibration.calibration_file",
    "points": "calibration.sources",
    "predict": "calibration.prediction",
    "recover": "rigs.folder",
    "report": "calibration.report",
    "run": "workflow",
}
__all__ = [
    "Calibration",
    "InputError",
    "Law",
    "Stopped",
    "demo",
    "fit",
    "init",
    "load_calibration",
    "points",
    "predict",
    "recover",
    "report",
    "run",
]

if not TYPE_CHECKING:  # or a misspelt name would pass a type check

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'cyclobench' has no attribute {name!r}")
        return getattr(importlib.import_module(f"cyclobench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
