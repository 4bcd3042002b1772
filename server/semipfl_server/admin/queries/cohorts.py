"""The open cohort round and those before it."""

from typing import Any

from sqlalchemy import Connection, Row, select

from semipfl_server.admin.queries.paging import Paging
from semipfl_server.admin.schemas import Cohort, CohortMember, Page
from semipfl_server.store import cohorts as cohort_store
from semipfl_server.store.tables import cohorts

_COHORTS = select(*(column for column in cohorts.c if column.name in Cohort.model_fields))


def page(connection: Connection, paging: Paging) -> Page[Cohort]:
    query = _COHORTS.order_by(cohorts.c.number.desc())
    rows = connection.execute(paging.of(query)).all()
    return paging.page(connection, query, [_cohort(connection, row) for row in rows])


def _cohort(connection: Connection, row: Row[Any]) -> Cohort:
    members = cohort_store.members(connection) if row.state == "open" else []
    return Cohort(
        **{**row._asdict(), "number": row.number + 1, "phase": row.phase + 1},
        members=[
            CohortMember(id=member.device_id, name=member.name, answered=member.answered)
            for member in sorted(members, key=lambda member: (member.answered, member.name))
        ],
    )
