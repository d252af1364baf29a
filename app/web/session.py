"""The work in hand. It lives in the server, so that a reload or a bad file loses nothing."""

import asyncio
from pathlib import Path
from typing import Any

from tornado.locks import Condition

from cyclobench.data.errors import InputError
from cyclobench.data.published import PUBLISHED
from cyclobench.data.settings import parse_toml
from cyclobench.data.text import read_text
from cyclobench.web.shelf import LARGEST_UPLOAD, Shelf, examples
from cyclobench.web.words import menus
from cyclobench.web.work import Work, patched
from cyclobench.web.worker import Worker


class Session:
    def __init__(self, folder: Path) -> None:
        self.shelf, self.work = Shelf(folder), Work()
        self.worker = Worker(self.shelf.uploads, lambda doing: self._publish(doing=doing))
        self.revision, self.changed = 0, Condition()
        self._parts: dict[str, tuple[int, Any]] = {}  # what the page shows, and since when
        self._trying = False  # the examples, and no file of the user's
        self._updating: asyncio.Task[None] | None = None
        offered = menus() | {"examples": examples(), "largest": LARGEST_UPLOAD}
        self._publish(menus=offered, work=self.work.model_dump(), files=[])

    def since(self, revision: int) -> dict[str, Any]:
        parts = {name: part for name, (made, part) in self._parts.items() if made > revision}
        return parts | {"revision": self.revision}

    def change(self, patch: Any) -> None:
        work = Work.model_validate(patched(self.work.model_dump(), patch))
        work.check(self.shelf.names)
        self.work = work
        if self._updating:
            self._updating.cancel()
        self._updating = asyncio.create_task(self._update(work))
        stale = ["reading", "result"] if work.setup.sources else []
        self._publish(work=work.model_dump(), files=[*self.shelf.names], stale=stale, stopped=False)

    def open(self, name: str) -> None:
        """Puts a file or folder to use, as measurements, as the gearbox or as the mapping."""
        setup: dict[str, Any] = {"files": {name: True}}
        if name.lower().endswith(".toml"):
            try:
                setup = _settings(self.shelf.uploads / name, name)
            finally:
                if "gearbox" not in setup:
                    self.shelf.remove(name)
        elif self._trying and name not in examples():  # their settings are not the user's
            self.shelf.names = [other for other in self.shelf.names if other not in examples()]
            self._trying = False
            self.change({"setups": None})
        if "mapping" not in setup and name not in self.shelf.names:
            self.shelf.names.append(name)
        self.change({"setups": {self.work.kind: setup}, "shown": name})

    def open_named(self, text: str) -> None:
        path = Path(text).expanduser()
        if path.exists() or text in PUBLISHED:
            self.open(str(path.absolute()) if path.exists() else text)
            return
        from cyclobench.data.readers.files import expand

        for match in expand(text):
            self.open(str(match.absolute()))

    def open_example(self, name: str) -> None:
        example = examples()[name]
        if {*self.shelf.names} - {*examples()}:
            raise InputError("An example would replace your settings. Remove your files first.")
        kind = example.get("kind", "efficiency")
        self.change({"kind": kind, "setups": {kind: None}})
        self.change({"setups": {kind: example.get("setup", {})}})
        self.open(name)
        self._trying = True

    def remove(self, name: str) -> None:
        setups = {
            kind: {"files": {name: None}, "gearbox": None if its.gearbox == name else its.gearbox}
            for kind, its in self.work.setups.items()
        }
        self.shelf.remove(name)
        self.change({"setups": setups})

    def cancel(self) -> None:
        if self._updating:
            self._updating.cancel()
        self.worker.restart()
        self._publish(stopped=True)

    async def _update(self, work: Work) -> None:
        if not work.setup.sources:
            self._publish(reading=None, result=None)
            return
        reading = await self.worker.call("Reading the files", "reading", work)
        if "problem" in reading:
            self._publish(reading=reading, result=None, stale=[])
            return
        self._publish(reading=reading, stale=["result"])
        result = await self.worker.call("Working out the result", "result", work)
        self._publish(result=result, stale=[])

    def _publish(self, **parts: Any) -> None:
        self.revision += 1
        self._parts |= {name: (self.revision, part) for name, part in parts.items()}
        self.changed.notify_all()


def _settings(path: Path, name: str) -> dict[str, Any]:
    """What a TOML file sets."""
    from cyclobench.data.gearbox import parse_gearbox
    from cyclobench.data.readers import LogMapping
    from cyclobench.data.settings import parse

    text = read_text(path)
    keys = {*parse_toml(text, name)} - {"format", "ratio"}
    if keys and not keys & {*LogMapping.model_fields}:
        parse_gearbox(text, name)
        return {"gearbox": name}
    mapping = parse(LogMapping, text, name).model_dump(exclude_defaults=True)
    return {"mapping": mapping} | ({"left_out": None} if "leave_out" in mapping else {})
