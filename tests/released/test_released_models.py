"""Models that an earlier release saved still open, and give the answers that they gave then.

Each archive has a `model.spfl` of every method, trained briefly on made-up recordings, and in
answers.npz some windows with each model's probabilities. Never regenerate one: add another.
"""

import zipfile
from pathlib import Path

import numpy as np
import pytest

from semipfl_client import DeviceModel

RELEASED = [
    pytest.param(archive, name, id=f"{archive.stem}-{name}")
    for archive in sorted(Path(__file__).parent.glob("models-*.zip"))
    for name in (member.name for member in zipfile.Path(archive).iterdir())
    if name.endswith(".spfl")
]


@pytest.mark.parametrize(("archive", "name"), RELEASED)
def test_a_released_model_predicts_as_it_did(archive, name, tmp_path):
    with zipfile.ZipFile(archive) as packed, np.load(packed.open("answers.npz")) as answers:
        model = DeviceModel.load(packed.extract(name, tmp_path))
        np.testing.assert_allclose(
            model.probabilities(answers["windows"]), answers[name.removesuffix(".spfl")], atol=2e-3
        )
