"""The journal of acknowledged updates, numbered from 1 with no gaps."""

from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select

from semipfl_server.store.prepared import Prepared
from semipfl_server.store.tables import journal

_APPEND = Prepared(insert(journal))


def append(
    connection: Connection, sequence: int, device: str | None, content: bytes | None
) -> None:
    """`sequence` is the head that `run.advance` returned in this transaction."""
    _APPEND.execute(connection, {"sequence": sequence, "device": device, "content": content})


def after(connection: Connection, sequence: int, limit: int) -> list[Row[Any]]:
    query = select(journal).where(journal.c.sequence > sequence).order_by(journal.c.sequence)
    return list(connection.execute(query.limit(limit)))


def prune(connection: Connection, through: int) -> None:
    connection.execute(delete(journal).where(journal.c.sequence <= through))
