"""A coordinator in this process, and devices that a test steps through the protocol by hand."""

import secrets
from contextlib import closing, contextmanager

import numpy as np
from sqlalchemy import select

from semipfl.core.method import DeviceOptions
from semipfl.loading.for_task import read_for_task
from semipfl.preprocessing.reference_task import usable_windows
from semipfl.wire.codec import decode, encode
from semipfl.wire.invite import Invite
from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl_client.connection.link import Link
from semipfl_client.store import Identity
from semipfl_server.bootstrap import RunRequest
from semipfl_server.coordinator import running_coordinator
from semipfl_server.settings import ServerSettings
from semipfl_server.store import tables
from semipfl_server.store.database import Database, database_url

ACCEPTED = pb.SubmitResultResponse.STATUS_ACCEPTED
DUPLICATE = pb.SubmitResultResponse.STATUS_DUPLICATE
STALE = pb.SubmitResultResponse.STATUS_STALE


def coordinator_here(fleet, request=None, **settings):
    defaults = {"state": fleet.state, "listen": f"127.0.0.1:{fleet.port}", "admin": "127.0.0.1:0"}
    return running_coordinator(
        ServerSettings(**{**defaults, **settings}), request or RunRequest(str(fleet.reference))
    )


@contextmanager
def database_of(fleet, db=None):
    with closing(Database(database_url(fleet.state, db))) as database:
        yield database


def rows(fleet, table, db=None):
    with database_of(fleet, db) as database, database.read() as connection:
        return list(connection.execute(select(getattr(tables, table))))


def device_row(fleet, name, db=None):
    return next(row for row in rows(fleet, "devices", db) if row.name == name)


def assert_same_message(first, second):
    assert first.arrays.keys() == second.arrays.keys()
    assert first.arrays
    for name, array in first.arrays.items():
        np.testing.assert_array_equal(array, second.arrays[name], err_msg=name)


def link_to(invite, name, credential=None, address=None):
    return Link(
        Identity(
            name=name,
            credential=credential or secrets.token_urlsafe(32),
            address=address or invite.address,
            server_name=invite.server_name,
            ca_pem=invite.ca_pem,
        )
    )


class HandDevice:
    """The real client algorithm on the real link, with no daemon around them."""

    def __init__(self, fleet, name, address=None):
        self.name = name
        self.credential = secrets.token_urlsafe(32)
        self._invite = Invite.load(str(fleet.invite))
        self.connect(address)
        self.link.enrol(self._invite.secret)
        assignment = self.link.assignment()
        self.revision_id = assignment.revision_id
        self.method = assignment.make_method()
        dataset = read_for_task(fleet.data(name), None, self.method.task)
        self.algorithm = self.method.device(DeviceOptions())
        self.algorithm.set_examples(self.method.examples(usable_windows(dataset, self.method.task)))

    def connect(self, address):
        self.link = link_to(self._invite, self.name, self.credential, address)

    def fetch(self, wait=0.0, **fields):
        fields.setdefault("model_version", self.algorithm.model_version())
        fields.setdefault("revision_id", self.revision_id)
        answer = self.link.fetch(pb.FetchWorkRequest(wait_seconds=wait, **fields))
        return answer.work if answer.HasField("work") else None

    def do(self, work):
        return self.algorithm.handle(decode(work.payload), work.seed)

    def submit(self, work, reply, report=None):
        request = pb.SubmitResultRequest(work_id=work.id, payload=encode(reply), report=report)
        return self.link.submit(request)

    def finish(self, work):
        while True:
            receipt = self.submit(work, self.do(work))
            assert receipt.status == ACCEPTED
            if not receipt.HasField("next"):
                return receipt.device_rounds
            work = receipt.next

    def round(self):
        return self.finish(self.fetch(wait=20))
