"""The server side of federated averaging (McMahan et al., 2017), for a model that is one vector.

Device k sends delta_k, its trained minus the global parameters, and a weight n_k. Then

    parameters += sum_k n_k clip(delta_k) / sum_k n_k

where clip bounds the L2 norm, and n_k counts its examples up to MAX_WEIGHT (1 if it is private).
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field

from semipfl.core.bundle import whole_number
from semipfl.core.message import Message
from semipfl.core.method import CohortStrategy, Outcome, Phase, ServerAlgorithm
from semipfl.core.settings import Settings
from semipfl.federated.cohort_sampling import draw_cohort
from semipfl.federated.secure_sum import MAX_COHORT, MIN_COHORT, SecureSum, Total
from semipfl.privacy.clipping import clip

TRAIN = "train"
DELIVER = "global-model"
# No device outweighs one with this many examples, whatever it claims.
MAX_WEIGHT = 1000
# Room in a secure sum for the noise that a private device adds after clipping.
_NOISE_HEADROOM = 16
# A secure sum's rounding error grows with `clip`, so beyond this it takes 64 bits a value.
_LARGEST_CLIP_IN_32_BITS = 10.0


class AveragingSettings(Settings):
    cohort_fraction: float = Field(1.0, gt=0, le=1, description="Of the ready devices, drawn")
    min_cohort: int = Field(1, ge=1, le=MAX_COHORT, description="Fewest devices in an average")
    max_cohort: int = Field(32, ge=MIN_COHORT, le=MAX_COHORT, description="Most devices drawn")
    quorum: float = Field(0.5, gt=0, le=1, description="Of the cohort, that must answer in time")
    deadline_seconds: float = Field(120.0, gt=0, description="For each phase of a round")
    clip: float = Field(10.0, gt=0, le=1e6, description="The largest norm of a device's update")
    secure: bool = Field(False, description="Show the coordinator only the cohort's sum")

    @property
    def fewest_devices(self) -> int:
        return max(self.min_cohort, MIN_COHORT if self.secure else 1)


class AveragingServer(ServerAlgorithm):
    """Holds the global model: `parameters`, which rounds change, and `fixed` arrays, which travel
    with them unchanged (a scaler, say).
    """

    def __init__(
        self,
        settings: AveragingSettings,
        parameters: np.ndarray,
        fixed: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.parameters = parameters.astype(np.float32)
        self.fixed = dict(fixed or {})
        self.rounds = 0
        self.cohort = AveragingStrategy(settings, self)

    @classmethod
    def from_state(cls, settings: AveragingSettings, state: Message) -> "AveragingServer":
        coordinator = cls(settings, state.arrays["parameters"])
        coordinator.restore(state)
        return coordinator

    @property
    def version(self) -> int:
        return self.rounds

    def global_model(self, kind: str) -> Message:
        """The parameters and the fixed arrays, as a message of this kind."""
        arrays = {**self.fixed, "parameters": self.parameters}
        return Message(kind, arrays, {"version": self.version, "rounds": self.rounds})

    def deliver(self, device: str, seed: int) -> Message:
        return self.global_model(DELIVER)

    def apply(self, device: str | None, update: Message) -> None:
        self.parameters = self.parameters + update.arrays["delta"]
        self.rounds += 1

    def state(self) -> Message:
        return self.global_model("averaging")

    def restore(self, state: Message) -> None:
        self.fixed = dict(state.expect("averaging").arrays)
        self.parameters = self.fixed.pop("parameters")
        self.rounds = state.meta["rounds"]


class AveragingStrategy(CohortStrategy):
    """One round of averaging: a single phase in the clear, or the four of a secure sum."""

    def __init__(self, settings: AveragingSettings, coordinator: AveragingServer) -> None:
        self._settings = settings
        self._coordinator = coordinator
        self._size = len(coordinator.parameters)
        # A device adds [delta / clip, 1] * weight / MAX_WEIGHT, so the last value sums the weights.
        bits = 32 if settings.clip <= _LARGEST_CLIP_IN_32_BITS else 64
        self._sum = SecureSum(
            self._size + 1,
            _NOISE_HEADROOM,
            bits,
            settings.deadline_seconds,
            settings.fewest_devices,
        )

    def open(self, ready: Sequence[str], seed: int) -> Phase | None:
        settings = self._settings
        if len(ready) < settings.fewest_devices:
            return None
        size = min(_share(settings.cohort_fraction, len(ready)), settings.max_cohort)
        size = max(size, settings.fewest_devices)
        cohort = draw_cohort(ready, size, seed)
        quorum = max(_share(settings.quorum, size), settings.fewest_devices)
        if settings.secure:
            return self._sum.open(cohort, quorum)
        work = dict.fromkeys(cohort, self._coordinator.global_model(TRAIN))
        return Phase(work, Message(TRAIN, meta={"quorum": quorum}), settings.deadline_seconds)

    def check(self, sent: Message, reply: Message) -> None:
        if sent.kind == TRAIN:
            reply.expect("update").array("delta", (self._size,), np.float32)
            whole_number(reply, "weight", 1, MAX_WEIGHT)
        else:
            self._sum.check(sent, reply)

    def advance(self, memo: Message, replies: Mapping[str, Message]) -> Phase | Outcome:
        if memo.kind == TRAIN:
            return self._average(replies, memo.meta["quorum"])
        step = self._sum.advance(memo, replies, self._coordinator.global_model(TRAIN))
        if not isinstance(step, Total):
            return step
        weight = step.vector[-1]
        devices = len(step.devices)
        if not 0.5 / MAX_WEIGHT <= weight / devices <= 1.001:
            return Outcome(None, "the secure sum is impossible: a device sent a false vector")
        return self._outcome(step.vector[:-1] * (self._settings.clip / weight), devices)

    def _average(self, replies: Mapping[str, Message], quorum: int) -> Outcome:
        if len(replies) < quorum:
            return Outcome(None, f"{len(replies)} devices answered, below the quorum of {quorum}")
        total = np.zeros(self._size)
        for reply in replies.values():
            total += reply.meta["weight"] * clip(reply.arrays["delta"], self._settings.clip)
        weight = sum(reply.meta["weight"] for reply in replies.values())
        return self._outcome(total / weight, len(replies))

    def _outcome(self, mean: np.ndarray, devices: int) -> Outcome:
        # A secure sum hides each update, so only the mean can be bounded here.
        delta = clip(mean, self._settings.clip).astype(np.float32)
        return Outcome(Message("average", {"delta": delta}, {"devices": devices}))


def _share(fraction: float, count: int) -> int:
    return math.ceil(round(fraction * count, 9))  # 0.3 * 10 is a hair over 3
