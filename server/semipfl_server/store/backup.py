"""A coordinator's whole database as one SQLite file, whichever database it runs on."""

import os
import shutil
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from sqlalchemy import URL, Connection, func, insert, inspect, select, update

from semipfl.core.errors import StateError
from semipfl.utils.files import atomic_file, locked_state_folder
from semipfl.wire.codec import unpack
from semipfl_server.store import run as run_store
from semipfl_server.store import tables
from semipfl_server.store.database import Database, DatabaseUnavailableError, database_url

_BATCH = 16


def back_up(state: Path, db: str | None, target: Path) -> int:
    """Safe while the coordinator runs. Returns the number of rounds that the backup holds."""
    url = database_url(state, db)
    if url.get_backend_name() == "sqlite" and not os.path.exists(str(url.database)):
        raise StateError(f"{url.database} does not exist: check --state and --db")
    if target.exists():
        raise StateError(f"{target} exists already: a backup replaces no file")
    if not target.parent.is_dir():
        raise StateError(f"the folder {target.parent} does not exist")
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".semipfl-") as scratch:
        partial = Path(scratch) / "backup.db"
        with closing(Database(url)) as source, closing(_sqlite(partial)) as copy:
            copy.migrate()
            with source.snapshot() as reader, copy.transaction() as writer:
                _require_run(reader, "that database")
                rounds = _copy(reader, writer)
        with partial.open("rb") as finished, atomic_file(target) as file:
            shutil.copyfileobj(finished, file)
    return rounds


def restore(backup: Path, state: Path, db: str | None) -> int:
    """Into a state folder and database that hold no run, so that nothing is ever overwritten."""
    url = database_url(state, db)
    with ExitStack() as stack:
        stack.enter_context(locked_state_folder(state))
        # A copy, since a backup from an older release is migrated first.
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=state))) / "backup.db"
        shutil.copyfile(backup, copy)
        source = stack.enter_context(closing(_sqlite(copy)))
        _verify(source, backup)
        target = stack.enter_context(closing(Database(url)))
        target.migrate()
        with source.snapshot() as reader, target.transaction() as writer:
            if run_store.find(writer) is not None:
                raise StateError("that state holds a run already: restore into a new one")
            rounds = _copy(reader, writer)
            if not target.is_sqlite:
                _continue_sequences(writer)
    return rounds


def _sqlite(path: Path) -> Database:
    return Database(URL.create("sqlite", database=str(path)))


def _require_run(connection: Connection, what: str) -> None:
    any_run = select(tables.run.c.id)  # an earlier release's table lacks some of the other columns
    if not inspect(connection).has_table("run") or connection.execute(any_run).first() is None:
        raise StateError(f"{what} holds no semipfl run")


def _verify(source: Database, backup: Path) -> None:
    try:
        with source.read() as connection:
            _require_run(connection, str(backup))
        source.migrate()
        with source.read() as connection:
            if connection.exec_driver_sql("PRAGMA integrity_check").scalar() != "ok":
                raise StateError(f"{backup} is damaged")
            for table in (tables.journal, tables.device_states):
                stored = select(table.c.content).where(table.c.content.is_not(None))
                for content in connection.execute(stored).scalars():
                    unpack(content, f"{table.name} in {backup}")
    except DatabaseUnavailableError:
        raise StateError(f"{backup} is damaged, or is not a semipfl backup") from None


def _copy(reader: Connection, writer: Connection) -> int:
    for table in tables.metadata.sorted_tables:
        # A database that an earlier release is still running on lacks what came later.
        if not inspect(reader).has_table(table.name):
            continue
        present = {column["name"] for column in inspect(reader).get_columns(table.name)}
        columns = [column for column in table.c if column.name in present]
        rows = reader.execute(select(*columns), execution_options={"yield_per": _BATCH})
        for batch in rows.mappings().partitions():
            writer.execute(insert(table), [dict(row) for row in batch])
    writer.execute(update(tables.run).values(leader=None))
    writer.execute(update(tables.devices).values(online_until=None, working_since=None))
    return run_store.get(writer).rounds_completed


def _continue_sequences(writer: Connection) -> None:
    for table in tables.metadata.sorted_tables:
        if (column := table.autoincrement_column) is not None:
            sequence = func.pg_get_serial_sequence(table.name, column.name)
            following = func.coalesce(func.max(column), 0) + 1
            writer.execute(select(func.setval(sequence, following, False)))
