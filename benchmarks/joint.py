"""What a call of the friction function costs, and how often a joint's intervals hold the truth.

python benchmarks/joint.py [BENCHES]
"""

import sys
import time
import timeit

import numpy as np
import pandas as pd

import cyclobench as cb

RATIO, TRUTH = 20, {"friction{}_nm": 4.0, "damping{}_nms_per_rad": 0.3, "load_friction{}": 0.12}
GAIN = 0.005  # each torque meter's limit of error


def bench(rng: np.random.Generator) -> pd.DataFrame:
    """Twelve points, each with noise, from meters whose gains are wrong."""
    speed, load = (axis.ravel() for axis in np.meshgrid([2.0, 5, 8], [20.0, 40, 60, 80]))
    torque = (load + np.dot([*TRUTH.values()], [np.ones(12), speed, load])) / RATIO
    gains = 1 + rng.uniform(-GAIN, GAIN, 2)
    columns = {
        "speed_in [rad/s]": speed * RATIO,
        "torque_in [Nm]": torque * gains[0] * rng.normal(1, 0.002, 12),
        "torque_out [Nm]": load * gains[1] * rng.normal(1, 0.002, 12),
    }
    accuracy = dict.fromkeys(("torque_in", "torque_out"), f"{100 * GAIN}%")
    return cb.points(pd.DataFrame(columns), mapping={"ratio": RATIO, "accuracy": accuracy})


def main(benches: int) -> None:
    rng = np.random.default_rng(2)
    friction = cb.joint(cb.fit(bench(rng), law="drag")).friction_torque
    many = rng.uniform(-8, 8, 4096), rng.uniform(-80, 80, 4096)
    for name, call, count in (
        ("one speed and load", lambda: friction(5.0, -30.0), 5000),
        ("its size alone", lambda: friction.size(5.0, -30.0), 5000),
        ("4096 of them", lambda: friction(*many), 50),
    ):
        seconds = min(timeit.repeat(call, timer=time.process_time, number=count, repeat=5))
        print(f"{name:20} {seconds / count * 1e6:7.1f} µs")
    for law in ("drag", "polynomial"):
        joints = [cb.joint(cb.fit(bench(rng), law=law)).as_dict() for _ in range(benches)]
        for key, truth in TRUTH.items():
            held = sum(j[key.format("_low")] <= truth <= j[key.format("_high")] for j in joints)
            print(f"{law:11} {key.format(''):20} interval holds the truth in {held} of {benches}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
