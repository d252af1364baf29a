"""Writing result files so that a failure never leaves half of one."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from cyclobench.data.errors import InputError


@contextlib.contextmanager
def replacing(path: Path, inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """A temporary path that becomes `path` when the block succeeds. Never replaces an input."""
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
