import numpy as np
import pytest

from semipfl.preprocessing.windows import cut_windows
from semipfl_client.data.holdout import hold_out
from support.synthetic import synthetic_recording


@pytest.mark.parametrize("length", [32, 33])
def test_no_sample_is_both_trained_on_and_scored(length):
    windows = cut_windows([synthetic_recording("a")], length)
    masks = hold_out(windows.labels, windows.follows, 0.2)
    trained, scored = (set((windows.offsets[m, None] + np.arange(length)).ravel()) for m in masks)
    assert len(scored) > 500
    assert len(trained) > 2000
    assert not trained & scored


def test_a_few_labels_are_all_trained_on():
    labels = np.repeat([0, 1, 2, -1], [5, 5, 19, 200])
    training, held = hold_out(labels, np.ones(len(labels), bool), 0.2)
    assert training.all()
    assert not held.any()
