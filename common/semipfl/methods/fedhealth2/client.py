"""A FedHealth 2 device: `fedbn`, with an offset of its own from the global model."""

from dataclasses import replace

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import DeviceOptions
from semipfl.federated.averaging import TRAIN
from semipfl.methods.fedavg.batch_norm import BatchNormNetwork
from semipfl.methods.fedavg.client import DenseClient, Variation
from semipfl.methods.fedhealth2.server import MIX
from semipfl.methods.fedhealth2.settings import FedHealth2Settings
from semipfl.nn.dense import DenseNetwork
from semipfl.privacy.clipping import clip

# The statistics of fewer windows would come close to the features of one.
_FEWEST_WINDOWS = 20


class FedHealth2Client(DenseClient):
    """Keeps `offset` in `local`, and `delta`, the result of its last training, for the mix."""

    _settings: FedHealth2Settings

    def __init__(
        self,
        dense: DenseNetwork,
        variation: Variation,
        settings: FedHealth2Settings,
        options: DeviceOptions,
    ) -> None:
        super().__init__(dense, variation, settings, options)
        # They do not pass through the privacy mechanism, whose noise would drown them.
        self._sends_statistics = not options.release.private

    def handle(self, work: Message, seed: int) -> Message:
        if work.kind == MIX:
            correction = work.array("correction", (self._dense.size,), np.float32)
            own = self._settings.own_weight * self.local.get("delta", np.zeros_like(correction))
            self.local["offset"] = own + correction
            return Message("received")
        if work.kind != TRAIN:
            return super().handle(work, seed)
        self.local.pop("delta", None)
        reply = super().handle(work, seed)
        if not self._sends_statistics or len(self.examples.inputs) < _FEWEST_WINDOWS:
            return reply
        return replace(reply, arrays={**reply.arrays, "statistics": self._statistics(work)})

    def train(self, shared: Message, seed: int) -> np.ndarray:
        trained = super().train(shared, seed)
        if np.isfinite(trained).all():
            self.local["delta"] = clip(trained - shared.arrays["parameters"], self._settings.clip)
        return trained

    def _weights(self, shared: Message) -> np.ndarray:
        weights = super()._weights(shared)
        weights[: self._dense.size] += self.local.get("offset", 0)
        return weights

    def _statistics(self, shared: Message) -> np.ndarray:
        """Under the global network, not the device's own, so that devices can be compared."""
        weights = np.concatenate([shared.arrays["parameters"], shared.arrays["kept"]])
        return BatchNormNetwork(self._dense).statistics(weights, self.own_windows(shared))
