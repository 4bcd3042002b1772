"""Devices' health and daily totals."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, delete, func, insert, select, update

from semipfl_server.store.tables import daily_totals, devices


def record(connection: Connection, device_id: int, columns: Mapping[str, Any]) -> bool:
    """Set columns of `devices`. False, with nothing written, if the device is out."""
    statement = update(devices).where(devices.c.id == device_id, ~devices.c.revoked)
    if "fit" in columns:
        statement = statement.values(first_fit=func.coalesce(devices.c.first_fit, devices.c.fit))
    return connection.execute(statement.values(**columns)).rowcount == 1


def day_checksums(connection: Connection, device_id: int) -> dict[str, int]:
    query = select(*daily_totals.c["date", "checksum"]).where(daily_totals.c.device_id == device_id)
    return {row.date: row.checksum for row in connection.execute(query)}


def replace_days(connection: Connection, device_id: int, days: Sequence[Mapping[str, Any]]) -> None:
    """Each day is a row of `daily_totals` without its device."""
    if days:
        dates = daily_totals.c.date.in_([day["date"] for day in days])
        connection.execute(delete(daily_totals).where(daily_totals.c.device_id == device_id, dates))
        connection.execute(insert(daily_totals), [{**day, "device_id": device_id} for day in days])
