"""Live samples from a pipe, and predictions as CSV."""

import csv
import logging
import os
import select
import threading
from collections.abc import Iterable, Iterator
from typing import TextIO

from semipfl.core.errors import DataError
from semipfl.core.task import TaskSpec
from semipfl.preprocessing.options import ReadOptions
from semipfl.utils.spreadsheet import as_text_cell
from semipfl_client.current_task import CurrentTask
from semipfl_client.data.lines import LineSplitter
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.live.stream import SampleStream, UnfitError
from semipfl_client.prediction import Prediction

log = logging.getLogger(__name__)

_SOURCE = "standard input"
_READ_BYTES = 2**16
_GATHER_SECONDS = 0.2  # reading each line on its own would keep a board busy


def piped_windows(
    descriptor: int, options: ReadOptions, task: TaskSpec | CurrentTask, stop: threading.Event
) -> Iterator[list[LiveWindow]]:
    """Until the input ends or `stop` is set. Once there are windows, bad lines are skipped."""
    splitter = LineSplitter(_SOURCE)
    stream = SampleStream(_SOURCE, options, task)
    ended = False
    problem = ""
    while not ended and not stop.is_set():
        if not select.select([descriptor], [], [], _GATHER_SECONDS)[0]:
            continue
        data = os.read(descriptor, _READ_BYTES)
        ended = not data
        try:
            yield from stream.feed(splitter.feed(data, final=ended), final=ended)
        except DataError as error:
            if not stream.windows or isinstance(error, UnfitError):
                raise
            if str(error) != problem:
                problem = str(error)
                log.warning("warning: skipped some lines: %s", error)
        if 0 < len(data) < _READ_BYTES // 16:
            stop.wait(_GATHER_SECONDS)
    if ended and not stream.windows:
        seconds = CurrentTask.of(task).task.window_seconds
        raise DataError(
            f"no usable windows: {_SOURCE} ended before {seconds:g} s of samples without a gap"
        )


class PredictionWriter:
    def __init__(self, output: TextIO, *, details: bool = False) -> None:
        self._output = output
        self._details = details
        self._writer = csv.writer(output, lineterminator="\n")
        more = ["time", "file", "status"] if details else []
        self._writer.writerow(["start", "end", "label", "confidence", *more])

    def write(self, predictions: Iterable[Prediction]) -> None:
        for row in predictions:
            times = [f"{row.start:.3f}", f"{row.end:.3f}"]
            cells = [*times, as_text_cell(row.label), f"{row.confidence:.4f}"]
            if self._details:
                cells += [row.time or "", as_text_cell(row.file), row.status]
            self._writer.writerow(cells)
        self._output.flush()
