"""Recordings in memory, and the ways to choose among them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from semipfl.core.errors import DataError, SettingsError, require_extra
from semipfl.core.recording import UNLABELLED, Dataset, Recording
from semipfl.loading.source import Part
from semipfl.preprocessing.names import listing
from semipfl.preprocessing.reference_task import DEFAULT_WINDOW_SECONDS
from semipfl.preprocessing.streams import Reading, Session, Stream
from semipfl.preprocessing.windows import cut_windows
from semipfl_simulation.protocol import TRAINING_FRACTION, split_in_time


class Recordings:
    """Evenly sampled recordings of one or more people. Make them with `semipfl.read`.

    No method changes them: each returns something new.

    Attributes:
        subjects: The people's names, as text.
        classes: The names of the labels.
        channels: The names of the signals, in the order of every array's last axis.
        units: Of each channel, or "" where it is not known.
        rate_hz: Samples a second.
    """

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self.subjects = dataset.subjects
        self.classes = dataset.classes
        self.channels = dataset.channels
        self.units = dataset.units or ("",) * len(dataset.channels)
        self.rate_hz = dataset.rate_hz

    def __repr__(self) -> str:
        minutes = sum(len(own.samples) for own in self._dataset.recordings) / self.rate_hz / 60
        return (
            f"<Recordings: {minutes:.1f} min at {self.rate_hz:g} Hz; subjects "
            f"{listing(self.subjects)}; channels {listing(self.channels)}; "
            f"classes {listing(self.classes)}>"
        )

    def select(self, subjects: str | int | Iterable[str | int]) -> "Recordings":
        """Return the recordings of one subject, or of a list of them."""
        several = isinstance(subjects, Iterable) and not isinstance(subjects, str)
        names = [str(name) for name in subjects] if several else [str(subjects)]  # type: ignore[union-attr]
        unknown = [name for name in names if name not in self.subjects]
        if unknown or not names:
            raise DataError(f"choose among {listing(self.subjects)}, not {listing(unknown)}")
        return self._of(own for own in self._dataset.recordings if own.subject in names)

    def without_labels(self) -> "Recordings":
        """Return the same samples with every label hidden."""
        return self._of(
            replace(own, labels=np.full_like(own.labels, UNLABELLED))
            for own in self._dataset.recordings
        )

    def split(self, fraction: float = TRAINING_FRACTION) -> tuple["Recordings", "Recordings"]:
        """Return the first `fraction` of each subject's samples of each class, and the rest.

        The two share no sample, so the second is fit for scoring. It holds labelled samples only.
        """
        if not isinstance(fraction, float) or not 0 < fraction < 1:
            raise SettingsError(f"the fraction must lie between 0 and 1, got {fraction!r}")
        early, late = split_in_time(
            self._dataset.recordings, fraction, keep_unlabelled=True, rate_hz=self.rate_hz
        )
        if not early or not late:
            raise DataError("there are too few labelled samples to split")
        return self._of(early), self._of(late)

    def windows(
        self, seconds: float = DEFAULT_WINDOW_SECONDS
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `X, y, groups` for `SemiPFLClassifier`, of windows that overlap by half.

        `X` is (window, time, channel). `y` is the class that fills each window, or else "-1".
        `groups` is each window's subject.
        """
        length = round(window_seconds(seconds) * self.rate_hz)
        longest = max(len(own.samples) for own in self._dataset.recordings)
        if not 2 <= length <= longest:
            raise DataError(
                f"a window of {seconds:g} s holds {length} samples, and must hold from 2 to "
                f"{longest}, the longest recording"
            )
        windows = cut_windows(self._dataset.recordings, length)
        subjects = np.array([own.subject for own in windows.recordings])
        labels = np.array([*self.classes, str(UNLABELLED)])[windows.labels]
        return windows.values(), labels, subjects[windows.recording_index]

    def to_frame(self) -> Any:
        """Return a pandas DataFrame: `subject`, `file`, `time`, the channels and `label`.

        `time` is in seconds from the first sample of the file.
        """
        require_extra("notebook", "A DataFrame", "pandas")
        import pandas as pd

        names = np.array([*self.classes, None], object)
        frames = [
            pd.DataFrame(
                {
                    "subject": own.subject,
                    "file": own.source,
                    "time": own.start + np.arange(len(own.samples)) / self.rate_hz,
                    **dict(zip(self.channels, own.samples.T, strict=True)),
                    "label": names[own.labels],
                }
            )
            for own in self._dataset.recordings
        ]
        return pd.concat(frames, ignore_index=True)

    def _of(self, recordings: Iterable[Recording]) -> "Recordings":
        kept = tuple(recordings)
        present = {code for own in kept for code in np.unique(own.labels).tolist()}
        codes = sorted(present - {UNLABELLED})
        table = np.full(len(self.classes) + 1, UNLABELLED, np.int16)
        table[codes] = range(len(codes))
        kept = tuple(replace(own, labels=table[own.labels]) for own in kept)
        classes = tuple(self.classes[code] for code in codes)
        return Recordings(replace(self._dataset, recordings=kept, classes=classes))


def as_part(recordings: Recordings) -> Part:
    """The recordings as a source, so that they are matched to a task as a device's files are."""
    dataset = recordings._dataset

    def sessions(reading: Reading) -> Iterator[Session]:
        codes = np.array([*map(reading.label_code, dataset.classes), UNLABELLED], np.int16)
        for own in dataset.recordings:
            stream = Stream(
                list(dataset.channels),
                list(recordings.units),
                own.samples.copy(),  # matching converts units in place
                rate=dataset.rate_hz,
                start=own.start,
                labels=codes[own.labels],
            )
            yield Session(own.subject, own.source, [stream], origin=0.0, epoch=own.clock or 0.0)

    return Part("the data", (), sessions)


def window_seconds(seconds: Any) -> float:
    if not isinstance(seconds, int | float) or not 0 < seconds < np.inf:
        raise SettingsError(f"a window is a positive number of seconds, got {seconds!r}")
    return seconds
