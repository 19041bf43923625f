"""The covariance of random dipoles in the brain, which orders the noise's components.

The brain's noise comes from all of it. A source space that is only a label or a few
points is no model of that: its sources would fill a component of their own, and pass
for its noise. So rough fields from a whole ball stand in for what the space lacks.
"""

import mne
import numpy as np

from .._input.sensors import find
from .._typing import Array
from .rough import CENTRE, rough_fields

_WHOLE_EXTENT, _WHOLE_COUNT = 0.045, 200  # RMS radius in m, and points, of a brain
_RADIUS, _STEP = 0.065, 0.015  # m, of the ball


def random_dipoles(
    covariance: Array, rr: Array, info: mne.Info, names: list[str], reducer: Array
) -> tuple[Array, float]:
    """Compute the covariance, with unit trace, from the space's own at the channels.

    `rr` has its points, and `reducer` maps the channels onto their subspace. Also
    returns the factor by which the space's own is part of it.
    """
    own = reducer @ covariance @ reducer.T
    own, factor = own / own.trace(), 1 / own.trace()
    share = min(rr.var(0).sum() / _WHOLE_EXTENT**2, len(rr) / _WHOLE_COUNT)
    if share >= 1:
        return own, factor
    types = np.array(info.get_channel_types())[find(info, names)]
    rough = rough_fields(_ball(), info, names)
    for kind in (types == name for name in set(types)):
        size = np.linalg.norm(rough[:, kind])
        rough[:, kind] *= np.sqrt(covariance.diagonal()[kind].sum()) / (size or 1)
    if not rough.any():  # the sensors have no positions
        return own, factor
    rough = rough @ reducer.T
    rest = rough.T @ rough / np.vdot(rough, rough)
    return share * own + (1 - share) * rest, share * factor


def _ball() -> Array:
    axis = np.arange(-_RADIUS, _RADIUS, _STEP) + _STEP / 3
    grid = np.stack(np.meshgrid(axis, axis, axis), -1).reshape(-1, 3)
    return CENTRE + grid[np.linalg.norm(grid, axis=1) < _RADIUS]
