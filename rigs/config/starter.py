"""The files that a new bench starts from."""

import contextlib
from importlib import resources
from pathlib import Path

from cyclobench.data.errors import InputError, choices
from cyclobench.data.gearbox import Gearbox, load_gearbox
from cyclobench.rigs.config.plan_file import PlanFile
from cyclobench.rigs.config.rig_file import RigFile
from cyclobench.rigs.config.schema import schema_text

_STARTERS = resources.files("cyclobench.rigs.config") / "starters"
_PLANS = {
    "simulated": "plan-table-2.toml",
    "ni": "plan-first.toml",
    "serial": "plan-first.toml",
    "can": "can-plan.toml",
}
_MODELS: tuple[type, ...] = RigFile, PlanFile, Gearbox
RIGS = tuple(rig for rig, plan in _PLANS.items() if (_STARTERS / plan).is_file())


def init(folder: str | Path, rig: str = "simulated") -> list[Path]:
    """Writes rig.toml, plan.toml and gearbox.toml, which work together.

    Each gets a JSON Schema beside it, such as rig.schema.json, with which an editor completes and
    checks its keys.

    Parameters
    ----------
    folder : str or Path
        Where to write them. No file is overwritten.
    rig : {"simulated", "ni", "serial", "can"}
        The starter bench.

    Returns
    -------
    list of Path
        The rig, plan and gearbox files.
    """
    if rig not in RIGS:
        raise InputError(f"no starter rig {rig!r}; {choices(rig, RIGS)}")
    texts = {
        Path(folder, "rig.toml"): (_STARTERS / f"{rig}.toml").read_text(encoding="utf-8"),
        Path(folder, "plan.toml"): "\n".join(
            (_STARTERS / name).read_text(encoding="utf-8")
            for name in ("plan-head.toml", _PLANS[rig])
        ),
        Path(folder, "gearbox.toml"): load_gearbox("gorla-2008").text,
    }
    for path in texts:
        if path.exists():
            raise InputError(f"{path} exists and is never overwritten; choose another folder")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for (path, text), model in zip(texts.items(), _MODELS, strict=True):
        schema, keys = path.with_suffix(".schema.json"), schema_text(model)
        path.write_text(f"#:schema ./{schema.name}\n\n{text}", encoding="utf-8")
        with contextlib.suppress(FileExistsError), schema.open("x", encoding="utf-8") as file:
            file.write(keys)
    return list(texts)
