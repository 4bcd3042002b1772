"""Statistical tests that tell a sensor's own noise from the movement of a body."""

import numpy as np

_LAGS = 4
_SLOW_BANDS_HZ = ((0.1, 0.4), (0.1, 0.8), (0.4, 1.5))  # breathing, swaying and the pulse
_NOISE_BAND_HZ = (1.5, 4.0)
_COHERENT_BANDS_HZ = ((0.1, 1.5), (1.5, 4.0), (4.0, 8.0))
_FAINT = 0.5  # of the noise's power: the phase of a weaker bin says little
_NEGLIGIBLE = 1.5e-4  # g or rad/s: a sensor's drift, far below any breathing
_SLOPE = 1.2  # a sensor's own filter may leave this much more noise in the slow bands


def is_white(series: np.ndarray) -> np.ndarray:
    """Whether each window of (window, axis, time) is independent noise on every axis.

    This is the portmanteau test of Hosking (1980) for axes that are uncorrelated: over T samples,
    T times the sum of the squared correlations between axes and across lags is chi-squared.
    Interpolation correlates neighbouring samples, so each axis's first lag is only bounded.
    """
    axes, length = series.shape[1:]
    if length < 4 * _LAGS:
        return np.zeros(len(series), bool)
    centred = series - series.mean(axis=2, keepdims=True)
    deviation = centred.std(axis=2, keepdims=True)
    scores = centred / np.maximum(deviation, 1e-30)
    total = np.zeros(len(series))
    own = np.arange(axes)
    for lag in range(_LAGS + 1):
        products = scores[:, :, lag:] @ scores[:, :, : length - lag].transpose(0, 2, 1)
        correlations = products / (length - lag)
        if lag == 1:
            neighbours = correlations[:, own, own].mean(axis=1)
        if lag <= 1:
            correlations[:, own, own] = 0
        total += (length - lag) * np.square(correlations).sum(axis=(1, 2)) / (1 if lag else 2)
    freedom = axes * (axes - 1) * 1.5 + axes * axes * (_LAGS - 1)
    error = 1 / np.sqrt(axes * length)
    kurtosis = np.square(np.square(scores)).mean(axis=(1, 2))  # knocks and taps have heavy tails
    return (
        (total < freedom + 4.5 * np.sqrt(2 * freedom))
        & (neighbours > -0.05 - 3.5 * error)
        & (neighbours < 0.2 + 3.5 * error)
        & (kurtosis < 3 + 5 * np.sqrt(24) * error)
        & (deviation.min(axis=(1, 2)) > 0.1 * deviation.max(axis=(1, 2)))
    )


def body_score(samples: np.ndarray, rate_hz: float) -> float:
    """How far slow movement stands out of the noise in (time, axis) samples, in g and rad/s.

    Noise has a flat spectrum, whatever its size, and a body at rest adds power below 1.5 Hz. The
    mean of k periodogram bins of a slow band over that of m bins of the noise band is then
    F(2k, 2m). The result is the largest z-score of any band, on one axis or on three together.
    It is infinite if the samples are too few or too far apart to tell.
    """
    count = len(samples)
    if count < 16:
        return np.inf
    ramp = np.linspace(-1, 1, count)
    centred = samples - samples.mean(axis=0, dtype=np.float64)
    centred -= np.outer(ramp, ramp @ centred / (ramp @ ramp))
    spectrum = np.fft.rfft(centred, axis=0)
    power = 2 * np.square(np.abs(spectrum) / count)  # sums to the variance
    hertz = np.fft.rfftfreq(count, 1 / rate_hz)
    squeeze = min(1.0, rate_hz / 6)  # a slow sensor has its noise band lower down
    noise = power[(hertz > _NOISE_BAND_HZ[0] * squeeze) & (hertz <= _NOISE_BAND_HZ[1])]
    if len(noise) < 8 or rate_hz < 3:
        return np.inf
    floor = _SLOPE * noise.mean(axis=0) + _NEGLIGIBLE**2 * rate_hz / count
    scores = []
    for low, high in _SLOW_BANDS_HZ:
        ratios = power[(hertz >= low) & (hertz <= min(high, _NOISE_BAND_HZ[0] * squeeze))] / floor
        if bins := len(ratios):
            each = ratios.mean(axis=0)
            scores.append(_z_of_f(each.max(), bins, len(noise)))
            scores.append(_z_of_f(each.reshape(-1, 3).mean(axis=1).max(), 3 * bins, 3 * len(noise)))
            # Steady breathing falls into one bin. There are many to choose from, hence the margin.
            scores.append(_z_of_f(ratios.max(), 1, len(noise)) - 0.7)
    for low, high in _COHERENT_BANDS_HZ if samples.shape[1] > 3 else ():
        band = (hertz >= low) & (hertz <= high)
        scores.append(_coherence_score(spectrum[band], power[band] / floor))
    return max(scores, default=np.inf)


def _coherence_score(spectrum: np.ndarray, sizes: np.ndarray) -> float:
    """The z-score of movement that two sensors share, as when a pulse both shifts and turns them.

    Under independent noise, k times the squared mean of k phase differences is exponential.
    """
    bins = len(spectrum)
    if bins < 8:
        return -np.inf
    heard = sizes > _FAINT
    phases = heard * spectrum / np.maximum(np.abs(spectrum), 1e-30)
    shared = np.square(np.abs(phases[:, :3].conj().T @ phases[:, 3:]))
    counts = heard[:, :3].T.astype(float) @ heard[:, 3:]
    return _z_of_f(float((shared / np.maximum(counts, 1)).mean()), shared.size, 10**9)


def _z_of_f(ratio: float, bins: int, noise_bins: int) -> float:
    """Paulson's (1942) normal approximation to F(2 bins, 2 noise_bins)."""
    above = 1 / (9 * bins)
    below = 1 / (9 * noise_bins)
    root = ratio ** (1 / 3)
    return float(((1 - below) * root - (1 - above)) / np.sqrt(above + below * root**2))
