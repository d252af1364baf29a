"""The serial ODrive driver against literal lines."""

import pytest

from cyclobench.daq.device import DeviceError

from .script import RPM, reading

MARKER = (b"f 9\n", b"invalid motor 9\r\n")
STATE = b"r axis0.current_state\n"


def test_odrive_speaks_in_turns_and_gets_back_in_step_after_a_refusal(wire):
    motor = wire.connect("odrive", (STATE, b"1d\r\n"), MARKER, checksum=False)
    wire.expect(
        (b"f 0\n", b"12.500000 -2.000000\r\n"),
        (STATE, b"8\r\n"),
        (b"r axis0.motor.current_control.Iq_measured\n", b"1.500000\r\n"),
        (b"r axis0.error\n", b"2048\r\n"),
    )
    assert reading(motor) == pytest.approx({"speed": -120 * RPM, "current": 1.5, "angle": 12.5})
    run = b"v 0 10 0\n" + STATE
    wire.expect((run, b"unknown command\r\n8\r\n"), (run, b"8\r\n"), MARKER, (run, b"8\r\n"))
    motor.outputs["speed"].set(600 * RPM)
    wire.expect((run, b"1\r\n"), (b"r axis0.error\n", b"2048\r\n"))
    with pytest.raises(DeviceError, match="watchdog expired"):
        motor.outputs["speed"].set(600 * RPM)
    stop = b"w axis0.requested_state 1\n" + STATE
    wire.expect((stop, b"8\r\n"), (stop, b"1\r\n"))
    motor.outputs["speed"].safe()


def test_odrive_brake_is_a_torque_limit_on_a_standstill(wire):
    motor = wire.connect("odrive", (STATE, b"1\r\n"), MARKER, checksum=False)
    wire.expect((b"w axis0.motor.config.torque_lim 0.5\nv 0 0 0\n" + STATE, b"8\r\n"))
    motor.outputs["brake"].set(0.5)


def test_a_torque_brakes_towards_rest_and_drives_no_faster_than_the_limit(wire):
    load = wire.connect("odrive", (STATE, b"8\r\n"), MARKER, checksum=False).outputs["torque"]
    assert load.found_on == "the axis is in closed-loop control"
    load.rotation, load.speed_limit = -1, 300 * RPM
    for torque, aim in ((0.5, b"0"), (-0.5, b"-5")):
        sent = b"w axis0.motor.config.torque_lim 0.5\nv 0 %s 0\n" % aim
        wire.expect((sent + STATE, b"8\r\n"))
        load.set(torque)
