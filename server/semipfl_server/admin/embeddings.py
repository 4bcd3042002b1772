"""The map of the devices' embeddings."""

import threading
import time

import numpy as np

from semipfl.utils.projection import project
from semipfl_server.admin.queries import devices
from semipfl_server.admin.schemas import EmbeddingMap, MapPoint
from semipfl_server.scheduling.scheduler import Scheduler

_MOST_DEVICES = 2000
_DEVICES_PER_LOCK = 100
_FRESH_SECONDS = 5.0


class EmbeddingMapper:
    """However many people watch, a map is made once in a few seconds."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._lock = threading.Lock()
        self._map: EmbeddingMap | None = None
        self._stale_at = 0.0

    def current(self) -> EmbeddingMap:
        with self._lock:
            if self._map is None or time.monotonic() >= self._stale_at:
                self._map = self._make()
                self._stale_at = time.monotonic() + _FRESH_SECONDS
            return self._map

    def discard(self) -> None:
        with self._lock:
            self._map = None

    def _make(self) -> EmbeddingMap:
        with self._scheduler.database.read() as connection:
            seen = devices.last_seen(connection, _MOST_DEVICES + 1)
        shown = seen[:_MOST_DEVICES]
        found = {}
        for start in range(0, len(shown), _DEVICES_PER_LOCK):
            with self._scheduler.host.locked() as algorithm:
                for device in shown[start : start + _DEVICES_PER_LOCK]:
                    state = algorithm.device_state(device.name)
                    if state is not None and "embedding" in state.arrays:
                        found[device] = state.arrays["embedding"].ravel()
        if not found:
            return EmbeddingMap(points=[], variance_shown=0, truncated=False)
        places, variance_shown = project(np.array(list(found.values()), dtype=np.float64))
        points = [
            MapPoint(**device._asdict(), x=x, y=y)
            for device, (x, y) in zip(found, places.round(5).tolist(), strict=True)
        ]
        return EmbeddingMap(
            points=points, variance_shown=variance_shown, truncated=len(seen) > len(shown)
        )
