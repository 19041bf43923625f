"""The error of the head model in a wave: its fine detail is not to be trusted.

No current in the brain reaches the last components, so what a wave has there beyond
noise shows how wrong its field is. The same error lies under the other components. It is
added to their noise, and drowns the fine ones, where a field is weak, before the smooth.
"""

import numpy as np
from scipy.special import chdtri

from .. import _hyperparameters as hyper
from .._typing import Array
from .model import Model

_UNREACHED = 1e-3  # of the best component's share of the brain
_TYPICAL = chdtri(1, 0.5)  # the median square of a standard normal


def field_error(model: Model, waves: Array, noise: Array) -> Array:
    """Estimate its (waves, components) variance, beside that of the `noise`."""
    fine, shape = model.reach < _UNREACHED * model.reach.max(), model.sensor_noise
    if not (fine.any() and len(waves)):
        return np.zeros_like(noise)
    # twice the noise, since the noise itself may be underrated
    excess = (waves**2 / _TYPICAL - 2 * noise)[:, fine] / shape[fine]
    # Neighbouring sensors err together, so more of them do not average it out
    size = np.median(excess, 1).clip(0) * fine.sum() / hyper.ERROR_PATTERNS
    return np.outer(size, shape)
