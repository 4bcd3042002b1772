"""What every reader returns."""

from dataclasses import dataclass

import numpy as np

UNLABELLED = -1
DATED_FROM = 1e8  # seconds: a larger time is a date, a smaller one counts from a start


@dataclass(frozen=True)
class Recording:
    """One subject's evenly spaced samples, with no gap."""

    subject: str
    samples: np.ndarray  # float32, (time, channel)
    labels: np.ndarray  # int16, (time,): an index into the dataset's classes, or UNLABELLED
    start: float = 0.0  # seconds from the first sample of its file
    source: str = ""  # the file that it came from
    clock: float | None = None  # the file's own time, in seconds, at which `start` is zero


@dataclass(frozen=True)
class Dataset:
    """Recordings with one set of channels, rate and classes; a subject's come in time order."""

    recordings: tuple[Recording, ...]
    channels: tuple[str, ...]
    rate_hz: float
    classes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    units: tuple[str, ...] = ()  # of each channel, "" where the files do not say
    public_set: str = ""  # the key of the public data set that it was recognised as

    @property
    def subjects(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(recording.subject for recording in self.recordings))

    def of_subject(self, subject: str) -> list[Recording]:
        return [recording for recording in self.recordings if recording.subject == subject]
