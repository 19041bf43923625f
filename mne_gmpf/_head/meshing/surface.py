"""Triangles of a cortical source space."""

import mne
import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..._typing import Array
from .cells import distinct


def has_triangles(space: dict) -> bool:
    """Tell whether `space` is a surface that came with a mesh."""
    tables = (space.get(key) for key in ("use_tris", "tris"))
    return space["type"] == "surf" and any(t is not None and len(t) for t in tables)


def patch_normals(hemi: dict) -> Array:
    """Average the normals over each vertex's patch, where patches are known."""
    own = hemi["nn"][hemi["vertno"]]
    if hemi.get("nearest") is None:
        return own
    sums = [np.bincount(hemi["nearest"], nn, hemi["np"]) for nn in hemi["nn"].T]
    return np.column_stack(sums)[hemi["vertno"]] + 1e-6 * own


def surface_cells(hemi: dict) -> Array:
    """Triangulate one hemisphere, leaving holes where vertices were removed."""
    if len(hemi["vertno"]) < 3:
        return np.zeros((0, 3), int)
    index = np.full(hemi["np"], -1)
    index[hemi["vertno"]] = np.arange(len(hemi["vertno"]))
    if hemi.get("use_tris") is not None and np.size(hemi["use_tris"]):
        return _whole(index[hemi["use_tris"]])
    full = _whole(index[hemi["tris"]])
    if len(full) >= len(hemi["vertno"]):  # spacing="all"
        return full
    return _dual_faces(hemi, index)


def _dual_faces(hemi: dict, index: Array) -> Array:
    """Join three vertices wherever their geodesic Voronoi cells meet."""
    graph = mne.surface.mesh_dist(hemi["tris"], hemi["rr"])
    distance, _, owner = dijkstra(
        graph, indices=hemi["vertno"], min_only=True, return_predecessors=True
    )
    cells = np.where(owner >= 0, index[owner.clip(0)], -1)[hemi["tris"]]
    meet = (cells >= 0).all(1) & (cells != np.roll(cells, 1, 1)).all(1)
    if not meet.any():
        return np.zeros((0, 3), int)
    # cells that meet far from their vertices have grown across a hole
    radius = distance[hemi["tris"][meet]].max(1)
    return _whole(cells[meet][radius <= 2 * np.median(radius)])


def _whole(faces: Array) -> Array:
    """Keep the faces with three distinct vertices in use, once each."""
    faces = faces[(faces >= 0).all(1) & (faces != np.roll(faces, 1, 1)).all(1)]
    return distinct(faces)
