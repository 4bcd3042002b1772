"""Applies the settings that a method lets a restart change."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from semipfl.methods import make_method
from semipfl_server.bootstrap import Run
from semipfl_server.scheduling.model_host import ModelHost
from semipfl_server.store import run as run_store
from semipfl_server.store.database import Database

log = logging.getLogger(__name__)


def with_changed_settings(database: Database, run: Run, asked: Mapping[str, Any]) -> Run:
    """Store the changeable settings among those `asked` for, and return the run that has them."""
    before = run.method.settings.model_dump(mode="json")
    changes = {key: asked[key] for key in run.method.changeable_settings if key in asked}
    method = make_method(run.method.name, run.method.task, before | changes)
    after = method.settings.model_dump(mode="json")
    if after == before:
        return run
    # The journal was accepted under the old settings, so it is applied under them too.
    ModelHost(database, run).maintain(leading=True, checkpoint_every=1)
    with database.transaction() as connection:
        run_store.set_settings(connection, method.settings.model_dump_json())
    for key in sorted(changes):
        if before[key] != after[key]:
            log.info("The setting %s was %s and is now %s", key, before[key], after[key])
    return replace(run, method=method)
