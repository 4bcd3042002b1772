"""Each method learns from real recordings, and is scored on a person it never trained on."""

import numpy as np
import pytest

from semipfl.core.errors import SettingsError
from semipfl.loading.source import read_source
from semipfl.methods import make_method
from semipfl.nn.deep.training import Data, train
from semipfl.preprocessing.options import ReadOptions
from semipfl.utils.scoring import score
from semipfl_simulation.benchmark import Benchmark, Protocol
from semipfl_simulation.federation import Federation
from support.deep import small_federation

CLASSES = ("WALKING", "WALKING_UPSTAIRS", "WALKING_DOWNSTAIRS", "SITTING", "STANDING", "LAYING")


@pytest.fixture(scope="module")
def hapt(real_data):
    options = ReadOptions(subjects=("1", "6", "11", "3"), classes=CLASSES)
    dataset = read_source(real_data / "hapt.zip", options)
    return Benchmark(dataset, Protocol(server_subjects=("1", "6", "11")))


def central_model(hapt, name, **settings):
    method = make_method(name, hapt.task, {"mode": "central", "tune_steps": 0, **settings})
    federation = Federation(method, hapt.reference, 0)
    federation.add_device("3", method.examples(hapt.devices["3"][0]))
    federation.run()
    return method.load_model(federation.model("3"))


def f1(hapt, model):
    windows = hapt.devices["3"][1]
    return score(windows.labels, model.probabilities(windows.values())).macro_f1


def test_fedscn_learns_which_scalogram_is_whose(hapt):
    trainer = make_method("fedscn", hapt.task).trainer()
    network = trainer.network()
    reference = hapt.reference["1"]
    network.initialise(0)
    unseen = hapt.devices["3"][0]

    def unseen_loss():
        data = Data(unseen.values(), unseen.labels)
        return train(network, trainer.objective(), data, 4, trainer.settings, 0, pace=0)

    before = unseen_loss()
    unlabelled = Data(reference.values(), np.full(len(reference), -1))
    train(network, trainer.objective(), unlabelled, 50, trainer.settings, 0)
    assert unseen_loss() < 0.7 * before


@pytest.mark.parametrize(("name", "steps"), [("fedscn", 20), ("capmatch", 100)])
def test_it_recognises_activities(hapt, name, steps):
    assert f1(hapt, central_model(hapt, name, steps=steps)) > 0.65  # chance is 0.17


def test_ssvae_recognises_and_reconstructs(hapt):
    model = central_model(hapt, "ssvae", steps=120)
    windows = hapt.devices["3"][1].values()
    assert f1(hapt, model) > 0.65
    codes, classes = model.encode(windows)
    assert codes.shape == (len(windows), 16)
    error = np.square((model.decode(codes, classes) - windows) / hapt.task.deviation).mean((1, 2))
    np.testing.assert_allclose(model.reconstruction_error(windows), error, rtol=1e-3)
    flat_line = np.square((windows - hapt.task.mean) / hapt.task.deviation).mean()
    assert error.mean() < 0.8 * flat_line


def test_the_classifier_alone_cannot_reconstruct():
    federation = small_federation("ssvae", generative=False)
    federation.deliver_models()
    with pytest.raises(SettingsError, match="no decoder"):
        federation.method.load_model(federation.model("a")).encode(np.zeros((1, 64, 3)))
