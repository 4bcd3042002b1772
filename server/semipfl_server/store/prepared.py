"""The few statements of every round, sent straight to SQLite's driver.

SQLAlchemy's work around each of these takes several times as long as SQLite's own.
"""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, Insert, Select, Update


class Prepared:
    """For parameters that the driver takes as they are. SQLite returns a Boolean as 0 or 1."""

    def __init__(self, statement: Insert | Update | Select[Any]) -> None:
        self._statement = statement
        self._compiled: dict[tuple[str, ...], tuple[str, list[str], dict[str, Any]]] = {}

    def execute(self, connection: Connection, parameters: Mapping[str, Any]) -> Any:
        """Returns a cursor, with `rowcount` and `fetchall`."""
        if connection.dialect.name != "sqlite":
            return connection.execute(self._statement, parameters)
        keys = tuple(parameters)
        if keys not in self._compiled:
            compiled: Any = self._statement.compile(dialect=connection.dialect, column_keys=keys)
            self._compiled[keys] = (str(compiled), compiled.positiontup, compiled.params)
        text, order, literals = self._compiled[keys]
        values = {**literals, **parameters}
        driver: Any = connection.connection.driver_connection
        return driver.execute(text, [values[name] for name in order])
