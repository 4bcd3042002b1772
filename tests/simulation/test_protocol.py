from dataclasses import replace

import numpy as np
import pytest

from semipfl.core.errors import DataError
from semipfl.core.recording import UNLABELLED, Recording
from semipfl.preprocessing.windows import cut_windows
from semipfl_simulation.benchmark import Benchmark, Protocol
from semipfl_simulation.protocol import (
    keep_label_fraction,
    keep_labels,
    split_in_time,
    split_shuffled,
)
from support.synthetic import synthetic_dataset, synthetic_recording


def numbered(labels, first=0, subject="a"):
    """A recording whose samples count its position."""
    samples = np.arange(first, first + len(labels), dtype=np.float32)[:, None]
    return Recording(subject, samples, np.array(labels, dtype=np.int16))


def spans(recordings):
    return [(int(r.samples[0, 0]), int(r.samples[-1, 0]) + 1) for r in recordings]


def counts(windows):
    return np.bincount(windows.labels[windows.labels != UNLABELLED], minlength=3).tolist()


def test_training_stretches_stay_joined_across_label_changes():
    recording = numbered([0] * 50 + [1] * 50 + [0] * 50 + [1] * 50)
    training, evaluation = split_in_time([recording], rate_hz=10)
    assert spans(training) == [(0, 120), (150, 170)]
    assert spans(evaluation) == [(120, 150), (170, 200)]
    assert [r.start for r in evaluation] == [12, 17]


def test_a_class_is_cut_across_recordings_but_each_subject_on_its_own():
    recordings = [numbered([0] * 60), numbered([0] * 10, 500, "b"), numbered([0] * 40, 60)]
    training, evaluation = split_in_time(recordings)
    assert spans(training) == [(0, 60), (60, 70), (500, 507)]
    assert spans(evaluation) == [(70, 100), (507, 510)]


def test_never_labelled_samples_train_only_on_request_and_are_never_scored():
    recording = numbered([UNLABELLED] * 10 + [0] * 10)
    assert list(map(spans, split_in_time([recording]))) == [[(10, 17)], [(17, 20)]]
    kept = split_in_time([recording], keep_unlabelled=True)
    assert list(map(spans, kept)) == [[(0, 7), (10, 17)], [(17, 20)]]


def test_kept_labels_are_true_nested_and_drawn_by_the_seed():
    windows = cut_windows([synthetic_recording("a")], 64)
    few = keep_labels(windows, 2, seed=1)
    more = keep_labels(windows, 5, seed=1)
    assert (counts(few), counts(more)) == ([2, 2, 2], [5, 5, 5])
    kept = few.labels != UNLABELLED
    assert (few.labels[kept] == windows.labels[kept]).all()
    assert (few.labels[kept] == more.labels[kept]).all()
    assert (keep_labels(windows, 2, seed=2).labels != few.labels).any()
    assert counts(keep_labels(windows, 1000, seed=1)) == counts(windows)
    assert (few.recordings[0].labels == UNLABELLED).all()
    np.testing.assert_array_equal(few.values(), windows.values())


@pytest.mark.parametrize(("fraction", "each"), [(0, 0), (0.001, 1), (0.2, 6)])
def test_label_fractions(fraction, each):
    windows = cut_windows([synthetic_recording("a")], 64)
    assert counts(keep_label_fraction(windows, fraction, seed=0)) == [each] * 3


def test_the_shuffled_split_takes_seven_tenths_of_each_class():
    windows = cut_windows([synthetic_recording("a")], 64)
    training = windows.select(split_shuffled(windows, seed=0))
    assert counts(training) == [round(0.7 * count) for count in counts(windows)]


def test_validation_uses_the_training_part_alone():
    dataset = synthetic_dataset("ab")

    def values(split):
        benchmark = Benchmark(dataset, Protocol(server_subjects=("a",), split=split))
        return [
            {row.tobytes() for row in w.values().reshape(-1, 3)} for w in benchmark.devices["b"]
        ]

    (_, evaluation) = values("time")
    (fitted, validated) = values("validation")
    assert validated
    assert not fitted & validated
    assert not (fitted | validated) & evaluation


def test_the_task_comes_from_the_server_subjects_alone():
    dataset = synthetic_dataset("ab")
    server, device = dataset.recordings
    shifted = replace(device, samples=device.samples + 100)
    changed = replace(dataset, recordings=(server, shifted), classes=(*dataset.classes, "unused"))
    protocol = Protocol(server_subjects=("a",))
    assert Benchmark(changed, protocol).task == Benchmark(dataset, protocol).task

    lacking = replace(server, labels=np.minimum(server.labels, 1))
    with pytest.raises(DataError, match="no server subject has the class walk"):
        Benchmark(replace(dataset, recordings=(lacking, device)), protocol)
