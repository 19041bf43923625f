"""The error of the head model in a wave: its fine detail is not to be trusted.

No current in the brain reaches the last components, so what a wave has there beyond
noise shows how wrong its field is. The same error lies under the other components. It
is added to their noise, where it drowns a field's fine detail before its smooth part.
"""

import numpy as np
from scipy.special import betaincinv, chdtri

from .. import _hyperparameters as hyper
from .._typing import Array
from .model import Model

_SURE = 0.999  # that noise alone shows no error


def field_error(model: Model, waves: Array, noise: Array) -> Array:
    """Estimate its variance at a sensor, in each of `waves` with this `noise`."""
    fine, shape = model.unreached, model.sensor_noise
    # Neighbouring sensors err together, so more of them do not average the error out.
    # What independent errors add is left to the diffuse part.
    factor = (count := fine.sum()) / hyper.ERROR_PATTERNS - 1
    if factor <= 0 or not len(waves):
        return np.zeros(len(waves))
    # the most that the median of so many squared standard normals is likely to be
    median = chdtri(1, betaincinv((count + 1) / 2, (count + 1) / 2, 1 - _SURE))
    # twice the noise, since that may be underrated
    excess = (waves**2 / median - 2 * noise)[:, fine] / shape[fine]
    return factor * np.median(excess, 1).clip(0)
