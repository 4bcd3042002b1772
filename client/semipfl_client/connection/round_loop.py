"""The loop of an enrolled device: fetch work, do it, return the result, rest."""

import logging
import threading
import time
from collections.abc import Callable
from functools import partial

from semipfl.core.errors import MessageError, SemiPFLError
from semipfl.utils.terminal import printable
from semipfl.wire.codec import decode, encode
from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl_client.connection.health import HealthReporter
from semipfl_client.connection.link import Link, RefusedError
from semipfl_client.connection.pace import Pace
from semipfl_client.connection.reporting import describe_score, make_report, shareable_problem
from semipfl_client.connection.retry import backoff_seconds, until_reachable
from semipfl_client.settings import ClientSettings
from semipfl_client.trainer import LocalTrainer

log = logging.getLogger(__name__)

_FAILURES_BEFORE_A_FINITE_RUN_ENDS = 3
_LONGEST_HOLD_SECONDS = 4 * 3600.0


class RoundLoop:
    """With a `pace` the loop is quiet. It calls `take_new_settings` when there are some."""

    def __init__(
        self,
        link: Link,
        trainer: LocalTrainer,
        settings: ClientSettings,
        stop: threading.Event,
        pace: Pace | None = None,
        take_new_settings: Callable[[], None] | None = None,
        health: HealthReporter | None = None,
    ) -> None:
        self._health = health
        self._link = link
        self._trainer = trainer
        self._settings = settings
        self._stop = stop
        self._pace = pace
        self._take_new_settings = take_new_settings
        has_rounds = trainer.method.default_rounds(1) > 0
        self._rounds_wanted = settings.rounds if has_rounds or settings.rounds is None else 0
        self._rounds_before: int | None = None
        self._rounds_now = 0
        self._rest_until = {"solo": 0.0, "cohort": 0.0, "delivery": 0.0}
        self._in_cohort = False
        self._owed_a_round = False  # by the cohort that the device has worked for
        self._fleet_version: int | None = None
        self._told_budget_spent = False
        self._problem = ""
        self._notice = ""
        self._failures = 0
        self._fruitless = 0
        self._moved = 0  # bytes, since the pace was last told
        self._written_before = trainer.bytes_written

    def run(self) -> None:
        while not self._stop.is_set():
            self._note_spent_budget()
            request, answer = until_reachable(self._poll, self._stop)
            self._problem = ""
            self._take_news(answer)
            if answer.settings_changed and self._take_new_settings is not None:
                self._take_new_settings()
                self._rest_until = dict.fromkeys(self._rest_until, 0.0)
                self._stop.wait(backoff_seconds(0))
            elif answer.HasField("work"):
                self._attempt(answer.work)
            elif request.problem:
                self._stop.wait(backoff_seconds(self._failures))
            elif self._may_exit(request):
                return

    def _poll(self) -> tuple[pb.FetchWorkRequest, pb.FetchWorkResponse]:
        """Each try asks afresh, since a rest may have ended while the last one failed."""
        request = self._poll_request()
        if self._health is not None:
            self._health.attach(request)
        answer = self._link.fetch(request)
        if self._health is not None:
            self._health.note(request, answer)
        return request, answer

    def _take_news(self, answer: pb.FetchWorkResponse) -> None:
        self._in_cohort = answer.in_cohort
        self._fleet_version = answer.fleet_version if answer.HasField("fleet_version") else None
        self._trainer.raise_privacy_loss(answer.privacy_loss.rho, answer.privacy_loss.releases)
        if answer.notice and answer.notice != self._notice:
            log.warning("The coordinator says: %s", printable(answer.notice[:500]))
        self._notice = answer.notice
        if self._count(answer.device_rounds, "cohort"):
            self._owed_a_round = False
            if self._pace is not None:
                self._pace.did_cohort_round(self._cost())
        elif self._owed_a_round and not answer.in_cohort:
            self._owed_a_round = False
            self._hold_back()

    @property
    def _finished(self) -> bool:
        if self._trainer.privacy_spent or self._trainer.receive_only:
            return True
        return self._rounds_wanted is not None and self._rounds_done >= self._rounds_wanted

    @property
    def _rounds_done(self) -> int:
        return 0 if self._rounds_before is None else self._rounds_now - self._rounds_before

    def _note_spent_budget(self) -> None:
        if self._trainer.privacy_spent and not self._in_cohort and not self._told_budget_spent:
            self._told_budget_spent = True
            self._problem = "the privacy budget is spent"
            log.warning(
                "The privacy budget is spent: this device keeps its model and sends no more"
            )

    def _wants_a_round_after_this(self) -> bool:
        more = self._rounds_wanted is None or self._rounds_done + 1 < self._rounds_wanted
        return more and not self._finished and self._settings.pause_seconds == 0

    def _may_exit(self, request: pb.FetchWorkRequest) -> bool:
        """Only after a last look, which collects the model that the final round produced."""
        was_last_look = request.wait_seconds == 0 and not self._in_cohort
        return self._settings.rounds is not None and self._finished and was_last_look

    def _poll_request(self) -> pb.FetchWorkRequest:
        now = time.monotonic()
        rests = [until - now for until in self._rest_until.values() if until > now]
        wait = min([self._link.patience.poll_seconds, *rests])
        settled = self._trainer.has_model or self._trainer.privacy_spent
        if self._finished and self._settings.rounds is not None and settled and not self._in_cohort:
            wait = 0.0
        rested = now >= self._rest_until["cohort"]
        if self._in_cohort:  # or the next could draw us before we hear that this one has ended
            rested = self._wants_a_round_after_this()
        request = pb.FetchWorkRequest(
            wait_seconds=wait,
            model_version=self._trainer.model_version(),
            cohort_ready=not self._finished and rested and self._trainer.cohort_ready(),
            resting=self._finished or now < self._rest_until["solo"],
            problem=self._problem,
            cached=self._trainer.cached(),
            revision_id=self._trainer.assignment.revision_id,
        )
        if not self._trainer.private:
            request.missing_channels.extend(self._trainer.assignment.task.missing_channels)
        if self._take_new_settings is not None and self._link.settings_checksum is not None:
            request.settings_checksum = self._link.settings_checksum
        if self._pace is not None:
            self._quieten(request, self._pace, now)
        return request

    def _quieten(self, request: pb.FetchWorkRequest, pace: Pace, now: float) -> None:
        request.resting = request.resting or not pace.wants_solo_round(self._fleet_version)
        request.cohort_ready = request.cohort_ready and pace.may_train()
        # A device that can still learn meets a new version with a round, not with a delivery.
        will_learn = request.resting and not self._finished
        held = now < self._rest_until["delivery"] or not pace.takes_delivery()
        request.no_delivery = held or (will_learn and pace.may_train())
        if will_learn and pace.may_train() and now >= self._rest_until["solo"]:
            request.known_version = -1 if self._fleet_version is None else self._fleet_version

    def _attempt(self, work: pb.Work) -> None:
        try:
            self._converse(work)
        except RefusedError:
            raise
        except SemiPFLError as error:
            self._fail(error)
        else:
            self._failures = 0

    def _fail(self, error: SemiPFLError) -> None:
        self._failures += 1
        self._hold_back()
        self._problem = shareable_problem(error, self._trainer)
        if isinstance(error, MessageError) and (advice := self._link.upgrade_advice()):
            self._problem = f"{advice}: {self._problem}"
            error = MessageError(f"{advice}: {error}")
        may_end = self._settings.rounds is not None and not self._settings.takes_live_samples
        if may_end and self._failures >= _FAILURES_BEFORE_A_FINITE_RUN_ENDS:
            raise error
        log.warning("The round failed: %s", error)

    def _hold_back(self) -> None:
        """Work that comes to nothing costs as much as a round, so a quiet device backs off."""
        if self._pace is not None:
            hold = min(_LONGEST_HOLD_SECONDS, 2.0 ** min(self._fruitless, 20))
            self._rest_until = dict.fromkeys(self._rest_until, time.monotonic() + hold)
            self._fruitless += 1
            self._cost()

    def _converse(self, work: pb.Work) -> None:
        basis = self._pace.basis() if self._pace is not None else None
        while True:
            request = self._result_of(work)
            receipt = until_reachable(partial(self._link.submit, request), self._stop)
            counted = self._count(receipt.device_rounds, "cohort" if work.cohort else "solo")
            if receipt.status == pb.SubmitResultResponse.STATUS_STALE:
                log.info("The coordinator no longer wanted that result; starting afresh")
                self._hold_back()
            elif self._pace is not None and basis is not None:
                self._moved += work.ByteSize() + request.ByteSize()
                if work.cohort and counted:
                    self._pace.did_cohort_round(self._cost())
                elif work.cohort:
                    self._owed_a_round = True
                elif counted:
                    self._pace.did_solo_round(basis, self._cost())
                elif not receipt.HasField("next"):
                    self._pace.took_delivery(self._cost())
            if not receipt.HasField("next") or self._stop.is_set():
                return
            work = receipt.next

    def _result_of(self, work: pb.Work) -> pb.SubmitResultRequest:
        trainer = self._trainer
        reply = trainer.handle(decode(work.payload), work.seed)
        request = pb.SubmitResultRequest(work_id=work.id)
        encode(reply, request.payload)
        if trainer.private:
            request.privacy_loss.rho, request.privacy_loss.releases = trainer.privacy_loss
        elif self._settings.share_metrics:
            with_fit = self._health is not None and self._health.shares_health
            request.report.CopyFrom(make_report(trainer, self._settings.share_confusion, with_fit))
        if not work.cohort and self._wants_a_round_after_this():
            request.then_fetch.CopyFrom(self._poll_request())
        return request

    def _cost(self) -> int:
        """The bytes moved or written, whichever are more, since the last call."""
        written = self._trainer.bytes_written - self._written_before
        # How much a private device writes may depend on its data.
        cost = self._moved * 4 if self._trainer.private else max(self._moved, written)
        self._written_before += written
        self._moved = 0
        return cost

    def _count(self, device_rounds: int, kind: str) -> bool:
        """Returns whether a round has been completed since the last answer."""
        counted = self._rounds_before is not None and device_rounds > self._rounds_now
        if self._rounds_before is None:
            self._rounds_before = device_rounds
        if counted:
            self._fruitless = 0
            self._rest_until[kind] = time.monotonic() + self._settings.pause_seconds
            log.info("Round %d: %s", device_rounds, describe_score(self._trainer.score()))
        self._rounds_now = device_rounds
        return counted
