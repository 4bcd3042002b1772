"""Messages as protobuf payloads for the wire, and as versioned, checksummed bytes for storage."""

import json
import math
import struct
import zlib
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from semipfl.core.errors import DamagedStateError, MessageError, StateError
from semipfl.core.message import Message
from semipfl.wire.v1.coordinator_pb2 import Payload, Tensor

FORMAT_VERSION = 1
MAX_TENSORS = 4096
MAX_DIMENSIONS = 8

_MAGIC = b"SPFL"
_HEADER = struct.Struct("<4sHI")  # magic, format version, CRC-32 of the rest
_INTEGER_TYPES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in ("bool", "float16", "float32", "float64", *_INTEGER_TYPES)
}


def encode(message: Message, into: Payload | None = None) -> Payload:
    """Pass `into`, a field of a larger protobuf message, to save copying the tensors again."""
    payload = Payload() if into is None else into
    payload.kind = message.kind
    try:
        payload.meta_json = json.dumps(dict(message.meta), allow_nan=False)
    except ValueError:
        raise MessageError(f"the '{message.kind}' message holds NaN or infinity") from None
    for name, array in message.arrays.items():
        dtype = array.dtype.name
        if dtype not in _DTYPES:
            raise MessageError(f"'{name}' has the type {dtype}, which cannot be sent")
        data = array.astype(_DTYPES[dtype], copy=False).tobytes()
        payload.tensors.add(name=name, dtype=dtype, shape=array.shape, data=data)
    return payload


def decode(payload: Payload) -> Message:
    """Check a payload from anyone. It allocates no more than the payload's own size."""
    if len(payload.tensors) > MAX_TENSORS:
        raise MessageError(f"{len(payload.tensors)} tensors, over the limit of {MAX_TENSORS}")
    arrays = {tensor.name: _decode_tensor(tensor) for tensor in payload.tensors}
    if len(arrays) != len(payload.tensors):
        raise MessageError("two tensors have the same name")
    return Message(payload.kind, arrays, _decode_meta(payload.meta_json))


def pack(message: Message) -> bytes:
    body = encode(message).SerializeToString()
    return _HEADER.pack(_MAGIC, FORMAT_VERSION, zlib.crc32(body)) + body


def unpack(stored: bytes, what: str) -> Message:
    """The inverse of `pack`; `what` names the file or row in an error."""
    if len(stored) < _HEADER.size or not stored.startswith(_MAGIC):
        raise DamagedStateError(f"{what} is damaged: it lacks the semipfl header")
    _, version, checksum = _HEADER.unpack_from(stored)
    if version != FORMAT_VERSION:
        raise StateError(f"{what} has format {version}; this release reads {FORMAT_VERSION}")
    body = stored[_HEADER.size :]
    if zlib.crc32(body) != checksum:
        raise DamagedStateError(f"{what} is damaged: its checksum does not match")
    try:
        return decode(Payload.FromString(body))
    except (DecodeError, MessageError) as error:
        raise DamagedStateError(f"{what} is damaged: {error}") from None


def _decode_tensor(tensor: Tensor) -> np.ndarray:
    name = f"{tensor.name!r:.60}"
    shape = tuple(tensor.shape)
    data = tensor.data
    dtype = _DTYPES.get(tensor.dtype)
    if dtype is None:
        raise MessageError(f"{name} has the unknown type {tensor.dtype!r:.40}")
    if len(shape) > MAX_DIMENSIONS:
        raise MessageError(f"{name} has {len(shape)} dimensions, over {MAX_DIMENSIONS}")
    if math.prod(shape) * dtype.itemsize != len(data):
        raise MessageError(f"{name} has {len(data)} bytes, which is not {dtype}{list(shape)}")
    try:
        return np.frombuffer(data, dtype).reshape(shape)
    except (ValueError, OverflowError):
        raise MessageError(f"{name} has the impossible shape {list(shape)}") from None


def _decode_meta(text: str) -> dict[str, Any]:
    try:
        meta = json.loads(text or "{}", parse_constant=_finite_float, parse_float=_finite_float)
    except (ValueError, RecursionError) as error:
        raise MessageError(f"the message's metadata is not valid: {error}") from None
    if not isinstance(meta, dict):
        raise MessageError("the message's metadata is not a JSON object")
    return meta


def _finite_float(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError(f"{text:.40} is not finite")
    return value
