"""Keeps a method's server algorithm equal to its checkpoint plus the journal since."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection

from semipfl.core.errors import StateError
from semipfl.core.message import Message
from semipfl.core.method import ServerAlgorithm
from semipfl.wire.codec import pack, unpack
from semipfl_server.bootstrap import Run
from semipfl_server.store import checkpoints, journal
from semipfl_server.store import run as run_store
from semipfl_server.store.database import Database, DatabaseUnavailableError

log = logging.getLogger(__name__)

_REPLAY_BATCH = 16


class ModelHost:
    """Every replica has one. Those that do not lead follow the journal, ready to take over."""

    algorithm: ServerAlgorithm  # unlocked, call only `accept`, `follow_up` and `version`

    def __init__(self, database: Database, run: Run) -> None:
        self._database = database
        self._run = run
        self._lock = threading.RLock()
        self.applied = 0
        self._changed_at: dict[str, int] = {}
        self._forgot_at = 0
        self._load_checkpoint()
        with database.read() as connection:
            head = run_store.get(connection).journal_head
        self.catch_up(head)

    @contextmanager
    def locked(self, journal_head: int = 0) -> Iterator[ServerAlgorithm]:
        """Lock the algorithm, with the journal applied at least through `journal_head`."""
        with self._lock:
            self.catch_up(journal_head)
            yield self.algorithm

    def apply_committed(self, sequence: int, device: str | None, update: Message) -> None:
        """Apply an entry that this process has just committed, without reading it back."""
        with self.locked(sequence - 1):
            if self.applied < sequence:
                self._apply(sequence, device, update)

    def catch_up(self, journal_head: int) -> None:
        if self.applied >= journal_head:
            return
        with self._lock:
            while self.applied < journal_head:
                limit = min(_REPLAY_BATCH, journal_head - self.applied)
                with self._database.read() as connection:
                    entries = journal.after(connection, self.applied, limit)
                if not entries or entries[0].sequence != self.applied + 1:
                    self._skip_pruned_entries()
                    continue
                for entry in entries:
                    if entry.sequence != self.applied + 1:
                        break
                    what = f"journal entry {entry.sequence}"
                    update = None if entry.content is None else unpack(entry.content, what)
                    self._apply(entry.sequence, entry.device, update)

    def maintain(self, *, leading: bool, checkpoint_every: int) -> None:
        """Write a checkpoint if this replica leads and one is due."""
        with self._database.read() as connection:
            previous = checkpoints.newest_first(connection)[0].sequence
        with self._lock:
            self._changed_at = {name: at for name, at in self._changed_at.items() if at > previous}
            sequence = self.applied
            erasing = self._forgot_at > previous
            if not leading or not (erasing or sequence - previous >= checkpoint_every):
                return
            shared = self.algorithm.state()
            states = {name: self.algorithm.device_state(name) for name in self._changed_at}
        content = pack(shared)
        changed = {name: None if state is None else pack(state) for name, state in states.items()}
        with self._database.transaction() as connection:
            run_store.lock(connection)
            if checkpoints.newest_first(connection)[0].sequence == previous:
                checkpoints.write(connection, sequence, content, changed, replace_all=erasing)

    def _apply(self, sequence: int, device: str | None, update: Message | None) -> None:
        if update is not None:
            self.algorithm.apply(device, update)
        elif device is not None:
            self.algorithm.forget(device)
            self._forgot_at = sequence
        if device is not None:
            self._changed_at[device] = sequence
        self.applied = sequence

    def _skip_pruned_entries(self) -> None:
        missing = self.applied + 1
        self._load_checkpoint()
        if self.applied < missing:
            raise StateError(f"journal entry {missing} is missing: restore a backup")

    def _load_checkpoint(self) -> None:
        damaged: dict[int, StateError] = {}
        with self._database.snapshot() as connection:
            for checkpoint in checkpoints.newest_first(connection):
                try:
                    self.algorithm = self._rebuild(connection, checkpoint.id, checkpoint.sequence)
                except DatabaseUnavailableError:
                    raise
                except StateError as error:
                    damaged[checkpoint.id] = error
                else:
                    self.applied = checkpoint.sequence
                    self._changed_at = {}
                    break
            else:
                causes = "; ".join(map(str, damaged.values())) or "none is stored"
                raise StateError(f"no checkpoint can be read ({causes}): restore a backup")
        for checkpoint_id, damage in damaged.items():
            log.warning("%s; recovering from the one before it and the journal", damage)
            with self._database.transaction() as connection:
                run_store.lock(connection)
                checkpoints.discard(connection, checkpoint_id)

    def _rebuild(
        self, connection: Connection, checkpoint_id: int, sequence: int
    ) -> ServerAlgorithm:
        what = f"the checkpoint at update {sequence}"
        shared = unpack(checkpoints.shared_state(connection, checkpoint_id), what)
        algorithm = self._run.method.coordinator(self._run.reference, self._run.seed, shared)
        for device, content in checkpoints.states_of_devices(connection, sequence).items():
            algorithm.restore_device(device, unpack(content, f"the state of '{device}' in {what}"))
        return algorithm
