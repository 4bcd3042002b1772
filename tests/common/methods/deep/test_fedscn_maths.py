import numpy as np
import pytest
import pywt
import torch

from semipfl.methods.fedscn.losses import contrastive_loss, correspondence_loss
from semipfl.methods.fedscn.network import modalities
from semipfl.methods.fedscn.scalogram import CENTRE, Scalogram, morlet_scales
from support.deep import FixedBatches, blank_task, fresh_network, noise


@pytest.mark.parametrize("length", [2, 37, 64])
def test_scalogram_equals_the_defining_sum(length):
    signal = noise(length)
    scales = morlet_scales(length, 5)
    expected = np.empty((5, length))
    for row, scale in enumerate(scales):
        for shift in range(length):
            time = (np.arange(length) - shift) / scale
            wavelet = np.exp(-(time**2) / 2 - 1j * CENTRE * time)
            expected[row, shift] = abs(signal.numpy() @ wavelet) ** 2 / scale
    np.testing.assert_allclose(Scalogram(length, scales)(signal), expected, atol=1e-4)


def test_scalogram_agrees_with_pywavelets():
    time = np.arange(512)
    chirp = np.sin(2 * np.pi * (time / 60 + time**2 / 30_000)) * np.hanning(512)
    scales = np.geomspace(16, 64, 6)
    transform, _ = pywt.cwt(chirp, scales, f"cmor2-{CENTRE / (2 * np.pi)}", precision=16)
    expected = 2 * np.pi * np.abs(transform) ** 2  # its wavelet has the factor 1 / sqrt(2 pi)
    ours = Scalogram(512, scales)(torch.tensor(chirp, dtype=torch.float32))
    # PyWavelets integrates the wavelet over each sample, which shifts it by half of one.
    np.testing.assert_allclose(ours, expected, atol=0.03 * expected.max())


def test_contrastive_loss_by_hand():
    first, second = torch.zeros(3, 2), torch.tensor([[0.0, 0.0], [0.3, 0.4], [3.0, 4.0]])
    np.testing.assert_allclose(contrastive_loss(first, second, True, 2), [0, 0.25, 25], rtol=1e-6)
    np.testing.assert_allclose(contrastive_loss(first, second, False, 2), [4, 2.25, 0], rtol=1e-6)


@pytest.mark.parametrize(("negatives", "normalise"), [("hardest", True), ("outside", False)])
def test_correspondence_loss_pairs_the_right_windows(negatives, normalise):
    trainer, network = fresh_network(
        "fedscn", blank_task(), negatives=negatives, normalise=normalise, margin=1.6
    )
    signals = noise(5, 3, 32)
    others = noise(5, 3, 32, seed=1)

    def embed(function, values):
        rows = function(values).detach().double().numpy()
        if normalise:
            rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
            rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        return rows

    own, foreign = (embed(network.embed_scalograms, values) for values in (signals, others))
    pull = []
    push = []
    for index, row in enumerate(embed(network.embed_signals, signals)):
        distances = np.linalg.norm(own - row, axis=1)
        pull.append(distances[index] ** 2)
        hardest = np.sort(np.delete(distances, index))[:2]
        rivals = hardest if negatives == "hardest" else [np.linalg.norm(foreign[index] - row)]
        push += [max(1.6 - distance, 0) ** 2 for distance in rivals]
    assert max(push) > 0
    loss = correspondence_loss(network, FixedBatches([signals, others]), trainer.settings)
    assert loss.item() == pytest.approx((np.mean(pull) + np.mean(push)) / 2, rel=1e-3)


def test_channels_are_grouped_into_sensors():
    assert modalities(["accel_x", "gyro_x", "accel_y", "eda"]) == [[0, 2], [1], [3]]
    assert modalities([f"csi{index}" for index in range(90)]) == [list(range(90))]
    assert modalities(list("abcdefghij")) == [list(range(10))]
