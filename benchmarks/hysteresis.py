"""How near `hysteresis` comes on closed-form loops, and how often its 95 % intervals hold.

    python benchmarks/hysteresis.py [LOGS [FIRST_SEED]]

The method was developed on seeds below 10,000.
"""

import math
import sys

import numpy as np
import pandas as pd

import cyclobench as cb

ARCMIN = math.radians(1 / 60)
KEYS = ("width_arcmin", "lost_motion_arcmin", "stiffness_nm_per_rad", "loop_energy_j")


def invented(seed, **fixed):
    """A log, its rated torque, the true figures, and what was drawn. x is torque over rated."""
    rng = np.random.default_rng(seed)
    case = {
        "scale": rng.choice(["arcmin", "degree"]),
        "friction": rng.choice(["lens", "Coulomb", "gradual"]),
        "loading": rng.choice(["ramp", "sine", "dwell", "steps"]),
        "cycles": rng.choice([1, 2, 3, 5]),
        "delay": rng.choice([0, 0, rng.uniform(-0.03, 0.05)]),
        "drift": rng.choice([0, rng.uniform(-0.3, 0.3)]),  # of the width, in a cycle
    } | fixed
    size = 1.0 if case["scale"] == "arcmin" else 40.0
    rated, period, rate = rng.uniform(5, 500), rng.uniform(30, 90), rng.choice([50, 100, 200])
    play, wind_up = size * rng.uniform(0.5, 2), size * rng.uniform(2, 5)
    knee, lens, drag = (
        rng.uniform(0.01, 0.04),
        size * rng.uniform(0.5, 1.5),
        rng.uniform(0.02, 0.06),
    )

    def spring(x):
        return play / 2 * np.tanh(x / knee) + wind_up * (x + 0.15 * np.tanh(x / 0.3))

    def branch(x, way):  # 1 rising, -1 falling
        if case["friction"] == "lens":
            return spring(x) - way * lens / 2 * (1 - x**2)
        if case["friction"] == "gradual":  # it builds up over the first part of each branch
            return spring(x - way * drag * (1 - 2 * np.exp(-(1 + way * x) / drag / 2)))
        return spring(np.clip(x - way * drag, drag - 1, 1 - drag))

    def loading(time):
        phase = np.clip(time, 0, None) / period
        sine, way = np.sin(math.tau * phase), np.sign(np.cos(math.tau * phase))
        ramp = np.arcsin(sine) * 2 / math.pi
        levels = np.array([0, 0.03, 0.1, 0.25, 0.5, 0.75, 1])
        steps = np.sign(ramp) * levels[np.rint(np.abs(ramp) * 6).astype(int)]
        shapes = {"ramp": ramp, "sine": sine, "dwell": np.clip(1.2 * ramp, -1, 1), "steps": steps}
        return shapes[case["loading"]], way, phase

    time = np.arange(0, (case["cycles"] + rng.choice([0.27, 0.5])) * period, 1 / rate)
    x, way, phase = loading(time - case["delay"])
    first = np.where(phase < 0.25, 1 - np.clip(x, 0, 1), 0)  # it starts from the middle
    twist = branch(x, way) + first * (spring(x) - branch(x, way))
    width = float(branch(0.0, -1) - branch(0.0, 1))
    twist += case["drift"] * width * phase + rng.normal(0, size * rng.uniform(0.002, 0.02), len(x))
    step = size * rng.choice([0.002, 0.01, 0.02])
    angle = np.rint((twist + rng.choice([0, rng.uniform(0, 21600)])) / step) * step
    torque = rated * (loading(time)[0] + rng.normal(0, rng.uniform(0.0005, 0.005), len(x)))
    degrees = rng.choice([-1, 1]) * angle / 60 % 360
    log = pd.DataFrame({"time [s]": time, "torque [Nm]": torque, "angle [deg]": degrees})

    def mid(x):
        return (branch(x, 1) + branch(x, -1)) / 2

    grid = np.linspace(-1, 1, 20001)
    area = np.mean(branch(grid, -1) - branch(grid, 1)) * 2 * rated * ARCMIN
    stiffness = rated / 2 / (mid(1.0) - mid(0.5)) / ARCMIN
    truth = dict(zip(KEYS, (width, mid(0.03) - mid(-0.03), stiffness, area), strict=True))
    return log, rated, truth, case


def scored(seeds, stated=False, **fixed):
    """If the delay is `stated`, it is given to the analysis, as with --delay."""
    rows = []
    for seed in seeds:
        log, rated, truth, case = invented(seed, **fixed)
        result = cb.hysteresis(log, rated_torque=rated, delay=case["delay"] if stated else None)
        for key, true in truth.items():
            error, half = (result.values[key] or 0) - true, result.half_width[key] or 0
            row = {"error": abs(error / true), "held": abs(error) <= half, "half": half / true}
            rows.append(
                case
                | row
                | {
                    "figure": key,
                    "seed": seed,
                    "delay": bool(case["delay"]),
                }
            )
    return pd.DataFrame(rows)


def summary(rows):
    return pd.Series(
        {
            "logs": len(rows),
            "median error %": 100 * rows["error"].median(),
            "worst %": 100 * rows["error"].max(),
            "within 5 %": 100 * (rows["error"] < 0.05).mean(),
            "interval holds %": 100 * rows["held"].mean(),
            "median ± %": 100 * rows["half"].median(),
        }
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    first = int(sys.argv[2]) if sys.argv[2:] else 10_000
    for stated in (False, True):
        print(f"With the delay {'stated' if stated else 'unknown'}\n")
        table = scored(range(first, first + count), stated)
        for by in ([], ["delay"], ["cycles"], ["scale"], ["loading"], ["friction"]):
            print(table.groupby(["figure", *by]).apply(summary).round(1).to_string(), end="\n\n")
