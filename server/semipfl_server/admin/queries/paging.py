"""One page of a list."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Select, func, select

from semipfl_server.admin.schemas import ItemT, Page


@dataclass(frozen=True)
class Paging:
    limit: int
    offset: int

    def of(self, query: Select[Any]) -> Select[Any]:
        return query.limit(self.limit).offset(self.offset)

    def page(self, connection: Connection, query: Select[Any], items: list[ItemT]) -> Page[ItemT]:
        """`items` as a page of everything that `query` selects."""
        count = select(func.count()).select_from(query.order_by(None).subquery())
        total = connection.execute(count).scalar_one()
        return Page(items=items, total=total, limit=self.limit, offset=self.offset)
