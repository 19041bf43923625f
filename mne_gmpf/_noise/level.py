"""The noise's level and its correlation in time, measured on the residual."""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from .._typing import Array

_MAX_LAG = 24


class Noise(NamedTuple):
    """Noise in whitened data. Had the covariance been right, `variance` would be 1."""

    variance: float
    redundancy: float  # successive values that are worth one independent value


def measure_noise(series: Array, data: Array, stride: int = 1) -> Noise:
    """Measure the noise in (times, n) `series`, which are free of known sources.

    The redundancy is the sum of the squared autocorrelation, taken every `stride` lags.
    `data` bounds the variance from below, for simulations that have no noise.
    """
    if (recorded := data.any(1)).any():  # zeros that fill a dropout are not quiet data
        series, data = series[recorded], data[recorded]
    power = np.vdot(series, series)
    redundancy = 1.0
    if power > 0:
        for lag in range(
            (stride + 1) // 2, min(len(series), _MAX_LAG * stride + 1), stride
        ):
            correlation = np.vdot(series[lag:], series[:-lag]) / power
            redundancy += 2 * stride * correlation**2 / (1 - lag / len(series))
    floor = max(1e-4 * np.vdot(data, data) / data.size, 1e-8)
    return Noise(max(power / max(series.size, 1), floor), min(redundancy, len(series)))


def slow_excess(series: Array, noise: Noise) -> float:
    """Compare `noise` with the level in the upper half of the band that `series` fill.

    The ratio is about one for white or low-passed noise, and larger for 1/f noise.
    """
    spectrum = np.square(dct(series, axis=0, norm="ortho")).mean(1)
    edge = np.searchsorted(np.cumsum(spectrum), 0.92 * spectrum.sum())
    if edge < 3:
        return 1.0
    return noise.variance * noise.redundancy / np.median(spectrum[edge // 2 : edge + 1])
