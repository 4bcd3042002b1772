"""The operations that features are made of: on arrays, and as nodes of an ONNX graph.

Reductions keep their axis. Those that take no axis work along time, the last of three.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from semipfl.nn.onnx_graph import Graph

_END = 2**31 - 1


class Arrays:
    """The operations in NumPy. `Traced` has the same ones."""

    sqrt = np.sqrt
    log = np.log
    arcsinh = np.arcsinh
    take = staticmethod(np.ndarray.take)
    concatenate = staticmethod(np.concatenate)

    @staticmethod
    def sum(value: np.ndarray, axis: int) -> np.ndarray:
        return np.add.reduce(value, axis, keepdims=True)

    @staticmethod
    def mean(value: np.ndarray, axis: int) -> np.ndarray:
        return np.add.reduce(value, axis, keepdims=True) / value.shape[axis]

    @staticmethod
    def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.einsum("wst,wst->ws", first, second)[:, :, None]

    @staticmethod
    def sort(value: np.ndarray, length: int) -> np.ndarray:
        return np.sort(value)

    @staticmethod
    def swap(value: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(value.swapaxes(1, 2))

    @staticmethod
    def clip(value: np.ndarray, limit: float) -> np.ndarray:
        return np.minimum(np.maximum(value, -limit), limit)  # np.clip is slow to call

    @staticmethod
    def power_spectrum(value: np.ndarray, length: int) -> np.ndarray:
        spectrum = np.fft.rfft(value)
        return (spectrum.real**2 + spectrum.imag**2).astype(np.float32)


class Traced:
    """A value in a graph. Each operation adds a node and returns its output."""

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph = graph
        self.name = name

    def _node(self, kind: str, *others: Any, **attributes: Any) -> "Traced":
        inputs = [other.name if isinstance(other, Traced) else other for other in others]
        return Traced(self.graph, self.graph.op(kind, self.name, *inputs, **attributes))

    def __add__(self, other: Any) -> "Traced":
        return self._node("Add", other)

    def __sub__(self, other: Any) -> "Traced":
        return self._node("Sub", other)

    def __mul__(self, other: Any) -> "Traced":
        return self._node("Mul", other)

    def __truediv__(self, other: Any) -> "Traced":
        return self._node("Div", float(other) if isinstance(other, int) else other)

    def __matmul__(self, other: Any) -> "Traced":
        return self._node("MatMul", other)

    def __getitem__(self, index: tuple[slice, slice, slice]) -> "Traced":
        """A slice of the last axis."""
        return self._node("Slice", [index[2].start or 0], [index[2].stop or _END], [2])

    def reshape(self, *shape: int) -> "Traced":
        return self._node("Reshape", shape)

    def sqrt(self) -> "Traced":
        return self._node("Sqrt")

    def log(self) -> "Traced":
        return self._node("Log")

    def arcsinh(self) -> "Traced":
        return self._node("Asinh")

    def take(self, indices: Any, axis: int) -> "Traced":
        return self._node("Gather", indices, axis=axis)

    @staticmethod
    def concatenate(parts: Sequence["Traced"], axis: int) -> "Traced":
        return parts[0]._node("Concat", *parts[1:], axis=axis)

    def sum(self, axis: int) -> "Traced":
        return self._node("ReduceSum", [axis])

    def mean(self, axis: int) -> "Traced":
        return Traced(self.graph, self.graph.mean(self.name, axis))

    def dot(self, other: "Traced") -> "Traced":
        return (self * other).sum(2)

    def sort(self, length: int) -> "Traced":
        return Traced(self.graph, self.graph.sort(self.name, 2, length))

    def swap(self) -> "Traced":
        return self._node("Transpose", perm=[0, 2, 1])

    def clip(self, limit: float) -> "Traced":
        return self._node("Clip", -limit, limit)

    def power_spectrum(self, length: int) -> "Traced":
        spectrum = self.reshape(-1, length, 1)._node("DFT", axis=1, onesided=1)
        shape = self.graph.op("Concat", self._node("Shape", end=2).name, [length // 2 + 1], axis=0)
        return (spectrum * spectrum).sum(2)._node("Reshape", shape)
