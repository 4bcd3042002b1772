"""The revisions of a run, and the step from one to another. Writers lock the run first."""

import hashlib
import json
import secrets
import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select, update

from semipfl.core.errors import DamagedStateError
from semipfl.core.protocol import FIRST_PROTOCOL, json_for_protocol, with_earlier_values
from semipfl.core.task import TaskSpec
from semipfl.wire.codec import unpack
from semipfl_server.store import checkpoints, cohorts, journal, tables
from semipfl_server.store import run as run_store
from semipfl_server.store.tables import devices, revision_states, revisions

KEPT = 4
_SCORES = ("loss", "macro_f1", "kappa", "fit", "first_macro_f1", "first_fit", "details_json")


@dataclass(frozen=True)
class Revision:
    number: int
    task: TaskSpec
    subjects: tuple[str, ...]  # those that have labelled windows, in the method's order
    named: tuple[str, ...] = ()  # the classes that were added by name
    unverified: bool = False  # its state was made by a release that kept no reference


def kept(connection: Connection) -> dict[int, Revision]:
    """By number, the newest first."""
    return {
        row.number: Revision(
            row.number,
            _task(row),
            tuple(json.loads(row.subjects_json)),
            tuple(json.loads(row.named_json)),
            row.unverified,
        )
        for row in connection.execute(select(revisions).order_by(revisions.c.number.desc()))
    }


def of_earlier_release(run: Row[Any]) -> Revision:
    return Revision(run.revision, _task(run), tuple(json.loads(run.subjects_json)), unverified=True)


def save(connection: Connection, revision: Revision) -> None:
    columns = {
        "task_json": revision.task.model_dump_json(),
        "subjects_json": json.dumps(revision.subjects),
        "named_json": json.dumps(revision.named),
        "unverified": revision.unverified,
    }
    known = update(revisions).where(revisions.c.number == revision.number).values(columns)
    if not connection.execute(known).rowcount:
        new = {"number": revision.number, "created_at": time.time(), **columns}
        connection.execute(insert(revisions), new)


def learnt_state(connection: Connection, number: int) -> list[Row[Any]]:
    """What was kept when that revision was left; empty if nothing was, or it is damaged."""
    query = select(revision_states).where(revision_states.c.revision == number)
    rows = list(connection.execute(query.order_by(revision_states.c.position)))
    try:
        for row in rows:
            unpack(row.content, "a kept state")
    except DamagedStateError:
        return []
    return rows


def switch(connection: Connection, old: Revision, new: Revision, state: bytes | None) -> None:
    """Put `new` in force, with this shared `state`, or else with its `learnt_state`."""
    save(connection, old)
    save(connection, new)
    _put_state_away(connection, old.number)
    _start_from(connection, new.number, state)
    if (cohort := cohorts.current(connection)) is not None:
        ended = {"state": "aborted", "reason": "the task was revised", "memo": None}
        cohorts.move_on(connection, cohort, ended)
    unmarked = update(devices).where(devices.c.enrolled_task.is_(None))
    connection.execute(unmarked.values(enrolled_task=task_digest(old.task)))
    connection.execute(
        update(devices).values(model_outdated=True, cohort_ready=False, **dict.fromkeys(_SCORES))
    )
    connection.execute(
        update(tables.run).values(
            revision=new.number,
            revision_id=secrets.token_hex(8),
            task_json=new.task.model_dump_json(),
            subjects_json=json.dumps(new.subjects),
        )
    )


def set_aside(connection: Connection, number: int | None) -> None:
    connection.execute(update(tables.run).values(set_aside=number))


def keep_only(connection: Connection, numbers: Collection[int]) -> None:
    connection.execute(delete(revisions).where(revisions.c.number.not_in(numbers)))


def task_digest(task: TaskSpec) -> str:
    """Of all that a first-release client knows of the task."""
    return hashlib.sha256(json_for_protocol(task, FIRST_PROTOCOL).encode()).hexdigest()[:16]


def _task(row: Row[Any]) -> TaskSpec:
    return TaskSpec(**with_earlier_values(TaskSpec, json.loads(row.task_json)))


def _put_state_away(connection: Connection, number: int) -> None:
    for newest in checkpoints.newest_first(connection)[:1]:
        rows: list[tuple[str, str | None, bytes]] = [
            ("checkpoint", None, checkpoints.shared_state(connection, newest.id))
        ]
        states = checkpoints.states_of_devices(connection, newest.sequence)
        rows += [("device", device, content) for device, content in states.items()]
        entries = journal.after(connection, newest.sequence, 2**31 - 1)
        if any(entry.content is None for entry in entries):
            return  # it still holds something of a deleted device
        rows += [("journal", entry.device, entry.content) for entry in entries]
        for position, (kind, device, content) in enumerate(rows):
            row = {"position": position, "kind": kind, "device": device, "content": content}
            connection.execute(insert(revision_states), {"revision": number, **row})


def _start_from(connection: Connection, number: int, state: bytes | None) -> None:
    rows = learnt_state(connection, number) if state is None else []
    for table in (tables.journal, tables.checkpoints, tables.device_states):
        connection.execute(delete(table))
    head = run_store.get(connection).journal_head
    states = {row.device: row.content for row in rows if row.kind == "device"}
    checkpoints.write(connection, head, state or rows[0].content, states, replace_all=True)
    for row in rows:
        if row.kind == "journal":
            sequence = run_store.advance(connection, entries=1).journal_head
            journal.append(connection, sequence, row.device, row.content)
    connection.execute(delete(revision_states).where(revision_states.c.revision == number))
