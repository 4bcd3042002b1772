import pytest

from semipfl_client.store import LocalStore
from support.daemons import run_here
from support.protocol import device_row, rows
from support.revisions import coordinator


@pytest.mark.parametrize("method", ["semipfl", "fedavg"])
def test_a_receiving_device_gets_a_model_and_never_sends_an_array(fleet, method):
    state = fleet.client_state("a")
    with coordinator(fleet, method=method):
        run_here(fleet, "a", receive_only=True)
        assert LocalStore(state).model() is not None
        run_here(fleet, "a")
        (state / "consent.json").write_text("{")
        run_here(fleet, "a")
        assert (device_row(fleet, "a").bytes_in, rows(fleet, "rounds")) == (0, [])
        if method == "semipfl":  # the other would wait for a cohort
            run_here(fleet, "a", receive_only=False)
            assert device_row(fleet, "a").bytes_in > 0
