"""The serial VESC driver against literal frames."""

import binascii
import math
import struct

import pytest

from cyclobench.daq.device import DeviceError

from .script import (
    RPM,
    hexed,
    news,
    reading,
)


def vesc_values(length=74, fault=0, status=0):
    fields = (4, 412, 655, -1234, 1, 2, 3, 4, -3000, 243, 5, 6, 7, 8, 9, 10, fault)
    fields += (270_500_000, *[11] * 6)
    payload = struct.pack(">BhhiiiihihiiiiiiBiBhhhiiB", *fields, status).ljust(length, b"\0")[
        :length
    ]
    crc = struct.pack(">H", binascii.crc_hqx(payload, 0))
    return hexed("02 01 04 40 84 03"), bytes([2, length]) + payload + crc + b"\x03"


VERSION = (hexed("02 01 00 00 00 03"), hexed("02 03 00 07 01 89 B6 03"))
VESC_OFF = (hexed("02 05 06 00 00 00 00 CD 85 03"), b"")


@pytest.mark.parametrize("length", [59, 74, 80])
def test_vesc_telemetry(wire, length):
    request, reply = vesc_values(length)
    noisy = (request, b"\x02\xff\x04" + reply.replace(b"\x01\x9c", b"\x01\x9d") + reply)
    motor = wire.connect("vesc", (request, reply), VERSION, noisy, pole_pairs=3, reverse=True)
    assert list(reading(motor).values()) == pytest.approx(
        [1000 * RPM, -12.34, 24.3, 41.2, 65.5, 12.34, -270.5]
    )


def test_vesc_takes_electrical_rpm_and_brakes_with_brake_current(wire):
    values = vesc_values()
    motor = wire.connect("vesc", values, VERSION, pole_pairs=3)
    wire.expect(VESC_OFF, values, (hexed("02 05 08 00 00 0B B8 F8 04 03"), b""), values)
    motor.outputs["speed"].enable()
    motor.outputs["speed"].set(1000 * RPM)
    brake = hexed("07 00 00 09 C4")
    brake += struct.pack(">H", binascii.crc_hqx(brake, 0))
    wire.expect((b"\x02\x05" + brake + b"\x03", b""), values, *[VESC_OFF, values] * 2)
    motor.outputs["brake"].set(2.5)
    motor.outputs["brake"].safe()


def test_vesc_faults(wire):
    motor = wire.connect("vesc", vesc_values(), VERSION, vesc_values(status=1), pole_pairs=3)
    reading(motor)  # timed out while idle, as it should be
    motor.enabled_at = -math.inf
    for reply, message in (
        (vesc_values(fault=5), "hot FETs"),
        (vesc_values(status=2), "kill switch"),
        (vesc_values(status=1), "watchdog"),
    ):
        wire.expect(reply)
        with pytest.raises(DeviceError, match=message):
            news(motor)


def test_a_current_against_the_rotation_is_sent_as_braking(wire):
    values = vesc_values()
    output = wire.connect("vesc", values, VERSION, pole_pairs=3).outputs["current"]
    assert output.found_on == "the motor carries -12.34 A"
    output.rotation = -1
    for amps, payload in ((2.5, "07 00 00 09 C4"), (-2.5, "06 FF FF F6 3C")):
        body = hexed(payload) + struct.pack(">H", binascii.crc_hqx(hexed(payload), 0))
        wire.expect((b"\x02\x05" + body + b"\x03", b""), values)
        output.set(amps)
