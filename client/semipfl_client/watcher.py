"""Gives the trainer new recordings and labels as they appear."""

import logging
import threading
import time
from collections.abc import Mapping, Sequence

from semipfl.core.errors import SemiPFLError
from semipfl.core.method import AnyMethod
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.quality import describe_flags
from semipfl_client.data.index_entry import IndexEntry, fingerprint
from semipfl_client.data.label_book import LabelBook
from semipfl_client.data.pacing import Pacing
from semipfl_client.data.recording_index import RecordingIndex
from semipfl_client.data.training_data import TrainingData, choose_training_data
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore
from semipfl_client.trainer import LocalTrainer

log = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0
_REST_OVER_WORK = 10  # so that watching takes at most a tenth of a core


class Watcher:
    """A new label or file is taken at once. Data that keeps growing is read ever less often."""

    def __init__(
        self, settings: ClientSettings, options: ReadOptions, method: AnyMethod, store: LocalStore
    ) -> None:
        self._settings = settings
        self._options = options
        self._store = store
        self._task = method.task
        self._index = RecordingIndex(settings, options, method, store)
        self._book = LabelBook(store.folder)
        self._pacing = Pacing((), time.monotonic())
        self._flagged: Mapping[str, int] = {}
        self._labels_fingerprint = ""
        self._cost = 0.0  # processor seconds of the last reading and refit
        self._refreshed = 0.0
        self._told: set[str] = set()

    def first_data(self, *, strict: bool) -> TrainingData:
        """`strict` refuses a bad file. Otherwise only the lack of any good one is an error."""
        items = self._index.items()
        self._index.read(items, lambda: None, strict=strict, starting=True)
        return self._choose(items)

    def data_for(self, method: AnyMethod) -> TrainingData:
        """While the trainer is paused: read everything again, and from now on, for another task."""
        self._task = method.task
        self._index = RecordingIndex(self._settings, self._options, method, self._store)
        return self.first_data(strict=False)

    def run(self, trainer: LocalTrainer, stop: threading.Event) -> None:
        pause = _LOOK_SECONDS
        problem = ""
        while not stop.wait(pause):
            try:
                began = time.thread_time()
                index = self._index
                items = index.items()
                pause = max(_LOOK_SECONDS, _REST_OVER_WORK * (time.thread_time() - began))
                if self._is_due(items) or problem:
                    with trainer.paused():
                        if index is self._index:  # or the items are of an earlier task
                            self._refresh(trainer, items)
                problem = ""
            except (SemiPFLError, OSError) as error:
                pause = max(5 * _LOOK_SECONDS, _REST_OVER_WORK * self._cost)
                if str(error) != problem:
                    problem = str(error)
                    log.warning("warning: %s; going on with the data read so far", problem)

    def _is_due(self, items: Sequence[IndexEntry]) -> bool:
        if fingerprint([self._book.path]) != self._labels_fingerprint:
            return True
        now = time.monotonic()
        rested = now - self._refreshed > _REST_OVER_WORK * self._cost
        return rested and self._pacing.is_due(items, now)

    def _refresh(self, trainer: LocalTrainer, items: Sequence[IndexEntry]) -> None:
        before = (trainer.window_count, trainer.label_counts)
        began = time.thread_time()
        with trainer.paused():
            try:
                self._index.read(items, trainer.drop_data)
            finally:  # after a failure too, with what has been read
                trainer.drop_data()
                trainer.set_data(self._choose(items))
                self._cost = time.thread_time() - began
                self._refreshed = time.monotonic()
        if (trainer.window_count, trainer.label_counts) != before:
            log_training_data(trainer)

    def _choose(self, items: Sequence[IndexEntry]) -> TrainingData:
        self._pacing.taken(items, time.monotonic())
        # In this order, so that a label added in between shows as a change next time.
        self._labels_fingerprint = fingerprint([self._book.path])
        intervals = self._book.intervals()
        data = choose_training_data(self._index, items, intervals, self._settings, self._task)
        if data.flagged and data.flagged != self._flagged:
            labelled = f", though {data.flagged_with_labels:,} have labels"
            log.warning(
                "warning: %s. They are not trained on%s",
                describe_flags(data.flagged, data.windows),
                labelled if data.flagged_with_labels else "",
            )
        self._flagged = data.flagged
        if data.left_out and self._first_time("thinned"):
            kept = len(data.training.labels)
            limit = (
                "The method takes" if self._index.limited_by_method else "--max-training-mb holds"
            )
            log.info("%s %d of the %d windows", limit, kept, kept + data.left_out)
        files = {file for item in items for file in item.places}
        for interval in intervals:
            if interval.file and interval.file not in files and self._first_time(interval.file):
                log.warning("warning: %s has labels, but is no longer in --data", interval.file)
        return data

    def _first_time(self, subject: str) -> bool:
        known = subject in self._told
        self._told.add(subject)
        return not known


def log_training_data(trainer: LocalTrainer) -> None:
    labelled = sum(trainer.label_counts.values())
    log.info("Training on %d windows, %d of them labelled", trainer.window_count, labelled)
