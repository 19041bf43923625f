"""Noise that the covariance lacks: a noisy channel, or mains hum.

Each is a direction in whitened (samples, components) data, which then becomes a
component with a spectrum of its own.
"""

import numpy as np

from .. import _hyperparameters as hyper
from .._typing import Array
from .probes import Probes

_MAINS = 50.0, 60.0  # Hz
_HARMONICS = 5
_FEWEST_CYCLES, _FEWEST_SAMPLES = 9, 32


def noisy_channels(data: Array, channels: Array, probes: Probes) -> tuple[Array, Array]:
    """Find the rows of (sensors, components) `channels` with far too much variance.

    Returns their indices, and their variance over the median. A channel that only shows
    a source, or what many others show too, is left alone.
    """
    directions = channels / (np.linalg.norm(channels, axis=1, keepdims=True) + 1e-300)
    data = data - data.mean(0)
    series = data @ directions.T
    power = np.square(series).mean(0)
    ratio = power / (np.median(power) + 1e-300)
    loud = np.flatnonzero((ratio > hyper.OUTLIER) & (len(data) >= _FEWEST_SAMPLES))
    patterns = series[:, loud].T @ data / (len(data) * power[loud, None])
    # each pattern has one unit along its channel; a dipole must do better to claim it
    by_dipole = np.square(probes.fields @ patterns.T.astype(probes.fields.dtype)).sum(1)
    alone = np.square(patterns).sum(1) < hyper.OUTLIER
    noisy = loud[alone & (by_dipole.max(0) < 1)]
    return noisy, ratio[noisy]


def mains(data: Array, sfreq: float) -> tuple[Array, list[float]]:
    """Find the patterns of hum, and its frequencies."""
    n, rank = data.shape
    times, patterns, found = np.arange(n) / sfreq, [np.zeros((0, rank))], []
    for frequency in np.unique(np.outer(_MAINS, np.arange(1, _HARMONICS + 1))):
        if frequency >= sfreq / 2 or frequency * n / sfreq < _FEWEST_CYCLES:
            continue
        # The grid's frequency wanders, so look at thirds of at most half a second each
        length = min(n // 3, int(sfreq / 2))
        wave = np.exp(2j * np.pi * frequency * times[:length]) * np.hanning(length)
        wave -= wave.mean()
        starts = 0, (n - length) // 2, n - length
        thirds = np.array([wave @ data[start : start + length] for start in starts])
        overlap = np.abs(thirds @ thirds.conj().T)
        if overlap.min() > overlap.max() / 2 and _peaks_at(
            data, frequency, sfreq, thirds[1]
        ):
            _, sizes, axes = np.linalg.svd(np.vstack([thirds.real, thirds.imag]), False)
            patterns.append(axes[:2][sizes[:2] ** 2 > hyper.OUTLIER * sizes[2] ** 2])
            found.append(float(frequency))
    return np.vstack(patterns), found


def _peaks_at(data: Array, frequency: float, sfreq: float, pattern: Array) -> bool:
    """Tell whether `pattern` oscillates at `frequency`, and not merely near it."""
    series = data[: int(sfreq)] @ pattern
    padded = 8 * len(series)
    spectrum = np.abs(
        np.fft.fft((series - series.mean()) * np.hanning(len(series)), padded)
    )
    peak = abs(np.fft.fftfreq(padded, 1 / sfreq)[spectrum.argmax()])
    return bool(abs(peak - frequency) < sfreq / len(series) / 2)


def set_apart(directions: Array) -> tuple[Array, int]:
    """Find the rotation that makes `directions` the first components; count them."""
    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(unit, full_matrices=False)
    distinct = axes[sizes > 1 / 2][: directions.shape[1] // 3]
    basis = np.hstack([distinct.T, np.eye(directions.shape[1])])
    return np.linalg.qr(basis)[0].T, len(distinct)


def without(data: Array, directions: Array) -> Array:
    """Project `directions` out of `data`."""
    basis = np.linalg.qr(directions.T)[0]
    return data - data @ basis @ basis.T
