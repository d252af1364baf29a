"""Time and peak memory of `cyclobench points` on a large CSV log, beside pandas.read_csv.

python benchmarks/large_csv.py [--gigabytes 1] [--dates] [--repeats 2]
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HOLDS, RATE, RATIO = 16, 1000, 10
READ = "import sys, pandas; pandas.read_csv(sys.argv[1])"


def write_log(path: Path, size: float, dates: bool) -> list[float]:
    """Holds of 2 to 9.5 N·m at 1 kHz. Returns their true efficiencies."""
    random = np.random.default_rng(0)
    torques = 2 + 0.5 * np.arange(HOLDS)
    efficiencies = 0.9 - 0.3 / torques
    second = 0
    with path.open("w", encoding="utf-8") as file:
        file.write("time" if dates else "time [s]")
        file.write(",speed_in [rpm],torque_in [Nm],torque_out [Nm],oil [degC]\n")
        for hold, (torque, efficiency) in enumerate(zip(torques, efficiencies, strict=True), 1):
            means = np.array([1000, torque, torque * RATIO * efficiency, 40])
            noise = random.normal(size=(RATE, 4))
            samples = means + (noise - noise.mean(axis=0)) * [2, 0.05, 0.4, 0.05]
            lines = "".join(
                f"@.{row:03},{speed:.1f},{given:.4f},{taken:.3f},{oil:.2f}\n"
                for row, (speed, given, taken, oil) in enumerate(samples)
            )
            while file.tell() < size * hold / HOLDS:
                stamp = np.datetime64("2024-03-05T08:00:00") + second if dates else second
                file.write(lines.replace("@", str(stamp)))
                second += 1
    return list(efficiencies.tolist())


def measure(*command: str) -> tuple[float, float, str]:
    """Wall time, processor time and output."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=True)
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, sum(after[:2]) - sum(before[:2]), done.stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=1.0)
    parser.add_argument("--dates", action="store_true", help="ISO 8601 times instead of seconds")
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        truth = write_log(path, options.gigabytes * 1e9, options.dates)
        for repeat in range(options.repeats):
            ours = measure("-m", "cyclobench", "points", str(path), f"--ratio={RATIO}", "--json")
            if not repeat:  # before pandas has raised the children's peak
                peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
                found = [point["efficiency"] for point in json.loads(ours[2])]
                error = np.abs(np.subtract(found, truth)).max()
                print(f"{len(found)} points, largest error {error:.1e}, peak memory {peak:.0f} MB")
            theirs = measure("-c", READ, str(path))
            for name, one, other in zip(("wall", "processor"), ours[:2], theirs[:2], strict=True):
                print(f"{name} time: {one:.1f} s against {other:.1f} s, ratio {one / other:.2f}")


if __name__ == "__main__":
    main()
