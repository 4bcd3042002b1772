"""The routes that change nothing."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query, Response

from semipfl_server.admin import schemas
from semipfl_server.admin.context import AdminContext
from semipfl_server.admin.csv_export import CsvResponse, csv_download
from semipfl_server.admin.embeddings import EmbeddingMapper
from semipfl_server.admin.queries import attention, cohorts, days, devices, invites, rounds
from semipfl_server.admin.queries.status import StatusReader
from semipfl_server.admin.routing import Paged, RecordId, not_found, problems
from semipfl_server.admin.schemas import MAX_INTEGER, Page

_OneDevice = Annotated[int | None, Query(ge=1, le=MAX_INTEGER, description="Only this device's")]
_Search = Annotated[str, Query(max_length=200, pattern=r"^[^\x00]*$", description="In the name")]


def read_routes(context: AdminContext, status: StatusReader, mapper: EmbeddingMapper) -> APIRouter:
    router = APIRouter()
    database = context.scheduler.database

    @router.get("/status", response_model=schemas.Status)
    def get_status() -> Response:
        # Serialised here: returning the model would cost a second trip to a worker thread.
        return Response(status.read().model_dump_json(), media_type="application/json")

    @router.get("/rounds")
    def list_rounds(paging: Paged, device_id: _OneDevice = None) -> Page[schemas.Round]:
        """Newest first, as far back as `--keep-rounds`."""
        with database.snapshot() as connection:
            return rounds.page(connection, paging, device_id)

    @router.get("/rounds.csv", response_class=CsvResponse, status_code=200)
    def export_rounds() -> CsvResponse:
        """A row for each device in each round."""
        with database.snapshot() as connection:
            rows = rounds.participations(connection)
            return csv_download("rounds.csv", rounds.PARTICIPATION_COLUMNS, rows)

    @router.get("/curves")
    def get_curves(device_id: _OneDevice = None, by: schemas.CurveAxis = "round") -> schemas.Curves:
        """Reported loss, F1 and fit, with neighbouring rounds merged into 100 points or so."""
        with database.snapshot() as connection:
            return rounds.curves(connection, device_id, by)

    @router.get("/attention")
    def list_attention(paging: Paged, device_id: _OneDevice = None) -> schemas.Attention:
        """The devices that need attention and why, the gravest first."""
        with database.snapshot() as connection:
            return attention.page(connection, paging, device_id)

    @router.get("/days")
    def list_days(
        paging: Paged,
        until: Annotated[date | None, Query(description="The latest day held by default")] = None,
        count: Annotated[int, Query(ge=1, le=62, description="How many days")] = 14,
        device_id: _OneDevice = None,
    ) -> schemas.Days:
        """The daily totals of the devices that share them, by name."""
        with database.snapshot() as connection:
            return days.page(connection, paging, until, count, device_id)

    @router.get("/days.csv", response_class=CsvResponse, status_code=200)
    def export_days() -> CsvResponse:
        """A row for each activity of each day of each device."""
        with database.snapshot() as connection:
            return csv_download("days.csv", days.TOTAL_COLUMNS, days.every(connection))

    @router.get("/devices")
    def list_devices(
        paging: Paged,
        search: _Search = "",
        state: schemas.DeviceState | None = None,
        order: schemas.DeviceOrder = "name",
        descending: bool = False,
    ) -> Page[schemas.Device]:
        with database.snapshot() as connection:
            return devices.page(
                connection, paging, search=search, state=state, order=order, descending=descending
            )

    @router.get("/devices.csv", response_class=CsvResponse, status_code=200)
    def export_devices() -> CsvResponse:
        with database.snapshot() as connection:
            rows = map(vars, devices.every(connection))
            return csv_download("devices.csv", list(schemas.Device.model_fields), rows)

    @router.get("/devices/{device_id}", responses=problems(404))
    def get_device(device_id: RecordId) -> schemas.DeviceDetail:
        with database.read() as connection:
            device = devices.find(connection, device_id)
        if device is None:
            raise not_found("device", device_id)
        return device

    @router.get("/embeddings")
    def get_embedding_map() -> schemas.EmbeddingMap:
        """A few seconds old at most. Empty for a method that keeps no embeddings."""
        return mapper.current()

    @router.get("/cohorts")
    def list_cohorts(paging: Paged) -> Page[schemas.Cohort]:
        """Newest first, so an open one leads the list."""
        with database.snapshot() as connection:
            return cohorts.page(connection, paging)

    @router.get("/invites")
    def list_invites(paging: Paged) -> Page[schemas.Invite]:
        with database.snapshot() as connection:
            return invites.page(connection, paging)

    return router
