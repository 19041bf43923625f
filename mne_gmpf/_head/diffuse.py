"""The prior of diffuse activity: random currents all over the source space.

Each point has a current of its own, mostly along its normal. The points of a parcel
also share one, since the cortex is active in patches.
"""

from functools import reduce

import numpy as np

from .._typing import Array
from .geometry import Geometry

_RIDGE = 0.003  # the sensors' own variance over the fields', in a map
_FREE = 0.15  # variance along any axis, over that which a normal adds
_SHARED = 0.4  # the same of the currents that parcels share


def field_covariance(geometry: Geometry, gain: Array) -> Array:
    """Compute the covariance of the fields, from a (vertices, 3, channels) `gain`."""
    normal = np.einsum("vk,vkc->vc", geometry.lead.axes.astype(gain.dtype), gain)
    # the free part is smooth in space, so some of the points stand for all
    free = gain[geometry.mapped].reshape(-1, gain.shape[2])
    near = (normal[k] for k in geometry.nearby.T)
    parts = (
        (1.0, normal),
        (_FREE * len(gain) / len(geometry.mapped), free),
        (_parcel_variance(geometry), reduce(np.add, near)),
    )
    return np.sum([size * (part.T @ part).astype(float) for size, part in parts], 0)


def minimum_norm(
    geometry: Geometry, gain: Array, reach: Array, reducer: Array, patterns: Array
) -> tuple[Array, Array]:
    """Find the likeliest currents behind (rank, n) `patterns` of the sensors' subspace.

    `reach` is the covariance of their fields there, and `reducer` maps the channels
    onto it. Returns their fields in the subspace, and the (vertices, 3, n) moments.
    """
    if not patterns.size:
        return patterns, np.zeros((len(gain), 3, 0), np.float32)
    pulls = np.linalg.solve(reach + _RIDGE / len(reach) * np.eye(len(reach)), patterns)
    weights = reducer.T @ pulls
    free = gain.reshape(-1, gain.shape[2]) @ weights.astype(gain.dtype)
    free, axes = free.reshape(len(gain), 3, -1), geometry.lead.axes
    along = np.einsum("vk,vkn->vn", axes, free)
    shared = _parcel_variance(geometry) * along[geometry.nearby].sum(1, keepdims=True)
    np.add.at(along, geometry.nearby, shared)
    moments = _FREE * free + axes[..., None] * along[:, None]
    return reach @ pulls, moments.astype(np.float32)


def _parcel_variance(geometry: Geometry) -> float:
    return _SHARED * len(geometry.lead.axes) / geometry.nearby.size
