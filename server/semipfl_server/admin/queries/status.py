"""The run at a glance."""

import time
from typing import Any

from sqlalchemy import Row, func, select, true

from semipfl import __version__
from semipfl_server.admin.context import AdminContext
from semipfl_server.admin.queries.devices import MEDIAN_SECONDS, NOW, ONLINE, STATE, STATES
from semipfl_server.admin.schemas import DeviceCounts, Status, Task
from semipfl_server.store.tables import devices, rounds, run

_RATE_SECONDS = 60.0

_each = select(STATE.label("state"), ONLINE.label("online"), devices.c.macro_f1, devices.c.kappa)
# The offset keeps the planner from working a device's state out again for every count.
_states = _each.offset(0).subquery()
_admitted = _states.c.state != STATES.index("revoked")
_fleet = select(
    func.count().label("total"),
    func.count().filter(_states.c.online).label("online"),
    func.count(_states.c.macro_f1).filter(_admitted).label("scored"),
    *(func.count().filter(_states.c.state == rank).label(name) for rank, name in enumerate(STATES)),
    func.avg(_states.c.macro_f1).filter(_admitted).label("macro_f1"),
    func.min(_states.c.macro_f1).filter(_admitted).label("worst_macro_f1"),
    func.avg(_states.c.kappa).filter(_admitted).label("kappa"),
).subquery()

_latest = select(rounds).order_by(rounds.c.number.desc()).limit(1000).subquery()
_pace = select(
    func.count().filter(_latest.c.finished_at > NOW - _RATE_SECONDS).label("recent_rounds"),
    func.min(_latest.c.finished_at - _latest.c.seconds).label("first_began_at"),
    func.max(_latest.c.finished_at).label("last_round_at"),
).subquery()

# One statement and one row: on a busy coordinator, each further one waits its turn for the GIL.
_STATUS = select(
    run.c.paused,
    run.c.rounds_completed,
    run.c.round_budget,
    run.c.bytes_in,
    run.c.bytes_out,
    MEDIAN_SECONDS.label("median_round_seconds"),
    _fleet,
    _pace,
).select_from(run.join(_fleet, true()).join(_pace, true()))


def read_status(context: AdminContext) -> Status:
    scheduler, upkeep, now = context.scheduler, context.upkeep, time.time()
    with scheduler.database.read() as connection:
        [row] = connection.execute(_STATUS, {"now": now}).all()
    columns, method = row._asdict(), scheduler.run.method
    seconds = min(_RATE_SECONDS, max(1.0, now - (row.first_began_at or now)))
    return Status(
        **columns,
        state=_state(row, scheduler.draining),
        problem=upkeep.problem,
        rounds_per_minute=60 * row.recent_rounds / seconds,
        devices=DeviceCounts(**columns),
        method=method.name,
        has_cohorts=scheduler.cohorts is not None,
        task=Task.model_validate(method.task, from_attributes=True),
        run_id=scheduler.run.id,
        replica=upkeep.replica,
        leading=upkeep.leading,
        version=__version__,
        now=now,
    )


def _state(row: Row[Any], draining: bool) -> Any:
    if draining:
        return "draining"
    if row.paused:
        return "paused"
    if row.round_budget is not None and row.rounds_completed >= row.round_budget:
        return "finished"
    return "training" if row.online else "waiting"
