"""What `semipfl model` does. It works beside a running daemon as well as without one."""

import logging
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from semipfl.core.errors import DamagedStateError, SettingsError, StateError
from semipfl.core.task import TaskSpec
from semipfl.preprocessing.names import listing
from semipfl_client.device_model import DeviceModel
from semipfl_client.kept_models import KeptModels
from semipfl_client.model_in_use import can_read
from semipfl_client.store import LocalStore, read_model

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class KeptModel:
    number: int
    saved: float  # Unix time
    status: str  # any of "newest", "pinned" and "damaged"
    classes: tuple[str, ...]


def list_models(state: Path) -> list[KeptModel]:
    """The oldest first."""
    kept, _ = _open(state)
    marks = {"newest": kept.number_of(kept.newest), "pinned": kept.number_of(kept.pinned)}
    models = []
    for number, path in kept.numbered().items():
        words = [word for word, marked in marks.items() if marked == number]
        with suppress(FileNotFoundError):  # the daemon has just dropped it
            try:
                stored = read_model(path)
            except DamagedStateError:
                stored = None
                words.append("damaged")
            classes = stored[0].task.classes if stored else ()
            models.append(KeptModel(number, path.stat().st_mtime, " ".join(words), classes))
    return models


def pin_model(state: Path, number: int | None) -> int:
    """Pin this model, or with None the newest. Returns its number."""
    kept, task = _open(state)
    paths = kept.numbered()
    if not paths:
        DeviceModel.load(state)  # which says so, if there is none
        raise StateError(f"cannot write to {state}")
    number = max(paths) if number is None else number
    if number not in paths:
        raise SettingsError(
            f"there is no model {number}: the device has {listing(map(str, paths))}"
        )
    model = DeviceModel.load(paths[number])
    if not can_read(model.task, task):
        raise SettingsError(
            f"model {number} needs other channels, units or windows than the task has now"
        )
    if lacking := [name for name in task.classes if name not in model.classes]:
        log.warning(
            "warning: model %d never predicts the later classes %s", number, listing(lacking)
        )
    kept.pin(paths[number])
    return number


def unpin_model(state: Path) -> bool:
    """Whether one was pinned."""
    return _open(state)[0].unpin()


def _open(state: Path) -> tuple[KeptModels, TaskSpec]:
    task = LocalStore(state).require_assignment().task
    kept = KeptModels(state)
    kept.keep()  # the first release kept none
    return kept, task
