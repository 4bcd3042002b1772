"""Decides at a start which revision to run, and puts it in force."""

import json
import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

from sqlalchemy import Connection

from semipfl.core.errors import DamagedStateError, SettingsError, StateError
from semipfl.core.method import AnyMethod
from semipfl.core.recording import Dataset
from semipfl.core.windows import Windows
from semipfl.methods import stored_method
from semipfl.preprocessing.names import listing
from semipfl.preprocessing.reference_task import reference_windows
from semipfl.wire.codec import pack
from semipfl_server.revisions import revised_task as tasks
from semipfl_server.revisions.difference import changed_names, differences
from semipfl_server.run_request import RunRequest
from semipfl_server.store import references, revisions
from semipfl_server.store import run as run_store
from semipfl_server.store.database import Database
from semipfl_server.store.revisions import Revision

log = logging.getLogger(__name__)


class OvertakenError(Exception):
    """Another replica has changed the revision meanwhile, so the decision must be made again."""


def first_state(method: AnyMethod, windows: Mapping[str, Windows], seed: int) -> bytes:
    log.info("Preparing %s from %d reference subject(s)", method.name, len(windows))
    return pack(method.coordinator(windows, seed).state())


def require_teachable(method: AnyMethod, dataset: Dataset, named: tuple[str, ...]) -> None:
    if set(named) - set(tasks.labelled_classes(dataset)) and not method.learns_new_classes():
        raise SettingsError(
            f"the method {method.name} learns nothing from wearers, so --add-class cannot work: "
            "put labelled recordings of the class in --reference"
        )


class Reviser:
    """Makes one decision, from the run as it stood when this was made."""

    def __init__(self, database: Database, request: RunRequest) -> None:
        self._database = database
        self._request = request
        with database.snapshot() as connection:
            self._run = run = run_store.get(connection)
            self._kept = revisions.kept(connection)
        self.current = self._kept.setdefault(run.revision, revisions.of_earlier_release(run))
        self._reference = cache(self._read_reference)

    def settle(self, offered: Dataset) -> None:
        """Revise the run if the request or the `offered` reference calls for that."""
        request = self._request
        if request.restore_revision is not None:
            self._restore(request.restore_revision, offered)
            return
        if self._reference(self.current.number) is None and self._fits(self.current, offered):
            self._adopt(offered)
            raise OvertakenError
        stored = self._reference(self.current.number)
        changes = [] if stored is None else differences(stored, offered)
        if stored is not None and changes and (held := self._superseded_holder(offered)):
            log.warning(
                "warning: --reference holds revision %d, and the run stays at revision %d. "
                "To change that, start once with --restore-revision %d",
                *(held, self.current.number, held),
            )
            self._revise(stored, [], set_aside=self._run.set_aside)
        else:
            self._revise(offered, changes, set_aside=None)

    def _revise(self, dataset: Dataset, changes: list[str], set_aside: int | None) -> None:
        old = self.current
        named = self._named()
        wanted = tasks.joined(tasks.labelled_classes(dataset), named)
        stored = self._reference(old.number)
        # A class that has never had a sample in the reference cannot have been taken out of it.
        lost = set(old.named) | set(tasks.labelled_classes(stored) if stored else old.task.classes)
        classes = tasks.joined(
            [c for c in old.task.classes if c in wanted or c not in lost], wanted
        )
        channels = [name for name in old.task.channels if name in dataset.channels]
        channels += [name for name in dataset.channels if name not in channels]
        of_task = changed_names("classes", old.task.classes, classes)
        of_task += changed_names("channels", old.task.channels, channels)
        if stored is None:
            changes = changed_names("reference subjects", old.subjects, dataset.subjects)
        if old.unverified and self._request.update_task:
            changes = changes or ["the model is built afresh from the reference"]
        changes = list(dict.fromkeys(of_task + changes))
        if not changes and stored is not None:
            if named != old.named or set_aside != self._run.set_aside:
                self._commit(lambda c: revisions.save(c, replace(old, named=named)), set_aside)
            return
        drastic = set(old.task.classes) - set(classes) or tuple(channels) != old.task.channels
        if drastic and not self._request.update_task:
            raise StateError(
                f"{'; '.join(of_task)}. If that is meant, start once with --update-task: devices "
                "then ignore their labels of a removed class, and need every channel of the task"
            )
        dataset = tasks.in_order(dataset, channels, classes)
        task = tasks.revised_task(old.task, dataset)
        windows = reference_windows(dataset, task)
        new = Revision(max(self._kept) + 1, task, tuple(windows), named)
        require_teachable(self._method(new), dataset, named)
        state = first_state(self._method(new), windows, self._run.seed)
        self._switch(new, state, dataset, set_aside)
        told = "; ".join(changes) or "other subjects have usable labelled windows"
        log.warning("Revision %d is in force: %s", new.number, told)
        log.info("To go back, start once with --restore-revision %d", old.number)

    def _named(self) -> tuple[str, ...]:
        request = self._request
        task = self.current.task
        known = task.classes + task.retired_classes
        removed = tasks.spelt_as(known, request.remove_classes)
        added = tasks.spelt_as(known, tasks.checked_class_names(request.add_classes))
        if both := set(added) & set(removed):
            raise SettingsError(f"--add-class and --remove-class both name {listing(sorted(both))}")
        if wrong := set(removed) - {*self.current.named, *task.retired_classes}:
            raise SettingsError(
                f"--remove-class {listing(sorted(wrong))}: the classes that were added by name "
                f"are {listing(self.current.named)}. Leave another class out with --classes"
            )
        return tuple(c for c in tasks.joined(self.current.named, added) if c not in removed)

    def _restore(self, number: int, offered: Dataset) -> None:
        if number not in self._kept:
            kept = listing(map(str, sorted(self._kept)))
            raise SettingsError(f"--restore-revision {number}: the revisions kept are {kept}")
        target = self._kept[number]
        dataset = self._reference(number)
        if dataset is None:
            if not self._fits(target, offered):
                raise StateError(
                    f"the reference of revision {number} is not stored: give it as --reference"
                )
            dataset = tasks.in_order(offered, target.task.channels, target.task.classes)
        agrees = not differences(dataset, offered)
        held = None if agrees else self._holder(offered, list(self._kept))
        if number != self.current.number:
            with self._database.read() as connection:
                learnt = bool(revisions.learnt_state(connection, number))
            target = replace(target, task=tasks.succeeding(self.current.task, target.task))
            state = None
            if not learnt:
                windows = reference_windows(dataset, target.task)
                target = replace(target, subjects=tuple(windows))
                state = first_state(self._method(target), windows, self._run.seed)
            self._switch(target, state, dataset, held)
            how = "with all that it had learnt" if learnt else "and is trained afresh"
            log.warning("Revision %d is restored, %s", number, how)
        elif self._reference(number) is None:
            self._adopt(offered)
        if not agrees or self._request.add_classes:
            log.warning("warning: --restore-revision overrides --reference and --add-class")

    def _adopt(self, offered: Dataset) -> None:
        """The stored state stays, since nothing shows that it was made from another reference."""
        current = replace(self.current, unverified=True)
        dataset = tasks.in_order(offered, current.task.channels, current.task.classes)

        def write(connection: Connection) -> None:
            revisions.save(connection, current)
            references.write(connection, current.number, dataset)

        self._commit(write, self._run.set_aside)
        log.warning(
            "This state holds no copy of its reference, so --reference, which has the same "
            "subjects, classes and channels, is taken as unchanged. If its labels or recordings "
            "have changed since the run began, start once with --update-task"
        )

    def _switch(
        self, new: Revision, state: bytes | None, dataset: Dataset, set_aside: int | None
    ) -> None:
        by_worth = [new.number, self.current.number, set_aside or new.number, *self._kept]

        def write(connection: Connection) -> None:
            if state is None and not revisions.learnt_state(connection, new.number):
                raise OvertakenError
            revisions.switch(connection, self.current, new, state)
            references.write(connection, new.number, dataset)
            revisions.keep_only(connection, list(dict.fromkeys(by_worth))[: revisions.KEPT])

        self._commit(write, set_aside)

    def _commit(self, write: Callable[[Connection], None], set_aside: int | None) -> None:
        with self._database.transaction() as connection:
            run_store.lock(connection)
            if run_store.get(connection).revision_id != self._run.revision_id:
                raise OvertakenError
            write(connection)
            revisions.set_aside(connection, set_aside)

    def _superseded_holder(self, offered: Dataset) -> int | None:
        """A replica whose files lag behind must not take the others back with it."""
        run = self._run
        others_run = run.leader is not None and run.leader_until > time.time()
        return self._holder(offered, [n for n in self._kept if others_run or n == run.set_aside])

    def _holder(self, offered: Dataset, numbers: list[int]) -> int | None:
        """The first of these revisions whose reference is the `offered` one."""
        for number in numbers:
            stored = self._read_reference(number)
            if stored is not None and not differences(stored, offered):
                return number
        return None

    def _fits(self, revision: Revision, offered: Dataset) -> bool:
        task = revision.task
        classes = {*offered.classes, *revision.named}
        if classes != set(task.classes) or set(offered.channels) != set(task.channels):
            return False
        windows = reference_windows(tasks.in_order(offered, task.channels, task.classes), task)
        return set(windows) == set(revision.subjects)

    def _read_reference(self, number: int) -> Dataset | None:
        try:
            with self._database.snapshot() as connection:
                return references.read(connection, number)
        except DamagedStateError as error:
            log.warning("warning: %s", error)
            return None

    def _method(self, revision: Revision) -> AnyMethod:
        return stored_method(self._run.method, revision.task, json.loads(self._run.settings_json))
