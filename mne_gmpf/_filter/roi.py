"""Regions of interest: a linear inverse's map, sampled and clustered."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from .._typing import Array

_N_DRAWS = 100
_CLUSTER_DISTANCE = 0.03  # m
_SMALLEST_SHARE = 0.06  # of the draws; a smaller cluster is no region


@dataclass(frozen=True, eq=False)
class Mapper:
    """A linear inverse operator on some of the mesh's vertices."""

    kernel: Array  # (n, components, sensors), for whitened data
    vertices: Array  # (n,)
    rr: Array  # (n, 3)

    def magnitude(self, data: Array) -> Array:
        """Map (times, sensors) `data`: the RMS over time at each vertex."""
        flat = self.kernel.reshape(-1, self.kernel.shape[2])
        currents = (flat @ data.T.astype(flat.dtype)).astype(float)
        return np.sqrt(np.square(currents).reshape(len(self.rr), -1).sum(1) / len(data))

    def regions(self, magnitude: Array, rng: np.random.Generator) -> list[Array]:
        """Sample a map and cluster the draws: their vertices, largest region first."""
        if not magnitude.any():
            return []
        draws = _draw(magnitude, _N_DRAWS, rng)
        tree = linkage(self.rr[draws], "average")
        labels = fcluster(tree, _CLUSTER_DISTANCE, "distance")
        sizes = np.bincount(labels)
        return [
            self.vertices[draws[labels == label]]
            for label in np.argsort(-sizes, kind="stable")
            if sizes[label] >= _SMALLEST_SHARE * _N_DRAWS
        ]

    def propose(self, field: Array, rng: np.random.Generator) -> Array:
        """Draw vertices from the map of `field`, as places for a new dipole."""
        draws = _draw(self.magnitude(field[None]), 3 * _N_DRAWS, rng)
        return self.vertices[np.unique(draws)]


def _draw(magnitude: Array, n: int, rng: np.random.Generator) -> Array:
    # The blur of a linear inverse holds most of the map's mass: sample what tops it
    mass = np.square(np.maximum(magnitude - magnitude.max() / 2, 0)) + 1e-300
    return rng.choice(len(mass), n, p=mass / mass.sum())
