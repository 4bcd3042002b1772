"""kill -9 at random moments, and SIGTERM."""

import random
import time

import pytest

from semipfl_client.store import LocalStore
from support.audit import AuditedLoad
from support.fleet import semipfl, wait_for
from support.protocol import coordinator_here, device_row, rows

KILLS = [3, pytest.param(50, marks=[pytest.mark.long, pytest.mark.timeout(3600)])]


@pytest.mark.parametrize("kills", KILLS)
def test_a_killed_coordinator_applies_every_acknowledged_update_exactly_once(fleet, kills):
    rng = random.Random(kills)
    flags = ("--checkpoint-every", 4)
    server = fleet.start_server(*flags)
    with AuditedLoad(fleet, [f"127.0.0.1:{fleet.port}"]) as load:
        for _ in range(kills):
            load.wait_for_progress()
            time.sleep(rng.uniform(0, 0.4))
            server.kill()
            server = fleet.start_server(*flags)
        load.wait_for_progress()
    server.kill()
    load.verify()


def test_sigterm_drains_the_coordinator_and_the_daemon_finds_it_again(fleet):
    server = fleet.start_server()
    client = fleet.start_client("a", "--pause", 0)
    client.wait_for_log("Round 2:")
    assert server.stop() == 0
    (run,) = rows(fleet, "run")
    assert max(row.sequence for row in rows(fleet, "checkpoints")) == run.journal_head
    client.wait_for_log("cannot reach the coordinator")
    with coordinator_here(fleet):
        client.wait_for_log(f"Round {run.rounds_completed + 2}:")
        assert client.stop() == 0
        wait_for(lambda: device_row(fleet, "a").online_until is None, "the device to go offline")
    assert "Traceback" not in server.log + client.log


@pytest.mark.parametrize("kills", KILLS)
def test_a_killed_client_keeps_its_model_its_labels_and_its_identity(fleet, kills):
    rng = random.Random(kills)
    state = fleet.client_state("a")
    data = fleet.data("a", labelled=False)
    with coordinator_here(fleet):
        for kill in range(kills):
            client = fleet.start_client("a", "--pause", 0)
            client.wait_for_log("Round ")
            # One window of "run" a time: 64 samples from a multiple of the hop.
            start = 1.28 * (kill % 28)
            if kill < 28:
                interval = ["--file", data, "--start", start, "--end", start + 2.56]
                semipfl("label", "run", "--state", state, *interval)
            time.sleep(rng.uniform(0, 0.4))
            client.kill()
            assert LocalStore(state).model() is not None
        before = device_row(fleet, "a").rounds_completed
        finished = fleet.run_client("a", "--holdout", 0)
    assert f"{min(kills, 28)} of them labelled" in finished.stderr
    assert [row.rounds_completed > before for row in rows(fleet, "devices")] == [True]
    assert semipfl("predict", "--state", state, data).stdout.count("\n") > 50
