"""The first release's coordinator state and clients, when the reference changes."""

import logging
import os

from semipfl_client.device_model import DeviceModel
from support.daemons import run_here
from support.edge import Device, activity, table
from support.fleet import free_port, semipfl, wait_for
from support.protocol import device_row
from support.revisions import coordinator, swap_run_and_walk, write_cycling
from support.synthetic import synthetic_recording, write_csv


def test_a_released_client_takes_corrected_labels_and_outlives_a_new_class(fleet, released, caplog):
    caplog.set_level(logging.INFO)
    page = Device(free_port())
    fleet.data("old", labelled=False)
    old_server = fleet.start_server(env=released)
    semipfl(*fleet.client_arguments("old", "--rounds", 1), env=os.environ | released)
    old_server.stop()
    with coordinator(fleet) as running:
        assert (running.scheduler.run.revision, running.scheduler.run.revision_id) == (1, "")
        assert "is taken as unchanged" in caplog.text

    old = fleet.start_client("old", "--http", page.port, env=released)
    wait_for(page.is_up, "its page")

    def says_of_walking():
        return page.post(table(activity("walk", 20)), "samples?end")[-1]["label"]

    assert says_of_walking() == "walk"
    swap_run_and_walk(fleet)
    write_csv(fleet.reference / "ref-c.csv", synthetic_recording("ref-c"), classes=("", "sit", ""))
    with coordinator(fleet, server={"rounds": 0}):  # so only a delivery can reach it
        wait_for(lambda: not device_row(fleet, "old").model_outdated, "its new model")
        assert says_of_walking() == "run"

    write_cycling(fleet.reference / "ref-d.csv")
    with coordinator(fleet):
        old.wait_for_log("upgrade semipfl on this device: it cannot follow revision 3")
        wait_for(lambda: "upgrade semipfl" in (device_row(fleet, "old").problem or ""), "a notice")
        assert says_of_walking() == "run"
        assert old.stop() == 0
        run_here(fleet, "old", rounds=0)
    assert "cycle" in DeviceModel.load(fleet.client_state("old")).classes
    assert device_row(fleet, "old").problem is None
