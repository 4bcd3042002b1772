"""The coordinator's side of the secure sum of Bonawitz et al. (2017), as four cohort phases.

keys    each device makes two key pairs for this round alone
shares  it splits its mask key and its self-mask seed among the others, sealed for each
masked  it sends its vector under its self mask and a mask for each pair, which cancel in the sum
unmask  it reveals one share a peer: of the seed if that peer's vector came, else of the mask key

Device u sends y_u = x_u + PRG(b_u) + sum_(v > u) PRG(s_uv) - sum_(v < u) PRG(s_uv), where b_u is
its self-mask seed and s_uv the key that it agrees with device v.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semipfl.core.bundle import bundle
from semipfl.core.message import Message
from semipfl.core.method import Outcome, Phase
from semipfl.federated import masking
from semipfl.federated.masking import KEY_BYTES, SEALED_BYTES, SHARE_BYTES, Ring

KEYS, SHARES, MASKED, UNMASK = PHASES = (
    "secure-keys",
    "secure-shares",
    "secure-masked",
    "secure-unmask",
)
MIN_COHORT = 3  # in a sum of two, each device could read the other's vector
MAX_COHORT = 256


def least_threshold(devices: int, min_cohort: int = MIN_COHORT) -> int:
    """Over two thirds of the devices, so 30% may drop out, and never a smaller sum than allowed."""
    return max(MIN_COHORT, min_cohort, 2 * devices // 3 + 1)


@dataclass(frozen=True)
class Total:
    vector: np.ndarray  # float64
    devices: Sequence[str]  # those whose vectors are in it


@dataclass(frozen=True)
class SecureSum:
    """All that a round has learnt is in its memo, so any coordinator can carry it on."""

    length: int
    limit: float  # each value is clamped to this size
    bits: int  # 32 or 64, for each value on the wire
    deadline_seconds: float
    min_cohort: int = MIN_COHORT

    def open(self, cohort: Sequence[str], quorum: int = 0) -> Phase:
        """The first phase. Every phase needs max(quorum, least_threshold) replies."""
        threshold = max(quorum, least_threshold(len(cohort), self.min_cohort))
        memo = Message(KEYS, meta={"threshold": threshold})
        return Phase(dict.fromkeys(cohort, Message(KEYS)), memo, self.deadline_seconds)

    def check(self, sent: Message, reply: Message) -> None:
        """Raise MessageError unless `reply` has the shape that this phase needs."""
        reply.expect(sent.kind)
        if sent.kind == KEYS:
            sealing_key, mask_key, _ = reply.array("keys", (3, KEY_BYTES), np.uint8)
            for key in (sealing_key, mask_key):
                masking.agree(masking.new_secret(), key.tobytes(), b"check")
        elif sent.kind == SHARES:
            reply.array("sealed", (len(sent.arrays["keys"]), SEALED_BYTES), np.uint8)
        elif sent.kind == MASKED:
            reply.array("masked", (self.length,), f"uint{sent.meta['bits']}")
        else:
            reply.array("shares", (len(sent.arrays["arrived"]), SHARE_BYTES), np.uint8)

    def advance(
        self, memo: Message, replies: Mapping[str, Message], request: Message
    ) -> Phase | Total | Outcome:
        """`request` tells the devices what to add. An Outcome means that the round aborted."""
        threshold = memo.meta["threshold"]
        if len(replies) < threshold:
            return Outcome(
                None,
                f"{len(replies)} devices answered the phase '{memo.kind}', "
                f"below the threshold of {threshold}",
            )
        if memo.kind == KEYS:
            return self._ask_for_shares(memo, replies)
        if memo.kind == SHARES:
            return self._ask_for_vectors(memo, replies, request)
        if memo.kind == MASKED:
            return self._ask_to_unmask(memo, replies)
        return self._unmask(memo, replies)

    def _ask_for_shares(self, memo: Message, replies: Mapping[str, Message]) -> Phase:
        keys = np.stack([reply.arrays["keys"] for reply in replies.values()])
        work = Message(SHARES, {"keys": keys}, memo.meta)
        memo = Message(SHARES, {"keys": keys}, {**memo.meta, "roster": list(replies)})
        return Phase(dict.fromkeys(replies, work), memo, self.deadline_seconds)

    def _ask_for_vectors(
        self, memo: Message, replies: Mapping[str, Message], request: Message
    ) -> Phase:
        roster = memo.meta["roster"]
        shared = np.array([name in replies for name in roster])
        sealed = np.stack([replies[name].arrays["sealed"] for name in roster if name in replies])
        ring = {"bits": self.bits, "limit": self.limit}
        work = {
            name: bundle(
                Message(MASKED, {"shared": shared, "sealed": sealed[:, place]}, ring),
                request=request,
            )
            for place, name in enumerate(roster)
            if name in replies
        }
        memo = Message(MASKED, {**memo.arrays, "shared": shared}, {**memo.meta, **ring})
        return Phase(work, memo, self.deadline_seconds)

    def _ask_to_unmask(self, memo: Message, replies: Mapping[str, Message]) -> Phase:
        arrived = np.array([name in replies for name in memo.meta["roster"]])
        masked = np.zeros(self.length, f"uint{memo.meta['bits']}")
        for reply in replies.values():
            masked += reply.arrays["masked"]
        work = Message(UNMASK, {"arrived": arrived})
        memo = Message(UNMASK, {**memo.arrays, "arrived": arrived, "masked": masked}, memo.meta)
        return Phase(dict.fromkeys(replies, work), memo, self.deadline_seconds)

    def _unmask(self, memo: Message, replies: Mapping[str, Message]) -> Total | Outcome:
        roster = memo.meta["roster"]
        keys = memo.arrays["keys"]
        arrived = memo.arrays["arrived"]
        ring = Ring(memo.meta["bits"], memo.meta["limit"], len(roster))
        holders = list(replies)[: memo.meta["threshold"]]
        weights = masking.share_weights([roster.index(name) for name in holders])
        total = memo.arrays["masked"].copy()
        for owner in np.flatnonzero(memo.arrays["shared"]):
            shares = [replies[name].arrays["shares"][owner].tobytes() for name in holders]
            secret = masking.join_secret(shares, weights)
            _, mask_key, commitment = (row.tobytes() for row in keys[owner])
            if arrived[owner] and masking.commitment(secret) == commitment:
                total -= ring.mask(secret, self.length)
            elif not arrived[owner] and masking.public_key(secret) == mask_key:
                # Adding the masks that the lost device would have added cancels its peers'.
                for peer in np.flatnonzero(arrived):
                    peer_key = keys[peer, 1].tobytes()
                    total += ring.pair_mask(secret, peer_key, self.length, bool(owner < peer))
            else:
                return Outcome(None, f"the shares of {roster[owner]} do not rebuild its secret")
        return Total(ring.decode(total), [roster[place] for place in np.flatnonzero(arrived)])
