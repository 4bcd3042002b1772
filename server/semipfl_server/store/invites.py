"""Invites, which may expire and may be limited in uses."""

import secrets
import time
from typing import Any

from sqlalchemy import Connection, Row, insert, select, update

from semipfl_server.refusals import UnauthenticatedError
from semipfl_server.store.hashing import hash_secret
from semipfl_server.store.tables import invites


def create(
    connection: Connection, lifetime_seconds: float | None = None, max_uses: int | None = None
) -> tuple[int, str]:
    """The new invite's id, and its secret, which is not stored."""
    secret = secrets.token_urlsafe(32)
    now = time.time()
    statement = insert(invites).values(
        secret_hash=hash_secret(secret),
        created_at=now,
        expires_at=None if lifetime_seconds is None else now + lifetime_seconds,
        max_uses=max_uses,
    )
    return connection.execute(statement.returning(invites.c.id)).scalar_one(), secret


def find(connection: Connection, secret: str) -> Row[Any] | None:
    query = select(invites).where(invites.c.secret_hash == hash_secret(secret))
    return connection.execute(query).one_or_none()


def require_valid(connection: Connection, secret: str) -> Row[Any]:
    invite = find(connection, secret)
    if invite is None:
        raise UnauthenticatedError("the invite is wrong: this coordinator did not issue it")
    if invite.revoked:
        raise UnauthenticatedError("the invite has been revoked")
    if invite.expires_at is not None and invite.expires_at <= time.time():
        raise UnauthenticatedError("the invite has expired")
    if invite.max_uses is not None and invite.uses >= invite.max_uses:
        raise UnauthenticatedError(f"the invite is used up: it admitted {invite.uses} device(s)")
    return invite


def spend(connection: Connection, secret: str) -> None:
    """The caller holds the run's lock, so that two devices cannot share the last use."""
    invite = require_valid(connection, secret)
    connection.execute(
        update(invites).where(invites.c.id == invite.id).values(uses=invites.c.uses + 1)
    )


def revoke(connection: Connection, invite_id: int) -> bool:
    statement = update(invites).where(invites.c.id == invite_id).values(revoked=True)
    return connection.execute(statement).rowcount == 1
