"""Checks --source by listening to it."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.preprocessing.options import ReadOptions
from semipfl_client.doctor.finding import Finding
from semipfl_client.live.sensor import SensorStream
from semipfl_client.sources.receiver import Delivery
from semipfl_client.sources.source import InUseError, OutageError, Source

PATIENCE_SECONDS = 10.0  # beyond the length of a window: a board may reset when its port opens
_GATHER_SECONDS = 0.25
_ROUTINE_REMARKS = ("converted", "gravity was", "skipped channels")


def check_source(source: Source, options: ReadOptions, task: TaskSpec | None) -> Finding:
    """Raises DataError if its samples do not fit the task."""
    try:
        return _listen(source, options, task)
    except InUseError as error:
        return Finding("skip", f"{error}, perhaps by the daemon", "to check it, stop that first")
    except OutageError as error:
        return Finding("FAIL", str(error), error.fix)


def _listen(source: Source, options: ReadOptions, task: TaskSpec | None) -> Finding:
    remarks: list[str] = []
    stream = task and SensorStream(source.name, options, task, remarks.append)
    seconds = PATIENCE_SECONDS + (task.window_seconds if task else 0)
    deadline = time.monotonic() + seconds
    heard: list[str] = []
    used = 0
    done = threading.Event()
    # On a thread as in the daemon, or judging the lines would leave gaps in them.
    with ThreadPoolExecutor(1) as pool, ExitStack() as stack:
        stack.callback(done.set)
        reading = pool.submit(_collect, source, task, heard, done)
        while not wait([reading], _GATHER_SECONDS).done and time.monotonic() < deadline:
            new = heard[used:]
            used += len(new)
            if new and not stream:
                text = f"{source.name} sends {_quoted(new[-1])}"
                return Finding("warn", f"{text}; only the coordinator can say whether that fits")
            if stream and task:
                for windows in filter(None, stream.feed(Delivery(new))):
                    return _fitting(source, task, windows[0].values, remarks)
    reading.result()
    if not heard:
        text = f"{source.name} is connected, but sent nothing in {seconds:.0f} s"
        return Finding("FAIL", text, "start the sensor, and check the URL's port, baud or topic")
    return Finding(
        "FAIL",
        f"{source.name} filled no window in {seconds:.0f} s, with {len(heard):,} lines such as "
        f"{_quoted(heard[-1])}",
        "check its rate, the unit of its times and, on a serial port, the baud",
    )


def _collect(
    source: Source, task: TaskSpec | None, heard: list[str], done: threading.Event
) -> None:
    with closing(source.lines(task)) as connection:
        for lines in connection:
            heard += lines
            if done.is_set():
                return


def _fitting(source: Source, task: TaskSpec, window: np.ndarray, remarks: list[str]) -> Finding:
    """The means let a person see that the axes and units are the right ones."""
    means = zip(task.channels[:6], window.mean(axis=0), strict=False)
    text = f"{source.name} fits the task; on average " + ", ".join(f"{n} {v:.3g}" for n, v in means)
    if not np.ptp(window, axis=0).any():
        return Finding("warn", f"{text}; but no value ever changes", "check the sensor")
    remarks = [own.removeprefix(f"{source.name}: ") for own in dict.fromkeys(remarks)]
    routine = all(own.startswith(_ROUTINE_REMARKS) for own in remarks)
    return Finding("ok" if routine else "warn", "; ".join([text, *remarks[:3]]))


def _quoted(line: str) -> str:
    return repr(line.strip()[:60])
