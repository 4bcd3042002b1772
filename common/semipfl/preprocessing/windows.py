"""Cuts recordings into windows."""

from collections.abc import Sequence

import numpy as np

from semipfl.core.recording import UNLABELLED, Recording
from semipfl.core.windows import Windows
from semipfl.preprocessing.paging import pieces
from semipfl.preprocessing.steps import rows_after


def cut_windows(recordings: Sequence[Recording], length: int) -> Windows:
    """Windows of `length` samples that overlap by half and stay within one recording.

    A window has a label only if all of its samples have that label.
    """
    hop = length // 2
    counts = [len(range(0, len(own.samples) - length + 1, hop)) for own in recordings]
    offsets = np.empty(sum(counts), np.int64)
    labels = np.empty_like(offsets)
    done = 0
    for recording, count in zip(recordings, counts, strict=True):
        changes = rows_after(recording.labels, lambda steps: steps != 0) - 1
        for low, high in pieces(0, count):
            first = hop * np.arange(low, high)
            pure = np.searchsorted(changes, first) == np.searchsorted(changes, first + length - 1)
            rows = slice(done + low, done + high)
            offsets[rows] = first
            labels[rows] = np.where(pure, recording.labels[first], UNLABELLED)
        done += count
    indices = np.repeat(np.arange(len(counts), dtype=np.int32), np.array(counts, int))
    return Windows(tuple(recordings), length, indices, offsets, labels)
