"""The history of completed rounds, with each participant's metrics."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, delete, insert

from semipfl_server.store.tables import metrics, rounds

_ADD_ROUND = insert(rounds)
_ADD_METRICS = insert(metrics)


def record(
    connection: Connection,
    number: int,
    kind: str,
    seconds: float,
    participants: Sequence[Mapping[str, Any]],
) -> None:
    """Each participant is a row of `metrics`; other keys in it are ignored."""
    row = {"number": number, "kind": kind, "finished_at": time.time(), "seconds": seconds}
    connection.execute(_ADD_ROUND, {**row, "participants": len(participants)})
    if participants:
        columns = metrics.c.keys()
        rows = [
            {**{key: participant.get(key) for key in columns}, "round_number": number}
            for participant in participants
        ]
        connection.execute(_ADD_METRICS, rows)


def prune(connection: Connection, through: int) -> None:
    connection.execute(delete(metrics).where(metrics.c.round_number <= through))
    connection.execute(delete(rounds).where(rounds.c.number <= through))
