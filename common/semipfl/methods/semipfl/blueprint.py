"""What both halves work out alike from the task and the settings."""

from dataclasses import dataclass

import numpy as np

from semipfl.dense import Network
from semipfl.message import Message
from semipfl.methods.semipfl.settings import SemiPFLSettings
from semipfl.wire.quantise import dequantise


@dataclass(frozen=True)
class Blueprint:
    settings: SemiPFLSettings
    inputs: int
    classes: int

    @property
    def autoencoder(self) -> Network:
        hidden = self.settings.hidden
        return Network((self.inputs, hidden, self.settings.latent, hidden, self.inputs))

    @property
    def encoder(self) -> Network:
        return Network(self.autoencoder.widths[:3])

    @property
    def base(self) -> Network:
        latent = self.settings.latent
        if self.settings.base_model == "network":
            return Network((latent, latent, self.classes))
        return Network((self.inputs + latent, self.classes))

    @property
    def delta_bound(self) -> float:
        return 0.5 * self.settings.learning_rate * self.settings.steps * self.autoencoder.size**0.5

    def encode(self, weights: np.ndarray, scaled: np.ndarray) -> np.ndarray:
        latent = np.maximum(self.encoder.forward(weights, scaled), 0)
        return latent if self.settings.base_model == "network" else np.hstack([scaled, latent])

    def delta(self, reply: Message) -> np.ndarray:
        delta = dequantise(reply, "delta", self.autoencoder.size)
        norm = float(np.linalg.norm(delta.astype(np.float64)))
        return delta * np.float32(min(1.0, self.delta_bound / max(norm, 1e-30)))

    def tuned(self, sent: Message, reply: Message) -> np.ndarray:
        weights = dequantise(sent, "weights", self.autoencoder.size)
        return weights + self.delta(reply) if reply.arrays else weights


def standardise(inputs: np.ndarray, scaling: np.ndarray) -> np.ndarray:
    return np.clip((inputs - scaling[0]) * scaling[1], -8, 8)
