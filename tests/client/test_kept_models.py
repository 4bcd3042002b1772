"""Earlier models, and pinning one."""

import csv
import os
import shutil

import pytest

from semipfl.core.errors import SettingsError
from semipfl.preprocessing.options import ReadOptions
from semipfl_client import DeviceModel
from semipfl_client.kept_models import MOST, KeptModels
from semipfl_client.live.predictor import Predictor
from semipfl_client.live.stream import SampleStream
from semipfl_client.store import LocalStore
from support.edge import activity, table, trained, write


def revise(state, **changes):
    """A later model under a revised task. Other names tell its predictions apart."""
    assignment, algorithm = trained()
    classes = tuple(name.upper() for name in assignment.task.classes)
    task = assignment.task.model_copy(update={"classes": classes, **changes})
    revised = assignment.model_copy(update={"task": task})
    store = LocalStore(state)
    store.save_assignment(revised)
    store.save_model(revised, algorithm.model())
    return task


def listed(command):
    rows = csv.DictReader(command("model list").splitlines())
    return {int(row["id"]): row["status"] for row in rows}


def live_labels(predictor, task):
    lines = table(activity("walk", 10), channels=task.channels).splitlines(True)
    batches = SampleStream("s", ReadOptions(), task).feed(lines, final=True)
    return {own.prediction.label for windows in batches for own in predictor.predict(windows)}


def test_a_pin_holds_everywhere_through_later_models(state, tmp_path, command, caplog):
    shutil.rmtree(state / "models", ignore_errors=True)  # as the first release left it
    assert listed(command) == {1: "newest"}
    task = revise(state)
    predictor = Predictor(state, task)
    file = write(tmp_path / "walk.csv", table(activity("walk", 10)))
    assert live_labels(predictor, task) == {"WALK"}

    command("model pin", 1)
    assert "never predicts the later classes" in caplog.text
    assert listed(command) == {1: "pinned", 2: "newest"}
    assert live_labels(predictor, task) == {"walk"}
    assert ",walk," in command("predict", file)
    assert "walk" in DeviceModel.load(shutil.copytree(state, tmp_path / "copy")).classes

    command("model unpin")
    assert live_labels(predictor, task) == {"WALK"}
    assert ",WALK," in command("predict", file)
    with pytest.raises(SettingsError, match="no model 9: the device has 1, 2"):
        command("model pin", 9)


def test_a_pin_that_lacks_a_channel_yields_to_the_newest_model(state, command, caplog):
    command("model pin")
    task = revise(state, channels=("wrist_accel_x", "wrist_accel_y", "wrist_accel_z"))
    assert live_labels(Predictor(state, task), task) == {"WALK"}
    assert "so the newest model predicts" in caplog.text
    with pytest.raises(SettingsError, match="other channels"):
        command("model pin", 1)


@pytest.mark.parametrize("links", [True, False])
def test_few_models_are_kept_and_they_reach_far_back(tmp_path, monkeypatch, links):
    if not links:
        monkeypatch.setattr(os, "link", lambda *_: os.open(tmp_path, os.O_WRONLY))
    kept = KeptModels(tmp_path)
    for hour in range(1, 101):
        write(kept.newest, str(hour))
        kept.keep()
        kept.keep()
        os.utime(kept.numbered()[hour], (0, 3600 * hour))
        if hour == 7:
            kept.pin(kept.numbered()[7])
    models = kept.numbered()
    assert all(path.read_text() == str(number) for number, path in models.items())
    assert len(models) == MOST
    assert {1, 7, 98, 99, 100} < set(models)
    assert any(20 < number < 90 for number in models)
    assert models[100].samefile(kept.newest) == links
