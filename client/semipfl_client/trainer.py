"""Hosts a client algorithm: feeds it data, and stores its state before any reply leaves."""

import logging
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from semipfl.core.errors import MessageError, SemiPFLError
from semipfl.core.message import Message
from semipfl.core.method import (
    NO_MODEL,
    AnyMethod,
    ClientAlgorithm,
    DeviceOptions,
    Examples,
    RoundMetrics,
)
from semipfl.core.protocol import bounded_cached
from semipfl.utils.scoring import Score, score
from semipfl_client.consent import read_consent, settle_consent
from semipfl_client.data.training_data import TrainingData
from semipfl_client.model_check import require_working
from semipfl_client.privacy_ledger import PrivacyLedger
from semipfl_client.private_algorithm import PrivateAlgorithm
from semipfl_client.settings import ClientSettings
from semipfl_client.store import Assignment, LocalStore

log = logging.getLogger(__name__)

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
        self._store = store
        self._lock = threading.RLock()
        self._stored = store.learner_state()
        self._consent = read_consent(store) or settle_consent(store, settings)
        self._privacy = PrivacyLedger(store, self._consent) if self._consent.private else None
        self.private = self._privacy is not None
        self._options = DeviceOptions(
            share_statistics=settings.share_statistics,
            class_means=self._consent.class_means or "keep",
            receive_only=self._consent.receive_only,
        )
        self.receive_only = self._consent.receive_only
        self._held_out: Examples | None = None
        self._score: Score | None = None
        self._score_is_current = False
        self._begin(assignment, method, data)

    @property
    def has_model(self) -> bool:
        return self.model_version() != NO_MODEL

    @property
    def privacy_spent(self) -> bool:
        return self._privacy is not None and self._privacy.mechanism.spent

    @property
    def privacy_loss(self) -> tuple[float, int]:
        """The rho that has been spent, and on how many vectors."""
        consent = self._consent if self._privacy is None else self._privacy.consent
        return consent.rho_spent, consent.released

    @property
    def terms(self) -> str:
        """Changes with the run's settings and the owner's choices, and never with the data."""
        chosen = (self._options.class_means, self._options.share_statistics, self._consent.budget)
        return f"{self.method.settings.model_dump_json()} {chosen}{self.assignment.revision_id}"

    @property
    def bytes_written(self) -> int:
        return self._store.bytes_written

    def raise_privacy_loss(self, rho: float, released: int) -> None:
        """Take the coordinator's record where it is the greater, as after a restored backup."""
        with self._lock:
            if self._privacy is not None and self._privacy.raise_to(rho, released):
                self._save()

    def reassign(self, assignment: Assignment) -> None:
        """Go on under other settings for the same task, with all that has been learnt."""
        with self._lock:
            self._remember_algorithm()
            self.assignment = assignment
            self.method = assignment.make_method()
            self._algorithm = self._restored_algorithm()
            self._algorithm.set_examples(self._examples)

    def change_task(self, assignment: Assignment, method: AnyMethod, data: TrainingData) -> None:
        """Go on with `data` that was read for another task. The privacy record stays."""
        with self._lock:
            self._begin(assignment, method, data)
            self._refit()

    def set_data(self, data: TrainingData) -> None:
        """Take new recordings or labels, and improve the model with them at once."""
        with self._lock:
            self._take(data)
            self._refit()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """No round runs meanwhile, so its peak of memory does not add to the caller's."""
        with self._lock:
            yield

    def drop_data(self) -> None:
        """While paused: free the examples, until `set_data` brings new ones."""
        self._examples = self._no_examples
        self._algorithm.set_examples(self._no_examples)
        self._held_out = None

    def catch_up(self) -> None:
        """After a restart: learn from labels and recordings that came while the daemon was down."""
        with self._lock:
            before = self._stored.get("data")
            if before is None:
                return
            now = (self._data_checksum, list(self._options.missing_channels))
            marked = "receive_only" in self._stored
            if (before.meta["checksum"], before.meta.get("missing", [])) != now:
                self._refit()
            elif not self._store.model_file.exists() or marked != self.receive_only:
                self._save()

    def handle(self, work: Message, seed: int) -> Message:
        with self._lock, self._step(f"{work.kind!r:.60}"):
            reply = self._algorithm.handle(work, seed)
            reply.require_finite()
            if self.receive_only and reply.arrays:
                raise MessageError("this device is --receive-only, and was asked for an update")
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
                try:
                    self._score = self._measure()
                except Exception as error:
                    if not self.private:  # a private device must not be seen to fail on its data
                        raise
                    log.warning("warning: the model cannot be scored: %s", error)
                    self._score = None
                self._score_is_current = True
            return self._score

    def _begin(self, assignment: Assignment, method: AnyMethod, data: TrainingData) -> None:
        self.assignment = assignment
        self.method = method
        self._options = replace(self._options, missing_channels=assignment.task.missing_channels)
        learnt_under = (
            self._stored["data"].meta.get("revision_id", "") if "data" in self._stored else ""
        )
        earlier = None
        if learnt_under != assignment.revision_id:  # model.spfl stays, until there is a new model
            earlier = self._stored.pop(_ALGORITHM, None)
            self._stored.pop("decoy", None)
        self._algorithm = self._restored_algorithm()
        if earlier is not None:
            self._algorithm.carry_over(earlier)
            self._remember_algorithm()
        self._take(data)
        own = data.training
        self._no_examples = Examples(own.inputs[:0].copy(), own.labels[:0], own.follows[:0])

    def _refit(self) -> None:
        try:
            with self._step("the refit"):
                self._algorithm.refit()
        except MessageError as error:  # what a coordinator once sent must not end the daemon
            log.warning("warning: the model was not refitted: %s", error)

    @contextmanager
    def _step(self, what: str) -> Iterator[None]:
        """Store what the algorithm does in this block, or undo it if it fails."""
        before = dict(self._stored)
        try:
            yield
            self._save()
        except Exception as error:
            self._stored = before
            self._algorithm = self._restored_algorithm()
            self._algorithm.set_examples(self._examples)
            if isinstance(error, SemiPFLError):
                raise
            cause = "lack of memory" if isinstance(error, MemoryError) else f"{error!r:.200}"
            raise MessageError(f"{what} failed with {cause}") from error

    def _restored_algorithm(self) -> ClientAlgorithm:
        if self._privacy is None:
            algorithm = self.method.device(self._options)
        else:
            algorithm = PrivateAlgorithm(self.method, self._options, self._privacy.mechanism)
            if "decoy" in self._stored:
                algorithm.decoy.restore(self._stored["decoy"])
        if _ALGORITHM in self._stored:
            algorithm.restore(self._stored[_ALGORITHM])
        return algorithm

    def _remember_algorithm(self) -> None:
        self._stored[_ALGORITHM] = self._algorithm.state()
        self._stored.pop("decoy", None)
        if isinstance(self._algorithm, PrivateAlgorithm):
            self._stored["decoy"] = self._algorithm.decoy.state()

    def _take(self, data: TrainingData) -> None:
        self._examples = data.training
        self._algorithm.set_examples(data.training)
        self._held_out = data.held_out
        self._score_is_current = False
        labels = data.training.labels
        classes = self.method.task.classes
        counts = np.bincount(labels[labels >= 0], minlength=len(classes))
        self._data_checksum = zlib.crc32(labels.tobytes())
        some_windows = data.training.inputs[:: -(1 + len(labels) // 16)]
        self.data_fingerprint = zlib.crc32(some_windows.tobytes(), self._data_checksum)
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
        # The record outlives --end-privacy, or ending and resuming would refill the budget.
        if self._privacy is not None:
            self._stored["privacy"] = self._privacy.save()
        model = self._algorithm.model()
        if model is not None:
            if not self.private:  # a private algorithm has checked it, unseen
                require_working(self.method, model)
            self._store.save_model(self.assignment, model)
        self._remember_algorithm()
        basis = {
            "revision_id": self.assignment.revision_id,
            "missing": list(self._options.missing_channels),
        }
        stated = {key: value for key, value in basis.items() if value}
        self._stored["data"] = Message("data", meta={"checksum": self._data_checksum, **stated})
        self._stored.pop("receive_only", None)
        if self.receive_only:
            self._stored["receive_only"] = Message("receive_only")
        self._store.save_learner_state(self._stored)
