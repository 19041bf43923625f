"""Places and paths on the cortex."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from .._input.checks import check_integer, check_positions, check_seed
from .._model.mesh import unit
from .._typing import Array, Seed
from ..datasets import HeadModel
from ._cortex import FullCortex, inside_skull

_CURE = "Choose positions yourself, for example among head.forward['source_rr']."


def draw_sources(
    head: HeadModel,
    n_sources: int,
    min_distance: float = 0.03,
    random_state: Seed = None,
) -> tuple[Array, Array]:
    """Draw places from the half of the cortex that the sensors see best.

    Parameters
    ----------
    head : HeadModel
        The head.
    n_sources : int
        The number of places, at most 1000.
    min_distance : float
        The least distance between them, in m.
    random_state : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    pos, ori : ndarray, shape (n_sources, 3)
        Positions in the head frame, in m, and cortical normals. They are vertices of
        the full surface and, where it has others, not source points of the Forward.
    """
    n_sources = check_integer(n_sources, "n_sources", 0, 1000)
    rng = np.random.default_rng(check_seed(random_state))
    cortex = FullCortex(head, _CURE)
    free = cortex.covered & (cortex.distance > 0)
    pool = rng.permutation(np.flatnonzero(free if free.any() else cortex.covered))[
        :4000
    ]
    fields = cortex.nn[pool, None] @ cortex.lead.cartesian(
        cortex.lead.mesh.at_vertices(cortex.nearest[pool])
    )
    kinds = np.array(head.forward["info"].get_channel_types())
    strength = np.linalg.norm(fields[:, 0, kinds == kinds[0]], axis=1)
    pool, chosen = pool[strength >= np.median(strength)], []
    pool = pool[inside_skull(head, cortex.rr[pool])]
    for _ in range(n_sources):
        if not len(pool):
            raise ValueError(
                f"{n_sources} sources do not fit {min_distance} m apart. Lower "
                "n_sources or min_distance."
            )
        chosen.append(pool[0])
        pool = pool[
            np.linalg.norm(cortex.rr[pool] - cortex.rr[pool[0]], axis=1) > min_distance
        ]
    return cortex.rr[chosen], cortex.nn[chosen]


def draw_path(
    head: HeadModel, start: ArrayLike, distances: ArrayLike
) -> tuple[Array, Array]:
    """Follow the cortex from a place, in the direction that gets furthest.

    Parameters
    ----------
    head : HeadModel
        The head.
    start : array-like, shape (3,)
        Where to start, in the head frame, in m.
    distances : array-like, shape (n_times,)
        The distance travelled along the surface by each sample, in m.

    Returns
    -------
    pos, ori : ndarray, shape (n_times, 3)
        The positions and cortical normals.
    """
    cortex, travelled = FullCortex(head, _CURE), np.asarray(distances, float)
    first = KDTree(cortex.rr).query(check_positions(start, "start")[0])[1]
    graph = cortex.graph.multiply(cortex.covered).tocsr()
    graph.eliminate_zeros()
    length, previous = dijkstra(
        graph, indices=first, limit=travelled.max(), return_predecessors=True
    )
    reached = np.flatnonzero(np.isfinite(length))
    path = [
        reached[np.linalg.norm(cortex.rr[reached] - cortex.rr[first], axis=1).argmax()]
    ]
    while path[0] != first:
        path.insert(0, previous[path[0]])
    pos, ori = (
        np.column_stack([np.interp(travelled, length[path], x) for x in values[path].T])
        for values in (cortex.rr, cortex.nn)
    )
    return pos, unit(ori)
