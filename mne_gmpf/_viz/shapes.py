"""The source space as smooth, closed surfaces to draw."""

import numpy as np
import pyvista
from scipy import ndimage

from .._head.anatomy import Anatomy
from .._typing import Array

_VOXEL = 0.00125  # m
_MOST_VOXELS = 200  # along an axis
# Distance from the triangles to the drawn skin, and the skin's smoothing, in voxels
_GREY_MATTER = 1.5, 1.2
_OVER_HOLES = 3.0, 1.8
_BORDER = 10  # voxels
_MOST_DIVISIONS = 40  # of an edge
_SIDES = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])  # opposite each corner


def anatomy_shapes(anatomy: Anatomy) -> dict[str, pyvista.PolyData]:
    """Build those of 'cortex', 'volume' and 'points' that the source space has."""
    mesh, shapes = anatomy.mesh, {}
    on_cortex = anatomy.on_cortex(mesh.cells[:, 0])
    if len(anatomy.cortex_faces):
        corners = anatomy.cortex_rr[anatomy.cortex_faces].astype(float)
        shapes["cortex"] = _skin(corners, *_GREY_MATTER)
    elif (faces := on_cortex & (mesh.n_corners == 3)).any():
        shapes["cortex"] = _skin(mesh.rr[mesh.cells[faces, :3]], *_OVER_HOLES)
    solid = mesh.n_corners == 4
    if solid.any():
        cell, corner = np.nonzero((mesh.neighbours < 0) & solid[:, None])
        sides = mesh.cells[cell[:, None], _SIDES[corner]]
        shapes["volume"] = _skin(mesh.rr[sides], *_OVER_HOLES)
    shown = solid | (on_cortex & ("cortex" in shapes))
    if len(rest := np.setdiff1d(mesh.cells[~shown], mesh.cells[shown])):
        shapes["points"] = pyvista.PolyData(mesh.rr[rest])
    return shapes


def _skin(corners: Array, thickness: float, smoothing: float) -> pyvista.PolyData:
    """Wrap (n, 3, 3) triangles in one surface, whatever their holes and creases."""
    voxel = max(_VOXEL, np.ptp(corners, axis=(0, 1)).max() / _MOST_VOXELS)
    origin = corners.min((0, 1)) - _BORDER * voxel
    corners = (corners - origin) / voxel
    empty = np.ones(corners.max((0, 1)).astype(int) + _BORDER, bool)
    edges = np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2)
    n = int(np.clip(np.quantile(edges, 0.99), 1, _MOST_DIVISIONS))
    for low, high in zip(*np.triu_indices(n + 1), strict=True):
        weights = np.array([low, high - low, n - high]) / n
        empty[tuple(np.rint(weights @ corners).astype(int).T)] = False
    outside = ndimage.label(ndimage.distance_transform_edt(empty) > thickness)[0]
    inside = (outside != outside[0, 0, 0]).astype(np.float32)
    grid = pyvista.ImageData(
        dimensions=inside.shape, spacing=(voxel,) * 3, origin=origin
    )
    values = ndimage.gaussian_filter(inside, smoothing).ravel("F")
    skin = grid.contour([0.5], values, method="flying_edges")
    skin.clear_data()
    return skin
