"""The quiet daemon: it works when something has changed, and only then."""

import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from semipfl.methods.fedavg.method import DenseMethod
from semipfl_client.connection import pace
from semipfl_client.connection.pace import Pace
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore
from semipfl_server.bootstrap import RunRequest
from support.daemons import daemon_here
from support.fleet import wait_for
from support.protocol import coordinator_here, rows

DAY = 86_400


@pytest.fixture
def device(tmp_path):
    """A pace that has done one round, with a clock and a trainer for the test to change."""
    trainer = SimpleNamespace(
        method=SimpleNamespace(default_rounds=lambda devices: 3),
        assignment=SimpleNamespace(revision_id=""),
        has_model=True,
        private=False,
        model_version=lambda: 5,
        terms="",
        window_count=1000,
        label_counts={"sit": 50, "run": 0},
        data_fingerprint=1,
        now=1e9,
    )
    trainer.restart = lambda: Pace(LocalStore(tmp_path), trainer, lambda: trainer.now)
    first = trainer.restart()
    assert first.wants_solo_round(5)
    first.did_solo_round(first.basis(), 1000)
    return trainer


@pytest.mark.parametrize(
    ("change", "due", "due_if_private"),
    [
        ({}, False, False),
        ({"window_count": 1100, "data_fingerprint": 2}, False, False),
        ({"window_count": 1300}, True, False),
        ({"label_counts": {"sit": 52, "run": 0}}, False, False),
        ({"label_counts": {"sit": 60, "run": 0}}, True, False),
        ({"label_counts": {"sit": 50, "run": 1}}, True, False),
        ({"now": 1e9 + 2 * DAY}, False, True),
        ({"now": 1e9 + 2 * DAY, "data_fingerprint": 2}, True, True),
        ({"terms": "other"}, True, True),
        ({"model_version": lambda: 6}, True, True),
    ],
)
def test_what_makes_a_round_due(device, change, due, due_if_private):
    vars(device).update(change)
    assert device.restart().wants_solo_round(5) == due
    device.private = True
    assert device.restart().wants_solo_round(5) == due_if_private


@pytest.mark.parametrize(("cost", "a_day"), [(1e5, 4), (1.5e6, 2)])
def test_a_version_that_never_settles_costs_a_few_rounds_a_day(device, cost, a_day):
    done = []
    for hour in range(24 * 20):
        device.now += 3600
        while (restarted := device.restart()).wants_solo_round(6):
            restarted.did_solo_round(restarted.basis(), cost)
            done.append(hour // 24)
    assert done.count(0) >= 15
    assert sum(day >= 10 for day in done) == pytest.approx(10 * a_day, abs=1)


def test_a_revision_fills_the_allowance_at_most_once_a_day(device):
    def rounds_allowed(revision_id):
        device.assignment.revision_id = revision_id
        done = 0
        while (restarted := device.restart()).may_train():
            restarted.did_cohort_round(1000)
            done += 1
        return done

    assert [rounds_allowed(revision_id) for revision_id in ("", "a", "b")] == [15, 16, 0]
    device.now += 1.1 * DAY
    assert rounds_allowed("b") == 16


@pytest.fixture
def no_pause(monkeypatch):
    monkeypatch.setattr(ClientSettings, "pause_seconds", 0.05)


def rounds(fleet):
    return sum(row.rounds_completed for row in rows(fleet, "devices"))


def test_a_default_daemon_rests_online_and_meets_a_new_version_with_a_round(
    fleet, no_pause, monkeypatch
):
    with coordinator_here(fleet) as coordinator:
        with daemon_here(fleet, "a"):
            wait_for(lambda: rounds(fleet), "the first round")
        with daemon_here(fleet, "a"):
            time.sleep(2)
            wait_for(lambda: fleet.api("status")["devices"]["online"], "the device to show")
            assert rounds(fleet) == 1
            server = coordinator.scheduler.host.algorithm
            monkeypatch.setattr(type(server), "version", server.version + 1)
            wait_for(lambda: rounds(fleet) > 1, "a round", seconds=15)
            time.sleep(1)
            assert rounds(fleet) == 2


def test_default_daemons_do_a_cohort_methods_training_and_get_its_last_model(
    fleet, no_pause, monkeypatch
):
    monkeypatch.setattr(pace, "_LEAST_BURST", 1)
    monkeypatch.setattr(DenseMethod, "default_rounds", lambda *_: 4)
    request = RunRequest(str(fleet.reference), method="fedavg", settings={"min_cohort": 2})
    with coordinator_here(fleet, request), ExitStack() as daemons:
        for name in "ab":
            daemons.enter_context(daemon_here(fleet, name))
        wait_for(lambda: [row.model_version for row in rows(fleet, "devices")] == [4, 4], "models")
        time.sleep(1.5)
        assert rounds(fleet) == 8
