"""The head as the noise's components see it, and the priors of one dipole."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from .. import _hyperparameters as hyper
from .._noise.probes import Probes
from .._typing import Array
from .likelihood import Conditional, integrate_moment, moment_prior, tabulate
from .mesh import Mesh, Points

# The log-odds that another dipole adds to the prior at (n, 3) positions, if any
Tilt = Callable[[Array], Array] | None

_N_TANGENTS = 5  # three directions of position, two of orientation
_HELD = 1e-8  # the looseness of an orientation that is held
_UNREACHED = 1e-3  # of the reach of the best components
_NEIGHBOURS = 12  # vertices whose fields give the tangents


class Model:
    """The lead field, and the priors of a dipole's position and moment.

    `lead` is (vertices, 3, components). `axes` is the cortical normal in the lead
    field's own three components, or zero, and `held` ties moments to it. `prior` is a
    positive density per vertex, in any unit. `nearby` is as in `Probes`, and the
    `mapped` vertices cover the mesh evenly. `reach` is the variance of diffuse activity
    in each component, and the affine `mirror` swaps the hemispheres. `eeg_part` takes
    the EEG's part of a field: zero for MEG, one for EEG, and for both a matrix.
    """

    def __init__(
        self,
        mesh: Mesh,
        lead: Array,
        axes: Array,
        held: bool,
        prior: Array,
        nearby: Array,
        mapped: Array,
        reach: Array,
        sensor_noise: Array,
        mirror: Array,
        eeg_part: Array | float = 0.0,
    ) -> None:
        self.eeg_part, self.mirror, self.reach = eeg_part, mirror, reach
        self.sensor_noise, self.mapped, self.held = sensor_noise, mapped, held
        self.prior = prior
        # how much each component counts in telling whether the brain is loud
        # Bridged electrodes make a component with next to no noise
        usual = np.minimum(reach, np.sort(reach)[-3])
        self.seen = reach / (reach + (usual @ usual) / usual.sum() / 4)
        self.unreached = reach < _UNREACHED * usual.max()
        self.mesh, self.lead, self.axes, self.rank = mesh, lead, axes, lead.shape[2]
        self.looseness = _HELD if held else hyper.LOOSENESS
        # Small moments are commoner than large ones, so a field of a given strength
        # more likely comes from where the sensors see well
        gain = np.sqrt(np.einsum("vkc,vkc->v", lead, lead), dtype=float)
        self._gain = np.maximum(gain, 1e-3 * gain.mean())
        density = (prior * self._gain)[mesh.cells].mean(1)
        self.log_prior = np.log(density / (density @ mesh.measure))
        self.probes = Probes.of(lead, nearby)
        # the fields of the areas at a vertex, once needed
        self.areas: dict[int, Array] = {}

    def gain(self, point: Points) -> Array:
        """Interpolate the (3, components) lead field at one point."""
        corners = self.lead[self.mesh.cells[point.cells[0]]].reshape(-1, 3 * self.rank)
        return (point.weights[0] @ corners).reshape(3, -1)

    def fields(self, points: Points, moments: Array) -> Array:
        """Compute the (n, components) fields of dipoles."""
        return (moments[:, None] @ self.mesh.interpolate(self.lead, points))[:, 0]

    def gain_error(self, field: Array) -> Array:
        """Return the typical error of `field` that the skull's conductivity makes.

        It scales the EEG against the MEG, so there is one row if there are both.
        """
        if not np.ndim(self.eeg_part):
            return np.zeros((0, self.rank))
        return hyper.EEG_GAIN_ERROR * (self.eeg_part @ field)[None]

    def eeg_share(self, field: Array) -> float:
        """Compute the EEG's share in the energy of `field`."""
        eeg = np.dot(self.eeg_part, field)
        return float(eeg @ eeg / (eeg @ eeg + np.square(field - eeg).sum() or 1))

    def between(self, field: Array, in_meg: float, in_eeg: float) -> float:
        """Interpolate between two values, by the EEG's share in `field`."""
        return in_meg + (in_eeg - in_meg) * self.eeg_share(field)

    def mirrored(self, pos: Array) -> Array:
        """Reflect (n, 3) positions into the other hemisphere."""
        return pos @ self.mirror[:3, :3].T + self.mirror[:3, 3]

    @cached_property
    def mirrored_probes(self) -> Array:
        """Pairs of vertices that mirror each other, (n, 2)."""
        probed, rr = self.probes.nearby[:, 0], self.mesh.rr
        off, images = self.mesh.vertex_tree.query(self.mirrored(rr[probed]))
        apart = (rr[images] - rr[probed])[:, 0]
        chosen = (off < hyper.MIRROR_ERROR) & (apart > 3 * hyper.MIRROR_ERROR)
        return np.column_stack([probed, images])[chosen]

    def mirror_odds(self, twin: Array, pos: Array) -> Array:
        """Compute the log of a pair's prior over that of two dipoles, at each `pos`."""
        return self._mirror_kernel(twin[None], pos)[0] - self._mirror_mass

    def mirror_likeness(self, first: Array, second: Array) -> float:
        """Compute the same for a pair's (rows, 3) currents, whose prior is Fisher's."""
        if self.held:  # they follow the normals, which are no mirror images
            return 0.0
        sizes = np.linalg.norm(first) * np.linalg.norm(second) + 1e-300
        cosine = np.vdot(first @ self.mirror[:3, :3], second) / sizes
        kappa = hyper.MIRROR_LIKENESS
        return kappa * cosine - np.log(np.sinh(kappa) / kappa)

    def _mirror_kernel(self, first: Array, second: Array) -> Array:
        off, apart = (
            cdist(places, second, "sqeuclidean") / (2 * hyper.MIRROR_ERROR**2)
            for places in (self.mirrored(first), first)
        )
        # at the midline, the image of a source is the source itself
        return np.log(1e-30 - np.expm1(-np.square(apart / 8))) - off

    @cached_property
    def probe_prior(self) -> tuple[Array, Array]:
        """The probes' places, and the share of the prior that each stands for."""
        probed = self.probes.nearby[:, 0]
        log_prior = self.log_prior[self.mesh.at_vertices(probed).cells]
        return self.mesh.rr[probed], softmax(log_prior)

    @cached_property
    def _mirror_mass(self) -> float:
        rr, shares = self.probe_prior
        mass = shares @ np.exp(self._mirror_kernel(rr, rr)) @ shares
        return float(np.log(max(mass, 1 / len(rr))))

    def unit_lead(self, vertices: Array) -> Array:
        """Scale the lead field at `vertices` so that each has unit size."""
        return self.lead[vertices] / self._gain[vertices, None, None].astype(
            self.lead.dtype
        )

    @cached_property
    def screens(self) -> tuple[Array, Array]:
        """The unit lead field at the probes and their pairs, as far as it reaches."""
        pairs, count = self.mirrored_probes, np.flatnonzero(~self.unreached)[-1] + 1
        paired = self.unit_lead(pairs).reshape(len(pairs), 6, self.rank)
        single = self.unit_lead(self.probes.nearby[:, 0])
        return single[..., :count].copy(), paired[..., :count].copy()

    def moment_scale(self, vertices: Array) -> float:
        """Size the prior of a moment at `vertices` whose field has unit length.

        It follows the well-seen orientations. Were it to follow the estimate, the
        radial moment that MEG barely sees could grow without bound.
        """
        return hyper.MOMENT_SCALE * len(vertices) / self._gain[vertices].sum()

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
        principal = np.linalg.eigh(changes @ changes.T)[1][:, -_N_TANGENTS:]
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
        self.axes = model.axes[self.vertices]

    @cached_property
    def lead(self) -> Array:
        """The lead field of its vertices."""
        return self.model.lead[self.vertices]

    def log_prior(self, tilt: Tilt) -> Array:
        """Return the log prior density in each of its cells."""
        tilted = tilt(self.model.mesh.centres[self.cells]) if tilt else 0
        return self.model.log_prior[self.cells] + tilted


class Target:
    """One dipole's posterior on a patch, for moments of about `scale`.

    The moment of a `wide` source is the sum over folds, and follows no one normal.
    """

    def __init__(
        self,
        patch: Patch,
        given: Conditional,
        scale: float,
        wide: bool = False,
        tilt: Tilt = None,
    ) -> None:
        self._log_prior = patch.log_prior(tilt)
        self.patch, self.scale, self._given = patch, scale, given
        self._tables = tabulate(patch.lead, patch.corners, given)
        self._oriented = not wide or patch.model.looseness == _HELD

    def moment_prior(self, point: Points) -> Array:
        """Return the prior covariance of the moment at one point."""
        model = self.patch.model
        axis = model.mesh.interpolate(model.axes, point)[0] * self._oriented
        return self.scale**2 * moment_prior(axis, model.looseness)

    def moment_covariance(self, point: Points) -> Array:
        """Compute the posterior covariance of the moment at one point."""
        curvature = self._given.curvature(self.patch.model.gain(point))
        prior = self.moment_prior(point)
        return np.linalg.solve(np.eye(3) + prior @ curvature, prior)

    def evaluate(self, points: Points) -> tuple[Array, Array]:
        """Return the log-likelihoods of `points`, and their mean moments."""
        patch = self.patch
        return integrate_moment(
            *self._tables,
            patch.axes * self._oriented,
            patch.rows[points.cells],
            points.weights,
            self.scale,
            patch.model.looseness,
        )

    def log_density(self, points: Points) -> Array:
        """Return the log of prior density times likelihood."""
        return self.evaluate(points)[0] + self._log_prior[self.patch.rows[points.cells]]
