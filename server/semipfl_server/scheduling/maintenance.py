"""The coordinator's background work: leadership, leases, cohort phases, checkpoints, pruning."""

import logging
import os
import secrets
import socket
import threading
import time
from typing import Any

from sqlalchemy import Row

from semipfl.core.errors import SemiPFLError
from semipfl_server.scheduling.scheduler import Scheduler
from semipfl_server.store import cohorts, rounds
from semipfl_server.store import run as run_store

log = logging.getLogger(__name__)

LEADER_SECONDS = 5.0
_TICK_SECONDS = 0.25
_SHORTEST_TICK_SECONDS = 0.02
_PRUNE_EVERY_ROUNDS = 100
_EMPTY_LOG_EVERY_UPDATES = 10


class Maintenance:
    def __init__(self, scheduler: Scheduler) -> None:
        self.replica = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
        self.leading = False
        self.problem: str | None = None  # why the last tick failed
        self._scheduler = scheduler
        self._database = scheduler.database
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._loop, name="maintenance", daemon=True)
        self._renew_at = 0.0
        self._pruned_at = 0
        self._log_emptied_at = 0
        self._announced: tuple[int, bool] | None = None
        self._phase: tuple[int, int] | None = None
        self._members: set[int] = set()

    def start(self) -> None:
        self.tick()
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._scheduler.maintenance_due.set()
        self._thread.join(timeout=30)
        if self._scheduler.superseded.is_set():
            return
        try:
            self._scheduler.presence.flush()
            self._scheduler.host.maintain(leading=self.leading, checkpoint_every=1)
            with self._database.transaction() as connection:
                run_store.resign_leadership(connection, self.replica)
        except SemiPFLError as error:
            log.warning("No closing checkpoint; the next start replays the journal: %s", error)

    def tick(self) -> None:
        scheduler = self._scheduler
        self._read_run()
        for device_id in scheduler.solo.expire():
            lease = scheduler.settings.lease_seconds
            scheduler.presence.failing(device_id, f"did not answer within its lease of {lease:g} s")
        self._hold_leadership()
        scheduler.solo.release_expelled()
        scheduler.presence.flush()
        run = self._read_run()
        scheduler.host.catch_up(run.journal_head)
        if scheduler.cohorts is not None:
            if self.leading:
                room = scheduler.solo.free_rounds(run.round_budget, run.rounds_completed)
                unlimited = run.round_budget is None
                active = not run.paused and not scheduler.draining
                scheduler.cohorts.drive(run, may_open=active and (unlimited or room > 0))
                run = self._read_run()
            self._announce_phase()
        self._announce_models(run)
        scheduler.wake_for_free_leases(run.paused, run.round_budget, run.rounds_completed)
        scheduler.host.maintain(
            leading=self.leading, checkpoint_every=scheduler.settings.checkpoint_every
        )
        if self.leading:
            self._prune_history(run.rounds_completed)
        if run.journal_head - self._log_emptied_at >= _EMPTY_LOG_EVERY_UPDATES:
            self._database.empty_the_log()
            self._log_emptied_at = run.journal_head

    def _loop(self) -> None:
        while not self._stopping.wait(_SHORTEST_TICK_SECONDS):
            self._scheduler.maintenance_due.wait(_TICK_SECONDS)
            self._scheduler.maintenance_due.clear()
            try:
                self.tick()
            except run_store.SupersededError as error:
                self._scheduler.superseded.set()
                self.problem = str(error)
                return
            except Exception as error:
                if str(error) != self.problem:
                    expected = isinstance(error, SemiPFLError)
                    log.error("Still trying after: %s", error, exc_info=not expected)
                self.problem = str(error)
                self._stopping.wait(_TICK_SECONDS)
            else:
                if self.problem is not None:
                    log.info("Recovered")
                self.problem = None

    def _read_run(self) -> Row[Any]:
        with self._database.read() as connection:
            run = run_store.get(connection)
        self._scheduler.require_revision(run.revision_id)
        return run

    def _hold_leadership(self) -> None:
        # Two replicas that both think they lead do no harm: each leader's write is conditional.
        now = time.time()
        was_leading = self.leading and self.problem is None
        if self._database.is_sqlite:
            self.leading = True  # the lock on the state folder has settled it
        elif now >= self._renew_at:
            with self._database.transaction() as connection:
                self.leading = run_store.claim_leadership(
                    connection, self.replica, now, LEADER_SECONDS
                )
            self._renew_at = now + LEADER_SECONDS / 5
            if self.leading and not was_leading:
                log.info("This replica leads")
        if self.leading and not was_leading and self._scheduler.cohorts is not None:
            self._scheduler.cohorts.take_over()

    def _announce_phase(self) -> None:
        with self._database.snapshot() as connection:
            cohort = cohorts.current(connection)
            phase = None if cohort is None else (cohort.number, cohort.phase)
            if phase == self._phase:
                return
            members = {member.device_id for member in cohorts.members(connection)}
        self._scheduler.cohort_open = cohort is not None
        self._scheduler.waiters.wake_devices(members | self._members)
        self._phase = phase
        self._members = members

    def _announce_models(self, run: Row[Any]) -> None:
        """A new version, or the end of the budget, may make any waiting device due a model."""
        spent = run_store.budget_spent(run.round_budget, run.rounds_completed)
        news = (self._scheduler.host.algorithm.version, spent)
        if news != self._announced:
            self._announced = news
            self._scheduler.waiters.wake_all()

    def _prune_history(self, completed: int) -> None:
        if completed - self._pruned_at >= _PRUNE_EVERY_ROUNDS:
            with self._database.transaction() as connection:
                run_store.lock(connection)
                rounds.prune(connection, completed - self._scheduler.settings.keep_rounds)
            self._pruned_at = completed
