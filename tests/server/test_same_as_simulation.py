import pytest

from semipfl.loading.for_task import read_for_task
from semipfl.loading.source import read_source
from semipfl.methods import make_method
from semipfl.preprocessing.reference_task import make_task, reference_windows, usable_windows
from semipfl_client.store import LocalStore
from semipfl_server.bootstrap import RunRequest
from semipfl_simulation.federation import Federation
from support.protocol import assert_same_message, coordinator_here


@pytest.mark.parametrize("name", ["semipfl", "semipfl-paper"])
def test_a_networked_run_with_restarts_equals_a_simulated_one_in_the_same_order(fleet, name):
    fleet.data("b", labelled=False)
    sittings = [[("a", 2), ("b", 1)], [("a", 1)]]
    for sitting in sittings:
        with coordinator_here(fleet, RunRequest(str(fleet.reference), method=name)) as coordinator:
            for device, rounds in sitting:
                fleet.run_client(device, "--holdout", 0, rounds=rounds)
            networked = coordinator.scheduler.host.algorithm.state()

    reference = read_source(fleet.reference)
    task = make_task(reference)
    method = make_method(name, task)
    federation = Federation(method, reference_windows(reference, task), 0)
    for device in "ab":
        windows = usable_windows(read_for_task(fleet.data(device), None, task), task)
        federation.add_device(device, method.examples(windows))
    for device in "aaba":
        federation.solo_round(device)

    assert_same_message(networked, federation.coordinator.state())
    for device in "ab":
        _, stored = LocalStore(fleet.client_state(device)).model()
        assert_same_message(stored, federation.model(device))
