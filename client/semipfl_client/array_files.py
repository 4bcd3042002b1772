"""The large arrays of learner.spfl, each in a file named by its content, and so written once."""

import hashlib
import re
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from semipfl.core.errors import DamagedStateError, StateError
from semipfl.core.message import Message
from semipfl.utils.files import sync, write_atomically
from semipfl.wire.codec import pack, unpack

LARGE_BYTES = 4096


class ArrayFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.bytes_written = 0

    def save(self, array: np.ndarray) -> str:
        """Return the array's key, once its file is on the disk."""
        content = pack(Message("array", {"array": array}))
        key = hashlib.sha256(content).hexdigest()[:32]
        path = self._folder / key
        if not (path.exists() and path.read_bytes() == content):
            self._make_folder()
            write_atomically(path, content)
            self.bytes_written += len(content)
        return key

    def load(self, keys: Mapping[str, str]) -> dict[str, np.ndarray]:
        arrays = {}
        for name, key in keys.items():
            path = self._folder / key
            if not (re.fullmatch("[0-9a-f]{32}", key) and path.is_file()):
                raise DamagedStateError(f"{self._folder} is damaged: it lacks {key!r:.40}")
            arrays[name] = unpack(path.read_bytes(), str(path)).arrays["array"]
        return arrays

    def keep_only(self, keys: Collection[str]) -> None:
        for path in self._folder.glob("*"):
            if path.name not in keys:
                path.unlink(missing_ok=True)

    def _make_folder(self) -> None:
        if not self._folder.is_dir():
            try:
                self._folder.mkdir(mode=0o700)
                sync(self._folder.parent)
            except OSError as error:
                raise StateError(f"cannot make {self._folder}: {error.strerror}") from None
