"""Predicts with the pinned or newest saved model, and so never waits for training."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.methods.classification import LiveSmoother, Verdicts, track
from semipfl.preprocessing.missing_sensors import in_channels
from semipfl.preprocessing.quality import LiveJudge
from semipfl.preprocessing.quality.symptoms import windows_in
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.device_model import DeviceModel
from semipfl_client.live.signal_log import SignalLog
from semipfl_client.model_in_use import ModelInUse
from semipfl_client.prediction import Prediction, describe

_BATCH = 64
_REPLAY_SECONDS = 240.0
_REPLAY_QUIET_SECONDS = 30.0
_QUIET = 0.1  # of the channels' usual deviation


@dataclass(frozen=True)
class LivePrediction:
    prediction: Prediction
    settled: bool  # False while the signal may be the start of a fault


class Predictor:
    """`place` is a state folder or a model's file. `task` is that of windows that name none."""

    def __init__(self, place: Path, task: TaskSpec | None = None, *, smooth: bool = False) -> None:
        self._models = ModelInUse(place)
        self._task = task
        self._smooth = smooth
        self._stream: _Stream | None = None

    def predict(self, windows: Sequence[LiveWindow]) -> list[LivePrediction]:
        """One for each window, or none while there is no model."""
        model = self._models.get(windows[-1].task or self._task) if windows else None
        if model is None:
            return []
        windows = [self._fitted(window, model.task) for window in windows]
        predictions: list[LivePrediction] = []
        for source, group in groupby(windows, lambda window: window.source):
            if self._stream is None or self._stream.source != source:
                self._stream = _Stream(source, model, self._smooth)
            own = list(group)
            for first in range(0, len(own), _BATCH):
                predictions += self._stream.predict(model, own[first : first + _BATCH])
        return predictions

    def _fitted(self, window: LiveWindow, task: TaskSpec) -> LiveWindow:
        own = window.task or self._task or task
        if (own.channels, own.missing_channels) == (task.channels, task.missing_channels):
            return window
        values = in_channels(window.values, own.channels, task)
        assert values is not None, "ModelInUse gives only a model that can read them"
        return replace(window, values=values, task=task)

    def follow(self, stream: Iterable[Sequence[LiveWindow]]) -> Iterator[Prediction]:
        """The predictions for a whole stream, with its faults told to the log."""
        signal_log = SignalLog()
        for windows in stream:
            for answer in self.predict(windows):
                signal_log.see(answer.prediction)
                yield answer.prediction
        signal_log.summarise()


class _Stream:
    """What is remembered of one stream, across its gaps and from one model to the next."""

    def __init__(self, source: str, model: DeviceModel, smooth: bool) -> None:
        task = model.task
        self.source = source
        self._model = model
        self._tracker = model.classifier.tracker()
        self._judge = LiveJudge(task)
        self._smoother = LiveSmoother(len(task.classes)) if smooth else None
        self._recent: deque[tuple[np.ndarray, bool]] = deque(
            maxlen=windows_in(_REPLAY_SECONDS, task)
        )
        self._quiet = (False, 0)  # whether the latest quiet windows were usable, and their number

    def predict(self, model: DeviceModel, windows: list[LiveWindow]) -> list[LivePrediction]:
        if model is not self._model:
            self._change_to(model)
        values = np.stack([window.values for window in windows])
        follows = np.array([window.follows for window in windows])
        flags, settled = self._judge.judge(values, follows)
        answer = track(model.method, self._tracker, values, flags == 0)
        self._remember(values, flags == 0)
        verdicts = Verdicts(answer.probabilities, answer.unknown, flags)
        if self._smoother is not None:
            verdicts = self._smoother.push(verdicts, follows, model.classifier)
        starts = [window.start for window in windows]
        dates = [window.date if window.dated else math.nan for window in windows]
        predictions = describe(model.task, verdicts, starts, dates, "")
        return list(map(LivePrediction, predictions, settled.tolist()))

    def _change_to(self, model: DeviceModel) -> None:
        """Replay recent windows, so that the new tracker knows how the sensor is worn."""
        if model.task != self._model.task:
            self._judge = LiveJudge(model.task)
        if model.classes != self._model.classes and self._smoother is not None:
            self._smoother = LiveSmoother(len(model.classes))
        if model.task.present_channels != self._model.task.present_channels or (
            model.channels != self._model.channels
        ):
            self._recent.clear()
        self._model = model
        self._tracker = model.classifier.tracker()
        recent = list(self._recent)
        for first in range(0, len(recent), _BATCH):
            values, usable = zip(*recent[first : first + _BATCH], strict=True)
            track(model.method, self._tracker, np.stack(values), np.array(usable))

    def _remember(self, values: np.ndarray, usable: np.ndarray) -> None:
        """Keep only the start of a long rest, or it would push out the movement before it."""
        task = self._model.task
        moving = usable & ((values.std(axis=1) / task.deviation).max(axis=1) > _QUIET)
        for window, is_usable, moves in zip(values, usable.tolist(), moving, strict=True):
            before = self._quiet[1] if self._quiet[0] == is_usable else 0
            self._quiet = (is_usable, 0 if moves else before + 1)
            if self._quiet[1] <= windows_in(_REPLAY_QUIET_SECONDS, task):
                self._recent.append((window.copy(), is_usable))
