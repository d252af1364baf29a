"""The CAN driver against the controllers' own loops and trips, and against troubled adapters."""

import contextlib
import math
import re
import socket
import threading
import time

import can
import numpy as np
import pytest
from can.interfaces.virtual import VirtualBus

from cyclobench.daq.clock import RealClock, VirtualClock
from cyclobench.daq.device import Block, DeviceError
from cyclobench.daq.drivers.can import Can
from cyclobench.data.settings import validate
from cyclobench.rigs.simulation.emulators.can_bus import CanEmulator
from cyclobench.rigs.simulation.emulators.wiring import Wired

RPM = math.pi / 30
ADAPTER = {"interface": "socketcan", "channel": "can0", "bitrate": 500000, "watchdog": "0 s"}


class Shaft:
    """The output of a 19:1 gearbox, which a drive holds at its speed until it lets go."""

    def __init__(self, clock):
        self.clock, self.amps, self.turning, self.driven = clock, 0.0, 1000 * RPM / 19, True

    def signal(self, name, time):
        return np.full(len(time), {"speed": self.turning, "current": self.amps}.get(name, 0.0))

    def speed(self, output):
        return self.turning

    def apply(self, output, value):
        if output == "current":
            self.amps = value


class Bench:
    def __init__(self, stack, clock, tables):
        self.stack, self.clock, self.tables, self.shaft = stack, clock, tables, Shaft(clock)
        wired = [Wired(name, self.driver(table), self.shaft) for name, table in tables.items()]
        self.emulator = stack.enter_context(contextlib.closing(CanEmulator(wired)))
        self.models = self.emulator.models

    def driver(self, table):
        return Can(validate(Can.Settings, ADAPTER | table, "rig.toml"), self.clock)

    def open(self, name="load", **changes):
        device = self.driver(self.tables[name] | self.emulator.redirect(name) | changes)
        self.stack.callback(device.close)
        device.open()
        return device

    def load(self, output="brake", **changes):
        self.device = self.open(**changes)
        actuator = self.device.outputs[output]
        actuator.speed_limit = 2000 * RPM / 19
        actuator.enable()
        return actuator

    def run(self, seconds, dt=0.002):
        """The lowest speed meanwhile."""
        shaft, lowest, model = self.shaft, math.inf, self.models["load"]
        for _ in range(round(seconds / dt)):
            self.clock.sleep(dt)
            model.report()
            if not shaft.driven:
                shaft.turning += dt * (shaft.amps * model.torque_constant - shaft.turning / 2) / 0.5
            lowest = min(lowest, shaft.turning)
        return lowest

    def read(self, device, signal):
        self.emulator.tick()
        device.read()
        self.clock.sleep(0.1)
        self.emulator.tick()
        (stream,) = (stream for stream in device.streams if signal in stream.signals)
        (block,) = (b for b in device.read() if isinstance(b, Block) and b.stream == stream.name)
        return block.values[-1, list(stream.signals).index(signal)]


@pytest.fixture
def emulate():
    with contextlib.ExitStack() as stack:
        yield lambda clock=None, **tables: Bench(stack, clock or VirtualClock(), tables)


@pytest.mark.parametrize("torque_constant", [0.08, 1.2])
@pytest.mark.parametrize(("output", "sign"), [("brake", 1), ("current", -1)])
@pytest.mark.parametrize("name", ["odrive", "odrive-v3"])
def test_an_odrive_that_brakes_never_turns_the_shaft_back(
    emulate, name, output, sign, torque_constant
):
    bench = emulate(load={"map": name})
    bench.models["load"].torque_constant = torque_constant
    bench.load(output).set(sign * 25)
    bench.run(0.1, dt=0.1)
    at_once = bench.shaft.amps
    bench.run(120, dt=1)
    bench.shaft.driven = False  # the computer has died, and the drive's watchdog has expired
    assert bench.run(2) * 19 / RPM > -2
    assert at_once == pytest.approx(-25)


@pytest.mark.parametrize(("output", "sign"), [("brake", 1), ("current", -1)])
def test_a_v3_does_not_trip_when_its_load_is_taken_off(emulate, output, sign):
    bench = emulate(load={"map": "odrive-v3"})
    load = bench.load(output)
    for amps in (40, 12, 30, 0):
        load.set(sign * amps)
        assert bench.models["load"].error == 0
        bench.run(300, dt=10)
        assert bench.shaft.amps == pytest.approx(-amps)


def test_an_idle_v3_reads_no_current(emulate):
    bench = emulate(load={"map": "odrive-v3"})
    load = bench.load()
    load.set(7)
    bench.run(300, dt=10)
    assert bench.read(bench.device, "current") == pytest.approx(-7)
    load.safe()
    assert bench.read(bench.device, "current") == 0


def test_an_odrive_that_waits_to_hear_the_bit_rate_is_found(emulate):
    bench = emulate(load={"map": "odrive", "node": 3})
    bench.models["load"].asleep = True
    assert bench.read(bench.open(timeout="0.3 s"), "speed") == pytest.approx(bench.shaft.turning)


@pytest.mark.parametrize("faulty", ["first", "second"])
def test_each_motor_of_a_dual_vesc_has_its_own_faults(emulate, faulty):
    vesc = {"map": "vesc", "pole_pairs": 7}
    bench = emulate(first=vesc | {"node": 23}, second=vesc | {"node": 24})
    bench.models["second"].second_motor = True
    devices = {name: bench.open(name, timeout="0.3 s") for name in bench.tables}
    bench.models[faulty].fault = 6
    bench.clock.sleep(0.1)
    with pytest.raises(DeviceError, match="hot motor"):
        devices.pop(faulty).read()
    (sound,) = devices.values()
    assert bench.read(sound, "speed") > 0


def in_background(stack, step):
    done = threading.Event()

    def repeat():
        while not done.is_set():
            step()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    stack.callback(thread.join, 5)
    stack.callback(done.set)


def finishes(call):
    results = []
    thread = threading.Thread(target=lambda: results.append(call()), daemon=True)
    thread.start()
    thread.join(15)
    assert results, "it hangs or fails"
    return results[0]


@pytest.mark.parametrize("interface", ["gs_usb", "virtual"])
def test_a_bus_that_never_reads_empty_holds_up_neither_a_reading_nor_the_stop(
    emulate, monkeypatch, interface
):
    busy = threading.Event()

    class Busy(VirtualBus):
        """Like gs_usb at 2,000 frames a second: `recv(0)` waits, and a frame always comes."""

        def recv(self, timeout=None):
            return super().recv(0.0005) or (can.Message() if busy.is_set() else None)

    monkeypatch.setattr(can, "Bus", lambda channel, *_, **__: Busy(channel))
    bench = emulate(RealClock(), load={"map": "odrive"})
    busy.set()
    try:
        load = finishes(lambda: bench.load(interface=interface))
        in_background(bench.stack, bench.device.read)
        finishes(lambda: load.set(20))
        assert bench.shaft.amps < 0
        finishes(load.safe)
        assert bench.shaft.amps == 0
    finally:
        busy.clear()


class Slcan:
    """The far end of python-can's own slcan interface, on loopback."""

    def __init__(self, bench):
        self.listener = bench.stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.listener.settimeout(0.002)
        self.bus = bench.stack.enter_context(VirtualBus(bench.emulator.buses["load"].channel))
        self.stack, self.host, self.heard, self.log = bench.stack, None, b"", b""
        self.table = {
            "interface": "slcan",
            "channel": f"socket://127.0.0.1:{self.listener.getsockname()[1]}",
        }
        in_background(bench.stack, self.serve)

    def serve(self):
        with contextlib.suppress(OSError):
            self.host, self.heard = self.stack.enter_context(self.listener.accept()[0]), b""
            self.host.settimeout(0.002)
        host, data = self.host, b""
        with contextlib.suppress(OSError):
            data = host.recv(4096) if host else b""
        self.log += data
        *lines, self.heard = (self.heard + data).split(b"\r")
        for line in (line.decode() for line in lines if line.startswith(b"t")):
            frame = {"arbitration_id": int(line[1:4], 16), "data": bytes.fromhex(line[5:])}
            self.bus.send(can.Message(is_extended_id=False, **frame))
        while frame := self.bus.recv(0):
            self.say(f"t{frame.arbitration_id:03X}{frame.dlc}{frame.data.hex().upper()}\r")

    def say(self, text):
        with contextlib.suppress(OSError, AttributeError):
            self.host.sendall(text.encode("latin-1"))


@pytest.fixture
def quick_slcan(monkeypatch):
    """Notes python-can's pauses after opening, and skips them."""
    from can.interfaces import slcan

    pauses = []
    clock = type("Time", (), {"sleep": pauses.append, "time": time.time})
    monkeypatch.setattr(slcan, "time", clock)
    return pauses


def test_a_byte_lost_on_slcan_costs_only_its_frame(emulate, quick_slcan):
    bench = emulate(RealClock(), load={"map": "odrive"})
    adapter = Slcan(bench)
    device = bench.open(**adapter.table)
    device.read()
    speed, last = "t0098000000800000C03F\r", "t009800000000000020C1\r"  # 1.5 and -10 turns a second
    fault_free = "t00180000000001000000\r"
    for line in (speed, fault_free):
        adapter.say("".join(line[:at] + line[at + 1 :] + speed for at in range(len(line))))
    adapter.say("t\xff\r\a" + last)
    turns = []

    def collect():
        while -10 not in turns:
            blocks = (item for item in device.read() if isinstance(item, Block))
            turns.extend(round(v / math.tau, 3) for block in blocks for v in block.values[:, 0])

    finishes(collect)
    assert set(turns) == {1.5, -10}
    assert len(turns) > 40


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["unplugged", "half-open"])
def test_a_stop_opens_slcan_again_without_a_pause(emulate, quick_slcan, trouble):
    bench = emulate(RealClock(), load={"map": "odrive"})
    adapter = Slcan(bench)
    load = bench.load(**adapter.table, timeout="0.5 s")
    load.set(20)
    while not bench.shaft.amps:
        time.sleep(0.01)
    host, adapter.host = adapter.host, None
    if trouble == "unplugged":
        host.close()
    with pytest.raises(DeviceError):
        while True:
            bench.device.read()
            time.sleep(0.01)
    load.safe()
    assert (bench.shaft.amps, quick_slcan) == (0, [2, 0])


@pytest.mark.slow
def test_can_fd_and_other_options_reach_the_adapter(emulate, quick_slcan):
    bench = emulate(RealClock(), load={"map": "odrive"})
    adapter = Slcan(bench)
    bench.open(**adapter.table, data_bitrate=2_000_000, options={"sleep_after_open": 0.25})
    assert quick_slcan == [0.25]
    assert re.search(b"S6\rY2\r", adapter.log)  # 500 kbit/s, and 2 Mbit/s for the data
