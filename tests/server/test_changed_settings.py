import logging

import pytest

from semipfl.core.errors import StateError
from semipfl.methods.fedavg.method import DenseMethod
from semipfl_client.store import LocalStore
from semipfl_server.bootstrap import RunRequest
from support.daemons import daemon_here
from support.fleet import wait_for
from support.protocol import coordinator_here, rows


def test_a_changeable_setting_is_stored_and_reaches_a_running_device(fleet, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(DenseMethod, "changeable_settings", frozenset({"epochs"}))

    def coordinator(rounds, **settings):
        request = RunRequest(str(fleet.reference), method="fedavg", settings=settings)
        return coordinator_here(fleet, request, rounds=rounds)

    def wait_for_version(version):
        versions = lambda: [row.model_version for row in rows(fleet, "devices")]  # noqa: E731
        wait_for(lambda: versions() == [version], f"model {version}")

    with coordinator(0, epochs=1):
        pass
    with daemon_here(fleet, "a", pause=0):
        with coordinator(1):
            wait_for_version(1)
        with coordinator(2, epochs=2):
            wait_for_version(2)
    assert "epochs was 1 and is now 2" in caplog.text
    assert LocalStore(fleet.client_state("a")).model()[0].settings["epochs"] == 2
    with coordinator(2) as running:
        assert running.scheduler.run.method.settings.epochs == 2
    with pytest.raises(StateError, match="the setting batch"), coordinator(2, batch=3, epochs=5):
        pass
