"""What a file for another program says of its own numbers."""

from collections.abc import Iterable

from cyclobench import __version__
from cyclobench.calibration.fitting.calibration import Calibration
from cyclobench.data.findings import Finding


def provenance(calibration: Calibration, held: bool) -> list[str]:
    """A sentence, and then the sources. `held` is whether a temperature was given."""
    law, rows = calibration.law, calibration.rows
    origin = "simulated" if calibration.simulated else "measured"
    source = f"{law.name} law ({law.formula})"
    if calibration.thermal and held:
        source = "thermal model's loss law"
    elif rows["predicted"].any():
        origin += " and predicted"
    current = ", with a torque from motor current" if rows["from_current"].any() else ""
    return [
        f"{calibration.gearbox.name}: losses predicted by cyclobench {__version__}, from the "
        f"{source} fitted to {origin} points{current}.",
        *(f"Source: {file['source']}, SHA-256 {file['sha256']}" for file in calibration.inputs),
    ]


def warning_lines(findings: Iterable[Finding]) -> list[str]:
    return [f"Warning: {finding} [{finding.code}]" for finding in findings]


def one_line(text: str) -> str:
    """With every character spelt out that would end a comment's line or that a parser refuses."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
