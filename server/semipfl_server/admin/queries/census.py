"""How many devices are in each state, their mean scores, and what they have gained."""

import contextlib
import threading
import time
from typing import Any

from sqlalchemy import Executable, Row, and_, func, select

from semipfl.core.errors import StateError
from semipfl_server.admin.queries.devices import ONLINE, STATE, STATES
from semipfl_server.admin.schemas import Gain
from semipfl_server.store.database import Database
from semipfl_server.store.tables import devices

_SMALL_FLEET = 500
_RECOUNT_SECONDS = 1.0
_OLDEST_SECONDS = 5.0
_LEAST_GAIN = 0.001  # so that rounding noise is no improvement

_FIGURES = devices.c["macro_f1", "kappa", "fit", "first_macro_f1", "first_fit", "health_at"]
_each = select(STATE.label("state"), ONLINE.label("online"), *_FIGURES)
# The offset keeps the planner from working a device's state out again for every count.
_states = _each.offset(0).subquery()
_admitted = _states.c.state != STATES.index("revoked")


def _gain_columns(figure: str) -> list[Any]:
    first = _states.c[f"first_{figure}"]
    latest = _states.c[figure]
    both = and_(first.is_not(None), latest.is_not(None), _admitted)
    return [
        func.count().filter(both).label(f"{figure}_devices"),
        func.count().filter(latest > first + _LEAST_GAIN, _admitted).label(f"{figure}_improved"),
        func.avg(first).filter(both).label(f"{figure}_first"),
        func.avg(latest).filter(both).label(f"{figure}_latest"),
    ]


def gain(counts: Row[Any], figure: str) -> Gain | None:
    """From a census, for "macro_f1" or "fit"."""
    values = {name: getattr(counts, f"{figure}_{name}") for name in Gain.model_fields}
    return Gain(**values) if values["devices"] else None


# One row: on a busy coordinator, each further one would wait its turn for the GIL.
_COUNT: Executable = select(
    func.count().label("total"),
    func.count().filter(_states.c.online).label("online"),
    func.count(_states.c.macro_f1).filter(_admitted).label("scored"),
    *(func.count().filter(_states.c.state == rank).label(name) for rank, name in enumerate(STATES)),
    func.avg(_states.c.macro_f1).filter(_admitted).label("macro_f1"),
    func.min(_states.c.macro_f1).filter(_admitted).label("worst_macro_f1"),
    func.avg(_states.c.kappa).filter(_admitted).label("kappa"),
    func.count(_states.c.fit).filter(_admitted).label("with_fit"),
    func.count(_states.c.health_at).filter(_admitted).label("with_health"),
    func.avg(_states.c.fit).filter(_admitted).label("fit"),
    *_gain_columns("macro_f1"),
    *_gain_columns("fit"),
)


class Census:
    """Counting reads every device, so a large fleet is recounted after the answer, not before."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._recounting = threading.Lock()
        self._latest: tuple[Row[Any], float] | None = None

    def of(self, enrolled: int) -> Row[Any]:
        if self._latest is None or enrolled <= _SMALL_FLEET:
            return self._count()
        counts, taken_at = self._latest
        age = time.monotonic() - taken_at
        if counts.total != enrolled or age > _OLDEST_SECONDS:
            return self._count()
        if age > _RECOUNT_SECONDS and self._recounting.acquire(blocking=False):
            threading.Thread(target=self._recount, name="census", daemon=True).start()
        return counts

    def _count(self) -> Row[Any]:
        taken_at = time.monotonic()
        with self._database.read() as connection:
            counts = connection.execute(_COUNT, {"now": time.time()}).one()
        self._latest = counts, taken_at
        return counts

    def _recount(self) -> None:
        try:
            with contextlib.suppress(StateError):  # the next request meets it and reports it
                self._count()
        finally:
            self._recounting.release()
