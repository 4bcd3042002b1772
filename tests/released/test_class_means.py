"""An upgrade alone makes no device send its class means: operator and owner each agree once."""

import os
import sqlite3
from contextlib import closing

from semipfl.wire.codec import unpack
from semipfl_client.store import LocalStore
from support.fleet import semipfl
from support.protocol import coordinator_here, device_row

_AUDIT = """
CREATE TABLE audit (content BLOB);
CREATE TRIGGER audit AFTER INSERT ON journal BEGIN INSERT INTO audit VALUES (NEW.content); END;
"""


def test_class_means_leave_only_once_both_have_agreed(fleet, released):
    def database():
        return closing(sqlite3.connect(fleet.state / "coordinator.db"))

    def one_round(name, *flags):
        """Whether its update had class means, and all the bytes that the device sent."""
        before = device_row(fleet, name).bytes_in
        fleet.run_client(name, *flags)
        with database() as opened:
            *_, (content,) = opened.execute("SELECT content FROM audit ORDER BY rowid")
        sent = device_row(fleet, name).bytes_in - before
        return "means" in unpack(content, "an update").arrays, sent

    def kept():
        folders = [LocalStore(fleet.client_state(name)) for name in ("ann", "bob")]
        return [(own.identity().credential, own.assignment().run_id) for own in folders]

    old_server = fleet.start_server(env=released)
    for name in ("ann", "bob"):
        semipfl(*fleet.client_arguments(name, "--rounds", 1), env=os.environ | released)
    old_server.stop()
    identities = kept()

    with coordinator_here(fleet):
        only_a_delta = device_row(fleet, "ann").bytes_in
        with database() as opened:
            opened.executescript(_AUDIT)
        assert one_round("ann", "--class-means", "send") == (False, only_a_delta)

    server = fleet.start_server("--set", "fleet_learning=true")
    assert one_round("bob") == (False, only_a_delta)
    has_means, sent = one_round("ann")  # the owner's choice is remembered
    assert has_means
    assert sent > only_a_delta
    server.stop()

    with coordinator_here(fleet):  # and so is the operator's
        assert one_round("bob", "--class-means", "send") == (True, sent)
    assert kept() == identities
    assert [device_row(fleet, name).rounds_completed for name in ("ann", "bob")] == [3, 3]
