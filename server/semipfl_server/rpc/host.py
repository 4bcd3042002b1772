"""Runs the gRPC server, with standard health and reflection, on a thread of its own."""

import asyncio
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from semipfl.core.errors import SettingsError
from semipfl.utils.address import Address
from semipfl.wire.transport import server_options
from semipfl.wire.v1 import coordinator_pb2
from semipfl.wire.v1.coordinator_pb2_grpc import add_CoordinatorServicer_to_server
from semipfl_server.rpc.service import CoordinatorService
from semipfl_server.rpc.tls import TlsIdentity
from semipfl_server.scheduling.scheduler import Scheduler

_DRAIN_SECONDS = 15.0
_SERVICE = coordinator_pb2.DESCRIPTOR.services_by_name["Coordinator"].full_name


@contextmanager
def serving_grpc(scheduler: Scheduler, address: Address, tls: TlsIdentity | None) -> Iterator[int]:
    """Yields the bound port. On leaving, results under way are committed and answered first."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="grpc", daemon=True)
    thread.start()
    workers = ThreadPoolExecutor(scheduler.settings.workers, thread_name_prefix="worker")
    try:
        starting = _start(CoordinatorService(scheduler, workers), scheduler, address, tls)
        server, checker, port = asyncio.run_coroutine_threadsafe(starting, loop).result()
        try:
            yield port
        finally:
            scheduler.draining = True
            scheduler.waiters.wake_all()
            asyncio.run_coroutine_threadsafe(_drain(server, checker), loop).result()
    finally:
        workers.shutdown(cancel_futures=True)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


async def _start(
    service: CoordinatorService, scheduler: Scheduler, address: Address, tls: TlsIdentity | None
) -> tuple[grpc.aio.Server, health.aio.HealthServicer, int]:
    server = grpc.aio.server(options=server_options(scheduler.settings.max_message_mb))
    add_CoordinatorServicer_to_server(service, server)
    checker = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checker, server)
    reflection.enable_server_reflection(
        [_SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )
    try:
        if tls is None:
            port = server.add_insecure_port(str(address))
        else:
            port = server.add_secure_port(str(address), tls.credentials())
    except RuntimeError:
        raise SettingsError(f"cannot listen on {address}: is the port in use?") from None
    await server.start()
    for name in ("", _SERVICE):
        await checker.set(name, health_pb2.HealthCheckResponse.SERVING)
    return server, checker, port


async def _drain(server: grpc.aio.Server, checker: health.aio.HealthServicer) -> None:
    await checker.enter_graceful_shutdown()
    await server.stop(_DRAIN_SECONDS)
