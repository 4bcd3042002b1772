"""Recent predictions, for any number of readers. A slow one misses some and delays nobody."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

_RECENT_PREDICTIONS = 4096


class Feed:
    def __init__(self) -> None:
        self._recent: deque[dict[str, Any]] = deque(maxlen=_RECENT_PREDICTIONS)
        self._changed = threading.Condition()
        self.count = 0
        self.latest: tuple[float, dict[str, Any]] | None = None  # with its monotonic time

    def publish(self, events: Sequence[dict[str, Any]]) -> None:
        with self._changed:
            self._recent.extend(events)
            self.count += len(events)
            self.latest = (time.monotonic(), events[-1]) if events else self.latest
            self._changed.notify_all()

    def since(self, seen: int, timeout: float) -> tuple[int, list[dict[str, Any]]]:
        """Wait for events after the first `seen`. Returns the new count, and those events."""
        with self._changed:
            self._changed.wait_for(lambda: self.count > seen, timeout)
            new = min(self.count - seen, len(self._recent))
            return self.count, [self._recent[index] for index in range(-new, 0)]
