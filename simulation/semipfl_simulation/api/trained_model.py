"""A device's model that can also be scored and saved."""

import os
import tempfile
from pathlib import Path
from typing import Any

from semipfl.core.errors import StateError
from semipfl.core.message import Message
from semipfl.preprocessing.options import ReadOptions
from semipfl.utils.files import write_atomically
from semipfl.wire.codec import pack, unpack
from semipfl_client.device_model import DeviceModel
from semipfl_client.evaluation import Evaluation, evaluate
from semipfl_client.prediction import Prediction
from semipfl_client.store import Assignment, LocalStore
from semipfl_simulation.api.reading import as_recordings, read_options
from semipfl_simulation.api.recordings import Recordings, as_part


class TrainedModel(DeviceModel):
    """A `DeviceModel` with `score` and `save`. A `Fleet` makes them; `load` opens any device's."""

    def __init__(self, assignment: Assignment, state: Message) -> None:
        super().__init__(assignment, state)
        self._assignment = assignment

    def __repr__(self) -> str:
        return f"<TrainedModel: {self.method.name}, {len(self.classes)} classes>"

    def __getstate__(self) -> tuple[Assignment, bytes]:
        return self._assignment, pack(self.state)

    def __setstate__(self, stored: tuple[Assignment, bytes]) -> None:
        TrainedModel.__init__(self, stored[0], unpack(stored[1], "the pickled model"))

    def predict(self, samples: Any, *, smooth: bool = False, **described: Any) -> list[Prediction]:
        """Return a `Prediction` for each window of `Recordings`, or as `DeviceModel.predict`."""
        if not isinstance(samples, Recordings):
            return super().predict(samples, smooth=smooth, **described)
        part = as_part(as_recordings(samples, described))
        return list(self.predictions(part, ReadOptions(), smooth=smooth))

    def score(self, data: Any, *, smooth: bool = False, **options: Any) -> Evaluation:
        """Return the `Evaluation` that `semipfl evaluate` would print.

        `data` is labelled `Recordings`, or what `read` takes, with its `options`. With `smooth`,
        each label also weighs the windows around it.
        """
        if isinstance(data, str | os.PathLike):
            return evaluate(self, os.fspath(data), read_options(options), smooth=smooth)
        return evaluate(self, as_part(as_recordings(data, options)), ReadOptions(), smooth=smooth)

    def save(self, path: str | Path) -> Path:
        """Write the model for `semipfl predict --state` and `DeviceModel.load`, and return `path`.

        A `path` that ends in .spfl becomes one file, and any other a folder. A model that was
        saved there is replaced, but an enrolled device's is not.
        """
        place = Path(path)
        is_file = place.suffix == ".spfl"
        folder = place.parent if is_file else place
        if LocalStore(folder).identity() is not None:
            raise StateError(f"{folder} is the state folder of a device: save somewhere else")
        if not is_file and (folder / "pinned.spfl").exists():
            raise StateError(f"a pinned model in {folder} would hide this one: unpin it first")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StateError(f"cannot make the folder {folder}: {error.strerror}") from None
        with tempfile.TemporaryDirectory() as scratch:
            store = LocalStore(Path(scratch) if is_file else folder)
            store.save_model(self._assignment, self.state)
            store.save_assignment(self._assignment)
            if is_file:
                write_atomically(place, store.model_file.read_bytes())
        return place
