import numpy as np
import onnxruntime
import pytest

from semipfl.core.task import TaskSpec
from semipfl.features.channel_layout import ChannelLayout
from semipfl.features.statistics import WindowFeatures
from semipfl.nn.onnx_graph import WINDOWS, Graph

WATCH = tuple(f"{sensor}_{axis}" for sensor in ("accel", "gyro") for axis in "xyz")
BODY = tuple(f"{place}_{name}" for place in ("hand", "ankle") for name in WATCH)
SHAPES = [
    (WATCH, 128),
    (("pulse",), 2),
    (("pulse", "skin"), 3),
    (("accel_z", "skin", "accel_y", "accel_x"), 25),
    (WATCH[3:], 64),
    (BODY, 50),
    (("eeg", "eog"), 3000),
    (tuple(f"carrier{index}" for index in range(90)), 40),
]


def features_and_windows(channels, length):
    count = len(channels)
    task = TaskSpec(
        channels=channels,
        rate_hz=50,
        window=length,
        classes=("a", "b"),
        mean=(1.0,) * count,
        deviation=tuple(np.linspace(1, 2, count)),
    )
    rng = np.random.default_rng(0)
    windows = rng.gamma(2, 1, (5, length, count)) + rng.normal(0, 3, (5, 1, count))
    return task, WindowFeatures(task), windows.astype(np.float32)


@pytest.mark.parametrize(("channels", "length"), SHAPES)
def test_each_window_is_described_on_its_own_and_finitely(channels, length):
    _, features, windows = features_and_windows(channels, length)
    windows[0] = 0
    windows[1] = 7
    windows[2, 0] = 1e30
    described = features(windows)
    assert described.shape == (5, features.size)
    assert described.dtype == np.float32
    assert np.isfinite(described).all()
    np.testing.assert_allclose(features(windows[3:4]), described[3:4], atol=1e-4)
    assert features(windows[:0]).shape == (0, features.size)


@pytest.mark.parametrize(("channels", "length"), SHAPES)
def test_the_graph_gives_the_same_features(channels, length):
    task, features, windows = features_and_windows(channels, length)
    graph = Graph(task.model_copy(update={"classes": tuple(map(str, range(features.size)))}))
    session = onnxruntime.InferenceSession(graph.finish(features.add_to(graph, WINDOWS)))
    (exported,) = session.run(None, {WINDOWS: windows})
    np.testing.assert_allclose(exported, features(windows), atol=5e-3)


@pytest.mark.parametrize("channels", [WATCH, BODY, WATCH[3:], SHAPES[3][0]])
def test_a_pose_of_the_features_is_the_features_of_that_pose(channels):
    _, features, windows = features_and_windows(channels, 50)
    count = len(channels)
    described = features(windows)
    poses = list(zip(ChannelLayout(channels).poses(), *features.poses, strict=True))
    assert len(poses) == 48
    for (sources, flips), columns, signs in poses:
        turned = windows[:, :, sources[:count]] * flips[:count]
        np.testing.assert_allclose(described[:, columns] * signs, features(turned), atol=1e-3)


def test_a_mirror_reverses_the_other_two_rates_of_turn():
    assert [-1, 1, 1, 1, -1, -1] in [
        signs[:6].tolist() for _, signs in ChannelLayout(WATCH).poses()
    ]


def test_a_gyroscope_takes_gravity_from_the_accelerometer_beside_it():
    assert [triad.gravity[0] for triad in ChannelLayout(BODY).triads] == [0, 0, 6, 6]


def test_level_spread_and_correlation_match_numpy():
    _, features, windows = features_and_windows(("pulse", "skin"), 128)
    described = features(windows)
    first = windows[:, :, 0] - 1
    np.testing.assert_allclose(described[:, 0], first.mean(axis=1), atol=1e-4)
    np.testing.assert_allclose(described[:, 6], np.log(first.std(axis=1)), atol=2e-3)
    correlations = [np.corrcoef(window.T)[0, 1] for window in windows]
    np.testing.assert_allclose(described[:, -3], correlations, atol=2e-3)
