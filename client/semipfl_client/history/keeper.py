"""The daemon's thread that enters data files, and unpredicted live samples, into the history."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from semipfl.core.errors import DataError, SemiPFLError, StateError
from semipfl_client.data.archive import Archive
from semipfl_client.data.index_entry import IndexEntry
from semipfl_client.device_model import DeviceModel
from semipfl_client.history.bout_files import BoutFiles
from semipfl_client.history.days import FOLDER
from semipfl_client.history.from_files import FileEntering
from semipfl_client.history.from_recording import enter_segments
from semipfl_client.history.live_log import HOLD_SECONDS
from semipfl_client.kept_models import KeptModels
from semipfl_client.model_in_use import ModelInUse
from semipfl_client.store import LocalStore

log = logging.getLogger(__name__)

_LOOK_SECONDS = 3.0
_REST_OVER_WORK = 20
_GROWING_SECONDS = 600.0  # between two readings of a file that keeps changing
_LONG_FILE_SECONDS = 3600.0  # if each takes this many windows, which may spill to the disk:
_LONG_FILE_WINDOWS = 2000
_LAST_SECONDS = 2.0  # for what is left, when the daemon is told to stop

Pause = Callable[[], AbstractContextManager[None]]


class _OutOfTimeError(BaseException):
    """Not an `Exception`, which the readers and the keeper would take for a bad file."""


class Keeper:
    """`paused` is held while a file is read, so that its memory does not add to a round's.

    Once `has_time` is false, a file is left unfinished, and is read again another time.
    """

    def __init__(
        self,
        store: LocalStore,
        files: BoutFiles,
        paused: Pause = nullcontext,
        has_time: Callable[[], bool] = lambda: True,
    ) -> None:
        self._has_time = has_time
        self._store = store
        self._files = files
        self._paused = paused
        self._model = ModelInUse(store.folder)
        self._first_model: float | None = None  # when it was first seen
        self._segments: dict[Path, int] = {}  # the sizes at which they were entered
        self._items: dict[str, tuple[str, float]] = {}  # their fingerprints, and when next due
        self._archive: Archive | None = None

    def catch_up(self, *, patient: bool = False) -> Iterator[str]:
        """Enter what is new, a file or segment for each step. Yields "", or why one is left out.

        `patient` leaves for later what is still growing.
        """
        if not KeptModels(self._store.folder).in_use().exists():
            return
        task = self._store.require_assignment().task
        if self._archive is None or self._archive.task != task:
            self._archive = Archive(self._store.folder, task)
        yield from self._enter_live(self._archive, patient)
        source = self._store.source()
        if source is None or source.data is None:
            return
        entering = FileEntering(self._files, source.options, self._check_time)
        model = self._model.get()  # files are read for its own task, whatever the run's is now
        if model is None:
            return
        try:
            items = entering.items(source.data, model.task)
        except (DataError, OSError) as error:
            if Path(source.data).is_file() or any(Path(source.data).glob("*")):
                yield str(error)
            return
        self._items = {i.name: self._items[i.name] for i in items if i.name in self._items}
        for item in items:
            fingerprint, due = self._items.get(item.name, ("", 0.0))
            if fingerprint == item.fingerprint or (patient and time.monotonic() < due):
                continue
            began = time.thread_time()
            try:
                windows, problem = self._enter_file(entering, item, model)
            except _OutOfTimeError:
                return
            # A file that was caught while it was being copied gets its second reading soon.
            rest = _LONG_FILE_SECONDS if windows > _LONG_FILE_WINDOWS else _GROWING_SECONDS
            rest = max(rest * bool(fingerprint), 100 * (time.thread_time() - began))
            self._items[item.name] = (item.fingerprint, time.monotonic() + rest)
            yield problem

    def _check_time(self) -> None:
        if not self._has_time():
            raise _OutOfTimeError

    def _enter_live(self, archive: Archive, patient: bool) -> Iterator[str]:
        now = time.time()
        self._first_model = self._first_model or now
        # Predictions of later samples may still wait in the live log.
        settled = max(self._first_model, now - 1.25 * HOLD_SECONDS)
        segments = archive.segments()
        self._segments = {s.path: self._segments.get(s.path, 0) for s in segments}
        new = [s for s in segments if self._segments[s.path] != s.size]
        due = [s for s in new if not (patient and settled < s.written <= now + HOLD_SECONDS)]
        model = self._model.get(archive.task) if due else None
        if due and model is None:
            yield "the latest live samples: no model can read them yet"
        elif model is not None:
            for segment in enter_segments(self._files, archive, due, model):
                self._segments[segment.path] = segment.size
                yield ""

    def _enter_file(
        self, entering: FileEntering, item: IndexEntry, model: DeviceModel
    ) -> tuple[int, str]:
        """The number of windows that were read, and the problem if there was one."""
        if entering.is_entered(item):
            return 0, ""
        try:
            with self._paused():
                return entering.enter(item, model), ""
        except StateError:
            raise
        except Exception as error:  # whatever one file provokes must not keep the others out
            if isinstance(error, OSError) and error.filename not in item.places:
                raise  # the history's own disk, so the file is tried again
            return 0, f"{item.places[0]}: {error}"


@contextmanager
def keeping_history(store: LocalStore, stop: threading.Event, paused: Pause) -> Iterator[None]:
    """Keep the history up to date during the block, and finish at its end.

    Once `stop` is set the rest gets two seconds, and else waits for the next start or report.
    """
    deadline = math.inf

    def has_time() -> bool:
        nonlocal deadline
        if stop.is_set():
            deadline = min(deadline, time.monotonic() + _LAST_SECONDS)
        return time.monotonic() < deadline

    keeper = Keeper(store, BoutFiles(store.folder / FOLDER), paused, has_time)
    ending = threading.Event()
    problems = [""]

    def enter(patient: bool) -> None:
        try:
            for _ in keeper.catch_up(patient=patient):  # the watcher reports bad files
                if not has_time() or (patient and ending.is_set()):
                    break
        except Exception as error:  # neither a file nor a full disk may end the daemon
            if str(error) != problems[0]:
                problems[0] = str(error)
                unexpected = not isinstance(error, SemiPFLError | OSError)
                log.warning("warning: the history is behind: %s", error, exc_info=unexpected)

    def run() -> None:
        pause = _LOOK_SECONDS
        while not ending.wait(pause):
            began = time.thread_time()
            enter(True)
            pause = min(60.0, _LOOK_SECONDS + _REST_OVER_WORK * (time.thread_time() - began))

    thread = threading.Thread(target=run, name="history", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join()
    enter(False)
