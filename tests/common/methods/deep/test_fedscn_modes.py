import numpy as np
import pytest

from semipfl.core.errors import SemiPFLError
from semipfl.nn.deep.training import Data
from support.deep import blank_task, fresh_network, noise, small_federation


def encoder_of(model):
    return np.concatenate([a.ravel() for name, a in model.arrays.items() if "encoder" in name])


def test_each_control_gives_its_own_encoder_and_only_random_stays_put():
    encoders = []
    for pretraining in ("contrastive", "autoencoder", "supervised", "random"):
        federation = small_federation("fedscn", pretraining=pretraining, steps=0, tune_steps=0)
        federation.deliver_models()
        start = encoder_of(federation.model("a"))
        federation.run(1)
        encoders.append(encoder_of(federation.model("a")))
        assert np.array_equal(start, encoders[-1]) == (pretraining == "random")
        assert {name.split(".")[0] for name in federation.model("a").arrays} == {"encoder", "probe"}
    assert len({encoder.tobytes() for encoder in encoders}) == 4


def test_a_federated_probe_learns_from_the_devices_labels_alone():
    federation = small_federation(
        "fedscn", labels=5, pretraining="random", probe="federated", tune_steps=0
    )
    examples = small_federation("fedscn", devices="c", labels=99).devices["c"].examples
    known = examples.labels >= 0

    def accuracy(rounds):
        federation.run(rounds)
        model = federation.method.load_model(federation.model("a"))
        return np.mean(
            model.probabilities(examples.inputs[known]).argmax(1) == examples.labels[known]
        )

    assert accuracy(0) < 0.7
    assert accuracy(2) > 0.9


def start_from(path, task):
    trainer, network = fresh_network("fedscn", task, encoder=str(path), steps=0, tune_steps=0)
    data = Data(noise(3, task.window, len(task.channels)).numpy(), np.arange(3))
    trainer.pretrain(network, data, 0)
    return trainer.personalise(network, data, 0)


def test_a_saved_encoder_starts_a_run_with_another_window(tmp_path):
    source = small_federation("fedscn", save_encoder=str(tmp_path / "encoder"), tune_steps=0)
    source.run(1)
    target = start_from(tmp_path / "encoder", blank_task(3, 400))
    np.testing.assert_array_equal(encoder_of(target), encoder_of(source.model("a")))


def test_an_encoder_that_does_not_fit_is_explained(tmp_path):
    path = tmp_path / "encoder"
    with pytest.raises(SemiPFLError, match="cannot read the encoder"):
        start_from(path, blank_task())
    small_federation("fedscn", save_encoder=str(path))
    with pytest.raises(SemiPFLError, match=r"sensors of 3 channels.* sensors of 3 \+ 2 channels"):
        start_from(path, blank_task(5))
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(SemiPFLError, match="damaged"):
        start_from(path, blank_task())
