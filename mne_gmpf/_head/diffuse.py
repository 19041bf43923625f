"""The prior of diffuse activity: random currents all over the source space.

Each point has a current of its own, mostly along its normal. The points of a parcel
also share one, since the cortex is active in patches.
"""

import numpy as np

from .._typing import Array
from .geometry import Geometry

_FREE = 0.15  # variance along any axis, over that which a normal adds
_SHARED = 0.4  # the same of the currents that parcels share


def field_covariance(geometry: Geometry, gain: Array) -> Array:
    """Compute the covariance of the fields, from a (vertices, 3, channels) `gain`."""
    normal = (geometry.lead.axes[:, None].astype(gain.dtype) @ gain)[:, 0]
    # the free part is smooth in space, so some of the points stand for all
    free = gain[geometry.mapped].reshape(-1, gain.shape[2])
    parts = (
        (1.0, normal),
        (_FREE * len(gain) / len(geometry.mapped), free),
        (_parcel_variance(geometry), normal[geometry.nearby].sum(1)),
    )
    return np.sum([size * (part.T @ part).astype(float) for size, part in parts], 0)


def currents(geometry: Geometry, lead: Array, pulls: Array) -> Array:
    """Apply the prior to ``lead @ pulls``: (vertices, 3, n), in the lead field's axes."""
    flat = lead.reshape(-1, lead.shape[2]) @ pulls.astype(lead.dtype)
    free, axes = flat.reshape(len(lead), 3, -1), geometry.lead.axes
    along = np.einsum("vk,vkn->vn", axes, free)
    shared = _parcel_variance(geometry) * along[geometry.nearby].sum(1, keepdims=True)
    np.add.at(along, geometry.nearby, shared)
    return _FREE * free + axes[..., None] * along[:, None]


def _parcel_variance(geometry: Geometry) -> float:
    return _SHARED * len(geometry.lead.axes) / geometry.nearby.size
