"""Weak activity all over the cortex, whose pattern keeps changing."""

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import fftconvolve
from scipy.spatial.distance import cdist

from .._typing import Array
from ..datasets import HeadModel
from ._cortex import FullCortex
from ._fields import normal_gain

_N_POINTS = 1000
_IN_STEP, _REGION = 0.01, 0.04  # m: correlation lengths of the activity and its level
_UNEVEN = 0.5  # standard deviation of the level's logarithm
_SMOOTHING = 0.02  # s: standard deviation of the kernel in time
_LARGEST = 1e-3  # Am


def diffuse_field(
    head: HeadModel,
    info: mne.Info,
    diffuse: ArrayLike,
    n_times: int,
    rng: np.random.Generator,
) -> Array:
    """Draw a (channels, times) field, as strong as a typical dipole of `diffuse` Am."""
    envelope = _check_envelope(diffuse, n_times)
    if not envelope.any():
        return np.zeros((info["nchan"], n_times))
    cortex, points, level = draw_levels(head, rng)
    in_step = _correlation_root(cortex.rr[points], _IN_STEP)
    gain = normal_gain(head, cortex, points)
    patterns = gain * level @ in_step
    typical = _power(gain, head, info) / len(points)
    patterns *= np.sqrt(typical / _power(patterns, head, info))
    # as many courses as channels give the same distribution as one for each point
    root = np.linalg.qr(patterns.T).R.T
    return root @ _slow_courses(root.shape[1], n_times, info["sfreq"], rng) * envelope


def draw_levels(
    head: HeadModel, rng: np.random.Generator
) -> tuple[FullCortex, Array, Array]:
    """Draw points of the cortex, and the uneven level of the activity at each."""
    cortex = FullCortex(head, "Leave diffuse at 0.")
    areas = cortex.areas(head)
    count = min(_N_POINTS, int(np.count_nonzero(areas)))
    points = rng.choice(len(areas), count, replace=False, p=areas / areas.sum())
    regions = _correlation_root(cortex.rr[points], _REGION)
    return cortex, points, np.exp(_UNEVEN * regions @ rng.standard_normal(count))


def _correlation_root(pos: Array, length: float) -> Array:
    return np.linalg.cholesky(np.exp(-cdist(pos, pos) / length))


def _power(fields: Array, head: HeadModel, info: mne.Info) -> float:
    """Sum the squares in units of the noise, with EEG against its average."""
    cov = mne.pick_channels_cov(
        head.noise_cov, info.ch_names, [], ordered=True, verbose="error"
    )
    variance = cov.data if cov["diag"] else cov.data.diagonal()
    eeg = np.array(info.get_channel_types()) == "eeg"
    centred = fields - np.outer(eeg, fields[eeg].sum(0) / max(eeg.sum(), 1))
    return float(np.square(centred).sum(1) @ (1 / variance))


def _slow_courses(
    n: int, n_times: int, sfreq: float, rng: np.random.Generator
) -> Array:
    reach = int(4 * _SMOOTHING * sfreq)
    kernel = np.exp(-((np.arange(-reach, reach + 1) / (_SMOOTHING * sfreq)) ** 2) / 2)
    white = rng.standard_normal((n, n_times + 2 * reach))
    return fftconvolve(white, kernel[None] / np.linalg.norm(kernel), "valid", axes=1)


def _check_envelope(diffuse: ArrayLike, n_times: int) -> Array:
    envelope = np.asarray(diffuse, float)
    if envelope.shape not in ((), (n_times,)):
        raise ValueError(
            f"diffuse must be a number or have shape {(n_times,)}, to match "
            f"amplitude; got {envelope.shape}."
        )
    if not ((envelope >= 0) & (envelope < _LARGEST)).all():
        raise ValueError(
            f"diffuse must be from 0 to {_LARGEST} Am. Multiply nAm by 1e-9."
        )
    return envelope
