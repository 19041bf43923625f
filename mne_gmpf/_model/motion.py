"""Motion of particles within and between faces."""

import numpy as np
from numba import njit

from .._typing import Array
from .mesh import Mesh, Points

_MAX_CROSSINGS = 64


def walk(
    mesh: Mesh, points: Points, step: float | Array, rng: np.random.Generator
) -> Points:
    """Take a Gaussian step, of `step` metres per axis, straight along the surface.

    A step into a hole is not taken. The walk is thus symmetric with respect to area,
    and serves as a Metropolis proposal as well as a model of motion.
    """
    shift = rng.standard_normal((len(points.cells), 2)) * np.reshape(step, (-1, 1))
    return Points(*_walk(points.cells, points.weights, shift, *mesh.charts))


@njit(cache=True)
def _walk(
    faces: Array,
    weights: Array,
    shift: Array,
    rates: Array,
    beyond: Array,
    unfold: Array,
) -> tuple[Array, Array]:
    new_faces, new_weights = faces.copy(), weights.copy()
    here, ahead, spare = np.empty(3), np.empty(3), np.empty((2, 3))
    for i in range(len(faces)):
        face = faces[i]
        for k in range(3):
            here[k] = weights[i, k]
            ahead[k] = rates[face, k, 0] * shift[i, 0] + rates[face, k, 1] * shift[i, 1]
        for _ in range(_MAX_CROSSINGS):
            share, edge = 1.0, -1
            for k in range(3):
                if ahead[k] < 0 and here[k] + share * ahead[k] < 0:
                    share, edge = -here[k] / ahead[k], k
            for k in range(3):
                here[k] = max(here[k] + share * ahead[k], 0.0)
                ahead[k] *= 1 - share
            if edge < 0:
                new_faces[i] = face
                for k in range(3):
                    new_weights[i, k] = here[k] / (here[0] + here[1] + here[2])
                break
            if beyond[face, edge] < 0:
                break
            for k in range(3):
                spare[0, k], spare[1, k] = here[k], ahead[k]
            for k in range(3):
                here[k] = ahead[k] = 0.0
                for j in range(3):
                    here[k] += unfold[face, edge, k, j] * spare[0, j]
                    ahead[k] += unfold[face, edge, k, j] * spare[1, j]
            face = beyond[face, edge]
    return new_faces, new_weights
