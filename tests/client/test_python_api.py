"""The public names, and export."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import semipfl_client
from semipfl.core import errors
from semipfl.core.errors import DataError, SemiPFLError, SettingsError, StateError
from semipfl.core.message import Message
from semipfl.preprocessing.options import ReadOptions
from semipfl_client import DeviceModel
from semipfl_client.store import LocalStore
from support.edge import activity, table, trained, write
from support.synthetic import CHANNELS, CLASSES

PAGE = Path(__file__).parents[2] / "docs/python-api.md"


def test_an_array_a_file_and_windows_agree(state, tmp_path):
    model = DeviceModel.load(shutil.copy(state / "model.spfl", tmp_path / "copy.spfl"))
    assert (model.classes, model.channels, model.rate_hz, model.window) == (
        CLASSES,
        CHANNELS,
        25,
        64,
    )
    samples = activity("walk", 20)
    from_file = model.predict_file(write(tmp_path / "a.csv", table(samples)))
    faster = np.repeat(samples, 2, axis=0)[:, ::-1]
    for predictions in (
        model.predict(samples.tolist()),
        model.predict(faster, rate_hz=50, channels=CHANNELS[::-1]),
    ):
        assert [(p.start, p.label) for p in predictions] == [
            (pytest.approx(p.start), "walk") for p in from_file
        ]
    expected = list(from_file[0].probabilities.values())
    assert model.probabilities(samples[None, :64])[0] == pytest.approx(expected, abs=1e-4)


def test_the_callers_array_is_left_alone(state):
    in_g = activity("walk", 20) / np.float32(9.81)
    before = in_g.copy()
    assert DeviceModel.load(state).predict(in_g)[0].label == "walk"
    np.testing.assert_array_equal(in_g, before)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda model: model.predict(np.ones((99, 2))), DataError, r"shape \(n, 3\)"),
        (lambda model: model.predict(activity("sit", 1)), DataError, "no usable windows"),
        (lambda model: model.predict([["a"] * 3]), DataError, "not an array of numbers"),
        (lambda model: model.predict(activity("sit", 9), rate_hz=0), SettingsError, "rate"),
        (lambda model: model.probabilities(np.ones((64, 3))), DataError, "n, 64, 3"),
        (lambda model: model.probabilities(np.full((1, 64, 3), np.nan)), DataError, "NaN"),
        (lambda model: model.predict_file("a.csv", speed=1), SettingsError, "unknown setting"),
        (lambda model: model.encode(np.ones((1, 64, 3))), SettingsError, "no decoder"),
        (lambda model: model.load("nowhere"), StateError, "no model"),
    ],
)
def test_mistakes_raise_public_errors(state, call, error, cause):
    with pytest.raises(error, match=cause):
        call(DeviceModel.load(state))


def test_the_page_names_all_that_is_public_and_its_example_runs(
    state, tmp_path, monkeypatch, capsys
):
    page = PAGE.read_text()
    error_classes = [name for name in vars(errors) if name.endswith("Error")]
    assert [name for name in [*semipfl_client.__all__, *error_classes] if name not in page] == []
    write(tmp_path / "today.csv", table(activity("walk", 20)))
    monkeypatch.chdir(state.parent)
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert "walk" in capsys.readouterr().out


def test_a_vae_encodes_and_decodes():
    from semipfl.nn.deep.trainer import MODEL  # loads torch

    assignment = trained()[0].model_copy(update={"method": "ssvae", "settings": {}})
    trainer = assignment.make_method().trainer()
    network = trainer.network()
    network.initialise(0)
    model = DeviceModel(assignment, Message(MODEL, network.weights(trainer.kept), {"format": 1}))
    windows = activity("walk", 20)[:128].reshape(2, 64, 3)
    codes, classes = model.encode(windows)
    misses = (windows - model.decode(codes, classes)) / assignment.task.deviation
    expected = np.square(misses).mean(axis=(1, 2))
    assert model.reconstruction_error(windows) == pytest.approx(expected, rel=1e-3)
    with pytest.raises(DataError, match="class indices"):
        model.decode(codes, [0, 7])


def test_export_runs_in_onnxruntime(state, tmp_path, command):
    runtime = pytest.importorskip("onnxruntime")
    data = write(tmp_path / "a.csv", table(activity("walk", 20)))
    LocalStore(state).save_source(str(data), ReadOptions())
    assert "on 14 recorded" in command("export", tmp_path / "model.onnx")
    session = runtime.InferenceSession(str(tmp_path / "model.onnx"))
    windows = np.stack([activity(name, 9, seed=5)[:64] for name in CLASSES])
    (probabilities,) = session.run(None, {"windows": windows})
    assert probabilities == pytest.approx(DeviceModel.load(state).probabilities(windows), abs=1e-3)
    classes = json.loads(session.get_modelmeta().custom_metadata_map["classes"])
    assert [classes[row.argmax()] for row in probabilities] == list(CLASSES)


def test_a_graph_that_disagrees_is_not_written(tmp_path, command, monkeypatch):
    pytest.importorskip("onnxruntime")
    method = type(trained()[0].make_method())
    transform = method.transform
    monkeypatch.setattr(method, "transform", lambda self, windows: transform(self, 0.2 * windows))
    with pytest.raises(SemiPFLError, match="nothing was written"):
        command("export", tmp_path / "model.onnx")
    assert not (tmp_path / "model.onnx").exists()


def test_a_dataframe_is_matched_by_its_column_names(state):
    pandas = pytest.importorskip("pandas")
    model = DeviceModel.load(state)
    samples = activity("walk", 10)
    expected = model.predict(samples)
    frame = pandas.DataFrame(samples, columns=model.channels).iloc[:, ::-1]
    assert model.predict(frame, channels=frame.columns) == expected
    assert model.predict(frame.to_numpy(), channels=frame.columns) == expected
    assert model.predict(pandas.DataFrame(samples)) == expected
    frame = frame.assign(label="walk", battery=80)
    assert model.predict(frame) == model.predict(frame, channels=model.channels) == expected
    with pytest.raises(errors.DataError, match=model.channels[0]):
        model.predict(frame.drop(columns=model.channels[0]))


@pytest.mark.parametrize("clock", ["seconds", "dates", "index", "chosen"])
def test_a_dataframes_times_give_its_rate_and_its_gaps(state, clock):
    pandas = pytest.importorskip("pandas")
    model = DeviceModel.load(state)
    samples = np.repeat(np.vstack([activity("run", 10), activity("sit", 10)]), 2, axis=0)
    seconds = np.arange(1000) / 50 + 60 * (np.arange(1000) >= 500)
    dates = pandas.Timestamp("2025-03-01", tz="UTC") + pandas.to_timedelta(seconds, "s")
    frame = pandas.DataFrame(samples, dates if clock == "index" else None, model.channels)
    if clock != "index":
        frame["time"] = dates if clock == "dates" else seconds
    found = model.predict(frame, channels=model.channels if clock == "chosen" else None)
    assert [own.label for own in found] == ["run"] * 6 + ["sit"] * 6
    assert (found[6].start, found[6].file) == (pytest.approx(70), "")
    assert (found[0].time is not None) == (clock in ("dates", "index"))
    with pytest.raises(errors.DataError, match=f"the DataFrame.*{model.channels[0]}"):
        model.predict(frame.drop(columns=model.channels[0]))
    assert len(model.predict(frame, rate_hz=25)) == 30
