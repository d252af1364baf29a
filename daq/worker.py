"""Calls to hardware, kept off the thread that watches the limits."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    """Runs calls in order. Unlike an executor's, its thread cannot hold up the program's exit.

    On a virtual clock there is no thread: time stands still during a call, and runs repeat exactly.
    """

    def __init__(self, name: str, threaded: bool = True) -> None:
        self._calls: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] | None = None
        if threaded:
            self._calls = queue.SimpleQueue()
            threading.Thread(target=self._serve, name=name, daemon=True).start()

    def submit(self, call: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        if self._calls:
            self._calls.put((future, call))
        else:
            _run(future, call)
        return future

    def close(self) -> None:
        if self._calls:
            self._calls.put(None)

    def _serve(self) -> None:
        while self._calls and (job := self._calls.get()):
            _run(*job)


def _run(future: Future[T], call: Callable[[], T]) -> None:
    try:
        future.set_result(call())
    except BaseException as error:  # raised again by whoever asks for the result
        future.set_exception(error)
