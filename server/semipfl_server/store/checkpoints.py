"""Checkpoints. Two are kept, with the journal since the older, so that either may be damaged."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, select

from semipfl_server.store import journal
from semipfl_server.store.tables import checkpoints, device_states

_KEPT = 2


def newest_first(connection: Connection) -> list[Row[Any]]:
    query = select(checkpoints.c.id, checkpoints.c.sequence).order_by(checkpoints.c.id.desc())
    return list(connection.execute(query))


def shared_state(connection: Connection, checkpoint_id: int) -> bytes:
    query = select(checkpoints.c.content).where(checkpoints.c.id == checkpoint_id)
    return connection.execute(query).scalar_one()


def states_of_devices(connection: Connection, sequence: int) -> dict[str, bytes]:
    query = select(device_states).where(device_states.c.sequence <= sequence)
    rows = connection.execute(query.order_by(device_states.c.sequence))
    latest = {row.device: row.content for row in rows}
    return {device: content for device, content in latest.items() if content is not None}


def write(
    connection: Connection,
    sequence: int,
    shared: bytes,
    changed_devices: Mapping[str, bytes | None],
    *,
    replace_all: bool = False,
) -> None:
    """With `replace_all` it is stored twice, and so nothing from before it remains."""
    for _ in range(_KEPT if replace_all else 1):
        connection.execute(insert(checkpoints), {"sequence": sequence, "content": shared})
    if changed_devices:
        rows = [
            {"device": device, "sequence": sequence, "content": content}
            for device, content in changed_devices.items()
        ]
        connection.execute(insert(device_states), rows)
    _prune(connection)


def discard(connection: Connection, checkpoint_id: int) -> None:
    connection.execute(delete(checkpoints).where(checkpoints.c.id == checkpoint_id))
    newest = select(func.max(checkpoints.c.sequence)).scalar_subquery()
    connection.execute(delete(device_states).where(device_states.c.sequence > newest))


def _prune(connection: Connection) -> None:
    stored = newest_first(connection)
    oldest_kept = stored[:_KEPT][-1]
    connection.execute(delete(checkpoints).where(checkpoints.c.id < oldest_kept.id))
    journal.prune(connection, oldest_kept.sequence)
    # "+ 0" keeps the planner off the sequence index, which would walk the whole fleet.
    for sequence in {row.sequence for row in stored if row.sequence <= oldest_kept.sequence}:
        written_then = device_states.c.sequence == sequence
        rewritten = select(device_states.c.device).where(written_then)
        connection.execute(
            delete(device_states).where(
                device_states.c.device.in_(rewritten), device_states.c.sequence + 0 < sequence
            )
        )
        connection.execute(
            delete(device_states).where(written_then, device_states.c.content.is_(None))
        )
