"""A light copy of the whole cortex, for drawing."""

import mne
import numpy as np

from .._compile import compiled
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
    cluster = _joined(voxel, np.ascontiguousarray(tris, np.int32))
    sums = np.column_stack([np.bincount(cluster, x) for x in rr.T])
    a, b, c = cluster[tris.T]
    whole = np.flatnonzero((a != b) & (b != c) & (c != a))
    return sums / np.bincount(cluster)[:, None], distinct(cluster[tris[whole]])


@compiled(boundscheck=True)
def _joined(voxel: Array, tris: Array) -> Array:
    """Label the parts of the surface that are connected within one voxel.

    To build SciPy's graph of them takes a twentieth of a first fit.
    """
    parent = np.arange(len(voxel), dtype=np.int32)  # never above its own index
    for tri in tris:
        for k in range(2):  # each edge is in two triangles, so this reaches nearly all
            a, b = tri[k], tri[k + 1]
            if voxel[a] == voxel[b]:
                while parent[a] != a or parent[b] != b:
                    a, b = parent[a], parent[b]
                parent[max(a, b)] = min(a, b)
    cluster, count = np.empty_like(parent), 0
    for a in range(len(parent)):
        cluster[a] = count if parent[a] == a else cluster[parent[a]]
        count += parent[a] == a
    return cluster
