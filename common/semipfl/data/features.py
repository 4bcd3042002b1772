"""Statistics that describe one window: the default method's view of a recording."""

import itertools
from collections.abc import Sequence

import numpy as np

from semipfl.data.task import TaskSpec

_QUANTILES = (0.0, 0.1, 0.25, 0.5, 0.75, 0.9, 1.0)
_BANDS = 12
_FLOOR = 1e-3


def find_triads(channels: Sequence[str]) -> list[tuple[int, int, int]]:
    """The positions of channels whose names differ only in a last letter x, y and z."""
    position = {name.lower(): index for index, name in enumerate(channels)}
    stems = [name[:-1] for name in position if name.endswith("x")]
    return [
        (position[stem + "x"], position[stem + "y"], position[stem + "z"])
        for stem in stems
        if stem + "y" in position and stem + "z" in position
    ]


class WindowFeatures:
    def __init__(self, task: TaskSpec) -> None:
        self._triads = [list(triad) for triad in find_triads(task.channels)]
        self._scale = np.array(task.deviation, np.float32)
        for triad in self._triads:
            self._scale[triad] = self._scale[triad].mean()
        self._ranks = np.unique(np.round(np.array(_QUANTILES) * (task.window - 1)).astype(int))
        bins = task.window // 2 + 1
        self._edges = np.unique(np.round(np.geomspace(1, bins, _BANDS + 1)).astype(int))[:-1]
        pairs = itertools.combinations(range(len(task.channels)), 2)
        self._pairs = np.array([p for p in pairs if p[1] - p[0] < 6], int).reshape(-1, 2)

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        channels = np.ascontiguousarray((windows / self._scale).transpose(0, 2, 1))
        parts = [channels]
        for triad in self._triads:
            down = channels[:, self._triads[0]].mean(axis=2, keepdims=True)
            down /= np.sqrt((down * down).sum(axis=1, keepdims=True)) + _FLOOR
            vector = channels[:, triad]
            squared = (vector * vector).sum(axis=1, keepdims=True)
            along = (vector * down).sum(axis=1, keepdims=True)
            parts += [np.sqrt(squared), along, np.sqrt(np.maximum(squared - along * along, 0))]
        signals = np.concatenate(parts, axis=1)
        mean = signals.mean(axis=2, keepdims=True)
        centred = signals - mean
        deviation = np.sqrt((centred * centred).mean(axis=2, keepdims=True)) + _FLOOR
        unit = centred / deviation
        square = unit * unit
        power = np.abs(np.fft.rfft(centred)) ** 2 / signals.shape[2] ** 2
        statistics = [
            mean,
            np.log(deviation),
            np.log(np.diff(signals).std(axis=2, keepdims=True) + _FLOOR),
            (square * unit).mean(axis=2, keepdims=True),
            np.log((square * square).mean(axis=2, keepdims=True) + 1),
            np.sort(signals)[:, :, self._ranks],
            np.log(np.add.reduceat(power, self._edges, axis=2) + _FLOOR**2),
        ]
        correlations = (unit[:, self._pairs[:, 0]] * unit[:, self._pairs[:, 1]]).mean(axis=2)
        flat = np.concatenate(statistics, axis=2).reshape(len(windows), -1)
        return np.concatenate([flat, correlations], axis=1).astype(np.float32)
