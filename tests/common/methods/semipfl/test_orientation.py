"""Real smartwatch recordings, turned in ways that the reference never was."""

import itertools

import numpy as np
import onnxruntime
import pytest
from scipy.spatial.transform import Rotation

from semipfl.core.method import DeviceOptions, Examples
from semipfl.methods.semipfl.stretches import cheapest_path
from support.semipfl_fleet import smartwatch, smartwatch_fleet

SERVER = ("1", "4", "7")
ODD = np.kron(np.eye(2), Rotation.from_rotvec([0, 0.5, 1.6]).as_matrix()).astype("f4")


def trained(change=lambda values: values, options=None):
    federation = smartwatch_fleet(SERVER)
    training, _ = smartwatch(*SERVER)[0].devices["5"]
    examples = Examples(change(training.values()), np.full(len(training), -1), training.follows)
    federation.add_device("5", examples, options)
    federation.deliver_models()
    return federation, federation.method.load_model(federation.model("5"))


def second_half_turned(values):
    values[len(values) // 2 :] = values[len(values) // 2 :] @ ODD.T
    return values


@pytest.fixture(scope="module")
def later():
    evaluation = smartwatch(*SERVER)[0].devices["5"][1]
    return evaluation.values(), evaluation.labels


def right(probabilities, labels):
    return np.mean(probabilities.argmax(axis=1) == labels)


def test_an_odd_angle_ruins_a_model_that_does_not_know_of_it(later):
    values, labels = later
    _, model = trained()
    assert right(model.probabilities(values), labels) > 0.93
    assert right(model.probabilities(values @ ODD.T), labels) < 0.75


@pytest.mark.parametrize(
    ("turn", "said"),
    [(ODD, "turned by"), (-np.eye(6), "opposite sign"), (np.diag([-1, -1, -1, 1, 1, 1]), "unlike")],
)
def test_any_angle_and_any_sign_convention_are_found_and_logged(later, caplog, turn, said):
    values, labels = later
    turn = turn.astype("f4")
    with caplog.at_level("INFO"):
        _, model = trained(lambda values: values @ turn.T)
    assert right(model.probabilities(values @ turn.T), labels) > 0.93
    assert said in caplog.text


def test_each_stretch_of_wear_gets_its_own_orientation_in_the_graph_too(later):
    values, labels = later
    federation, model = trained(second_half_turned)
    assert len(model.orientations) > 1
    both = np.vstack([values, values @ ODD.T])
    probabilities = model.probabilities(both)
    assert right(probabilities, np.tile(labels, 2)) > 0.9
    graph = onnxruntime.InferenceSession(federation.method.to_onnx(federation.model("5")))
    np.testing.assert_allclose(graph.run(None, {"windows": both})[0], probabilities, atol=5e-3)


def test_a_tracker_follows_a_new_orientation_however_the_stream_is_cut(later):
    values, labels = later
    _, model = trained()
    stream = np.vstack([values, values @ ODD.T, values @ ODD.T, values])
    usable = np.ones(len(stream), bool)
    whole = model.tracker().classify(stream, usable).probabilities
    before, _, settled, back = np.split(whole, 4)
    np.testing.assert_allclose(before, model.probabilities(values), atol=1e-4)
    assert right(settled, labels) > 0.9
    assert right(back, labels) > 0.88
    tracker = model.tracker()
    pieces = [
        tracker.classify(stream[i : i + 7], usable[i : i + 7]) for i in range(0, len(stream), 7)
    ]
    np.testing.assert_allclose(np.vstack([p.probabilities for p in pieces]), whole, atol=0.02)


def test_flagged_windows_teach_a_tracker_nothing(later):
    values, _ = later
    _, model = trained()
    turned = np.tile(values @ ODD.T, (2, 1, 1))
    answer = model.tracker().classify(turned, np.zeros(len(turned), bool))
    np.testing.assert_allclose(answer.probabilities, model.probabilities(turned), atol=1e-4)


def test_a_movement_unlike_any_class_is_unknown(later):
    values, _ = later
    _, model = trained()
    shaking = np.sin(np.arange(128)[:, None] * [1.9, 2.1, 2.3, 1.7, 2.5, 2.2]) * [3, 3, 3, 9, 9, 9]
    stream = np.vstack([values, np.tile(shaking, (30, 1, 1))]).astype("f4")
    unknown = model.tracker().classify(stream, np.ones(len(stream), bool)).unknown
    assert unknown[: len(values)].mean() < 0.02
    assert unknown[len(values) :].all()


def test_a_device_with_no_gyroscope_uses_what_it_has(later):
    values, labels = later
    kept = np.float32([1, 1, 1, 0, 0, 0])
    lacking = DeviceOptions(missing_channels=("gyro_x", "gyro_y", "gyro_z"))
    _, model = trained(lambda values: values * kept, lacking)
    assert right(model.probabilities(values * kept), labels) > 0.9
    np.testing.assert_allclose(
        model.probabilities(values), model.probabilities(values * kept), atol=1e-4
    )


def test_the_cheapest_path_is_the_cheapest_of_all():
    costs = np.random.default_rng(0).random((7, 3))

    def cost(path):
        return costs[range(7), path].sum() + 0.3 * np.count_nonzero(np.diff(path))

    assert tuple(cheapest_path(costs, 0.3)) == min(itertools.product(range(3), repeat=7), key=cost)
