"""Tells the log when a live signal goes bad, and how much of it was flagged."""

import logging
from collections import Counter

from semipfl.preprocessing.quality import describe_flags
from semipfl_client.live.warner import Warner
from semipfl_client.prediction import Prediction

log = logging.getLogger(__name__)

_SUMMARY_SECONDS = 3600.0  # of samples


class SignalLog:
    def __init__(self) -> None:
        self._warn = Warner()
        self._reason = ""
        self._flagged: Counter[str] = Counter()
        self._windows = 0

    def see(self, prediction: Prediction) -> None:
        reason = prediction.reason
        if reason and reason != self._reason:
            self._warn(f"the live signal is {prediction.status} ({reason.replace('_', ' ')})")
        self._reason = reason
        self._windows += 1
        if reason:
            self._flagged[reason] += 1
        if self._windows * (prediction.end - prediction.start) / 2 >= _SUMMARY_SECONDS:
            self.summarise()

    def summarise(self) -> None:
        """Log what was flagged since the last summary, if anything was."""
        if self._flagged:
            log.warning("warning: live, %s", describe_flags(self._flagged, self._windows))
        self._flagged.clear()
        self._windows = 0
