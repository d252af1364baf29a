"""Transmission error from closed-form logs: how near is each figure, and does its interval hold?

    python benchmarks/transmission_error.py [FIRST_SEED [COUNT [CASE...]]]

Seeds below 2000 were used while the method was made. The manual quotes those from 2000.
"""

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import cyclobench as cb

ARCMIN = math.radians(1 / 60)
CASES = {
    "steady, delay stated": {"motion": "steady", "stated": True},
    "two speeds": {},
    "sine": {"motion": "sine"},
    "one turn, one way": {"motion": "once"},
    "ratio 7.2": {"ratio": 7.2},
    "ratio 1 % wrong": {"wrong": 1.01},
    "polled, with spikes": {"polled": True},
    "coarse encoder": {"motion": "steady", "stated": True, "count": 0.6, "noise": 0.0},
    "part of a turn": {"motion": "part"},
}


def path(motion, times):
    """The angle at which the input puts the output, over 100 s."""
    if motion in ("sine", "part"):
        return (7.5 if motion == "sine" else 0.4) * np.sin(times * math.tau / 45)
    knots = {
        "steady": ([0, 50, 100], [0, 2.3, 0]),
        "once": ([0, 100], [0, 1.02]),
        "two speeds": ([0, 35, 50, 65, 100], [0, 1.1, 2.4, 1.1, 0]),
    }[motion]
    return np.interp(times, *knots) * math.tau


def invented(seed, scale, motion="two speeds", ratio=None, rows=8000, **case):
    """A log with wraps, and its true figures. `scale` is in arcmin; `noise` and `count` in that."""
    random = np.random.default_rng(seed)
    ratio = ratio or float(random.choice([11, 15, 29]))
    orders = np.array([1, 2, ratio, 2 * ratio, round(ratio) + 1 + 4 * round(ratio)])
    amplitudes = scale * ARCMIN * np.array([1, 0.3, 0.5, 0.25, 0.1]) * random.uniform(0.7, 1.3, 5)
    phases, start = random.uniform(0, math.tau, 5), random.uniform(0, math.tau)
    play, delay = scale * ARCMIN * random.uniform(1, 3), random.uniform(0.001, 0.004)

    def error(angles):
        return np.sin(np.outer(angles, orders) + phases) @ amplitudes

    times = np.linspace(0, 100, rows) + random.normal(0, 10 / rows, rows)
    late = np.full(rows, delay)
    if case.get("polled"):
        late += 2e-4 * (-1) ** np.arange(rows) + 0.02 * (random.random(rows) < 0.03)
    driver, pushed = start + path(motion, times), start + path(motion, times - late)
    follower = path(motion, times - delay)
    slack, position = np.empty(rows), follower[0] + random.uniform(-play, play) / 2
    for row, angle in enumerate(follower.tolist()):  # the output stands until a flank reaches it
        position = min(max(position, angle - play / 2), angle + play / 2)
        slack[row] = position - angle
    driven = pushed + slack + error(pushed + slack)
    driven += scale * ARCMIN * random.uniform(-0.5, 0.5) * times / 100  # drift
    driven += random.normal(0, case.get("noise", 0.15) * scale * ARCMIN, rows)
    count = math.tau / 2 ** round(
        math.log2(math.tau / (case.get("count", 0.1) * ARCMIN * scale**0.5))
    )
    driven = random.choice([-1, 1]) * np.round(driven / count) * count
    driver = np.round(driver * ratio * 2**14 / math.tau) * math.tau / 2**14
    log = {
        "time [s]": times,
        "angle_in [rad]": driver % math.tau,
        "angle_out [rad]": driven % math.tau,
    }
    seen = np.linspace(pushed.min(), pushed.max(), 40_000)
    truth = {"play_arcmin": play / ARCMIN} if motion != "once" else {}
    if motion != "once" and not case.get("stated"):
        truth["delay_ms"] = 1e3 * delay
    if motion != "part":
        truth["peak_to_peak_arcmin"] = np.ptp(error(seen)) / ARCMIN
        truth["ratio_ripple_percent"] = 50 * np.ptp(np.gradient(error(seen), seen))
        truth["orders"] = dict(zip(orders, amplitudes / ARCMIN, strict=True))
    options = {
        "ratio": ratio * case.get("wrong", 1),
        "delay": delay if case.get("stated") else None,
    }
    return pd.DataFrame(log), options, truth


def scores(result, truth):
    """For each figure: its name, its relative error, and whether its interval holds the truth."""
    found = result.as_dict()
    rows = []
    for key in truth.keys() - {"orders"}:
        name, _, unit = key.rpartition("_")
        rows.append((key, truth[key], found[key], found[f"{name}_half_width_{unit}"]))
    for order, amplitude in truth.get("orders", {}).items():
        line = next((o for o in found["orders"] if abs(o["order"] - order) < 0.05), {})
        sizes = line.get("amplitude_arcmin"), line.get("amplitude_half_width_arcmin")
        rows.append(("amplitudes", amplitude, *sizes))
    return [
        (key, abs((value or 0) / true - 1), abs((value or 0) - true) <= (half_width or 0))
        for key, true, value, half_width in rows
    ]


def main(first=2000, count=20, *names):
    rows = []
    for name in names or CASES:
        for scale in (1, 30):
            for seed in range(int(first), int(first) + int(count)):
                log, options, truth = invented([seed, scale, len(name)], scale, **CASES[name])
                result = cb.transmission_error(log, **options)
                rows += [(name, scale, *row) for row in scores(result, truth)]
    table = pd.DataFrame(rows, columns=["case", "scale", "figure", "error", "held"])
    table["near"] = table.error < 0.05
    summary = {"n": ("held", "size"), "worst": ("error", "max")}
    summary |= {"within 5 %": ("near", "mean"), "held": ("held", "mean")}
    for keys in (["case", "figure"], ["scale", "figure"], ["figure"]):
        print(table.groupby(keys).agg(**summary).round(3).to_string(), end="\n\n")
    if not names:
        with tempfile.TemporaryDirectory() as folder:
            log, options, truth = invented(0, 1, rows=10**6)
            log.to_csv(file := Path(folder, "long.csv"), index=False)
            start = time.process_time()
            worst = max(
                error for _, error, _ in scores(cb.transmission_error(file, **options), truth)
            )
            print(f"A million rows: {time.process_time() - start:.1f} s of CPU, off by {worst:.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
