import numpy as np
import pytest

from semipfl.core.errors import DamagedStateError
from semipfl.core.message import Message
from semipfl_client.store import LocalStore


def state(seed):
    large = np.random.default_rng(seed).normal(size=10_000)
    return {"half": Message("state", {"a": large, "b": large, "small": np.arange(3)})}


def test_a_large_array_is_written_once_and_goes_when_it_is_no_longer_used(tmp_path):
    store = LocalStore(tmp_path)
    store.save_learner_state(state(0))
    store.save_learner_state({**state(0), "more": Message("more")})
    assert 80_000 < store.bytes_written < 82_000
    store.save_learner_state(state(1))
    (only,) = (tmp_path / "arrays").iterdir()
    read = LocalStore(tmp_path).learner_state()["half"]
    np.testing.assert_equal(dict(read.arrays), state(1)["half"].arrays)

    for damage in (lambda: only.write_bytes(b""), only.unlink):
        damage()
        with pytest.raises(DamagedStateError):
            store.learner_state()
        store.save_learner_state(state(1))
        assert store.learner_state()
