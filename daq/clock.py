"""Rig time: seconds since the session began."""

import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class RealClock:
    def __init__(self) -> None:
        self._zero = time.perf_counter()

    def now(self) -> float:
        return time.perf_counter() - self._zero

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class VirtualClock:
    """Moves only when slept on: flat out, or at `scale` times real time."""

    def __init__(self, scale: float | None = None) -> None:
        self._scale = scale
        self._now = 0.0
        self._real = RealClock()

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._now += seconds
        if self._scale:
            time.sleep(max(0.0, self._now / self._scale - self._real.now()))
