"""The NI driver's outputs and watchdog."""

import json
import math
import subprocess
import sys
import time

import pytest

from cyclobench.daq.clock import RealClock
from cyclobench.daq.device import DeviceError

from .bench import QUICK_WATCHDOG, TABLE, bench_with, wait_until


def test_outputs_are_on_only_between_enable_and_safe():
    outputs = TABLE["outputs"] | {"brake": TABLE["outputs"]["brake"] | {"enabled_when": "low"}}
    watchdog = TABLE["watchdog"] | {"spare": ["cDAQ1Mod4/ao2:3", "cDAQ1Mod5/port0/line2:7"]}
    with bench_with(outputs=outputs, watchdog=watchdog) as bench:

        def levels():
            return [bench.chassis.levels[f"cdaq1mod{n}"] for n in ("4/ao1", "5/port0/line1")]

        assert bench.calls("CfgWatchdogAOExpirStates")[0].channel_names == "cDAQ1Mod4/ao0:3"
        assert (
            bench.calls("CfgWatchdogDOExpirStates")[0].expir_state_array
            == [10214, 10192] + [10214] * 6
        )
        bench.brake.safe()
        assert levels() == [0, 1]
        bench.brake.enable()
        assert levels() == [0, 0]
        bench.brake.set(7.5)
        assert bench.applied == {"drive": 0, "brake": 7.5}
        for bad in 10.1, -1, math.nan:
            with pytest.raises(DeviceError, match="outside 0 to 10 V"):
                bench.brake.set(bad)
        bench.brake.safe()
        bench.brake.safe()
        bench.brake.set(7.5)
        assert levels() == [0, 1]


def test_a_failed_enable_line_does_not_keep_the_setpoint_up():
    with bench_with(watchdog=None) as bench:
        assert bench.drive.watchdog is None
        bench.drive.enable()
        bench.drive.set(5)
        bench.chassis.failures["WriteDigitalLines"] = -201003
        with pytest.raises(DeviceError):
            bench.drive.safe()
        assert bench.applied["drive"] == 0


@pytest.mark.slow
def test_safe_does_not_wait_behind_a_call_that_hangs(bench):
    bench.drive.enable()
    bench.drive.set(5)
    with bench.daq._guard.lock:
        bench.drive.safe()
    assert bench.applied["drive"] == 0


@pytest.mark.slow
def test_a_digital_only_watchdog_guards_only_outputs_with_an_enable_line():
    outputs = TABLE["outputs"] | {"brake": {"channel": "cDAQ1Mod4/ao1"}}
    with bench_with(outputs=outputs, watchdog=TABLE["watchdog"] | {"analog": False}) as bench:
        assert (bench.drive.watchdog, bench.brake.watchdog) == (2, None)
        assert not bench.calls("CfgWatchdogAOExpirStates")


@pytest.mark.slow
def test_the_watchdog_runs_only_while_an_output_is_enabled():
    with bench_with(watchdog=QUICK_WATCHDOG) as bench:
        time.sleep(0.6)
        bench.drive.enable()
        bench.drive.safe()
        time.sleep(0.6)
        bench.drive.enable()
        bench.drive.set(5)
        bench.daq.close()
        time.sleep(0.6)
        assert not bench.chassis.expired
        assert not bench.chassis.tasks
        assert bench.applied["drive"] == 0


@pytest.mark.slow
def test_only_setting_every_output_feeds_the_watchdog():
    with bench_with(watchdog=QUICK_WATCHDOG) as bench:
        bench.brake.enable()
        bench.drive.enable()
        fed = len(bench.calls("ControlWatchdogTask"))
        for _ in range(3):
            bench.drive.set(5)
            bench.brake.set(5)
        assert len(bench.calls("ControlWatchdogTask")) == fed + 3
        with pytest.raises(DeviceError, match="watchdog has expired") as raised:
            wait_until(lambda: bench.brake.set(5) or not bench.run(0.1))
        assert raised.value.cause == "watchdog"
        assert bench.applied == {"drive": 0, "brake": 0}
        bench.drive.safe()
        bench.brake.safe()


CLIENT = """
import json, sys, time
from cyclobench.daq.clock import RealClock
from cyclobench.daq.drivers.ni.driver import NiDaq
daq = NiDaq(NiDaq.Settings.model_validate(json.loads(sys.argv[1])), RealClock())
daq.open()
for output in daq.outputs.values():
    output.enable()
while True:
    for output in daq.outputs.values():
        output.set(6)
    time.sleep(0.02)
"""


@pytest.mark.slow
def test_after_a_hard_kill_the_watchdog_zeroes_the_outputs_until_a_reset():
    with bench_with(RealClock(), opened=False, watchdog=QUICK_WATCHDOG) as bench:
        with subprocess.Popen([sys.executable, "-c", CLIENT, json.dumps(bench.table)]) as client:
            try:
                wait_until(lambda: bench.applied == {"drive": 6, "brake": 6})
                assert not bench.chassis.expired
            finally:
                client.kill()
        wait_until(lambda: bench.applied == {"drive": 0, "brake": 0})
        with bench.chassis.lock:
            assert not any(bench.chassis.levels.values())
        with pytest.raises(DeviceError, match=r"killed or stalled.* reset the chassis"):
            bench.daq.open()
        bench.daq.close()
        bench.chassis.reset_device(None)
        bench.daq.open()
        assert bench.run(0.1)["torque_in"][1] == pytest.approx(4)


@pytest.mark.slow
def test_a_chassis_that_wants_a_state_for_every_line_gets_them():
    with bench_with(watchdog=QUICK_WATCHDOG) as bench:
        named, completed = bench.calls("CfgWatchdogDOExpirStates")
        assert named.channel_names == "cDAQ1Mod5/port0/line0:1"
        assert completed.channel_names == "cDAQ1Mod5/port0/line0:7"
        assert bench.calls("CfgWatchdogAOExpirStates")[-1].channel_names == "cDAQ1Mod4/ao0:3"
        assert sum(task.kind == "watchdog" for task in bench.chassis.tasks.values()) == 1
