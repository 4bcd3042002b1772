"""The loop of an enrolled device: fetch work, do it, return the result, rest."""

import logging
import threading
import time
from functools import partial

from semipfl.core.errors import BudgetSpentError, MessageError, SemiPFLError, StateError
from semipfl.wire.codec import decode, encode
from semipfl.wire.transport import MAX_POLL_SECONDS
from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl_client.connection.link import Link
from semipfl_client.connection.reporting import describe_score, make_report, shareable_problem
from semipfl_client.connection.retry import backoff_seconds, until_reachable
from semipfl_client.settings import ClientSettings
from semipfl_client.trainer import LocalTrainer

log = logging.getLogger(__name__)

_FAILURES_BEFORE_A_FINITE_RUN_ENDS = 3


class RoundLoop:
    def __init__(
        self, link: Link, trainer: LocalTrainer, settings: ClientSettings, stop: threading.Event
    ) -> None:
        self._link = link
        self._trainer = trainer
        self._settings = settings
        self._stop = stop
        has_rounds = trainer.method.default_rounds(1) > 0
        self._rounds_wanted = settings.rounds if has_rounds or settings.rounds is None else 0
        self._rounds_before: int | None = None
        self._rounds_now = 0
        self._rest_until = {"solo": 0.0, "cohort": 0.0}
        self._in_cohort = False
        self._told_budget_spent = False
        self._problem = ""
        self._failures = 0

    def run(self) -> None:
        while not self._stop.is_set():
            self._note_spent_budget()
            request = self._poll_request()
            answer = until_reachable(partial(self._link.fetch, request), self._stop)
            self._problem = ""
            self._in_cohort = answer.in_cohort
            self._count(answer.device_rounds, "cohort")
            if answer.HasField("work"):
                self._attempt(answer.work)
            elif request.problem:
                self._stop.wait(backoff_seconds(self._failures))
            elif self._may_exit(request):
                return

    @property
    def _finished(self) -> bool:
        if self._trainer.privacy_spent or self._rounds_wanted is None:
            return self._trainer.privacy_spent
        return self._rounds_done >= self._rounds_wanted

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
        version = self._trainer.model_version()
        rests = [until - now for until in self._rest_until.values() if until > now]
        wait = min([MAX_POLL_SECONDS, *rests])
        settled = self._trainer.has_model or self._trainer.privacy_spent
        if self._finished and self._settings.rounds is not None and settled and not self._in_cohort:
            wait = 0.0
        rested = now >= self._rest_until["cohort"]
        if self._in_cohort:  # or the next could draw us before we hear that this one has ended
            rested = self._wants_a_round_after_this()
        return pb.FetchWorkRequest(
            wait_seconds=wait,
            model_version=version,
            cohort_ready=not self._finished and rested and self._trainer.cohort_ready(),
            resting=self._finished or now < self._rest_until["solo"],
            problem=self._problem,
            cached=self._trainer.cached(),
        )

    def _attempt(self, work: pb.Work) -> None:
        try:
            self._converse(work)
        except (BudgetSpentError, MessageError, StateError) as error:
            self._fail(error)
        else:
            self._failures = 0

    def _fail(self, error: SemiPFLError) -> None:
        self._failures += 1
        self._problem = shareable_problem(error, self._trainer)
        if isinstance(error, MessageError) and (advice := self._link.upgrade_advice()):
            self._problem = f"{advice}: {self._problem}"
            error = MessageError(f"{advice}: {error}")
        finite = self._settings.rounds is not None
        if finite and self._failures >= _FAILURES_BEFORE_A_FINITE_RUN_ENDS:
            raise error
        log.warning("The round failed: %s", error)

    def _converse(self, work: pb.Work) -> None:
        while True:
            reply = self._trainer.handle(decode(work.payload), work.seed)
            request = pb.SubmitResultRequest(work_id=work.id)
            encode(reply, request.payload)
            if self._settings.share_metrics and not self._trainer.private:
                request.report.CopyFrom(make_report(self._trainer, self._settings.share_confusion))
            if not work.cohort and self._wants_a_round_after_this():
                request.then_fetch.CopyFrom(self._poll_request())
            receipt = until_reachable(partial(self._link.submit, request), self._stop)
            if receipt.status == pb.SubmitResultResponse.STATUS_STALE:
                log.info("The coordinator no longer wanted that result; starting afresh")
            self._count(receipt.device_rounds, "cohort" if work.cohort else "solo")
            if not receipt.HasField("next") or self._stop.is_set():
                return
            work = receipt.next

    def _count(self, device_rounds: int, kind: str) -> None:
        if self._rounds_before is None:
            self._rounds_before = device_rounds
        elif device_rounds > self._rounds_now:
            self._rest_until[kind] = time.monotonic() + self._settings.pause_seconds
            log.info("Round %d: %s", device_rounds, describe_score(self._trainer.score()))
        self._rounds_now = device_rounds
