"""The routes that change the run. Each answers after its commit, and writes a line to the log."""

import logging
from collections.abc import Callable
from typing import Any

from fastapi import APIRouter
from sqlalchemy import Connection

from semipfl_server.admin import schemas
from semipfl_server.admin.context import AdminContext
from semipfl_server.admin.embeddings import EmbeddingMapper
from semipfl_server.admin.queries import invites as invite_queries
from semipfl_server.admin.queries.status import StatusReader
from semipfl_server.admin.routing import RecordId, not_found, problems
from semipfl_server.store import devices, invites
from semipfl_server.store import run as run_store

log = logging.getLogger(__name__)


def action_routes(
    context: AdminContext, status: StatusReader, mapper: EmbeddingMapper
) -> APIRouter:
    router = APIRouter(responses=problems(403, 413))
    scheduler = context.scheduler
    database = scheduler.database

    def control(write: Callable[[Connection, Any], None], value: Any, news: str) -> schemas.Status:
        with database.transaction() as connection:
            write(connection, value)
        scheduler.maintenance_due.set()
        log.info("%s", news)
        return status.read()

    def shut_out(write: Callable[[Connection, int], bool], device_id: int) -> None:
        with database.transaction() as connection:
            if not write(connection, device_id):
                raise not_found("device", device_id)
        scheduler.waiters.wake_devices({device_id})  # so that its long poll ends with the refusal
        scheduler.maintenance_due.set()
        mapper.discard()

    @router.post("/pause")
    def pause() -> schemas.Status:
        """Start no more rounds. Those under way finish."""
        return control(run_store.set_paused, True, "Paused")

    @router.post("/resume")
    def resume() -> schemas.Status:
        return control(run_store.set_paused, False, "Resumed")

    @router.put("/budget", responses=problems(400))
    def set_round_budget(request: schemas.BudgetRequest) -> schemas.Status:
        budget = request.round_budget
        news = f"Round budget: {'none' if budget is None else budget}"
        return control(run_store.set_round_budget, budget, news)

    @router.post("/invites", status_code=201, responses=problems(400))
    def make_invite(request: schemas.InviteRequest | None = None) -> schemas.IssuedInvite:
        """With no limits given, it admits any number of devices until it is revoked."""
        request = request or schemas.InviteRequest()
        invite_id, invite = context.invites.issue(request.lifetime_seconds, request.max_uses)
        log.info("Made invite %d", invite_id)
        with database.read() as connection:
            stored = invite_queries.get(connection, invite_id)
        return schemas.IssuedInvite(**vars(stored), invite=invite.encode())

    @router.post("/invites/{invite_id}/revoke", status_code=204, responses=problems(404))
    def revoke_invite(invite_id: RecordId) -> None:
        """Devices that it has admitted stay enrolled."""
        with database.transaction() as connection:
            run_store.lock(connection)
            if not invites.revoke(connection, invite_id):
                raise not_found("invite", invite_id)
        log.info("Revoked invite %d", invite_id)

    @router.post("/devices/{device_id}/revoke", status_code=204, responses=problems(404))
    def revoke_device(device_id: RecordId) -> None:
        """Refuse its credential from now on. Its records stay, and its name stays taken."""
        shut_out(devices.revoke, device_id)
        log.info("Revoked device %d", device_id)

    @router.delete("/devices/{device_id}", status_code=204, responses=problems(404))
    def delete_device(device_id: RecordId) -> None:
        """Erase its credential, reports, embedding and stored updates, and free its name."""
        shut_out(devices.remove, device_id)
        log.info("Deleted device %d", device_id)

    return router
