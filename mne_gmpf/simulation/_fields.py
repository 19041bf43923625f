"""The exact fields of points and patches."""

from collections.abc import Iterator

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from .._input.checks import check_positions, check_size
from .._typing import Array
from ..datasets import HeadModel
from ._cortex import FullCortex

_WIDEST, _OFF_CORTEX = 0.05, 0.01  # m


def source_fields(
    head: HeadModel, pos: ArrayLike, ori: ArrayLike, courses: Array, radius: ArrayLike
) -> Iterator[Array]:
    """Yield the (channels, times) field of each source: the points, then patches."""
    places, directions = (
        _per_sample(x, courses, n) for x, n in ((pos, "pos"), (ori, "ori"))
    )
    radii = _check_radius(radius, len(courses))
    if (point := radii == 0).any():
        yield from _points(head, places[point], directions[point], courses[point])
    if (wide := radii > 0).any():
        yield from _patches(
            head, places[wide], directions[wide], courses[wide], radii[wide]
        )


def exact_gain(head: HeadModel, pos: Array) -> Array:
    """Compute the (channels, points, 3) lead field at `pos` from the conductor."""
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


def normal_gain(head: HeadModel, cortex: FullCortex, vertices: Array) -> Array:
    """Compute the (channels, vertices) fields of unit dipoles along the normals."""
    gain = exact_gain(head, cortex.rr[vertices])
    return np.einsum("cvk,vk->cv", gain, cortex.nn[vertices])


def _points(
    head: HeadModel, places: Array, directions: Array, courses: Array
) -> Iterator[Array]:
    distinct, index = np.unique(places.reshape(-1, 3), axis=0, return_inverse=True)
    gain = exact_gain(head, check_positions(distinct))
    for where, moment in zip(
        index.reshape(courses.shape), directions * courses[..., None], strict=True
    ):
        field = np.empty((len(gain), len(where)))
        for k in np.unique(where):
            field[:, where == k] = gain[:, k] @ moment[where == k].T
        yield field


def _patches(
    head: HeadModel, places: Array, directions: Array, courses: Array, radii: Array
) -> Iterator[Array]:
    cortex = FullCortex(head, "Leave radius at 0, and give many points instead.")
    areas = cortex.areas(head)
    centres = _nearest_vertices(cortex, np.flatnonzero(areas), places)
    members = {
        (centre, radius): np.flatnonzero(
            areas * np.isfinite(dijkstra(cortex.graph, indices=centre, limit=radius))
        )
        for path, radius in zip(centres, radii, strict=True)
        for centre in np.unique(path)
    }
    used = np.unique(np.concatenate(list(members.values())))
    size = 3 * len(used) * head.forward["nchan"]
    check_size(size, "The patches' lead field", "Lower radius.")
    gain = normal_gain(head, cortex, used)
    inward = (directions * cortex.nn[centres]).sum(2) < 0
    for path, radius, course in zip(
        centres, radii, np.where(inward, -courses, courses), strict=True
    ):
        field = np.empty((len(gain), len(path)))
        for centre in np.unique(path):
            inside = members[centre, radius]
            mean = np.average(gain[:, used.searchsorted(inside)], 1, areas[inside])
            field[:, path == centre] = np.outer(mean, course[path == centre])
        yield field


def _nearest_vertices(cortex: FullCortex, usable: Array, places: Array) -> Array:
    tree = KDTree(cortex.rr[usable])
    distance, nearest = tree.query(check_positions(places.reshape(-1, 3)))
    if distance.max() > _OFF_CORTEX:
        raise ValueError(
            f"pos has a patch's centre {1e3 * distance.max():.0f} mm off the cortex. "
            "Take it from draw_sources, or give that source a radius of 0."
        )
    return usable[nearest].reshape(places.shape[:2])


def _check_radius(radius: ArrayLike, n_sources: int) -> Array:
    radii = np.asarray(radius, float)
    if radii.shape not in ((), (n_sources,)):
        raise ValueError(
            f"radius must be a number or have shape {(n_sources,)}, to match "
            f"amplitude; got {radii.shape}."
        )
    if not ((radii >= 0) & (radii <= _WIDEST)).all():
        raise ValueError(
            f"radius must be from 0 to {_WIDEST} m, got {radii}. Divide millimetres "
            "by 1000."
        )
    return np.broadcast_to(radii, n_sources)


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
