"""A device's side of the secure sum. It holds the coordinator to the protocol."""

import hashlib
import json
from collections.abc import Callable

import numpy as np

from semipfl.core.bundle import bundle, optional_part, part, whole_number
from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.federated import masking
from semipfl.federated.masking import KEY_BYTES, SEALED_BYTES, SHARE_BYTES, Ring, byte_rows
from semipfl.federated.secure_sum import (
    KEYS,
    MASKED,
    MAX_COHORT,
    MIN_COHORT,
    PHASES,
    SHARES,
    least_threshold,
)

Contribute = Callable[[Message], np.ndarray]


class SecureSumClient:
    """Answers each phase of a round once. The same work again gets the same reply, and other work
    for that phase is refused: a second answer could strip a mask or reveal both kinds of share.
    """

    def __init__(self, min_cohort: int = MIN_COHORT) -> None:
        self._min_cohort = max(MIN_COHORT, min_cohort)
        self._round = Message("idle")  # this round's secrets; its kind is the last phase answered
        self._work_digest = ""
        self._reply: Message | None = None

    def handle(self, work: Message, contribute: Contribute) -> Message:
        """`contribute` turns the coordinator's request into this device's vector, once a round."""
        digest = _digest(work)
        if self._reply is not None and digest == self._work_digest:
            return self._reply
        if work.kind == KEYS:
            self._round, self._reply = self._make_keys()
        elif work.kind not in PHASES or self._round.kind != PHASES[PHASES.index(work.kind) - 1]:
            raise MessageError(f"{work.kind!r:.60} is out of turn in the secure sum")
        elif work.kind == SHARES:
            self._round, self._reply = self._share(work)
        elif work.kind == MASKED:
            self._round, self._reply = self._mask(work, contribute)
        else:
            self._round, self._reply = self._reveal(work)
        self._work_digest = digest
        return self._reply

    def state(self) -> Message:
        state = Message("secure-sum", meta={"work_digest": self._work_digest})
        return bundle(state, round=self._round, reply=self._reply)

    def restore(self, state: Message) -> None:
        self._work_digest = state.expect("secure-sum").meta["work_digest"]
        self._round = part(state, "round")
        self._reply = optional_part(state, "reply")

    def _make_keys(self) -> tuple[Message, Message]:
        sealing_key, mask_key, seed = secrets = [masking.new_secret() for _ in range(3)]
        public = byte_rows(
            [
                masking.public_key(sealing_key),
                masking.public_key(mask_key),
                masking.commitment(seed),
            ]
        )
        kept = Message(KEYS, {"secrets": byte_rows(secrets), "public": public})
        return kept, Message(KEYS, {"keys": public})

    def _share(self, work: Message) -> tuple[Message, Message]:
        devices = work.arrays.get("keys", np.empty(0)).size // (3 * KEY_BYTES)
        if not self._min_cohort <= devices <= MAX_COHORT:
            raise MessageError(
                f"this device joins secure sums of {self._min_cohort} to {MAX_COHORT} devices, "
                f"not of {devices}"
            )
        keys = work.array("keys", (devices, 3, KEY_BYTES), np.uint8)
        least = least_threshold(devices, self._min_cohort)
        threshold = whole_number(work, "threshold", least, devices)
        places = np.flatnonzero((keys == self._round.arrays["public"]).all(axis=(1, 2)))
        if len(places) != 1 or len(np.unique(keys.reshape(-1, KEY_BYTES), axis=0)) < 3 * devices:
            raise MessageError("the roster lacks this device's keys, or repeats a key")
        place = int(places[0])
        sealing_key, mask_key, seed = self._secrets()
        key_shares = masking.split_secret(mask_key, devices, threshold)
        seed_shares = masking.split_secret(seed, devices, threshold)
        sealed = [
            masking.seal(sealing_key, peer[0].tobytes(), place, key_share + seed_share)
            for peer, key_share, seed_share in zip(keys, key_shares, seed_shares, strict=True)
        ]
        kept = Message(
            SHARES,
            {"secrets": self._round.arrays["secrets"], "keys": keys},
            {"place": place, "threshold": threshold},
        )
        return kept, Message(SHARES, {"sealed": byte_rows(sealed)})

    def _mask(self, work: Message, contribute: Contribute) -> tuple[Message, Message]:
        keys = self._round.arrays["keys"]
        place = self._round.meta["place"]
        shared = self._enough_devices(work, "shared", among=np.ones(len(keys), bool))
        peers = [int(peer) for peer in np.flatnonzero(shared)]
        sealed = work.array("sealed", (len(peers), SEALED_BYTES), np.uint8)
        sealing_key, mask_key, seed = self._secrets()
        held = np.zeros((len(keys), 2 * SHARE_BYTES), np.uint8)
        held[shared] = byte_rows(
            [
                masking.unseal(sealing_key, keys[peer, 0].tobytes(), peer, box.tobytes())
                for peer, box in zip(peers, sealed, strict=True)
            ]
        )
        bits = work.meta.get("bits")
        limit = work.meta.get("limit")
        if type(bits) is not int or bits not in (32, 64):
            raise MessageError("a secure sum takes 32 or 64 bits a value")
        if not isinstance(limit, int | float) or not 0 < limit < 1e30:
            raise MessageError("a secure sum needs a positive limit")
        ring = Ring(bits, limit, len(keys))
        vector = contribute(part(work, "request"))
        # Once masked, a NaN would spoil the whole sum unseen.
        Message(MASKED, {"contribution": vector}).require_finite()
        masked = ring.encode(vector) + ring.mask(seed, len(vector))
        for peer in peers:
            if peer != place:
                peer_key = keys[peer, 1].tobytes()
                masked += ring.pair_mask(mask_key, peer_key, len(vector), place < peer)
        kept = Message(MASKED, {"held": held, "shared": shared}, self._round.meta)
        return kept, Message(MASKED, {"masked": masked})

    def _reveal(self, work: Message) -> tuple[Message, Message]:
        arrived = self._enough_devices(work, "arrived", among=self._round.arrays["shared"])
        key_shares, seed_shares = np.hsplit(self._round.arrays["held"], 2)
        shares = np.where(arrived[:, None], seed_shares, key_shares)
        return Message("idle"), Message(work.kind, {"shares": shares})

    def _enough_devices(self, work: Message, name: str, among: np.ndarray) -> np.ndarray:
        chosen = work.array(name, among.shape, bool).view(np.uint8) != 0
        threshold = self._round.meta["threshold"]
        if (chosen & ~among).any() or not chosen[self._round.meta["place"]]:
            raise MessageError(f"'{name}' lacks this device, or lists one that had dropped out")
        if chosen.sum() < threshold:
            raise MessageError(f"{chosen.sum()} devices remain, below the threshold of {threshold}")
        return chosen

    def _secrets(self) -> list[bytes]:
        return [row.tobytes() for row in self._round.arrays["secrets"]]


def _digest(work: Message) -> str:
    digest = hashlib.sha256(json.dumps([work.kind, dict(work.meta)], sort_keys=True).encode())
    for name in sorted(work.arrays):
        digest.update(name.encode() + work.arrays[name].tobytes())
    return digest.hexdigest()
