"""Motion of particles within and between cells."""

import numpy as np

from .._compile import compiled
from .._typing import Array
from .mesh import Mesh, Points

_MAX_CROSSINGS = 128


def walk(
    mesh: Mesh, points: Points, step: float | Array, rng: np.random.Generator
) -> Points:
    """Take a Gaussian step, of `step` metres per axis, straight through the mesh.

    A step into a hole is not taken. The walk is thus symmetric with respect to the
    mesh's measure, and serves as a Metropolis proposal as well as a model of motion.
    """
    shift = rng.standard_normal((len(points.cells), 3)) * np.reshape(step, (-1, 1))
    tables = mesh.rr, mesh.cells, mesh.gradients, mesh.neighbours
    return Points(*_walk(points.cells, points.weights, shift, *tables))


@compiled
def _walk(
    start: Array,
    weights: Array,
    shift: Array,
    rr: Array,
    cells: Array,
    gradients: Array,
    neighbours: Array,
) -> tuple[Array, Array]:
    width = cells.shape[1]
    new_cells, new_weights = start.copy(), weights.copy()
    here, ahead, before = np.empty(width), np.empty(width), np.empty(width)
    left = np.empty(3)  # of the step, in metres
    for i in range(len(start)):
        cell = start[i]
        for k in range(width):
            here[k] = weights[i, k]
        for x in range(3):
            left[x] = shift[i, x]
        for _ in range(_MAX_CROSSINGS):
            share, side, total = 1.0, -1, 0.0
            for k in range(width):
                ahead[k] = 0.0
                for x in range(3):
                    ahead[k] += gradients[cell, k, x] * left[x]
                if ahead[k] < 0 and here[k] + share * ahead[k] < 0:
                    share, side = -here[k] / ahead[k], k
            for k in range(width):
                before[k] = max(here[k] + share * ahead[k], 0.0)
                total += before[k]
            if side < 0:
                new_cells[i] = cell
                for k in range(width):
                    new_weights[i, k] = before[k] / total
                break
            if neighbours[cell, side] < 0:
                break
            beyond, far = divmod(neighbours[cell, side], width)
            # Unfold about the side: what pointed out of this cell points into the next
            out, into = 0.0, 0.0
            for x in range(3):
                out += gradients[cell, side, x] ** 2
                into += gradients[beyond, far, x] ** 2
            for x in range(3):
                along = -ahead[side] * (
                    gradients[cell, side, x] / out
                    + gradients[beyond, far, x] / np.sqrt(out * into)
                )
                for k in range(width):
                    along += ahead[k] * rr[cells[cell, k], x]
                left[x] = (1 - share) * along
            for k in range(width):
                here[k] = 0.0
            for j in range(width):
                for k in range(width):
                    if j != side and cells[beyond, k] == cells[cell, j]:
                        here[k] += before[j]
                        break
            cell = beyond
    return new_cells, new_weights
