"""A light copy of the whole cortex, for drawing."""

import mne
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._typing import Array
from .meshing.cells import distinct

_VOXEL = 0.004  # m: the vertices in one merge, where the surface joins them
_SPAN = 1024  # voxels along an axis


def display_cortex(src: mne.SourceSpaces) -> tuple[Array, Array]:
    """Return vertices and triangles of the full surfaces, in the smallest types."""
    places, faces = np.zeros((0, 3)), np.zeros((0, 3), int)
    for space in src:
        if space["type"] == "surf" and np.ndim(space.get("tris")) == 2:
            rr, tris = _decimate(space["rr"], space["tris"])
            faces = np.vstack([faces, tris + len(places)])
            places = np.vstack([places, rr])
    return places.astype(np.float16), faces.astype(np.min_scalar_type(len(places)))


def _decimate(rr: Array, tris: Array) -> tuple[Array, Array]:
    voxel = (np.floor(rr / _VOXEL) @ _SPAN ** np.arange(3.0)).astype(np.int32)
    # each edge is in two triangles, so two edges of each reach nearly all
    start, end = tris[:, :2].ravel(), tris[:, 1:].ravel()
    inside = voxel[start] == voxel[end]
    links = start[inside], end[inside]
    graph = coo_array((np.ones(len(links[0])), links), (len(rr), len(rr)))
    cluster = connected_components(graph, directed=False)[1]
    sums = np.column_stack([np.bincount(cluster, x) for x in rr.T])
    a, b, c = cluster[tris.T]
    whole = np.flatnonzero((a != b) & (b != c) & (c != a))
    return sums / np.bincount(cluster)[:, None], distinct(cluster[tris[whole]])
