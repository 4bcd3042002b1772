"""What the methods that classify window features in NumPy have in common."""

from abc import abstractmethod
from typing import Protocol

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import Method
from semipfl.core.model import Model
from semipfl.core.settings import SettingsT
from semipfl.core.task import TaskSpec
from semipfl.nn.onnx_graph import WINDOWS, Graph


class Features(Protocol):
    """Turns (window, time, channel) into (window, `size`), on arrays and as ONNX nodes."""

    transform_name: str
    size: int

    def __call__(self, windows: np.ndarray) -> np.ndarray: ...

    def add_to(self, graph: Graph, windows: str) -> str: ...


class Exportable(Model):
    @abstractmethod
    def add_to(self, graph: Graph, inputs: str) -> str:
        """Add the nodes from features to probabilities, and return the name of the last."""


class FeatureMethod(Method[SettingsT]):
    """A method whose transform is a `Features`, and whose model can add itself to a graph."""

    def __init__(self, task: TaskSpec, settings: SettingsT, features: Features) -> None:
        super().__init__(task, settings)
        self.features = features
        # Feature sets written against 0.1.0 call it `view_name`.
        self.transform_name = getattr(features, "transform_name", None) or features.view_name  # type: ignore[attr-defined]

    def transform(self, windows: np.ndarray) -> np.ndarray:
        return self.features(windows)

    @abstractmethod
    def load_model(self, model: Message) -> Exportable: ...

    def to_onnx(self, model: Message) -> bytes:
        return export_with_features(self.task, self.features, self.load_model(model))


def export_with_features(task: TaskSpec, features: Features, model: Exportable) -> bytes:
    """The ONNX graph from raw windows, through their features, to the model's probabilities."""
    graph = Graph(task)
    return graph.finish(model.add_to(graph, features.add_to(graph, WINDOWS)))
