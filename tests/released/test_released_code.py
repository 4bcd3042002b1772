"""The first release's own processes against today's, and all that they stored."""

import os
import shutil

import pytest

from semipfl.core.protocol import PROTOCOL
from semipfl_client.store import LocalStore
from support.edge import activity, table
from support.fleet import semipfl
from support.protocol import coordinator_here, rows

PRIVATE = ("--privacy-epsilon", 8, "--privacy-releases", 20)


@pytest.fixture
def old_semipfl(released):
    return lambda *arguments, **options: semipfl(*arguments, env=os.environ | released, **options)


def devices(fleet):
    return {device["name"]: device for device in fleet.api("devices")["items"]}


def privacy_record(state):
    return LocalStore(state).learner_state()["privacy"].meta


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_released_client_trains_in_a_new_run_and_after_its_upgrade(fleet, old_semipfl):
    with coordinator_here(fleet):
        old_semipfl(*fleet.client_arguments("old", "--rounds", 2))
        device = devices(fleet)["old"]
        assert (device["version"], device["protocol"]) == ("0.1.0", 1)
        assert device["rounds_completed"] == 2
        assert device["macro_f1"] > 0.9
        assert "0.1.0 (protocol 1) on old" in semipfl("status", "--state", fleet.state).stdout
        fleet.run_client("old")
    (device,) = rows(fleet, "devices")
    assert (device.protocol, device.rounds_completed) == (PROTOCOL, 3)
    assert LocalStore(fleet.client_state("old")).assignment_protocol() == PROTOCOL


def test_a_released_study_goes_on_through_every_upgrade(fleet, released, old_semipfl):
    state = fleet.client_state("old")
    old_server = fleet.start_server(env=released)
    samples = table(activity("walk", 30))
    old_semipfl(*fleet.client_arguments("old", "--rounds", 1, *PRIVATE))
    old_semipfl(*fleet.client_arguments("old", "--stdin", *PRIVATE), input=samples)
    old_semipfl("label", "--state", state, "walk", "--start", 2, "--end", 20)
    labels = old_semipfl("label", "--state", state, "--list").stdout
    assert "walk" in labels
    recording = contents(state / "live")
    assert recording

    # Today's client and commands against the released coordinator.
    fleet.run_client("new")
    assert "protocol" not in devices(fleet)["new"], "this is not the released coordinator"
    assert "new" in semipfl("status", "--state", fleet.state).stdout
    backups = [fleet.folder / "by-released.db", fleet.folder / "by-today.db"]
    old_semipfl("backup", "--state", fleet.state, backups[0])
    semipfl("backup", "--state", fleet.state, backups[1])
    before = devices(fleet)
    old_server.kill()  # so that its journal has to be replayed

    # The coordinator is upgraded, and the released client goes on in its old run.
    with coordinator_here(fleet):
        for name, device in devices(fleet).items():
            for key in ("id", "rounds_completed", "bytes_in", "bytes_out", "macro_f1"):
                assert device[key] == before[name][key]
        old_semipfl(*fleet.client_arguments("old", "--rounds", 1, *PRIVATE))
        assert devices(fleet)["old"]["rounds_completed"] == before["old"]["rounds_completed"] + 1

        # The device is upgraded.
        spent = privacy_record(state)
        predict = ("predict", "--state", state, fleet.data("new"))
        predicted = [
            [line.split(",")[:3] for line in run(*predict).stdout.splitlines()]
            for run in (old_semipfl, semipfl)
        ]
        assert predicted[0] == predicted[1]
        assert semipfl("label", "--state", state, "--list").stdout == labels
        old_data = LocalStore(state).learner_state()["data"].meta
        fleet.run_client("old", *PRIVATE)
        assert LocalStore(state).learner_state()["data"].meta == old_data, "other windows or labels"
        assert privacy_record(state)["released"] > spent["released"] > 0
        assert privacy_record(state)["rho"] > spent["rho"] > 0
        assert contents(state / "live") == recording

    for backup in backups:
        shutil.rmtree(fleet.state)
        semipfl("restore", "--state", fleet.state, backup)
        restored = {row.name: row.rounds_completed for row in rows(fleet, "devices")}
        assert restored == {name: device["rounds_completed"] for name, device in before.items()}
        with coordinator_here(fleet) as coordinator:
            assert coordinator.scheduler.host.algorithm.device_state("new") is not None
