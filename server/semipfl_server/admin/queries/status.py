"""The run at a glance."""

import time
from typing import Any

from sqlalchemy import Row, Select, func, select, true

from semipfl import __version__
from semipfl_server.admin.context import AdminContext
from semipfl_server.admin.queries.census import Census, gain
from semipfl_server.admin.queries.devices import MEDIAN_SECONDS, NOW
from semipfl_server.admin.schemas import DeviceCounts, RunState, Status, Task
from semipfl_server.store import run as run_store
from semipfl_server.store.tables import devices, rounds, run

_RATE_SECONDS = 60.0

_latest = select(rounds).order_by(rounds.c.number.desc()).limit(1000).subquery()
_pace = select(
    func.count().filter(_latest.c.finished_at > NOW - _RATE_SECONDS).label("recent_rounds"),
    func.min(_latest.c.finished_at - _latest.c.seconds).label("first_began_at"),
    func.max(_latest.c.finished_at).label("last_round_at"),
).subquery()

_RUN: Select[Any] = select(
    *run.c["paused", "rounds_completed", "round_budget", "bytes_in", "bytes_out", "revision"],
    run.c.created_at.label("started_at"),
    MEDIAN_SECONDS.label("median_round_seconds"),
    select(func.count()).select_from(devices).scalar_subquery().label("enrolled"),
    _pace,
).select_from(run.join(_pace, true()))


class StatusReader:
    def __init__(self, context: AdminContext) -> None:
        self._scheduler = context.scheduler
        self._maintenance = context.maintenance
        self._census = Census(context.scheduler.database)

    def read(self) -> Status:
        scheduler = self._scheduler
        maintenance = self._maintenance
        now = time.time()
        with scheduler.database.read() as connection:
            row = connection.execute(_RUN, {"now": now}).one()
        fleet = self._census.of(row.enrolled)
        method = scheduler.run.method
        seconds = min(_RATE_SECONDS, max(1.0, now - (row.first_began_at or now)))
        return Status(
            **row._asdict(),
            state=_state(row, fleet.online, scheduler.draining),
            problem=maintenance.problem,
            rounds_per_minute=60 * row.recent_rounds / seconds,
            devices=DeviceCounts(**fleet._asdict()),
            macro_f1=fleet.macro_f1,
            worst_macro_f1=fleet.worst_macro_f1,
            kappa=fleet.kappa,
            fit=fleet.fit,
            macro_f1_gain=gain(fleet, "macro_f1"),
            fit_gain=gain(fleet, "fit"),
            method=method.name,
            has_cohorts=scheduler.cohorts is not None,
            task=Task.model_validate(method.task, from_attributes=True),
            run_id=scheduler.run.id,
            replica=maintenance.replica,
            leading=maintenance.leading,
            version=__version__,
            now=now,
        )


def _state(row: Row[Any], online: int, draining: bool) -> RunState:
    if draining:
        return "draining"
    if row.paused:
        return "paused"
    if run_store.budget_spent(row.round_budget, row.rounds_completed):
        return "finished"
    return "training" if online else "waiting"
