"""A round of FedHealth 2: devices train, and then each is sent its own mix of the others' models.

Device i's model is the global one plus an offset, which only the device keeps. With delta_i its
trained model minus the global one, and mean the deltas' federated average,

    global  += mean
    offset_i = own_weight * delta_i + (1 - own_weight) * sum_j w_ij delta_j - mean

so that its model becomes the paper's weighted average of the trained models. The coordinator sends
the last two terms as `correction`. The device adds the first, which is thus free of privacy noise.
"""

from collections.abc import Mapping

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import Outcome, Phase
from semipfl.federated.averaging import TRAIN, AveragingServer, AveragingStrategy
from semipfl.methods.fedhealth2.settings import FedHealth2Settings
from semipfl.methods.fedhealth2.similarity import peer_weights
from semipfl.privacy.clipping import clip

MIX = "mix"


class FedHealth2Server(AveragingServer):
    def __init__(
        self,
        settings: FedHealth2Settings,
        parameters: np.ndarray,
        fixed: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        super().__init__(settings, parameters, fixed)
        self.cohort = MixingStrategy(settings, self)


class MixingStrategy(AveragingStrategy):
    _settings: FedHealth2Settings

    def check(self, sent: Message, reply: Message) -> None:
        if sent.kind == MIX:
            reply.expect("received")
            return
        super().check(sent, reply)
        if "statistics" in reply.arrays:
            reply.array("statistics", (2, sum(self._settings.hidden)), np.float32)

    def advance(self, memo: Message, replies: Mapping[str, Message]) -> Phase | Outcome:
        if memo.kind != TRAIN:  # a device that missed its mix just keeps its earlier offset
            return Outcome(Message("average", memo.arrays, memo.meta))
        average = super().advance(memo, replies)
        if isinstance(average, Phase) or average.update is None:
            return average
        settings = self._settings
        deltas = [clip(reply.arrays["delta"], settings.clip) for reply in replies.values()]
        statistics = [reply.arrays.get("statistics") for reply in replies.values()]
        peers = peer_weights(statistics, settings.hidden).astype(np.float32) @ np.stack(deltas)
        corrections = (1 - settings.own_weight) * peers - average.update.arrays["delta"]
        work = {
            device: Message(MIX, {"correction": correction.astype(np.float32)})
            for device, correction in zip(replies, corrections, strict=True)
        }
        memo = Message(MIX, average.update.arrays, average.update.meta)
        return Phase(work, memo, settings.deadline_seconds)
