"""What a file for another program says of its own numbers."""

from collections.abc import Iterable
from pathlib import Path

from cyclobench import __version__
from cyclobench.calibration.fitting.calibration import Calibration
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding
from cyclobench.data.output import replacing

_MARK = "losses predicted by cyclobench"


def heeds_temperature(calibration: Calibration) -> bool:
    return calibration.thermal is not None or calibration.law.depends_on("temperature")


def provenance(calibration: Calibration, held: float | None) -> list[str]:
    """A sentence, the sources, and last the temperature, of which `held` was asked for."""
    law, rows = calibration.law, calibration.rows[calibration.rows["calibration"]]
    origin = "simulated" if calibration.simulated else "measured"
    source = f"{law.name} law ({law.formula})"
    if calibration.thermal and held is not None:
        source = "thermal model's loss law"
    elif rows["predicted"].any():
        origin += " and predicted"
    current = ", with a torque from motor current" if rows["from_current"].any() else ""
    usual = rows["temperature_c"].dropna()
    warmth = f"{usual.min():.0f} to {usual.max():.0f} °C" if len(usual) else "not logged"
    warmth = f"the bench's temperatures ({warmth})"
    if held is not None and heeds_temperature(calibration):
        warmth = f"{held:g} °C"
    return [
        f"{calibration.gearbox.name}: {_MARK} {__version__}, from the "
        f"{source} fitted to {origin} points{current}.",
        *(f"Source: {file['source']}, SHA-256 {file['sha256']}" for file in calibration.inputs),
        f"The values are for {warmth}.",
    ]


def warning_lines(findings: Iterable[Finding]) -> list[str]:
    return [f"Warning: {finding} [{finding.code}]" for finding in findings]


def write_model(path: Path, text: str, inputs: Iterable[str | Path]) -> None:
    """It replaces only a file with our `provenance`, never the model that the user built."""
    with replacing(path, inputs) as temporary:
        if path.exists() and (before := path.read_bytes()) and _MARK.encode() not in before:
            raise InputError(
                f"{path} exists, and cyclobench did not write it. Choose another name, and copy "
                "the values into your own model."
            )
        temporary.write_text(text, encoding="utf-8")


def one_line(text: str) -> str:
    """With every character spelt out that would end a comment's line or that a parser refuses."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
