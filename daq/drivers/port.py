"""A serial port that several devices and threads share, with a deadline on every exchange."""

import errno
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, TypeVar

import serial
from pydantic import Field, field_validator

from cyclobench.daq.device import DeviceError
from cyclobench.data.settings import Duration, Section

T = TypeVar("T")
# Picks the reply out of all that has arrived since the request; None until it is whole and sound.
Parser = Callable[[bytes], T | None]

ATTEMPTS = 3
LONGEST_REPLY = 1024  # bytes, garbage included
_GIVE_WAY = 0.1  # seconds for which an exchange may keep a stop command waiting
_SETTLE = 0.05  # seconds for a late reply's successor to arrive and be thrown away


class PortSettings(Section):
    port: str = Field(min_length=1)
    baud: int = Field(9600, gt=0)
    framing: str = "8N1"
    timeout: Duration = Field(0.15, gt=0, le=60)
    silence: Annotated[Duration, Field(ge=0, le=1)] | None = None  # before each frame

    @field_validator("framing")
    @classmethod
    def _framing(cls, text: str) -> str:
        if len(text) != 3 or not all(map(str.__contains__, ("78", "NEO", "12"), text.upper())):
            raise ValueError('write data bits, parity (N, E or O) and stop bits, as in "8N1"')
        return text.upper()


class Missed(Exception):
    """One exchange failed. The next may well succeed."""


def port_name(text: str) -> str:
    """One name for each port, however it was spelt."""
    if "://" in text:
        return text
    if text.startswith("/"):
        return str(Path(text).resolve())
    name = text.removeprefix("\\\\.\\")
    return name.upper() if name.upper().startswith("COM") else name


def _why_not_open(name: str, error: Exception) -> DeviceError:
    number = getattr(error, "errno", None)
    # On Windows pyserial gives no number, and a port that is taken is "denied".
    if number in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return DeviceError(
            f"{name} is in use; close the program that has it, such as a serial monitor, "
            "the maker's tool or another campaign",
            "port in use",
        )
    if number == errno.EACCES:
        group = "dialout" if sys.platform == "linux" else "port's"
        return DeviceError(f"no permission to use {name}; join the {group} group", "no port")
    if number == errno.ENOENT or "FileNotFoundError" in str(error):
        from serial.tools.list_ports import comports

        found = ", ".join(sorted(port.device for port in comports())) or "none"
        return DeviceError(
            f"there is no port {name}; plug the adapter in, or correct `port` "
            f"(serial ports on this computer: {found})",
            "no port",
        )
    return DeviceError(f"cannot open {name}: {error}; check `port` and `baud`", "no port")


class _Port:
    """The wire. Exchanges take turns in order of arrival, and stop commands go first."""

    def __init__(self, settings: PortSettings) -> None:
        self.settings = settings
        self.links: list[Link] = []
        self.misses = 0
        self._byte_time = 11 / settings.baud
        self._last_traffic = 0.0
        self._broken = False
        self._turns = threading.Condition()
        self._queue: list[tuple[bool, object]] = []
        self._busy = False
        self._connect()

    def _connect(self) -> None:
        bits, parity, stop = self.settings.framing[0], *self.settings.framing[1:]
        try:
            # Reads never block: changing pyserial's timeout would reprogram the port each time.
            self._serial = serial.serial_for_url(
                self.settings.port,
                baudrate=self.settings.baud,
                bytesize=int(bits),
                parity=parity,
                stopbits=int(stop),
                timeout=0,
                write_timeout=1,
                exclusive=True,
            )
        except Exception as error:  # termios.error is no OSError, and exists only on POSIX
            raise _why_not_open(self.settings.port, error) from error
        self._broken = False

    def close(self) -> None:
        with suppress(Exception):  # an unplugged adapter
            self._serial.close()

    @contextmanager
    def turn(self, urgent: bool = False) -> Iterator[None]:
        ticket = (urgent, object())
        with self._turns:
            self._queue.append(ticket)
            try:
                self._turns.wait_for(
                    lambda: not self._busy and max(self._queue, key=lambda t: t[0]) is ticket
                )
            finally:
                self._queue.remove(ticket)
                self._turns.notify_all()
            self._busy = True
        try:
            if urgent and self._broken:  # a USB adapter that noise knocked out is often back
                self.close()
                self._connect()
            yield
        finally:
            with self._turns:
                self._busy = False
                self._turns.notify_all()

    def _stop_waits(self) -> bool:
        with self._turns:
            return any(urgent for urgent, _ in self._queue)

    def _io(self, call: Callable[[], T]) -> T:
        try:
            return call()
        except Exception as error:
            self._broken = True
            raise DeviceError(
                f"lost {self.settings.port} ({error}); check the adapter and its cable", "lost port"
            ) from error

    def take(self, most: int = 65536) -> bytes:
        data = self._io(lambda: self._serial.read(most))
        if data:
            self._last_traffic = time.perf_counter()
        return data

    def _send(self, frame: bytes, silence: float) -> None:
        if silence:
            self.take()
            time.sleep(max(0.0, self._last_traffic + silence - time.perf_counter()))
        self.take()  # whatever came before the request is no reply to it
        self._io(lambda: self._serial.write(frame))
        self._last_traffic = time.perf_counter() + len(frame) * self._byte_time

    def exchange(
        self, frames: Sequence[bytes], parse: Parser[T], timeout: float, urgent: bool
    ) -> T:
        silence = max((link.silence for link in self.links), default=0.0)
        for frame in frames if silence else [b"".join(frames)]:
            self._send(frame, silence)
        start, sent, received = time.perf_counter(), self._last_traffic, b""
        while len(received) < LONGEST_REPLY:
            limit = min(timeout, _GIVE_WAY) if not urgent and self._stop_waits() else timeout
            # Judged before the last look, so that a stalled computer is not a silent device.
            late = time.perf_counter() > sent + limit + min(len(received) * self._byte_time, limit)
            if data := self.take(LONGEST_REPLY):
                received += data
                if (reply := parse(received)) is not None:
                    return reply
            if late:
                break
            time.sleep(min(0.002, (time.perf_counter() - start) / 4))
        raise Missed(f"garbled reply {received[:40]!r}" if received else "no reply")


_ports: dict[str, _Port] = {}
_ports_lock = threading.Lock()


class Link:
    """One device's use of a port."""

    def __init__(self, settings: PortSettings, label: str, remedy: str, shares: bool) -> None:
        """`label` tells the device from others on its port; `remedy` is for when it is silent."""
        self.settings = settings
        self.label = label
        self.remedy = remedy
        self.shares = shares
        # Modbus asks for 3.5 characters, and any RS-485 device needs a moment to let go.
        usual = max(3.5 * 11 / settings.baud, 0.002)
        self.silence = usual if settings.silence is None else settings.silence
        self._name = port_name(settings.port)
        self._port: _Port | None = None
        self._misses_seen = 0

    def open(self) -> None:
        mine = self.settings
        with _ports_lock:
            port = _ports.get(self._name) or _Port(mine)
            for other in port.links:
                theirs = other.settings
                if other.label == self.label or not (self.shares and other.shares):
                    raise DeviceError(
                        f"{self.label} cannot share {mine.port} with {other.label}; "
                        "give each device its own address or port",
                        "port in use",
                    )
                if (theirs.baud, theirs.framing) != (mine.baud, mine.framing):
                    raise DeviceError(
                        f"{mine.port} is at {theirs.baud} baud {theirs.framing} for {other.label} "
                        f"but {mine.baud} baud {mine.framing} for {self.label}; set devices that "
                        "share a port alike, on their panels and in the rig file",
                        "port in use",
                    )
            port.links.append(self)
            self._port = _ports[self._name] = port
            self._misses_seen = port.misses

    def close(self) -> None:
        with _ports_lock:
            port, self._port = self._port, None
            if port:
                port.links.remove(self)
                if not port.links:
                    del _ports[self._name]
                    port.close()

    def _opened(self) -> _Port:
        if not self._port:
            raise self.error("the port is not open", "no port")
        return self._port

    def listen(self) -> bytes:
        """What a device that talks unasked has sent."""
        port = self._opened()
        with port.turn():
            return port.take()

    def ask(self, frames: Sequence[bytes], parse: Parser[T], urgent: bool = False) -> T:
        """Sends frames that may be repeated without harm, of which the last draws a reply."""
        port, timeout = self._opened(), self.settings.timeout
        with port.turn(urgent):
            try:
                if self._misses_seen != port.misses and not urgent:
                    # Few replies name their request, so this one could be the one that was missed.
                    port.exchange(frames, parse, timeout, urgent)
                    time.sleep(_SETTLE)
                    self._misses_seen = port.misses
                return port.exchange(frames, parse, timeout, urgent)
            except (Missed, DeviceError):
                port.misses += 1
                raise

    def insist(self, frames: Sequence[bytes], parse: Parser[T], urgent: bool = False) -> T:
        """`ask` until it works or the device counts as lost."""
        for _ in range(ATTEMPTS - 1):
            try:
                return self.ask(frames, parse, urgent)
            except Missed:
                pass
            except DeviceError:
                if not urgent:
                    raise
        try:
            return self.ask(frames, parse, urgent)
        except Missed as miss:
            raise self.lost(str(miss)) from None

    def error(self, message: str, cause: str = "device") -> DeviceError:
        return DeviceError(f"{self.label} on {self.settings.port}: {message}", cause)

    def lost(self, symptom: str) -> DeviceError:
        line = f"{self.settings.baud} baud {self.settings.framing}"
        return self.error(
            f"{symptom}; check its power and wiring, and that it is set to {line}. {self.remedy}",
            "no reply",
        )
