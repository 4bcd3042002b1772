"""The paper's transform of a window: its first samples, as they are."""

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.nn.onnx_graph import Graph

_SAMPLES = 30


class FirstSamples:
    def __init__(self, task: TaskSpec) -> None:
        self._count = min(_SAMPLES, task.window)
        self.transform_name = f"first-{self._count}"
        self.size = self._count * len(task.channels)

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        return windows[:, : self._count].reshape(-1, self.size)

    def add_to(self, graph: Graph, windows: str) -> str:
        return graph.op("Flatten", graph.op("Slice", windows, [0], [self._count], [1]))
