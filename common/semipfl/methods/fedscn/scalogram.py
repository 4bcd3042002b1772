"""Morlet scalograms, by FFT, a batch at a time."""

import math

import numpy as np
import torch
from torch import Tensor, nn

CENTRE = 6.0  # the mother wavelet's angular frequency


def morlet_scales(length: int, count: int) -> np.ndarray:
    """Scales in samples, from a period of 2.5 samples to one of the whole window."""
    return np.geomspace(2.5, max(length, 3), count) * CENTRE / (2 * math.pi)


class Scalogram(nn.Module):
    """|W|^2 of the continuous wavelet transform: (..., time) to (..., scale, time).

    W(s, t) = sum_u x(u) psi((t - u) / s) / sqrt(s),  psi(t) = exp(-t^2 / 2 + i CENTRE t)
    """

    spectra: Tensor

    def __init__(self, length: int, scales: np.ndarray) -> None:
        super().__init__()
        self.length = length
        # Twice the length holds every lag, so the circular convolution is the linear one.
        time = np.fft.fftfreq(2 * length, 1 / (2 * length)) / scales[:, None]
        wavelets = np.exp(-(time**2) / 2 + 1j * CENTRE * time) / np.sqrt(scales[:, None])
        spectra = torch.tensor(np.fft.fft(wavelets), dtype=torch.complex64)
        self.register_buffer("spectra", spectra, persistent=False)

    def forward(self, signals: Tensor) -> Tensor:
        spectrum = torch.fft.fft(signals, n=2 * self.length).unsqueeze(-2)
        transform = torch.fft.ifft(spectrum * self.spectra)[..., : self.length]
        return transform.real.square() + transform.imag.square()
