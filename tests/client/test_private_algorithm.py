"""What a private device lets a coordinator see, whatever its data."""

from dataclasses import replace

import numpy as np
import pytest

from semipfl.core.errors import SemiPFLError
from semipfl.core.method import Examples, Phase
from semipfl.core.protocol import ClientInfo
from semipfl.methods import make_method
from semipfl.preprocessing.reference_task import make_task, reference_windows
from semipfl.privacy import gaussian
from semipfl.wire.codec import pack
from support.daemons import trainer_in, training_data
from support.synthetic import synthetic_dataset

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def run_of(name, **settings):
    dataset = synthetic_dataset(["ref-a", "ref-b"])
    method = make_method(name, make_task(dataset), settings)
    return method, method.coordinator(reference_windows(dataset, method.task), 0)


def three_wearers(method):
    labelled = training_data(method)
    own = labelled.training
    nothing = replace(labelled, training=Examples(own.inputs[:0], own.labels[:0], own.follows[:0]))
    return labelled, training_data(method, labelled=False), nothing


def inflated(work, factor):
    arrays = {
        name: np.clip(array.astype(float) * factor, -3e38, 3e38).astype(array.dtype)
        if array.dtype == np.float32 and "prior" not in name and name not in ("mean", "deviation")
        else array
        for name, array in work.arrays.items()
    }
    return replace(work, arrays=arrays)


def transcript(trainer, server, factor):
    seen = []
    for seed in range(2):
        work = server.first_work("a", seed, ClientInfo(), learns=True) or server.deliver("a", seed)
        cohort = server.cohort.open(["a"], seed)
        for sent in [work, *(cohort.work.values() if cohort else ())]:
            while sent is not None:
                try:
                    reply = trainer.handle(inflated(sent, factor), seed)
                    seen.append(pack(reply))
                    sent = server.follow_up("a", sent, reply, seed)
                except SemiPFLError:
                    seen.append("failed")
                    sent = None
        seen.append((trainer.model_version(), trainer.cohort_ready(), trainer.cached()))
    return seen, trainer.privacy_loss


@pytest.mark.parametrize("name", ["semipfl", "fedper", "fedhealth", "fedbn"])
def test_only_the_mechanisms_output_depends_on_the_data(tmp_path, monkeypatch, name):
    # With that output fixed, every byte has to be the same.
    fixed = lambda _, vector, bound: np.full(vector.shape, 1e-3)  # noqa: E731
    monkeypatch.setattr(gaussian.GaussianMechanism, "add_noise", fixed)
    method, server = run_of(name)
    for factor in (1, 1e12, 1e36):
        first, *others = (
            transcript(
                trainer_in(tmp_path / f"{factor}-{number}", method, data, privacy_epsilon=8),
                server,
                factor,
            )
            for number, data in enumerate(three_wearers(method))
        )
        assert others == [first, first]
        assert factor > 1 or ("failed" not in first[0] and first[1][1] >= 2)


def test_the_log_says_nothing_of_the_decoys_labels(tmp_path, caplog):
    method, server = run_of("semipfl")
    data = training_data(method, labelled=False)
    with caplog.at_level("INFO"):
        seen, _ = transcript(trainer_in(tmp_path, method, data, privacy_epsilon=8), server, 1)
    assert "failed" not in seen
    assert "this device's labels" not in caplog.text


@pytest.mark.parametrize("secure", [False, True])
def test_the_wearers_update_is_what_gets_through(tmp_path, monkeypatch, secure):
    monkeypatch.setattr(gaussian, "_system_normal", np.zeros)
    monkeypatch.setattr(gaussian, "_GRID_STEPS", 2**40)
    method, server = run_of("fedavg", secure=secure)

    def average(folder, **flags):
        data = training_data(method)
        trainers = {name: trainer_in(folder / name, method, data, **flags) for name in "abc"}
        step = server.cohort.open("abc", 0)
        while isinstance(step, Phase):
            replies = {name: trainers[name].handle(work, 0) for name, work in step.work.items()}
            step = server.cohort.advance(step.memo, replies)
        return step.update.arrays["delta"]

    plain = average(tmp_path / "plain")
    private = average(tmp_path / "private", privacy_epsilon=8)
    assert np.linalg.norm(private - plain) < 0.05 * np.linalg.norm(plain)
