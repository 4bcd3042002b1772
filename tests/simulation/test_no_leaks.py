"""The default method's trained weights depend on nothing that the protocol hides."""

from dataclasses import replace

import numpy as np
import pytest

from semipfl.core.recording import UNLABELLED
from semipfl.methods import DEFAULT_METHOD
from semipfl.utils.seeds import derive_seed
from semipfl.wire.codec import pack
from semipfl_simulation.benchmark import Protocol
from semipfl_simulation.protocol import keep_labels, split_in_time
from semipfl_simulation.trial import Runner, Start, Trial
from support.simulation import noisy_dataset

DEVICES = "cd"
PROTOCOL = Protocol(server_subjects=("a", "b"))
TRIAL = Trial(start=Start(method=DEFAULT_METHOD), labels_per_class=2, rounds=4)


def fresh_runner():
    return Runner(noisy_dataset("abcd"), PROTOCOL)


def weights(federation):
    models = [federation.model(name) for name in DEVICES]
    return [pack(message) for message in (federation.coordinator.state(), *models)]


@pytest.fixture(scope="module")
def baseline():
    return weights(fresh_runner().train(TRIAL))


def with_scrambled(part):
    runner = fresh_runner()
    rng = np.random.default_rng(0)
    for name in DEVICES:
        for stretch in split_in_time(runner.dataset.of_subject(name))[part]:
            stretch.samples[:] = rng.normal(50, 20, stretch.samples.shape)
    return runner


def test_evaluation_data_changes_no_weight(baseline):
    assert weights(with_scrambled(part=1).train(TRIAL)) == baseline


def test_training_data_does(baseline):
    changed = weights(with_scrambled(part=0).train(TRIAL))
    assert all(now != before for now, before in zip(changed[1:], baseline[1:], strict=True))


def test_hidden_labels_change_no_weight(baseline):
    runner = fresh_runner()
    for name in DEVICES:
        training, evaluation = runner.benchmark().devices[name]
        # The draw takes each class's first windows in a seeded order, so it never reaches these.
        late = keep_labels(training, 12, derive_seed(0, "labels", name)).labels == UNLABELLED
        assert late.sum() > 20
        labels = np.where(late, (training.labels + 1) % 3, training.labels)
        runner.benchmark().devices[name] = (replace(training, labels=labels), evaluation)
    assert weights(runner.train(TRIAL)) == baseline


def test_shown_labels_do(baseline):
    trial = TRIAL.model_copy(update={"labels_per_class": 0})
    assert weights(fresh_runner().train(trial)) != baseline


def test_shared_pre_training_and_cached_features_change_no_weight(baseline):
    runner = fresh_runner()
    pretrained = runner.pretrain(TRIAL.start)
    runner.run(TRIAL.model_copy(update={"labels_per_class": 7}), pretrained)
    assert weights(runner.train(TRIAL, pretrained)) == baseline


def test_a_subject_that_is_left_out_teaches_the_coordinator_nothing():
    trial = TRIAL.model_copy(update={"start": Start(method=DEFAULT_METHOD, left_out="d")})
    changed = fresh_runner()
    changed.dataset.of_subject("d")[0].samples[:] *= 3
    before, after = weights(fresh_runner().train(trial)), weights(changed.train(trial))
    assert before[:2] == after[:2]
    assert before[2] != after[2]
