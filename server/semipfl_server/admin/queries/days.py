"""The daily totals that devices share: wearers by days, and in full."""

import json
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

from sqlalchemy import Connection, exists, func, select, true

from semipfl_server.admin.queries.devices import BY_NAME
from semipfl_server.admin.queries.paging import Paging
from semipfl_server.admin.schemas import Days, Wearer
from semipfl_server.store.tables import daily_totals, devices

TOTAL_COLUMNS = ("device_id", "device", "date", "activity", "minutes")


def page(
    connection: Connection, paging: Paging, until: date | None, count: int, device_id: int | None
) -> Days:
    """`count` days up to `until`, or else up to the latest that is held."""
    chosen = true() if device_id is None else daily_totals.c.device_id == device_id
    # One aggregate a statement, which SQLite answers from the index.
    first, last = (
        connection.execute(select(end(daily_totals.c.date)).where(chosen)).scalar()
        for end in (func.min, func.max)
    )
    dates = []
    if last is not None:
        end = max(until or date.fromisoformat(last), date.min + timedelta(days=count))
        dates = [(end - timedelta(days=back)).isoformat() for back in reversed(range(count))]
    sharing = select(*devices.c["id", "name"]).where(
        exists().where(daily_totals.c.device_id == devices.c.id, chosen)
    )
    wearers = {
        row.id: Wearer(id=row.id, name=row.name, days={})
        for row in connection.execute(paging.of(sharing.order_by(*BY_NAME)))
    }
    if wearers:
        shown = select(daily_totals).where(
            daily_totals.c.device_id.in_(wearers), daily_totals.c.date.between(dates[0], dates[-1])
        )
        for row in connection.execute(shown.order_by(daily_totals.c.date)):
            wearers[row.device_id].days[row.date] = json.loads(row.minutes_json)
    listed = paging.page(connection, sharing, list(wearers.values()))
    return Days(**vars(listed), dates=dates, first_date=first, last_date=last)


def every(connection: Connection) -> Iterator[dict[str, Any]]:
    """A row for each activity of each day of each device."""
    query = select(daily_totals, devices.c.name).join(devices).order_by(*daily_totals.primary_key)
    for row in connection.execute(query.execution_options(yield_per=1000)):
        day = {"device_id": row.device_id, "device": row.name, "date": row.date}
        for activity, minutes in json.loads(row.minutes_json).items():
            yield {**day, "activity": activity, "minutes": minutes}
