"""Invites, without their secrets."""

import time
from typing import Any

from sqlalchemy import Connection, Row, select

from semipfl_server.admin.queries.paging import Paging
from semipfl_server.admin.schemas import Invite, Page
from semipfl_server.store.tables import invites


def page(connection: Connection, paging: Paging) -> Page[Invite]:
    query = select(invites).order_by(invites.c.id.desc())
    items = [_invite(row) for row in connection.execute(paging.of(query))]
    return paging.page(connection, query, items)


def get(connection: Connection, invite_id: int) -> Invite:
    return _invite(connection.execute(select(invites).where(invites.c.id == invite_id)).one())


def _invite(row: Row[Any]) -> Invite:
    state: Any = "open"
    if row.revoked:
        state = "revoked"
    elif row.max_uses is not None and row.uses >= row.max_uses:
        state = "used up"
    elif row.expires_at is not None and row.expires_at <= time.time():
        state = "expired"
    return Invite(**row._asdict(), state=state)
