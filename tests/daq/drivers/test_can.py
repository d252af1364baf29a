"""The CAN driver against literal frames, on python-can's virtual bus.

The frames follow ODrive's CAN protocol pages and comm_can.md of vedderb/bldc, and are written as
candump shows them: three digits for a standard identifier, and eight for an extended one.
"""

import contextlib
import itertools
import math
import shutil
import sys
import threading
from pathlib import Path

import can
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cyclobench.daq.clock import VirtualClock
from cyclobench.daq.device import Block, DeviceError, Gap
from cyclobench.daq.drivers.described import is_update
from cyclobench.data.errors import InputError
from cyclobench.data.text import read_text

from .script import RPM, hexed, unopened

IDLE, RUNNING = "021#0000000001000000", "021#0000000008000000"
STOP = "027#01000000"
VESC_AT_REST, VESC_ASK = "00000917#0000000000000000", "00000817#FE003200008000"
VESC_SOUND = "000008FE#1701320000800000"
ODRIVE = {"map": "odrive", "node": 1, "watchdog": "1 s"}
VESC = {"map": "vesc", "node": 23, "pole_pairs": 7, "watchdog": "1 s"}
_channels = itertools.count()


class Clock:
    """Moves only when told to, yet the driver takes it for a real one."""

    def __init__(self):
        self.time = 0.0

    def now(self):
        return self.time


class Peer:
    """The other end of the bus. It says `cyclic` over and over, and `answers` what it hears."""

    def __init__(self, stack):
        self.stack, self.clock, self.channel = stack, Clock(), f"test-{next(_channels)}"
        self.bus = stack.enter_context(can.Bus(self.channel, "virtual", preserve_timestamps=True))
        self.cyclic, self.answers, self.heard = [], {}, []
        self.lock, done = threading.Lock(), threading.Event()
        thread = threading.Thread(target=self.serve, args=[done])
        thread.start()
        stack.callback(thread.join)
        stack.callback(done.set)

    def serve(self, done):
        while not done.wait(0.005):
            with self.lock:
                self.listen()
                self.say(*self.cyclic)

    def listen(self):
        while frame := self.bus.recv(0):
            number = f"{frame.arbitration_id:0{8 if frame.is_extended_id else 3}X}"
            self.heard.append(text := f"{number}#{frame.data.hex().upper()}")
            self.say(*self.answers.get(text, ()))

    def say(self, *texts, at=None):
        for number, _, data in (text.partition("#") for text in texts):
            frame = can.Message(
                timestamp=1e6 + (self.clock.time if at is None else at),
                arbitration_id=int(number, 16),
                is_extended_id=len(number) == 8,
                data=hexed(data),
            )
            self.bus.send(frame)

    def sent(self):
        with self.lock:
            self.listen()
            heard, self.heard = self.heard, []
        return [text for text in heard if text != VESC_ASK]

    def connect(self, *greeting, **table):
        table = {"interface": "virtual", "channel": self.channel, "bitrate": 500000, **table}
        device = unopened("can", self.clock, **{"timeout": "10 s", **table})
        self.stack.callback(device.close)
        self.cyclic = greeting
        device.open()
        with self.lock:
            self.cyclic = []
        device.read()
        return device

    def read(self, device, *texts, after=0.1):
        self.clock.time += after
        self.say(*texts)
        streams = {stream.name: stream for stream in device.streams}
        return {
            name: value
            for block in device.read()
            for name, value in zip(streams[block.stream].signals, block.values[-1], strict=True)
        }


@pytest.fixture
def peer():
    with contextlib.ExitStack() as stack:
        peer = Peer(stack)
        peer.answers = {VESC_ASK: [VESC_SOUND], "027#08000000": [RUNNING], STOP: [IDLE]}
        yield peer


def test_odrive_readings(peer):
    motor = peer.connect(IDLE, **ODRIVE)
    frames = ("029#0000803F000020C1", "034#000000000000C03F", "03C#000000000000003F")
    others = ("009#0000000000002041", "00000029#0000000000002041")  # node 0, and an extended one
    found = peer.read(motor, *frames, "035#0000204200008242", "037#0000C04100000000", *others)
    assert found == pytest.approx(
        {"speed": -600 * RPM, "current": 1.5, "torque": 0.5, "angle": 1}
        | {"fet_temperature": 40, "motor_temperature": 65, "bus_voltage": 24}
    )
    assert all(set(stream.from_current) == {"torque"} for stream in motor.streams)
    assert peer.sent() == []  # which would feed its watchdog


def test_odrive_runs_and_stops_and_its_idle_watchdog_is_no_fault(peer):
    motor = peer.connect("021#0000000101000000", **ODRIVE)
    drive = motor.outputs["speed"]
    assert (drive.unit, drive.watchdog, drive.reversible, drive.found_on) == (
        "rad/s",
        1,
        True,
        None,
    )
    drive.enable()
    zero = "02D#0000000000000000"
    assert peer.sent()[:4] == [zero, "038#00", "02B#0200000001000000", "027#08000000"]
    drive.set(-150 * RPM)
    assert peer.sent() == ["02D#000020C000000000"]
    with pytest.raises(DeviceError, match="one output of each"):
        motor.outputs["brake"].enable()
    drive.safe()
    assert set(peer.sent()) == {STOP}
    assert peer.read(motor, "021#0000000101000000") == {}


def test_an_odrives_current_brakes_towards_rest_and_drives_no_faster_than_the_limit(peer):
    load = peer.connect(RUNNING, **ODRIVE).outputs["current"]
    assert load.found_on == "its Heartbeat.Axis_State is 8"
    load.rotation, load.speed_limit = -1, 300 * RPM
    limits = "02F#0000A04000004040"  # 5 turns a second, and 3 A
    gains = "03B#0000404100000000"  # 12, which is 3 at 0.25 turns a second, and no integrator
    load.set(3)
    assert peer.sent() == ["02D#0000000000000000", limits, gains]
    load.set(-3)
    assert peer.sent() == [limits, gains, "02D#0000A0C000000000"]
    load.safe()
    sent = peer.sent()
    assert (sent[0], sent[-1]) == (STOP, "03B#0000000000000000")


def test_a_copy_of_the_released_odrive_map_loads_but_its_brake_counts_as_motoring():
    released = Path(__file__).with_name("odrive-0.2.toml")
    old = unopened("can", **ADAPTER | ODRIVE | {"map": str(released)})
    new = unopened("can", **ADAPTER | ODRIVE)
    assert [device.outputs["brake"].motoring for device in (old, new)] == [True, False]
    before, now = (read_text(device.files()[0]) for device in (old, new))
    assert is_update(before, now)
    assert not is_update(before, now.replace("0x40 =", "0x41 ="))
    assert not is_update(before.replace("0x40 =", "0x41 ="), now)


@pytest.mark.parametrize(
    ("name", "heartbeat", "message", "cause"),
    [
        ("odrive", "0021000001", r"fault 0x2100 \(overvoltage, hot motor\)", "device"),
        ("odrive", "0000000101", "watchdog expired", "watchdog"),
        ("odrive", "0008000001", "current back to the supply", "device"),
        ("odrive-v3", "0008000001", "watchdog expired", "watchdog"),
        ("odrive-v3", "0000000001", "switched itself off; run dump_errors", "device"),
    ],
)
def test_odrive_faults_even_if_they_have_cleared_since(peer, name, heartbeat, message, cause):
    motor = peer.connect(IDLE, **ODRIVE | {"map": name})
    motor.outputs["speed"].enable()
    peer.say(f"021#{heartbeat}000000", RUNNING)
    for call in motor.read, lambda: motor.outputs["speed"].set(1):
        with pytest.raises(DeviceError, match=message) as raised:
            call()
        assert raised.value.cause == cause
    motor.outputs["speed"].safe()


def test_a_fault_from_before_is_not_cleared(peer):
    with pytest.raises(DeviceError, match="gate driver"):
        peer.connect("021#2000000001000000", **ODRIVE)
    assert peer.sent() == []


def test_a_start_and_a_stop_must_be_confirmed(peer):
    motor = peer.connect(IDLE, **ODRIVE)
    motor.node.settings = motor.settings.model_copy(update={"timeout": 0.2})
    peer.answers, peer.cyclic = {}, [IDLE]
    with pytest.raises(DeviceError, match="does not switch on"):
        motor.outputs["speed"].enable()
    with peer.lock:
        peer.cyclic = [RUNNING]
    with pytest.raises(DeviceError, match="Axis_State is still 8"):
        motor.outputs["speed"].safe()
    assert peer.sent().count(STOP) > 1


def test_vesc_readings_and_setpoints(peer):
    motor = peer.connect(VESC_AT_REST, **VESC)
    frames = ("00000917#FFFFE4A8007BFE0C", "00001017#019C028F000034D5", "00001B17#0000000000F30000")
    assert peer.read(motor, *frames) == pytest.approx(
        {"speed": -1000 * RPM, "current": -12.3, "angle": 270.5}
        | {"fet_temperature": 41.2, "motor_temperature": 65.5, "bus_voltage": 24.3}
    )
    assert motor.streams[0].resolution == pytest.approx({"speed": RPM / 7, "current": 0.1})
    motor.outputs["current"].set(51)  # the example in its documentation
    motor.outputs["current"].set(-2.5)
    motor.outputs["brake"].set(2.5)
    motor.outputs["speed"].set(-1000 * RPM)
    braking = "00000217#000009C4"
    assert peer.sent() == ["00000117#0000C738", braking, braking, "00000317#FFFFE4A8"]
    for name, value in (("brake", -1), ("speed", 1e12), ("current", math.nan)):
        with pytest.raises(DeviceError, match="cannot"):
            motor.outputs[name].set(value)
    peer.answers["00000117#00000000"] = [VESC_AT_REST]
    motor.outputs["speed"].safe()
    assert set(peer.sent()) == {"00000117#00000000"}


def test_a_vescs_fault_is_asked_for_and_is_not_its_neighbours(peer):
    motor = peer.connect(VESC_AT_REST, **VESC)
    peer.read(motor, VESC_AT_REST, "000008FE#1801320000800005")
    with pytest.raises(DeviceError, match=r"VESC node 23 .* fault 5 \(hot FETs\)"):
        peer.read(motor, VESC_AT_REST, "000008FE#1701320000800005")


def test_a_vesc_that_has_timed_out_is_not_started_again_at_full_load(peer):
    drive = peer.connect(VESC_AT_REST, **VESC | {"watchdog": "20 ms"}).outputs["speed"]
    drive.enable()
    threading.Event().wait(0.03)
    with pytest.raises(DeviceError, match="watchdog expired"):
        drive.set(100)
    assert peer.sent() == ["00000317#00000000"]


def test_a_silent_node_is_named_while_its_neighbour_talks(peer):
    motor, load = peer.connect(IDLE, **ODRIVE), peer.connect(VESC_AT_REST, **VESC)
    motor.read()
    peer.read(load, VESC_AT_REST, after=11)
    with pytest.raises(DeviceError, match=r"ODrive node 1 .* nothing heard .*node_id") as raised:
        motor.read()
    assert raised.value.cause == "no reply"
    with pytest.raises(DeviceError, match="node 2 on virtual"):
        peer.connect(IDLE, **ODRIVE | {"node": 2, "timeout": "20 ms"})
    with pytest.raises(DeviceError, match="twice"):
        peer.connect(IDLE, **ODRIVE)
    with pytest.raises(DeviceError, match="set all alike"):
        peer.connect(IDLE, **ODRIVE | {"node": 3, "bitrate": 250000})


@pytest.mark.parametrize("sign", ["error frame", "state", "exception"])
def test_bus_off_stops_every_node_and_a_stop_opens_the_bus_again(peer, sign, monkeypatch):
    motor, load = peer.connect(IDLE, **ODRIVE), peer.connect(VESC_AT_REST, **VESC)
    motor.outputs["speed"].enable()
    peer.bus.send(can.Message(arbitration_id=0x88, is_error_frame=True, data=bytes(8)))
    motor.read()  # a passing bus error
    with monkeypatch.context() as patch:
        if sign == "error frame":
            peer.bus.send(can.Message(arbitration_id=0x40, is_error_frame=True, data=bytes(8)))
        elif sign == "state":
            patch.setattr(type(peer.bus), "state", can.BusState.ERROR)
        else:
            motor.node._bus._adapter.shutdown()
        for call in motor.read, load.read, lambda: load.outputs["brake"].set(1):
            with pytest.raises(DeviceError, match="120 ohm") as raised:
                call()
            assert raised.value.cause == ("lost port" if sign == "exception" else "bus-off")
    peer.sent()
    motor.outputs["speed"].safe()
    assert set(peer.sent()) == {STOP}


def test_rows_keep_the_adapters_spacing_and_missing_frames_are_a_gap(peer):
    motor, times, gaps = peer.connect(IDLE, **ODRIVE), [], []
    for batch in ([0.01, 0.02], [0.03, 0.04, 0.05], [0.06], [0.7, 0.71]):
        peer.clock.time = batch[-1]
        for at in batch:
            peer.say("029#0000000000002041", at=at)
        for item in motor.read():
            gaps += [(item.start, item.end)] if isinstance(item, Gap) else []
            times += item.time.tolist() if isinstance(item, Block) else []
    assert times == pytest.approx([0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.7, 0.71])
    assert gaps == [pytest.approx((0.06, 0.7))]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25)
@given(st.lists(st.tuples(st.binary(max_size=8), st.floats(-5, 5)), min_size=1, max_size=6))
def test_any_payloads_and_time_stamps_give_rising_times_and_no_short_frame_is_a_row(peer, frames):
    if not hasattr(peer, "motor"):
        peer.motor, peer.last = peer.connect(IDLE, **ODRIVE), -math.inf
    peer.clock.time += 0.1
    for data, at in frames:
        peer.say(f"029#{data.hex()}", at=at)
    peer.say(IDLE)
    times = [t for item in peer.motor.read() if isinstance(item, Block) for t in item.time]
    assert len(times) == sum(len(data) == 8 for data, _ in frames)
    assert np.all(np.diff([peer.last, *times, peer.clock.time + 1e-5]) > 0)
    peer.last = max([peer.last, *times])


def test_a_sensor_needs_only_its_dbc_file(peer, samples):
    sensor = peer.connect("100#0000000000000000", dbc=str(samples / "can-map-1.dbc"))
    found = peer.read(
        sensor, "100#2EFB0BB805000000", "110#00200300", "110#01AC0D00", "110#07000000"
    )
    expected = {"Torque": -12.34, "Speed": 1500 * RPM, "Measured.Counter": 5}
    assert found == pytest.approx(expected | {"Page": 1, "Oil": 40, "Coil": 350 - 273.15})
    assert sensor.files() == [samples / "can-map-1.dbc"]


def test_format_1_opens(peer, samples):
    brake = peer.connect("123#000000", map=str(samples / "can-map-1.toml"), node=3, watchdog="0 s")
    assert brake.files() == [samples / "can-map-1.toml", samples / "can-map-1.dbc"]
    brake.outputs["current"].set(1.5)
    assert peer.sent() == ["203#DC05"]
    with pytest.raises(DeviceError, match="lower the output's range"):
        brake.outputs["current"].set(2.1)
    with pytest.raises(DeviceError, match=r"fault 1 \(hot coil\); let it cool"):
        peer.read(brake, "123#000100")


ADAPTER = {"interface": "virtual", "channel": "unused", "bitrate": 500000}


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("toml", "Measured.Torque", "Measured.Torq", r"signals\.torque: .* signal 'Torq'"),
        ("toml", '"Switch", On = 1', '"Swich", On = 1', "enable: .* no message 'Swich'"),
        ("toml", "On = 0", "On = 2", "safe: Switch cannot carry"),
        ("toml", "safe = ", "# ", "no safe state"),
        ("toml", '"value"', "1", "no signal takes the setpoint"),
        ("toml", '"value"', '"valeu"', "did you mean 'value'"),
        ("toml", "Current = 0", 'Current = "value"', "safe: takes only numbers"),
        ("toml", "can-map-1.dbc", "absent.dbc", r"absent\.dbc: No such file"),
        ("dbc", "0|16@1-", "0|16@", r"can-map-1\.dbc: not a valid DBC file .*line 10"),
        ("dbc", "32|4@1+", "0|4@1+", "not a valid DBC file .*overlapping"),
    ],
)
def test_a_bad_file_is_refused_by_its_place(samples, tmp_path, suffix, old, new, message):
    for path in samples.glob("can-map-1.*"):
        shutil.copy(path, tmp_path)
    path = tmp_path / f"can-map-1.{suffix}"
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="cp1252")
    with pytest.raises(InputError, match=message):
        unopened("can", map=str(tmp_path / "can-map-1.toml"), watchdog="1 s", **ADAPTER)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "give one of map"),
        ({"dbc": "odrive"}, 'write map = "odrive"'),
        ({"map": "odrive"}, "add watchdog"),
        ({"map": "vesc", "watchdog": "1 s"}, "add the device's pole_pairs"),
        (ODRIVE | {"node": 63}, "62 at most"),
        (ODRIVE | {"options": {"bitrate": 1}}, "move it out of options"),
    ],
)
def test_bad_settings(table, message):
    with pytest.raises(InputError, match=message):
        unopened("can", VirtualClock(), **ADAPTER, **table)


def test_an_unknown_adapter_is_named():
    with pytest.raises(DeviceError, match=r"cannot open nonesuch unused .*check `interface`"):
        unopened("can", **ADAPTER | ODRIVE | {"interface": "nonesuch"}).open()


def test_without_python_can_the_error_has_the_pip_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cantools", None)
    for name in ("node", "codec", "dbc"):
        monkeypatch.delitem(sys.modules, f"cyclobench.daq.drivers.can.{name}", raising=False)
    with pytest.raises(InputError, match=r'cantools.*pip install "cyclobench\[can\]"'):
        unopened("can", **ADAPTER, **ODRIVE)


def signal(name, bits="0|8"):
    return f' SG_ {name} : {bits}@1+ (1,0) [0|0] "" A\n'


PAGED = "BO_ 1 A: 8 A\n" + signal("m M", "0|32") + signal("s m1", "32|8")
NESTED = "".join(signal(f"m{n + 1} m0M", f"{4 * n + 4}|4") for n in range(12))
TOO_LARGE = {
    "8 MB": "".join(f"BO_ {n} A{n}: 8 A\n{signal('s')}" for n in range(140_000)),
    "signals": "".join(f"BO_ {n} A{n}: 8 A\n{signal('s')}" for n in range(10_001)),
    "in a message": PAGED + "".join(signal(f"s{n} m{n}", "32|8") for n in range(1000)),
    "pages": PAGED + "SG_MUL_VAL_ 1 s m 0-4000000000;\n",
    "nested pages": f"BO_ 1 A: 8 A\n{signal('m0 M', '0|4')}{NESTED}"
    + "".join(f"SG_MUL_VAL_ 1 m{n + 1} m{n} 0-9;\n" for n in range(12)),
    "message": "BO_ 1 A: 4000000000 A\n" + signal("s"),
    "signal": "BO_ 1 A: 8 A\n" + signal("s", "0|4000000000"),
    "number": PAGED + 'BA_DEF_ BO_ "Cycle" INT 0 1e999999999;\n',
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_a_dbc_file_that_would_hang_is_refused(tmp_path, case):
    path = tmp_path / "big.dbc"
    path.write_text(f'VERSION ""\nNS_ :\nBS_:\nBU_: A\n{TOO_LARGE[case]}', encoding="ascii")
    with pytest.raises(InputError, match=r"big\.dbc: .*too large.*(Save a copy|correct it)"):
        unopened("can", dbc=str(path), **ADAPTER)
