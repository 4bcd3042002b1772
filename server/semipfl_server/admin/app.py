"""The admin application."""

from fastapi import FastAPI

from semipfl_server.admin.context import AdminContext


def create_app(context: AdminContext) -> FastAPI:
    app = FastAPI()

    @app.get("/healthz")
    def healthz() -> dict[str, str]:
        return {"status": "ok"}

    return app
