"""What the benchmarks of campaigns share."""

import contextlib
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

CYCLOBENCH = (sys.executable, "-m", "cyclobench")


def edit(path: Path, changes: dict[str, str]) -> None:
    text = path.read_text(encoding="utf-8")
    for old, new in changes.items():
        if old not in text:
            raise ValueError(f"{path} has no {old!r}")
        text = text.replace(old, new, 1)
    path.write_text(text, encoding="utf-8")


def endless_plan(hold: str, head: str = "") -> str:
    """One point whose rule watches it throughout but is never satisfied, so it times out."""
    return f"""{head}
time_limit = "{hold}"
steady = {{ tolerance = "0.000001 K" }}
points = [{{ speed = "1500 rpm", torque_in = "4 N*m" }}]
"""


@dataclass
class Cost:
    seconds: float
    cpu: float  # seconds, with its children's
    megabytes: float  # the peak of its own and its children's resident memory together


def measure(*arguments: object, **options: object) -> Cost:
    """Runs a cyclobench command."""
    start, peak, cpu = time.perf_counter(), 0, 0.0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen([*CYCLOBENCH, *map(str, arguments)], **(quiet | options))
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            cpu = sum(process.cpu_times()[:4])
            # Between fork and exec a child shows its parent's memory and command line.
            others = [c for c in process.children(True) if c.cmdline() != process.cmdline()]
            peak = max(peak, sum(one.memory_info().rss for one in (process, *others)))
        time.sleep(0.03)
    if process.returncode:
        raise RuntimeError(f"cyclobench {arguments[0]} exited with {process.returncode}")
    return Cost(time.perf_counter() - start, cpu, peak / 1e6)
