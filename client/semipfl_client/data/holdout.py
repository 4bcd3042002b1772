"""Sets labelled windows aside for a device's own score, when it can spare them."""

import numpy as np

MIN_LABELS_TO_SPARE = 20
MIN_SCORED_WINDOWS = 10


def can_score(labels: np.ndarray) -> bool:
    return len(labels) >= MIN_SCORED_WINDOWS and len(np.unique(labels)) >= 2


def hold_out(
    labels: np.ndarray, follows: np.ndarray, fraction: float
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the training and the held-out windows, which share no sample."""
    held = np.zeros(len(labels), dtype=bool)
    for label in np.unique(labels[labels >= 0]):
        members = np.flatnonzero(labels == label)
        if len(members) >= MIN_LABELS_TO_SPARE:
            held[members[len(members) - int(len(members) * fraction) :]] = True
    if not can_score(labels[held]):
        held[:] = False
    overlapping = held.copy()
    # Two steps, since a window of odd length shares one sample with the next but one.
    for _ in range(2):
        before = overlapping.copy()
        overlapping[1:] |= before[:-1] & follows[1:]
        overlapping[:-1] |= before[1:] & follows[1:]
    return ~overlapping, held
