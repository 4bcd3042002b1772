"""The run: what it trains, its controls and counters, and which replica leads it."""

from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, bindparam, insert, or_, select, update

from semipfl.core.errors import StateError
from semipfl_server.store.prepared import Prepared
from semipfl_server.store.tables import run

_ADVANCE = Prepared(
    update(run)
    .values(
        journal_head=run.c.journal_head + bindparam("entries"),
        rounds_completed=run.c.rounds_completed + bindparam("rounds"),
        bytes_in=run.c.bytes_in + bindparam("received"),
        bytes_out=run.c.bytes_out + bindparam("sent"),
    )
    .returning(run.c.journal_head, run.c.rounds_completed)
)


class SupersededError(StateError):
    """Another replica has put another revision in force."""

    def __init__(self) -> None:
        super().__init__("another replica has changed the run's revision")


class Counters(NamedTuple):
    journal_head: int
    rounds_completed: int


def find(connection: Connection) -> Row[Any] | None:
    return connection.execute(select(run)).one_or_none()


def get(connection: Connection) -> Row[Any]:
    return connection.execute(select(run)).one()


def create(connection: Connection, **columns: Any) -> None:
    connection.execute(insert(run).values(id=1, **columns))


def advance(
    connection: Connection, *, entries: int = 0, rounds: int = 0, received: int = 0, sent: int = 0
) -> Counters:
    """Add to the counters, and return their new values."""
    amounts = {"entries": entries, "rounds": rounds, "received": received, "sent": sent}
    return Counters(*_ADVANCE.execute(connection, amounts).fetchall()[0])


def lock(connection: Connection) -> None:
    """Make every other writer wait until this transaction ends. Call it first."""
    connection.execute(select(run.c.id).with_for_update())


def require_revision(revision_id: str, connection: Connection) -> None:
    if connection.execute(select(run.c.revision_id)).scalar_one() != revision_id:
        raise SupersededError


def set_paused(connection: Connection, paused: bool) -> None:
    connection.execute(update(run).values(paused=paused))


def set_settings(connection: Connection, settings_json: str) -> None:
    connection.execute(update(run).values(settings_json=settings_json))


def set_round_budget(connection: Connection, budget: int | None) -> None:
    connection.execute(update(run).values(round_budget=budget))


def budget_spent(budget: int | None, completed: int) -> bool:
    return budget is not None and completed >= budget


def claim_leadership(connection: Connection, replica: str, now: float, seconds: float) -> bool:
    """Take the lock if it is free or has lapsed, or renew it."""
    available = or_(run.c.leader.is_(None), run.c.leader == replica, run.c.leader_until < now)
    claim = update(run).where(available).values(leader=replica, leader_until=now + seconds)
    return connection.execute(claim).rowcount == 1


def resign_leadership(connection: Connection, replica: str) -> None:
    connection.execute(update(run).where(run.c.leader == replica).values(leader=None))
