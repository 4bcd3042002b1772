"""One suite for every database."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import select, text

from semipfl.core.errors import MessageError, StateError
from semipfl_server.refusals import NameTakenError, UnauthenticatedError
from semipfl_server.store import checkpoints, cohorts, devices, invites, journal, rounds, tables
from semipfl_server.store import run as run_store
from semipfl_server.store.database import Database, database_url

PHASE = {"phase": 0, "phase_name": "train", "phase_seconds": 9.0, "deadline": 1.0, "memo": b"m"}
AMOUNTS = {"rounds": 1, "received": 3 << 30, "sent": 5}


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    on_postgres = request.param == "postgres"
    url = request.getfixturevalue("postgres").new_database() if on_postgres else None
    with closing(Database(database_url(tmp_path, url))) as database:
        database.migrate()
        texts = ("run_id", "method", "settings_json", "task_json", "subjects_json", "ca_key")
        with database.transaction() as connection:
            run_store.create(
                connection, **dict.fromkeys(texts, "x"), ca_certificate="x", seed=0, created_at=0.0
            )
        yield database


@pytest.fixture
def connection(database):
    with database.transaction() as connection:
        yield connection


def credential(name):
    return name.ljust(40, "#")


def enrol(connection, name):
    devices.enrol(connection, invites.create(connection)[1], name, credential(name))
    return devices.authenticate(connection, credential(name))


def everything(connection, table):
    return list(connection.execute(select(table)))


def test_the_migrations_build_the_declared_schema_and_can_run_again(database):
    database.migrate()
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_a_schema_from_a_newer_release_is_refused(database):
    with database.transaction() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(StateError, match="newer semipfl"):
        database.migrate()


def test_a_failed_transaction_leaves_nothing(database):
    def enrol_twice():
        with database.transaction() as connection:
            enrol(connection, "a")
            devices.enrol(connection, invites.create(connection)[1], "a", credential("other"))

    with pytest.raises(NameTakenError):
        enrol_twice()
    with database.read() as connection:
        assert everything(connection, tables.devices) == []


def test_a_repeated_enrolment_spends_one_use(connection):
    _, secret = invites.create(connection, max_uses=1)
    for _ in range(2):
        devices.enrol(connection, secret, "a", credential("a"))
    assert len(everything(connection, tables.devices)) == 1
    with pytest.raises(UnauthenticatedError, match="used up"):
        devices.enrol(connection, secret, "b", credential("b"))


def test_racing_devices_cannot_overspend_an_invite(database):
    with database.transaction() as connection:
        _, secret = invites.create(connection, max_uses=3)

    def admitted(name):
        try:
            with database.transaction() as connection:
                devices.enrol(connection, secret, name, credential(name))
        except UnauthenticatedError:
            return False
        return True

    with ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(admitted, "abcdefghijkl")) == 3


def test_expired_revoked_and_unknown_invites_say_which(connection):
    _, expired = invites.create(connection, lifetime_seconds=-1)
    revoked_id, revoked = invites.create(connection)
    assert invites.revoke(connection, revoked_id)
    for secret, cause in ((expired, "expired"), (revoked, "revoked"), ("other", "wrong")):
        with pytest.raises(UnauthenticatedError, match=cause):
            invites.require_valid(connection, secret)


def test_names_stay_text(connection):
    name = "x'); DROP TABLE devices;-- é☃%s"
    assert enrol(connection, name).name == name


@pytest.mark.parametrize("name", ["", " a", "a\nb", "a\0", "n" * 65])
def test_unprintable_names_are_refused(connection, name):
    with pytest.raises(MessageError, match="printable"):
        enrol(connection, name)


def test_a_result_is_recorded_once_and_never_for_a_revoked_device(connection):
    device = enrol(connection, "a")
    assert devices.record_result(connection, device.id, "w1", {"loss": 0.5}, **AMOUNTS)
    assert not devices.record_result(connection, device.id, "w1", {"loss": 9.0}, **AMOUNTS)
    assert devices.revoke(connection, device.id)
    assert not devices.record_result(connection, device.id, "w2", {}, **AMOUNTS)
    (row,) = everything(connection, tables.devices)
    assert (row.rounds_completed, row.loss, row.bytes_in) == (1, 0.5, 3 << 30)


def test_removing_a_device_takes_its_metrics_and_frees_its_name_but_not_its_id(connection):
    kept = enrol(connection, "kept")
    device = enrol(connection, "a")
    both = [{"device_id": one.id, "bytes_in": 1, "bytes_out": 1} for one in (kept, device)]
    rounds.record(connection, 1, "cohort", 0.1, both)
    assert devices.remove(connection, device.id)
    assert [row.device_id for row in everything(connection, tables.metrics)] == [kept.id]
    assert [tuple(row) for row in journal.after(connection, 0, 9)] == [(1, "a", None)]
    assert enrol(connection, "a").id != device.id


def test_racing_writers_number_the_journal_without_gaps(database):
    def append(number):
        with database.transaction() as connection:
            head = run_store.advance(connection, entries=1).journal_head
            journal.append(connection, head, "a", bytes([number]))

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(append, range(60)))
    with database.read() as connection:
        entries = journal.after(connection, 0, 100)
    assert [entry.sequence for entry in entries] == list(range(1, 61))
    assert sorted(entry.content[0] for entry in entries) == list(range(60))


def test_two_checkpoints_stay_whole_and_all_older_rows_go(connection):
    changes = [{}, {"a": b"a1", "b": b"b1", "c": b"c1"}, {"a": b"a2", "c": None}, {"a": b"a3"}]
    for sequence, changed in enumerate(changes):
        journal.append(connection, sequence, "a", b"u")
        checkpoints.write(connection, sequence, b"s%d" % sequence, changed)
    newest, older = checkpoints.newest_first(connection)
    assert checkpoints.shared_state(connection, older.id) == b"s2"
    assert checkpoints.states_of_devices(connection, 3) == {"a": b"a3", "b": b"b1"}
    assert checkpoints.states_of_devices(connection, 2) == {"a": b"a2", "b": b"b1"}
    assert len(everything(connection, tables.device_states)) == 3
    assert [entry.sequence for entry in journal.after(connection, -1, 9)] == [3]
    checkpoints.discard(connection, newest.id)
    assert checkpoints.states_of_devices(connection, 9) == {"a": b"a2", "b": b"b1"}


def test_leadership_passes_on_only_when_it_lapses_or_is_resigned(connection):
    assert run_store.claim_leadership(connection, "one", now=0, seconds=5)
    assert not run_store.claim_leadership(connection, "two", now=4, seconds=5)
    assert run_store.claim_leadership(connection, "one", now=4, seconds=5)
    assert not run_store.claim_leadership(connection, "two", now=8, seconds=5)
    assert run_store.claim_leadership(connection, "two", now=10, seconds=5)
    run_store.resign_leadership(connection, "two")
    assert run_store.claim_leadership(connection, "one", now=11, seconds=5)


def test_a_cohort_opens_takes_a_reply_and_moves_on_once_each(connection):
    device = enrol(connection, "a")
    assert cohorts.start(connection, 0, 1, PHASE)
    assert not cohorts.start(connection, 0, 1, PHASE)
    cohorts.assign(connection, [{"device_id": device.id, "work_id": "w", "seed": 1, "work": b"w"}])
    assert cohorts.answer(connection, "w", b"first", 1, 1)
    assert not cohorts.answer(connection, "w", b"second", 1, 1)
    assert cohorts.replies(connection) == {device.id: b"first"}
    cohorts.restart_deadline(connection)
    cohort = cohorts.current(connection)
    assert cohort.deadline > time.time() - 60
    assert cohorts.move_on(connection, cohort, {"phase": 1})
    assert not cohorts.move_on(connection, cohort, {"phase": 1})
    assert cohorts.members(connection) == []
