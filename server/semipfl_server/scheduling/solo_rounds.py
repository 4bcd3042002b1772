"""Solo rounds: leased conversations with single devices, which overlap freely.

An unanswered offer lives only in memory. Losing it in a crash costs the device one step of work;
all that was acknowledged is in the database.
"""

import threading
import time
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection

from semipfl.core.message import Message
from semipfl.core.protocol import PROTOCOL, ClientInfo
from semipfl.utils.seeds import step_seed
from semipfl.wire.codec import pack
from semipfl_server.scheduling.lease_lengths import LeaseLengths
from semipfl_server.scheduling.model_host import ModelHost
from semipfl_server.scheduling.work import Receipt, Result, Verdict, Work, new_work_id
from semipfl_server.settings import ServerSettings
from semipfl_server.store import devices, journal, rounds
from semipfl_server.store import run as run_store
from semipfl_server.store.database import Database
from semipfl_server.store.devices import Caller
from semipfl_server.store.group_commit import GroupCommit


@dataclass
class _Lease:
    learns: bool  # false for a delivery, which is no round
    opened_at: float
    protocol: int = 0  # of the client that the work was made for
    work: Work | None = None
    step: int = 0
    bytes_in: int = 0
    bytes_out: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


class _NotRecordedError(Exception):
    """Rolls the transaction back."""


class SoloRounds:
    def __init__(
        self, database: Database, host: ModelHost, run_seed: int, settings: ServerSettings
    ) -> None:
        self._database = database
        self._commits = GroupCommit(database)
        self._host = host
        self._run_seed = run_seed
        self._settings = settings
        self._lock = threading.RLock()
        self._leases: dict[int, _Lease] = {}
        self._rounds_seen = 0
        self._lease_lengths = LeaseLengths(settings.lease_seconds)

    def free_leases(self) -> int:
        return max(0, self._settings.max_open_rounds - len(self._leases))

    def free_rounds(self, budget: int | None, completed: int) -> int:
        """How many more rounds may start now without overrunning the budget."""
        with self._lock:
            if budget is None:
                return self.free_leases()
            under_way = sum(lease.learns for lease in self._leases.values())
            # `completed` may have been read just before one of our rounds ended.
            left = budget - max(completed, self._rounds_seen) - under_way
            return max(0, min(left, self.free_leases()))

    def held_by(self, device_id: int, protocol: int = PROTOCOL) -> Work | None:
        """Work that the device took and has not answered, as after a lost reply or a restart."""
        lease = self._leases.get(device_id)
        if lease is None:
            return None
        with lease.lock:
            if protocol < lease.protocol:  # it came back as an older release
                self.release(device_id)
                return None
            return lease.work

    def reserve(self, caller: Caller, *, learns: bool, other_rounds: int = 0) -> bool:
        with self._lock:
            completed = caller.run_rounds + other_rounds
            room = (
                self.free_rounds(caller.round_budget, completed) if learns else self.free_leases()
            )
            if not room or caller.id in self._leases:
                return False
            self._leases[caller.id] = _Lease(
                learns, time.time(), min(caller.version.protocol, PROTOCOL)
            )
            return True

    def begin(self, caller: Caller, client: ClientInfo) -> Work | None:
        """The first work of a reserved lease; None if the method has no solo rounds."""
        lease = self._leases.get(caller.id)
        if lease is None:
            return None
        seed = step_seed(self._run_seed, caller.name, caller.rounds_completed, 0)
        try:
            with self._host.locked(caller.journal_head) as algorithm:
                first = algorithm.first_work(caller.name, seed, client, learns=lease.learns)
                lease.work = self._lease_out(caller, first, seed)
        finally:
            if lease.work is None:
                self.release(caller.id)
        return lease.work

    def submit(self, caller: Caller, result: Result) -> Receipt:
        lease = self._leases.get(caller.id) or _Lease(learns=False, opened_at=0.0)
        with lease.lock:
            if lease.work is not None and lease.work.id == result.work_id:
                return self._accept(caller, lease, lease.work, result)
            return self._decline(caller, result, lease.work)

    def release(self, device_id: int) -> None:
        with self._lock:
            self._leases.pop(device_id, None)

    def expire(self) -> list[int]:
        """End the leases that have run out, and return their devices."""
        now = time.time()
        with self._lock:
            late = [
                device_id
                for device_id, lease in self._leases.items()
                if lease.work is not None and lease.work.deadline < now and not lease.lock.locked()
            ]
            for device_id in late:
                if work := self._leases.pop(device_id).work:
                    self._lease_lengths.expired(device_id, work)
        return late

    def release_expelled(self) -> None:
        """Free the leases of devices that have been revoked or deleted."""
        with self._lock:
            holders = set(self._leases)
        if holders:
            with self._database.read() as connection:
                enrolled = devices.still_enrolled(connection, holders)
            for device_id in holders - enrolled:
                self.release(device_id)

    def _decline(self, caller: Caller, result: Result, following: Work | None) -> Receipt:
        # Read again: the first copy of this result may have been committed since `caller` was.
        with self._database.read() as connection:
            last_work_id, completed = devices.progress(connection, caller.id)
        if result.work_id == last_work_id:
            return Receipt(Verdict.DUPLICATE, completed, following)
        with self._lock:
            self._lease_lengths.answered_late(caller.id, result.work_id)
        return Receipt(Verdict.STALE, completed)

    def _lease_out(self, caller: Caller, message: Message | None, seed: int) -> Work | None:
        if message is None:
            return None
        return Work(new_work_id(), seed, message, time.time() + self._lease_lengths.of(caller.id))

    def _accept(self, caller: Caller, lease: _Lease, work: Work, result: Result) -> Receipt:
        algorithm = self._host.algorithm
        sent = work.message
        update = algorithm.accept(caller.name, sent, result.message)
        update = update if lease.learns else None
        seed = step_seed(self._run_seed, caller.name, caller.rounds_completed, lease.step + 1)
        # Before the commit, so that the same transaction knows whether the round ends here.
        following = algorithm.follow_up(caller.name, sent, result.message, seed)
        ends_round = following is None and lease.learns
        try:
            counters = self._commit(caller, lease, sent, result, update, following is None)
        except _NotRecordedError:
            self.release(caller.id)
            return self._decline(caller, result, None)

        lease.step += 1
        lease.bytes_in += result.message.nbytes
        lease.bytes_out += sent.nbytes
        lease.work = self._lease_out(caller, following, seed)
        with self._lock:
            self._rounds_seen = max(self._rounds_seen, counters.rounds_completed)
            if following is None:
                self.release(caller.id)
        if update is not None:
            self._host.apply_committed(counters.journal_head, caller.name, update)
        return Receipt(Verdict.ACCEPTED, caller.rounds_completed + ends_round, lease.work)

    def _commit(
        self,
        caller: Caller,
        lease: _Lease,
        sent: Message,
        result: Result,
        update: Message | None,
        is_last: bool,
    ) -> Any:
        ends_round = is_last and lease.learns
        content = None if update is None else pack(update)
        seconds = time.time() - lease.opened_at
        report = {**result.report, **({"round_seconds": seconds} if ends_round else {})}
        if is_last and caller.model_outdated:
            report["model_outdated"] = False
        amounts = {
            "rounds": int(ends_round),
            "received": result.message.nbytes,
            "sent": sent.nbytes,
        }

        def write(connection: Connection) -> Any:
            counters = run_store.advance(connection, entries=int(content is not None), **amounts)
            if not devices.record_result(connection, caller.id, result.work_id, report, **amounts):
                raise _NotRecordedError
            if content is not None:
                journal.append(connection, counters.journal_head, caller.name, content)
            if ends_round:
                participant = {
                    **report,
                    "device_id": caller.id,
                    "bytes_in": lease.bytes_in + result.message.nbytes,
                    "bytes_out": lease.bytes_out + sent.nbytes,
                }
                rounds.record(connection, counters.rounds_completed, "solo", seconds, [participant])
            return counters

        return self._commits.run(write)
