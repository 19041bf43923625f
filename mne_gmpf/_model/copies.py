"""In which copies of the data, such as conditions or spikes, a source is active."""

import numpy as np
from scipy.special import expit

from .._typing import Array
from .configuration import Configuration

_LEAKED = 0.04  # of a dipole's power: what other activity leaves where it is silent


def copy_probability(current: Configuration, index: int) -> Array:
    """Compute the probability that a dipole is active in each copy."""
    window = current.window
    if window.n_copies == 1 or window.change_odds:
        return np.ones(window.n_copies)
    scores = current.along(index)[1]
    active = scores * (current.activity[:, index] > 0) * scores**2 / (1 + scores**2)
    both = window.waves.restore(np.column_stack([scores, active]))
    squared, power = np.square(both.T).reshape(2, -1, window.n_copies)
    chances = np.ones(window.n_copies)
    # ongoing activity along its field shows where it is silent
    if (silent := squared[~power.any(1)]).size:
        squared /= max(silent.mean(), 1)
    for _ in range(3):  # its activity is that of the copies in which it is active
        snr = power @ chances / chances.sum()
        off, on = 1 + _LEAKED * snr, 1 + snr
        odds = ((1 / off - 1 / on) @ squared - np.log(on / off).sum()) / 2
        chances = expit(odds) + 1e-12
    return chances.clip(0, 1)
