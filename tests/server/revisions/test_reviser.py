"""Restarts on a changed reference, with a method that is quick to prepare."""

import logging
import shutil

import pytest
from sqlalchemy import update

from semipfl.core.errors import SettingsError, StateError
from semipfl.preprocessing.options import ReadOptions
from semipfl_server.store import tables
from semipfl_server.store.backup import back_up, restore
from semipfl_server.store.devices import remove
from support import revisions
from support.protocol import HandDevice, assert_same_message, database_of, rows
from support.revisions import coordinator, swap_run_and_walk, write_cycling
from support.synthetic import CLASSES, synthetic_recording, write_csv

QUICK = {"method": "server-only"}


@pytest.fixture(autouse=True)
def whole_log(caplog):
    caplog.set_level(logging.INFO)


def start(fleet, **request):
    """The run, and its method's state."""
    with coordinator(fleet, **{**QUICK, **request}) as running:
        return running.scheduler.run, running.scheduler.host.algorithm.state()


def test_the_same_recordings_make_no_revision_however_they_are_filed(fleet):
    first, _ = start(fleet)
    for name in revisions.PEOPLE:
        recording = synthetic_recording(name)
        recording.samples[:] = recording.samples[:, ::-1] * (1 + 1e-7)
        (fleet.reference / f"{name}.csv").unlink()
        channels = ("accel_z", "accel_y", "accel_x")
        write_csv(fleet.reference / f"{name}.csv", recording, channels, ("Run", "SIT", "walk"))
    fleet.reference = fleet.reference.rename(fleet.folder / "moved")
    run, _ = start(fleet, update_task=True)
    assert (run.revision, run.revision_id, run.method.task) == (1, "", first.method.task)


def test_one_corrected_second_is_a_revision_and_is_logged(fleet, caplog):
    start(fleet)
    recording = synthetic_recording("ref-a")
    recording.labels[:25] = CLASSES.index("sit")
    write_csv(fleet.reference / "ref-a.csv", recording)
    assert start(fleet)[0].revision == 2
    assert "ref-a is relabelled: 1 s from run to sit" in caplog.text
    assert start(fleet)[0].revision == 2


def test_a_new_class_and_person_keep_the_codes_and_scaling_that_devices_hold(fleet, caplog):
    before = start(fleet)[0].method.task
    write_cycling(fleet.reference / "ref-c.csv", seconds=6)
    run, _ = start(fleet)
    assert run.method.task.classes == (*CLASSES, "cycle")
    assert run.method.task.mean == before.mean
    assert set(run.reference["ref-c"].labels) == {3}
    assert "classes now add cycle; the reference subjects now add ref-c" in caplog.text
    assert "class cycle has too few whole windows of 2.56 s to be learnt well: 3," in caplog.text
    assert "class walk" not in caplog.text


def test_a_restored_revision_lasts_until_the_reference_changes_again(fleet, caplog):
    _, first = start(fleet)
    swap_run_and_walk(fleet)
    _, second = start(fleet)
    restored, state = start(fleet, restore_revision=1)
    assert_same_message(state, first)
    for request in ({"restore_revision": 1}, {}):
        assert start(fleet, **request)[0].revision_id == restored.revision_id
    assert "--reference holds revision 2, and the run stays at revision 1" in caplog.text
    assert_same_message(start(fleet, restore_revision=2)[1], second)
    start(fleet, restore_revision=1)
    write_cycling(fleet.reference / "ref-c.csv")
    assert start(fleet)[0].revision == 3


def test_only_a_few_revisions_are_kept(fleet):
    for seconds in range(20, 26):
        write_csv(fleet.reference / "ref-a.csv", synthetic_recording("ref-a", seconds))
        start(fleet)
    for table in ("reference_pieces", "revision_states"):
        assert min(row.revision for row in rows(fleet, table)) == 3
    with pytest.raises(SettingsError, match="revisions kept are 3, 4, 5, 6"):
        start(fleet, restore_revision=1)
    start(fleet, drop_earlier_revisions=True)
    assert {row.revision for row in rows(fleet, "reference_pieces")} == {6}


def test_what_was_learnt_comes_back_from_a_backup_unless_a_device_was_deleted(fleet, caplog):
    with coordinator(fleet) as running:
        HandDevice(fleet, "a").round()
        learnt = running.scheduler.host.algorithm
        back_up(fleet.state, None, fleet.folder / "with-a-journal.db")
    shutil.rmtree(fleet.state)
    restore(fleet.folder / "with-a-journal.db", fleet.state, None)
    swap_run_and_walk(fleet)
    with coordinator(fleet) as running:
        assert running.scheduler.host.algorithm.device_state("a") is None
        back_up(fleet.state, None, fleet.folder / "revised.db")
    shutil.rmtree(fleet.state)
    restore(fleet.folder / "revised.db", fleet.state, None)
    with coordinator(fleet, restore_revision=1) as running:
        restored = running.scheduler.host.algorithm
    assert_same_message(restored.state(), learnt.state())
    assert_same_message(restored.device_state("a"), learnt.device_state("a"))
    assert len(rows(fleet, "rounds")) == 1

    with database_of(fleet) as database, database.transaction() as connection:
        remove(connection, rows(fleet, "devices")[0].id)
    with coordinator(fleet, restore_revision=2):
        assert "Revision 2 is restored, and is trained afresh" in caplog.text
    assert not rows(fleet, "revision_states")


def test_a_class_or_channel_goes_only_with_update_task(fleet):
    revisions.give_reference_a_gyroscope(fleet)
    start(fleet)
    fewer = ReadOptions(classes=("run", "walk"), channels=("accel_*",))
    with pytest.raises(StateError, match=r"lack sit; the channels now lack gyro_x.*--update-task"):
        start(fleet, read_options=fewer)
    task = start(fleet, read_options=fewer, update_task=True)[0].method.task
    assert (task.classes, task.retired_classes, len(task.mean)) == (("run", "walk"), ("sit",), 3)
    assert start(fleet, read_options=fewer)[0].revision == 2


def test_a_named_class_stays_until_it_is_removed(fleet):
    def classes(**request):
        run, _ = start(fleet, method="local-only", **request)
        return run.revision, run.method.task.classes[3:]

    assert classes(add_classes=("Cycle", "WALK")) == (1, ("Cycle",))
    assert classes(add_classes=("cycle", "row")) == (2, ("Cycle", "row"))
    assert classes() == (2, ("Cycle", "row"))
    with pytest.raises(StateError, match="--update-task"):
        classes(remove_classes=("cycle",))
    for _ in range(2):
        assert classes(remove_classes=("cycle",), update_task=True) == (3, ("row",))
    for wrong in ({"add_classes": (" ",)}, {"add_classes": ("not worn",)}, {"remove_classes": "x"}):
        with pytest.raises(SettingsError):
            classes(**wrong)


def test_a_method_that_cannot_be_taught_refuses_a_named_class(fleet):
    start(fleet)
    with pytest.raises(SettingsError, match="learns nothing from wearers"):
        start(fleet, add_classes=("cycle",))
    assert start(fleet)[0].revision == 1


def test_without_a_sound_copy_of_the_reference_the_operator_decides(fleet, caplog):
    start(fleet)
    with database_of(fleet) as database, database.transaction() as connection:
        connection.execute(update(tables.reference_pieces).values(content=b"rot"))
    swap_run_and_walk(fleet)
    assert start(fleet)[0].revision == 1
    assert "is taken as unchanged" in caplog.text
    assert [start(fleet, update_task=True)[0].revision for _ in range(2)] == [2, 2]
