"""Regions of interest: a linear inverse's map, sampled and clustered."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from .._typing import Array

_N_DRAWS = 100
_CLUSTER_DISTANCE = 0.03  # m
_SMALLEST_REGION = 6  # draws


@dataclass(frozen=True, eq=False)
class Mapper:
    """A linear inverse operator on some of the mesh's vertices."""

    kernel: Array  # (n, orientations, components), for whitened data
    vertices: Array  # (n,)
    rr: Array  # (n, 3)

    def power(self, data: Array) -> Array:
        """Map (times, components) `data`: the squared estimate, by vertex."""
        flat = self.kernel.reshape(-1, self.kernel.shape[2])
        size = np.abs(data).max() or 1  # keeps the squares within single precision
        currents = flat @ (data.T / size).astype(flat.dtype)
        currents = currents.reshape(*self.kernel.shape[:2], -1)
        return size**2 * np.einsum("vkt,vkt->vt", currents, currents).astype(float)

    def regions(self, power: Array, rng: np.random.Generator) -> list[Array]:
        """Sample a map and cluster the draws: their vertices, largest region first."""
        if not power.any():
            return []
        # The blur of a linear inverse holds most of the map's mass: sample what tops it
        mass = np.square(np.maximum(np.sqrt(power / power.max()) - 1 / 2, 0))
        draws = rng.choice(len(mass), _N_DRAWS, p=mass / mass.sum())
        tree = linkage(self.rr[draws], "average")
        labels = fcluster(tree, _CLUSTER_DISTANCE, "distance")
        sizes = np.bincount(labels)
        return [
            self.vertices[draws[labels == label]]
            for label in np.argsort(-sizes, kind="stable")
            if sizes[label] >= _SMALLEST_REGION
        ]
