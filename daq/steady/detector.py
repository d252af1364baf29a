"""One operating point's watch."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from cyclobench.daq.steady.rule import Rule, Verdict


class Detector:
    """Takes one operating point's samples as they arrive and says when it is steady."""

    def __init__(self, rule: Rule, names: Iterable[str]) -> None:
        self._rule = rule
        self._bins: dict[str, dict[int, float]] = {name: {} for name in names}
        self._judged = 0
        self._verdict = Verdict(False, "too few readings so far")

    def add_temperature(self, name: str, time: ArrayLike, values: ArrayLike) -> None:
        for t, value in zip(np.asarray(time), np.asarray(values), strict=True):
            self._bins[name].setdefault(int(t // 10), float(value))

    def add_ambient(self, time: ArrayLike, values: ArrayLike) -> None:
        pass

    def add_operation(self, time: float, in_band: bool, efficiency: float | None) -> None:
        pass

    @property
    def verdict(self) -> Verdict:
        count = min(map(len, self._bins.values()))
        span = int(self._rule.window / 10)
        if not self._verdict.steady and count > max(span, self._judged + 5):
            self._judged = count
            tails = [np.array(list(bins.items())[-span:]) for bins in self._bins.values()]
            slope = max(abs(np.polyfit(10 * a[:, 0], a[:, 1], 1)[0]) for a in tails)
            steady = bool(slope < self._rule.limit)
            time = float(10 * tails[0][-1, 0]) if steady else None
            self._verdict = Verdict(steady, f"changing by {3600 * slope:.1f} K/h", time)
        return self._verdict
