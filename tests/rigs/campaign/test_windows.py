"""The shutdown guard, against a stand-in for Windows that calls it through its C callbacks."""

import ctypes
import queue
import threading
from concurrent.futures import Future
from unittest.mock import Mock

import pytest

from cyclobench.rigs.campaign.safety import windows

WM_DESTROY, WM_CLOSE, WM_QUERYENDSESSION, WM_ENDSESSION = 2, 16, 17, 22
HANDLE = 0x7FFF_0000_0001


class Windows:
    def __init__(self):
        self.kernel32, self.user32, self._messages = Mock(), Mock(), queue.SimpleQueue()
        self.user32.CreateWindowExW.return_value = HANDLE
        self.user32.GetMessageW = self._get
        self.user32.DispatchMessageW.side_effect = self._dispatch
        self.user32.DefWindowProcW.side_effect = self._default
        self.user32.PostMessageW.side_effect = lambda _, number, *more: self.send(number)
        self.user32.PostQuitMessage = lambda code: self._messages.put(None)

    def load(self, name):
        return getattr(self, name)

    def send(self, number, first=0):
        self._messages.put((number, first, answer := Future()))
        return answer

    def _procedure(self, number, first):
        return self.user32.RegisterClassW.call_args[0][0]._obj.lpfnWndProc(HANDLE, number, first, 0)

    def _get(self, *_):
        self._message = self._messages.get()
        return bool(self._message)

    def _dispatch(self, _):
        number, first, answer = self._message
        answer.set_result(self._procedure(number, first))

    def _default(self, window, number, *_):
        return self._procedure(WM_DESTROY, 0) if number == WM_CLOSE else 0


def test_a_shutdown_stops_the_rig_and_waits_until_it_is_safe():
    system, received = Windows(), []
    with windows.guard(received, system.load):
        assert not received
        assert system.send(WM_QUERYENDSESSION).result(5) == 1
        assert received == ["a Windows shutdown or sign-out"]
        ending = system.send(WM_ENDSESSION, 1)
        with pytest.raises(TimeoutError):
            ending.result(0.1)
    assert ending.result(5) == 0
    assert "shutdown" not in [thread.name for thread in threading.enumerate()]


def test_the_window_is_one_that_windows_tells_and_we_go_before_our_launcher():
    system, received = Windows(), []
    with windows.guard(received, system.load):
        extended, _, _, style, *_, parent, _, _, _ = system.user32.CreateWindowExW.call_args[0]
        assert (extended, style, parent) == (0, 0, None)
        assert 0x280 < system.kernel32.SetProcessShutdownParameters.call_args[0][0] <= 0x3FF
        system.send(WM_ENDSESSION, 0).result(5)  # one that was called off
    assert not received
    assert ctypes.sizeof(windows._WindowClass) == {8: 72, 4: 40}[ctypes.sizeof(ctypes.c_void_p)]


@pytest.mark.slow
def test_a_closed_console_stops_the_rig_and_ctrl_c_is_left_to_python(monkeypatch):
    monkeypatch.setattr(windows, "_GRACE", 0.5)
    system, received = Windows(), []
    with windows.guard(received, system.load):
        handler = system.kernel32.SetConsoleCtrlHandler.call_args[0][0]
        assert (handler(0), handler(1), received) == (0, 0, [])
        assert (handler(2), received) == (1, ["a closed terminal"])
