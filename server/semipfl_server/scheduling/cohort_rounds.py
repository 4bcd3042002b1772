"""Cohort rounds: any replica hands out work and stores replies; the leader moves phases on."""

import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Row

from semipfl.core.errors import SemiPFLError
from semipfl.core.method import CohortStrategy, Outcome, Phase
from semipfl.utils.seeds import cohort_seed, phase_seed
from semipfl.wire.codec import pack, unpack
from semipfl_server.scheduling.model_host import ModelHost
from semipfl_server.scheduling.presence import Presence
from semipfl_server.scheduling.work import Receipt, Result, Verdict, Work, new_work_id
from semipfl_server.store import cohorts, devices, journal, rounds
from semipfl_server.store import run as run_store
from semipfl_server.store.database import Database
from semipfl_server.store.devices import Caller

log = logging.getLogger(__name__)

_GATHER_SECONDS = 1.0  # for the other online devices to become ready too
_REST_AFTER_ABORT_SECONDS = 2.0


class CohortRounds:
    def __init__(
        self, database: Database, host: ModelHost, presence: Presence, run_seed: int
    ) -> None:
        self._database = database
        self._host = host
        self._presence = presence
        self._run_seed = run_seed
        self._open_after = 0.0
        self._gathering_since: float | None = None

    @property
    def _strategy(self) -> CohortStrategy:
        strategy = self._host.algorithm.cohort
        assert strategy is not None
        return strategy

    def work_for(self, caller: Caller) -> tuple[bool, Work | None]:
        """Whether the device is in the open cohort, and its unanswered work."""
        with self._database.read() as connection:
            row = cohorts.assignment(connection, caller.id)
        if row is None or row.answered:
            return row is not None, None
        message = unpack(row.work, "a cohort's work")
        return True, Work(row.work_id, row.seed, message, row.deadline, cohort=True)

    def submit(self, caller: Caller, result: Result) -> Receipt | None:
        """None if the result is not for the device's open cohort work."""
        _, work = self.work_for(caller)
        if work is None or work.id != result.work_id:
            return None
        with self._host.locked(caller.journal_head):
            self._strategy.check(work.message, result.message)
        amounts = {"received": result.message.nbytes, "sent": work.message.nbytes}
        reply = pack(result.message)
        with self._database.transaction() as connection:
            run_store.lock(connection)
            if not cohorts.answer(connection, work.id, reply, **amounts):
                return None
            run_store.advance(connection, **amounts)
            devices.record_result(
                connection, caller.id, work.id, result.report, rounds=0, **amounts
            )
        return Receipt(Verdict.ACCEPTED, caller.rounds_completed)

    def withdraw(self, device_id: int) -> None:
        with self._database.transaction() as connection:
            run_store.lock(connection)
            cohorts.withdraw(connection, device_id)

    def take_over(self) -> None:
        """Devices could not answer while there was no coordinator, so give them their time."""
        with self._database.transaction() as connection:
            run_store.lock(connection)
            cohorts.restart_deadline(connection)

    def drive(self, run: Row[Any], may_open: bool) -> None:
        with self._database.snapshot() as connection:
            cohort = cohorts.current(connection)
            members = cohorts.members(connection)
        if cohort is None:
            if may_open and time.time() >= self._open_after:
                self._open(run)
        elif time.time() >= cohort.deadline or all(member.answered for member in members):
            self._close_phase(run, cohort)

    def _open(self, run: Row[Any]) -> None:
        now = time.time()
        with self._database.read() as connection:
            online = devices.online(connection, now)
        ready = {device.name: device.id for device in online if device.cohort_ready}
        self._gathering_since = (self._gathering_since or now) if ready else None
        if self._gathering_since is None:
            return
        if len(ready) < len(online) and now - self._gathering_since < _GATHER_SECONDS:
            return
        number = run.cohorts_opened
        with self._host.locked(run.journal_head):
            phase = self._strategy.open(sorted(ready), cohort_seed(self._run_seed, number))
        if phase is None:
            return
        self._gathering_since = None
        carried = {name: {"device_id": ready[name]} for name in phase.work}
        columns, assignments = self._stored(number, 0, phase, carried)
        with self._database.transaction() as connection:
            if cohorts.start(connection, number, len(phase.work), columns):
                _assign(connection, assignments)

    def _close_phase(self, run: Row[Any], cohort: Row[Any]) -> None:
        with self._database.snapshot() as connection:
            members = cohorts.members(connection)
            replies = cohorts.replies(connection)
            memo = cohorts.memo(connection, cohort.number)
        if memo is None:
            return  # another replica has ended the round
        answered = sorted((member for member in members if member.answered), key=lambda m: m.name)
        try:
            decoded = {m.name: unpack(replies[m.device_id], "a cohort reply") for m in answered}
            with self._host.locked(run.journal_head):
                step = self._strategy.advance(unpack(memo, "a cohort's state"), decoded)
        except SemiPFLError as error:
            step = Outcome(None, str(error))

        if isinstance(step, Outcome):
            self._finish(cohort, step, answered, len(replies))
        else:
            carried = {
                m.name: {"device_id": m.device_id, "bytes_in": m.bytes_in, "bytes_out": m.bytes_out}
                for m in members
            }
            columns, assignments = self._stored(cohort.number, cohort.phase + 1, step, carried)
            with self._database.transaction() as connection:
                if _leave_phase(connection, cohort, columns, len(replies)):
                    _assign(connection, assignments)
        for member in members:
            if not member.answered:
                missed = f"missed the deadline of the cohort phase '{cohort.phase_name}'"
                self._presence.failing(member.device_id, missed)

    def _finish(
        self, cohort: Row[Any], outcome: Outcome, answered: Sequence[Row[Any]], replies: int
    ) -> None:
        state = "aborted" if outcome.update is None else "completed"
        columns = {"state": state, "reason": outcome.reason or None, "memo": None}
        content = None if outcome.update is None else pack(outcome.update)
        seconds = time.time() - cohort.opened_at
        with self._database.transaction() as connection:
            if not _leave_phase(connection, cohort, columns, replies):
                return
            if content is None:
                log.warning("Cohort round aborted: %s", outcome.reason)
                self._open_after = time.time() + _REST_AFTER_ABORT_SECONDS
                return
            counters = run_store.advance(connection, entries=1, rounds=1)
            journal.append(connection, counters.journal_head, None, content)
            present = devices.still_enrolled(connection, [m.device_id for m in answered])
            cohorts.credit_round(connection, sorted(present), seconds)
            participants = [m._asdict() for m in answered if m.device_id in present]
            rounds.record(connection, counters.rounds_completed, "cohort", seconds, participants)
        self._host.catch_up(counters.journal_head)

    def _stored(
        self, number: int, index: int, phase: Phase, carried: Mapping[str, Mapping[str, int]]
    ) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """A phase as columns of `cohorts` and rows of `cohort_work`."""
        seed = cohort_seed(self._run_seed, number)
        columns = {
            "phase": index,
            "phase_name": phase.memo.kind,
            "phase_seconds": phase.deadline_seconds,
            "deadline": time.time() + phase.deadline_seconds,
            "memo": pack(phase.memo),
        }
        assignments = [
            {
                **carried[name],
                "work_id": new_work_id(),
                "seed": phase_seed(seed, name, index),
                "work": pack(message),
            }
            for name, message in phase.work.items()
            if name in carried
        ]
        return columns, assignments


def _leave_phase(
    connection: Connection, cohort: Row[Any], columns: Mapping[str, Any], replies_used: int
) -> bool:
    run_store.lock(connection)
    # A reply that was acknowledged meanwhile has to count, so the next tick closes the phase anew.
    if cohorts.reply_count(connection) > replies_used:
        return False
    return cohorts.move_on(connection, cohort, columns)


def _assign(connection: Connection, assignments: Sequence[Mapping[str, Any]]) -> None:
    present = devices.still_enrolled(connection, [row["device_id"] for row in assignments])
    cohorts.assign(connection, [row for row in assignments if row["device_id"] in present])
