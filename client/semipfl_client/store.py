"""A device's state folder. Each file is versioned and is replaced whole or not at all."""

import json
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import Field, ValidationError, field_validator

from semipfl.core.bundle import bundle, part
from semipfl.core.errors import DamagedStateError, StateError
from semipfl.core.message import Message
from semipfl.core.method import AnyMethod
from semipfl.core.protocol import PROTOCOL, protocol_of, with_earlier_values
from semipfl.core.settings import Settings
from semipfl.core.task import TaskSpec
from semipfl.methods import find_method, stored_method
from semipfl.preprocessing.options import ReadOptions
from semipfl.utils.files import write_atomically
from semipfl.wire.codec import pack, unpack
from semipfl_client.array_files import LARGE_BYTES, ArrayFiles
from semipfl_client.kept_models import KeptModels

_LEARNER = "learner-2"  # the first release's "learner" holds all its arrays itself
_IN_FILES = "array_files"


class Identity(Settings):
    """Who this device is, and which coordinator it trusts."""

    format: Literal[1] = 1
    name: str
    credential: str = Field(repr=False)
    enrolled: bool = False
    address: str
    server_name: str
    ca_pem: str


class Assignment(Settings):
    """What the coordinator trains."""

    format: Literal[1] = 1
    run_id: str
    method: str
    settings: dict[str, Any]
    task: TaskSpec
    revision: int = 1
    revision_id: str = ""

    @field_validator("task", mode="before")
    @classmethod
    def _complete_task(cls, task: Any) -> Any:
        return with_earlier_values(TaskSpec, task) if isinstance(task, dict) else task

    def make_method(self) -> AnyMethod:
        return stored_method(self.method, self.task, self.settings)


class DataSource(Settings):
    """What the daemon was last started on, so that other commands can read it in the same way."""

    format: Literal[1] = 1
    data: str | None
    options: ReadOptions


_Record = TypeVar("_Record", bound=Settings)


class LocalStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.cache_folder = folder / "cache"
        self.model_file = folder / "model.spfl"
        self._identity_file = folder / "identity.json"
        self._assignment_file = folder / "task.json"
        self._source_file = folder / "source.json"
        self._learner_file = folder / "learner.spfl"
        self._last_written: dict[Path, bytes] = {}
        self._arrays = ArrayFiles(folder / "arrays")
        self._bytes_written = 0

    @property
    def bytes_written(self) -> int:
        return self._bytes_written + self._arrays.bytes_written

    def identity(self) -> Identity | None:
        try:
            return read_record(self._identity_file, Identity)
        except DamagedStateError as error:
            raise DamagedStateError(
                f"{error}. It held the device's credential: restore it from a backup, or delete "
                "it and start with an --invite and a new --name, which keeps the model and labels"
            ) from None

    def save_identity(self, identity: Identity) -> None:
        self.write(self._identity_file, identity.model_dump_json(indent=2).encode())

    def assignment(self) -> Assignment | None:
        return read_record(self._assignment_file, Assignment)

    def assignment_protocol(self) -> int:
        """The newest protocol of which the stored assignment has every setting and task field."""
        assignment = self.assignment()
        if assignment is None:
            return PROTOCOL
        task = json.loads(self._assignment_file.read_bytes())["task"]
        model = find_method(assignment.method).settings_model
        return min(protocol_of(model, assignment.settings), protocol_of(TaskSpec, task))

    def save_assignment(self, assignment: Assignment) -> None:
        self.write(self._assignment_file, assignment.model_dump_json(indent=2).encode())

    def require_assignment(self) -> Assignment:
        assignment = self.assignment()
        if assignment is None:
            raise StateError(
                f"{self.folder} is no device's state folder: run `semipfl client` there"
            )
        return assignment

    def source(self) -> DataSource | None:
        return read_record(self._source_file, DataSource)

    def save_source(self, data: str | None, options: ReadOptions) -> None:
        if options.label_file:
            label_file = str(Path(options.label_file).resolve())
            options = options.model_copy(update={"label_file": label_file})
        place = str(Path(data).resolve()) if data and data != "demo" else data
        source = DataSource(data=place, options=options).model_dump(exclude_defaults=True)
        self.write(self._source_file, json.dumps({"format": 1, **source}, indent=2).encode())

    def model(self) -> tuple[Assignment, Message] | None:
        return read_model(self.model_file)

    def save_model(self, assignment: Assignment, model: Message) -> None:
        """The file describes itself, so it may be copied alone to wherever it should predict."""
        header = Message("model", meta={"assignment": assignment.model_dump(mode="json")})
        stored = bundle(header, model=model)
        kept = KeptModels(self.folder)
        kept.keep()
        self.write(self.model_file, pack(stored))
        kept.keep()

    def learner_state(self) -> dict[str, Message]:
        stored = _read_message(self._learner_file)
        if stored is None:
            return {}
        if stored.kind not in ("learner", _LEARNER):
            raise StateError(f"{self._learner_file} was written by a newer semipfl: upgrade")
        parts = dict(stored.meta)
        try:
            large = self._arrays.load(parts.pop(_IN_FILES, {}))
        except (DamagedStateError, FileNotFoundError):
            latest = _read_message(self._learner_file)
            if latest is not None and latest.meta == stored.meta:
                raise
            return self.learner_state()  # a running daemon has just replaced it
        whole = Message(stored.kind, {**stored.arrays, **large}, parts)
        return {name: part(whole, name) for name in parts}

    def save_learner_state(self, parts: dict[str, Message]) -> None:
        whole = bundle(Message(_LEARNER), **parts)
        small = {name: array for name, array in whole.arrays.items() if array.nbytes < LARGE_BYTES}
        keys = {n: self._arrays.save(array) for n, array in whole.arrays.items() if n not in small}
        self.write(
            self._learner_file, pack(Message(_LEARNER, small, {**whole.meta, _IN_FILES: keys}))
        )
        self._arrays.keep_only(set(keys.values()))

    def write(self, path: Path, content: bytes) -> None:
        """Replace a file. Flash cards wear out, so an unchanged one is left alone."""
        if path not in self._last_written and path.is_file():
            self._last_written[path] = path.read_bytes()
        if self._last_written.get(path) != content:
            write_atomically(path, content)
            self._last_written[path] = content
            self._bytes_written += len(content)


def read_model(path: Path) -> tuple[Assignment, Message] | None:
    stored = _read_message(path)
    if stored is None:
        return None
    assignment = _validate(path, Assignment, stored.meta.get("assignment"))
    return assignment, part(stored, "model")


def _read_message(path: Path) -> Message | None:
    return unpack(path.read_bytes(), str(path)) if path.exists() else None


def read_record(path: Path, model: type[_Record]) -> _Record | None:
    if not path.exists():
        return None
    try:
        values = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise DamagedStateError(f"{path} is damaged: {error}") from None
    return _validate(path, model, values)


def _validate(path: Path, model: type[_Record], values: Any) -> _Record:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        keys = sorted({str(problem["loc"][0]) for problem in error.errors() if problem["loc"]})
        if "format" in keys and isinstance(values["format"], int):
            raise StateError(f"{path} was written by a newer semipfl: upgrade") from None
        raise DamagedStateError(
            f"{path} is damaged: check {', '.join(keys) or 'its content'}"
        ) from None
