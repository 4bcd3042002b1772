"""The gRPC face of the scheduler. Waiting is asynchronous; all else runs on worker threads."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TypeAlias, TypeVar

import grpc

from semipfl.core.errors import MessageError, StateError
from semipfl.core.protocol import PROTOCOL, bounded_cached, json_for_protocol
from semipfl.wire.codec import decode, encode
from semipfl.wire.transport import MAX_POLL_SECONDS
from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl.wire.v1.coordinator_pb2_grpc import CoordinatorServicer
from semipfl.wire.versions import INSTANCE_KEY, PROTOCOL_KEY, ClientVersion
from semipfl_server.rate_limit import RateLimiter
from semipfl_server.refusals import (
    ClientTooOldError,
    CopiedDeviceError,
    NameTakenError,
    TooManyCallsError,
    UnauthenticatedError,
)
from semipfl_server.scheduling.copies import copied_folder
from semipfl_server.scheduling.health import HealthDesk
from semipfl_server.scheduling.reports import report_columns
from semipfl_server.scheduling.scheduler import Scheduler
from semipfl_server.scheduling.work import Offer, Poll, Result, Work
from semipfl_server.store.devices import Caller
from semipfl_server.store.hashing import hash_secret
from semipfl_server.store.run import SupersededError

log = logging.getLogger(__name__)

T = TypeVar("T")
Context: TypeAlias = grpc.aio.ServicerContext
Metadata: TypeAlias = dict[str, str | bytes]

_FAILURES_PER_SECOND = 5
_FAILURE_BURST = 50
_OUR_OWN = ((PROTOCOL_KEY, str(PROTOCOL)),)  # tells a refusal of ours from a proxy's
_STATUS_OF = {
    UnauthenticatedError: grpc.StatusCode.UNAUTHENTICATED,
    NameTakenError: grpc.StatusCode.ALREADY_EXISTS,
    TooManyCallsError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    ClientTooOldError: grpc.StatusCode.FAILED_PRECONDITION,
    CopiedDeviceError: grpc.StatusCode.ABORTED,
    MessageError: grpc.StatusCode.INVALID_ARGUMENT,
}


class CoordinatorService(CoordinatorServicer):
    def __init__(self, scheduler: Scheduler, workers: Executor) -> None:
        self._scheduler = scheduler
        self._workers = workers
        self._health = HealthDesk(scheduler.database)
        rate = scheduler.settings.max_calls_per_second
        self._calls = RateLimiter(rate, burst=2 * rate)
        self._failures = RateLimiter(_FAILURES_PER_SECOND, _FAILURE_BURST)
        self._complaints = RateLimiter(1 / 60, burst=1)

    async def Enrol(self, request: pb.EnrolRequest, context: Context) -> pb.EnrolResponse:
        secret = request.invite_secret
        metadata = _metadata(context)

        def enrol() -> None:
            version = ClientVersion.from_metadata(metadata)
            self._scheduler.enrol(secret, request.name, request.credential, version)

        await self._run(context, secret, enrol)
        return pb.EnrolResponse()

    async def GetTask(self, request: pb.GetTaskRequest, context: Context) -> pb.GetTaskResponse:
        if secret := request.invite_secret:
            version = await self._run(
                context, secret, partial(self._invited, secret, _metadata(context))
            )
        else:
            version = await self._run_as_device(context, lambda caller: caller.version)
        run = self._scheduler.run
        return pb.GetTaskResponse(
            run_id=run.id,
            method=run.method.name,
            settings_json=json_for_protocol(run.method.settings, version.protocol),
            task_json=json_for_protocol(run.method.task, version.protocol),
            protocol=PROTOCOL,
            revision=run.revision,
            revision_id=run.revision_id,
        )

    async def FetchWork(
        self, request: pb.FetchWorkRequest, context: Context
    ) -> pb.FetchWorkResponse:
        receipt = None
        if request.HasField("health"):
            take = partial(self._take_health, request.health, _instance(context))
            receipt = await self._run_as_device(context, take)
        caller, offer = await self._long_poll(_poll(request), context)
        response = pb.FetchWorkResponse(
            device_rounds=offer.device_rounds,
            in_cohort=offer.in_cohort,
            protocol=PROTOCOL,
            settings_changed=offer.settings_changed,
            fleet_version=self._scheduler.host.algorithm.version,
            health_receipt=receipt,
        )
        if caller.privacy_rho:
            response.privacy_loss.rho = caller.privacy_rho
            response.privacy_loss.releases = caller.privacy_releases
        if self._scheduler.copies.is_copied(caller.id):
            response.notice = copied_folder(caller.name, "the other one")
        _put_work(offer.work, response.work)
        return response

    async def SubmitResult(
        self, request: pb.SubmitResultRequest, context: Context
    ) -> pb.SubmitResultResponse:
        submit = partial(self._submit, request, _instance(context))
        return await self._run_as_device(context, submit)

    async def _long_poll(self, poll: Poll, context: Context) -> tuple[Caller, Offer]:
        loop = asyncio.get_running_loop()
        woken = asyncio.Event()
        deadline = loop.time() + poll.wait_seconds
        first: Offer | None = None
        # Registered before the first look, so that no change slips between looking and waiting.
        with self._scheduler.waiters.waiting(partial(loop.call_soon_threadsafe, woken.set)) as me:
            try:
                while True:
                    woken.clear()
                    # A later look proves nothing: the process may have died since it asked.
                    instance = _instance(context) if first is None else ""
                    look = partial(self._look, poll, instance)
                    caller, offer = await self._run_as_device(context, look)
                    first = first or offer
                    progress = (offer.device_rounds, offer.in_cohort)
                    moved_on = progress != (first.device_rounds, first.in_cohort)
                    done = poll.wait_seconds <= 0 or poll.leaving or poll.problem
                    version = self._scheduler.host.algorithm.version
                    news = offer.settings_changed or poll.known_version not in (None, version)
                    if offer.work or moved_on or done or news or self._scheduler.draining:
                        return caller, offer
                    me.device_id = offer.device_id
                    me.need = offer.need
                    with contextlib.suppress(asyncio.TimeoutError):
                        await asyncio.wait_for(woken.wait(), deadline - loop.time())
                    poll = replace(poll, wait_seconds=max(0.0, deadline - loop.time()))
            except asyncio.CancelledError:
                if me.device_id is not None:
                    self._scheduler.presence.gone(me.device_id)
                raise

    def _invited(self, secret: str, metadata: Metadata) -> ClientVersion:
        self._scheduler.check_invite(secret)
        version = ClientVersion.from_metadata(metadata)
        self._scheduler.require_protocol(version)
        return version

    def _take_health(self, health: pb.Health, instance: str, caller: Caller) -> pb.HealthReceipt:
        if instance:
            self._scheduler.require_original(caller, instance, None)
        return self._health.take(caller, health)

    def _look(self, poll: Poll, instance: str, caller: Caller) -> tuple[Caller, Offer]:
        if instance:
            self._scheduler.require_original(caller, instance, poll)
        return caller, self._scheduler.fetch(caller, poll)

    def _submit(
        self, request: pb.SubmitResultRequest, instance: str, caller: Caller
    ) -> pb.SubmitResultResponse:
        scheduler = self._scheduler
        scheduler.note_privacy_loss(caller, request.privacy_loss.rho, request.privacy_loss.releases)
        if instance:
            scheduler.require_original(caller, instance, None)
        try:
            classes = scheduler.run.method.task.classes
            report = report_columns(request.report, classes) if request.HasField("report") else {}
            result = Result(request.work_id, decode(request.payload), report)
            then_fetch = _poll(request.then_fetch) if request.HasField("then_fetch") else None
            receipt = scheduler.submit(caller, result, then_fetch)
        except MessageError as error:
            scheduler.reject(caller, error)
            raise
        response = pb.SubmitResultResponse(
            status=f"STATUS_{receipt.verdict.name}", device_rounds=receipt.device_rounds
        )
        _put_work(receipt.next, response.next)
        return response

    async def _run_as_device(self, context: Context, action: Callable[[Caller], T]) -> T:
        metadata = _metadata(context)
        credential = str(metadata.get("authorization", "")).removeprefix("Bearer ")

        def authenticated() -> T:
            if not credential:
                raise UnauthenticatedError("this call needs a device's credential")
            caller = self._scheduler.authenticate(credential)
            version = ClientVersion.from_metadata(metadata)
            self._scheduler.require_protocol(version, caller.id)
            caller = replace(caller, version=version)
            self._scheduler.require_task(caller)
            return action(caller)

        return await self._run(context, credential, authenticated)

    async def _run(self, context: Context, secret: str, action: Callable[[], T]) -> T:
        """Run `action` on a worker within the rate limits, and turn its failure into a status."""
        caller = hash_secret(secret)
        peer = context.peer().rpartition(":")[0]
        try:
            # A secret that has worked is limited on its own, whatever its neighbours do.
            known = caller in self._calls
            if not self._calls.take(caller) if known else self._failures.exhausted(peer):
                raise TooManyCallsError("too many calls: slow down")
            result = await asyncio.get_running_loop().run_in_executor(self._workers, action)
        except tuple(_STATUS_OF) as error:
            if isinstance(error, UnauthenticatedError):
                self._failures.take(peer)
            elif not known and not isinstance(error, TooManyCallsError):
                self._calls.take(caller)
            if isinstance(error, ClientTooOldError) and self._complaints.take(str(error)):
                log.warning("A device at %s was told: %s", peer, error)
            await context.abort(_STATUS_OF[type(error)], str(error)[:1000], _OUR_OWN)
        except SupersededError:
            await context.abort(grpc.StatusCode.UNAVAILABLE, "this replica is changing revision")
        except StateError as error:
            if self._complaints.take(str(error)):
                log.error("%s", error)
            await context.abort(
                grpc.StatusCode.UNAVAILABLE, "the coordinator's database is failing"
            )
        except Exception:
            log.exception("A call failed")
            await context.abort(grpc.StatusCode.INTERNAL, "the coordinator failed: see its log")
        if not known:
            self._calls.take(caller)
        return result


def _metadata(context: Context) -> Metadata:
    return dict(tuple(context.invocation_metadata() or ()))


def _instance(context: Context) -> str:
    """Empty for the first release, whose copies cannot be told apart."""
    return str(_metadata(context).get(INSTANCE_KEY, ""))[:64]


def _poll(request: pb.FetchWorkRequest) -> Poll:
    return Poll(
        request.model_version,
        request.cohort_ready,
        request.resting,
        request.leaving,
        request.problem,
        min(request.wait_seconds, MAX_POLL_SECONDS) if request.wait_seconds > 0 else 0.0,
        bounded_cached(request.cached),
        request.no_delivery,
        request.known_version if request.HasField("known_version") else None,
        request.settings_checksum if request.HasField("settings_checksum") else None,
        request.revision_id,
        tuple(request.missing_channels),
    )


def _put_work(work: Work | None, field: pb.Work) -> None:
    if work is not None:
        field.id = work.id
        field.seed = work.seed
        field.cohort = work.cohort
        field.lease_seconds = work.deadline - time.time()
        encode(work.message, field.payload)
