"""The file of finished trials from which an interrupted grid resumes."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np

from semipfl import __version__
from semipfl.core.errors import StateError
from semipfl_simulation.trial import Result, Runner, Trial

FORMAT_VERSION = 1
_HEADER = json.dumps({"format": "semipfl-grid", "version": FORMAT_VERSION}).encode() + b"\n"


class Progress:
    """One JSON line a trial, keyed by the data, the settings and the release that made it."""

    def __init__(self, path: Path | None, runner: Runner) -> None:
        self.path = path
        self._fingerprint = fingerprint(runner)
        self._results: dict[str, Result] = {}
        if path is not None:
            self._open(path)

    def __len__(self) -> int:
        return len(self._results)

    def __contains__(self, trial: Trial) -> bool:
        return self._key(trial) in self._results

    def __getitem__(self, trial: Trial) -> Result:
        return self._results[self._key(trial)]

    def add(self, trial: Trial, result: Result) -> None:
        key = self._key(trial)
        self._results[key] = result
        if self.path is not None:
            # The leading newline closes a line that a crash left half written.
            _append(self.path, f"\n{json.dumps({'key': key, 'result': result})}\n".encode())

    def remove_file(self) -> None:
        if self.path is not None:
            self.path.unlink(missing_ok=True)

    def _open(self, path: Path) -> None:
        stored = path.read_bytes() if path.exists() else b""
        if _HEADER.startswith(stored):
            _append(path, _HEADER[len(stored) :])
        elif not stored.startswith(_HEADER):
            raise StateError(
                f"{path} is not a progress file of format {FORMAT_VERSION}, which this release "
                "reads. Move it away to start afresh"
            )
        for line in stored.splitlines()[1:]:
            try:
                entry = json.loads(line)
                self._results[entry["key"]] = entry["result"]
            except (ValueError, KeyError, TypeError):
                continue  # a damaged trial is run again

    def _key(self, trial: Trial) -> str:
        return hashlib.sha256((self._fingerprint + trial.model_dump_json()).encode()).hexdigest()


def fingerprint(runner: Runner) -> str:
    """Changes with the release, the protocol and every sample and label."""
    data = runner.dataset
    outline = [(r.subject, len(r.labels)) for r in data.recordings]
    facts = (__version__, runner.protocol, data.channels, data.rate_hz, data.classes, outline)
    digest = hashlib.sha256(repr(facts).encode())
    for recording in data.recordings:
        digest.update(np.ascontiguousarray(recording.samples).data)
        digest.update(np.ascontiguousarray(recording.labels).data)
    return digest.hexdigest()


def _append(path: Path, line: bytes) -> None:
    with path.open("ab") as file:
        file.write(line)
        file.flush()
        os.fsync(file.fileno())
