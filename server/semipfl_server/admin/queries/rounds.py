"""The history of rounds: as pages, as curves and in full."""

import math
from collections.abc import Iterator
from typing import Any

from sqlalchemy import Connection, Subquery, and_, case, func, select, true

from semipfl_server.admin.queries.paging import Paging
from semipfl_server.admin.schemas import CurveAxis, CurvePoint, Curves, Page, Round, Spread
from semipfl_server.store.tables import devices, metrics, rounds

_MOST_POINTS = 100
_FEWEST_POINTS = 4
_ENOUGH_REPORTS = 50
_CURVES = ("loss", "macro_f1", "fit")

_PARTICIPATIONS = (
    select(
        rounds,
        metrics.c.device_id,
        devices.c.name.label("device"),
        *metrics.c["loss", "macro_f1", "kappa", "bytes_in", "bytes_out", "fit"],
    )
    .outerjoin_from(rounds, metrics, metrics.c.round_number == rounds.c.number)
    .outerjoin(devices, devices.c.id == metrics.c.device_id)
    .order_by(rounds.c.number, metrics.c.device_id)
)
PARTICIPATION_COLUMNS = tuple(_PARTICIPATIONS.selected_columns.keys())


def page(connection: Connection, paging: Paging, device_id: int | None) -> Page[Round]:
    """Newest first. With a device, only its rounds and its share of each."""
    listed = select(rounds).order_by(rounds.c.number.desc())
    if device_id is not None:
        listed = listed.where(
            rounds.c.number.in_(select(metrics.c.round_number).where(_of(device_id)))
        )
    shown = paging.of(listed).subquery()
    solo = shown.c.kind == "solo"
    query = (
        select(
            shown,
            case((solo, func.min(metrics.c.device_id))).label("device_id"),
            case((solo, func.min(devices.c.name))).label("device"),
            *(func.avg(c).label(c.name) for c in metrics.c["loss", "macro_f1", "kappa", "fit"]),
            *(
                func.coalesce(func.sum(c), 0).label(c.name)
                for c in metrics.c["bytes_in", "bytes_out"]
            ),
        )
        .outerjoin_from(
            shown, metrics, and_(metrics.c.round_number == shown.c.number, _of(device_id))
        )
        .outerjoin(devices, devices.c.id == metrics.c.device_id)
        .group_by(*shown.c)
        .order_by(shown.c.number.desc())
    )
    items = [Round(**row._asdict()) for row in connection.execute(query)]
    return paging.page(connection, listed, items)


def participations(connection: Connection) -> Iterator[dict[str, Any]]:
    """A row for each device in each round, oldest first."""
    for row in connection.execute(_PARTICIPATIONS.execution_options(yield_per=1000)):
        yield row._asdict()


def curves(connection: Connection, device_id: int | None, by: CurveAxis = "round") -> Curves:
    """Each point covers as many rounds as the next, or by date as much time."""
    reported = (
        select(metrics, rounds.c.finished_at)
        .join(rounds, rounds.c.number == metrics.c.round_number)
        .where(_of(device_id))
        .subquery()
    )
    place = reported.c.round_number if by == "round" else reported.c.finished_at
    extent = select(
        func.min(place), func.max(place), func.count(), func.count(reported.c.device_id.distinct())
    )
    first, last, reports, fleet = connection.execute(extent).one()
    if not reports:
        return Curves(points=[])
    span = last - first + 1
    width = math.ceil(span / _MOST_POINTS)
    if fleet > 1:
        # A point that covers a turn of the whole fleet shows learning, not who happened to report.
        turn = round(span * min(fleet, _ENOUGH_REPORTS) / reports)
        width = max(width, min(turn, int(span // _FEWEST_POINTS)))
    if by == "round":
        index = (place - 1) // width
    else:  # in equal parts, or the last would be a sliver of a few reports
        index = func.floor((place - first) * (round(span / width) / span))
    points = select(index.label("point"), reported).subquery()
    query = select(
        *(end(c) for c in points.c["round_number", "finished_at"] for end in (func.min, func.max)),
        *(part for figure in _CURVES for part in _spread_columns(points, figure)),
    )
    rows = connection.execute(query.group_by(points.c.point).order_by(points.c.point))
    return Curves(points=[_point(row) for row in rows])


def _spread_columns(points: Subquery, figure: str) -> list[Any]:
    value = points.c[figure]
    reporters = func.count(points.c.device_id.distinct()).filter(value.is_not(None))
    columns = [func.avg(value), func.min(value), func.max(value), reporters]
    return [c.label(f"{figure}_{n}") for c, n in zip(columns, Spread.model_fields, strict=True)]


def _point(row: Any) -> CurvePoint:
    spreads: dict[str, Spread | None] = {}
    for figure in _CURVES:
        parts = {name: getattr(row, f"{figure}_{name}") for name in Spread.model_fields}
        spreads[figure] = Spread(**parts) if parts["devices"] else None
    return CurvePoint(
        first_round=row[0], last_round=row[1], first_at=row[2], last_at=row[3], **spreads
    )


def _of(device_id: int | None) -> Any:
    return true() if device_id is None else metrics.c.device_id == device_id
