"""Devices' health and daily totals."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, case, delete, func, insert, select, update

from semipfl_server.store.tables import daily_totals, devices


def record(connection: Connection, device_id: int, columns: Mapping[str, Any]) -> bool:
    """Set columns of `devices`. False, with nothing written, if the device is out."""
    values = dict(columns)
    if "fit" in values:
        # The fit of a model from before a revision must not become the start of the next gain.
        values["fit"] = case((~devices.c.model_outdated, values["fit"]))
        values["first_fit"] = func.coalesce(devices.c.first_fit, devices.c.fit)
    statement = update(devices).where(devices.c.id == device_id, ~devices.c.revoked)
    return connection.execute(statement.values(values)).rowcount == 1


def day_checksums(connection: Connection, device_id: int) -> dict[str, int]:
    query = select(*daily_totals.c["date", "checksum"]).where(daily_totals.c.device_id == device_id)
    return {row.date: row.checksum for row in connection.execute(query)}


def replace_days(connection: Connection, device_id: int, days: Sequence[Mapping[str, Any]]) -> None:
    """Each day is a row of `daily_totals` without its device."""
    if days:
        dates = daily_totals.c.date.in_([day["date"] for day in days])
        connection.execute(delete(daily_totals).where(daily_totals.c.device_id == device_id, dates))
        connection.execute(insert(daily_totals), [{**day, "device_id": device_id} for day in days])
