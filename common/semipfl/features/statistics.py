"""Statistics that describe one window: the default method's transform."""

from functools import cached_property
from typing import Any

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.features.channel_layout import ChannelLayout
from semipfl.features.operators import Arrays, Traced
from semipfl.nn.onnx_graph import Graph

_QUANTILES = (0.0, 0.1, 0.25)  # each with its opposite; the median follows
_LAGS = (1 / 128, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4)  # of the window
_BANDS = 10
_FLOOR = 1e-3  # of a channel's deviation: less than this counts as no movement
_LIMIT = 1e6  # in deviations, so that squares stay finite
_LONGEST_TRANSFORM = 256  # samples; above this an FFT beats a matrix product


class WindowFeatures:
    """Each signal's level, spread, shape, spectrum and rhythm, and how pairs move together.

    For a signal x of n samples, let z = (x - mean) / sd, let s be its first differences divided by
    their root mean square, and P its Hann-tapered power spectrum. Its features, in order:

        mean
        z_q + z_(1-q)              for each quantile q and the median: asymmetry
        asinh(mean(s^3))           skew of the steps
        log sd, log rms(diff(x))
        z_(1-q) - z_q              for each quantile q: range
        log sum(P)                 in each of up to _BANDS geometrically spaced bands
        sum(p log p)               p = P / sum(P): the negative of the spectral entropy
        mean(z_t z_(t+lag))        for each lag: autocorrelation

    A pair of signals a, b adds sum(z_a z_b) / n, sum(s_a s_b) / n, and (l_ab - l_ba) / n, where
    l_ab = sum_t (z_a,t + z_a,t+1) s_b,t.

    The code uses only operators that both an array and a `Traced` value have, so the exported graph
    is this same code.
    """

    transform_name = "features-1"

    def __init__(self, task: TaskSpec) -> None:
        self._layout = ChannelLayout(task.channels)
        self._length = length = task.window
        self._centre = np.array(task.mean, np.float32)
        self._scale = np.array(task.deviation, np.float32)
        for triad in self._layout.triads:  # a vector keeps its direction
            axes = list(triad.axes)
            self._centre[axes], self._scale[axes] = 0, self._scale[axes].mean()
        low = np.unique(np.round(np.array(_QUANTILES) * (length - 1)).astype(int))
        self._low = np.append(low, (length - 1) // 2)
        self._high = length - 1 - self._low
        self._lags = sorted({max(1, round(lag * length)) for lag in _LAGS})
        self._taper = (np.hanning(length + 2)[1:-1] / length).astype(np.float32)
        bins = np.arange(length // 2 + 1)[:, None]
        edges = np.unique(np.round(np.geomspace(1, len(bins), _BANDS + 1)))
        self._bands = ((bins >= edges[:-1]) & (bins < edges[1:])).astype(np.float32)
        self._odd = len(self._low) + 2  # statistics that change sign with their signal
        self._each = self._odd + 2 + len(low) + self._bands.shape[1] + 1 + len(self._lags)
        self._cells = self._layout.pairs @ (self._layout.signals, 1)
        self.size = self._layout.signals * self._each + 3 * len(self._layout.pairs)

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        """From (window, time, channel) to (window, feature)."""
        return self._describe(windows.astype(np.float32, copy=False), Arrays)

    def add_to(self, graph: Graph, windows: str) -> str:
        """Add the same features to an ONNX graph, and return the name of its output."""
        return self._describe(Traced(graph, windows), Traced).name

    @cached_property
    def poses(self) -> tuple[np.ndarray, np.ndarray]:
        """Columns and signs, a row a pose: `features[:, columns] * signs` is what the windows
        would give with their axes swapped and reversed. The first row changes nothing.
        """
        layout = self._layout
        statistics = np.arange(self._each)
        first, second = layout.pairs.T
        place = np.zeros((layout.signals, layout.signals), int)
        place[first, second] = place[second, first] = np.arange(len(first))
        place += layout.signals * self._each
        columns = []
        signs = []
        for source, sign in layout.poses():
            pair = place[source[first], source[second]]
            both = sign[first] * sign[second]
            single = (source[:, None] * self._each + statistics).ravel()
            columns.append(np.concatenate([single, pair, pair + len(pair), pair + 2 * len(pair)]))
            flips = np.where(statistics < self._odd, sign[:, None], 1).ravel()
            order = np.sign(source[second] - source[first])
            signs.append(np.concatenate([flips, both, both, both * order]))
        return np.array(columns), np.array(signs, np.float32)

    def _describe(self, windows: Any, ops: Any) -> Any:
        length = self._length
        count = self._layout.signals
        signals = self._signals(windows, ops)
        mean = ops.mean(signals, 2)
        centred = signals - mean
        unit, deviation = _unit(centred, ops)
        steps, step_deviation = _unit(signals[:, :, 1:] - signals[:, :, :-1], ops)
        ordered = ops.sort(unit, length)
        low, high = ops.take(ordered, self._low, 2), ops.take(ordered, self._high, 2)
        power = self._power(centred, ops)
        share = power / (ops.sum(power, 2) + _FLOOR**2)
        statistics = [
            mean,
            low + high,
            ops.arcsinh(ops.dot(steps * steps, steps) / (length - 1)),
            ops.log(deviation),
            ops.log(step_deviation),
            (high - low)[:, :, :-1],
            ops.log(power @ self._bands + _FLOOR**2),
            ops.dot(share, ops.log(share + 1e-9)),
            *(ops.dot(unit[:, :, lag:], unit[:, :, :-lag]) / (length - lag) for lag in self._lags),
        ]
        parts = [ops.concatenate(statistics, 2).reshape(-1, count * self._each)]
        if len(self._layout.pairs):
            # Whether one signal leads the other tells a turn from its reverse.
            lead = (unit[:, :, 1:] + unit[:, :, :-1]) @ ops.swap(steps)
            parts += [
                ops.take(products.reshape(-1, count * count), self._cells, 1) / length
                for products in (
                    unit @ ops.swap(unit),
                    steps @ ops.swap(steps),
                    lead - ops.swap(lead),
                )
            ]
        return ops.concatenate(parts, 1)

    def _signals(self, windows: Any, ops: Any) -> Any:
        """(window, signal, time): the channels, then |v|, v.g and |v - (v.g) g| for each triad v.

        g is the unit vector of the window's mean acceleration, so no rotation changes those three.
        """
        channels = (ops.swap(windows) - self._centre[:, None]) / self._scale[:, None]
        channels = ops.clip(channels, _LIMIT)
        parts = [channels]
        downs = {}
        for triad in self._layout.triads:
            if triad.gravity not in downs:
                mean = ops.mean(ops.take(channels, triad.gravity, 1), 2)
                downs[triad.gravity] = mean / (_length(mean, ops) + _FLOOR)
            down = downs[triad.gravity]
            vector = ops.take(channels, triad.axes, 1)
            along = ops.sum(vector * down, 1)
            parts += [_length(vector, ops), along, _length(vector - along * down, ops)]
        return ops.concatenate(parts, 1)

    def _power(self, centred: Any, ops: Any) -> Any:
        if self._length > _LONGEST_TRANSFORM:
            return ops.power_spectrum(centred * self._taper, self._length)
        cosine, sine = (centred @ wave for wave in self._waves)
        return cosine * cosine + sine * sine

    @cached_property
    def _waves(self) -> list[np.ndarray]:
        waves = np.fft.rfft(np.diag(self._taper.astype(float)))
        return [waves.real.astype(np.float32), waves.imag.astype(np.float32)]


def _unit(signals: Any, ops: Any) -> tuple[Any, Any]:
    deviation = ops.sqrt(ops.mean(signals * signals, 2)) + _FLOOR
    return signals / deviation, deviation


def _length(vectors: Any, ops: Any) -> Any:
    return ops.sqrt(ops.sum(vectors * vectors, 1))
