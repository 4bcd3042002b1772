"""Hosts a client algorithm: feeds it data, and stores its state before any reply leaves."""

import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import (
    NO_MODEL,
    AnyMethod,
    DeviceOptions,
    Examples,
    PrivacyMechanism,
    RoundMetrics,
)
from semipfl.core.protocol import bounded_cached
from semipfl.privacy import GaussianMechanism
from semipfl.utils.scoring import Score, score
from semipfl_client.data.training_data import TrainingData
from semipfl_client.settings import ClientSettings
from semipfl_client.store import Assignment, LocalStore

_SCORING_BATCH = 512
_ALGORITHM = "half"  # the stored key of the algorithm's state


class LocalTrainer:
    """Safe to call from any thread."""

    def __init__(
        self,
        store: LocalStore,
        assignment: Assignment,
        method: AnyMethod,
        settings: ClientSettings,
        data: TrainingData,
    ) -> None:
        self.method = method
        self._store = store
        self._assignment = assignment
        self._lock = threading.RLock()
        self._stored = store.learner_state()
        self._privacy = _gaussian_mechanism(settings, self._stored.get("privacy"))
        self.private = self._privacy is not None
        options = DeviceOptions(self._privacy or PrivacyMechanism(), settings.share_statistics)
        self._algorithm = method.device(options)
        if _ALGORITHM in self._stored:
            self._algorithm.restore(self._stored[_ALGORITHM])
        self._held_out: Examples | None = None
        self._score: Score | None = None
        self._score_is_current = False
        self._take(data)
        own = data.training
        self._no_examples = Examples(own.inputs[:0].copy(), own.labels[:0], own.follows[:0])

    @property
    def has_model(self) -> bool:
        return self.model_version() != NO_MODEL

    @property
    def privacy_spent(self) -> bool:
        return self._privacy is not None and self._privacy.spent

    def set_data(self, data: TrainingData) -> None:
        """Take new recordings or labels, and improve the model with them at once."""
        with self._lock:
            self._take(data)
            self._algorithm.refit()
            self._save()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """No round runs meanwhile, so its peak of memory does not add to the caller's."""
        with self._lock:
            yield

    def drop_data(self) -> None:
        """While paused: free the examples, until `set_data` brings new ones."""
        self._algorithm.set_examples(self._no_examples)
        self._held_out = None

    def catch_up(self) -> None:
        """After a restart: learn from labels and recordings that came while the daemon was down."""
        with self._lock:
            before = self._stored.get("data")
            if before is not None and before.meta["checksum"] != self._data_checksum:
                self._algorithm.refit()
                self._save()

    def handle(self, work: Message, seed: int) -> Message:
        with self._lock:
            reply = self._algorithm.handle(work, seed)
            reply.require_finite()
            self._save()
            return reply

    def model_version(self) -> int:
        with self._lock:
            return self._algorithm.model_version()

    def cached(self) -> dict[str, str]:
        with self._lock:
            return bounded_cached(self._algorithm.cached())

    def cohort_ready(self) -> bool:
        with self._lock:
            return self._algorithm.cohort_ready()

    def round_metrics(self) -> RoundMetrics:
        with self._lock:
            return self._algorithm.round_metrics()

    def score(self) -> Score | None:
        """On the held-out windows; None when there are too few, or no model yet."""
        with self._lock:
            if not self._score_is_current:
                self._score = self._measure()
                self._score_is_current = True
            return self._score

    def _take(self, data: TrainingData) -> None:
        self._algorithm.set_examples(data.training)
        self._held_out = data.held_out
        self._score_is_current = False
        labels = data.training.labels
        classes = self.method.task.classes
        counts = np.bincount(labels[labels >= 0], minlength=len(classes))
        self._data_checksum = zlib.crc32(labels.tobytes())
        self.window_count = len(labels)
        self.label_counts = dict(zip(classes, counts.tolist(), strict=True))

    def _measure(self) -> Score | None:
        state = self._algorithm.model()
        if state is None or self._held_out is None:
            return None
        model = self.method.load_model(state)
        inputs = self._held_out.inputs
        probabilities = [
            model.probabilities(inputs[first : first + _SCORING_BATCH])
            for first in range(0, len(inputs), _SCORING_BATCH)
        ]
        return score(self._held_out.labels, np.concatenate(probabilities))

    def _save(self) -> None:
        self._score_is_current = False
        model = self._algorithm.model()
        if model is not None:
            model.require_finite()  # never replace a good model with a broken one
            self._store.save_model(self._assignment, model)
        # A privacy record outlives a run without the flag, or the flag could refill the budget.
        self._stored[_ALGORITHM] = self._algorithm.state()
        self._stored["data"] = Message("data", meta={"checksum": self._data_checksum})
        if self._privacy is not None:
            self._stored["privacy"] = self._privacy.state()
        self._store.save_learner_state(self._stored)


def _gaussian_mechanism(
    settings: ClientSettings, record: Message | None
) -> GaussianMechanism | None:
    if settings.privacy_epsilon is None:
        return None
    mechanism = GaussianMechanism(
        settings.privacy_epsilon, settings.privacy_delta, settings.privacy_releases
    )
    if record is not None:
        mechanism.restore(record)
    return mechanism
