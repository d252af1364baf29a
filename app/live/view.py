"""The live page, as a view of a campaign.

The web server is a process of its own, so no browser can take time from the loop that checks the
limits. Here one thread sends it a line of JSON ten times a second, and another reads its requests.
"""

import contextlib
import json
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import IO, Any

from cyclobench.data.errors import InputError
from cyclobench.live import require_extra
from cyclobench.live.snapshot import Snapshots
from cyclobench.rigs.campaign.operator.account import Account
from cyclobench.rigs.campaign.operator.notify import own_console
from cyclobench.rigs.campaign.operator.panel import Event, Panel, Request

LOOPBACK = "127.0.0.1"
# Real seconds.
_SEND_EVERY = 0.1
_START_DEADLINE = 30.0
_END_DEADLINE = 2.0


@contextlib.contextmanager
def live_view(
    panel: Panel, announce: Callable[[str], None] = print, host: str = LOOPBACK, port: int = 0
) -> Iterator[str]:
    """Serves the page, and gives its address. Port 0 is any free one."""
    require_extra("the live page")
    server = _Server(panel, host or LOOPBACK, port)  # to a socket, no name means every network
    ending = None
    try:
        address = server.address()
        announce(f"Live page: {address}")
        yield address
    except BaseException as error:
        ending = str(error) or type(error).__name__
        raise
    finally:
        server.close(ending)


class _Server:
    def __init__(self, panel: Panel, host: str, port: int) -> None:
        self._panel, self._place = panel, f"{host}, port {port}" if port else host
        self._greeting: queue.SimpleQueue[dict[str, str]] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._ending: dict[str, Any] = {}
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "cyclobench.live.server", host, str(port)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            # Out of reach of Ctrl-C and a closed terminal, so that it can tell how the run ended.
            start_new_session=True,
            creationflags=own_console(),
        )
        for job, pipe in ((self._send, process.stdin), (self._receive, process.stdout)):
            threading.Thread(target=job, args=(pipe,), name="live page", daemon=True).start()

    def address(self) -> str:
        try:
            greeting = self._greeting.get(timeout=_START_DEADLINE)
        except queue.Empty:
            greeting = {}
        if "address" in greeting:
            return greeting["address"]
        if "error" in greeting:
            raise InputError(
                f"the live page cannot listen on {self._place} ({greeting['error']}); "
                "give a free --live-port, and as --live-host an address of this computer"
            )
        raise InputError("the live page did not start; reinstall cyclobench[live], or drop --live")

    def close(self, ending: str | None) -> None:
        account = Account(self._panel)
        if not ending and not account.complete:
            ending = f"the campaign {account.verdict}"
        self._ending = {"ending": ending, "complete": not ending, "account": account.lines()}
        self._closing.set()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_END_DEADLINE)
        self._process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_END_DEADLINE)

    def _send(self, pipe: IO[str]) -> None:
        snapshots = Snapshots(self._panel)

        def send(**more: Any) -> None:
            pipe.write(json.dumps(snapshots.take() | more) + "\n")
            pipe.flush()

        with contextlib.suppress(OSError), pipe:
            while not self._closing.wait(_SEND_EVERY):
                send()
            send(ended=True, **self._ending)

    def _receive(self, pipe: IO[str]) -> None:
        greeting = {}
        with contextlib.suppress(OSError, ValueError), pipe:
            greeting = json.loads(pipe.readline())
            self._greeting.put(greeting)
            for line in pipe:
                self._panel.requests.append(Request(**json.loads(line)))
        if not greeting:
            self._greeting.put({})
        elif "address" in greeting and not self._closing.is_set():
            text = "the live page has failed; the run goes on, and Ctrl-C stops it"
            self._panel.events.append(Event(self._panel.status.time, "alarm", text))
