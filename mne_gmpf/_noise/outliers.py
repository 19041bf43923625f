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
_CHANGED = 2.0  # the factor on the power of what no other channel has
_LINE = 2.5  # its power over that of the frequencies around it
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
    noisy = loud[_alone(patterns, probes)]
    return noisy, ratio[noisy]


def changed_channels(
    sides: list[Array], channels: Array, colorer: Array, probes: Probes
) -> Array:
    """Find the channels whose own noise differs between two sets of samples.

    `colorer` maps the components back to the channels. A change that is a small share
    of the channel's whole one may be the error of a rhythm's field there.
    """
    sizes = np.linalg.norm(channels, axis=1) + 1e-300
    directions = channels / sizes[:, None]
    first, second = (side.T @ side / len(side) for side in sides)
    now, then = (
        np.vecdot(directions @ x, directions) + 1e-300 for x in (first, second)
    )
    overall = np.median(now / then)
    own, difference = now - overall * then, first - overall * second
    whole = np.vecdot(*(sizes[:, None] * x for x in (colorer @ difference, colorer)))
    changed = np.abs(np.log(now / then / overall)) > np.log(_CHANGED)
    changed = np.flatnonzero(changed & (own**2 > hyper.ERROR_SHARE * own * whole))
    patterns = directions[changed] @ difference / own[changed, None]
    return changed[_alone(patterns, probes)]


def _alone(patterns: Array, probes: Probes) -> Array:
    """Mark the patterns that are one channel's, along which each has one unit."""
    by_dipole = np.square(probes.fields @ patterns.T.astype(probes.fields.dtype)).sum(1)
    return (np.square(patterns).sum(1) < hyper.OUTLIER) & (by_dipole.max(0) < 1)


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


def mains_lines(spectra: Array, frequencies: Array, low: float, high: float) -> list:
    """List the harmonics of the mains from `low` to `high` Hz that stand out as lines.

    `spectra` are (..., channels, frequencies) Fourier coefficients.
    """
    power, found = np.square(np.abs(spectra)).mean((0, 1)) + 1e-300, []
    for line in np.unique(np.outer(_MAINS, np.arange(1, _HARMONICS + 1))).tolist():
        steps = (frequencies - line) / frequencies[1]
        sides = [np.abs(steps - middle) <= 1 for middle in (-3, 3)]
        if low < line < min(high, frequencies[-1]) and sides[0].any():
            around = np.max([power[:, x].mean(1) for x in sides if x.any()], 0)
            ratios = power[:, np.abs(steps).argmin()] / around
            found += [line] * bool(np.quantile(ratios, 3 / 4) > _LINE)
    return found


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
