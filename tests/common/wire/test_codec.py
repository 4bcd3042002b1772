import random

import numpy as np
import pytest
from google.protobuf.message import DecodeError
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from semipfl.core.bundle import bundle, part
from semipfl.core.errors import MessageError, StateError
from semipfl.core.message import Message
from semipfl.wire.codec import decode, encode, pack, unpack
from semipfl.wire.v1.coordinator_pb2 import Payload, Tensor

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)
DTYPES = st.sampled_from(["?", "i1", ">i2", "u4", "i8", "f2", "f4", ">f8"])
ARRAYS = arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0))
SAMPLE = Message("delta", {"w": np.ones((2, 3), "f4"), "n": np.arange(4)}, {"loss": 0.5})


@seeded
@given(st.dictionaries(st.text(max_size=5), ARRAYS, max_size=3))
def test_any_arrays_survive_storage_in_any_layout(given_arrays):
    transposed = {name: array.T for name, array in given_arrays.items()}
    stored = pack(bundle(Message("outer"), inner=Message("inner", transposed, {"a": [1]})))
    back = part(unpack(stored, "it"), "inner")
    assert (back.kind, back.meta, list(back.arrays)) == ("inner", {"a": [1]}, list(transposed))
    for name, array in transposed.items():
        assert (back.arrays[name].dtype.name, back.arrays[name].shape) == (
            array.dtype.name,
            array.shape,
        )
        np.testing.assert_array_equal(back.arrays[name], array)


@seeded
@given(
    st.sampled_from(["float32", "uint8", "object", "O", "V8", "U4", ""]),
    st.lists(st.sampled_from([0, 1, 2, 2**31, 2**63, 2**64 - 1]), max_size=10),
    st.sampled_from([0, 1, 4, 8]),
)
def test_a_made_up_tensor_is_refused_or_is_exactly_its_bytes(dtype, shape, size):
    payload = Payload(tensors=[Tensor(name="t", dtype=dtype, shape=shape, data=bytes(size))])
    try:
        array = decode(payload).arrays["t"]
    except MessageError:
        return
    assert (array.nbytes, list(array.shape), array.dtype.hasobject) == (size, shape, False)


def test_mutated_payloads_decode_or_fail_cleanly():
    rng = random.Random(0)
    original = encode(SAMPLE).SerializeToString()
    outcomes = set()
    for _ in range(5000):
        mutant = bytearray(original)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(mutant))
            mutant[at : at + rng.randint(0, 2)] = rng.randbytes(rng.randint(0, 2))
        try:
            assert decode(Payload.FromString(bytes(mutant))).nbytes <= len(mutant)
            outcomes.add("decoded")
        except (DecodeError, MessageError) as error:
            outcomes.add(type(error).__name__)
    assert outcomes == {"decoded", "DecodeError", "MessageError"}


@pytest.mark.parametrize("meta", ['{"a": NaN}', '{"a": 1e999}', "[1]", "{", "[" * 100_000])
def test_bad_metadata_is_refused(meta):
    with pytest.raises(MessageError, match="metadata"):
        decode(Payload(meta_json=meta))


def test_objects_cannot_be_sent():
    with pytest.raises(MessageError, match="object"):
        encode(Message("m", {"x": np.array([{}])}))


def test_every_flipped_byte_and_every_cut_of_stored_bytes_is_noticed():
    stored = pack(SAMPLE)
    for at in range(len(stored)):
        for damaged in (stored[:at], stored[:at] + bytes([stored[at] ^ 1]) + stored[at + 1 :]):
            with pytest.raises(StateError, match="the file"):
                unpack(damaged, "the file")
