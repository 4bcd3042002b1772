"""Clients and coordinators of different protocols, over real gRPC."""

import json
from typing import Annotated

import pytest

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.protocol import PROTOCOL, Added, ClientInfo
from semipfl.methods import find_method
from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl.wire.versions import ClientVersion
from semipfl_client.connection.link import UpgradeNeededError
from semipfl_client.store import LocalStore
from semipfl_server.bootstrap import RunRequest
from semipfl_server.rpc import service
from support.edge import activity, running, table
from support.fleet import wait_for
from support.protocol import HandDevice, coordinator_here

FIRST = ClientVersion(1, "0.1.0")


def local_only(fleet, **settings):
    return RunRequest(str(fleet.reference), method="local-only", settings=settings)


def add_settings(monkeypatch):
    method = find_method("local-only")

    class Later(method.settings_model):
        polish: Annotated[bool, Added(2, before=False)] = True
        cipher: Annotated[int, Added(2, required=True)] = 0

    monkeypatch.setattr(method, "settings_model", Later)


def shown(fleet):
    return fleet.api("devices")["items"][0]


def test_a_new_setting_reaches_only_the_clients_that_know_it(fleet, monkeypatch):
    add_settings(monkeypatch)
    with coordinator_here(fleet, local_only(fleet)):
        link = HandDevice(fleet, "a").link
        assert link.assignment().make_method().settings.polish
        link.version = FIRST
        assert not {"polish", "cipher"} & set(link.assignment().settings)
        assert not link.assignment().make_method().settings.polish


def test_a_run_stored_before_a_setting_keeps_its_behaviour(fleet, monkeypatch):
    with coordinator_here(fleet, local_only(fleet)):
        pass
    add_settings(monkeypatch)
    with coordinator_here(fleet, local_only(fleet)):
        assert HandDevice(fleet, "a").link.assignment().settings["polish"] is False


def test_a_client_too_old_for_the_run_is_told_so_and_shown(fleet, monkeypatch):
    add_settings(monkeypatch)
    with coordinator_here(fleet, local_only(fleet, cipher=1)):
        device = HandDevice(fleet, "a")
        device.link.version = FIRST
        for call in (device.link.assignment, device.fetch):
            with pytest.raises(UpgradeNeededError, match="upgrade semipfl on this device"):
                call()
        wait_for(lambda: shown(fleet)["state"] == "failing", "the dashboard")
        assert "upgrade semipfl" in shown(fleet)["reason"]
        assert shown(fleet)["protocol"] == 1
        device.link.version = ClientVersion()
        device.round()
        wait_for(lambda: shown(fleet)["state"] != "failing", "the dashboard")


def test_a_client_ignores_the_fields_of_a_later_release(fleet, monkeypatch):
    def with_more(values, _):
        return json.dumps({**values.model_dump(mode="json"), "novelty": 1})

    monkeypatch.setattr(service, "json_for_protocol", with_more)
    with coordinator_here(fleet, local_only(fleet)):
        device = HandDevice(fleet, "a")
        device.round()
        assert device.algorithm.model() is not None


def test_the_algorithm_hears_the_protocol_and_a_bounded_cache(fleet):
    heard = []
    with coordinator_here(fleet, local_only(fleet)) as coordinator:
        algorithm = coordinator.scheduler.host.algorithm
        algorithm.first_work = lambda device, seed, client, learns: heard.append(client)
        device = HandDevice(fleet, "a")
        device.link.version = ClientVersion(PROTOCOL + 1, "9.0")
        device.fetch(cached={"base": "abc", "long": "x" * 129})
        assert heard[-1] == ClientInfo(PROTOCOL, {"base": "abc"})
        device.link.version = FIRST
        device.fetch()
        assert heard[-1] == ClientInfo(1)
        device.link.version = ClientVersion(0)
        with pytest.raises(MessageError, match="not a number from 1 up"):
            device.fetch()


def test_a_cohort_leaves_out_older_clients_which_still_get_a_model(fleet):
    with coordinator_here(fleet, RunRequest(str(fleet.reference), method="fedavg")) as coordinator:
        coordinator.scheduler.host.algorithm.cohort.min_protocol = PROTOCOL
        old = HandDevice(fleet, "old")
        old.link.version = FIRST
        new = HandDevice(fleet, "new")
        for device in (old, new):
            device.finish(device.fetch())
        assert old.fetch(cohort_ready=True) is None
        assert wait_for(lambda: new.fetch(wait=1, cohort_ready=True), "a cohort").cohort
        assert not old.link.fetch(pb.FetchWorkRequest(cohort_ready=True)).in_cohort


@pytest.mark.parametrize("novelty", ["message", "method", "refusal"])
def test_a_daemon_behind_its_coordinator_says_so_and_keeps_predicting(
    novelty, fleet, monkeypatch, caplog
):
    with coordinator_here(fleet) as coordinator:
        fleet.run_client("a")
        scheduler = coordinator.scheduler
        monkeypatch.setattr(service, "PROTOCOL", PROTOCOL + 1)
        if novelty == "message":
            scheduler.host.algorithm.first_work = lambda *_, **__: Message("novelty")
        elif novelty == "method":
            scheduler.run.method.name = "novelty"
        else:
            scheduler.run.method.min_protocol = lambda: PROTOCOL + 1
        with running(fleet.client_state("a"), data=str(fleet.data("a"))) as device:
            wait_for(lambda: "upgrade semipfl on this device" in caplog.text, "the advice")
            assert {p["label"] for p in device.post(table(activity("sit", 80)))} == {"sit"}
            if novelty != "method":
                wait_for(lambda: "upgrade" in (shown(fleet)["reason"] or ""), "the dashboard")


def test_an_upgraded_device_fetches_the_settings_that_it_was_not_sent(fleet, monkeypatch):
    add_settings(monkeypatch)
    with coordinator_here(fleet, local_only(fleet)):
        fleet.run_client("a")  # its process lacks the added settings
        store = LocalStore(fleet.client_state("a"))
        assert store.assignment_protocol() == 1
        with running(store.folder, data=str(fleet.data("a"))):
            assert store.assignment().settings["polish"] is True
