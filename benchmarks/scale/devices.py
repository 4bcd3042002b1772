"""Simulated devices: each has its own TLS connection and credential, and replays real replies."""

import asyncio
import secrets
from dataclasses import dataclass

import grpc

from semipfl.core.method import DeviceOptions
from semipfl.loading.for_task import read_for_task
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import usable_windows
from semipfl.wire.codec import decode, encode
from semipfl.wire.invite import Invite
from semipfl.wire.transport import channel_options
from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl.wire.v1.coordinator_pb2_grpc import CoordinatorStub
from semipfl_client.connection.link import Link
from semipfl_client.store import Identity

Replies = dict[str, pb.Payload]


def record_replies(invite: Invite) -> Replies:
    """Take one round with the real client algorithm, and keep its reply to each kind of work."""
    where = {"address": invite.address, "server_name": invite.server_name, "ca_pem": invite.ca_pem}
    link = Link(Identity(name=secrets.token_hex(4), credential=secrets.token_hex(32), **where))
    link.enrol(invite.secret)
    method = link.assignment().make_method()
    dataset = read_for_task("demo", ReadOptions(subjects=("2",)), method.task)
    algorithm = method.device(DeviceOptions())
    algorithm.set_examples(method.examples(usable_windows(dataset, method.task)))
    replies: Replies = {}
    work = link.fetch(pb.FetchWorkRequest(wait_seconds=20, model_version=-1)).work
    while work.id:
        reply = replies[work.payload.kind] = encode(
            algorithm.handle(decode(work.payload), work.seed)
        )
        work = link.submit(pb.SubmitResultRequest(work_id=work.id, payload=reply)).next
    link.say_goodbye()
    link.close()
    return replies


@dataclass
class SimulatedDevice:
    """Any failed call or unaccepted result raises, so a run that ends has had no errors."""

    stub: CoordinatorStub
    credential: str
    replies: Replies

    @classmethod
    async def enrol(
        cls, invite: Invite, replies: Replies, stub: CoordinatorStub | None = None
    ) -> "SimulatedDevice":
        trust = grpc.ssl_channel_credentials(invite.ca_pem.encode())
        options = channel_options(invite.server_name)
        stub = stub or CoordinatorStub(grpc.aio.secure_channel(invite.address, trust, options))
        device = cls(stub, secrets.token_hex(32), replies)
        name = f"device-{secrets.token_hex(6)}"
        request = pb.EnrolRequest(
            invite_secret=invite.secret, name=name, credential=device.credential
        )
        await stub.Enrol(request, timeout=120)
        return device

    async def round(self) -> None:
        while not (work := await self._poll(resting=False)).id:
            pass
        while work.id:
            reply = self.replies[work.payload.kind]
            request = pb.SubmitResultRequest(work_id=work.id, payload=reply)
            receipt = await self.stub.SubmitResult(request, metadata=self._metadata, timeout=300)
            if receipt.status != receipt.STATUS_ACCEPTED:
                raise RuntimeError(f"a result was not accepted: {receipt.status}")
            work = receipt.next

    async def rest(self, until: asyncio.Event) -> None:
        while not until.is_set():
            await self._poll(resting=True)

    @property
    def _metadata(self) -> tuple[tuple[str, str]]:
        return (("authorization", f"Bearer {self.credential}"),)

    async def _poll(self, resting: bool) -> pb.Work:
        request = pb.FetchWorkRequest(wait_seconds=20, resting=resting)
        return (await self.stub.FetchWork(request, metadata=self._metadata, timeout=300)).work
