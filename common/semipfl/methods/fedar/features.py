"""The paper's eleven statistics of each channel, taken after a median filter of three samples."""

from functools import partial

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.nn.onnx_graph import Graph

_FLOOR = 1e-3  # of a deviation, so that a still sensor has a finite skew and kurtosis
_STATISTICS = 11
_ONNX_FLOAT = 1


class FedARFeatures:
    """Mean, variance, deviation, median, mean squared distance from the median, kurtosis, skew,
    rate of median crossings, number of peaks, energy and range.
    """

    transform_name = "fedar-1"

    def __init__(self, task: TaskSpec) -> None:
        self._scale = np.array(task.deviation, np.float32)
        self.size = _STATISTICS * len(task.channels)
        self._length = task.window
        times = np.arange(task.window)
        self._before = np.maximum(times - 1, 0)
        self._after = np.minimum(times + 1, task.window - 1)
        self._middle = [(task.window - 1) // 2, task.window // 2]

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        raw = np.ascontiguousarray((windows / self._scale).transpose(0, 2, 1))
        before, after = raw[..., self._before], raw[..., self._after]
        signal = np.maximum(np.minimum(before, after), np.minimum(np.maximum(before, after), raw))
        before, after = signal[..., self._before], signal[..., self._after]
        average = partial(np.mean, axis=2, keepdims=True, dtype=np.float32)
        ordered = np.sort(signal)
        mean = average(signal)
        median = average(ordered[..., self._middle])
        variance = average((signal - mean) ** 2)
        unit = (signal - mean) / (np.sqrt(variance) + _FLOOR)
        statistics = [
            mean,
            variance,
            np.sqrt(variance),
            median,
            average((signal - median) ** 2),
            average((unit**2) ** 2),
            average(unit**2 * unit),
            average((signal > median) != (before > median)),
            average((signal > before) & (signal >= after)) * self._length,
            average(signal**2),
            ordered[..., -1:] - ordered[..., :1],
        ]
        return np.concatenate(statistics, axis=2).reshape(len(windows), self.size)

    def add_to(self, graph: Graph, windows: str) -> str:
        """The same, as ONNX."""
        op = graph.op
        average = partial(graph.mean, axis=2)
        at = partial(graph.op, "Gather", axis=2)

        def square(value: str) -> str:
            return op("Mul", value, value)

        def share(condition: str) -> str:
            return average(op("Cast", condition, to=_ONNX_FLOAT))

        raw = op("Transpose", op("Div", windows, self._scale), perm=[0, 2, 1])
        before, after = at(raw, self._before), at(raw, self._after)
        signal = op("Max", op("Min", before, after), op("Min", op("Max", before, after), raw))
        before, after = at(signal, self._before), at(signal, self._after)
        ordered = graph.sort(signal, 2, self._length)
        mean = average(signal)
        median = average(at(ordered, self._middle))
        centred = op("Sub", signal, mean)
        variance = average(square(centred))
        deviation = op("Sqrt", variance)
        unit = op("Div", centred, op("Add", deviation, _FLOOR))
        crossings = op("Xor", op("Greater", signal, median), op("Greater", before, median))
        peaks = op("And", op("Greater", signal, before), op("GreaterOrEqual", signal, after))
        statistics = [
            mean,
            variance,
            deviation,
            median,
            average(square(op("Sub", signal, median))),
            average(square(square(unit))),
            average(op("Mul", square(unit), unit)),
            share(crossings),
            op("Mul", share(peaks), float(self._length)),
            average(square(signal)),
            op("Sub", at(ordered, [self._length - 1]), at(ordered, [0])),
        ]
        return op("Flatten", op("Concat", *statistics, axis=2))
