"""The whitened head model, and the likelihood of a dipole on a patch of it."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .likelihood import Conditional, face_grams, integrate_moment, tabulate
from .mesh import Mesh, Points, unit

# Prior variance of a moment across the cortical normal, relative to along it
_LOOSE, _HELD = 0.1, 1e-8
# Share of the signal's energy that one dipole's field may get wrong. A decimated
# mesh's normals are poor, so holding the orientation to them costs more.
_MISFIT_LOOSE, _MISFIT_HELD = 0.008, 0.05
_TYPICAL = 2.5  # a normal is seldom the best-seen orientation, so allow some more
_N_SCANNED, _N_PROBED = 1500, 300
N_SLACK = 5  # three directions of position, two of orientation


class Model:
    """Everything that the filter needs to know of the head and the sensors.

    `lead` is the whitened lead field, (vertices, 3, sensors). `axes` is the cortical
    normal in the lead field's own components, and `held` ties moments to it. `prior`
    is a positive density per vertex, in any unit.
    """

    def __init__(
        self, mesh: Mesh, lead: Array, axes: Array, held: bool, prior: Array
    ) -> None:
        self.mesh, self.lead, self.axes = mesh, lead, axes
        self.looseness = _HELD if held else _LOOSE
        self.misfit = _MISFIT_HELD if held else _MISFIT_LOOSE
        self.rank = lead.shape[2]
        self.grams = face_grams(lead, mesh.cells)
        # Small moments are commoner than large ones, so a field of a given strength
        # more likely comes from where the sensors see well
        gain = np.sqrt(np.einsum("vks,vks->v", lead, lead))
        self._gain = gain + 1e-3 * gain.mean()
        density = (prior * self._gain)[mesh.cells].mean(1)
        self.log_prior = np.log(density / (density @ mesh.measure))
        self.scanned = scanned_vertices(mesh)
        # Probes: the two best-seen fields at places all over the cortex
        probed = lead[mesh.spread_vertices(_N_PROBED)]
        power, directions = np.linalg.eigh(probed @ probed.transpose(0, 2, 1))
        fields = directions.transpose(0, 2, 1) @ probed
        seen = power > 1e-3 * power[:, 2:]
        seen[:, 0] = False
        self.probes, self.probe_gain = unit(fields[seen]), np.sqrt(power[seen])
        # The half of sensor space that the cortex reaches least
        self.quiet = np.linalg.eigh(self.probes.T @ self.probes)[1][:, : self.rank // 2]

    def field(self, points: Points, moments: Array) -> Array:
        """Compute the (n, sensors) fields of dipoles."""
        gain = self.mesh.interpolate(self.lead, points)
        return (moments[:, None] @ gain)[:, 0]

    def typical_moment(self, pos: Array) -> float:
        """Size the prior of a moment near `pos` whose field has unit length.

        It follows the well-seen orientations. Were it to follow the estimate, the
        radial moment that MEG barely sees could grow without bound.
        """
        nearest = self.mesh.vertex_tree.query(pos)[1]
        return _TYPICAL / float(np.mean(self._gain[nearest]))

    def moment_covariance(
        self, point: Points, given: Conditional, scale: float
    ) -> Array:
        """Compute a moment's posterior covariance at one place, for a prior `scale`."""
        gain = self.mesh.interpolate(self.lead, point)[0]
        hidden = gain @ given.explained.T
        curvature = given.precision * (gain @ gain.T - hidden @ hidden.T)
        axis = unit(self.mesh.interpolate(self.axes, point))
        along = axis.T @ axis
        prior = scale**2 * (along + self.looseness * (np.eye(3) - along))
        return np.linalg.solve(np.eye(3) + prior @ curvature, prior)

    def slack(self, point: Points, moment: Array) -> Array:
        """Find how a dipole's unit field changes as it shifts a few mm or turns.

        The rows are the principal changes, each of its typical size.
        """
        gain = self.mesh.interpolate(self.lead, point)[0]
        ranks = range(1, min(12, len(self.lead)) + 1)
        near = self.mesh.vertex_tree.query(self.mesh.positions(point)[0], ranks)[1]
        field = moment @ gain
        direction = unit(field)
        shifted = (moment @ self.lead[near] - field) / np.sqrt(len(near))
        turned = np.sqrt(self.looseness * (moment @ moment)) * gain
        changes = np.concatenate([shifted, turned, np.zeros((1, self.rank))])
        changes -= np.outer(changes @ direction, direction)
        principal = np.linalg.eigh(changes @ changes.T)[1][:, -N_SLACK:]
        return principal.T @ changes / max(np.linalg.norm(field), 1e-300)


def scanned_vertices(mesh: Mesh) -> Array:
    """Pick the vertices on which maps of the whole cortex are computed."""
    return mesh.spread_vertices(_N_SCANNED)


class Patch:
    """A set of faces, with their part of the lead field."""

    def __init__(self, model: Model, faces: Array) -> None:
        self.model, self.cells = model, faces
        self.rows = np.full(len(model.mesh.cells), -1)
        self.rows[faces] = np.arange(len(faces))
        corners = model.mesh.cells[faces]
        vertices, local = np.unique(corners, return_inverse=True)
        self._corners = local.reshape(-1, 3)
        self._lead = model.lead[vertices].reshape(-1, model.rank)
        self._grams, self._axes = model.grams[faces], model.axes[corners]

    def target(self, given: Conditional, scale: float) -> "Target":
        """Tabulate the likelihood for moments whose typical size is `scale`."""
        table = _table(self._lead, self._corners, self._grams, self._axes, given, scale)
        return Target(self, table, scale)


@dataclass(frozen=True)
class Target:
    """One dipole's likelihood on a patch; it is zero elsewhere."""

    patch: Patch
    table: Array
    scale: float

    def evaluate(self, points: Points) -> tuple[Array, Array]:
        """Return the log-likelihoods of `points`, and their mean moments."""
        rows, looseness = self.patch.rows[points.cells], self.patch.model.looseness
        values, moments = integrate_moment(self.table, rows, points.weights, looseness)
        return values, self.scale * moments

    def log_density(self, points: Points) -> Array:
        """Return the log of prior density times likelihood."""
        return self.evaluate(points)[0] + self.patch.model.log_prior[points.cells]


def scan(
    model: Model, vertices: Array, given: Conditional, scale: float
) -> tuple[Array, Array]:
    """Return the log of prior density times likelihood at `vertices`, and moments."""
    points = model.mesh.at_vertices(vertices)
    corner, rows = points.weights.argmax(1), np.arange(len(vertices))
    # each vertex becomes the first corner of a face of its own
    grams = np.zeros((len(vertices), 36))
    grams[:, :6] = model.grams.reshape(-1, 6, 6)[points.cells, corner]
    corners = np.repeat(rows[:, None], 3, 1)
    lead = model.lead[vertices].reshape(-1, model.rank)
    table = _table(lead, corners, grams, model.axes[vertices][corners], given, scale)
    first = np.eye(3)[np.zeros_like(rows)]
    values, moments = integrate_moment(table, rows, first, model.looseness)
    return values + model.log_prior[points.cells], scale * moments


def _table(
    lead: Array,
    corners: Array,
    grams: Array,
    axes: Array,
    given: Conditional,
    scale: float,
) -> Array:
    vectors = np.vstack([given.data, given.explained])
    products = (lead @ vectors.T).reshape(len(lead) // 3, 3, -1)
    explained = face_grams(np.ascontiguousarray(products[..., 1:]), corners)
    quadratic = (grams - explained) * (given.precision * scale**2)
    return tabulate(
        quadratic, products[corners, :, 0] * (given.precision * scale), axes
    )
