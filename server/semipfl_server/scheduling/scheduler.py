"""Decides what a device does next, and takes its results. Thread-safe, and free of gRPC."""

import json
import logging
import threading
import time
from dataclasses import replace

from semipfl.core.errors import MessageError
from semipfl.core.method import NO_MODEL
from semipfl.core.protocol import FIRST_PROTOCOL, PROTOCOL, ClientInfo, json_for_protocol
from semipfl.wire.transport import settings_checksum
from semipfl.wire.versions import ClientVersion
from semipfl_server.bootstrap import Run
from semipfl_server.refusals import ClientTooOldError, CopiedDeviceError
from semipfl_server.scheduling.cohort_rounds import CohortRounds
from semipfl_server.scheduling.copies import Copies, copied_folder
from semipfl_server.scheduling.model_host import ModelHost
from semipfl_server.scheduling.presence import Presence
from semipfl_server.scheduling.reports import plain_text
from semipfl_server.scheduling.solo_rounds import SoloRounds
from semipfl_server.scheduling.waiters import Waiters
from semipfl_server.scheduling.work import Need, Offer, Poll, Receipt, Result, Verdict, Work
from semipfl_server.settings import ServerSettings
from semipfl_server.store import devices, invites, revisions
from semipfl_server.store import run as run_store
from semipfl_server.store.database import Database
from semipfl_server.store.devices import Caller

log = logging.getLogger(__name__)


class Scheduler:
    def __init__(self, database: Database, run: Run, settings: ServerSettings) -> None:
        self.database = database
        self.run = run
        self.settings = settings
        self.host = ModelHost(database, run)
        self.presence = Presence(database)
        self.waiters = Waiters()
        self.copies = Copies()
        self._settings_checksums = {
            protocol: settings_checksum(json_for_protocol(run.method.settings, protocol))
            for protocol in range(1, PROTOCOL + 1)
        }
        self._task_digest = revisions.task_digest(run.method.task)
        self.superseded = threading.Event()  # by a revision that another replica made
        self.solo = SoloRounds(database, self.host, run.seed, settings)
        self.cohorts = None
        if self.host.algorithm.cohort is not None:
            self.cohorts = CohortRounds(database, self.host, self.presence, run.seed)
        self.cohort_open = False
        self.draining = False
        self.maintenance_due = threading.Event()

    def enrol(self, invite_secret: str, name: str, credential: str, version: ClientVersion) -> None:
        self.require_protocol(version)
        with self.database.transaction() as connection:
            devices.enrol(connection, invite_secret, name, credential, version)
        log.info("Enrolled %s", plain_text(name))

    def check_invite(self, invite_secret: str) -> None:
        with self.database.read() as connection:
            invites.require_valid(connection, invite_secret)

    def authenticate(self, credential: str) -> Caller:
        """Asks the database on every call, so a revocation holds at once on every replica."""
        with self.database.read() as connection:
            caller = devices.authenticate(connection, credential)
        self.require_revision(caller.revision_id)
        return caller

    def require_revision(self, in_force: str) -> None:
        if in_force != self.run.revision_id:
            self.superseded.set()
            raise run_store.SupersededError

    def require_task(self, caller: Caller) -> None:
        """A first-release client holds for ever the task that it enrolled with."""
        knows_task = caller.enrolled_task in (None, self._task_digest)
        if caller.version.protocol == FIRST_PROTOCOL and not knows_task:
            why = f"it cannot follow revision {self.run.revision} of the task, and keeps its model"
            self._refuse_as_old(caller.version, caller.id, why)

    def require_protocol(self, version: ClientVersion, device_id: int | None = None) -> None:
        """Refuse a client that is too old for the run, and show an enrolled one as failing."""
        needed = self.run.method.min_protocol()
        if version.protocol < needed:
            why = (
                f"it speaks protocol {version.protocol}, "
                f"and this run of '{self.run.method.name}' needs protocol {needed}"
            )
            self._refuse_as_old(version, device_id, why)

    def _refuse_as_old(self, version: ClientVersion, device_id: int | None, why: str) -> None:
        problem = f"upgrade semipfl on this device: {why}"
        if device_id is not None:
            self.presence.seen(device_id, 0.0, **devices.version_columns(version))
            self.presence.gone(device_id)
            self.presence.failing(device_id, problem)
        raise ClientTooOldError(problem)

    def require_original(self, caller: Caller, instance: str, poll: Poll | None) -> None:
        """Refuse the later of two processes with one credential, so the earlier can work."""
        known = self.copies.is_copied(caller.id)
        leaving = poll is not None and poll.leaving
        asks_for_work = poll is not None and not leaving
        admitted = self.copies.admit(caller.id, instance, asks_for_work=asks_for_work)
        if leaving:
            self.copies.left(caller.id, instance)
        if self.copies.is_copied(caller.id) != known:
            problem = None if known else copied_folder(caller.name, "the later one")
            self.presence.failing(caller.id, problem)
            if problem:
                log.warning("%s", plain_text(problem))
        if not admitted:
            raise CopiedDeviceError(copied_folder(caller.name, "this one"))

    def note_privacy_loss(self, caller: Caller, rho: float, releases: int) -> None:
        """Whatever becomes of the result that it came with, its vector has left the device."""
        if caller.privacy_rho < rho < float("inf"):
            with self.database.transaction() as connection:
                devices.raise_privacy_loss(connection, caller.id, rho, releases)

    def fetch(self, caller: Caller, poll: Poll) -> Offer:
        current = self._settings_checksums[min(caller.version.protocol, PROTOCOL)]
        follows = caller.version.protocol > FIRST_PROTOCOL
        behind = follows and poll.revision_id != self.run.revision_id
        if (behind or poll.settings_checksum not in (None, current)) and not poll.leaving:
            self._note(caller, None, poll.wait_seconds, cohort_ready=False)
            if poll.problem:
                self._give_up(caller, poll.problem)
            return Offer(caller.id, caller.rounds_completed, settings_changed=True)
        if caller.model_outdated and not follows:  # its version counts in an earlier revision
            poll = replace(poll, model_version=NO_MODEL)
        strategy = self.host.algorithm.cohort
        if strategy is not None and caller.version.protocol < strategy.min_protocol:
            poll = replace(poll, cohort_ready=False)
        if poll.leaving or poll.problem:
            self._give_up(caller, poll.problem)
            if poll.leaving:
                self.presence.gone(caller.id)
                return Offer(caller.id, caller.rounds_completed)

        in_cohort, work = self.cohorts.work_for(caller) if self.cohorts else (False, None)
        need = None
        if work is None and not self.draining:
            work = self.solo.held_by(caller.id, caller.version.protocol)
            if work is None:
                work, need = self._new_solo_work(caller, poll, in_cohort)
        # Cohort work uses the device's readiness up. It says again whether it wants more.
        ready = poll.cohort_ready and not (work is not None and work.cohort)
        missing = [name for name in self.run.method.task.channels if name in poll.missing_channels]
        self._note(
            caller,
            work,
            poll.wait_seconds,
            model_version=poll.model_version,
            cohort_ready=ready,
            missing_channels_json=json.dumps(missing) if missing else None,
        )
        if poll.cohort_ready and work is None:
            self.maintenance_due.set()
        return Offer(caller.id, caller.rounds_completed, work, in_cohort, need)

    def submit(self, caller: Caller, result: Result, then_fetch: Poll | None = None) -> Receipt:
        """Returns only after an accepted result is committed."""
        result.message.require_finite()
        receipt = self.cohorts.submit(caller, result) if self.cohorts else None
        if receipt is not None:
            self.maintenance_due.set()
        else:
            receipt = self.solo.submit(caller, result)
            if receipt.next is None:
                receipt = self._after_solo(caller, receipt, then_fetch)
        is_well = receipt.verdict is Verdict.ACCEPTED and not self.copies.is_copied(caller.id)
        cleared = {"problem": None} if is_well else {}
        self._note(caller, receipt.next, 0.0, **cleared)
        return receipt

    def reject(self, caller: Caller, error: MessageError) -> None:
        """End the round of a device whose result was malformed, and show why."""
        self._give_up(caller, f"update rejected: {error}")

    def wake_for_free_leases(self, paused: bool, budget: int | None, completed: int) -> None:
        if not paused:
            rounds = self.solo.free_rounds(budget, completed + self.cohort_open)
            self.waiters.wake_longest_waiting(Need.ROUND, rounds)
            self.waiters.wake_longest_waiting(Need.DELIVERY, self.solo.free_leases())

    def _after_solo(self, caller: Caller, receipt: Receipt, then_fetch: Poll | None) -> Receipt:
        """The freed lease goes to whoever has waited longest, or else back to this device."""
        if self.waiters.anyone_in_need():
            self.wake_for_free_leases(caller.paused, caller.round_budget, caller.run_rounds)
        elif then_fetch is not None and receipt.verdict is Verdict.ACCEPTED:
            caller = replace(caller, rounds_completed=receipt.device_rounds, model_outdated=False)
            offer = self.fetch(caller, then_fetch)
            return replace(receipt, next=offer.work)
        return receipt

    def _new_solo_work(
        self, caller: Caller, poll: Poll, in_cohort: bool
    ) -> tuple[Work | None, Need | None]:
        wants_model = self._is_due_a_model(caller, poll, in_cohort)
        if caller.paused:
            return None, Need.DELIVERY if wants_model else Need.ROUND
        client = ClientInfo(min(caller.version.protocol, PROTOCOL), poll.cached)
        need = None
        if not poll.resting:
            if not self.solo.reserve(caller, learns=True, other_rounds=self.cohort_open):
                need = Need.ROUND
            elif work := self.solo.begin(caller, client):
                return work, None
        if not wants_model:
            return None, need
        if self.solo.reserve(caller, learns=False):
            return self.solo.begin(caller, client), None
        return None, Need.DELIVERY

    def _is_due_a_model(self, caller: Caller, poll: Poll, in_cohort: bool) -> bool:
        self.host.catch_up(caller.journal_head)
        if poll.problem or poll.no_delivery or in_cohort:
            return False
        if poll.model_version >= self.host.algorithm.version:
            return False
        # The next cohort's work carries the model anyway, so wait for that while there is hope.
        spent = run_store.budget_spent(caller.round_budget, caller.run_rounds)
        expects_cohort = poll.cohort_ready and not spent and poll.wait_seconds > 0
        return poll.model_version == NO_MODEL or not expects_cohort

    def _give_up(self, caller: Caller, problem: str) -> None:
        self.solo.release(caller.id)
        if self.cohorts:
            self.cohorts.withdraw(caller.id)
        if problem:
            log.warning("%s: %s", caller.name, plain_text(problem))
            self.presence.failing(caller.id, plain_text(problem))

    def _note(self, caller: Caller, work: Work | None, wait: float, **columns: object) -> None:
        now = time.time()
        back_within = wait if work is None else work.deadline - now
        since = None if work is None else now
        columns.update(devices.version_columns(caller.version))
        self.presence.seen(caller.id, back_within, working_since=since, **columns)
