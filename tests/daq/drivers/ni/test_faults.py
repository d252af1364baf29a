"""What the NI driver says when a device or a setting is wrong."""

import contextlib
import ctypes.util
import math

import pytest

from cyclobench.daq.clock import VirtualClock
from cyclobench.daq.device import DeviceError
from cyclobench.daq.drivers.ni.driver import NiDaq
from cyclobench.data.errors import InputError
from cyclobench.data.settings import validate

from .bench import QUICK_WATCHDOG, TABLE, bench_with, wait_until


@pytest.mark.parametrize("stop_when", ["low", "high"])
def test_emergency_stop(stop_when):
    with bench_with(emergency_stop=TABLE["emergency_stop"] | {"stop_when": stop_when}) as bench:
        bench.drive.enable()
        bench.drive.set(5)
        bench.run(0.1)
        bench.chassis.stop_pressed = True
        with pytest.raises(DeviceError, match=f"line0 is {stop_when}") as raised:
            bench.daq.read()
        assert raised.value.cause == "emergency stop"
        bench.drive.safe()
        assert bench.applied["drive"] == 0


def test_a_silent_flange_is_named(bench):
    bench.signals["torque_out"] = math.nan
    with pytest.raises(DeviceError, match="torque_out: the pulses stopped"):
        bench.run(0.1)


@pytest.mark.slow
def test_a_counter_with_no_samples_is_named(bench):
    next(task for task in bench.chassis.tasks.values() if task.kind == "ci").first_edge = None
    with pytest.raises(DeviceError, match="torque_out: its counter gives no samples"):
        bench.run(0.5, 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_unplugging_is_reported_and_leaves_the_outputs_to_the_watchdog():
    with bench_with(watchdog=QUICK_WATCHDOG) as bench:
        bench.drive.enable()
        bench.drive.set(5)
        bench.chassis.plugged_in = False
        for call in bench.daq.read, lambda: bench.drive.set(5), bench.drive.safe:
            with pytest.raises(DeviceError, match="cable and power") as raised:
                call()
            assert raised.value.cause == "device lost"
        bench.chassis.plugged_in = True
        bench.daq.close()
        wait_until(lambda: bench.chassis.expired)
        assert bench.applied["drive"] == 0


@pytest.mark.parametrize(
    ("rpc", "code", "message"),
    [
        ("CreateAIThrmcplChan", -200576, "housing on cDAQ1Mod2/ai0: .* cold_junction ="),
        ("CreateWatchdogTimerTaskEx", -200662, "watchdog on cDAQ1: the device has no watchdog"),
        ("CfgWatchdogDOExpirStates", -209813, "spare ="),
        ("TaskControl", -201388, "Reserve it in NI MAX"),
        ("CreateDOChan", -200170, "enable line cDAQ1Mod5/port0/line0: .* no such channel"),
        ("CfgSampClkTiming", -200077, "fast inputs at 1000 Hz: NI-DAQmx says: .*-200077"),
    ],
)
def test_open_names_the_remedy_and_close_leaves_nothing(rpc, code, message):
    with bench_with(opened=False) as bench:
        bench.chassis.failures[rpc] = code
        with pytest.raises(DeviceError, match=message):
            bench.daq.open()
        bench.daq.close()
        assert not bench.chassis.tasks


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "it is in use"),
        ({"watchdog": {"device": "cDAQ7"}}, "no device called cDAQ7; it has cDAQ1Mod1"),
        (
            {"frequencies": {"f": {"channel": "cDAQ1Mod3/ctr0", "min": "2.5 kHz", "max": "9 kHz"}}},
            "twice the sample rate, which the device sets to 1612.9 Hz",
        ),
    ],
)
@pytest.mark.slow
def test_a_second_driver_is_refused_and_disturbs_nothing(bench, changes, message):
    bench.drive.enable()
    bench.drive.set(3)
    second = bench.driver(**changes)
    with contextlib.closing(second), pytest.raises(DeviceError, match=message):
        second.open()
    assert bench.applied["drive"] == 3


def test_a_device_simulated_in_ni_max_is_refused():
    with bench_with(opened=False) as bench:
        bench.chassis.simulated_in_max = True
        with pytest.raises(DeviceError, match=r"accepts the settings, but .* is simulated"):
            bench.daq.open()


@pytest.mark.slow
def test_a_dead_server_is_a_lost_device(bench):
    bench.emulator.close()
    with pytest.raises(DeviceError, match="gRPC server"):
        bench.daq.read()


@pytest.mark.skipif(
    any(map(ctypes.util.find_library, ["nidaqmx", "nicaiu"])), reason="NI-DAQmx is installed"
)
def test_without_nis_driver():
    daq = NiDaq(validate(NiDaq.Settings, TABLE, "rig.toml"), VirtualClock())
    with contextlib.closing(daq), pytest.raises(DeviceError, match="installdriver"):
        daq.open()
    assert daq.claims() == ["NI cdaq1"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bridges": {}}, "counters borrow"),
        ({"average": 200}, "too slow to watch the limits"),
        ({"outputs": {}}, "nothing to switch off"),
        ({"voltages": {"v": {"channel": "cdaq1mod1/AI0"}}}, "'cdaq1mod1/ai0' is used 2 times"),
        ({"voltages": {"housing": {"channel": "Dev1/ai0"}}}, "'housing' is used 2 times"),
        ({"voltages": {"v": {"channel": "Dev1/ai0:3"}}}, "voltages.v.channel: .* one name"),
        ({"thermocouples": {"t": {"channel": "Dev1/ai0"}}}, "thermocouples.t.type: is missing"),
        ({"bridges": {"b": TABLE["bridges"]["torque_in"] | {"sensitivity": 2}}}, "in mV/V"),
    ],
)
def test_bad_settings(changes, message):
    with pytest.raises(InputError, match=message):
        validate(NiDaq.Settings, TABLE | changes, "rig.toml")
