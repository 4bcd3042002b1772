"""Reads a source of any length in bounded memory.

The same code runs as for a whole read, so the samples are the same. What does not fit in a small
budget waits in a temporary file, and is handed out a piece at a time.
"""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from semipfl.core.recording import Dataset, Recording
from semipfl.core.task import TaskSpec
from semipfl.datasets.catalogue import with_preset
from semipfl.loading.for_task import fit_whole
from semipfl.loading.parts import Part
from semipfl.loading.source import read_whole
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.paging import Scratch
from semipfl.preprocessing.streams import Progress, Reading

log = logging.getLogger(__name__)

PIECE_VALUES = 2**20  # samples times channels
_PROGRESS_SECONDS = 5.0


@dataclass(frozen=True)
class Piece:
    """Some recordings in memory, or a stretch of a long one, with the whole source's facts.

    `continues` means that its first recording goes on from the last of the piece before. For a task
    the two then overlap, so that its first window is the one that follows the other's last.
    """

    dataset: Dataset
    continues: bool
    share: float  # of all samples, with this piece


def read_paged(
    source: str | Path | Part,
    options: ReadOptions | None = None,
    task: TaskSpec | None = None,
    *,
    ignore_labels: bool = False,
    progress: Progress | None = None,
) -> Dataset:
    """What `read_for_task` returns, or `read_source` if there is no task, but with paged arrays.

    Take slices of its `samples` and `labels`, as `Windows` does, from one thread at a time. The
    temporary file goes when they do. Without a `progress` of its own, a slow read logs it.
    """
    scratch = Scratch()
    progress = progress or _ProgressLog()
    if task is not None:
        return fit_whole(
            source, options, task, ignore_labels=ignore_labels, scratch=scratch, progress=progress
        )
    assert not isinstance(source, Part), "only a task says what a part must have"
    reading = Reading(with_preset(options or ReadOptions()), scratch=scratch, progress=progress)
    return read_whole(source, reading)


class _ProgressLog:
    def __init__(self) -> None:
        self._due = time.monotonic() + _PROGRESS_SECONDS

    def __call__(self, source: str, share: float) -> None:
        if time.monotonic() >= self._due:
            log.info("reading %s%s", source, f": {share:.0%}" if share else "")
            self._due = time.monotonic() + _PROGRESS_SECONDS


def read_pieces(
    source: str | Path | Part,
    options: ReadOptions | None,
    task: TaskSpec,
    *,
    ignore_labels: bool = False,
    progress: Progress | None = None,
    piece_values: int = PIECE_VALUES,
) -> Iterator[Piece]:
    """What `read_for_task` returns, in pieces whose windows together are exactly its windows.

    Errors come before the first piece, and every piece has all the warnings. There is always a
    piece, if only an empty one. `progress` is called while files are parsed, before the first.
    """
    dataset = read_paged(source, options, task, ignore_labels=ignore_labels, progress=progress)
    yield from cut_pieces(dataset, task.window, piece_values)


def cut_pieces(
    dataset: Dataset, window: int = 0, piece_values: int = PIECE_VALUES
) -> Iterator[Piece]:
    """Pieces that keep windows of `window` samples whole. With none, pieces do not overlap."""
    hop = max(1, window // 2)
    stride = hop * max(1, piece_values // len(dataset.channels) // hop)
    overlap = max(0, window - hop)
    total = sum(len(recording.samples) for recording in dataset.recordings)
    held: list[Recording] = []
    rows = done = 0
    continues = False
    for recording in dataset.recordings:
        length = len(recording.samples)
        for first in range(0, max(1, length - max(0, window - 1)), stride):
            last = first + stride + max(1, window) > length
            stop = length if last else first + stride + overlap
            if held and (first or rows + stop - first > stride):
                yield Piece(replace(dataset, recordings=tuple(held)), continues, done / total)
                held = []
                rows = 0
                continues = first > 0
            held.append(
                replace(
                    recording,
                    samples=recording.samples[first:stop],
                    labels=recording.labels[first:stop],
                    start=recording.start + first / dataset.rate_hz,
                )
            )
            rows += stop - first
            done += stop - first if last else stride
    yield Piece(replace(dataset, recordings=tuple(held)), continues, 1.0)
