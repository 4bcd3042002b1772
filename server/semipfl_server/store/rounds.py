"""The history of completed rounds, with each participant's metrics."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, delete, insert

from semipfl_server.store.prepared import Prepared
from semipfl_server.store.tables import metrics, rounds

_ADD_ROUND = Prepared(insert(rounds))
_ADD_METRICS = Prepared(insert(metrics))
_METRICS_COLUMNS = tuple(metrics.c.keys())


def record(
    connection: Connection,
    number: int,
    kind: str,
    seconds: float,
    participants: Sequence[Mapping[str, Any]],
) -> None:
    """Each participant is a row of `metrics`; other keys in it are ignored."""
    row = {"number": number, "kind": kind, "finished_at": time.time(), "seconds": seconds}
    _ADD_ROUND.execute(connection, {**row, "participants": len(participants)})
    for participant in participants:
        columns = {key: participant.get(key) for key in _METRICS_COLUMNS}
        _ADD_METRICS.execute(connection, {**columns, "round_number": number})


def prune(connection: Connection, through: int) -> None:
    connection.execute(delete(metrics).where(metrics.c.round_number <= through))
    connection.execute(delete(rounds).where(rounds.c.number <= through))
