"""A device's saved model, ready to predict with no coordinator."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from semipfl.core.errors import DataError, SettingsError, StateError
from semipfl.core.message import Message
from semipfl.core.recording import Dataset
from semipfl.core.settings import parse_settings
from semipfl.core.windows import Windows
from semipfl.loading.frames import FRAME, read_frame, time_columns
from semipfl.loading.in_pieces import read_paged
from semipfl.loading.source import Part
from semipfl.methods.classification import Verdicts, classify_recording
from semipfl.preprocessing.names import listing, standard_name
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.paging import Scratch, pieces
from semipfl.preprocessing.quality import count_flags, describe_flags
from semipfl.preprocessing.reference_task import usable_windows
from semipfl.preprocessing.streams import Session, Stream
from semipfl.preprocessing.task_matching import stand_ins
from semipfl_client.kept_models import KeptModels
from semipfl_client.prediction import Prediction, describe
from semipfl_client.store import Assignment, read_model

log = logging.getLogger(__name__)

_ARRAY = "the array"


class DeviceModel:
    """Make one with `load`. docs/python-api.md lists what is public."""

    def __init__(self, assignment: Assignment, state: Message) -> None:
        self.task = task = assignment.task
        self.classes = task.classes
        self.channels = task.channels
        self.units = task.units or ("",) * len(task.channels)
        self.rate_hz = task.rate_hz
        self.window = task.window
        self.method = assignment.make_method()
        self.state = state
        self.classifier = self.method.load_model(state)

    @classmethod
    def load(cls, path: str | Path) -> "DeviceModel":
        """From a model's file, or from a state folder: its pinned model, or else its newest."""
        place = Path(path)
        stored = read_model(place if place.is_file() else KeptModels(place).in_use())
        if stored is None:
            raise StateError(
                f"there is no model in {path}: let `semipfl client` finish a round there"
            )
        return cls(*stored)

    def probabilities(self, windows: ArrayLike) -> np.ndarray:
        """From (window, time, channel), in the model's units and rate, to (window, class)."""
        values = self._windows(windows)
        if not len(values):
            return np.empty((0, len(self.classes)), np.float32)
        with np.errstate(all="ignore"):
            probabilities = self.classifier.probabilities(self.method.transform(values))
        if not np.isfinite(probabilities).all():
            raise DataError("the samples are too large to compute with: check their units")
        return probabilities

    def predict(
        self,
        samples: ArrayLike,
        *,
        rate_hz: float | None = None,
        channels: Iterable[str] | None = None,
        smooth: bool = False,
    ) -> list[Prediction]:
        """A prediction for each window of evenly spaced (time, channel) samples.

        `rate_hz` and `channels` describe the samples, and default to the model's own. With
        `smooth`, each label also weighs the windows before and after it. A DataFrame's columns are
        matched by name, and those that the model does not use are left out. Without `rate_hz`, one
        that has times is read as its file would be, so that they give its rate and its gaps.
        """
        given = [] if channels is None else [str(name) for name in channels]
        if hasattr(samples, "columns"):
            frame = _renamed(samples, given, self.task.present_channels)
            if rate_hz is None and time_columns(frame) - set(self.channels):
                dataset = read_frame(frame, ReadOptions(), self._read)
                return list(self._predict_windows(self._cut(dataset), smooth))
            values, names = _named_columns(frame, self.task.present_channels)
        else:
            values = _numbers(samples).copy()
            present = self.task.present_channels
            names = given or list(present if values.shape[1:] == (len(present),) else self.channels)
        rate = self.rate_hz if rate_hz is None else rate_hz
        if values.ndim != 2 or values.shape[1] != len(names):
            raise DataError(f"expected samples of shape (n, {len(names)}), got {values.shape}")
        options = parse_settings(ReadOptions, {"rate": rate})
        stream = Stream(names, [""] * len(names), values, rate=rate)
        part = Part("samples", (), lambda _: [Session("", _ARRAY, [stream])])
        return list(self.predictions(part, options, smooth=smooth))

    def predict_file(
        self, source: str | Path, *, smooth: bool = False, **options: Any
    ) -> list[Prediction]:
        """A prediction for each window of a file, folder or archive.

        `options` are the reading flags of `semipfl predict`, such as `rate=100`.
        """
        return list(self.predictions(source, parse_settings(ReadOptions, options), smooth=smooth))

    def encode(self, windows: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Each window's latent code, and the index of its likeliest class."""
        return self._autoencoder().encode(self._windows(windows))

    def decode(self, codes: ArrayLike, classes: ArrayLike) -> np.ndarray:
        """The windows that `encode`'s results stand for."""
        autoencoder = self._autoencoder()
        latent = _numbers(codes)
        indices = _numbers(classes)
        blank = np.zeros((1, self.window, len(self.channels)), np.float32)
        size = autoencoder.encode(blank)[0].shape[1]
        known = indices.ndim == 1 and np.isin(indices, range(len(self.classes))).all()
        if not known or latent.shape != (len(indices), size):
            raise DataError(f"expected codes of shape (n, {size}), and n class indices")
        return autoencoder.decode(latent, indices)

    def reconstruction_error(self, windows: ArrayLike) -> np.ndarray:
        """Each window's mean squared error in z-scores."""
        return self._autoencoder().reconstruction_error(self._windows(windows))

    def predictions(
        self, source: str | Path | Part, options: ReadOptions, *, smooth: bool = False
    ) -> Iterator[Prediction]:
        return self._predict_windows(self._cut(self._read(source, options)), smooth)

    def _read(self, source: str | Path | Part, options: ReadOptions) -> Dataset:
        return read_paged(source, options, self.task, ignore_labels=True)

    def _cut(self, dataset: Dataset) -> Windows:
        """The windows of what was read, whose warnings are logged."""
        for warning in dataset.warnings:
            log.warning("warning: %s", warning)
        return usable_windows(dataset, self.task)

    def _predict_windows(self, windows: Windows, smooth: bool) -> Iterator[Prediction]:
        flagged: Counter[str] = Counter()
        unknown = 0
        for file, own in _by_file(windows):
            verdicts = classify_recording(
                self.method, self.classifier, own, smoothed=smooth, scratch=Scratch()
            )
            flagged.update(count_flags(verdicts.flags))
            unknown += int((verdicts.unknown & (verdicts.flags == 0)).sum())
            name = "" if file in (_ARRAY, FRAME) else file
            for first, stop in pieces(0, len(own)):
                some = own.select(slice(first, stop))
                starts = some.starts(self.rate_hz).tolist()
                dates = some.dates(self.rate_hz).tolist()
                rows = Verdicts(*(array[first:stop] for array in vars(verdicts).values()))
                yield from describe(self.task, rows, starts, dates, name)
        if flagged:
            log.warning("warning: %s", describe_flags(flagged, len(windows)))
        if unknown:
            log.info("%d of %d windows are unknown: unlike every class", unknown, len(windows))

    def _windows(self, windows: ArrayLike) -> np.ndarray:
        values = _numbers(windows)
        shape = (self.window, len(self.channels))
        if values.shape[1:] != shape:
            raise DataError(
                f"expected windows of shape (n, {shape[0]}, {shape[1]}), got {values.shape}"
            )
        if not np.isfinite(values).all():
            raise DataError("the windows hold NaN or infinity")
        return values

    def _autoencoder(self) -> Any:
        if not hasattr(self.classifier, "decode"):
            raise SettingsError(f"a model of '{self.method.name}' has no decoder: use ssvae")
        return self.classifier


def _by_file(windows: Windows) -> Iterator[tuple[str, Windows]]:
    """The name and the windows of each file, or of each subject's part of it."""
    first = 0
    counts = np.bincount(windows.recording_index, minlength=len(windows.recordings)).tolist()
    pairs = zip(windows.recordings, counts, strict=True)
    for (_, file), own in groupby(pairs, lambda pair: (pair[0].subject, pair[0].source)):
        count = sum(count for _, count in own)
        if count:
            yield file, windows.select(slice(first, first + count))
        first += count


def _renamed(frame: Any, given: list[str], channels: Sequence[str]) -> Any:
    """A DataFrame with text for names. `given` renames all its columns, or chooses among them."""
    columns = list(frame.columns)
    if 0 < len(given) < len(columns) and set(given) <= set(columns):
        kept = {*given, *time_columns(frame)}
        return frame[[name for name in columns if name in kept]]
    if not given and columns == list(range(len(channels))):  # made from an array, with no names
        given = list(channels)
    names = given or [str(column) for column in columns]
    if len(names) != len(columns):
        raise DataError(f"`channels` has {len(names)} names, for {len(columns)} columns")
    return frame.set_axis(names, axis=1)


def _named_columns(frame: Any, channels: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """A DataFrame's columns for these channels, and their names."""
    names = list(frame.columns)
    useful = {standard_name(name) for own in channels for name in (own, *stand_ins(own))}
    used = [index for index, name in enumerate(names) if standard_name(name) in useful]
    if not used:
        raise DataError(f"the columns {listing(names)} lack the channels {listing(channels)}")
    if len({standard_name(names[index]) for index in used}) < len(used):
        raise DataError(f"two of the columns {listing(names)} name the same channel")
    values = np.column_stack([_numbers(frame[names[index]]) for index in used])
    return values, [names[index] for index in used]


def _numbers(values: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(values, np.float32)
    except (TypeError, ValueError) as error:
        raise DataError(f"the samples are not an array of numbers: {error}") from None
