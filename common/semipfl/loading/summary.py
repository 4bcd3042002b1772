"""What `inspect` reports about a data set."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from semipfl.core.recording import Dataset, Recording
from semipfl.preprocessing.grouping import grouped
from semipfl.preprocessing.names import standard_name
from semipfl.preprocessing.quality import count_flags, flag_windows
from semipfl.preprocessing.reference_task import DEFAULT_WINDOW_SECONDS, measure_task
from semipfl.preprocessing.task_matching import channel_moments
from semipfl.preprocessing.timeline import pieces
from semipfl.preprocessing.windows import cut_windows


def summarise(dataset: Dataset, window_seconds: float | None = None) -> dict[str, Any]:
    """The JSON of `inspect`. Labels are in lower case, except those of a public set."""
    seconds = window_seconds or DEFAULT_WINDOW_SECONDS
    window = max(2, round(min(seconds * dataset.rate_hz, 2**62)))
    classes = [name if dataset.public_set else name.lower() for name in dataset.classes]
    recordings: dict[str, list[Recording]] = {}
    for recording in dataset.recordings:
        recordings.setdefault(recording.subject, []).append(recording)
    subjects = {name: _subject(own, classes, window) for name, own in recordings.items()}
    flagged: Counter[str] = Counter()
    task = None
    if any(subject["windows"] for subject in subjects.values()):
        # Labelled classes set the limits, but a channel that never moves is always worth telling.
        task = measure_task(dataset, window).model_copy(update={"constant_seconds": ()})
    for name, own in recordings.items():
        counts = count_flags(flag_windows(cut_windows(own, window), task)) if task else {}
        subjects[name]["flagged"] = counts
        flagged.update(counts)
    warnings = []
    for name, own in recordings.items():
        if short := sum(len(r.samples) for r in own if len(r.samples) < window):
            warnings.append(f"{name}: samples in recordings too short for a window: {short}")
    channels = dataset.channels
    return {
        "rate_hz": dataset.rate_hz,
        "window_seconds": seconds,
        "channels": list(channels),
        "channel_means": dict(
            zip(channels, channel_moments(dataset.recordings)[0].tolist(), strict=True)
        ),
        "standard_names": {name: standard_name(name) for name in channels},
        "units": dict(zip(channels, dataset.units or [""] * len(channels), strict=True)),
        "classes": classes,
        "subjects": subjects,
        "flagged": dict(flagged),
        "public_set": dataset.public_set or None,
        "warnings": [*dataset.warnings, *grouped(warnings)],
    }


def _subject(recordings: Sequence[Recording], classes: list[str], window: int) -> dict[str, Any]:
    counts = np.zeros(len(classes) + 1, dtype=np.int64)
    for recording in recordings:
        for first, stop in pieces(0, len(recording.labels)):
            counts += np.bincount(recording.labels[first:stop] + 1, minlength=len(counts))
    return {
        "samples": int(counts.sum()),
        "recordings": len(recordings),
        "windows": sum(max(0, (len(r.samples) - window) // (window // 2) + 1) for r in recordings),
        "labels": {name: n for name, n in zip(classes, counts[1:].tolist(), strict=True) if n},
    }
