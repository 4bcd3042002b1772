"""The daemon's other threads. If one fails the daemon ends, rather than run on without it."""

import threading
from collections.abc import Callable
from types import TracebackType


class Background:
    def __init__(self, stop: threading.Event) -> None:
        self.stop = stop
        self._awaited: list[threading.Thread] = []
        self._failures: list[Exception] = []

    def start(self, name: str, work: Callable[[], None], *, wait: bool = True) -> None:
        def run() -> None:
            try:
                work()
            except Exception as error:
                self._failures.append(error)
                self.stop.set()

        thread = threading.Thread(target=run, name=name, daemon=True)
        thread.start()
        if wait:
            self._awaited.append(thread)

    def __enter__(self) -> "Background":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        self.stop.set()
        for thread in self._awaited:
            thread.join()
        if self._failures and error is None:
            raise self._failures[0]
