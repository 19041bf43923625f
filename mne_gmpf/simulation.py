"""Recordings with known sources, for trying and testing the solver."""

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, sosfiltfilt
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ._head.interpolator import LeadField
from ._input.checks import (
    check_integer,
    check_number,
    check_positions,
    check_seed,
    check_size,
    check_type,
)
from ._input.sensors import find
from ._model.mesh import unit
from ._typing import Array, Seed
from .datasets import HeadModel

__all__ = ["draw_path", "draw_sources", "simulate_evoked"]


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


def simulate_evoked(
    head: HeadModel,
    pos: ArrayLike,
    ori: ArrayLike,
    amplitude: ArrayLike,
    *,
    nave: int = 50,
    tmin: float = 0.0,
    random_state: Seed = None,
) -> mne.Evoked:
    """Record dipoles in noise.

    The fields are computed from the conductor at the very positions, not taken from
    the Forward, so a solver is not tested against its own lead field.

    Parameters
    ----------
    head : HeadModel
        The head, its sensors and their noise.
    pos, ori : array-like, shape (n_sources, 3) | (n_sources, n_times, 3)
        Positions in the head frame, in m, and unit orientations.
    amplitude : array-like, shape (n_sources, n_times)
        Amplitudes in Am.
    nave : int
        The number of trials averaged; the noise variance falls in proportion.
    tmin : float
        The time of the first sample, in seconds.
    random_state : int | numpy.random.Generator | None
        The seed of the noise, which is low-passed as ``head.info`` says.

    Returns
    -------
    evoked : mne.Evoked
        The channels of the Forward, with the projectors applied.
    """
    check_type(head, HeadModel, "head", "a HeadModel")
    check_number(nave, "nave", above=0)
    courses = np.asarray(amplitude, float)
    if courses.ndim != 2 or not courses.shape[1] or not np.isfinite(courses).all():
        raise ValueError("amplitude must be finite, of shape (n_sources, n_times).")
    names = head.forward["sol"]["row_names"]
    check_size(
        courses.shape[1] * len(names), "The recording", "Simulate fewer samples."
    )
    places, directions = (
        _per_sample(x, courses, n) for x, n in ((pos, "pos"), (ori, "ori"))
    )
    info = mne.pick_info(head.info, find(head.info, names))
    rng = np.random.default_rng(check_seed(random_state))
    data = _noise(head.noise_cov, info, courses.shape[1], rng) / np.sqrt(nave)
    if len(courses):
        distinct, index = np.unique(places.reshape(-1, 3), axis=0, return_inverse=True)
        gain = _exact_gain(head, check_positions(distinct))
        for where, moment in zip(
            index.reshape(courses.shape), directions * courses[..., None], strict=True
        ):
            for k in np.unique(where):
                data[:, where == k] += gain[:, k] @ moment[where == k].T
    for projection in info["projs"]:
        projection["active"] = False
    evoked = mne.EvokedArray(data, info, tmin, "Simulation", nave, verbose="error")
    return evoked.apply_proj(verbose="error")


class _FullCortex:
    """The undecimated surfaces of a Forward, in the head frame."""

    def __init__(self, head: HeadModel) -> None:
        check_type(head, HeadModel, "head", "a HeadModel")
        left, right = head.forward["src"]
        self.lead = LeadField(head.forward)
        self.rr = np.vstack([left["rr"], right["rr"]]).astype(float)
        tris = np.vstack([left["tris"], right["tris"] + left["np"]])
        self.graph = mne.surface.mesh_dist(tris, self.rr)
        normals = np.vstack([left["nn"], right["nn"]])
        self.nn = unit(normals + self.graph.astype(bool) @ normals / 6)
        self.distance, self.nearest = self.lead.mesh.vertex_tree.query(self.rr)
        # vertices further from the source points lie in the holes that mindist cut
        self.covered = self.distance < 0.7 * self.lead.mesh.spacing


def _per_sample(values: ArrayLike, amplitude: Array, name: str) -> Array:
    array, n = np.asarray(values, float), len(amplitude)
    if (
        array.shape != (n, 3)
        and array.shape != (*amplitude.shape, 3)
        and (n or array.size)
    ):
        raise ValueError(
            f"{name} must have shape {(n, 3)} or {(*amplitude.shape, 3)}, to match "
            f"amplitude; got {array.shape}."
        )
    array = array if array.ndim == 3 else array.reshape(n, 1, 3)
    return np.broadcast_to(array, (*amplitude.shape, 3))


def _exact_gain(head: HeadModel, pos: Array) -> Array:
    trans = head.forward["mri_head_t"]
    rr = mne.transforms.apply_trans(mne.transforms.invert_transform(trans), pos)
    points = dict(rr=rr, nn=np.tile([0.0, 0.0, 1.0], (len(rr), 1)))
    src = mne.setup_volume_source_space(pos=points, verbose="error")
    kinds = set(head.forward["info"].get_channel_types())
    meg, eeg = bool(kinds - {"eeg"}), "eeg" in kinds
    forward = mne.make_forward_solution(
        head.info, trans, src, head.bem, meg, eeg, verbose="error"
    )
    if forward["nsource"] < len(pos):
        raise ValueError("pos has a point outside the skull. Is it in the head frame?")
    rows = mne.pick_channels(
        forward.ch_names, head.forward["sol"]["row_names"], ordered=True
    )
    return forward["sol"]["data"][rows].reshape(len(rows), len(pos), 3)


def _noise(
    noise_cov: mne.Covariance, info: mne.Info, n_times: int, rng: np.random.Generator
) -> Array:
    cov = mne.pick_channels_cov(
        noise_cov, info.ch_names, [], ordered=True, verbose="error"
    )
    matrix = np.diag(cov.data) if cov["diag"] else cov.data
    scale = np.sqrt(matrix.diagonal())  # the channel types' units lie far apart
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    root = scale[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T
    if info["lowpass"] >= info["sfreq"] / 2:
        return root @ rng.standard_normal((len(scale), n_times))
    pad = int(8 * info["sfreq"] / info["lowpass"])
    sos = butter(4, info["lowpass"], fs=info["sfreq"], output="sos")
    slow = sosfiltfilt(sos, rng.standard_normal((len(scale), n_times + 2 * pad)))
    gain = np.linalg.norm(sosfiltfilt(sos, np.eye(1, 2 * pad, pad)))
    return root @ slow[:, pad:-pad] / gain
