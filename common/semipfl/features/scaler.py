"""Which inputs a model reads, and how they are brought to one scale."""

from dataclasses import dataclass

import numpy as np

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.nn.onnx_graph import Graph

MOST_INPUTS = 512  # the class model grows with the square of this
LIMIT = 6.0  # one knock against the sensor must not swamp the other inputs
_LEAST_DEVIATION = 1e-3


@dataclass(frozen=True)
class Scaler:
    """scaled = clip((inputs[:, columns] - centre) * gain, -LIMIT, LIMIT)"""

    columns: np.ndarray
    centre: np.ndarray
    gain: np.ndarray

    @classmethod
    def standardising(cls, inputs: np.ndarray, labels: np.ndarray) -> "Scaler":
        """Z-scores. Keeps the MOST_INPUTS columns with the largest sum_c (class c's mean z)^2."""
        centre = inputs.mean(axis=0)
        gain = 1 / (inputs.std(axis=0) + _LEAST_DEVIATION)
        between = np.zeros(len(centre))
        for label in np.unique(labels):
            between += ((inputs[labels == label].mean(axis=0) - centre) * gain) ** 2
        columns = np.sort(np.argsort(-between, kind="stable")[:MOST_INPUTS])
        return cls(columns.astype(np.int32), centre[columns], gain[columns])

    @classmethod
    def to_unit_range(cls, inputs: np.ndarray) -> "Scaler":
        """Min-max scaling of every column to 0..1."""
        low, high = inputs.min(axis=0), inputs.max(axis=0)
        return cls(np.arange(len(low), dtype=np.int32), low, 1 / (high - low + _LEAST_DEVIATION))

    @classmethod
    def read(cls, message: Message, size: int, feature_count: int) -> "Scaler":
        """The inverse of `arrays`: a scaler that keeps `size` of `feature_count` columns."""
        columns = message.array("columns", (size,), np.int32)
        if columns.min() < 0 or columns.max() >= feature_count:
            raise MessageError(
                f"the model reads inputs beyond the {feature_count} that a window has"
            )
        centre, gain = (message.array(name, (size,), np.float32) for name in ("centre", "gain"))
        return cls(columns, centre, gain)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"columns": self.columns, "centre": self.centre, "gain": self.gain}

    def posed(self, columns: np.ndarray, signs: np.ndarray) -> "Scaler":
        """The scaler that first turns its inputs into a pose."""
        signs = signs[self.columns]
        return Scaler(
            columns[self.columns].astype(np.int32), self.centre * signs, self.gain * signs
        )

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        scaled = np.asarray(inputs).take(self.columns, axis=1)
        scaled -= self.centre
        scaled *= self.gain
        return np.minimum(np.maximum(scaled, -LIMIT, out=scaled), LIMIT, out=scaled)

    def add_to(self, graph: Graph, inputs: str) -> str:
        """Add the same scaling to an ONNX graph, and return the name of its output."""
        centred = graph.op("Sub", graph.op("Gather", inputs, self.columns, axis=1), self.centre)
        return graph.op("Clip", graph.op("Mul", centred, self.gain), -LIMIT, LIMIT)
