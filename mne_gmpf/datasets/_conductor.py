"""MNE's three-layer boundary element solution, in a fraction of the time.

The method is MNE's: linear collocation, with the isolated skull (Hämäläinen and Sarvas
1989). MNE integrates over every triangle exactly, one at a time, which takes most of
the time of a template. Here only the triangles near a point get the exact integral.
"""

from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from .._model.mesh import unit
from .._typing import Array

_NEAR = 1.25  # in lengths of a triangle's longest edge, from its centre
_RULE = (1 + 3 * np.eye(3)) / 6  # Gauss's three nodes in a triangle, by their weights
_AT_ONCE = 16  # viewpoints, so that the work stays in the processor's cache


def solve_layers(surfaces: list[dict], scratch: Path) -> mne.bem.ConductorModel:
    """Solve the scalp, skull and brain that `mne.make_bem_model` returns."""
    sigma = np.array([0, *(surface["sigma"] for surface in surfaces)], np.float32)
    sizes = [len(surface["rr"]) for surface in surfaces]
    angles = np.block([[_angles(a, b) for b in surfaces] for a in surfaces])
    jumps, sums = (np.repeat(sigma[1:] + s * sigma[:-1], sizes) for s in (-1, 1))
    solution = _invert(angles * jumps / sums[:, None])
    brain, ratio = slice(-sizes[-1], None), sigma[2] / sigma[3]
    isolated = _invert(angles[brain, brain])
    solution[:, brain] -= 2 * solution[:, brain] @ isolated
    solution[brain, brain] += (1 + ratio) / ratio * isolated
    solution *= ratio
    # reading a solution completes it, and is MNE's only public way to make one
    bem = mne.bem.ConductorModel(
        surfs=surfaces, solution=solution, bem_method=FIFF.FIFFV_BEM_APPROX_LINEAR
    )
    mne.write_bem_solution(path := scratch / "template-bem-sol.fif", bem)
    return mne.read_bem_solution(path)


def _invert(angles: Array) -> Array:
    """Invert the system; the constant term fixes the potential's free offset."""
    identity = np.eye(len(angles), dtype=angles.dtype, order="F")
    system = 1 / len(angles) - angles / (2 * np.pi)
    system[np.diag_indices(len(angles))] += 1
    return lu_solve(lu_factor(system, overwrite_a=True), identity, overwrite_b=True)


def _angles(viewer: dict, surface: dict) -> Array:
    """Share among the vertices of `surface` its solid angle at each of `viewer`."""
    points, rr = viewer["rr"].astype(float), surface["rr"].astype(float)
    tris = surface["tris"].astype(int)
    corners = rr[tris]
    areas = np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)) / 2
    nodes = _RULE @ corners
    angles = _from_afar(points, nodes, areas, tris)
    longest = np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2).max(1)
    near = KDTree(points).query_ball_point(corners.mean(1), _NEAR * longest)
    point = np.concatenate(near).astype(int)
    tri = np.repeat(np.arange(len(tris)), [len(found) for found in near])
    if viewer is surface:  # a triangle has no solid angle at its own corners
        apart = (tris[tri] != point[:, None]).all(1)
        point, tri = point[apart], tri[apart]
    rays = corners[tri] - points[point, None]
    rough = _kernel(_RULE @ rays, areas[tri, None]) @ _RULE / 3
    change = _exact(corners, tri, rays) - rough
    index = point.repeat(3), tris[tri].ravel()
    np.add.at(angles, index, change.ravel().astype(angles.dtype))
    if viewer is surface:
        # What a half space lacks goes half to the vertex, and half to its neighbours
        lacking = 2 * np.pi - angles.sum(1)
        start, end = tris.ravel(), np.roll(tris, 1, 1).ravel()
        angles[start, end] += (lacking / (2 * np.bincount(start)))[start]
        angles[np.diag_indices(len(rr))] = lacking / 2
    return angles


def _kernel(rays: Array, areas: Array) -> Array:
    return np.vecdot(rays, areas) / np.vecdot(rays, rays) ** 1.5


def _from_afar(points: Array, nodes: Array, areas: Array, tris: Array) -> Array:
    """Apply the rule to all triangles: `_kernel` for all pairs, as matrix products."""
    nodes, areas = nodes.reshape(-1, 3), areas.repeat(3, 0)
    index = tris.repeat(3, 0).ravel(), np.arange(len(nodes)).repeat(3)
    share = coo_array((np.tile(_RULE.ravel() / 3, len(tris)), index)).tocsr()
    heights = np.column_stack([-areas, np.vecdot(nodes, areas)])
    squares = np.column_stack(
        [-2 * nodes, np.vecdot(nodes, nodes), np.ones(len(nodes))]
    )
    views = np.vstack([points.T, np.ones(len(points)), np.vecdot(points, points)])
    share, heights, squares, views = (
        array.astype(np.float32) for array in (share, heights, squares, views)
    )
    parts = []
    for view in np.array_split(views, len(points) // _AT_ONCE + 1, axis=1):
        cube = squares @ view
        cube *= np.sqrt(cube)
        parts.append(share @ np.divide(heights @ view[:4], cube, out=cube))
    return np.hstack(parts).T


def _exact(corners: Array, tri: Array, rays: Array) -> Array:
    """Integrate each corner's linear weight over the solid angle of triangles `tri`.

    `rays` are (n, 3, 3), from the viewpoints to the corners (de Munck 1992).
    """
    edges = np.roll(corners, -2, 1) - np.roll(corners, -1, 1)  # opposite each corner
    lengths = np.linalg.norm(edges, axis=2)
    twice_area = np.linalg.norm(normal := np.cross(edges[:, 0], edges[:, 1]), axis=1)
    normal = unit(normal)
    slopes = np.cross(normal[:, None], edges) / twice_area[:, None, None]
    coupling = slopes @ unit(slopes).mT
    (a, b, c), reach = rays.swapaxes(0, 1), np.sqrt(np.vecdot(rays, rays))
    height = np.vecdot(a, normal[tri])
    dots = np.column_stack([np.vecdot(b, c), np.vecdot(c, a), np.vecdot(a, b)])
    below = reach.prod(1) + np.vecdot(dots, reach)
    solid = 2 * np.arctan2(height * twice_area[tri], below)
    around = reach.sum(1, keepdims=True) - reach
    along = np.log((around + lengths[tri]) / (around - lengths[tri]))
    at_foot = 1 - np.vecdot(slopes[tri], rays)
    rim = np.vecdot(coupling[tri], along[:, None])
    return at_foot * solid[:, None] + height[:, None] * rim
