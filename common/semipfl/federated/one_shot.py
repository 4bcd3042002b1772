"""A running total to which each device adds once, through a secure sum.

The cohorts of any two sums have no device in common, so no comparison of them isolates one.
"""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np

from semipfl.core.bundle import bundle, part
from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.method import CohortStrategy, Outcome, Phase, PrivacyMechanism
from semipfl.federated.cohort_sampling import draw_cohort
from semipfl.federated.secure_sum import KEYS, MIN_COHORT, PHASES, SecureSum, Total
from semipfl.federated.secure_sum_client import Contribute, SecureSumClient
from semipfl.privacy.clipping import clip

SUM = "secure-total"
_LARGE_COHORT = 32
# Room for the noise that a private device adds after clipping.
_NOISE_HEADROOM = 4096
_FILTER_BYTES = 16_384


class OneShotSum(CohortStrategy):
    """The coordinator's side. Its owner passes updates of the kind SUM to `apply`, and stores
    `state` with its own.
    """

    def __init__(
        self,
        length: int,
        bound: float,
        min_cohort: int = MIN_COHORT,
        deadline_seconds: float = 120.0,
    ) -> None:
        self.total = np.zeros(length)
        self.contributors = 0
        self.sums = 0
        self.request = Message("contribute")  # what each device's `contribute` is given
        self._bound = bound
        self._min_cohort = max(MIN_COHORT, min_cohort)
        limit = bound * _NOISE_HEADROOM
        self._sum = SecureSum(length, limit, 64, deadline_seconds, self._min_cohort)
        # A Bloom filter of past contributors keeps the state's size fixed. Its rare mistake is
        # to pass over a newcomer, which matters little once thousands have contributed.
        self._seen = np.zeros(_FILTER_BYTES, np.uint8)

    def open(self, ready: Sequence[str], seed: int) -> Phase | None:
        fresh = [name for name in ready if not self._has_contributed(name)]
        if len(fresh) < self._min_cohort:
            return None
        size = max(_LARGE_COHORT, self._min_cohort)
        if len(fresh) >= size + self._min_cohort:  # those left over can still form a cohort
            fresh = draw_cohort(fresh, size, seed)
        return self._sum.open(fresh)

    def check(self, sent: Message, reply: Message) -> None:
        self._sum.check(sent, reply)

    def advance(self, memo: Message, replies: Mapping[str, Message]) -> Phase | Outcome:
        step = self._sum.advance(memo, replies, self.request)
        if not isinstance(step, Total):
            return step
        total = clip(step.vector, self._bound * len(step.devices))
        return Outcome(Message(SUM, {"total": total}, {"devices": list(step.devices)}))

    def apply(self, update: Message) -> None:
        seen = self._seen.copy()
        for name in update.meta["devices"]:
            for byte, bit in _filter_bits(name):
                seen[byte] |= bit
        self._seen = seen
        self.total = self.total + update.arrays["total"]
        self.contributors += len(update.meta["devices"])
        self.sums += 1

    def state(self) -> Message:
        counts = {"contributors": self.contributors, "sums": self.sums}
        return Message("one-shot-sum", {"total": self.total, "seen": self._seen}, counts)

    def restore(self, state: Message) -> None:
        self.total = state.expect("one-shot-sum").arrays["total"]
        self._seen = state.arrays["seen"]
        self.contributors = state.meta["contributors"]
        self.sums = state.meta["sums"]

    def _has_contributed(self, name: str) -> bool:
        return all(self._seen[byte] & bit for byte, bit in _filter_bits(name))


class OneShotContributor:
    """The device's side. It counts as having contributed once its masked vector is made, since
    it cannot know whether a round that seemed to abort was completed without it.
    """

    def __init__(
        self, bound: float, release: PrivacyMechanism, min_cohort: int = MIN_COHORT
    ) -> None:
        self.contributed = False
        self._bound = bound
        self._privacy = release
        self._secure_sum = SecureSumClient(min_cohort)

    @staticmethod
    def takes(work: Message) -> bool:
        return work.kind in PHASES

    def handle(self, work: Message, contribute: Contribute) -> Message:
        """Answer one phase. `contribute` turns the server's request into this device's vector."""
        if work.kind == KEYS and self.contributed:
            raise MessageError("this device has added to a sum already, and does so only once")

        def contribute_once(request: Message) -> np.ndarray:
            vector = self._privacy(clip(contribute(request), self._bound), self._bound)
            self.contributed = True
            return vector

        return self._secure_sum.handle(work, contribute_once)

    def state(self) -> Message:
        state = Message("one-shot-contributor", meta={"contributed": self.contributed})
        return bundle(state, secure_sum=self._secure_sum.state())

    def restore(self, state: Message) -> None:
        self.contributed = state.expect("one-shot-contributor").meta["contributed"]
        self._secure_sum.restore(part(state, "secure_sum"))


def _filter_bits(name: str) -> list[tuple[int, int]]:
    words = np.frombuffer(hashlib.sha256(name.encode()).digest(), "<u4")[:4]
    return [(int(word) // 8 % _FILTER_BYTES, 1 << int(word) % 8) for word in words]
