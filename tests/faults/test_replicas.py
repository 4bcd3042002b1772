"""Coordinators on a real PostgreSQL."""

import time
import urllib.error
import urllib.request

import pytest

from semipfl_server.scheduling.maintenance import LEADER_SECONDS
from support.audit import AuditedLoad
from support.fleet import free_port, wait_for
from support.postgres import Postgres
from support.protocol import HandDevice, assert_same_message, coordinator_here, rows


def test_the_database_may_crash_and_come_back(fleet):
    with Postgres() as postgres:
        db = postgres.new_database()
        server = fleet.start_server("--db", db, "--checkpoint-every", 4)
        with AuditedLoad(fleet, [f"127.0.0.1:{fleet.port}"], db) as load:
            load.wait_for_progress()
            postgres.crash()
            server.wait_for_log("cannot use the database")
            url = (fleet.state / "admin-url").read_text().strip()
            with pytest.raises(urllib.error.HTTPError, match="503"):
                urllib.request.urlopen(f"{url}/readyz", timeout=60)
            postgres.start()
            load.wait_for_progress(8)
        server.kill()
        load.verify()
    assert "Traceback" not in server.log


def test_replicas_serve_together_and_another_leads_when_the_leader_is_killed(fleet, postgres):
    db = postgres.new_database()
    other_port = free_port()
    flags = ("--db", db, "--checkpoint-every", 4)
    leader = fleet.start_server(*flags)
    elsewhere = ("--state", fleet.folder / "other", "--listen", f"127.0.0.1:{other_port}")
    other = fleet.start_server(*flags, *elsewhere)
    with AuditedLoad(fleet, [f"127.0.0.1:{port}" for port in (fleet.port, other_port)], db) as load:
        load.wait_for_progress(16)
        assert len({name for name, _ in load.acknowledged}) == 3
        leader.kill()
        (run,) = rows(fleet, "run", db)
        assert run.leader_until <= time.time() + LEADER_SECONDS
        other.wait_for_log("This replica leads")

        def checkpointed_since():
            return max(row.sequence for row in rows(fleet, "checkpoints", db)) > run.journal_head

        wait_for(checkpointed_since, "the new leader's checkpoint")
    other.kill()
    load.verify()


def test_a_replica_that_fell_behind_the_pruned_journal_catches_up(fleet, postgres):
    settings = {"db": postgres.new_database(), "checkpoint_every": 1}
    elsewhere = {"state": fleet.folder / "other", "listen": "127.0.0.1:0"}
    with (
        coordinator_here(fleet, **settings) as first,
        coordinator_here(fleet, **settings, **elsewhere) as second,
    ):
        device = HandDevice(fleet, "a")

        def train_until_pruned():
            device.round()
            return all(entry.sequence > 1 for entry in rows(fleet, "journal", settings["db"]))

        with second.scheduler.host.locked():
            wait_for(train_until_pruned, "the journal to be pruned")
        with second.scheduler.host.locked(first.scheduler.host.applied) as algorithm:
            assert_same_message(algorithm.state(), first.scheduler.host.algorithm.state())
            assert_same_message(
                algorithm.device_state("a"), first.scheduler.host.algorithm.device_state("a")
            )
