"""Creates the run on first start, and on later starts checks that it is still the same run."""

import json
import logging
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Row
from sqlalchemy.exc import IntegrityError

from semipfl.core.errors import StateError
from semipfl.core.method import AnyMethod
from semipfl.core.protocol import with_earlier_values
from semipfl.core.recording import Dataset
from semipfl.core.settings import parse_settings
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.loading.for_task import read_for_task
from semipfl.loading.source import read_source
from semipfl.methods import DEFAULT_METHOD, find_method, make_method, stored_method
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import make_task, reference_windows
from semipfl.wire.codec import pack
from semipfl_server.certificates import new_authority
from semipfl_server.store import checkpoints
from semipfl_server.store import run as run_store
from semipfl_server.store.database import Database

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunRequest:
    """What the operator asked to train."""

    reference: str
    read_options: ReadOptions = field(default_factory=ReadOptions)
    window: float | None = None
    method: str = DEFAULT_METHOD
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Run:
    id: str
    seed: int
    method: AnyMethod
    reference: Mapping[str, Windows]


def read_request(request: RunRequest) -> tuple[Dataset, TaskSpec]:
    """Everything that can be checked before any state is touched."""
    parse_settings(find_method(request.method).settings_model, request.settings)
    dataset = read_source(request.reference, request.read_options)
    for warning in dataset.warnings:
        log.warning("warning: %s", warning)
    return dataset, make_task(dataset, request.window)


def open_run(
    database: Database, request: RunRequest, dataset: Dataset, task: TaskSpec, seed: int
) -> Run:
    reference = reference_windows(dataset, task)
    with database.read() as connection:
        stored = run_store.find(connection)
    if stored is None:
        stored = _create(
            database, make_method(request.method, task, request.settings), reference, seed
        )

    stored_task = TaskSpec(**with_earlier_values(TaskSpec, json.loads(stored.task_json)))
    differences = _differences(stored, stored_task, request, task, set(reference))
    if differences:
        raise StateError(
            f"this state was made for another run: {'; '.join(differences)}. "
            "Start it as before, or use a new --state (and --db)."
        )
    if (task.channels, task.classes) != (stored_task.channels, stored_task.classes):
        reordered = read_for_task(request.reference, request.read_options, stored_task)
        reference = reference_windows(reordered, stored_task)
    method = stored_method(stored.method, stored_task, json.loads(stored.settings_json))
    in_stored_order = {name: reference[name] for name in json.loads(stored.subjects_json)}
    return Run(stored.run_id, stored.seed, method, in_stored_order)


def _create(
    database: Database, method: AnyMethod, reference: Mapping[str, Windows], seed: int
) -> Row[Any]:
    log.info("Preparing %s from %d reference subject(s)", method.name, len(reference))
    initial = pack(method.coordinator(reference, seed).state())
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
    except IntegrityError:
        log.info("Another replica created the run first")
    with database.read() as connection:
        return run_store.get(connection)


def _differences(
    stored: Row[Any], was: TaskSpec, request: RunRequest, now: TaskSpec, subjects: set[str]
) -> list[str]:
    differences = []
    for what, old, new in (
        ("classes", set(was.classes), set(now.classes)),
        ("channels", set(was.channels), set(now.channels)),
        ("reference subjects", set(json.loads(stored.subjects_json)), subjects),
    ):
        if old - new:
            differences.append(f"the {what} now lack {', '.join(sorted(old - new))}")
        if new - old:
            differences.append(f"the {what} now add {', '.join(sorted(new - old))}")

    values: list[tuple[str, Any, Any]] = [
        ("the method", stored.method, request.method),
        ("the rate in Hz", was.rate_hz, now.rate_hz),
        ("the window in samples", was.window, now.window),
    ]
    if stored.method == request.method:
        # Only the settings given now count, so a release with new defaults opens an old run.
        model = find_method(stored.method).settings_model
        kept = with_earlier_values(model, json.loads(stored.settings_json))
        before = parse_settings(model, kept)
        asked = parse_settings(model, {**kept, **request.settings})
        values += [
            (f"the setting {key}", getattr(before, key), getattr(asked, key))
            for key in request.settings
            if key not in find_method(stored.method).changeable_settings
        ]
    return differences + [f"{what} was {a} and is now {b}" for what, a, b in values if a != b]
