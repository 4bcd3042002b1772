"""Starting again on stored state: whole, damaged, restored, or meant for something else."""

import pytest
from sqlalchemy import func, select, update

from semipfl.core.errors import StateError
from semipfl.preprocessing.options import ReadOptions
from semipfl_server.bootstrap import RunRequest
from semipfl_server.store.backup import back_up, restore
from semipfl_server.store.tables import checkpoints
from support.fleet import fails, semipfl
from support.protocol import HandDevice, assert_same_message, coordinator_here, database_of, rows


def train(fleet, rounds, **settings):
    """A device, and the server algorithm as the run ended."""
    with coordinator_here(fleet, **settings) as coordinator:
        device = HandDevice(fleet, "a")
        for _ in range(rounds):
            device.round()
        return device, coordinator.scheduler.host.algorithm


def assert_carries_on(fleet, device, before, rounds, **settings):
    with coordinator_here(fleet, **settings) as coordinator:
        after = coordinator.scheduler.host.algorithm
        assert_same_message(after.state(), before.state())
        assert_same_message(after.device_state("a"), before.device_state("a"))
        device.link.close()
        assert device.round() == rounds + 1
        assert HandDevice(fleet, "newcomer").round() == 1


def damage_checkpoints(fleet, newest_only):
    statement = update(checkpoints).values(content=func.substr(checkpoints.c.content, 1, 500))
    if newest_only:
        newest = select(func.max(checkpoints.c.id)).scalar_subquery()
        statement = statement.where(checkpoints.c.id == newest)
    with database_of(fleet) as database, database.transaction() as connection:
        connection.execute(statement)


def test_a_restart_keeps_the_model_the_devices_and_the_invite(fleet):
    device, before = train(fleet, 3)
    invite = fleet.invite.read_text()
    assert_carries_on(fleet, device, before, 3)
    assert fleet.invite.read_text() == invite


def test_a_damaged_checkpoint_is_rebuilt_from_the_one_before(fleet, caplog):
    device, before = train(fleet, 5, checkpoint_every=2)
    damage_checkpoints(fleet, newest_only=True)
    assert_carries_on(fleet, device, before, 5)
    assert "is damaged" in caplog.text


def test_with_every_checkpoint_damaged_the_start_is_refused_and_nothing_is_deleted(fleet):
    train(fleet, 1)
    damage_checkpoints(fleet, newest_only=False)
    with pytest.raises(StateError, match=r"checksum.*restore a backup"), coordinator_here(fleet):
        pass
    assert len(rows(fleet, "checkpoints")) == 2


def test_a_restart_for_another_run_is_refused_with_the_difference(fleet):
    device, before = train(fleet, 1)
    for change, difference in (
        ({"read_options": ReadOptions(classes=("run", "sit"))}, "classes now lack walk"),
        (
            {"read_options": ReadOptions(channels=("accel_x",))},
            "channels now lack accel_y, accel_z",
        ),
        ({"read_options": ReadOptions(rate=50)}, "rate in Hz was 25.0 and is now 50"),
        ({"method": "semipfl-paper"}, "method was semipfl and is now semipfl-paper"),
        ({"window": 2.0}, "window in samples was 64 and is now 50"),
    ):
        request = RunRequest(str(fleet.reference), **change)
        with pytest.raises(StateError, match=difference), coordinator_here(fleet, request):
            pass
    assert_carries_on(fleet, device, before, 1)


def test_a_backup_of_a_running_coordinator_restores_through_the_commands(fleet):
    backup = fleet.folder / "backup.db"
    with coordinator_here(fleet) as coordinator:
        device = HandDevice(fleet, "a")
        assert [device.round(), device.round()] == [1, 2]
        assert "2 rounds" in semipfl("backup", "--state", fleet.state, backup).stdout
        before = coordinator.scheduler.host.algorithm
    assert backup.stat().st_mode & 0o077 == 0
    assert "holds a run already" in fails("restore", "--state", fleet.state, backup)
    fleet.state = fleet.folder / "restored"
    fleet.invite = fleet.state / "invite"
    semipfl("restore", "--state", fleet.state, backup)
    assert_carries_on(fleet, device, before, 2)


def test_a_backup_moves_a_run_to_postgres_and_back(fleet, postgres):
    device, before = train(fleet, 2)
    first, second = postgres.new_database(), postgres.new_database()
    back_up(fleet.state, None, fleet.folder / "one")
    restore(fleet.folder / "one", fleet.state, first)
    back_up(fleet.state, first, fleet.folder / "two")
    restore(fleet.folder / "two", fleet.state, second)
    assert_carries_on(fleet, device, before, 2, db=second)
    assert restore(fleet.folder / "two", fleet.folder / "back", None) == 2


def test_a_bad_backup_restores_nothing(fleet):
    train(fleet, 1)
    backup = fleet.folder / "backup"
    target = fleet.folder / "new"
    back_up(fleet.state, None, backup)
    with pytest.raises(StateError, match="exists already"):
        back_up(fleet.state, None, backup)
    whole = backup.read_bytes()
    for content in (b"", b"not a database" * 99, whole[: len(whole) // 2]):
        backup.write_bytes(content)
        with pytest.raises(StateError, match=r"damaged|no semipfl run"):
            restore(backup, target, None)
        assert [path.name for path in target.iterdir()] == ["lock"]
