"""Creates the run on first start, and on later starts opens it at the right revision."""

import contextlib
import json
import logging
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

from sqlalchemy.exc import IntegrityError

from semipfl.core.errors import SettingsError, StateError
from semipfl.core.method import AnyMethod
from semipfl.core.recording import Dataset
from semipfl.core.settings import parse_settings
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.loading.for_task import read_for_task
from semipfl.loading.source import read_source
from semipfl.methods import find_method, make_method, stored_method
from semipfl.preprocessing.reference_task import make_task, reference_windows
from semipfl_server.certificates import new_authority
from semipfl_server.revisions import revised_task as tasks
from semipfl_server.revisions.reviser import OvertakenError, Reviser, first_state, require_teachable
from semipfl_server.run_request import RunRequest as RunRequest
from semipfl_server.run_request import require_same_run
from semipfl_server.store import checkpoints, references, revisions
from semipfl_server.store import run as run_store
from semipfl_server.store.database import Database

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    id: str
    seed: int
    method: AnyMethod
    reference: Mapping[str, Windows]
    revision: int = 1
    revision_id: str = ""


def read_request(request: RunRequest) -> tuple[Dataset, TaskSpec]:
    """Everything that can be checked before any state is touched."""
    parse_settings(find_method(request.method).settings_model, request.settings)
    tasks.checked_class_names(request.add_classes)
    dataset = read_source(request.reference, request.read_options)
    for warning in dataset.warnings:
        log.warning("warning: %s", warning)
    return dataset, make_task(dataset, request.window)


def open_run(
    database: Database, request: RunRequest, dataset: Dataset, task: TaskSpec, seed: int
) -> Run:
    """Create or revise the run as `request` and its reference, `dataset`, call for."""
    with database.read() as connection:
        stored = run_store.find(connection)
    if stored is None:
        _create(database, request, dataset, task, seed)
    while True:
        reviser = Reviser(database, request)
        with database.read() as connection:
            require_same_run(run_store.get(connection), reviser.current.task, request, task)
        with contextlib.suppress(OvertakenError):
            reviser.settle(_in_terms_of(reviser.current.task, request, dataset, task))
            break
    if request.drop_earlier_revisions:
        with database.transaction() as connection:
            run_store.lock(connection)
            run = run_store.get(connection)
            revisions.keep_only(connection, {run.revision, run.set_aside or run.revision})
    return stored_run(database)


def stored_run(database: Database) -> Run:
    """The run at the revision in force, from the database alone, and so alike on every replica."""
    with database.snapshot() as connection:
        stored = run_store.get(connection)
        kept = revisions.kept(connection)
        dataset = references.read(connection, stored.revision)
    if dataset is None:
        raise StateError(f"the reference of revision {stored.revision} is not stored: start again")
    revision = kept.pop(stored.revision)
    windows = reference_windows(dataset, revision.task)
    tasks.warn_of_thin_classes(revision.task, windows, revision.named)
    if kept:
        others = ", ".join(map(str, sorted(kept)))
        log.info("Running revision %d; --restore-revision takes %s", revision.number, others)
    method = stored_method(stored.method, revision.task, json.loads(stored.settings_json))
    reference = {name: windows[name] for name in revision.subjects}
    return Run(stored.run_id, stored.seed, method, reference, stored.revision, stored.revision_id)


def _in_terms_of(was: TaskSpec, request: RunRequest, dataset: Dataset, now: TaskSpec) -> Dataset:
    """The reference in the rate, units and spellings of the task that devices already hold."""
    channels = tasks.channels_as_in(was, dataset.channels)
    known = dict(zip(was.channels, was.units, strict=False))
    units = tuple(known.get(name) or own for name, own in zip(channels, now.units, strict=True))
    if now.rate_hz != was.rate_hz or any(
        a and a != b for a, b in zip(now.units, units, strict=True)
    ):
        target = now.model_copy(update={"rate_hz": was.rate_hz, "units": units})
        dataset = read_for_task(request.reference, request.read_options, target)
    classes = tasks.spelt_as(was.classes + was.retired_classes, dataset.classes)
    return replace(dataset, channels=channels, classes=classes)


def _create(
    database: Database, request: RunRequest, dataset: Dataset, task: TaskSpec, seed: int
) -> None:
    if request.restore_revision is not None or request.remove_classes:
        raise SettingsError("this state holds no run yet, so nothing can be restored or removed")
    named = tasks.spelt_as(
        task.classes, tasks.joined(tasks.checked_class_names(request.add_classes))
    )
    task = task.model_copy(update={"classes": tasks.joined(task.classes, named)})
    dataset = replace(dataset, classes=task.classes)
    method = make_method(request.method, task, request.settings)
    require_teachable(method, dataset, named)
    reference = reference_windows(dataset, task)
    initial = first_state(method, reference, seed)
    authority = new_authority()
    try:
        with database.transaction() as connection:
            run_store.create(
                connection,
                run_id=secrets.token_hex(16),
                method=method.name,
                settings_json=method.settings.model_dump_json(),
                task_json=method.task.model_dump_json(),
                subjects_json=json.dumps(list(reference)),
                seed=seed,
                created_at=time.time(),
                ca_certificate=authority.certificate_pem,
                ca_key=authority.key_pem,
            )
            checkpoints.write(connection, 0, initial, {}, replace_all=True)
            revisions.save(connection, revisions.Revision(1, task, tuple(reference), named))
            references.write(connection, 1, dataset)
    except IntegrityError:
        log.info("Another replica created the run first")
