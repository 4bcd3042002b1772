"""Follows the model that a running device predicts with: the pinned one, or else the newest."""

import logging
from pathlib import Path

from semipfl.core.errors import SemiPFLError
from semipfl.core.task import TaskSpec
from semipfl_client.device_model import DeviceModel
from semipfl_client.kept_models import KeptModels

log = logging.getLogger(__name__)


def can_read(model: TaskSpec, samples: TaskSpec) -> bool:
    """Whether a model of one task finds all that it needs in windows cut for another."""
    units = dict(zip(samples.channels, samples.units, strict=False))
    needed = zip(model.channels, model.units, strict=False)
    return (
        (model.rate_hz, model.window) == (samples.rate_hz, samples.window)
        and set(model.present_channels) <= set(samples.present_channels)
        and all(units.get(name, unit) == unit for name, unit in needed)
    )


class ModelInUse:
    """`place` is a state folder, or a model's file. A file is loaded again when it changes."""

    def __init__(self, place: Path) -> None:
        kept = KeptModels(place)
        self._files = [kept.pinned, kept.newest] if place.is_dir() else [place]
        self._loaded: dict[Path, tuple[tuple[int, int], DeviceModel | None]] = {}
        self._unfit: DeviceModel | None = None

    def get(self, task: TaskSpec | None = None) -> DeviceModel | None:
        """A model for windows cut for `task`. A pin that cannot read them yields to the newest."""
        for file in self._files:
            model = self._load(file)
            if model is not None and (task is None or can_read(model.task, task)):
                return model
            if model is not None and file != self._files[-1] and model is not self._unfit:
                self._unfit = model
                log.warning(
                    "warning: the pinned model needs other channels, units or windows than the "
                    "task has now, so the newest model predicts"
                )
        return None

    def _load(self, file: Path) -> DeviceModel | None:
        known, model = self._loaded.get(file, (None, None))
        try:
            status = file.stat()
            if (fingerprint := (status.st_ino, status.st_mtime_ns)) != known:
                self._loaded[file] = (fingerprint, model)  # so that a failure is told once
                model = DeviceModel.load(file)
                self._loaded[file] = (fingerprint, model)
        except FileNotFoundError:
            if file != self._files[-1]:  # unpinned
                self._loaded.pop(file, None)
                return None
        except (SemiPFLError, OSError) as error:
            which = "newest" if file == self._files[-1] else "pinned"
            log.warning("warning: cannot load the %s model: %s", which, error)
        return model
