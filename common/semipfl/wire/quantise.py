"""Float vectors as bytes with a scale for each block: about a quarter of their float32 size."""

import numpy as np

from semipfl.core.message import Message

_BLOCK = 128
_LEVELS = 127


def quantise(name: str, vector: np.ndarray) -> dict[str, np.ndarray]:
    """The two arrays that carry a flat vector under `name`."""
    blocks = np.zeros((_block_count(vector.size), _BLOCK), np.float32)
    blocks.reshape(-1)[: vector.size] = vector
    scales = np.abs(blocks).max(axis=1) / np.float32(_LEVELS)
    # A NaN reaches the scales, where the receiver finds it and says so.
    with np.errstate(invalid="ignore"):
        blocks /= np.maximum(scales, np.finfo(np.float32).tiny)[:, None]
        codes = np.rint(blocks, out=blocks).astype(np.int8)
    return {name: codes.reshape(-1)[: vector.size], f"{name}.scales": scales}


def dequantise(message: Message, name: str, size: int) -> np.ndarray:
    """A new float32 vector. Raises MessageError unless the arrays are well formed."""
    codes = message.array(name, (size,), np.int8)
    scales = message.array(f"{name}.scales", (_block_count(size),), np.float32)
    blocks = np.zeros((len(scales), _BLOCK), np.float32)
    blocks.reshape(-1)[:size] = codes
    # Bounded so that no finite scale can overflow the product.
    limit = np.finfo(np.float32).max / (2 * _LEVELS)
    blocks *= np.clip(scales, -limit, limit)[:, None]
    return blocks.reshape(-1)[:size]


def _block_count(size: int) -> int:
    return -(-size // _BLOCK)
