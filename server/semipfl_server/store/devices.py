"""Enrolled devices: who they are, what they last reported, and whether they are there."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, func, insert, select, true, update

from semipfl.core.errors import MessageError
from semipfl.wire.versions import ClientVersion
from semipfl_server.refusals import NameTakenError, UnauthenticatedError
from semipfl_server.store import invites, journal
from semipfl_server.store import run as run_store
from semipfl_server.store.hashing import hash_secret
from semipfl_server.store.prepared import Prepared
from semipfl_server.store.tables import devices, revision_states, run

MAX_NAME_LENGTH = 64
MIN_CREDENTIAL_LENGTH = 32


@dataclass(frozen=True)
class Caller:
    """An authenticated device, with the run as it stood at that moment."""

    id: int
    name: str
    rounds_completed: int
    paused: bool
    round_budget: int | None
    run_rounds: int
    journal_head: int
    privacy_rho: float = 0.0
    privacy_releases: int = 0
    version: ClientVersion = field(default_factory=ClientVersion)
    revision_id: str = ""
    model_outdated: bool = False
    enrolled_task: str | None = None


_AUTHENTICATE = Prepared(
    select(
        devices.c.revoked,
        devices.c.id,
        devices.c.name,
        devices.c.rounds_completed,
        run.c.paused,
        run.c.round_budget,
        run.c.rounds_completed.label("run_rounds"),
        run.c.journal_head,
        devices.c.privacy_rho,
        devices.c.privacy_releases,
        run.c.revision_id,
        devices.c.model_outdated,
        devices.c.enrolled_task,
    )
    .select_from(devices.join(run, true()))
    .where(devices.c.credential_hash == bindparam("hash"))
)
_BY_ID = update(devices).where(devices.c.id == bindparam("device"))
_RECORD_RESULT = Prepared(
    _BY_ID.where(
        ~devices.c.revoked, devices.c.last_work_id.is_distinct_from(bindparam("work"))
    ).values(
        last_work_id=bindparam("work"),
        rounds_completed=devices.c.rounds_completed + bindparam("rounds"),
        bytes_in=devices.c.bytes_in + bindparam("received"),
        bytes_out=devices.c.bytes_out + bindparam("sent"),
        first_macro_f1=func.coalesce(devices.c.first_macro_f1, devices.c.macro_f1),
        first_fit=func.coalesce(devices.c.first_fit, devices.c.fit),
    )
)


def enrol(
    connection: Connection,
    invite_secret: str,
    name: str,
    credential: str,
    version: ClientVersion | None = None,
) -> None:
    run_store.lock(connection)
    credential_hash = hash_secret(credential)
    known = select(devices.c.id).where(devices.c.credential_hash == credential_hash)
    if connection.execute(known).first():
        authenticate(connection, credential)  # a repeat after a lost answer, unless revoked
        return
    invites.spend(connection, invite_secret)
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and name == name.strip()):
        raise MessageError(
            f"a device's name is 1 to {MAX_NAME_LENGTH} printable characters "
            "with no space at either end"
        )
    if len(credential) < MIN_CREDENTIAL_LENGTH:
        raise MessageError(f"a credential has at least {MIN_CREDENTIAL_LENGTH} characters")
    if connection.execute(select(devices.c.id).where(devices.c.name == name)).first():
        raise NameTakenError(f"the name '{name}' is taken by another device: choose another --name")
    columns = {"enrolled_at": time.time(), **version_columns(version or ClientVersion())}
    connection.execute(
        insert(devices).values(name=name, credential_hash=credential_hash, **columns)
    )


def version_columns(version: ClientVersion) -> dict[str, Any]:
    return {"version": version.release, "protocol": version.protocol}


def authenticate(connection: Connection, credential: str) -> Caller:
    found = _AUTHENTICATE.execute(connection, {"hash": hash_secret(credential)}).fetchall()
    if not found:
        raise UnauthenticatedError(
            "the coordinator does not know this device: it was deleted or never enrolled"
        )
    revoked, *columns, revision_id, model_outdated, enrolled_task = found[0]
    if revoked:
        raise UnauthenticatedError("this device has been revoked")
    caller = Caller(*columns)
    return replace(
        caller, revision_id=revision_id, model_outdated=model_outdated, enrolled_task=enrolled_task
    )


def progress(connection: Connection, device_id: int) -> tuple[str | None, int]:
    """The last work that was recorded for the device, and its completed rounds."""
    query = select(devices.c.last_work_id, devices.c.rounds_completed)
    row = connection.execute(query.where(devices.c.id == device_id)).one_or_none()
    return (None, 0) if row is None else (row.last_work_id, row.rounds_completed)


def record_result(
    connection: Connection,
    device_id: int,
    work_id: str,
    report: Mapping[str, Any],
    *,
    rounds: int,
    received: int,
    sent: int,
) -> bool:
    """False, with nothing written, if this work was recorded before or the device is out."""
    amounts = {"rounds": rounds, "received": received, "sent": sent}
    values = {"device": device_id, "work": work_id, **amounts, **report}
    return _RECORD_RESULT.execute(connection, values).rowcount == 1


def raise_privacy_loss(connection: Connection, device_id: int, rho: float, releases: int) -> None:
    run_store.lock(connection)
    values = {"device": device_id, "privacy_rho": rho, "privacy_releases": releases}
    connection.execute(_BY_ID.where(devices.c.privacy_rho < rho), values)


def set_columns(connection: Connection, changes: Mapping[int, Mapping[str, Any]]) -> None:
    batches: dict[frozenset[str], list[dict[str, Any]]] = {}
    for device_id, columns in changes.items():
        batches.setdefault(frozenset(columns), []).append({"device": device_id, **columns})
    for batch in batches.values():
        connection.execute(_BY_ID, batch)


def online(connection: Connection, now: float) -> list[Row[Any]]:
    query = select(devices.c.id, devices.c.name, devices.c.cohort_ready).where(
        devices.c.online_until > now, ~devices.c.revoked
    )
    return list(connection.execute(query))


def still_enrolled(connection: Connection, device_ids: Collection[int]) -> set[int]:
    query = select(devices.c.id).where(devices.c.id.in_(device_ids), ~devices.c.revoked)
    return set(connection.execute(query).scalars())


def revoke(connection: Connection, device_id: int) -> bool:
    run_store.lock(connection)
    values = {"device": device_id, "revoked": True, "online_until": None, "working_since": None}
    return connection.execute(_BY_ID, values).rowcount == 1


def remove(connection: Connection, device_id: int) -> bool:
    """Delete the device and its metrics. The next checkpoint erases its embedding and updates."""
    run_store.lock(connection)
    statement = delete(devices).where(devices.c.id == device_id).returning(devices.c.name)
    name = connection.execute(statement).scalar_one_or_none()
    if name is None:
        return False
    connection.execute(delete(revision_states))  # they hold its updates too
    journal.append(connection, run_store.advance(connection, entries=1).journal_head, name, None)
    return True
