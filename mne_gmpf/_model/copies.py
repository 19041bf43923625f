"""In which copies of the data, such as conditions or spikes, a source is active."""

import numpy as np
from scipy.special import expit

from .._typing import Array
from .configuration import Configuration
from .window import Window

_LEAKED = 0.04  # of a dipole's power: what other activity leaves where it is silent


def copy_probability(current: Configuration, index: int) -> Array:
    """Compute the probability that a dipole is active in each copy."""
    window = current.window
    if window.n_copies == 1 or window.change_odds:
        return np.ones(window.n_copies)
    field, scores = current.along(index)
    active = scores * (current.activity[:, index] > 0) * scores**2 / (1 + scores**2)
    # (wavelets, copies); the `worth` of each is the z² that a unit amplitude gives it
    squared, power, worth = np.concatenate(
        [
            _by_wavelet(part, scores[rows], active[rows], field[components])
            for part, rows, components, _ in window.parts
        ],
        axis=2,
    )
    chances = np.ones(window.n_copies)
    # ongoing activity along its field shows where it is silent
    if (silent := squared[~power.any(1, keepdims=True) & (worth > 0)]).size:
        squared /= max(silent.mean(), 1)
    for _ in range(3):  # its activity is that of the copies in which it is active
        snr = worth * (power @ chances / (worth @ chances + 1e-300))[:, None]
        off, on = 1 + _LEAKED * snr, 1 + snr
        odds = ((1 / off - 1 / on) * squared - np.log(on / off)).sum(0) / 2
        chances = expit(odds) + 1e-12
    return chances.clip(0, 1)


def _by_wavelet(window: Window, scores: Array, active: Array, field: Array) -> Array:
    values = np.zeros((3, window.basis.n, window.n_copies))
    values[:2, window.kept] = np.square([window.by_copy(x) for x in (scores, active)])
    precision = (window.noise_precision @ field**2)[window.wavelet_chain.band]
    naves = np.divide(window.spectrum.naves, window.spectrum.nave)
    values[2, window.kept] = precision[:, None] * naves
    return values
