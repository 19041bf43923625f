"""The head as the noise's components see it, and the priors of one dipole."""

import numpy as np

from .. import _hyperparameters as hyper
from .._noise.probes import Probes
from .._typing import Array
from .likelihood import Conditional, integrate_moment, moment_prior, tabulate
from .mesh import Mesh, Points

N_TANGENTS = 5  # three directions of position, two of orientation
_HELD = 1e-8  # the looseness of an orientation that is held
_NEIGHBOURS = 12  # vertices whose fields give the tangents


class Model:
    """The lead field, and the priors of a dipole's position and moment.

    `lead` is (vertices, 3, components). `axes` is the cortical normal in the lead
    field's own three components, or zero, and `held` ties moments to it. `prior` is a
    positive density per vertex, in any unit. `nearby` is as in `Probes`. With both MEG
    and EEG, the matrix `eeg_part` takes the EEG's part of a field. A `borrowed` head
    is someone else's, scaled to fit.
    """

    def __init__(
        self,
        mesh: Mesh,
        lead: Array,
        axes: Array,
        held: bool,
        prior: Array,
        nearby: Array,
        eeg_part: Array | None = None,
        borrowed: bool = False,
    ) -> None:
        self._eeg_part = eeg_part
        self.mesh, self.lead, self.axes, self.rank = mesh, lead, axes, lead.shape[2]
        self.looseness = _HELD if held else hyper.LOOSENESS
        self.field_error = (
            hyper.ROUGH_FIELD_ERROR if held or borrowed else hyper.FIELD_ERROR
        )
        # Small moments are commoner than large ones, so a field of a given strength
        # more likely comes from where the sensors see well
        gain = np.sqrt(np.einsum("vkc,vkc->v", lead, lead), dtype=float)
        self._gain = np.maximum(gain, 1e-3 * gain.mean())
        density = (prior * self._gain)[mesh.cells].mean(1)
        self.log_prior = np.log(density / (density @ mesh.measure))
        self.probes = Probes.of(lead, nearby)

    def gain(self, point: Points) -> Array:
        """Interpolate the (3, components) lead field at one point."""
        corners = self.lead[self.mesh.cells[point.cells[0]]].reshape(-1, 3 * self.rank)
        return (point.weights[0] @ corners).reshape(3, -1)

    def fields(self, points: Points, moments: Array) -> Array:
        """Compute the (n, components) fields of dipoles."""
        return (moments[:, None] @ self.mesh.interpolate(self.lead, points))[:, 0]

    def gain_error(self, field: Array) -> Array | None:
        """Return the typical error of `field` that the skull's conductivity makes.

        It scales the EEG against the MEG. None unless there are both.
        """
        return (
            None
            if self._eeg_part is None
            else hyper.EEG_GAIN_ERROR * (self._eeg_part @ field)
        )

    def moment_scale(self, vertices: Array) -> float:
        """Size the prior of a moment at `vertices` whose field has unit length.

        It follows the well-seen orientations. Were it to follow the estimate, the
        radial moment that MEG barely sees could grow without bound.
        """
        return hyper.MOMENT_SCALE * len(vertices) / self._gain[vertices].sum()

    def moment_prior(self, point: Points) -> Array:
        """Return the prior covariance of a moment at one point, for a scale of one."""
        axis = point.weights[0] @ self.axes[self.mesh.cells[point.cells[0]]]
        return moment_prior(axis, self.looseness)

    def moment_covariance(
        self, point: Points, given: Conditional, scale: float
    ) -> Array:
        """Compute a moment's posterior covariance at one point."""
        gain, prior = self.gain(point), scale**2 * self.moment_prior(point)
        return np.linalg.solve(np.eye(3) + prior @ given.curvature(gain), prior)

    def tangents(self, pos: Array, gain: Array, moment: Array) -> Array:
        """Find how the unit field of `moment` changes as it shifts a few mm or turns.

        The rows are the principal changes, each of its typical size.
        """
        ranks = np.arange(1, min(_NEIGHBOURS, len(self.lead)) + 1)
        near = self.mesh.vertex_tree.query(pos, ranks)[1]
        field = moment @ gain
        shifted = (moment @ self.lead[near] - field) / np.sqrt(len(near))
        turned = np.sqrt(self.looseness * (moment @ moment)) * gain
        changes = np.concatenate([shifted, turned, np.zeros((1, self.rank))])
        changes -= np.outer(changes @ field, field)
        principal = np.linalg.eigh(changes @ changes.T)[1][:, -N_TANGENTS:]
        return principal.T @ changes

    def scan(
        self, vertices: Array, given: Conditional, scale: float
    ) -> tuple[Array, Array]:
        """Return the log of prior times likelihood at `vertices`, and the moments."""
        rows = np.arange(len(vertices))
        tables = tabulate(self.lead[vertices], rows[:, None], given)
        values, moments = integrate_moment(
            *tables,
            self.axes[vertices],
            rows,
            np.ones((len(rows), 1)),
            scale,
            self.looseness,
        )
        return values + self.log_prior[self.mesh.at_vertices(vertices).cells], moments


class Patch:
    """The cells within `radius` of `centres`, with their part of the lead field."""

    def __init__(self, model: Model, centres: Array, radius: float) -> None:
        mesh = model.mesh
        self.model, self.cells = model, mesh.cells_near(centres, radius)
        self.rows = np.full(len(mesh.cells), -1)
        self.rows[self.cells] = np.arange(len(self.cells))
        self.vertices, corners = np.unique(mesh.cells[self.cells], return_inverse=True)
        self.corners = corners.reshape(len(self.cells), -1)
        self.lead, self.axes = model.lead[self.vertices], model.axes[self.vertices]


class Target:
    """One dipole's posterior on a patch, for moments of about `scale`."""

    def __init__(self, patch: Patch, given: Conditional, scale: float) -> None:
        self.patch, self.scale = patch, scale
        self._tables = tabulate(patch.lead, patch.corners, given)

    def evaluate(self, points: Points) -> tuple[Array, Array]:
        """Return the log-likelihoods of `points`, and their mean moments."""
        patch = self.patch
        return integrate_moment(
            *self._tables,
            patch.axes,
            patch.rows[points.cells],
            points.weights,
            self.scale,
            patch.model.looseness,
        )

    def log_density(self, points: Points) -> Array:
        """Return the log of prior density times likelihood."""
        return self.evaluate(points)[0] + self.patch.model.log_prior[points.cells]
