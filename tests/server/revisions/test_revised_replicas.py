"""Replicas on PostgreSQL agree on the revision, whatever their own files hold."""

import shutil
from contextlib import ExitStack

import pytest

from semipfl_client.connection.link import UnreachableError
from semipfl_server.bootstrap import RunRequest
from semipfl_server.store import run as run_store
from support.fleet import free_port, wait_for
from support.protocol import HandDevice, coordinator_here, rows
from support.revisions import coordinator, write_cycling

METHOD = "server-only"


def replica(fleet, db, name, reference):
    place = {"state": fleet.folder / name, "listen": f"127.0.0.1:{free_port()}", "db": db}
    return coordinator_here(fleet, RunRequest(str(reference), method=METHOD), **place)


def with_cycling(fleet):
    revised = shutil.copytree(fleet.reference, fleet.folder / "revised")
    write_cycling(revised / "ref-c.csv")
    return revised


def test_a_running_replica_follows_and_a_lagging_one_takes_nobody_back(fleet, postgres):
    db = postgres.new_database()
    server = fleet.start_server("--db", db, "--method", METHOD)
    device = HandDevice(fleet, "a")
    with replica(fleet, db, "second", with_cycling(fleet)) as second:
        wait_for(lambda: server.log.count("Dashboard:") == 2, "the first replica to follow")
        device.connect(None)
        offered = device.link.assignment()
        assert (offered.revision, offered.task) == (2, second.scheduler.run.method.task)
        assert device.fetch() is None, "work for a device that holds the old task"
        wait_for(lambda: rows(fleet, "run", db)[0].leader, "a leader")
        with replica(fleet, db, "third", fleet.reference) as third:
            assert third.scheduler.run.revision_id == offered.revision_id
    assert server.stop() == 0


def test_a_superseded_replica_serves_and_writes_nothing(fleet, postgres):
    db = postgres.new_database()
    with ExitStack() as stack:
        first = stack.enter_context(coordinator(fleet, db, method=METHOD))
        device = HandDevice(fleet, "a")
        work = device.fetch()
        stack.enter_context(replica(fleet, db, "second", with_cycling(fleet)))
        with pytest.raises(UnreachableError, match="changing revision"):
            device.submit(work, device.do(work))
        database = first.scheduler.database
        with pytest.raises(run_store.SupersededError), database.transaction() as connection:
            run_store.set_paused(connection, True)
    assert not rows(fleet, "run", db)[0].paused
