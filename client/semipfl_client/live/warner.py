"""Warnings about a stream, where the same fault may come with every window."""

import logging
import time

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 600
_MOST_TEXTS = 100


class Warner:
    """Logs each text at most once in ten minutes, and only so many texts in that time."""

    def __init__(self) -> None:
        self._quiet_until: dict[str, float] = {}

    def __call__(self, text: str) -> None:
        now = time.monotonic()
        quiet = self._quiet_until = {t: end for t, end in self._quiet_until.items() if end > now}
        if text not in quiet and len(quiet) < _MOST_TEXTS:
            quiet[text] = now + _REPEAT_SECONDS
            log.warning("warning: %s", text)
