"""The live page's web server: a program that `live_view` starts, and that ends with its input.

Snapshots come in on standard input. Its address, and then the operator's requests, go out on
standard output. A page learns of the run, and acts on it, through one WebSocket and nothing else.
"""

import asyncio
import contextlib
import ipaddress
import json
import logging
import socket
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application
from tornado.websocket import WebSocketClosedError, WebSocketHandler

from cyclobench.live.board import Board
from cyclobench.live.site import Guarded, Site, page_routes

_UPDATE_EVERY = 0.5  # s
_FAREWELL = 1.0  # s for the last state to reach the pages


@dataclass
class _Site(Site):
    board: Board = field(default_factory=Board)
    pages: "set[_Socket]" = field(default_factory=set)


class _Socket(Guarded, WebSocketHandler):
    """A page asks for each state once it has shown the last, so none queue up for a slow one."""

    site: _Site
    span = "point"
    hungry = False

    def open(self, *args: str, **kwargs: str) -> None:
        self.site.pages.add(self)

    def on_close(self) -> None:
        self.site.pages.discard(self)

    def on_message(self, message: str | bytes) -> None:
        try:
            asked = json.loads(message)
        except ValueError:
            asked = None
        match asked:
            case {"span": "point" | "run" as span}:
                self.span, self.hungry = span, True
            case {"action": "accept" | "skip" as action, "point": int(point), "step": str(step)}:
                self._request(action=action, point=point, step=step)
            case {"action": "accept" | "skip" as action, "point": int(point)}:
                self._request(action=action, point=point)
            case {"action": "stop"}:
                self._request(action="stop", point=None)
            case _:
                self.close(1003)

    def update(self) -> None:
        self.hungry = False
        with contextlib.suppress(WebSocketClosedError):
            self.write_message(self.site.board.state(self.span))

    def _request(self, **request: Any) -> None:
        self.site.board.asked = request
        _tell(request | {"by": f"the live page at {self.request.remote_ip}"})


def _tell(message: dict[str, Any]) -> None:
    print(json.dumps(message), flush=True)


def _application(site: _Site) -> Application:
    routes = [(r"/socket", _Socket), *page_routes(Path(__file__).parent)]
    return Application(routes, site=site, websocket_max_message_size=1024)


async def _update_pages(site: _Site) -> None:
    while True:
        await asyncio.sleep(_UPDATE_EVERY)
        for page in list(site.pages):
            if page.hungry and site.board.latest:
                page.update()


async def _serve(host: str, port: int) -> None:
    try:
        sockets = bind_sockets(port, host)
        bound, port = sockets[0].getsockname()[:2]
    except (OSError, ValueError, IndexError) as error:
        _tell({"error": getattr(error, "strerror", None) or "not an address"})
        return
    computer = socket.gethostname().lower()
    site = _Site("run", {"localhost", host.lower(), computer, f"{computer}.local"})
    HTTPServer(_application(site), max_body_size=1024).add_sockets(sockets)
    name = computer if ipaddress.ip_address(bound).is_unspecified else bound
    _tell({"address": f"http://{f'[{name}]' if ':' in name else name}:{port}/?token={site.token}"})

    updates = asyncio.create_task(_update_pages(site))
    while (line := await asyncio.to_thread(sys.stdin.readline)).endswith("\n"):
        site.board.take(json.loads(line))
    updates.cancel()
    # If the run was killed, this last state has no ending, and the pages then lose contact.
    if site.pages and site.board.latest:
        for page in list(site.pages):
            page.update()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL):
                while site.pages:
                    await asyncio.sleep(0.02)


if __name__ == "__main__":
    logging.disable()  # the terminal is the campaign's, and a logged address holds the token
    asyncio.run(_serve(sys.argv[1], int(sys.argv[2])))
