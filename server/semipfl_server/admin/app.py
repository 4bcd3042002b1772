"""The admin application: dashboard, probes, metrics and REST API."""

from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse
from fastapi.security import HTTPBearer

from semipfl import __version__
from semipfl.core.errors import StateError
from semipfl_server.admin import prometheus
from semipfl_server.admin.actions import action_routes
from semipfl_server.admin.context import AdminContext
from semipfl_server.admin.embeddings import EmbeddingMapper
from semipfl_server.admin.guard import Guard
from semipfl_server.admin.queries import devices as device_queries
from semipfl_server.admin.queries.status import StatusReader
from semipfl_server.admin.reads import read_routes
from semipfl_server.admin.routing import problems
from semipfl_server.admin.schemas import Health
from semipfl_server.store import run as run_store

_STATIC = Path(__file__).with_name("static")
# Spelt out, because a system's own table may call JavaScript plain text, which browsers refuse.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def create_app(context: AdminContext) -> FastAPI:
    app = FastAPI(
        title="semipfl admin API",
        description="Times are Unix seconds. Scores run from 0 to 1.",
        version=__version__,
        docs_url=None,  # FastAPI's pages load their scripts from a CDN
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={StateError: _unavailable, RequestValidationError: _invalid},
    )
    app.add_middleware(Guard, token=context.token)
    app.include_router(_dashboard_routes(), include_in_schema=False)
    app.include_router(_probe_routes(context))

    status = StatusReader(context)
    mapper = EmbeddingMapper(context.scheduler)
    for prefix, router in (
        ("", _metrics_routes(context, status)),
        ("/api/v1", read_routes(context, status, mapper)),
        ("/api/v1", action_routes(context, status, mapper)),
    ):
        app.include_router(
            router,
            prefix=prefix,
            dependencies=[Depends(HTTPBearer(auto_error=False))],  # for OpenAPI; Guard enforces it
            responses=problems(401, 422, 429, 503),
        )
    return app


def _dashboard_routes() -> APIRouter:
    router = APIRouter()
    files = {
        path.name: (path.read_bytes(), _MEDIA_TYPES[path.suffix])
        for path in _STATIC.iterdir()
        if path.suffix in _MEDIA_TYPES
    }

    @router.api_route("/static/{name}", methods=["GET", "HEAD"])
    async def static_file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        content, media_type = files[name]
        return Response(content, media_type=media_type)

    @router.api_route("/", methods=["GET", "HEAD"])
    async def dashboard() -> Response:
        return await static_file("index.html")

    return router


def _probe_routes(context: AdminContext) -> APIRouter:
    router = APIRouter()

    @router.get("/healthz")
    async def healthz() -> Health:
        """The process is alive. This never touches the database."""
        return Health()

    @router.get("/readyz", responses=problems(503))
    def readyz() -> Health:
        """This replica can serve devices. The route is public, so it gives no details."""
        if context.scheduler.draining:
            raise HTTPException(503, "the coordinator is shutting down")
        # Maintenance writes, so it also notices a database that can only be read.
        if context.maintenance.problem is None:
            try:
                with context.scheduler.database.read() as connection:
                    run_store.get(connection)
                return Health()
            except StateError:
                pass
        raise HTTPException(503, "the coordinator's database is failing")

    return router


def _metrics_routes(context: AdminContext, status: StatusReader) -> APIRouter:
    router = APIRouter()

    @router.get("/metrics", response_class=PlainTextResponse)
    def get_metrics(
        devices: Annotated[bool, Query(description="Add series for each device")] = False,
    ) -> Response:
        """In Prometheus's text format."""
        with context.scheduler.database.snapshot() as connection:
            fleet = list(device_queries.every(connection)) if devices else []
        content = prometheus.exposition(status.read(), fleet)
        return Response(content, media_type=prometheus.CONTENT_TYPE)

    return router


async def _unavailable(_: Request, error: StateError) -> Response:
    return JSONResponse({"detail": str(error)}, 503, {"Retry-After": "2"})


async def _invalid(_: Request, error: RequestValidationError) -> Response:
    """One line like every other error. FastAPI's own echoes the input, and so fails on a NaN."""
    faults = "; ".join(
        f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors()[:5]
    )
    return JSONResponse({"detail": faults.encode(errors="replace").decode()}, 422)
