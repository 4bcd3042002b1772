"""The cohort round under way, stored phase by phase so that any replica can carry it on."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from semipfl_server.store.tables import cohort_work, cohorts, devices, run

_KEPT = 100
_OPEN = cohorts.c.state == "open"


def current(connection: Connection) -> Row[Any] | None:
    columns = [column for column in cohorts.c if column.name != "memo"]
    return connection.execute(select(*columns).where(_OPEN)).one_or_none()


def memo(connection: Connection, number: int) -> bytes | None:
    return connection.execute(select(cohorts.c.memo).where(cohorts.c.number == number)).scalar()


def start(connection: Connection, number: int, size: int, phase: Mapping[str, Any]) -> bool:
    """False if another replica has opened this cohort."""
    claim = update(run).where(run.c.cohorts_opened == number).values(cohorts_opened=number + 1)
    if connection.execute(claim).rowcount != 1:
        return False
    connection.execute(delete(cohorts).where(cohorts.c.number <= number - _KEPT))
    connection.execute(
        insert(cohorts).values(
            number=number, state="open", opened_at=time.time(), size=size, **phase
        )
    )
    return True


def move_on(connection: Connection, cohort: Row[Any], columns: Mapping[str, Any]) -> bool:
    """Leave the cohort's phase and drop its work. False if another replica has done so."""
    unchanged = (_OPEN, cohorts.c.number == cohort.number, cohorts.c.phase == cohort.phase)
    if connection.execute(update(cohorts).where(*unchanged).values(**columns)).rowcount != 1:
        return False
    connection.execute(delete(cohort_work))
    return True


def restart_deadline(connection: Connection) -> None:
    connection.execute(
        update(cohorts).where(_OPEN).values(deadline=cohorts.c.phase_seconds + time.time())
    )


def assign(connection: Connection, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        connection.execute(insert(cohort_work), list(rows))


def assignment(connection: Connection, device_id: int) -> Row[Any] | None:
    query = select(
        cohort_work.c.work_id,
        cohort_work.c.seed,
        cohort_work.c.work,
        cohort_work.c.reply.is_not(None).label("answered"),
        select(cohorts.c.deadline).where(_OPEN).scalar_subquery().label("deadline"),
    )
    return connection.execute(query.where(cohort_work.c.device_id == device_id)).one_or_none()


def answer(connection: Connection, work_id: str, reply: bytes, received: int, sent: int) -> bool:
    """False if the phase is over or was answered before."""
    statement = (
        update(cohort_work)
        .where(cohort_work.c.work_id == work_id, cohort_work.c.reply.is_(None))
        .values(
            reply=reply,
            bytes_in=cohort_work.c.bytes_in + received,
            bytes_out=cohort_work.c.bytes_out + sent,
        )
    )
    return connection.execute(statement).rowcount == 1


def withdraw(connection: Connection, device_id: int) -> None:
    """Stop waiting for a device that will not answer."""
    connection.execute(
        delete(cohort_work).where(
            cohort_work.c.device_id == device_id, cohort_work.c.reply.is_(None)
        )
    )


def members(connection: Connection) -> list[Row[Any]]:
    query = select(
        devices.c.name,
        devices.c.loss,
        devices.c.macro_f1,
        devices.c.kappa,
        devices.c.fit,
        cohort_work.c.device_id,
        cohort_work.c.bytes_in,
        cohort_work.c.bytes_out,
        cohort_work.c.reply.is_not(None).label("answered"),
    ).join_from(cohort_work, devices)
    return list(connection.execute(query.where(~devices.c.revoked)))


def replies(connection: Connection) -> dict[int, bytes]:
    query = select(cohort_work.c.device_id, cohort_work.c.reply)
    rows = connection.execute(query.where(cohort_work.c.reply.is_not(None)))
    return {row.device_id: row.reply for row in rows}


def credit_round(connection: Connection, device_ids: Sequence[int], seconds: float) -> None:
    connection.execute(
        update(devices)
        .where(devices.c.id.in_(device_ids))
        .values(rounds_completed=devices.c.rounds_completed + 1, round_seconds=seconds)
    )


def reply_count(connection: Connection) -> int:
    query = select(func.count()).select_from(cohort_work).where(cohort_work.c.reply.is_not(None))
    return connection.execute(query).scalar_one()
