"""Moves a device to another revision of the task, or to the same one with fewer sensors."""

import logging

from semipfl.core.errors import MissingSensorError
from semipfl.preprocessing.names import listing
from semipfl_client import sensors
from semipfl_client.current_task import CurrentTask
from semipfl_client.data.archive import Archive
from semipfl_client.settings import ClientSettings
from semipfl_client.store import Assignment, LocalStore
from semipfl_client.trainer import LocalTrainer
from semipfl_client.watcher import Watcher, log_training_data

log = logging.getLogger(__name__)


def keep_live_layout(store: LocalStore, coming: Assignment) -> None:
    """Call it before the live recording is read for another task than the stored one."""
    if (stored := store.assignment()) is not None:
        Archive(store.folder, stored.task).prepare_for(coming.task)


def store_assignment(store: LocalStore, assignment: Assignment) -> None:
    """Replace task.json, in such a way that the live recording keeps its meaning."""
    before = store.assignment()
    keep_live_layout(store, assignment)
    store.save_assignment(assignment)
    if before is not None and before.revision_id != assignment.revision_id:
        log.info(
            "Following revision %d of the task, with the classes %s. The model in hand predicts "
            "until the new one is there",
            assignment.revision,
            listing(assignment.task.classes, 40),
        )


class Follower:
    """Changes a running daemon's task. Its streams and its predictions go on meanwhile."""

    def __init__(
        self, store: LocalStore, settings: ClientSettings, trainer: LocalTrainer, watcher: Watcher
    ) -> None:
        self._store = store
        self._settings = settings
        self._trainer = trainer
        self._watcher = watcher
        self.current = CurrentTask(trainer.assignment.task, self._go_without)

    def follow(self, offered: Assignment) -> None:
        """Raises, with nothing changed, if the device's data does not fit the new task."""
        with self._trainer.paused():
            own = sensors.own_assignment(offered, self._trainer.assignment, self._settings)
            try:
                self._change_to(own)
            except MissingSensorError as error:
                raise sensors.with_remedy(error) from None

    def _go_without(self, error: MissingSensorError) -> None:
        """Only a device's very first samples can show that it has no such sensor."""
        with self._trainer.paused():
            running = self._trainer.assignment
            own = sensors.without(running, (*running.task.missing_channels, *error.channels))
            recorded = self._trainer.window_count or Archive(self._store.folder, own.task).files()
            if recorded or self._settings.missing_channels is not None:
                raise sensors.with_remedy(error)
            self._change_to(own)
        log.warning("warning: %s", sensors.describe_missing(own.task))

    def _change_to(self, assignment: Assignment) -> None:
        trainer = self._trainer
        method = assignment.make_method()
        keep_live_layout(self._store, assignment)
        trainer.drop_data()
        try:
            data = self._watcher.data_for(method)
            store_assignment(self._store, assignment)
        except Exception:
            trainer.set_data(self._watcher.data_for(trainer.method))
            raise
        self.current.task = assignment.task
        trainer.change_task(assignment, method, data)
        log_training_data(trainer)
