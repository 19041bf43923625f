"""Recordings that are alike, as their mean and their contrasts, with independent noise.

A source is mostly the same in all conditions or spikes. Its amplitudes then add up in
the mean, while the noise's power does. Conditions may also share trials, as a
difference does with its two sides. Their noise is then correlated, and counts once.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .spatial import clipped, cross_validate


class Pooling(NamedTuple):
    """A (copies, copies) map whose first row is the mean, and its inverse."""

    forward: Array
    inverse: Array

    @classmethod
    def of(cls, naves: tuple[float, ...], data: Array) -> "Pooling":
        """Pool whitened (copies, samples, components) `data`."""
        variances, axes = _overlap(data)
        # what has less noise than a copy is not made much of
        root = np.sqrt(np.maximum(variances, 1))
        white, colour = (axes * sizes @ axes.T for sizes in (1 / root, root))
        mean = white @ np.sqrt(naves)
        normal = mean / np.copysign(np.linalg.norm(mean), mean[0])
        normal[0] += 1
        reflection = np.eye(len(mean)) - np.outer(normal, normal) / normal[0]
        return cls(reflection @ white, colour @ reflection)


def _overlap(data: Array) -> tuple[Array, Array]:
    """Decompose the correlation of the copies' noise, from their quick changes."""
    # the last components see least of a response
    changes = np.diff(data[..., data.shape[2] // 2 :], 2, axis=1).T
    if min(changes.shape[:2]) < 2:
        return np.ones(len(data)), np.eye(len(data))
    changes = clipped(changes)
    changes /= np.sqrt(np.square(changes).mean((0, 1))) + 1e-30
    variances, axes = cross_validate(changes, np.eye(len(data)))
    return variances / variances.mean(), axes
