"""A device's side of federated averaging. A method fills in how it trains and personalises."""

from abc import abstractmethod

import numpy as np

from semipfl.core.bundle import bundle, optional_part, part, whole_number
from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.method import NO_MODEL, ClientAlgorithm, DeviceOptions, Examples, RoundMetrics
from semipfl.federated.averaging import DELIVER, MAX_WEIGHT, TRAIN, AveragingSettings
from semipfl.federated.secure_sum_client import SecureSumClient
from semipfl.privacy.clipping import clip
from semipfl.utils.seeds import derive_seed


class AveragingClient(ClientAlgorithm):
    """Clips, adds privacy noise, masks and keeps its state; a subclass does the training.

    The argument `shared` holds the global `parameters` and the server's fixed arrays.
    """

    examples: Examples

    def __init__(self, settings: AveragingSettings, options: DeviceOptions) -> None:
        self.local: dict[str, np.ndarray] = {}  # a method's own arrays: stored, and never sent
        self.loss: float | None = None  # of the last training, for the dashboard
        self._averaging = settings
        self._privacy = options.release
        self._secure_sum = SecureSumClient(settings.fewest_devices)
        self.delivered: Message | None = None
        self._model: Message | None = None

    @abstractmethod
    def example_count(self) -> int:
        """How many examples `train` can use. With none it is not called."""

    @abstractmethod
    def train(self, shared: Message, seed: int) -> np.ndarray:
        """The flat parameters after local training."""

    @abstractmethod
    def personalise(self, shared: Message, seed: int) -> Message:
        """The model that this device predicts with."""

    def set_examples(self, examples: Examples) -> None:
        self.examples = examples

    def cohort_ready(self) -> bool:
        # Whether a private device has labels is itself a fact about its data.
        return self._privacy.private or self.example_count() > 0

    def handle(self, work: Message, seed: int) -> Message:
        work.require_finite()
        if work.kind == DELIVER:
            self._adopt(work)
            return Message("received")
        if self._averaging.secure:
            return self._secure_sum.handle(work, lambda shared: self._summand(shared, seed))
        delta, weight = self._update(work.expect(TRAIN), seed)
        return Message("update", {"delta": delta.astype(np.float32)}, {"weight": weight})

    def refit(self) -> None:
        if self.delivered is not None:
            self._adopt(self.delivered)

    def model(self) -> Message | None:
        return self._model

    def model_version(self) -> int:
        return NO_MODEL if self.delivered is None else self.delivered.meta["version"]

    def round_metrics(self) -> RoundMetrics:
        return RoundMetrics(loss=None if self._privacy.private else self.loss)

    def state(self) -> Message:
        return bundle(
            Message("averaging-device"),
            local=Message("local", dict(self.local)),
            secure_sum=self._secure_sum.state(),
            delivered=self.delivered,
            model=self._model,
        )

    def restore(self, state: Message) -> None:
        self.local = dict(part(state.expect("averaging-device"), "local").arrays)
        self._secure_sum.restore(part(state, "secure_sum"))
        self.delivered = optional_part(state, "delivered")
        self._model = optional_part(state, "model")

    def _adopt(self, shared: Message) -> None:
        self._model = self.personalise(shared, derive_seed("personalise", _version(shared)))
        self.delivered = shared

    def _update(self, shared: Message, seed: int) -> tuple[np.ndarray, int]:
        if "parameters" not in shared.arrays:
            raise MessageError("the message lacks the array 'parameters'")
        # A device that goes from one cohort straight to the next is sent no other model.
        if self.delivered is not None and _version(shared) > self.model_version():
            self._adopt(shared)
        start = shared.arrays["parameters"]
        count = self.example_count()
        delta = self.train(shared, seed) - start if count else np.zeros_like(start)
        if not np.isfinite(delta).all():
            if not self._privacy.private:
                raise MessageError("training gave NaN or infinity; try a lower learning rate")
            delta = np.zeros_like(start)  # an error would reveal something about the data
        bound = self._averaging.clip
        weight = 1 if self._privacy.private else min(max(count, 1), MAX_WEIGHT)
        return self._privacy(clip(delta, bound), bound), weight

    def _summand(self, shared: Message, seed: int) -> np.ndarray:
        delta, weight = self._update(shared, seed)
        return np.append(delta / self._averaging.clip, 1.0) * (weight / MAX_WEIGHT)


def _version(shared: Message) -> int:
    return whole_number(shared, "version", 0, 2**63)
