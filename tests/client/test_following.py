"""Devices follow a revised task by themselves, and keep what they have."""

import json
from contextlib import ExitStack

import numpy as np

from semipfl.core.recording import UNLABELLED
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import make_task
from semipfl_client.consent import read_consent
from semipfl_client.data.archive import Archive, Recorder
from semipfl_client.data.label_book import LabelBook
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.device_model import DeviceModel
from semipfl_client.store import LocalStore
from support.daemons import daemon_here, run_here
from support.edge import Device, activity
from support.fleet import free_port, wait_for
from support.protocol import device_row, rows
from support.revisions import coordinator, swap_run_and_walk, write_cycling
from support.synthetic import CLASSES, synthetic_dataset


def says_of_walking(state):
    labels = [own.label for own in DeviceModel.load(state).predict(activity("walk", 20))]
    return max(labels, key=labels.count)


def model_revision(state):
    stored = LocalStore(state).model()
    return stored and stored[0].revision


def test_a_quiet_daemon_takes_corrected_labels_and_then_the_restored_ones(fleet):
    state = fleet.client_state("a")
    fleet.data("a", labelled=False)
    with coordinator(fleet):
        run_here(fleet, "a")
    identity = LocalStore(state).identity()
    swap_run_and_walk(fleet)
    with daemon_here(fleet, "a"):
        with coordinator(fleet) as running:
            running.scheduler.draining = True  # so that it hands out no work
            wait_for(lambda: LocalStore(state).assignment().revision == 2, "the new task")
            assert says_of_walking(state) == "walk"
            assert device_row(fleet, "a").model_outdated
            running.scheduler.draining = False
            wait_for(lambda: not device_row(fleet, "a").model_outdated, "the new model")
            assert says_of_walking(state) == "run"
        with coordinator(fleet, restore_revision=1):
            wait_for(lambda: model_revision(state) == 1, "the restored model")
    assert says_of_walking(state) == "walk"
    assert LocalStore(state).identity() == identity
    assert len(rows(fleet, "rounds")) >= 2


def test_a_device_that_was_off_catches_up_and_keeps_its_privacy_record(fleet):
    state = fleet.client_state("a")
    with coordinator(fleet):
        run_here(fleet, "a", privacy_epsilon=8.0)
    spent = read_consent(LocalStore(state)).rho_spent
    write_cycling(fleet.reference / "ref-c.csv")
    write_cycling(fleet.data("a"))  # none of which fits the task that the device holds
    with coordinator(fleet):
        run_here(fleet, "a")
    assert {own.label for own in DeviceModel.load(state).predict_file(fleet.data("a"))} == {"cycle"}
    assert read_consent(LocalStore(state)).rho_spent > spent > 0


def test_labels_of_a_removed_class_are_ignored(fleet):
    with coordinator(fleet, method="fedavg"):
        run_here(fleet, "a", rounds=0)
    fewer = {"read_options": ReadOptions(classes=("run", "walk")), "update_task": True}
    with coordinator(fleet, method="fedavg", **fewer):
        run_here(fleet, "a", rounds=0)
    assert DeviceModel.load(fleet.client_state("a")).classes == ("run", "walk")
    assert json.loads(device_row(fleet, "a").details_json)["label_counts"].keys() == {"run", "walk"}


def test_a_live_stream_goes_on_while_its_wearer_teaches_a_named_class(fleet):
    state = fleet.client_state("a")
    page = Device(free_port())
    lines = write_cycling(fleet.folder / "ride.csv", 90, label="").read_text().splitlines()
    with ExitStack() as stack:
        with coordinator(fleet):
            stack.enter_context(daemon_here(fleet, "a", http=str(page.port)))
            wait_for(lambda: model_revision(state) and page.is_up(), "a model")
            assert page.post("\n".join(lines[:500]))
        with coordinator(fleet, add_classes=("cycle",)):
            wait_for(lambda: model_revision(state) == 2, "the new model")
        assert page.call("status")[1]["classes"] == [*CLASSES, "cycle"]
        before = LocalStore(state).model_file.read_bytes()
        assert page.post("\n".join(line + "cycle" for line in lines[500:1500]))
        wait_for(lambda: LocalStore(state).model_file.read_bytes() != before, "a refit")
        assert page.post("\n".join(lines[1500:]))[-1]["label"] == "cycle"


def test_the_live_recording_keeps_its_meaning_when_classes_and_channels_go(tmp_path):
    first = make_task(synthetic_dataset(["a"]))
    second = first.with_channels(("accel_z", "accel_x"))
    second = second.model_copy(update={"classes": ("walk", "cycle")})
    recorder = Recorder(Archive(tmp_path, first), LabelBook(tmp_path), 1)

    def record(task, row, label):
        values = np.tile(np.float32(row), (task.window, 1))
        labels = np.full(task.window, task.classes.index(label), np.int16)
        recorder.add(LiveWindow(values, labels, "s", 0.0, 2e9, False, task=task))

    def read_for(task):
        archive = Archive(tmp_path, task)
        recordings = map(archive.read, archive.segments())
        return [(own.samples[0].tolist(), own.labels[0]) for own in recordings]

    record(first, [1, 2, 3], "walk")
    record(first, [1, 2, 3], "run")
    Archive(tmp_path, first).prepare_for(second)
    record(second, [6, 4], "cycle")
    recorder.close()
    assert read_for(second) == [([3, 1], 0), ([3, 1], UNLABELLED), ([6, 4], 1)]
    assert read_for(first) == [([1, 2, 3], 2), ([1, 2, 3], 0)]
