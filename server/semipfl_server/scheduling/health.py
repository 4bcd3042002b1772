"""Checks and stores the health and daily totals that come with a device's poll."""

import json
import re
import time
from datetime import date, datetime, timedelta, timezone
from typing import Any

from semipfl.core.errors import MessageError
from semipfl.wire.v1.coordinator_pb2 import Health, HealthReceipt
from semipfl_server.rate_limit import RateLimiter
from semipfl_server.scheduling.reports import plain_text, within
from semipfl_server.store import health as health_store
from semipfl_server.store import run as run_store
from semipfl_server.store.database import Database
from semipfl_server.store.devices import Caller

_REPORTS_A_SECOND = 1 / 60
_REPORTS_AT_ONCE = 30
_CENTURY_SECONDS = 100 * 365 * 86_400.0
_MOST_REASONS = 16
_REASON = re.compile(r"[a-z_]{1,32}")
_MOST_DAYS_A_REPORT = 200
_MOST_DAYS_A_DEVICE = 2000
_LONGEST_DAY_MINUTES = 26 * 60.0  # room for a change of the clocks
_LARGEST_DAY_BYTES = 8000
_EARLIEST_DATE = date(2000, 1, 1)  # a board with no clock starts in 1970


class HealthDesk:
    """A report costs one commit, and reads only its own device's rows."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._reports = RateLimiter(_REPORTS_A_SECOND, _REPORTS_AT_ONCE)

    def take(self, caller: Caller, health: Health) -> HealthReceipt:
        """What is malformed is named in the receipt; it never costs the device its poll."""
        if not self._reports.take(str(caller.id)):
            return HealthReceipt(refusal="health was reported too often")
        now = time.time()
        refusals = []
        try:
            columns = _health_columns(health, now)
        except MessageError as error:
            columns = _health_columns(Health(), now)
            refusals.append(str(error))
        days = {}
        if len(health.days) > _MOST_DAYS_A_REPORT:
            refusals.append(f"a report holds at most {_MOST_DAYS_A_REPORT} days")
        for day in health.days[:_MOST_DAYS_A_REPORT]:
            try:
                days[day.date] = _day_row(day, now)
            except MessageError as error:
                refusals.append(str(error))

        with self._database.transaction() as connection:
            run_store.lock(connection)
            if not health_store.record(connection, caller.id, columns):
                return HealthReceipt(refusal="this device has been revoked or deleted")
            if not health.shares_days:
                return HealthReceipt(refusal=refusals[0] if refusals else "")
            held = health_store.day_checksums(connection, caller.id)
            if len(held.keys() | days.keys()) > _MOST_DAYS_A_DEVICE:
                refusals.append(f"the coordinator keeps {_MOST_DAYS_A_DEVICE:,} days of a device")
                days = {key: row for key, row in days.items() if key in held}
            health_store.replace_days(connection, caller.id, list(days.values()))
        held |= {key: row["checksum"] for key, row in days.items()}
        return HealthReceipt(refusal=refusals[0] if refusals else "", days_held=held)


def _health_columns(health: Health, now: float) -> dict[str, Any]:
    """Columns of `devices`. A report without wear erases the last, which would only grow stale."""
    columns: dict[str, Any] = dict.fromkeys(
        ("health_at", "last_sample_at", "worn_seconds", "not_worn_seconds")
    )
    columns |= {"fault_seconds": None, "faults_json": None}
    if health.HasField("fit"):
        columns["fit"] = within("fit", health.fit, 0, 1)
    if not health.HasField("wear"):
        return columns
    wear = health.wear
    if len(wear.fault_seconds) > _MOST_REASONS:
        raise MessageError(f"the report has over {_MOST_REASONS} kinds of fault")
    if not all(map(_REASON.fullmatch, wear.fault_seconds)):
        raise MessageError("a reported fault's name is not 1 to 32 of a to z and _")
    faults = {name: _seconds(name, wear.fault_seconds[name]) for name in sorted(wear.fault_seconds)}
    if wear.HasField("seconds_since_samples"):
        columns["last_sample_at"] = now - _seconds("age of samples", wear.seconds_since_samples)
    return columns | {
        "health_at": now,
        "worn_seconds": _seconds("time worn", wear.worn_seconds),
        "not_worn_seconds": _seconds("time not worn", wear.not_worn_seconds),
        "fault_seconds": sum(faults.values()),
        "faults_json": json.dumps(faults),
    }


def _seconds(name: str, value: float) -> float:
    return within(name, value, 0, _CENTURY_SECONDS)


def _day_row(day: Health.Day, now: float) -> dict[str, Any]:
    try:
        parsed = date.fromisoformat(day.date)
    except ValueError:
        parsed = None
    if parsed is None or parsed.isoformat() != day.date:
        raise MessageError(f"'{plain_text(day.date[:20])}' is not a date such as 2025-03-31")
    # Somewhere on Earth it is tomorrow already.
    latest = datetime.fromtimestamp(now, timezone.utc).date() + timedelta(days=1)
    if not _EARLIEST_DATE <= parsed <= latest:
        raise MessageError(f"{day.date} is in the future or before 2000: check the device's clock")
    if day.ByteSize() > _LARGEST_DAY_BYTES:
        raise MessageError(f"the totals of {day.date} take over {_LARGEST_DAY_BYTES:,} bytes")
    minutes = {name: day.minutes[name] for name in sorted(day.minutes)}
    for value in (*minutes.values(), sum(minutes.values())):
        within(f"number of minutes on {day.date}", value, 0, _LONGEST_DAY_MINUTES)
    return {"date": day.date, "minutes_json": json.dumps(minutes), "checksum": day.checksum}
