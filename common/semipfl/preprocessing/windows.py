"""Cuts recordings into windows."""

from collections.abc import Sequence

import numpy as np

from semipfl.core.recording import UNLABELLED, Recording
from semipfl.core.windows import Windows
from semipfl.preprocessing.steps import rows_after


def cut_windows(recordings: Sequence[Recording], length: int) -> Windows:
    """Windows of `length` samples that overlap by half and stay within one recording.

    A window has a label only if all of its samples have that label.
    """
    indices, offsets, labels = ([np.empty(0, dtype=np.int64)] for _ in range(3))
    for index, recording in enumerate(recordings):
        first = np.arange(0, len(recording.samples) - length + 1, length // 2)
        changes = rows_after(recording.labels, lambda steps: steps != 0) - 1
        pure = np.searchsorted(changes, first) == np.searchsorted(changes, first + length - 1)
        indices.append(np.full(len(first), index))
        offsets.append(first)
        labels.append(np.where(pure, recording.labels[first], UNLABELLED))
    return Windows(
        tuple(recordings),
        length,
        np.concatenate(indices),
        np.concatenate(offsets),
        np.concatenate(labels),
    )
