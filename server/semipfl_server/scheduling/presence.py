"""Who is online, busy or failing. Gathered in memory so that polling costs no commit."""

import threading
import time
from typing import Any

from semipfl_server.store import devices
from semipfl_server.store import run as run_store
from semipfl_server.store.database import Database

_GRACE_SECONDS = 10.0


class Presence:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._changes: dict[int, dict[str, Any]] = {}

    def seen(self, device_id: int, back_within: float, **columns: Any) -> None:
        now = time.time()
        until = now + back_within + _GRACE_SECONDS
        self._note(device_id, last_seen=now, online_until=until, **columns)

    def gone(self, device_id: int) -> None:
        self._note(device_id, online_until=None, working_since=None, cohort_ready=False)

    def failing(self, device_id: int, problem: str | None) -> None:
        self._note(device_id, problem=problem, working_since=None)

    def flush(self) -> None:
        with self._lock:
            changes = self._changes
            self._changes = {}
        if not changes:
            return
        try:
            with self._database.transaction() as connection:
                run_store.lock(connection)
                devices.set_columns(connection, changes)
        except BaseException:
            with self._lock:
                for device_id, columns in changes.items():
                    self._changes[device_id] = columns | self._changes.get(device_id, {})
            raise

    def _note(self, device_id: int, **columns: Any) -> None:
        with self._lock:
            self._changes.setdefault(device_id, {}).update(columns)
