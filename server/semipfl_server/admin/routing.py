"""Parameters and error responses that the routes share."""

from typing import Annotated, Any

from fastapi import Depends, HTTPException, Path, Query

from semipfl_server.admin.queries.paging import Paging
from semipfl_server.admin.schemas import MAX_INTEGER, Problem

_MEANINGS = {
    400: "The body is not JSON",
    401: "The admin token is missing or wrong",
    403: "The request came from another site",
    404: "There is no such record",
    413: "The body is too large",
    422: "A parameter or the body is not valid",
    429: "Too many wrong tokens from this address",
    503: "The coordinator cannot serve now",
}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For OpenAPI. Every error is JSON, whatever the route returns otherwise."""
    content = {"application/json": {"schema": Problem.model_json_schema()}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def not_found(what: str, record_id: int) -> HTTPException:
    return HTTPException(404, f"there is no {what} {record_id}")


async def _paging(
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    offset: Annotated[int, Query(ge=0, le=MAX_INTEGER)] = 0,
) -> Paging:
    return Paging(limit, offset)


Paged = Annotated[Paging, Depends(_paging)]
RecordId = Annotated[int, Path(ge=1, le=MAX_INTEGER)]
