"""Enters live predictions into the history, in a few small writes an hour."""

import logging
import threading
import time

from semipfl_client.data.live_window import LiveWindow
from semipfl_client.history.bout_files import BoutFiles
from semipfl_client.history.record import Origin, Record, RecordBuilder, is_date
from semipfl_client.history.timeline import milliseconds
from semipfl_client.prediction import Prediction

log = logging.getLogger(__name__)

HOLD_SECONDS = 240.0  # what a crash loses of this is classified again from the live recording
_LATE_MS = 30_000  # as in the recording
_EARLY_MS = 60_000


class LiveLog:
    """Safe to call from any thread. A full disk is reported, and raises nothing."""

    def __init__(self, files: BoutFiles) -> None:
        self._files = files
        self._builder = RecordBuilder()
        self._origin = Origin()
        self._lock = threading.RLock()
        self._timer: threading.Timer | None = None
        self._began = time.monotonic()
        self._failing = False

    def add(self, window: LiveWindow, prediction: Prediction) -> None:
        with self._lock:
            origin = self._origin_of(window)
            activity = prediction.activity
            self._builder.add(origin, prediction.start, prediction.end, activity, prediction.reason)
            if self._builder.held_ms >= milliseconds(HOLD_SECONDS):
                self.flush()
            elif self._timer is None:
                # Sooner after a start, when somebody is likely to be looking.
                wait = min(HOLD_SECONDS, 1 + (time.monotonic() - self._began) / 2)
                self._timer = threading.Timer(wait, self.flush)
                self._timer.daemon = True
                self._timer.start()

    def unwritten(self) -> list[Record]:
        with self._lock:
            return self._builder.peek()

    def flush(self) -> None:
        with self._lock:
            if self._timer is not None:
                self._timer.cancel()
                self._timer = None
            try:
                self._files.append(self._builder.take())
                self._failing = False
            except OSError as error:
                if not self._failing:
                    log.warning("warning: cannot write the history: %s", error.strerror)
                self._failing = True

    def _origin_of(self, window: LiveWindow) -> Origin:
        """A stream keeps its clock, so that the jitter of arrival leaves no gaps or overlaps."""
        known = self._origin
        clock = milliseconds(window.date - window.start) if is_date(window.date) else None
        if clock is None or known.clock is None:
            steady = clock == known.clock
        else:
            steady = -_EARLY_MS <= clock - known.clock <= _LATE_MS
        if window.stream != known.stream or not steady:
            self._origin = Origin(stream=window.stream, clock=clock, arrival=not window.dated)
        return self._origin
