"""The devices that need attention, and why."""

import json
import time
from typing import Any, get_args

from sqlalchemy import Connection, Row, and_, case, false, func, or_, select

from semipfl_server.admin.queries.devices import BY_NAME
from semipfl_server.admin.queries.paging import Paging
from semipfl_server.admin.schemas import Attention, Concern, ConcernKind, TroubledDevice
from semipfl_server.store.tables import devices

KINDS: tuple[ConcernKind, ...] = get_args(ConcernKind)

_DAY = 86_400.0
_NOT_WORN_SHARE = 0.8
_FAULT_SHARE = 0.1
_FEWEST_FITS = 5
_LEAST_FIT_GAP = 0.1

_RECORDED = devices.c.worn_seconds + devices.c.not_worn_seconds + devices.c.fault_seconds
# A device that shares its health repeats it every 6 hours, so an older one has been withdrawn.
_CURRENT = devices.c.health_at > devices.c.last_seen - _DAY
_NO_SAMPLES = or_(
    devices.c.health_at - devices.c.last_sample_at > _DAY,
    and_(devices.c.last_sample_at.is_(None), _RECORDED == 0),
)
_COPIED = devices.c.problem.startswith("two boards run copies")
_TOO_OLD = devices.c.problem.contains("upgrade semipfl on this device")


def page(connection: Connection, paging: Paging, device_id: int | None = None) -> Attention:
    """The gravest first. Revoked devices need none."""
    now = time.time()
    median_fit, poor_fit = _fit_levels(connection)
    rules = _rules(now, poor_fit)
    admitted = [~devices.c.revoked, *([] if device_id is None else [devices.c.id == device_id])]
    flags = [rules[kind].label(f"is_{kind}") for kind in KINDS]
    gravest = case(*((rules[kind], rank) for rank, kind in enumerate(KINDS)))
    troubled = select(devices, *flags).where(*admitted, gravest.is_not(None))
    items = [
        TroubledDevice(
            id=row.id,
            name=row.name,
            concerns=[
                Concern(kind=kind, detail=_detail(kind, row, now, median_fit))
                for kind in KINDS
                if getattr(row, f"is_{kind}")
            ],
        )
        for row in connection.execute(paging.of(troubled.order_by(gravest, *BY_NAME)))
    ]
    counting = select(func.count(gravest), *(func.count().filter(rules[kind]) for kind in KINDS))
    total, *counts = connection.execute(counting.select_from(devices).where(*admitted)).one()
    return Attention(
        items=items,
        total=total,
        limit=paging.limit,
        offset=paging.offset,
        counts={kind: count for kind, count in zip(KINDS, counts, strict=True) if count},
        median_fit=median_fit,
    )


def _rules(now: float, poor_fit: float | None) -> dict[ConcernKind, Any]:
    return {
        "failing": and_(devices.c.problem.is_not(None), ~_COPIED, ~_TOO_OLD),
        "copied_folder": _COPIED,
        "needs_upgrade": _TOO_OLD,
        "offline": func.coalesce(devices.c.online_until, 0) <= now,
        "no_samples": and_(_CURRENT, _NO_SAMPLES),
        "signal_faults": and_(_CURRENT, devices.c.fault_seconds > _FAULT_SHARE * _RECORDED),
        "not_worn": and_(_CURRENT, devices.c.not_worn_seconds > _NOT_WORN_SHARE * _RECORDED),
        "poor_fit": false() if poor_fit is None else devices.c.fit < poor_fit,
        "missing_sensor": devices.c.missing_channels_json.is_not(None),
    }


def _fit_levels(connection: Connection) -> tuple[float | None, float | None]:
    """The fleet's median fit, and the fit below which one is poor.

    That is Tukey's fence, Q1 - 1.5 (Q3 - Q1), kept some way below the median so that nobody in a
    close-knit fleet is singled out.
    """
    quarter = func.ntile(4).over(order_by=devices.c.fit).label("quarter")
    fits = select(devices.c.fit, quarter).where(devices.c.fit.is_not(None), ~devices.c.revoked)
    ranked = fits.subquery()
    tops = (func.max(ranked.c.fit).filter(ranked.c.quarter == n) for n in (1, 2, 3))
    count, lower, median, upper = connection.execute(select(func.count(), *tops)).one()
    if count < _FEWEST_FITS:
        return None, None
    return median, min(lower - 1.5 * (upper - lower), median - _LEAST_FIT_GAP)


def _detail(kind: ConcernKind, row: Row[Any], now: float, median_fit: float | None) -> str:
    if kind == "offline":
        return "never seen" if row.last_seen is None else f"last seen {_ago(row.last_seen, now)}"
    if kind == "no_samples":
        at = row.last_sample_at
        return "it has had none yet" if at is None else f"the last came {_ago(at, now)}"
    if kind == "missing_sensor":
        return f"it works without {', '.join(json.loads(row.missing_channels_json))}"
    if kind == "poor_fit":
        return f"fit {row.fit:.2f}, against the fleet's median of {median_fit:.2f}"
    if kind not in ("not_worn", "signal_faults"):
        return str(row.problem)
    recorded = _span(row.worn_seconds + row.not_worn_seconds + row.fault_seconds)
    if kind == "not_worn":
        return f"worn for {_span(row.worn_seconds)} of its last {recorded}"
    faults = json.loads(row.faults_json)
    commonest = max(faults, key=faults.get).replace("_", " ")
    return f"{_span(row.fault_seconds)} of its last {recorded}, most of all {commonest}"


def _ago(then: float, now: float) -> str:
    return f"{_span(max(0.0, now - then))} ago"


def _span(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    if seconds < 2 * _DAY:
        return f"{round(seconds / 3600, 1):g} h"
    return f"{seconds / _DAY:,.0f} days"
