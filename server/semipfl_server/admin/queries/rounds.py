"""The history of rounds: as pages, as curves and in full."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, and_, case, func, select, true

from semipfl_server.admin.queries.paging import Paging
from semipfl_server.admin.schemas import CurvePoint, Curves, Page, Round, Spread
from semipfl_server.store.tables import devices, metrics, rounds

_MOST_POINTS = 100
_FEWEST_POINTS = 4
_ENOUGH_REPORTS = 50

_PARTICIPATIONS = (
    select(
        rounds,
        metrics.c.device_id,
        devices.c.name.label("device"),
        *metrics.c["loss", "macro_f1", "kappa", "bytes_in", "bytes_out"],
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
            *(func.avg(c).label(c.name) for c in metrics.c["loss", "macro_f1", "kappa"]),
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


def curves(connection: Connection, device_id: int | None) -> Curves:
    number = metrics.c.round_number
    extent = select(
        func.min(number), func.max(number), func.count(), func.count(metrics.c.device_id.distinct())
    )
    first, last, reports, fleet = connection.execute(extent.where(_of(device_id))).one()
    if not reports:
        return Curves(points=[])
    span = last - first + 1
    width = math.ceil(span / _MOST_POINTS)
    if fleet > 1:
        # A point that covers a turn of the whole fleet shows learning, not who happened to report.
        turn = round(span * min(fleet, _ENOUGH_REPORTS) / reports)
        width = max(width, min(turn, span // _FEWEST_POINTS))
    points = (
        select(((number - 1) // width).label("point"), metrics).where(_of(device_id)).subquery()
    )
    query = select(
        func.min(points.c.round_number),
        func.max(points.c.round_number),
        *(f(c) for c in points.c["loss", "macro_f1"] for f in (func.avg, func.min, func.max)),
    )
    rows = connection.execute(query.group_by(points.c.point).order_by(points.c.point))
    return Curves(points=[_point(row) for row in rows])


def _point(row: Sequence[Any]) -> CurvePoint:
    loss, macro_f1 = (
        None if mean is None else Spread(mean=mean, low=low, high=high)
        for mean, low, high in (row[2:5], row[5:8])
    )
    return CurvePoint(first_round=row[0], last_round=row[1], loss=loss, macro_f1=macro_f1)


def _of(device_id: int | None) -> Any:
    return true() if device_id is None else metrics.c.device_id == device_id
