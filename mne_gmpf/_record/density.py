"""A source's posterior as mass on the vertices of the mesh."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from .._model.mesh import Mesh
from .._typing import Array
from .source import SourceRecord

_LEAST_SD = 1e-5  # m, so that a covariance with a flat direction has an inverse
_REACH = 5.0  # standard deviations
_AT_ONCE = 256  # vertices


def vertex_mass(source: SourceRecord, mesh: Mesh, clouds: Array) -> Array:
    """Return (vertices, clouds) probabilities, with the head's error and the width."""
    corners = mesh.cells[source.cloud_faces[clouds]]
    column = np.repeat(np.arange(len(clouds)), np.prod(corners.shape[1:]))
    shares = source.cloud_weights[clouds].ravel() / corners.shape[1]
    mass = csr_array((shares, (corners.ravel(), column)), (len(mesh.rr), len(clouds)))
    covariance = source.head_covariance + source.width**2 * np.eye(3)
    if not covariance.any():
        return mass.astype(np.float32).toarray()
    variances, axes = np.linalg.eigh(covariance)
    white = mesh.rr @ axes / np.sqrt(np.maximum(variances, _LEAST_SD**2))
    spread, held = np.zeros(mass.shape, np.float32), np.unique(corners)
    for part in np.split(held, np.arange(_AT_ONCE, len(held), _AT_ONCE)):
        low, high = white[part].min(0) - _REACH, white[part].max(0) + _REACH
        near = np.flatnonzero(((low <= white) & (white <= high)).all(1))
        squared = cdist(white[near], white[part], "sqeuclidean")
        kernel = np.where(squared < _REACH**2, np.exp(-squared / 2), 0)
        spread[near] += (kernel / kernel.sum(0)) @ mass[part]
    return spread
