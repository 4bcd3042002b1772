from dataclasses import replace

import pytest

from semipfl.core.errors import MessageError
from semipfl.methods import make_method
from semipfl.preprocessing.reference_task import make_task, reference_windows
from support.daemons import trainer_in, training_data
from support.synthetic import synthetic_dataset


def test_a_model_that_cannot_predict_never_replaces_one_that_can(tmp_path):
    dataset = synthetic_dataset(["ref-a", "ref-b"])
    method = make_method("fedavg", make_task(dataset))
    good = method.coordinator(reference_windows(dataset, method.task), 0).deliver("a", 0)
    trainer = trainer_in(tmp_path, method, training_data(method))
    trainer.handle(good, 0)
    saved = (tmp_path / "model.spfl").read_bytes()

    huge = {**good.arrays, "parameters": good.arrays["parameters"] * 1e30}
    with pytest.raises(MessageError, match="predicts NaN"):
        trainer.handle(replace(good, arrays=huge, meta={"version": 1}), 0)
    assert trainer.model_version() == 0
    trainer.set_data(training_data(method))
    assert (tmp_path / "model.spfl").read_bytes() == saved
