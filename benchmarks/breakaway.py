"""How well `breakaway` finds starts in closed-form logs, and how often its intervals hold.

python benchmarks/breakaway.py [LOGS [FIRST_SEED]]

Seeds below 2000 were used while the method was written. The default ones were not.
"""

import math
import sys

import numpy as np
import pandas as pd

import cyclobench as cb

SCALES = {"arc-minute": math.radians(1 / 60), "degree": math.radians(1)}


def invented(seed, scale, **fixed):
    """A log of ramps in turn each way, each start's (time, direction, torque), and their mean.

    The shaft crosses its play, winds up, starts, runs, stops and springs back. `scale` is the size
    of the play and of the wind-up in rad.
    """
    rng = np.random.default_rng(seed)
    case = {
        "count": rng.choice([2, 4, 6]),
        "rate": rng.choice([50, 100, 200, 1000]),  # Hz
        "mean": 10 ** rng.uniform(-1.5, 1),  # N·m
        "spread": rng.uniform(0.01, 0.06),
        "rise": rng.uniform(3, 12),  # s to the mean torque
        "steps": rng.choice([0, 0, 0, 15, 25]),  # to the mean torque
        "power": rng.choice([1, 2, 3]),  # of time, in the angle after a start
        "travel": scale * 10 ** rng.uniform(1.3, 3),
        "running": rng.choice([0.7, 0.9, 1.0, 1.6]),  # of the starting torque
        "noise": rng.uniform(0.002, 0.02),
        "zero": rng.choice([0, 1]) * rng.uniform(-0.3, 0.3),
        "drift": rng.uniform(-0.01, 0.01),
        "delay": rng.uniform(-0.03, 0.03),  # s, of the torque
        "signed": rng.random() < 0.8,
        "speed": rng.random() < 0.3,  # it is logged, and not the angle
    } | fixed
    mean, ramp = case["mean"], case["mean"] / case["rise"]
    play, wind_up = scale * rng.uniform(0.5, 2, 2)
    cycles, now, truth = [], 1.5, []
    for number in range(case["count"]):
        torque, way = mean * (1 + case["spread"] * rng.normal()), (-1) ** number
        wait = torque / ramp
        if case["steps"]:
            wait = math.ceil(torque / mean * case["steps"]) * case["rise"] / case["steps"]
        cycles.append((now, wait, torque, way))
        truth.append((now + wait, way, torque))
        now += wait + 4.5

    def state(t):
        torques, angles = np.zeros_like(t), np.zeros_like(t)
        for begin, wait, torque, way in cycles:
            since = t - begin - wait
            rising = ramp * (t - begin).clip(0)
            if case["steps"]:
                rising = np.floor(rising / mean * case["steps"] + 1e-9) * mean / case["steps"]
            after = torque * (1 + (case["running"] - 1) * since.clip(0, 0.5) / 0.5)
            if case["running"] <= 1:
                after = rising if case["running"] == 1 else case["running"] * torque
            release = (2.5 - since).clip(0, 0.5) / 0.5
            torques += (way if case["signed"] else 1) * np.where(since < 0, rising, after) * release
            crossed = ((t - begin - 0.2 * wait) / 0.15).clip(0, 1)
            wound = wind_up * np.minimum(rising / torque, 1) * release
            run = case["travel"] * (since.clip(0, 2) / 2) ** case["power"]
            angles += way * (play * crossed + wound + run)
        return torques, angles

    t = np.arange(0, now, 1 / case["rate"])
    error = case["zero"] + case["drift"] * t / now + case["noise"] * rng.normal(size=len(t))
    log = {"time (s)": t, "output torque (Nm)": state(t - case["delay"])[0] + mean * error}
    angle, count = state(t)[1], scale / rng.uniform(5, 50)
    if case["speed"]:
        noise = 0.002 * case["travel"] * rng.normal(size=len(t))
        log["output speed (rad/s)"] = np.gradient(angle, t) + noise
    else:
        angle += rng.uniform(0, 1) * count * rng.normal(size=len(t)) + math.tau - 5 * scale
        log["output angle (rad)"] = np.round(angle / count) * count % math.tau
    return pd.DataFrame(log), truth, case


def score(seeds, scale):
    miscounted, errors, held, means, ramps = [], [], [], [], []
    for seed in seeds:
        log, truth, case = invented(seed, scale)
        result = cb.breakaway(log)
        if [start["direction"] for start in result.starts] != [way for _, way, _ in truth]:
            miscounted.append(seed)
            continue
        for start, (_, _, torque) in zip(result.starts, truth, strict=True):
            errors.append(abs(start["torque_nm"] / torque - 1))
            held.append(abs(start["torque_nm"] - torque) <= start["half_width_nm"])
            ramps.append(abs(start["ramp_nm_per_s"] * case["rise"] / case["mean"] - 1))
        for row in result.directions.values():
            if row["count"] > 1:
                means.append(abs(row["mean_nm"] - case["mean"]) <= row["mean_half_width_nm"])
    return {
        "miscounted logs": miscounted,
        "starts": len(errors),
        "median error": np.median(errors),
        "largest error": max(errors),
        "within 5 %": np.mean(np.less(errors, 0.05)),
        "ramp within 5 %": np.mean(np.less(ramps, 0.05)),
        "start's interval holds": np.mean(held),
        "mean's interval holds": np.mean(means),
    }


if __name__ == "__main__":
    logs, first = (*map(int, sys.argv[1:]), *(200, 2000)[len(sys.argv) - 1 :])
    for number, (name, scale) in enumerate(SCALES.items()):
        print(name)
        begin = first + number * logs
        for key, value in score(range(begin, begin + logs), scale).items():
            print(f"  {key}: {value if isinstance(value, list) else round(value, 4)}")
