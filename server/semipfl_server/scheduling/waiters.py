"""The long polls that are waiting, so that a change wakes only the ones it concerns."""

import threading
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from semipfl_server.scheduling.work import Need


@dataclass(eq=False)
class Waiter:
    wake: Callable[[], object]  # safe to call from any thread
    device_id: int | None = None  # unknown until its first look for work
    need: Need | None = None


class Waiters:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._oldest_first: dict[Waiter, None] = {}

    @contextmanager
    def waiting(self, wake: Callable[[], object]) -> Iterator[Waiter]:
        waiter = Waiter(wake)
        with self._lock:
            self._oldest_first[waiter] = None
        try:
            yield waiter
        finally:
            with self._lock:
                del self._oldest_first[waiter]

    def anyone_in_need(self) -> bool:
        with self._lock:
            return any(waiter.need is not None for waiter in self._oldest_first)

    def wake_all(self) -> None:
        with self._lock:
            for waiter in self._oldest_first:
                waiter.wake()

    def wake_devices(self, device_ids: Container[int]) -> None:
        with self._lock:
            for waiter in self._oldest_first:
                if waiter.device_id is None or waiter.device_id in device_ids:
                    waiter.wake()

    def wake_longest_waiting(self, need: Need, count: int) -> None:
        with self._lock:
            for waiter in self._oldest_first:
                if count <= 0:
                    return
                if waiter.need is need:
                    waiter.need = None
                    waiter.wake()
                    count -= 1
