"""What barycentric interpolation leaves out in a tetrahedron.

The lead field is convex towards the sensors. On a 7 mm grid a linear mix of the corners
overrates it by enough to shift a strong dipole by a millimetre.
"""

import numpy as np

from .._typing import Array
from .mesh import Mesh, Points

_N_FITTED = 32  # vertices, for the ten terms of a quadratic


def curvature_term(mesh: Mesh, values: Array, point: Points) -> Array:
    """Compute what to add to the mix of per-vertex `values` at one point.

    It is what the mix would miss of a quadratic fitted to the vertices around.
    """
    if mesh.n_corners[point.cells[0]] < 4 or len(mesh.rr) < _N_FITTED:
        return np.zeros(values.shape[1:])
    corners = mesh.rr[mesh.cells[point.cells[0]]]
    pos = point.weights[0] @ corners
    distances, near = mesh.vertex_tree.query(pos, _N_FITTED)
    closeness = np.exp(-np.square(distances / distances[-1]) * 2)
    terms = _quadratic((np.vstack([corners, mesh.rr[near]]) - pos) / distances[-1])
    missed = np.eye(10)[0] - point.weights[0] @ terms[:4]
    weights = missed @ np.linalg.pinv(closeness[:, None] * terms[4:], 1e-2) * closeness
    return np.tensordot(weights, values[near], 1)


def _quadratic(offsets: Array) -> Array:
    padded = np.column_stack([np.ones(len(offsets)), offsets])
    first, second = np.triu_indices(4)
    return padded[:, first] * padded[:, second]
