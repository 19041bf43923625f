"""The paper's three head models: dipoles of known size, normal to the cortex."""

from functools import cached_property

import mne
import numpy as np
from scipy import sparse

from .._head.interpolator import LeadField
from .._input.checks import check_option
from .._model.mesh import Mesh, Points, uniform_weights
from .._typing import Array

HEAD_MODELS = ("spherical", "discrete", "continuous")


def normal_fields(
    lead: LeadField, info: mne.Info, names: list[str], kind: str
) -> Array:
    """Compute the (vertices, channels) fields of unit dipoles along the normals."""
    check_option(kind, HEAD_MODELS, "head_model")
    if kind != "spherical":
        columns = mne.pick_channels(lead.ch_names, names, ordered=True)
        return (lead.axes[:, None] @ lead.gain[..., columns])[:, 0]
    if "eeg" in info.get_channel_types(names):
        raise ValueError("head_model='spherical' is for MEG. Pick the MEG channels.")
    rr = lead.mesh.rr
    centre = np.linalg.lstsq(np.c_[2 * rr, np.ones(len(rr))], (rr**2).sum(1))[0][:3]
    sphere = mne.make_sphere_model(centre, head_radius=None, verbose="error")
    src = mne.setup_volume_source_space(
        pos=dict(rr=rr, nn=lead.mesh.normals), verbose="error"
    )
    forward = mne.make_forward_solution(
        info, None, src, sphere, eeg=False, verbose="error"
    )
    gain = forward["sol"]["data"][
        mne.pick_channels(forward.ch_names, names, ordered=True)
    ]
    return np.einsum("cvk,vk->vc", gain.reshape(len(names), -1, 3), lead.mesh.normals)


class NormalModel:
    """Fields of dipoles on a mesh, from the (vertices, sensors) `fields` given.

    A `discrete` model moves each dipole to a vertex. Otherwise the corners' fields are
    mixed, each scaled by the cosine between its normal and the face's.
    """

    def __init__(self, mesh: Mesh, fields: Array, discrete: bool) -> None:
        self.mesh, self.fields, self.discrete = mesh, fields, discrete
        cosines = (mesh.normals[mesh.cells] @ mesh.cell_normals[..., None])[..., 0]
        self._scales = np.ones_like(cosines) if discrete else cosines

    def place(self, faces: Array, rng: np.random.Generator) -> Points:
        """Draw a point in each of `faces`."""
        return self.snap(Points(faces, uniform_weights(len(faces), rng)))

    def snap(self, points: Points) -> Points:
        """Move `points` to where this model has dipoles."""
        if not self.discrete:
            return points
        return Points(points.cells, np.eye(3)[points.weights.argmax(1)])

    def mixer(self, points: Points) -> sparse.csr_array:
        """Build the (points, vertices) matrix that mixes `fields`."""
        n = len(points.cells)
        weights = points.weights * self._scales[points.cells]
        entries = (
            weights.ravel(),
            self.mesh.cells[points.cells].ravel(),
            3 * np.arange(n + 1),
        )
        return sparse.csr_array(entries, shape=(n, len(self.fields)))

    def field(self, points: Points) -> Array:
        """Compute the (points, sensors) fields."""
        return self.mixer(points) @ self.fields

    def squared_error(self, points: Points, amplitude: float, data: Array) -> Array:
        """Compute the squared distance of `data` from each dipole's field."""
        weights = amplitude * points.weights * self._scales[points.cells]
        products = (self.fields @ data)[self.mesh.cells[points.cells]]
        products = (
            np.einsum("nab,nb->na", self._grams[points.cells], weights) - 2 * products
        )
        return data @ data + np.einsum("na,na->n", weights, products)

    def walk(self, points: Points, n_hops: int, rng: np.random.Generator) -> Points:
        """Hop to a face that shares a vertex, or stay, with equal chances."""
        faces, starts = points.cells, self._neighbours.indptr
        for _ in range(n_hops):
            choice = rng.integers(starts[faces], starts[faces + 1])
            faces = self._neighbours.indices[choice].astype(np.intp)
        return self.place(faces, rng)

    def uniform(self, n: int, rng: np.random.Generator) -> Points:
        """Draw points evenly over the cortex."""
        area = self.mesh.measure
        return self.place(rng.choice(len(area), n, p=area / area.sum()), rng)

    @cached_property
    def _grams(self) -> Array:
        corners = self.fields[self.mesh.cells]
        return corners @ corners.mT

    @cached_property
    def _neighbours(self) -> sparse.csr_array:
        faces = np.arange(len(self.mesh.cells))
        touches = abs(self.mixer(Points(faces, np.ones((len(faces), 3)))))
        touches.data[:] = 1
        return (touches @ touches.T).tocsr()
