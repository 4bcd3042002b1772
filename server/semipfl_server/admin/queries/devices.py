"""Devices, and the rules that call one failing, slow, working, idle or offline."""

import json
import time
from collections.abc import Iterator
from typing import Any, get_args

from sqlalchemy import Connection, Double, Row, Select, and_, bindparam, case, func, or_, select

from semipfl_server.admin.queries.paging import Paging
from semipfl_server.admin.schemas import Device, DeviceDetail, DeviceOrder, DeviceState, Page
from semipfl_server.store.tables import devices, rounds

STATES: tuple[DeviceState, ...] = get_args(DeviceState)
NOW = bindparam("now", type_=Double)

_SLOW_FACTOR = 3
_NEVER_SLOW_SECONDS = 2.0

_latest = select(rounds.c.seconds).order_by(rounds.c.number.desc()).limit(101).subquery()
_halved = select(_latest.c.seconds, func.ntile(2).over(order_by=_latest.c.seconds).label("half"))
_halves = _halved.subquery()
MEDIAN_SECONDS = select(func.max(_halves.c.seconds)).where(_halves.c.half == 1).scalar_subquery()

ONLINE = and_(devices.c.online_until > NOW, ~devices.c.revoked)
_SLOW = or_(
    *(
        and_(seconds > _NEVER_SLOW_SECONDS, seconds > _SLOW_FACTOR * MEDIAN_SECONDS)
        for seconds in (devices.c.round_seconds, NOW - devices.c.working_since)
    )
)
# An index into STATES, which lists first what most needs attention.
STATE = case(
    (devices.c.revoked, STATES.index("revoked")),
    (devices.c.problem.is_not(None), STATES.index("failing")),
    (func.coalesce(devices.c.online_until, 0) <= NOW, STATES.index("offline")),
    (_SLOW, STATES.index("slow")),
    (devices.c.working_since.is_not(None), STATES.index("working")),
    else_=STATES.index("idle"),
)

_DEVICES: Select[Any] = select(
    *(column for column in devices.c if column.name in Device.model_fields),
    devices.c.problem,
    devices.c.working_since,
    STATE.label("state"),
    ONLINE.label("online"),
    MEDIAN_SECONDS.label("median"),
)
# Puts board-9 before board-10.
BY_NAME: list[Any] = [
    func.lower(func.rtrim(devices.c.name, "0123456789")),
    func.length(devices.c.name),
    devices.c.name,
]


def page(
    connection: Connection,
    paging: Paging,
    *,
    search: str = "",
    state: DeviceState | None = None,
    order: DeviceOrder = "name",
    descending: bool = False,
) -> Page[Device]:
    now = time.time()
    query = _DEVICES
    if search:
        query = query.where(devices.c.name.icontains(search, autoescape=True))
    if state:
        query = query.where(query.selected_columns.state == STATES.index(state))
    keys = BY_NAME if order == "name" else [query.selected_columns[order]]
    directed = ((key.desc() if descending else key.asc()).nulls_last() for key in keys)
    query = query.order_by(*directed, *BY_NAME).params(now=now)
    items = [Device(**_fields(row, now)) for row in connection.execute(paging.of(query))]
    return paging.page(connection, query, items)


def every(connection: Connection) -> Iterator[Device]:
    now = time.time()
    query = _DEVICES.order_by(devices.c.id).execution_options(yield_per=1000)
    for row in connection.execute(query, {"now": now}):
        yield Device(**_fields(row, now))


def find(connection: Connection, device_id: int) -> DeviceDetail | None:
    now = time.time()
    query = _DEVICES.add_columns(*devices.c["details_json", "faults_json"])
    row = connection.execute(query.where(devices.c.id == device_id), {"now": now}).one_or_none()
    if row is None:
        return None
    faults = json.loads(row.faults_json or "{}")
    return DeviceDetail(faults=faults, **json.loads(row.details_json or "{}"), **_fields(row, now))


def last_seen(connection: Connection, limit: int) -> list[Row[Any]]:
    query = select(*devices.c["id", "name", "macro_f1", "fit"]).where(~devices.c.revoked)
    newest = (devices.c.last_seen.desc().nulls_last(), devices.c.id)
    return list(connection.execute(query.order_by(*newest).limit(limit)))


def _fields(row: Row[Any], now: float) -> dict[str, Any]:
    state = STATES[row.state]
    reason = row.problem if state == "failing" else None
    if state == "slow":
        working = now - (row.working_since or now)
        last = row.round_seconds or 0.0
        took = f"at work for {working:.1f}" if working > last else f"its last round took {last:.1f}"
        reason = f"{took} s; the median round takes {row.median:.2f} s"
    return {**row._asdict(), "state": state, "reason": reason, "online": bool(row.online)}
