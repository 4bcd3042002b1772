"""What a device of the default method predicts with. Its inputs are raw windows."""

import numpy as np

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.model import Model, Tracker
from semipfl.methods.semipfl.experts import FLOOR
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.mixture import Mixture
from semipfl.methods.semipfl.model import read_layer
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.orientation import OrientationSearch
from semipfl.methods.semipfl.prior import read_templates
from semipfl.methods.semipfl.stretches import MOST_ORIENTATIONS
from semipfl.methods.semipfl.tracking import Habits, OrientationTracker
from semipfl.nn.dense import softmax
from semipfl.nn.onnx_graph import WINDOWS, Graph

PERSONAL_MODEL = "semipfl-model-2"
_BATCH = 512
_SHARPNESS = 30.0  # how firmly a window on its own picks the orientation that it fits best
_LATEST = 1.0  # added to the score of the latest orientation


class PersonalModel(Model):
    """The product of experts (experts.py), in each orientation in which the device was worn.

    A window on its own mixes them by softmax(-_SHARPNESS * misfit). A tracker follows the
    orientation through time instead, and finds new ones.
    """

    def __init__(self, spec: ModelSpec, model: Message) -> None:
        self._spec = spec
        self._scaler = spec.scaler(model.expect(PERSONAL_MODEL))
        self._mixture = Mixture(spec, model)
        self._layer = read_layer(spec, model)
        self._vote = float(model.array("vote", (1,), np.float32)[0])
        self._class_model = ClassModel.read(model, spec.classes, spec.inputs)
        count = len(model.arrays.get("orientations", ()))
        if not 1 <= count <= MOST_ORIENTATIONS:
            raise MessageError(f"the model has {count} orientations")
        channels = len(spec.task.channels)
        self.orientations = model.array("orientations", (count, channels, channels), np.float32)
        self._preference = _LATEST * (np.arange(count) == 0)
        usual, limits = (model.array(k, (spec.classes,), np.float32) for k in ("usual", "limits"))
        self._habits = Habits(self.orientations, usual, limits)
        self.transitions = model.array("transitions", (spec.classes, spec.classes), np.float32)
        templates = read_templates(spec, model)
        self.search = OrientationSearch(spec, self._scaler, self._class_model, templates)

    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        starts = range(0, max(len(inputs), 1), _BATCH)
        return np.concatenate([self._predict(inputs[start : start + _BATCH]) for start in starts])

    def tracker(self) -> Tracker:
        return OrientationTracker(self.search, self._habits, self._of_scaled)

    def embed(self, inputs: np.ndarray) -> np.ndarray:
        return self._mixture.encode(self.search.scaled(inputs, self.orientations[0]))

    def _of_scaled(self, scaled: np.ndarray) -> np.ndarray:
        """Class probabilities of windows that are already turned, described and scaled."""
        matrix, bias = self._layer
        return softmax(scaled @ matrix + bias + self._vote * np.log(self._mixture(scaled) + FLOOR))

    def to_onnx(self) -> bytes:
        graph = Graph(self._spec.task)
        outputs = []
        misfits = []
        for orientation in self.orientations:
            turned = graph.op("MatMul", WINDOWS, orientation.T)
            scaled = self._scaler.add_to(graph, self._spec.features.add_to(graph, turned))
            mixed = graph.op("Add", self._mixture.add_to(graph, scaled), FLOOR)
            vote = graph.op("Mul", graph.op("Log", mixed), self._vote)
            scores = graph.op("Add", graph.dense(scaled, [self._layer]), vote)
            outputs.append(graph.op("Softmax", scores))
            if len(self.orientations) == 1:
                return graph.finish(outputs[0])
            misfits.append(self._misfit_node(graph, scaled))
        scores = graph.op("Mul", graph.op("Concat", *misfits, axis=1), -_SHARPNESS)
        weights = graph.op("Softmax", graph.op("Add", scores, self._preference))
        terms = [
            graph.op("Mul", output, graph.op("Gather", weights, [index], axis=1))
            for index, output in enumerate(outputs)
        ]
        return graph.finish(graph.op("Sum", *terms))

    def _misfit_node(self, graph: Graph, scaled: str) -> str:
        whitener = self._class_model.whitener
        centres = self._class_model.means @ whitener
        whitened = graph.op("MatMul", scaled, whitener)
        rest = graph.dense(whitened, [(-2 * centres.T, (centres * centres).sum(axis=1))])
        distances = graph.op("Add", graph.op("ReduceSumSquare", whitened, axes=[1]), rest)
        return graph.op("Log", graph.op("Max", graph.op("ReduceMin", distances, axes=[1]), 1e-3))

    def _predict(self, windows: np.ndarray) -> np.ndarray:
        scaled = [self.search.scaled(windows, each) for each in self.orientations]
        if len(scaled) == 1:
            return self._of_scaled(scaled[0])
        misfits = np.log([self._class_model.distances(each).min(axis=1) for each in scaled])
        weights = softmax(self._preference - _SHARPNESS * misfits.T).astype(np.float32)
        return np.einsum("wk,kwc->wc", weights, [self._of_scaled(each) for each in scaled])
