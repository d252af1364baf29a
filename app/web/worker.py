"""The process that reads and computes. Ending it is what cancels long work."""

import asyncio
import contextlib
import gc
import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cyclobench.data.arguments import as_flags
from cyclobench.data.errors import InputError
from cyclobench.web.words import in_words

_DIED = "The work ended unexpectedly. The terminal may say why; if not, memory may have run out."


class Worker:
    def __init__(self, folder: Path, show: Callable[[dict[str, Any] | None], None]) -> None:
        """It works in `folder`. `show` is told what it is doing."""
        self._folder, self._show, self._turn = folder, show, asyncio.Lock()
        self._start()

    def _start(self) -> None:
        spawn = multiprocessing.get_context("spawn")
        self._pipe, theirs = spawn.Pipe()
        self._process = spawn.Process(target=_work, args=(theirs, self._folder), daemon=True)
        self._process.start()
        theirs.close()

    def end(self) -> None:
        self._process.kill()
        self._process.join()

    def restart(self) -> None:
        self.end()
        self._start()

    async def call(self, doing: str, job: str, *arguments: Any) -> dict[str, Any]:
        """One of `jobs`, in its turn. If it fails, the answer has a `problem`."""
        await self._turn.acquire()
        # Once asked, the answer must be taken from the pipe, even if nobody wants it any longer.
        return await asyncio.shield(self._answer(doing, job, arguments))

    async def _answer(self, doing: str, job: str, arguments: object) -> dict[str, Any]:
        try:
            if not self._process.is_alive():
                self._start()
            pipe, answer = self._pipe, {"progress": {"text": doing}}
            await asyncio.to_thread(pipe.send, (job, arguments))
            while "progress" in answer:
                self._show(answer["progress"])
                answer = await asyncio.to_thread(pipe.recv)
            return answer
        except (EOFError, OSError):
            return {"problem": _DIED if pipe is self._pipe else "Cancelled."}
        finally:
            self._show(None)
            self._turn.release()


def _work(pipe: Any, folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server
    threading.Thread(target=_end_with_server, args=(folder.parent,), daemon=True).start()
    tempfile.tempdir = str(folder.parent)  # so that a cancelled job's working copies go too
    from cyclobench.data.readers import files
    from cyclobench.data.readers.memory import SheetMemory
    from cyclobench.web import jobs

    def progress(source: str, share: float) -> None:
        pipe.send({"progress": {"text": f"Reading {Path(source).name}", "share": share}})

    files.memory = SheetMemory(progress)
    gc.freeze()  # or collections pause for 0.3 s
    # With flags in its messages, a download is the same as the command's.
    with as_flags(), contextlib.suppress(EOFError, OSError):
        os.chdir(folder)
        while True:
            job, arguments = pipe.recv()
            try:
                answer = getattr(jobs, job)(*arguments)
            except (InputError, OSError) as error:
                answer = {"problem": in_words(str(error))}
            except Exception as error:
                traceback.print_exc()
                answer = {"problem": f"cyclobench has a fault ({error!r}). The terminal has more."}
            pipe.send(answer)
    threading.Event().wait()  # for the thread that clears up


def _end_with_server(folder: Path) -> None:
    """A server that was killed could not remove the uploads."""
    if server := multiprocessing.parent_process():
        server.join()
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)
