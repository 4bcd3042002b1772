"""Decides when changed data is worth a refit. Each one rewrites the model on the card."""

import contextlib
import math
from collections.abc import Sequence

from semipfl.core.errors import DataError
from semipfl.core.recording import UNLABELLED
from semipfl_client.data.index_entry import IndexEntry

_HOUR = 3600.0
_PROMPT_FILES = 20
_PROMPT_GROWTHS = 3
_LIVE_GROWTH = 0.25  # of all data


class _Backoff:
    """The pause doubles with each use beyond the `free` ones, and halves with each hour.

    So a rare change is taken at once, and an endless run of them about once an hour.
    """

    def __init__(self, free: int = 0) -> None:
        self._free = free
        self._uses = 0.0
        self._last = -math.inf

    def take(self, now: float) -> bool:
        """Whether the pause is over, in which case the next begins."""
        if now - self._last < min(_HOUR, 2 ** (self._uses - self._free) - 1):
            return False
        self._uses = max(0.0, self._uses - (now - self._last) / _HOUR) + 1
        self._last = now
        return True


class Pacing:
    """Times are in seconds on any steady clock."""

    def __init__(self, items: Sequence[IndexEntry], now: float) -> None:
        self._new_files = _Backoff(_PROMPT_FILES)
        self._growing_files = _Backoff(_PROMPT_GROWTHS)
        self._live = _Backoff()
        self.taken(items, now)

    def taken(self, items: Sequence[IndexEntry], now: float) -> None:
        """Note that these have been learnt from."""
        self._known = {item.name: (item.fingerprint, item.size) for item in items}
        self._files = {item.name for item in items if not item.live}
        self._taken = now
        self._looked_at: dict[str, str] = {}
        self._labelled = False

    def is_due(self, items: Sequence[IndexEntry], now: float) -> bool:
        changed = [i for i in items if self._known.get(i.name) != (i.fingerprint, i.size)]
        live = [item for item in changed if item.live]
        if {item.name for item in items if not item.live} != self._files:
            if self._new_files.take(now):
                return True
        elif len(changed) > len(live) and self._growing_files.take(now):
            return True
        return bool(live) and self._is_enough(live, now) and self._live.take(now)

    def _is_enough(self, live: Sequence[IndexEntry], now: float) -> bool:
        added = sum(item.size - self._known.get(item.name, ("", 0))[1] for item in live)
        grown = added >= _LIVE_GROWTH * sum(size for _, size in self._known.values())
        return grown or now - self._taken >= _HOUR or self._brings_labels(live)

    def _brings_labels(self, live: Sequence[IndexEntry]) -> bool:
        """Whether live samples came with a label column. Only changed segments are looked at."""
        for item in live:
            if not self._labelled and self._looked_at.get(item.name) != item.fingerprint:
                self._looked_at[item.name] = item.fingerprint
                with contextlib.suppress(DataError, OSError):
                    self._labelled = bool((item.read().recordings[0].labels != UNLABELLED).any())
        return self._labelled
