"""The paper's three head models: dipoles of known size, normal to the cortex."""

from functools import cached_property

import mne
import numpy as np
from mne.utils import object_hash
from scipy import sparse

from .._compile import compiled
from .._head.interpolator import LeadField
from .._input.checks import check_option
from .._model.mesh import Mesh, Points
from .._typing import Array

HEAD_MODELS = ("spherical", "discrete", "continuous")

_last_sphere: dict[int, Array] = {}  # it takes longer to compute than ten fits


def normal_fields(
    lead: LeadField, info: mne.Info, names: list[str], kind: str
) -> Array:
    """Compute the (vertices, channels) fields of unit dipoles along the normals."""
    check_option(kind, HEAD_MODELS, "head_model")
    if kind != "spherical":
        columns = mne.pick_channels(lead.ch_names, names, ordered=True)
        return (lead.axes[:, None] @ lead.gain.take(columns, 2))[:, 0]
    if "eeg" in info.get_channel_types(names):
        raise ValueError("head_model='spherical' is for MEG. Pick the MEG channels.")
    sensors = [info[key] for key in ("chs", "comps", "dev_head_t")]
    key = object_hash([lead.mesh.rr, lead.mesh.normals, names, sensors])
    if (fields := _last_sphere.get(key)) is None:
        fields = _sphere_fields(lead.mesh, info, names)
        _last_sphere.clear()
        _last_sphere[key] = fields
    return fields


def _sphere_fields(mesh: Mesh, info: mne.Info, names: list[str]) -> Array:
    rr = mesh.rr
    centre = np.linalg.lstsq(np.c_[2 * rr, np.ones(len(rr))], (rr**2).sum(1))[0][:3]
    sphere = mne.make_sphere_model(centre, head_radius=None, verbose="error")
    src = mne.setup_volume_source_space(
        pos=dict(rr=rr, nn=mesh.normals), verbose="error"
    )
    forward = mne.make_forward_solution(
        info, None, src, sphere, eeg=False, verbose="error"
    )
    gain = forward["sol"]["data"][
        mne.pick_channels(forward.ch_names, names, ordered=True)
    ]
    return np.einsum("cvk,vk->vc", gain.reshape(len(names), -1, 3), mesh.normals)


class NormalModel:
    """Fields of dipoles on a mesh, from the (vertices, sensors) `fields` given.

    A `discrete` model moves each dipole to a vertex. Otherwise the corners' fields are
    mixed, each scaled by the cosine between its normal and the face's.
    """

    def __init__(self, mesh: Mesh, fields: Array, discrete: bool) -> None:
        self.mesh, self.discrete = mesh, discrete
        self.fields = np.ascontiguousarray(fields, float)
        cosines = (mesh.normals[mesh.cells] @ mesh.cell_normals[..., None])[..., 0]
        self._scales = np.ones_like(cosines) if discrete else cosines

    def place(self, faces: Array, rng: np.random.Generator) -> Points:
        """Draw a point in each of `faces`."""
        return self.snap(Points(faces, _fold(rng.random((len(faces), 2)))))

    def snap(self, points: Points) -> Points:
        """Move `points` to where this model has dipoles."""
        if not self.discrete:
            return points
        return Points(points.cells, np.eye(3).take(points.weights.argmax(1), 0))

    def field(self, points: Points) -> Array:
        """Compute the (points, sensors) fields."""
        return _mix(self.fields, self.mesh.cells, self._scales, *points)

    def products(self, data: Array) -> Array:
        """Multiply each vertex's field with `data`."""
        return self._single @ data.astype(np.float32)

    def squared_error(self, points: Points, amplitude: float, data: Array) -> Array:
        """Compute the squared distance of `data` from each dipole's field."""
        products = self.products(data)
        return data @ data + _excess(
            products, self._grams, self.mesh.cells, self._scales, *points, amplitude
        )

    def joint_error(self, clouds: list[Points], amplitude: float, data: Array) -> Array:
        """Compute the squared distance of `data` from the sum of the clouds' fields."""
        faces, weights = map(np.array, zip(*clouds, strict=True))
        return _joint_error(
            self._single,
            self.mesh.cells,
            self._scales,
            faces,
            amplitude * weights,
            data.astype(np.float32),
        )

    def hop(self, faces: Array, n_hops: int, rng: np.random.Generator) -> Array:
        """Hop to a face that shares a vertex, or stay, with equal chances."""
        graph = self._neighbours
        for _ in range(n_hops):
            faces = _pick(graph.indptr, graph.indices, faces, rng.random(len(faces)))
        return faces

    @cached_property
    def _single(self) -> Array:
        """The fields in single precision, which halves the time to scan them."""
        return np.ascontiguousarray(self.fields, np.float32)

    @cached_property
    def _grams(self) -> Array:
        corners = self.fields[self.mesh.cells]
        return corners @ corners.mT

    @cached_property
    def _neighbours(self) -> sparse.csr_array:
        corners = self.mesh.cells.ravel()
        links = np.arange(len(corners)) // 3, corners
        touches = sparse.csr_array((np.ones(len(corners)), links))
        return (touches @ touches.T).tocsr()


@compiled
def _fold(draws: Array) -> Array:
    """Turn points of the unit square into barycentric weights, evenly."""
    weights = np.empty((len(draws), 3))
    for i in range(len(draws)):
        low, high = min(draws[i, 0], draws[i, 1]), max(draws[i, 0], draws[i, 1])
        weights[i, 0], weights[i, 1], weights[i, 2] = low, high - low, 1 - high
    return weights


@compiled
def _pick(starts: Array, entries: Array, rows: Array, draws: Array) -> Array:
    """Choose an entry in each of `rows` of a sparse matrix."""
    chosen = np.empty(len(rows), np.intp)
    for i in range(len(rows)):
        first, end = starts[rows[i]], starts[rows[i] + 1]
        chosen[i] = entries[first + int(draws[i] * (end - first))]
    return chosen


@compiled
def _mix(
    fields: Array, cells: Array, scales: Array, faces: Array, weights: Array
) -> Array:
    mixed = np.zeros((len(faces), fields.shape[1]))
    for i, face in enumerate(faces):
        for k in range(3):
            weight, field = weights[i, k] * scales[face, k], fields[cells[face, k]]
            for j in range(len(field)):
                mixed[i, j] += weight * field[j]
    return mixed


@compiled(fastmath=True)
def _excess(
    products: Array,
    grams: Array,
    cells: Array,
    scales: Array,
    faces: Array,
    weights: Array,
    amplitude: float,
) -> Array:
    """Compute |f|^2 - 2 f.y, from the corners' products with y and with each other."""
    excess = np.empty(len(faces))
    for i, face in enumerate(faces):
        total = 0.0
        for k in range(3):
            pull = -2.0 * products[cells[face, k]]
            for j in range(3):
                pull += amplitude * grams[face, k, j] * weights[i, j] * scales[face, j]
            total += pull * weights[i, k] * scales[face, k]
        excess[i] = amplitude * total
    return excess


@compiled(fastmath=True)
def _joint_error(
    fields: Array,
    cells: Array,
    scales: Array,
    faces: Array,
    moments: Array,
    data: Array,
) -> Array:
    error, rest = np.empty(faces.shape[1]), np.empty_like(data)
    for i in range(len(error)):
        for j in range(len(data)):
            rest[j] = data[j]
        for n in range(len(faces)):
            face = faces[n, i]
            a, b, c = cells[face, 0], cells[face, 1], cells[face, 2]
            u = np.float32(moments[n, i, 0] * scales[face, 0])
            v = np.float32(moments[n, i, 1] * scales[face, 1])
            w = np.float32(moments[n, i, 2] * scales[face, 2])
            for j in range(len(data)):
                rest[j] -= u * fields[a, j] + v * fields[b, j] + w * fields[c, j]
        total = np.float32(0)
        for j in range(len(data)):
            total += rest[j] * rest[j]
        error[i] = total
    return error
