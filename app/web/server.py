"""The analysis page's routes. It listens on this computer only."""

import asyncio
import contextlib
import datetime
import logging
import signal
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from tornado.escape import json_decode
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, stream_request_body

from cyclobench.data.errors import InputError
from cyclobench.data.output import to_json
from cyclobench.live.site import Guarded, Site, page_routes
from cyclobench.web.session import Session
from cyclobench.web.shelf import LARGEST_UPLOAD

LOOPBACK = "127.0.0.1"
_LARGEST_REQUEST = 1_000_000  # bytes, of anything but an upload
_PATIENCE = datetime.timedelta(seconds=30)


class _Handler(Guarded):
    def initialize(self, session: Session) -> None:
        self.session = session

    def answer(self, content: dict[str, Any]) -> None:
        self.set_header("Content-Type", "application/json")
        self.finish(to_json(content))

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        if status_code == 403:
            return super().write_error(status_code)
        error = kwargs.get("exc_info", [None, status_code])[1]
        self.set_status(400 if status_code == 500 else status_code)
        said = isinstance(error, InputError)
        return self.answer({"problem": str(error) if said else f"That could not be done: {error}"})


class _State(_Handler):
    async def get(self) -> None:
        """What has changed since the page's revision, as soon as something has."""
        known = int(self.get_query_argument("after", "0"))
        if known == self.session.revision:
            await self.session.changed.wait(_PATIENCE)
        self.answer(self.session.since(known))

    def post(self) -> None:
        session = self.session
        match json_decode(self.request.body):
            case {"change": dict(patch)}:
                session.change(patch)
            case {"open": str(name), "batch": str(batch)}:
                session.open(session.shelf.take(batch, name).name)
            case {"example": str(name)}:
                session.open_example(name)
            case {"remove": str(name)}:
                session.remove(name)
            case {"cancel": True}:
                session.cancel()
            case _:
                raise InputError("The page asked for something unknown. Reload it.")
        self.answer({"revision": session.revision})


class _Detail(_Handler):
    async def get(self) -> None:
        span = [float(self.get_query_argument(end)) for end in ("start", "end")]
        self.answer(await self.session.worker.call("Zooming", "detail", self.session.work, span))


class _Download(_Handler):
    async def get(self) -> None:
        name, session = self.get_query_argument("name"), self.session
        made = await session.worker.call("Writing the file", "download", session.work, name)
        if "problem" in made:
            raise InputError(made["problem"])
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Content-Disposition", "attachment")
        self.finish(made["content"])


@stream_request_body
class _Upload(_Handler):
    _file: BinaryIO | None = None

    def prepare(self) -> None:
        super().prepare()  # before any of the body is taken
        if int(self.request.headers.get("Content-Length", 0)) > LARGEST_UPLOAD:
            raise InputError("The file is over the limit. Open it with: cyclobench web FILE")
        self.request.connection.set_max_body_size(LARGEST_UPLOAD)  # type: ignore[union-attr]
        batch, name = (self.get_query_argument(key, strip=False) for key in ("batch", "name"))
        self._path = self.session.shelf.incoming(batch, name)
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._file = self._path.open("xb")

    def data_received(self, chunk: bytes) -> None:
        if self._file:
            self._file.write(chunk)

    def put(self) -> None:
        if self._file:
            self._file.close()
        self._file = None
        self.answer({})

    def on_connection_close(self) -> None:
        super().on_connection_close()
        self.on_finish()

    def on_finish(self) -> None:
        """Part of a file must not be taken for all of it."""
        if self._file:
            file, self._file = self._file, None
            with contextlib.suppress(OSError):
                file.close()
            self._path.unlink(missing_ok=True)


def serve(paths: list[str], port: int, announce: Callable[[str], None]) -> None:
    """Until Ctrl-C. `announce` is given the page's address. Port 0 is any free one."""
    logging.disable()  # a logged address holds the token
    with tempfile.TemporaryDirectory(prefix="cyclobench-", ignore_cleanup_errors=True) as folder:
        asyncio.run(_serve(Path(folder), paths, port, announce))


async def _serve(
    folder: Path, paths: list[str], port: int, announce: Callable[[str], None]
) -> None:
    try:
        sockets = bind_sockets(port, LOOPBACK)
    except OSError as error:
        raise InputError(f"port {port}: {error.strerror}. Give another --port") from None
    ended, loop = asyncio.Event(), asyncio.get_running_loop()
    for name in {"SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"} & {*dir(signal)}:
        signal.signal(getattr(signal, name), lambda *_: loop.call_soon_threadsafe(ended.set))
    site, session = Site("web", {"localhost", LOOPBACK}, any_address=False), Session(folder)
    try:
        for path in paths:
            session.open_named(path)
        handlers = {"state": _State, "detail": _Detail, "download": _Download, "upload": _Upload}
        routes = [(f"/{name}", handler, {"session": session}) for name, handler in handlers.items()]
        application = Application([*routes, *page_routes(Path(__file__).parent)], site=site)
        HTTPServer(application, max_body_size=_LARGEST_REQUEST).add_sockets(sockets)
        announce(f"http://{LOOPBACK}:{sockets[0].getsockname()[1]}/?token={site.token}")
        await ended.wait()
    finally:
        session.worker.end()
