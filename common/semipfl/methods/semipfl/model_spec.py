"""The shapes and bounds that server and client both derive from the task and the settings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semipfl.core.message import Message
from semipfl.core.task import TaskSpec
from semipfl.features.channel_layout import ChannelLayout
from semipfl.features.rotation import Sensor, find_sensors
from semipfl.features.scaler import MOST_INPUTS, Scaler
from semipfl.features.statistics import WindowFeatures
from semipfl.methods.feature_method import Features
from semipfl.methods.semipfl.poses import Poses
from semipfl.methods.semipfl.settings import SemiPFLSettings
from semipfl.nn.dense import DenseNetwork
from semipfl.wire.quantise import dequantise

# Adam moves a weight by at most its rate in a step. Honest deltas reach about a third of that.
_BOUND_SHARE = 0.4
_BATCH_VALUES = 100_000  # samples described at once, which keeps the work in the processor's cache


@dataclass(frozen=True)
class ModelSpec:
    settings: SemiPFLSettings
    features: Features
    task: TaskSpec

    @property
    def classes(self) -> int:
        return len(self.task.classes)

    @property
    def feature_count(self) -> int:
        """How many values describe a window."""
        return self.features.size

    @property
    def inputs(self) -> int:
        """How many of those values the scaler keeps for the models."""
        return (
            self.feature_count
            if self.settings.view == "raw"
            else min(self.feature_count, MOST_INPUTS)
        )

    @property
    def has_class_model(self) -> bool:
        return self.settings.view == "features"

    @property
    def poses(self) -> Poses:
        """The ways of wearing the sensor that are considered."""
        if isinstance(self.features, WindowFeatures) and self.settings.reorient:
            return self.features.poses
        return np.arange(self.feature_count)[None], np.ones((1, self.feature_count), np.float32)

    @cached_property
    def sensors(self) -> list[Sensor]:
        """Those whose orientation is sought."""
        if len(self.poses[0]) == 1:
            return []
        return find_sensors(self.task.channels, self.task.deviation)

    def pose_matrix(self, pose: int) -> np.ndarray:
        """The orientation that has the same effect on samples as this pose on features."""
        channels = len(self.task.channels)
        sources, signs = list(ChannelLayout(self.task.channels).poses())[pose]
        return np.eye(channels, dtype=np.float32)[sources[:channels]] * signs[:channels, None]

    def describe_orientation(self, orientation: np.ndarray) -> str:
        names = [self.task.channels[sensor.triads[0].axes[0]][:-1] for sensor in self.sensors]
        pairs = zip(names, self.sensors, strict=True)
        return "; ".join(f"{name}* {sensor.describe(orientation)}" for name, sensor in pairs)

    def describe(self, windows: np.ndarray, orientation: np.ndarray | None = None) -> np.ndarray:
        """The features of raw windows, after turning them by a (channel, channel) matrix."""
        described = np.empty((len(windows), self.feature_count), np.float32)
        size = max(1, _BATCH_VALUES // (self.task.window * len(self.task.channels)))
        for first in range(0, len(windows), size):
            batch = np.asarray(windows[first : first + size])
            turned = batch if orientation is None else batch @ orientation.T
            described[first : first + size] = self.features(turned)
        return described

    @property
    def autoencoder(self) -> DenseNetwork:
        """Under supervision, a score for each class follows the reconstruction."""
        hidden = self.settings.hidden
        latent = self.settings.latent
        outputs = self.inputs + (self.classes if self.settings.supervision else 0)
        return DenseNetwork((self.inputs, hidden, latent, hidden, outputs))

    @property
    def encoder(self) -> DenseNetwork:
        """The first layers of the autoencoder, on which the base models sit.

        A base model has two layers. Under supervision the autoencoder has learned the first of
        them already, so all base models share it, and it counts here.
        """
        return DenseNetwork(self.autoencoder.widths[: 4 if self.settings.supervision else 3])

    @property
    def decoder(self) -> DenseNetwork:
        return DenseNetwork(self.autoencoder.widths[len(self.encoder.widths) - 1 :])

    @property
    def base(self) -> DenseNetwork:
        return DenseNetwork((*self.decoder.widths[:-1], self.classes))

    @property
    def delta_bound(self) -> float:
        """The largest L2 norm of a delta: _BOUND_SHARE * rate * steps * sqrt(weights)."""
        reach = self.settings.learning_rate * self.settings.steps
        return _BOUND_SHARE * reach * self.autoencoder.size**0.5

    def scaler(self, message: Message) -> Scaler:
        return Scaler.read(message, self.inputs, self.feature_count)

    def encode(self, weights: np.ndarray, scaled: np.ndarray) -> np.ndarray:
        return np.maximum(self.encoder.forward(weights, scaled), 0)

    def delta(self, reply: Message) -> np.ndarray:
        """The change in weights in a device's reply, checked and clipped to `delta_bound`."""
        delta = dequantise(reply, "delta", self.autoencoder.size)
        with np.errstate(over="ignore"):
            norm = float(np.linalg.norm(delta))
        if norm > self.delta_bound:
            delta *= self.delta_bound / norm
        return delta

    def tuned(self, sent: Message, reply: Message) -> np.ndarray:
        """The autoencoder after a round. Both sides take it from the messages, so they agree."""
        weights = dequantise(sent, "weights", self.autoencoder.size)
        if reply.arrays:
            weights += self.delta(reply)
        return weights
