"""What the user has set: the one description from which results and commands are both made."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from cyclobench.data.errors import InputError

Kind = Literal["efficiency", "hysteresis", "transmission-error", "breakaway"]
# Each is an argument of the test's function, and a flag of its command.
OPTIONS: dict[Kind, tuple[str, ...]] = {
    "efficiency": (
        "law",
        "calibrate_at",
        "fix",
        "model",
        "direction",
        "robust",
        "include_unsteady",
    ),
    "hysteresis": ("rated_torque", "convention", "locked", "fixture_stiffness", "delay"),
    "transmission-error": ("delay",),
    "breakaway": ("threshold", "zero"),
}


class Setup(BaseModel, extra="forbid"):
    """One test."""

    files: dict[str, bool] = Field(default_factory=dict)  # whether each is used
    gearbox: str = ""
    mapping: dict[str, Any] = Field(default_factory=dict)  # as typed, so perhaps not yet valid
    options: dict[str, str | bool] = Field(default_factory=dict)
    # By each point's name. The number that it had may change with the files and the windows.
    left_out: dict[str, int] = Field(default_factory=dict)

    @property
    def sources(self) -> list[str]:
        return [name for name, used in self.files.items() if used]


class Work(BaseModel, extra="forbid"):
    kind: Kind = "efficiency"
    setups: dict[Kind, Setup] = Field(default_factory=lambda: {kind: Setup() for kind in OPTIONS})
    joint_torque: str = ""  # the load for which a joint is written
    shown: str = ""  # of the files in use, the one whose columns and log are shown

    @property
    def setup(self) -> Setup:
        return self.setups[self.kind]

    def check(self, opened: list[str]) -> None:
        """No other path than these may be read."""
        for kind, options in OPTIONS.items():
            setup = self.setups.setdefault(kind, Setup())
            if unknown := {*setup.files, *filter(None, [setup.gearbox])} - {*opened}:
                raise InputError(f"{min(unknown)} is not open. Add it to the page first.")
            if unknown := {*setup.options} - {*options}:
                raise InputError(f"The {kind} test has no setting {min(unknown)!r}.")


def patched(content: Any, patch: Any) -> Any:
    """With a JSON merge patch (RFC 7386) applied: null removes a key."""
    if not isinstance(patch, dict):
        return patch
    content = content if isinstance(content, dict) else {}
    merged = content | {key: patched(content.get(key), value) for key, value in patch.items()}
    return {key: value for key, value in merged.items() if value is not None}


def arguments(setup: Setup, mapping: dict[str, Any], options: dict[str, Any]) -> list[str | Path]:
    """What follows the command's name. `mapping` and `options` are those that were used."""
    words: list[str | Path] = [*map(Path, setup.sources)]
    words += ["--gearbox", Path(setup.gearbox)] if setup.gearbox else []
    for key, value in (mapping | options).items():
        flag = f"--{key.replace('_', '-')}"
        for role, said in value.items() if isinstance(value, dict) else [("", value)]:
            for item in said if isinstance(said, list) else [said]:
                text = repr(item).removesuffix(".0") if isinstance(item, float) else str(item)
                words += [flag] if item is True else [flag, f"{role}={text}" if role else text]
    return words
