"""An area: some centimetres of cortex whose parts take turns, so that its field turns.

Its moments are random under a Gaussian of its width, and new in each wave. In the
narrowest they lie about the cortical normals, as a dipole's does. The sensors see their
sum and their first moment about the centre: eight fields, of one activity.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from scipy.special import log_softmax

from .. import _hyperparameters as hyper
from .._compile import compiled
from .._typing import Array
from .dipole import Dipole
from .mesh import Points, unit
from .model import Model, Patch, Tilt
from .sizes import invert_root

_N_FIELDS, _FADED = 8, 6.0  # and the exponent at which the Gaussian ends
_NEAREST = 8  # places around its centre that are tabulated, besides the probes


def area_fields(model: Model, centres: Array, width: float) -> tuple[Array, Array]:
    """Compute areas' (centres, n, components) fields, of unit length together.

    Also returns the (centres, n, 3) net moment behind each.
    """
    # The points that stand for the cortex lie about a width apart. Over a wide area
    # the folds face every way, and a few points' normals would only mislead.
    narrow = width <= hyper.AREA_WIDTHS[0]
    vertices = model.mapped if narrow else model.probes.nearby[:, 0]
    exponent = cdist(centres, model.mesh.rr[vertices], "sqeuclidean") / (2 * width**2)
    exponent -= exponent.min(1, keepdims=True)
    near = exponent.min(0) < _FADED
    weights = (np.exp(-exponent[:, near]) * (exponent[:, near] < _FADED))[:, None]
    vertices, n = vertices[near], len(centres)
    normals, lead = unit(model.axes[vertices]) * narrow, model.lead[vertices]
    prior = model.looseness * np.eye(3) + normals[..., None] * normals[:, None]
    # the currents that are the prior's mean, given their sum and their first moment
    offsets = (model.mesh.rr[vertices].T - centres[..., None]) / width
    shapes = np.hstack([np.ones_like(weights), offsets])
    products = (weights * shapes)[:, :, None] * shapes[:, None]
    gram = (products @ prior.reshape(-1, 9)).reshape(n, 4, 4, 3, 3).swapaxes(2, 3)
    gram = gram.reshape(n, 12, 12)
    root = np.linalg.cholesky(gram + 1e-3 * gram[:, :1, :1] * np.eye(12))
    lead = (prior.astype(lead.dtype) @ lead).reshape(len(vertices), -1)
    fields = (weights * shapes).reshape(4 * n, -1).astype(lead.dtype) @ lead
    fields = np.linalg.inv(root).astype(lead.dtype) @ fields.reshape(n, 12, -1)
    # a conductor hides some mixes of them
    mixes = np.linalg.eigh(fields @ fields.mT)[1][..., : -_N_FIELDS - 1 : -1].mT
    fields = mixes @ fields
    scale = 1 / (np.linalg.norm(fields, axis=(1, 2), keepdims=True) + 1e-30)
    return scale * fields, scale * mixes @ root[:, :3].mT


def _tabulated(model: Model, vertices: Array) -> Array:
    """Return the fields of areas of each width at `vertices`, which the model keeps."""
    if new := [vertex for vertex in vertices.tolist() if vertex not in model.areas]:
        fields = [
            area_fields(model, model.mesh.rr[new], w)[0] for w in hyper.AREA_WIDTHS
        ]
        model.areas.update(zip(new, np.stack(fields, 1), strict=True))
    return np.vstack([model.areas[vertex] for vertex in vertices.tolist()])


def area_at(model: Model, point: Points, width: float = 0.0) -> Dipole:
    """Put an area at `point`, with a single particle; by default of middling width."""
    pos, width = model.mesh.positions(point), width or hyper.AREA_WIDTHS[1]
    fields, moments = (x[0].astype(float) for x in area_fields(model, pos, width))
    occam = -np.log(len(model.probes.nearby))
    return Dipole.that_turns(model, point, fields, moments, width=width, occam=occam)


class WaveConditional(NamedTuple):
    """What each wave says of a further field, given the other sources.

    Wave ``j`` has the precision ``diag(precision[j]) - explained[j]' explained[j]``.
    """

    data: Array  # (waves, components), times that precision
    precision: Array
    explained: Array  # (waves, n, components)

    @classmethod
    def of(
        cls, waves: Array, precision: Array, fields: Array, activity: Array
    ) -> "WaveConditional":
        """Integrate out the amplitudes of `fields`, with (waves, fields) `activity`."""
        scaled = np.sqrt(activity)[..., None] * fields
        weighted = scaled * precision[:, None]
        root = np.linalg.cholesky(weighted @ scaled.mT + np.eye(len(fields)))
        explained = np.linalg.inv(root) @ weighted
        taken = (explained @ waves[..., None]).mT @ explained
        return cls(waves * precision - taken[:, 0], precision, explained)

    def evidence(self, fields: Array, activity: Array | None = None) -> Array:
        """Compute the log-evidence of each of some (n, m, components) `fields`.

        They have this `activity` in each wave, or else one that roughly fits. They are
        zero in any last components that they lack.
        """
        n, m, count = fields.shape
        sizes = -np.ones(len(self.data)) if activity is None else activity
        total, flat = np.zeros(n), fields.reshape(-1, count)
        for j in np.flatnonzero(sizes):
            active = self.explained[j, self.explained[j].any(1)]
            vectors = np.vstack([self.data[j], active])[:, :count].astype(flat.dtype)
            products = (flat @ vectors.T).reshape(n, m, len(vectors))
            precision = self.precision[j, :count].astype(flat.dtype)
            total += _evidence(fields, precision, products, sizes[j])
        return total


@compiled(fastmath=True)
def _evidence(fields: Array, precision: Array, products: Array, size: float) -> Array:
    """Integrate out the amplitudes in one wave; a negative `size` is estimated."""
    n, m, rank = fields.shape
    evidence, matrix, weighted = np.zeros(n), np.empty((m, m)), precision.copy()
    for i in range(n):
        excess = square = 0.0
        for a in range(m):
            for c in range(rank):
                weighted[c] = precision[c] * fields[i, a, c]
            for b in range(a + 1):
                total = fields.dtype.type(0)
                for c in range(rank):
                    total += weighted[c] * fields[i, b, c]
                matrix[a, b] = total * (1 + 1e-5 * (a == b))  # outweighs the rounding
                for k in range(1, products.shape[2]):
                    matrix[a, b] -= products[i, a, k] * products[i, b, k]
                square += (1 + (a != b)) * matrix[a, b] ** 2
            excess += products[i, a, 0] ** 2 - matrix[a, a]
        activity = size if size > 0 else excess / (square + 1e-300)
        if activity <= 0:
            continue
        for a in range(m):
            matrix[a, a] += 1 / activity
        evidence[i] = -invert_root(matrix, m) - m * np.log(activity) / 2
        for a in range(m):
            white = 0.0
            for b in range(a + 1):
                white += matrix[a, b] * products[i, b, 0]
            evidence[i] += white * white / 2
    return evidence


class AreaTarget:
    """The posterior of an area's centre within `reach` of `centre`, over all widths.

    The likelihood is smooth, so it is computed at a few places and interpolated.
    """

    def __init__(
        self,
        model: Model,
        centre: Array,
        reach: float,
        given: WaveConditional,
        activity: Array | None,
        tilt: Tilt,
    ) -> None:
        self.patch = patch = Patch(model, centre[None], reach)
        rr, probed = model.mesh.rr, model.probes.nearby[:, 0]
        apart = np.linalg.norm(rr - centre, axis=1)
        nearest = model.mapped[np.argsort(apart[model.mapped])[:_NEAREST]]
        near = probed[apart[probed] < reach + hyper.AREA_WIDTHS[0]]
        places = np.union1d(nearest, near)
        table = given.evidence(_tabulated(model, places), activity).reshape(
            len(places), -1
        )
        self._between = RBFInterpolator(
            rr[places], table, kernel="multiquadric", epsilon=2 / reach, smoothing=1e-6
        )
        self._widths = log_softmax(3 * np.log(hyper.AREA_WIDTHS))
        values = np.minimum(self._between(rr[patch.vertices]), table.max() + 1)
        self._values = np.zeros(len(rr))
        self._values[patch.vertices] = np.logaddexp.reduce(values + self._widths, 1)
        self._log_prior = np.append(patch.log_prior(tilt), -np.inf)

    def likeliest_width(self, pos: Array) -> tuple[float, float]:
        """Return the most probable width at a place, and its log-likelihood."""
        values = self._between(pos[None])[0]
        best = (values + self._widths).argmax()
        return hyper.AREA_WIDTHS[best], values[best]

    def log_density(self, points: Points) -> Array:
        """Return the log of prior density times likelihood."""
        values = self.patch.model.mesh.interpolate(self._values, points)
        return values + self._log_prior[self.patch.rows[points.cells]]
