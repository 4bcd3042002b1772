"""Tells two boards that run copies of one state folder from one board that was restarted.

Each process has a random name, its instance. After a restart the old name never comes back, so
one that does belongs to a second board. The earlier of the two is served, and the later is not.
"""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass, field

_SILENCE_SECONDS = 90.0  # after which a process is taken to have ended
_MOST_DEVICES = 20_000
_MOST_INSTANCES = 8


@dataclass
class _Calls:
    last_heard: dict[str, float] = field(default_factory=dict)  # by instance, the earliest first
    original: str | None = None  # set while there are copies


class Copies:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._devices: OrderedDict[int, _Calls] = OrderedDict()

    def admit(self, device_id: int, instance: str, *, asks_for_work: bool) -> bool:
        """Note a call, and return whether it may be served.

        Only asking for work proves a process alive: a result may outlive it on a slow link.
        """
        now = time.monotonic()
        with self._lock:
            calls = self._devices.setdefault(device_id, _Calls())
            self._devices.move_to_end(device_id)
            if len(self._devices) > _MOST_DEVICES:
                self._devices.popitem(last=False)
            calls.last_heard[instance] = now
            heard = [item for item in calls.last_heard.items() if now - item[1] < _SILENCE_SECONDS]
            calls.last_heard = dict(heard[-_MOST_INSTANCES:])
            alive = list(calls.last_heard)
            if calls.original not in alive[:-1]:
                calls.original = None
            if calls.original is None and asks_for_work and instance in alive[:-1]:
                calls.original = instance
            return calls.original in (None, instance)

    def left(self, device_id: int, instance: str) -> None:
        with self._lock:
            if (calls := self._devices.get(device_id)) is not None:
                calls.last_heard.pop(instance, None)

    def is_copied(self, device_id: int) -> bool:
        calls = self._devices.get(device_id)
        return calls is not None and calls.original is not None


def copied_folder(name: str, where: str) -> str:
    return (
        f"two boards run copies of the state folder of '{name}'. Restart {where} with "
        "--enrol-again --invite INVITE --name NEW_NAME, which keeps its model and labels"
    )
