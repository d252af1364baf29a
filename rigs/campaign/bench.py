"""A rig with its devices open: samples come in, setpoints go out, and it can be made safe."""

import contextlib
import functools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.daq import registry
from cyclobench.daq.clock import Clock, RealClock, VirtualClock
from cyclobench.daq.device import Actuator, Block, Device, DeviceError, Gap
from cyclobench.daq.worker import Worker
from cyclobench.daq.wraps import Wraps
from cyclobench.data.arguments import argument
from cyclobench.data.errors import InputError
from cyclobench.rigs.campaign.safety.fault import Stopped
from cyclobench.rigs.config.rig import Channel, Rig
from cyclobench.rigs.simulation.emulators.wiring import Emulator, Wired
from cyclobench.rigs.simulation.plant import Plant
from cyclobench.rigs.simulation.sensors import PlantWiring

_BUFFERED = ("simulated", "ni", "lines")  # their emulators give every sample, however time leaps
# Real seconds.
_BRAKE_HEAD_START = 0.05
_SAFE_DEADLINE = 2.0
_COMMAND_DEADLINE = 5.0


@dataclass
class Feed:
    """The channels that the rig file takes from one stream of one device."""

    number: int
    name: str
    rate: float
    channels: list[Channel]
    recovery: float = 0.0

    def __post_init__(self) -> None:
        self.wraps = {c.name: Wraps(c.periods) for c in self.channels if c.periods}


@dataclass
class Harvest:
    rows: list[tuple[Feed, Floats]] = field(default_factory=list)  # time, channels
    gaps: list[tuple[Feed, Gap]] = field(default_factory=list)
    fault: Stopped | None = None  # kept apart, so that the other devices' samples are not lost


class Bench:
    def __init__(self, rig: Rig, emulate: bool = False, time_scale: float | None = None) -> None:
        self.rig, self.time_scale = rig, time_scale
        drivers = {name: table.driver for name, table in rig.file.devices.items()}
        self.simulated = emulate or "simulated" in drivers.values()
        self._emulated = {
            name: driver
            for name, driver in drivers.items()
            if emulate or (self.simulated and driver in ("simulated", "manual"))
        }
        self._check_mix(time_scale)
        self.virtual = len(self._emulated) == len(drivers) and time_scale != 1
        self.clock: Clock = VirtualClock(time_scale) if self.virtual else RealClock()
        inertia = rig.file.simulation.run_up * rig.limits.torque_in / rig.limits.speed
        self.plant = Plant(rig.file.simulation, rig.gearbox.ratio, self.clock, inertia)
        self.confirmed_safe = False
        self._outputs = {output.name: output for output in rig.outputs}
        self.devices = {name: rig.device(name, self.clock) for name in drivers}
        self.feeds: dict[tuple[str, str], Feed] = {}
        self._emulators: list[Emulator] = []
        self._workers: dict[tuple[str, str], Worker] = {}
        self._calls: dict[tuple[str, str], tuple[Future[Any], float]] = {}
        self._reached: set[str] = set()
        self._readable: list[str] = []

    def _check_mix(self, time_scale: float | None) -> None:
        rig = self.rig
        if time_scale is not None and not 0 < time_scale < math.inf:
            raise InputError(f"{argument('time_scale')} must be above zero; 1 is real time")
        if time_scale not in (None, 1) and len(self._emulated) < len(self.rig.file.devices):
            raise InputError(
                f"{rig.path}: hardware runs in real time; drop {argument('time_scale')}"
            )
        for output in sorted(rig.outputs, key=lambda output: output.name != "drive"):
            if self.simulated and output.device not in self._emulated:
                raise InputError(
                    f"{rig.path}: {output.name}: simulated sensors cannot guard a real "
                    f"{output.name}; remove the simulated device, or add "
                    f"{argument('emulate', True)}"
                )

    def emulated_angle_rate(self) -> float:
        """How often a virtual clock must tick for emulators that give one angle a tick, or 0."""
        drivers = self.rig.file.devices
        rates = [
            feed.rate
            for (name, _), feed in self.feeds.items()
            if self.virtual and feed.wraps and drivers[name].driver not in _BUFFERED
        ]
        return max(rates, default=0.0)

    def claims(self) -> list[str]:
        real = (device for name, device in self.devices.items() if name not in self._emulated)
        return sorted({claim for device in real for claim in device.claims()})

    @contextlib.contextmanager
    def opened(self) -> Iterator[dict[str, str]]:
        """Opens all that it can, and gives what is wrong with each of the other devices."""
        problems = {}
        with contextlib.ExitStack() as stack:
            self._start_emulators(stack)
            for name, device in self.devices.items():
                stack.callback(self._close, name, device)
                try:
                    device.open()
                except (DeviceError, OSError) as error:
                    problems[name] = str(error)
                else:
                    self._reached.add(name)
                    self._readable.append(name)
            # Only now, since a device recovers more slowly once another has joined its port.
            for name in self._readable:
                self._add_feeds(name, self.devices[name])
            yield problems

    def _start_emulators(self, stack: contextlib.ExitStack) -> None:
        served = defaultdict(list)
        for name, driver in self._emulated.items():
            wiring = PlantWiring(name, self.plant, self.rig)
            served[registry.emulator(driver)].append(Wired(name, self.devices[name], wiring))
        for make, wired in served.items():
            emulator: Emulator = make(wired)
            stack.callback(emulator.close)
            self._emulators.append(emulator)
            for name in (device.name for device in wired):
                if changes := emulator.redirect(name):
                    self.devices[name] = self.rig.device(name, self.clock, changes)

    def _add_feeds(self, name: str, device: Device) -> None:
        for stream in device.streams:
            key = (name, stream.name)
            channels = [c for c in self.rig.channels.values() if (c.device, c.stream) == key]
            if channels:
                self.feeds[key] = Feed(
                    len(self.feeds), ".".join(key), stream.rate, channels, stream.recovery
                )

    def _close(self, name: str, device: Device) -> None:
        # Through its worker, so after any read in progress, and without waiting on a hung one.
        wait([self._submit(("device", name), device.close)], _SAFE_DEADLINE)
        for output in self.rig.outputs:
            if output.device == name and ("output", output.name) in self._workers:
                self._workers.pop(("output", output.name)).close()
        self._workers.pop(("device", name)).close()

    def _submit(self, key: tuple[str, str], call: Callable[[], Any]) -> Future[Any]:
        if key not in self._workers:
            self._workers[key] = Worker(key[1], threaded=not self.virtual)
        future = self._workers[key].submit(call)
        self._calls[key] = future, time.monotonic()
        return future

    def poll(self) -> Harvest:
        """The samples that have come in, scaled. Never waits for a device."""
        for emulator in self._emulators:
            emulator.tick()
        harvest = Harvest()
        for name in list(self._readable):
            key, read = ("device", name), self.devices[name].read
            future = self._submit(key, read) if key not in self._calls else self._calls[key][0]
            if not future.done():
                continue
            del self._calls[key]
            if error := future.exception():
                self._readable.remove(name)
                harvest.fault = harvest.fault or _fault(name, error)
                continue
            if not self.virtual:
                self._submit(key, read)
            for item in future.result():
                feed = self.feeds.get((name, item.stream))
                if feed and isinstance(item, Gap):
                    harvest.gaps.append((feed, item))
                elif feed and len(item.time):
                    harvest.rows.append((feed, _scaled(feed, item)))
        return harvest

    def actuator(self, name: str) -> Actuator:
        output = self._outputs[name]
        return self.devices[output.device].outputs[output.output]

    def found_on(self) -> list[str]:
        """What to say about each output that was already on when its device was opened."""
        return [
            f"the {output.name} was found on: {state}"
            for output in self.rig.outputs
            if (state := self.actuator(output.name).found_on)
        ]

    def turn(self, direction: int) -> None:
        """Tells the drive and the brake which way the shafts will turn, and how fast they may."""
        rig = self.rig
        for output, gearing in ((rig.drive, 1.0), (rig.brake, rig.gearbox.ratio)):
            actuator = self.actuator(output.name)
            # An older driver may use either name for something of its own.
            if actuator.reversible:
                actuator.rotation = direction * output.table.sign
            if actuator.speed_limit is None:
                actuator.speed_limit = rig.limits.speed / gearing

    def enable(self, name: str) -> None:
        self.confirmed_safe = False
        self._submit(("output", name), self.actuator(name).enable)

    def ready(self, name: str) -> bool:
        """Whether an output has carried out its last command."""
        future, since = self._calls["output", name]
        if not future.done():
            deadline = max(_COMMAND_DEADLINE, self._recovery(name) + _SAFE_DEADLINE)
            if time.monotonic() - since > deadline:
                raise Stopped("device", f"the {name} has not answered for {deadline:g} s")
        if future.done() and (error := future.exception()):
            raise _fault(f"the {name}", error)
        return future.done()

    def _recovery(self, name: str) -> float:
        streams = self.devices[self._outputs[name].device].streams
        return max((stream.recovery for stream in streams), default=0.0)

    def send(self, name: str, value: float) -> None:
        """Sends a setpoint, which feeds the watchdog, unless the last one is still on its way."""
        if self.ready(name):
            self._submit(("output", name), functools.partial(self.actuator(name).set, value))

    def make_safe(self, keep_driving: Callable[[], bool] | None = None) -> list[str]:
        """Takes the power off, and says which output may still have some. Raises nothing.

        The brake goes first: one that kept pulling could drive a dead motor backwards. While it has
        not confirmed, the drive stays on for as long as `keep_driving` says so.
        """
        attempts: dict[str, list[Future[Any]]] = {}

        def confirmed(name: str) -> bool:
            return any(future.done() and not future.exception() for future in attempts[name])

        def try_beside(name: str) -> None:
            if len(attempts[name]) == 1 and not attempts[name][0].done():
                spare = Worker(f"{name} safe")  # the first may be queued behind a hung command
                attempts[name].append(spare.submit(self.actuator(name).safe))
                spare.close()

        for name in (out.name for out in self.rig.outputs if out.device in self._reached):
            safe = functools.partial(_insist, self.actuator(name).safe)
            attempts[name] = [self._submit(("output", name), safe)]
            wait(attempts[name], _BRAKE_HEAD_START)
            while name == "brake" and keep_driving and not confirmed(name) and keep_driving():
                try_beside(name)
        firsts = [futures[0] for futures in attempts.values()]
        if wait(firsts, 0.1).not_done:
            for name in attempts:
                try_beside(name)
            wait(firsts, _SAFE_DEADLINE + max(map(self._recovery, attempts)))
        unsafe = [
            f"the {name} did not confirm its safe state ({why}): CUT ITS POWER BY HAND"
            for name, futures in attempts.items()
            if not confirmed(name)
            for why in [futures[0].exception() if futures[0].done() else "no answer"]
        ]
        self.confirmed_safe = not unsafe and len(attempts) == len(self.rig.outputs)
        return unsafe


def _insist(safe: Callable[[], None]) -> None:
    for _ in range(2):
        with contextlib.suppress(Exception):
            return safe()
    return safe()


def _fault(who: str, error: BaseException) -> Stopped:
    if isinstance(error, DeviceError):
        return Stopped(error.cause, f"{who}: {error}")
    return Stopped("device", f"{who}: {type(error).__name__}: {error}")


def _scaled(feed: Feed, block: Block) -> Floats:
    rows = np.empty((len(block.time), 1 + len(feed.channels)))
    rows[:, 0] = block.time
    for column, channel in enumerate(feed.channels, 1):
        signal, unwrap = block.values[:, channel.column], feed.wraps.get(channel.name)
        rows[:, column] = channel.scale(unwrap(signal) if unwrap else signal)
    return rows
