"""Connections and transactions on SQLite or PostgreSQL, with their failures in plain words."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

from semipfl.core.errors import SettingsError, StateError, require_extra

_MIGRATION_LOCK = 0x5E41_9F1
_STALL_MS = 5000
_OLDEST_SQLITE = (3, 35)  # the first with RETURNING


class DatabaseUnavailableError(StateError):
    """The database is unreachable, full or damaged. The same call may work later."""


def database_url(state: Path, given: str | None) -> URL:
    if not given:
        return URL.create("sqlite", database=str(state / "coordinator.db"))
    try:
        url = make_url(given)
    except (exc.ArgumentError, ValueError):
        raise SettingsError("--db is not a URL such as postgresql://user@host/name") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        require_extra("postgres", "PostgreSQL", "psycopg")
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite")
    raise SettingsError("--db must name PostgreSQL (postgresql://...) or a file (sqlite:///...)")


class Database:
    def __init__(self, url: URL) -> None:
        self.is_sqlite = url.get_backend_name() == "sqlite"
        # Called last in every transaction, which it may fail by raising.
        self.before_commit: Callable[[Connection], None] | None = None
        self._name = url.set(query={}).render_as_string(hide_password=True)
        self._engine = _sqlite_engine(url) if self.is_sqlite else _postgres_engine(url)
        self._reader = (
            self._engine
            if self.is_sqlite
            else self._engine.execution_options(isolation_level="AUTOCOMMIT")
        )
        # SQLite makes a second writer sleep and poll; a lock hands over at once.
        self._writer_lock: AbstractContextManager[Any] = (
            threading.Lock() if self.is_sqlite else nullcontext()
        )

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Each statement sees what is committed when it runs."""
        with self._plain_errors(), self._reader.connect() as connection:
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Every statement sees the same moment, and no writer waits."""
        with self._plain_errors(), self._engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            yield connection

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Durably committed when the block ends."""
        with self._plain_errors(), self._writer_lock, self._engine.begin() as connection:
            if self.is_sqlite:
                driver: Any = connection.connection.driver_connection
                driver.execute("BEGIN IMMEDIATE")
            yield connection
            if self.before_commit is not None:
                self.before_commit(connection)

    def empty_the_log(self) -> None:
        """Copy SQLite's log into the database, so that no commit stops to do it."""
        if self.is_sqlite:
            with self.read() as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)")

    def migrate(self) -> None:
        config = Config()
        location = str(Path(__file__).with_name("migrations"))
        config.set_main_option("script_location", location.replace("%", "%%"))
        with self.transaction() as connection:
            if not self.is_sqlite:
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
            config.attributes["connection"] = connection
            try:
                command.upgrade(config, "head")
            except CommandError as error:
                raise StateError(
                    f"{self._name} was written by a newer semipfl or another program: {error}"
                ) from None

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except (exc.IntegrityError, sqlite3.IntegrityError):
            raise
        except (exc.DBAPIError, exc.TimeoutError, sqlite3.Error) as error:
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            raise DatabaseUnavailableError(
                f"cannot use the database {self._name}: {cause}"
            ) from None


def _sqlite_engine(url: URL) -> Engine:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise SettingsError(
            f"this Python has SQLite {sqlite3.sqlite_version}, and the coordinator needs 3.35 or "
            "newer: use a newer Python or system, or PostgreSQL with --db"
        )
    path = Path(str(url.database))
    if not path.exists():
        path.touch(mode=0o600)  # it will hold the certificate authority's key
    engine = create_engine(
        url, connect_args={"isolation_level": None, "timeout": 30}, pool_size=8, max_overflow=64
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # Large pages suit rows that are mostly tensors.
        pragmas = ("page_size=16384", "journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON")
        for pragma in (*pragmas, "secure_delete=FAST", f"journal_size_limit={64 << 20}"):
            connection.execute(f"PRAGMA {pragma}")
        # Seldom enough that `empty_the_log` has done most of the copying by then.
        connection.execute("PRAGMA wal_autocheckpoint=2000")

    return engine


def _postgres_engine(url: URL) -> Engine:
    defaults = {
        "connect_timeout": "5",
        "keepalives_idle": "5",
        "keepalives_interval": "2",
        "tcp_user_timeout": "15000",
        # A replica that freezes inside a transaction must not keep the others waiting.
        "options": f"-c idle_in_transaction_session_timeout={_STALL_MS}",
    }
    connect_args = {key: value for key, value in defaults.items() if key not in url.query}
    return create_engine(url, connect_args=connect_args, pool_size=8, max_overflow=8)
