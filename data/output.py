"""Writing results: whole or not at all, and as JSON that any parser takes."""

import contextlib
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from cyclobench.data.errors import InputError


@contextlib.contextmanager
def replacing(path: Path, inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """A temporary path that becomes `path` when the block succeeds. Never replaces an input."""
    if path.is_dir():
        raise InputError(f"{path}: cannot be written, as it is a folder; add a file's name")
    if path.exists() and any(Path(one).exists() and path.samefile(one) for one in inputs):
        raise InputError(f"{path} is also an input; choose another name for the output")
    if path.exists() and path.suffix.lower() in (".h5", ".journal"):
        raise InputError(f"{path} is a recorded run; choose another name for the output")
    temporary = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); "
            "close it if another program has it open, or choose another place"
        ) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def to_json(value: object) -> str:
    """Takes numpy's and pandas's values too. A missing or infinite number is null."""
    return json.dumps(_plain(value), indent=1, allow_nan=False, default=str)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    missing = type(value).__name__ in ("NAType", "NaTType")  # without importing pandas
    return None if missing or (isinstance(value, float) and not math.isfinite(value)) else value
