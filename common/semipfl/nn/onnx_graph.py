"""Builds an ONNX graph from raw `windows` to `probabilities`, a node at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from semipfl.core.errors import require_extra
from semipfl.core.task import TaskSpec

WINDOWS = "windows"
_OPSET = 17
_IR_VERSION = 8


class Graph:
    """Values are named by strings. Any other input becomes a constant, float32 or int64."""

    def __init__(self, task: TaskSpec) -> None:
        require_extra("onnx", "Export to ONNX", "onnx")
        import onnx

        self._onnx = onnx
        self._task = task
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def op(self, kind: str, *inputs: Any, outputs: int = 1, **attributes: Any) -> str:
        """Add a node, and return the name of its first output."""
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        results = [f"{kind.lower()}_{len(self._nodes)}_{index}" for index in range(outputs)]
        self._nodes.append(self._onnx.helper.make_node(kind, names, results, **attributes))
        return results[0]

    def mean(self, value: str, axis: int) -> str:
        """The axis is kept."""
        return self.op("ReduceMean", value, axes=[axis])

    def sort(self, value: str, axis: int, length: int) -> str:
        return self.op("TopK", value, [length], outputs=2, axis=axis, largest=0)

    def dense(self, value: str, layers: Sequence[tuple[np.ndarray, np.ndarray]]) -> str:
        """Each layer's matrix and bias, with a ReLU after all but the last."""
        for depth, (matrix, bias) in enumerate(layers):
            value = self.op("Gemm", self.op("Relu", value) if depth else value, matrix, bias)
        return value

    def finish(self, probabilities: str) -> bytes:
        """The checked and serialised model, whose output is the value named `probabilities`."""
        helper = self._onnx.helper
        task = self._task
        real = self._onnx.TensorProto.FLOAT
        graph = helper.make_graph(
            [*self._nodes, helper.make_node("Identity", [probabilities], ["probabilities"])],
            "semipfl",
            [
                helper.make_tensor_value_info(
                    WINDOWS, real, ["batch", task.window, len(task.channels)]
                )
            ],
            [helper.make_tensor_value_info("probabilities", real, ["batch", len(task.classes)])],
            self._constants,
        )
        opsets = [helper.make_opsetid("", _OPSET)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
        self._onnx.checker.check_model(model, full_check=True)
        return bytes(model.SerializeToString())

    def _constant(self, value: Any) -> str:
        array = np.asarray(value)
        name = f"constant_{len(self._constants)}"
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        self._constants.append(self._onnx.numpy_helper.from_array(array, name))
        return name
