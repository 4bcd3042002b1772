"""What an operator asks of a start, and what of it a run that exists cannot grant."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Row

from semipfl.core.errors import StateError
from semipfl.core.protocol import with_earlier_values
from semipfl.core.settings import parse_settings
from semipfl.core.task import TaskSpec
from semipfl.methods import DEFAULT_METHOD, find_method
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import DEFAULT_WINDOW_SECONDS


@dataclass(frozen=True)
class RunRequest:
    """What the operator asked to train.

    Attributes:
        add_classes: Classes for wearers to teach. They stay until they are in `remove_classes`.
        update_task: Whether a revision may remove a class, or change the channels.
        restore_revision: The kept revision to run, whatever the reference holds.
        drop_earlier_revisions: Whether to delete all that could be restored.
    """

    reference: str
    read_options: ReadOptions = field(default_factory=ReadOptions)
    window: float | None = None
    method: str = DEFAULT_METHOD
    settings: Mapping[str, Any] = field(default_factory=dict)
    add_classes: tuple[str, ...] = ()
    remove_classes: tuple[str, ...] = ()
    update_task: bool = False
    restore_revision: int | None = None
    drop_earlier_revisions: bool = False


def require_same_run(stored: Row[Any], was: TaskSpec, request: RunRequest, now: TaskSpec) -> None:
    """Refuse what no revision can change. Without --rate, the reference is resampled."""
    seconds = DEFAULT_WINDOW_SECONDS if request.window is None else request.window
    values: list[tuple[str, Any, Any]] = [
        ("the method", stored.method, request.method),
        ("the rate in Hz", was.rate_hz, now.rate_hz if request.read_options.rate else was.rate_hz),
        ("the window in samples", was.window, round(seconds * was.rate_hz)),
    ]
    if stored.method == request.method:
        # Only the settings given now count, so a release with new defaults opens an old run.
        method = find_method(stored.method)
        kept = with_earlier_values(method.settings_model, json.loads(stored.settings_json))
        before = parse_settings(method.settings_model, kept)
        asked = parse_settings(method.settings_model, {**kept, **request.settings})
        values += [
            (f"the setting {key}", getattr(before, key), getattr(asked, key))
            for key in request.settings
            if key not in method.changeable_settings
        ]
    if differences := [f"{what} was {a} and is now {b}" for what, a, b in values if a != b]:
        raise StateError(
            f"this state was made for another run: {'; '.join(differences)}. "
            "Start it as before, or use a new --state (and --db)."
        )
