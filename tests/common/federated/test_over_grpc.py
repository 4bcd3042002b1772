"""Cohort rounds between real processes."""

import numpy as np
import pytest
from sqlalchemy import update

from semipfl.core.method import DeviceOptions
from semipfl.federated.secure_sum import KEYS, MASKED, SHARES, UNMASK
from semipfl.wire.codec import decode
from semipfl_client.store import LocalStore
from semipfl_server.bootstrap import RunRequest
from semipfl_server.store import tables
from support.fleet import semipfl, wait_for
from support.protocol import ACCEPTED, HandDevice, coordinator_here, database_of, rows

QUICK = {"pretrain_steps": 30, "epochs": 1}


def flags(**settings):
    return [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]


def request(fleet, method, **settings):
    return RunRequest(str(fleet.reference), method=method, settings={**QUICK, **settings})


def enrolled(fleet, names):
    devices = [HandDevice(fleet, name) for name in names]
    for device in devices:
        device.finish(device.fetch(wait=20))
    return devices


def cohort_work(devices, kind):
    """Poll as ready until each device has work of this kind."""
    found = {}

    def all_have_work():
        for device in devices:
            if work := device.fetch(cohort_ready=True):
                found[device.name] = work
        return len(found) == len(devices)

    wait_for(all_have_work, kind)
    assert {work.payload.kind for work in found.values()} == {kind}
    return [found[device.name] for device in devices]


def answer(devices, works):
    for device, work in zip(devices, works, strict=False):
        assert device.submit(work, device.do(work)).status == ACCEPTED


def test_a_secure_round_resumes_after_the_coordinator_is_killed(fleet):
    arguments = ["--method", "fedavg", "--rounds", 1]
    arguments += flags(**QUICK, secure="true", min_cohort=3, deadline_seconds=600)
    server = fleet.start_server(*arguments)
    devices = enrolled(fleet, "abc")
    start = devices[0].algorithm.delivered
    for kind in (KEYS, SHARES):
        answer(devices, cohort_work(devices, kind))
    masked = cohort_work(devices, MASKED)
    answer(devices[:2], masked)

    server.kill()
    fleet.start_server(*arguments)
    for device in devices:
        device.connect(None)
    again = cohort_work(devices[2:], MASKED)
    assert again[0].id == masked[2].id
    answer(devices[2:], again)
    answer(devices, cohort_work(devices, UNMASK))
    wait_for(lambda: fleet.api("status")["rounds_completed"] == 1, "the round to end")

    assert [row.state for row in rows(fleet, "cohorts")] == ["completed"]
    trained = []
    for device, work in zip(devices, masked, strict=True):
        replica = device.method.device(DeviceOptions())
        replica.set_examples(device.algorithm.examples)
        trained.append(replica.train(start, work.seed))
    plain = np.average(trained, axis=0, weights=[d.algorithm.example_count() for d in devices])
    delivered = decode(wait_for(devices[0].fetch, "the new model").payload).arrays["parameters"]
    assert np.abs(delivered - plain).max() < 1e-4 < np.abs(start.arrays["parameters"] - plain).max()


def test_a_secure_round_outlasts_a_device_that_goes_silent(fleet):
    settings = {"secure": True, "deadline_seconds": 600}
    with coordinator_here(fleet, request(fleet, "fedavg", **settings), rounds=1):
        devices = enrolled(fleet, "abcd")
        overwrite(fleet, "run", paused=True)  # until all four are ready
        for device in devices:
            device.fetch(cohort_ready=True)
        overwrite(fleet, "run", paused=False)
        for kind in (KEYS, SHARES):
            answer(devices, cohort_work(devices, kind))
        answer(devices[:3], cohort_work(devices, MASKED))
        overwrite(fleet, "cohorts", deadline=0)
        answer(devices[:3], cohort_work(devices[:3], UNMASK))
        wait_for(lambda: rows(fleet, "cohorts")[0].state != "open", "the round to end")
        assert [row.state for row in rows(fleet, "cohorts")] == ["completed"]


def test_a_device_is_drawn_again_only_if_it_asks_again(fleet):
    with coordinator_here(fleet, request(fleet, "fedavg")):
        first, second = enrolled(fleet, "ab")
        answer([first], cohort_work([first], "train"))
        wait_for(lambda: fleet.api("status")["rounds_completed"] == 1, "the round to end")
        second.finish(second.fetch(wait=20))
        answer([second], cohort_work([second], "train"))
        assert [row.size for row in rows(fleet, "cohorts")] == [1, 1]


def test_a_daemon_takes_no_more_cohort_rounds_than_it_was_told(fleet):
    with coordinator_here(fleet, request(fleet, "fedavg")):
        fleet.run_client("ann", rounds=3)
        assert [row.state for row in rows(fleet, "cohorts")] == ["completed"] * 3


def overwrite(fleet, table, **values):
    with database_of(fleet) as database, database.transaction() as connection:
        connection.execute(update(getattr(tables, table)).values(**values))


@pytest.mark.parametrize(
    "method",
    [
        "fedar",
        *(
            pytest.param(name, marks=pytest.mark.long)
            for name in ("fedavg", "fedprox", "fedper", "fedbn", "fedhealth")
        ),
    ],
)
def test_daemons_train_securely_from_nothing_and_predict(fleet, method):
    settings = {"secure": True, "pretrain_steps": 0, "epochs": 10}
    if method == "fedar":
        settings["rounds_per_update"] = 2
    with coordinator_here(fleet, request(fleet, method, **settings), rounds=2):
        clients = [fleet.start_client(name, "--rounds", 2) for name in "abc"]
        assert [client.wait() for client in clients] == [0, 0, 0], clients[0].log
        fleet.data("late", labelled=False)
        fleet.run_client("late", rounds=0)
    printed = semipfl("predict", "--state", fleet.client_state("late"), fleet.data("late")).stdout
    labels = [line.split(",")[2] for line in printed.splitlines()[1:]]
    assert [labels[at] for at in (10, 45, 80)] == ["run", "sit", "walk"]


def test_a_private_daemon_stops_for_good_when_its_budget_is_spent(fleet):
    private = ["--privacy-epsilon", 8, "--privacy-releases", 3]
    with coordinator_here(fleet, request(fleet, "fedavg")):
        fleet.run_client("a", *private, rounds=1)
        assert "budget is spent" in fleet.run_client("a", *private, rounds=50).stderr
        assert fleet.api("status")["rounds_completed"] == 3
    assert LocalStore(fleet.client_state("a")).learner_state()["privacy"].meta["released"] == 3
