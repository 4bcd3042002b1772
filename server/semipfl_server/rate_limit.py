"""Token buckets for many callers, in bounded memory."""

import threading
import time
from collections import OrderedDict

_MAX_CALLERS = 100_000


class RateLimiter:
    def __init__(self, per_second: float, burst: float) -> None:
        self._per_second = per_second
        self._burst = burst
        self._lock = threading.Lock()
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def __contains__(self, caller: str) -> bool:
        return caller in self._buckets

    def exhausted(self, caller: str) -> bool:
        return self._tokens(caller, time.monotonic()) < 1

    def take(self, caller: str) -> bool:
        now = time.monotonic()
        with self._lock:
            tokens = self._tokens(caller, now)
            self._buckets[caller] = (tokens - 1 if tokens >= 1 else tokens, now)
            self._buckets.move_to_end(caller)
            if len(self._buckets) > _MAX_CALLERS:
                self._buckets.popitem(last=False)
        return tokens >= 1

    def _tokens(self, caller: str, now: float) -> float:
        tokens, then = self._buckets.get(caller, (self._burst, now))
        return min(self._burst, tokens + (now - then) * self._per_second)
