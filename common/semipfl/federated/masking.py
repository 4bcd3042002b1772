"""The arithmetic and cryptography under a secure sum. Every secret comes from the system.

`cryptography` is imported on use, which saves 6 MB on a device that never joins a sum.
"""

import hashlib
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from semipfl.core.errors import MessageError

KEY_BYTES = 32
SHARE_BYTES = 33
SEALED_BYTES = 2 * SHARE_BYTES + 16  # a share of each kind, and the authentication tag
PRIME = 2**256 + 297  # the first that exceeds every 32-byte secret

_repeated: ContextVar[Iterator[bytes] | None] = ContextVar("repeated_secrets", default=None)


@dataclass(frozen=True)
class Ring:
    """Fixed-point numbers modulo 2^bits, in which a sum of `devices` values cannot wrap.

    A value x is stored as round(clip(x, -limit, limit) / step). With step = limit * devices /
    2^(bits - 2), any sum stays within half of the signed range.
    """

    bits: int
    limit: float
    devices: int

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(f"<u{self.bits // 8}")

    @property
    def step(self) -> float:
        return self.limit * self.devices / 2 ** (self.bits - 2)

    def encode(self, vector: np.ndarray) -> np.ndarray:
        steps = np.clip(vector.astype(np.float64), -self.limit, self.limit) / self.step
        return np.rint(steps).astype(f"<i{self.bits // 8}").view(self.dtype)

    def decode(self, total: np.ndarray) -> np.ndarray:
        return total.view(f"<i{self.bits // 8}") * self.step

    def mask(self, seed: bytes, length: int) -> np.ndarray:
        """`length` pseudo-random ring elements: the ChaCha20 key stream of `seed`."""
        from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

        # Each seed masks one vector, so a fixed nonce is safe.
        stream = Cipher(algorithms.ChaCha20(seed, bytes(16)), mode=None).encryptor()
        return np.frombuffer(stream.update(bytes(length * self.dtype.itemsize)), self.dtype)

    def pair_mask(self, private: bytes, public: bytes, length: int, lower: bool) -> np.ndarray:
        """The lower-numbered device of a pair adds what the other subtracts."""
        mask = self.mask(agree(private, public, b"mask"), length)
        return mask if lower else np.negative(mask)


def new_secret() -> bytes:
    repeated = _repeated.get()
    return secrets.token_bytes(KEY_BYTES) if repeated is None else next(repeated)


@contextmanager
def repeated_secrets(drawn: list[bytes]) -> Iterator[None]:
    """In this block `new_secret` first repeats those in `drawn`, then adds fresh ones to it.

    Of the blocks that share a list, only one may send anything that it makes from them.
    """

    def draw() -> Iterator[bytes]:
        yield from list(drawn)
        while True:
            drawn.append(secrets.token_bytes(KEY_BYTES))
            yield drawn[-1]

    token = _repeated.set(draw())
    try:
        yield
    finally:
        _repeated.reset(token)


def public_key(private: bytes) -> bytes:
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

    return X25519PrivateKey.from_private_bytes(private).public_key().public_bytes_raw()


def commitment(seed: bytes) -> bytes:
    """Lets the coordinator tell whether it rebuilt a seed rightly."""
    return hashlib.sha256(b"semipfl self mask" + seed).digest()


def agree(private: bytes, public: bytes, purpose: bytes) -> bytes:
    """The key that two devices share for one purpose: HKDF-SHA256 of their X25519 secret."""
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    try:
        peer = X25519PublicKey.from_public_bytes(public)
        shared = X25519PrivateKey.from_private_bytes(private).exchange(peer)
    except ValueError:
        raise MessageError("a public key is not valid") from None
    return HKDF(SHA256(), KEY_BYTES, salt=None, info=b"semipfl " + purpose).derive(shared)


def seal(private: bytes, public: bytes, sender: int, shares: bytes) -> bytes:
    """Encrypt shares for the owner of `public`. `sender` is the sender's place in the roster."""
    from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

    # A pair's key is new each round and seals one message each way, so the sender is the nonce.
    cipher = ChaCha20Poly1305(agree(private, public, b"shares"))
    return cipher.encrypt(sender.to_bytes(12, "big"), shares, None)


def unseal(private: bytes, public: bytes, sender: int, sealed: bytes) -> bytes:
    from cryptography.exceptions import InvalidTag
    from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

    cipher = ChaCha20Poly1305(agree(private, public, b"shares"))
    try:
        return cipher.decrypt(sender.to_bytes(12, "big"), sealed, None)
    except InvalidTag:
        raise MessageError("a peer's shares were altered or are for another round") from None


def split_secret(secret: bytes, holders: int, threshold: int) -> list[bytes]:
    """Shamir's scheme (1979): any `threshold` shares rebuild the secret, and fewer hide it.

    Holder i gets f(i + 1) mod PRIME, for a random f of degree threshold - 1 with f(0) = secret.
    """
    coefficients = [secrets.randbelow(PRIME) for _ in range(threshold - 1)]
    coefficients.append(int.from_bytes(secret, "big"))
    shares = []
    for point in range(1, holders + 1):
        value = 0
        for coefficient in coefficients:
            value = (value * point + coefficient) % PRIME
        shares.append(value.to_bytes(SHARE_BYTES, "big"))
    return shares


def share_weights(holders: Sequence[int]) -> list[int]:
    """Lagrange weights at zero: w_i = prod_(j != i) (j + 1) / (j - i) mod PRIME, over `holders`."""
    weights = []
    for holder in holders:
        above = below = 1
        for other in holders:
            if other != holder:
                above = above * (other + 1)
                below = below * (other - holder)
        weights.append(above * pow(below, -1, PRIME) % PRIME)
    return weights


def join_secret(shares: Sequence[bytes], weights: Sequence[int]) -> bytes:
    """f(0) = sum_i w_i share_i mod PRIME, with the weights of `share_weights`."""
    terms = zip(shares, weights, strict=True)
    secret = sum(int.from_bytes(share, "big") * weight for share, weight in terms) % PRIME
    return secret.to_bytes(SHARE_BYTES, "big")[-KEY_BYTES:]


def byte_rows(rows: Sequence[bytes]) -> np.ndarray:
    return np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), -1)
