"""Places and paths on the cortex."""

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from .._head.frame import head_to_mri
from .._head.interpolator import LeadField
from .._input.checks import check_integer, check_positions, check_seed, check_type
from .._model.mesh import unit
from .._typing import Array, Seed
from ..datasets import HeadModel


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
    rng, cortex = np.random.default_rng(check_seed(random_state)), _FullCortex(head)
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
    pool = pool[_inside_skull(head, cortex.rr[pool])]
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
    cortex, travelled = _FullCortex(head), np.asarray(distances, float)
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


def _inside_skull(head: HeadModel, pos: Array) -> Array:
    """Tell which of `pos` lie under the nearest triangle of the inner skull."""
    if head.bem["is_sphere"]:
        return np.ones(len(pos), bool)
    skull = head.bem["surfs"][-1]
    to_head = np.linalg.inv(head_to_mri(head.forward))
    a, b, c = mne.transforms.apply_trans(to_head, skull["rr"])[skull["tris"].T]
    near = KDTree((a + b + c) / 3).query(pos)[1]
    return ((pos - a[near]) * np.cross(b - a, c - a)[near]).sum(1) < 0


class _FullCortex:
    """The undecimated surfaces of a Forward, in the head frame."""

    def __init__(self, head: HeadModel) -> None:
        check_type(head, HeadModel, "head", "a HeadModel")
        src = head.forward["src"]
        if src.kind != "surface" or any(hemi.get("tris") is None for hemi in src):
            raise ValueError(
                "Places are drawn on a surface source space with its triangles, which "
                f"head.forward ({src.kind}) lacks. Choose positions yourself, for "
                "example among head.forward['source_rr']."
            )
        left, right = src
        self.lead = LeadField(head.forward)
        self.rr = np.vstack([left["rr"], right["rr"]]).astype(float)
        tris = np.vstack([left["tris"], right["tris"] + left["np"]])
        self.graph = mne.surface.mesh_dist(tris, self.rr)
        normals = np.vstack([left["nn"], right["nn"]])
        self.nn = unit(normals + self.graph.astype(bool) @ normals / 6)
        self.distance, self.nearest = self.lead.mesh.vertex_tree.query(self.rr)
        # vertices further from the source points lie in the holes that mindist cut
        self.covered = self.distance < 0.7 * self.lead.mesh.spacing
