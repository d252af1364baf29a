"""What the NI driver asks for, and the samples and times that it gives."""

import contextlib
import math
import threading

import grpc
import nidaqmx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cyclobench.daq.clock import RealClock

from .bench import RATE, TABLE, VOLTS_ONLY, bench_with, fields


def test_literal_arguments_and_start_order(bench):
    (bridge,) = bench.calls("CreateAITorqueBridgeTwoPointLinChan")
    # Newton metres twice, mV/V, full bridge, internal excitation
    enums = "units physical_units electrical_units bridge_config voltage_excit_source "
    assert fields(bridge, enums.replace(" ", "_raw ")) == [15881, 15881, 15897, 10182, 10200]
    assert fields(bridge, "voltage_excit_val nominal_bridge_resistance") == [2.5, 350]
    assert fields(bridge, "second_electrical_val second_physical_val max_val") == [2, 10, 15]
    for thermocouple in bench.calls("CreateAIThrmcplChan"):  # °C, type K, built-in junction
        enums = "units_raw thermocouple_type_raw cjc_source_raw"
        assert fields(thermocouple, enums) == [10143, 10073, 10200]
    encoder = bench.calls("CreateCIAngEncoderChan")[0]  # X4, ticks
    names = "decoding_type_raw units_raw zidx_enable pulses_per_rev"
    assert fields(encoder, names) == [10092, 10304, False, 1024]
    (flange,) = bench.calls("CreateCIFreqChan")  # Hz, one counter
    assert fields(flange, "min_val max_val units_raw meas_method_raw") == [
        15e3,
        105e3,
        10373,
        10105,
    ]
    routes = [(r.attribute_raw, r.value[-4:]) for r in bench.calls("SetChanAttributeString")]
    assert routes[:3] == [(0x18A2, "PFI0"), (0x219D, "PFI1"), (0x219E, "PFI2")]

    clocks = bench.calls("CfgSampClkTiming")
    assert {clock.sample_mode_raw for clock in clocks} == {10123}  # continuous
    borrowed = (RATE, "/cDAQ1/te1/SampleClock")
    assert [(c.rate, c.source) for c in clocks] == [(1000, ""), (4, ""), *[borrowed] * 3]
    started = [request.task.name for request in bench.calls("StartTask")]
    assert all(started.index(c.task.name) < started.index(clocks[0].task.name) for c in clocks[2:])

    (analog,) = bench.calls("CfgWatchdogAOExpirStates")
    assert (analog.channel_names, analog.expir_state_array) == ("cDAQ1Mod4/ao0:3", [0] * 4)
    assert analog.output_type_array == [10322] * 4  # voltage
    assert bench.calls("CfgWatchdogDOExpirStates")[0].expir_state_array == [10214] * 8  # low


def test_the_emulator_punishes_nidaqmxs_defaults():
    with bench_with(opened=False) as bench:
        channel = grpc.insecure_channel(bench.table["grpc_server"])
        options = nidaqmx.GrpcSessionOptions(channel, "")

        def read(add, rate, count):
            with nidaqmx.Task(grpc_options=options) as task:
                add(task.ai_channels)
                task.timing.cfg_samp_clk_timing(rate, samps_per_chan=20)
                task.start()
                bench.clock.sleep(20)
                assert task.in_stream.avail_samp_per_chan == 20  # finite
                samples = np.empty((1, count))
                reader = nidaqmx.stream_readers.AnalogMultiChannelReader(task.in_stream)
                reader.read_many_sample(samples, count)
                return samples[0]

        def bridge(channels):
            channels.add_ai_torque_bridge_two_point_lin_chan(
                "cDAQ1Mod1/ai0",
                units=nidaqmx.constants.TorqueUnits.NEWTON_METERS,
                second_physical_val=10,
            )

        def thermocouple(channels):
            channels.add_ai_thrmcpl_chan("cDAQ1Mod2/ai0")

        assert read(bridge, 1000, 1) == pytest.approx(4 * 0.112985, rel=1e-5)
        assert read(thermocouple, 1, 1) < 52  # of 60 °C
        bench.signals["housing"] = lambda t: t
        assert len(set(read(thermocouple, 100, 20))) <= 3
        with pytest.raises(nidaqmx.DaqError, match="-200284"):
            read(thermocouple, 1, 21)


def test_readings_and_true_rates(bench):
    assert [stream.rate for stream in bench.daq.streams] == pytest.approx([1612.903 / 16, 4])
    found = bench.run(0.02, 0.3, 5, 0.001, 5)
    for name, value in bench.signals.items():
        assert found[name][1] == pytest.approx(value)
    assert found["speed_in"][1] == pytest.approx(100, abs=math.tau / 4096 * RATE / 16)
    assert found["speed_out"][1].mean() == pytest.approx(10, rel=1e-5)
    time = found["torque_in"][0]
    assert np.diff(time) == pytest.approx(16 / RATE)
    assert 0 < bench.clock.now() - time[-1] < 0.045
    assert not bench.gaps


@pytest.mark.slow
def test_bridge_delay_is_taken_out_against_the_counters(bench):
    bench.signals |= {"torque_in": lambda t: t, "torque_out": lambda t: 60e3 + 1000 * t}
    bench.angles["speed_in"] = lambda t: 500 * t**2
    found = bench.run(0.5, 0.02, 0.5)
    time = found["torque_in"][0]
    # Uncorrected, the bridge would be 24.8 ms late.
    assert found["torque_in"][1] == pytest.approx(time, abs=2e-5)
    assert (found["torque_out"][1] - 60e3) / 1000 == pytest.approx(time, abs=0.6 / RATE)
    assert found["speed_in"][1] / 1000 == pytest.approx(time, abs=1 / RATE)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    st.sampled_from([0.0, 1e-3, -0.7, 150.0, -150.0]),
    st.lists(st.floats(0, 3), min_size=1, max_size=4),
)
def test_encoders_through_wraps_standstill_and_reverse(speed, steps):
    # So fine that the count wraps every eight turns.
    encoders = {"speed_in": {"channel": "cDAQ1Mod3/ctr1", "pulses_per_rev": 2**27}}
    with bench_with(encoders=encoders) as bench:
        bench.angles["speed_in"] = lambda t: speed * t
        time, values = bench.run(*steps, 1)["speed_in"]
    assert values == pytest.approx(speed, abs=2e-6)
    assert np.diff(time) == pytest.approx(16 / RATE)


@pytest.mark.slow
def test_a_voltage_at_its_rail_is_not_a_reading():
    with bench_with(**VOLTS_ONLY) as bench:
        bench.signals["volts"] = lambda t: np.where(t < 1, -9.9, -25.0)
        time, values = bench.run(2)["volts"]
        assert bench.daq.streams[0].rate == 1000 / 16
    assert values[time < 0.99] == pytest.approx(-9.9)
    assert np.isnan(values[time > 1.01]).all()


def test_many_thermocouples_slow_their_task_instead_of_repeating():
    table = {f"t{n}": {"channel": f"cDAQ1Mod2/ai{n}", "type": "T"} for n in range(16)}
    table["t3"] |= {"cold_junction": "0 degC", "detect_open": False}
    with bench_with(thermocouples=table) as bench:
        bench.signals |= dict.fromkeys(table, lambda t: 20 + t)
        time, values = bench.run(5)["t3"]
        assert bench.daq.streams[1].rate == pytest.approx(1 / (18 * 0.055))
        (switch,) = bench.calls("SetChanAttributeBool")
    assert fields(switch, "channel attribute_raw value") == ["cDAQ1Mod2/ai3", 0x2F72, False]
    assert values == pytest.approx(20 + time)


@pytest.mark.parametrize("failures", [{}, {"GetReadAttributeBool": -200452}])
def test_an_open_thermocouple_is_nan_with_or_without_the_status(bench, failures):
    bench.chassis.failures = failures
    bench.signals["housing"] = math.nan
    found = bench.run(1)
    assert np.isnan(found["housing"][1]).all()
    assert found["ambient"][1] == pytest.approx(21)
    assert bool(bench.calls("GetReadAttributeString")) != bool(failures)
    bench.signals["housing"] = 50.0
    assert bench.run(1)["housing"][1] == pytest.approx(50)


def test_an_overrun_is_a_gap_and_times_stay_true(bench):
    bench.signals["torque_in"] = lambda t: t / 10
    time, torque = bench.run(1, 11, 1)["torque_in"]
    (gap,) = bench.gaps
    assert (gap.stream, gap.start, gap.end) == ("fast", time[time < 2][-1], 12)
    assert "-200279" in gap.reason
    assert not ((time > gap.start) & (time < gap.end)).any()
    assert time[-1] > 12.9
    assert torque * 10 == pytest.approx(time, abs=2e-5)
    assert bench.run(1)["speed_in"][1].mean() == pytest.approx(100, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("error", [-300e-6, 300e-6])
def test_time_stamps_follow_the_rig_when_the_crystals_differ(error):
    class Skewed:
        def now(self):
            return bench.clock.now() * (1 + error)

    with bench_with(opened=False, **VOLTS_ONLY, rate="100 Hz", average=1) as bench:
        bench.signals["volts"] = 1.0
        bench.daq = bench.driver(Skewed())
        with contextlib.closing(bench.daq):
            bench.daq.open()
            time, _ = bench.run(*[5.003] * 200)["volts"]
    assert -0.01 < Skewed().now() - time[-1] < 0.08  # 0.3 s if left alone
    assert np.diff(time) == pytest.approx(0.01, rel=6e-4)


@pytest.mark.slow
def test_real_time_sampling_keeps_up_while_outputs_are_enabled():
    with bench_with(RealClock()) as bench:
        enabling = threading.Thread(target=bench.drive.enable)
        enabling.start()
        reasons = []
        while enabling.is_alive() or not reasons:
            bench.run(0.02)
            reasons += [gap.reason for gap in bench.gaps]
        bench.drive.safe()
        time, speed = bench.run(*[0.02] * 10)["speed_in"]
    assert reasons == ["a planned pause to arm the watchdog"] * 2
    assert np.diff(time) == pytest.approx(16 / RATE, rel=6e-4)
    assert speed.mean() == pytest.approx(100, rel=1e-3)


@pytest.mark.parametrize(("product", "scan"), [("NI 9212", 0.55), ("NI 9214", 6 * 0.052)])
def test_a_slow_module_is_clocked_no_faster_than_it_converts(product, scan):
    with bench_with(opened=False) as bench:
        bench.chassis.products["cDAQ1Mod2"] = product
        bench.daq.open()
        bench.signals["housing"] = lambda t: 20 + t
        time, values = bench.run(5)["housing"]
        assert bench.daq.streams[1].rate == pytest.approx(1 / scan)
    assert values == pytest.approx(20 + time)


@pytest.mark.slow
def test_the_counters_of_an_ni_9361_share_one_task():
    with bench_with(opened=False) as bench:
        bench.chassis.products["cDAQ1Mod3"] = "NI 9361"
        bench.angles["speed_out"] = lambda t: -10 * t
        bench.daq.open()
        found = bench.run(1, 1)
        (flange,) = bench.calls("CreateCIFreqChan")
        assert {r.task.name for r in bench.calls("CreateCIAngEncoderChan")} == {flange.task.name}
    assert flange.meas_method_raw == 16065  # dynamic averaging
    means = [found[name][1].mean() for name in ("torque_out", "speed_in", "speed_out")]
    assert means == pytest.approx([69e3, 100, -10], rel=1e-4)


def test_an_ni_9361s_inputs_can_be_differential_or_pulled_up():
    flange = TABLE["frequencies"]["torque_out"] | {"terminals": "differential"}
    encoder = TABLE["encoders"]["speed_in"] | {"terminals": "rse", "pull_up": True}
    with bench_with(frequencies={"torque_out": flange}, encoders={"speed_in": encoder}) as bench:
        calls = bench.calls("SetChanAttributeInt32")
    # NI's numbers: differential is 10106, single-ended 10083 and the pull-up 16064.
    assert {call.attribute_raw: call.value_raw for call in calls} == {
        0x3097: 10106,
        **{0x30A3: 10083, 0x30A4: 16064, 0x30A5: 10083, 0x30A6: 16064},
    }


def test_an_angle_keeps_every_count_through_an_overflow_and_a_restart():
    encoder = {"channel": "cDAQ1Mod3/ctr1", "pulses_per_rev": 2**24, "angle": "angle_in"}
    count = math.tau / 2**26
    with bench_with(opened=False, encoders={"speed_in": encoder}) as bench:
        bench.signals["angle_in"] = lambda t: -300 * t  # backwards, by 2**32 counts in 1.3 s
        bench.daq.open()
        time, angle = bench.run(1, 1, 1)["angle_in"]
        _, later = bench.run(100, 1)["angle_in"]
    assert bench.daq.streams[0].resolution == {"angle_in": count}
    assert np.ptp(angle + 300 * time) < 2 * count
    assert bench.gaps
    assert 0 < angle[-1] - later[0] < 3
