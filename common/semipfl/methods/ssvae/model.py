"""A model that also compresses windows to a code, and rebuilds them from it."""

import numpy as np
import torch
from torch.nn import functional

from semipfl.core.errors import SettingsError
from semipfl.methods.ssvae.network import VaeNetwork
from semipfl.nn.deep.network import NetworkModel


class VaeModel(NetworkModel):
    network: VaeNetwork

    def encode(self, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The latent code and the likeliest class of each raw window."""
        network = self._autoencoder()
        codes = network.infer(lambda signals: network.encode(signals)[0], windows)
        return codes, self.probabilities(windows).argmax(axis=1)

    @torch.no_grad()
    def decode(self, codes: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """Windows shaped (window, time, channel), in the task's units."""
        network = self._autoencoder()
        signals, _ = network.decode(network.tensor(codes), network.tensor(classes).long())
        signals = functional.interpolate(signals, size=network.window, mode="linear")
        return network.standardise.undo(signals).cpu().numpy()

    def reconstruction_error(self, windows: np.ndarray) -> np.ndarray:
        """The mean squared error of each window in z-scores: 1 is no better than a flat line."""
        deviation = self.network.standardise.deviation.cpu().numpy()
        return np.concatenate(
            [
                np.square((part - self.decode(*self.encode(part))) / deviation).mean(axis=(1, 2))
                for part in self.network.pieces(windows)
            ]
        )

    def _autoencoder(self) -> VaeNetwork:
        if not hasattr(self.network, "decoder"):
            raise SettingsError("this model has no decoder: it was trained with generative=false")
        return self.network.eval()
