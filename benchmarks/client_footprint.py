"""What a real `semipfl client` process costs, on HAPT's samples repeated to the length wanted.

python benchmarks/client_footprint.py --data FOLDER [--hours 1,2.4,24] [--method M]
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from semipfl.data.options import ReadOptions
from semipfl.data.recording import Dataset
from semipfl.data.source import read_source
from semipfl.data.table_writer import write_table
from semipfl.threads import limit_threads
from semipfl_client import DeviceModel

SEMIPFL = [sys.executable, "-m", "semipfl_cli"]
CLASSES = ("WALKING", "WALKING_UPSTAIRS", "WALKING_DOWNSTAIRS", "SITTING", "STANDING", "LAYING")
SERVER_SUBJECTS = ("1", "6", "11", "16", "21", "26")
RATE_HZ = 50
HOUR = 3600 * RATE_HZ


class Wearer:
    """One subject's rows, over and over. Only the first pass has labels."""

    def __init__(self, dataset: Dataset, subject: str) -> None:
        own, names = dataset.of_subject(subject), [*dataset.classes, ""]
        samples = np.concatenate([recording.samples for recording in own])
        self.header = ",".join(["time", *dataset.channels, "label"]) + "\n"
        self._rows = [",".join(f"{value:.5f}" for value in row) for row in samples.tolist()]
        self._labels = [names[label] for recording in own for label in recording.labels]

    def lines(self, first: int, stop: int) -> Iterator[str]:
        count = len(self._rows)
        for row in range(first, stop):
            label = self._labels[row] if row < count else ""
            yield f"{row / RATE_HZ:.2f},{self._rows[row % count]},{label}\n"


class Client:
    """Measured through /proc while it runs: a child's `ru_maxrss` starts at its parent's."""

    def __init__(self, folder: Path, invite: Path, *flags: str) -> None:
        self._log = folder / "client.log"
        places = [f"--data={folder / 'data.csv'}", f"--state={folder / 'state'}"]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*SEMIPFL, "client", f"--invite={invite}", *places, *flags],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                text=True,
            )

    def wait_for(self, pattern: str, count: int = 1) -> None:
        while len(re.findall(pattern, self._log.read_text())) < count:
            if self.process.poll() is not None:
                sys.exit(f"the client ended:\n{self._log.read_text()}")
            time.sleep(0.01)

    def megabytes(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6

    def seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        self.process.communicate()


@contextmanager
def coordinator(folder: Path, reference: Dataset, method: str) -> Iterator[Path]:
    write_table(folder / "reference.csv", reference)
    flags = [f"--reference={folder / 'reference.csv'}", f"--state={folder / 'server'}"]
    flags += [f"--method={method}", "--listen=127.0.0.1:0", "--admin=127.0.0.1:0"]
    with (folder / "server.log").open("w+") as log:
        server = subprocess.Popen([*SEMIPFL, "server", *flags], stdout=log, stderr=log)
        try:
            while "Dashboard" not in Path(log.name).read_text():
                if server.poll() is not None:
                    sys.exit(Path(log.name).read_text())
                time.sleep(0.1)
            yield folder / "server/invite"
        finally:
            server.terminate()
            server.wait()


def measure(folder: Path, invite: Path, wearer: Wearer, hours: float) -> dict[str, float]:
    rows, figures = round(hours * HOUR), {}
    folder.mkdir()
    with (folder / "data.csv").open("w") as file:
        file.write(wearer.header)
        file.writelines(wearer.lines(0, rows))
    with Client(folder, invite, "--pause=0") as client:
        client.wait_for("Round ", 3)
        figures |= {"first MB": client.megabytes(), "first s": client.seconds()}

    views = {path: path.stat().st_mtime_ns for path in folder.glob("state/cache/*")}
    with Client(folder, invite, "--pause=0") as client:
        client.wait_for("Round ", 3)
        figures |= {"cached MB": client.megabytes(), "cached s": client.seconds()}
    if not views or any(path.stat().st_mtime_ns != written for path, written in views.items()):
        sys.exit("the second start computed features again")

    # The worst case: the whole file is read again beside the training set, rounds and live samples.
    with Client(folder, invite, "--pause=1", "--stdin", "--http=0", "--questions=10") as client:
        client.wait_for("Round ")
        for minute in range(3):
            with (folder / "data.csv").open("a") as file:
                file.writelines(wearer.lines(rows + 3000 * minute, rows + 3000 * (minute + 1)))
            client.wait_for("Training on", minute + 2)
            if minute == 1:
                assert client.process.stdin is not None
                client.process.stdin.writelines([wearer.header, *wearer.lines(HOUR, HOUR + 128)])
                client.process.stdin.flush()
                client.wait_for("0.000,2.560,")
        figures["growing MB"] = client.megabytes()
    return figures


def window_milliseconds(state: Path, dataset: Dataset) -> tuple[float, float]:
    """From raw samples to probabilities, one window a call: the median and the 99th percentile."""
    model, times = DeviceModel.load(state), []
    samples = max((recording.samples for recording in dataset.recordings), key=len)
    for call in range(2000):
        first = call % (len(samples) - model.window)
        began = time.thread_time()
        model.probabilities(samples[None, first : first + model.window])
        times.append(1000 * (time.thread_time() - began))
    return float(np.median(times)), float(np.quantile(times, 0.99))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("SEMIPFL_TEST_DATA"))
    parser.add_argument("--hours", default="1,2.4,24")
    parser.add_argument("--method", default="semipfl")
    arguments = parser.parse_args()
    if arguments.data is None:
        parser.error("give --data, or set SEMIPFL_TEST_DATA")
    limit_threads(1)
    options = ReadOptions(subjects=(*SERVER_SUBJECTS, "2"), classes=CLASSES)
    dataset = read_source(arguments.data / "hapt.zip", options)
    own = tuple(r for r in dataset.recordings if r.subject in SERVER_SUBJECTS)
    wearer, results = Wearer(dataset, "2"), {}
    print("Peak resident MB and processor seconds of a start with three rounds")
    with (
        tempfile.TemporaryDirectory() as scratch,
        coordinator(Path(scratch), replace(dataset, recordings=own), arguments.method) as invite,
    ):
        for hours in map(float, arguments.hours.split(",")):
            folder = Path(scratch, f"{hours:g}")
            results[hours] = measure(folder, invite, wearer, hours)
            figures = ", ".join(f"{name} {value:.1f}" for name, value in results[hours].items())
            print(f"{hours:4g} h: {figures}", flush=True)
        median, slowest = window_milliseconds(folder / "state", dataset)
    print(f"One window: median {median:.2f} ms, 99th percentile {slowest:.2f} ms")
    for hours, figures in results.items():
        if tenth := results.get(round(hours / 10, 6)):
            ratio = figures["first s"] / tenth["first s"]
            print(f"{hours:g} h take {ratio:.1f} times as long as {hours / 10:g} h")


if __name__ == "__main__":
    main()
