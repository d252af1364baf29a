"""What the live page and the analysis page share: the guards, the headers and the scripts."""

import importlib.util
import ipaddress
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from tornado.web import HTTPError, RequestHandler, StaticFileHandler

_HEADERS = {
    # Bokeh styles its plots inline.
    "Content-Security-Policy": "default-src 'self'; img-src data:; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'; form-action 'none'; base-uri 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


@dataclass
class Site:
    command: str  # that printed its address
    names: set[str]
    any_address: bool = True
    token: str = field(default_factory=lambda: secrets.token_urlsafe(16))


class Guarded(RequestHandler):
    """Answers only a request that has the token, and names this computer."""

    def set_default_headers(self) -> None:
        self.site: Site = self.settings["site"]

    def prepare(self) -> None:
        # Another site can point its own name at this computer, but cannot own a bare address.
        name = urlsplit(f"//{self.request.host}").hostname or ""
        if name not in self.site.names and not (self.site.any_address and _is_address(name)):
            raise HTTPError(403)
        origin = urlsplit(self.request.headers.get("Origin", f"//{self.request.host}")).netloc
        if origin.lower() != self.request.host.lower():
            raise HTTPError(403)
        token = self.get_query_argument("token", "")
        if not secrets.compare_digest(token.encode(), self.site.token.encode()):
            raise HTTPError(403)
        for header, value in _HEADERS.items():
            self.set_header(header, value)

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        command = f"cyclobench {self.site.command}"
        self.finish(f"Open the whole address that `{command}` printed, with its token.\n")


class _Page(Guarded):
    def initialize(self, folder: Path) -> None:
        self._file = folder / "page.html"

    def get(self) -> None:
        self.write(self._file.read_bytes())


class _Files(StaticFileHandler):
    def get_content_type(self) -> str:
        """The Windows registry may call a script plain text."""
        return f"text/{'css' if self.path.endswith('.css') else 'javascript'}; charset=utf-8"

    def set_extra_headers(self, path: str) -> None:
        self.set_header("Cache-Control", "no-cache")  # both pages may use one port in turn


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def page_routes(folder: Path) -> list[Any]:
    """The page.html in a folder, its own scripts and styles, and the shared ones."""
    # Only Bokeh's scripts are used; importing it would cost a second and 100 MB.
    bokeh = importlib.util.find_spec("bokeh")
    scripts = Path((bokeh and bokeh.origin) or "").parent / "server" / "static" / "js"
    return [
        (r"/", _Page, {"folder": folder}),
        (r"/(bokeh(?:-api)?\.min\.js)", _Files, {"path": scripts}),
        (r"/(style\.css|plots\.js)", _Files, {"path": Path(__file__).parent}),
        (r"/([a-z]+\.(?:css|js))", _Files, {"path": folder}),
    ]
