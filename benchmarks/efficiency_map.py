"""What a million-point efficiency map costs, over the same formula in bare numpy.

python benchmarks/efficiency_map.py
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cyclobench.data.gearbox import load_gearbox
from cyclobench.models.geometry import Geometry
from cyclobench.models.laws import LAWS, Conditions
from cyclobench.models.losses import loss_model

TARGET = 3
ROUNDS = 21
A, B, C = 0.0026, -0.0293, 0.109


def main() -> None:
    ring = Geometry(**load_gearbox("gorla-2008").dimensions())
    disc = replace(ring, layout="disc-profile")
    speed, torque = (
        grid.ravel() for grid in np.meshgrid(np.linspace(50, 210, 1000), np.linspace(2, 6, 1000))
    )
    at = Conditions(speed, torque, np.full_like(speed, 40), np.zeros(len(speed), bool))

    def bare() -> object:
        return 1 - 0.0268 - 4.8065 * (A * torque**2 + B * torque + C)

    def product(name: str, geometry: Geometry) -> object:
        """From the geometry, so the mesh cycle's averages are in the time."""
        values = {"a": A, "b": B, "c": C}
        return LAWS["quadratic"].efficiency(loss_model(name, geometry), at, values)

    def seconds(work: Callable[[], object]) -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    print(f"model        ms  bare ms  ratio (at most {TARGET})")
    worst = 0.0
    for name in ("gorla", "three-path", "blagojevic", "sensinger", "generic"):
        ours = partial(product, name, ring if name == "gorla" else disc)
        cost, floor = np.median([(seconds(ours), seconds(bare)) for _ in range(ROUNDS)], axis=0)
        print(f"{name:10} {cost * 1e3:4.1f} {floor * 1e3:8.1f} {cost / floor:6.2f}")
        worst = max(worst, cost / floor)
    raise SystemExit(int(worst > TARGET))


if __name__ == "__main__":
    main()
