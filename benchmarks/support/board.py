"""A real client process on a long recording, and what it costs."""

import os
import re
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.support.fleet import SEMIPFL, coordinator, process, wait_until
from benchmarks.support.read_alone import peak_bytes
from semipfl.core.recording import Dataset
from semipfl_cli.demo.partition import write_reference

RATE_HZ = 50
HOUR = 3600 * RATE_HZ


class Wearer:
    """One subject's rows, over and over. Only the first pass has labels."""

    def __init__(self, dataset: Dataset, subject: str) -> None:
        own = dataset.of_subject(subject)
        names = [*dataset.classes, ""]
        samples = np.concatenate([recording.samples for recording in own])
        self.header = ",".join(["time", *dataset.channels, "label"]) + "\n"
        self._rows = [",".join(f"{value:.5f}" for value in row) for row in samples.tolist()]
        self._labels = [names[label] for recording in own for label in recording.labels]

    def lines(self, first: int, stop: int) -> Iterator[str]:
        count = len(self._rows)
        for row in range(first, stop):
            label = self._labels[row] if row < count else ""
            yield f"{row / RATE_HZ:.2f},{self._rows[row % count]},{label}\n"

    def write(self, folder: Path, rows: int) -> None:
        folder.mkdir()
        with (folder / "data.csv").open("w") as file:
            file.write(self.header)
            file.writelines(self.lines(0, rows))


@dataclass(frozen=True)
class Client:
    """Measured through /proc while it runs."""

    process: subprocess.Popen
    log: Path

    def wait_for(self, pattern: str, count: int = 1) -> None:
        def logged() -> bool:
            if self.process.poll() is not None:
                raise RuntimeError(f"the client ended:\n{self.log.read_text()}")
            return len(re.findall(pattern, self.log.read_text())) >= count

        wait_until(logged, every=0.01)

    def megabytes(self) -> float:
        return peak_bytes(self.process.pid) / 1e6

    def seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def client(folder: Path, invite: Path, *flags: str) -> Iterator[Client]:
    """On the folder's data.csv."""
    places = [f"--invite={invite}", f"--data={folder / 'data.csv'}", f"--state={folder / 'state'}"]
    command = [*SEMIPFL, "client", *places, *flags]
    log = folder / "client.log"
    with process(command, log, stdin=subprocess.PIPE, text=True) as running:
        yield Client(running, log)


@contextmanager
def invite_from(
    folder: Path, dataset: Dataset, subjects: Sequence[str], *flags: str
) -> Iterator[Path]:
    """A running coordinator that holds these subjects."""
    reference = write_reference(dataset, subjects, folder)
    with coordinator(folder / "server", *flags, reference=reference):
        yield folder / "server/invite"
