"""What happens to each live window: it is predicted, recorded, and shown to rules and questions."""

import contextlib
import logging
import secrets
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from semipfl.core.errors import SemiPFLError
from semipfl.core.task import TaskSpec
from semipfl.preprocessing.quality import OK
from semipfl_client.current_task import CurrentTask
from semipfl_client.data.archive import Archive, Recorder
from semipfl_client.data.label_book import LabelBook
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.history.bout_files import BoutFiles
from semipfl_client.history.days import FOLDER
from semipfl_client.history.live_log import LiveLog
from semipfl_client.labels.questions import Asker, Questions
from semipfl_client.live.feed import Feed
from semipfl_client.live.predictor import Predictor
from semipfl_client.live.rules import Episode, Rule, watch
from semipfl_client.live.signal_log import SignalLog
from semipfl_client.live.warner import Warner
from semipfl_client.prediction import Prediction
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore

if TYPE_CHECKING:
    from semipfl_client.live.webhook import Webhook

log = logging.getLogger(__name__)


class Monitor:
    def __init__(
        self,
        settings: ClientSettings,
        store: LocalStore,
        task: TaskSpec | CurrentTask,
        device: str,
        webhook: "Webhook | None",
    ) -> None:
        self.current = CurrentTask.of(task)
        task = self.current.task
        self.device = device
        self.feed = Feed()
        self.predictor = Predictor(store.folder, task, smooth=settings.smooth)
        self.history = LiveLog(BoutFiles(store.folder / FOLDER))
        self._store = store
        self._budget = settings.questions
        self._asker: Asker | None = None
        self._webhook = webhook
        self._rules = [watch(Rule.parse(text, task)) for text in settings.rule]
        archive = Archive(store.folder, task)
        self._recorder = Recorder(archive, LabelBook(store.folder), settings.live_mb)
        self._lock = threading.Lock()
        self._closed = False
        self._warn = Warner()
        self._signal_log = SignalLog()

    @property
    def task(self) -> TaskSpec:
        return self.current.task

    @property
    def questions(self) -> Questions:
        return Questions(self._store, self.task)

    def take(self, windows: Sequence[LiveWindow]) -> list[tuple[Prediction, dict[str, Any]]]:
        """Record and predict windows. Returns each prediction with its JSON event."""
        with self._lock:
            if self._closed:
                return []
            answers = self.predictor.predict(windows)
            predictions = [answer.prediction for answer in answers]
            for window in windows:
                with self._surviving("cannot record live samples"):
                    self._recorder.add(window)
            if windows and not predictions:
                self._warn("there is no model yet: samples are recorded, but not predicted")
            events = list(map(_as_event, windows, predictions))
            for window, answer in zip(windows, answers, strict=False):
                self.history.add(window, answer.prediction)
                self._react(window, answer.prediction, answer.settled)
            self.feed.publish(events)
            return list(zip(predictions, events, strict=True))

    def close(self) -> None:
        with self._lock, self._surviving("cannot record live samples"):
            self._closed = True
            self._signal_log.summarise()
            self.history.flush()
            self._recorder.close()

    def _react(self, window: LiveWindow, prediction: Prediction, settled: bool) -> None:
        self._signal_log.see(prediction)
        for rule in self._rules:
            if episode := rule.see(prediction, window.follows, settled):
                self._alert(episode, window.date - window.start)
        if self._budget and settled and prediction.status == OK:
            if self._asker is None or self._asker.task is not self.task:
                self._asker = Asker(self.questions, self._budget)
            with self._surviving("cannot ask a question"):
                # By name, since a pinned model may have other classes than the task.
                chances = prediction.probabilities
                probabilities = np.array(
                    [chances.get(name, 0.0) for name in self._asker.task.classes]
                )
                if question := self._asker.see(window, probabilities):
                    answers = ", ".join(question.answers)
                    log.info("What are you doing: %s? Answer with `semipfl ask`", answers)

    def _alert(self, episode: Episode, clock: float) -> None:
        log.info("The rule '%s' fired at %.1f s", episode.rule.text, episode.end)
        if self._webhook is not None:
            alert = {
                "id": secrets.token_hex(8),
                "device": self.device,
                "rule": episode.rule.text,
                "label": episode.rule.label,
                "confidence": round(episode.confidence, 4),
                "start": round(episode.start, 3),
                "end": round(episode.end, 3),
                "time": round(clock + episode.start, 3),
            }
            self._webhook.send(alert)

    @contextlib.contextmanager
    def _surviving(self, what: str) -> Iterator[None]:
        """A full disk must not stop predictions or alerts."""
        try:
            yield
        except (SemiPFLError, OSError) as error:
            self._warn(f"{what}: {getattr(error, 'strerror', None) or error}")


def _as_event(window: LiveWindow, prediction: Prediction) -> dict[str, Any]:
    return {
        "start": round(prediction.start, 3),
        "end": round(prediction.end, 3),
        "label": prediction.label,
        "confidence": round(prediction.confidence, 4),
        "time": round(window.date, 3),
        "status": prediction.status,
        "reason": prediction.reason,
    }
