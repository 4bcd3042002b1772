"""Who gets in, and as whom."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from semipfl.wire.invite import Invite
from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl.wire.v1.coordinator_pb2_grpc import CoordinatorStub
from semipfl_client.connection.link import RefusedError, UnreachableError
from semipfl_client.store import LocalStore
from semipfl_server.store import devices
from support.protocol import STALE, HandDevice, coordinator_here, device_row, link_to, rows

SERVICE = pb.DESCRIPTOR.services_by_name["Coordinator"]


def channel_to(fleet):
    trust = grpc.ssl_channel_credentials(Invite.load(str(fleet.invite)).ca_pem.encode())
    return grpc.secure_channel(f"127.0.0.1:{fleet.port}", trust, [("grpc.enable_http_proxy", 0)])


def test_every_call_of_the_service_needs_a_credential(fleet):
    with coordinator_here(fleet), channel_to(fleet) as channel:
        secret = Invite.load(str(fleet.invite)).secret
        for method in SERVICE.methods:
            call = getattr(CoordinatorStub(channel), method.name)
            request = method.input_type.name
            for token in (None, "", "x" * 43, secret):
                metadata = [] if token is None else [("authorization", f"Bearer {token}")]
                with pytest.raises(grpc.RpcError) as refusal:
                    call(getattr(pb, request)(), metadata=metadata, timeout=60)
                assert refusal.value.code() == grpc.StatusCode.UNAUTHENTICATED


def test_health_and_reflection_answer_standard_tools(fleet):
    with coordinator_here(fleet), channel_to(fleet) as channel:
        request = health_pb2.HealthCheckRequest(service=SERVICE.full_name)
        answer = health_pb2_grpc.HealthStub(channel).Check(request, timeout=60)
        assert answer.status == answer.SERVING
        described = ProtoReflectionDescriptorDatabase(channel)
        assert SERVICE.full_name in described.get_services()
        assert described.FindFileContainingSymbol(SERVICE.full_name).package == "semipfl.v1"


def test_a_device_can_take_neither_the_name_nor_the_work_of_another(fleet):
    with coordinator_here(fleet):
        owner = HandDevice(fleet, "owner")
        other = HandDevice(fleet, "other")
        with pytest.raises(RefusedError, match="taken"):
            HandDevice(fleet, "owner")
        work = owner.fetch()
        assert other.fetch().id != work.id
        assert other.submit(work, owner.do(work)).status == STALE
        assert rows(fleet, "journal") == []
        assert owner.finish(work) == 1


def test_revocation_stops_a_round_under_way_and_a_poll_that_is_waiting(fleet):
    with coordinator_here(fleet, max_open_rounds=1) as coordinator, ThreadPoolExecutor(1) as pool:
        working = HandDevice(fleet, "working")
        waiting = HandDevice(fleet, "waiting")
        work = working.fetch()
        poll = pool.submit(waiting.fetch, wait=20)
        with coordinator.scheduler.database.transaction() as connection:
            for name in ("working", "waiting"):
                devices.revoke(connection, device_row(fleet, name).id)
        for call in (
            lambda: working.submit(work, working.do(work)),
            lambda: working.link.enrol(Invite.load(str(fleet.invite)).secret),
            poll.result,
        ):
            with pytest.raises(RefusedError, match="revoked"):
                call()
        assert rows(fleet, "journal") == []
        assert HandDevice(fleet, "next").round() == 1


def test_secrets_are_in_no_log_and_not_in_the_database(fleet):
    server = fleet.start_server()
    line = fleet.invite.read_text().strip()
    client = fleet.run_client("a", "--invite", line)
    assert server.stop() == 0
    visible = (server.log + client.stdout + client.stderr).encode()
    visible += b"".join(path.read_bytes() for path in fleet.state.glob("coordinator.db*"))
    assert b"Enrolled a" in visible
    state = fleet.client_state("a")
    token = (fleet.state / "admin-token").read_text().strip()
    for secret in (Invite.decode(line).secret, token, LocalStore(state).identity().credential):
        assert secret.encode() not in visible
    private = ("invite", "admin-token", "coordinator.db")
    for path in (*(fleet.state / name for name in private), state / "identity.json"):
        assert path.stat().st_mode & 0o777 == 0o600


def test_floods_are_limited_and_cost_other_devices_nothing(fleet):
    def flood(link):
        for _ in range(2000):
            with contextlib.suppress(RefusedError):
                link.assignment()

    with coordinator_here(fleet, max_calls_per_second=3):
        honest = HandDevice(fleet, "honest")
        noisy = HandDevice(fleet, "noisy")
        for link in (noisy.link, link_to(Invite.load(str(fleet.invite)), "stranger")):
            with pytest.raises(UnreachableError, match="too many calls"):
                flood(link)
        assert honest.round() == 1
