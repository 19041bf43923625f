"""A particle's likelihood, at a cost that does not depend on the number of sensors.

With a lead field ``G`` (3 x components), the log-likelihood of a moment ``m`` is
``m'b - m'Am / 2``, where ``b = G z`` and ``A = G (diag(d) - B'B) G'``. In a cell ``G``
is linear in the barycentric weights, so ``b`` and ``A`` follow from small tables.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from .._compile import compiled
from .._typing import Array

_MOST_EDGES = 32  # of one vertex that are remembered; further ones are computed again


class Conditional(NamedTuple):
    """What the data say of one dipole's field ``g``, given its waveform and the others.

    The log-likelihood is ``g'z - (g' diag(d) g - |Bg|^2) / 2``.
    """

    data: Array  # z, (components,)
    precision: Array  # d, (components,)
    explained: Array  # B, (n, components): what the other dipoles can account for

    def evidence(self, field: Array) -> float:
        """Integrate a standard normal multiple of `field` out of the likelihood."""
        hidden = self.explained @ field
        curvature = 1 + max(self.precision @ field**2 - hidden @ hidden, 0)
        return float((field @ self.data) ** 2 / curvature - np.log(curvature)) / 2

    def curvature(self, fields: Array) -> Array:
        """Compute the curvature in the multiples of (n, components) `fields`."""
        hidden = fields @ self.explained.T
        return fields * self.precision @ fields.T - hidden @ hidden.T

    def less(self, known: Array) -> "Conditional":
        """Take a `known` part of the field out of the data."""
        return self._replace(data=self.data - self._pull(known))

    def _pull(self, fields: Array) -> Array:
        return self.precision * fields - (fields @ self.explained.T) @ self.explained

    def joint_evidence(self, fields: Array) -> float:
        """Integrate standard normal multiples of (n, components) `fields` out."""
        root = self._root(fields)
        slope = dtrtrs(root, fields @ self.data, lower=True)[0]
        return float(slope @ slope / 2 - np.log(root.diagonal()).sum())

    def allowing(self, errors: Array) -> "Conditional":
        """Integrate out standard normal multiples of (n, components) `errors`."""
        if not len(errors):
            return self
        both = np.column_stack([errors @ self.data, self._pull(errors)])
        solved = dtrtrs(self._root(errors), both, lower=True)[0]
        data, roots = self.data - solved[:, 0] @ solved[:, 1:], solved[:, 1:]
        return Conditional(data, self.precision, np.vstack([self.explained, roots]))

    def _root(self, fields: Array) -> Array:
        curvature = self.curvature(fields)
        # the ridge outweighs what rounding can take from a difference of large terms
        ridge = 1 + 1e-12 * (np.square(fields) @ self.precision).sum()
        return dpotrf(curvature + ridge * np.eye(len(fields)), lower=True)[0]

    def scaled(self, size: float) -> "Conditional":
        """Multiply the waveform by `size`."""
        return Conditional(
            size * self.data, size**2 * self.precision, size * self.explained
        )


def tabulate(
    lead: Array, corners: Array, given: Conditional
) -> tuple[Array, Array, Array]:
    """Tabulate ``b`` by vertex and ``A`` by pair of vertices.

    `lead` is (vertices, 3, components), and `corners` index it. Also returns the row of
    ``A`` for each pair of each cell's corners.
    """
    vectors = np.vstack([given.data, given.explained]).astype(lead.dtype)
    products = (lead.reshape(-1, lead.shape[2]) @ vectors.T).reshape(len(lead), 3, -1)
    precision = given.precision.astype(lead.dtype)
    return products[..., 0].astype(float), *_pairs(lead, precision, products, corners)


@compiled
def _pairs(
    lead: Array, precision: Array, products: Array, corners: Array
) -> tuple[Array, Array]:
    n_cells, width = corners.shape
    table = np.empty((len(lead) + n_cells * width * (width - 1) // 2, 6))
    rows = np.empty((n_cells, width, width), np.intp)
    for a in range(len(lead)):
        _pair(lead, precision, products, a, a, table[a])
        table[a] /= 2
    known = np.full((len(lead), _MOST_EDGES if width > 1 else 0, 2), -1, np.int32)
    filled = len(lead)
    for cell in range(n_cells):
        for i in range(width):
            rows[cell, i, i] = corners[cell, i]
            for j in range(i):
                a = min(corners[cell, i], corners[cell, j])
                b = max(corners[cell, i], corners[cell, j])
                slot = 0
                while slot < _MOST_EDGES - 1 and known[a, slot, 0] not in (-1, b):
                    slot += 1
                if known[a, slot, 0] != b:
                    _pair(lead, precision, products, a, b, table[filled])
                    known[a, slot, 0], known[a, slot, 1] = b, filled
                    filled += 1
                rows[cell, i, j] = known[a, slot, 1]
    return table, rows


@compiled(fastmath=True)
def _pair(
    lead: Array, precision: Array, products: Array, a: int, b: int, out: Array
) -> None:
    """Write the entries xx, yy, zz, xy, xz, yz of ``A_ab + A_ba``."""
    xx = yy = zz = xy = xz = yz = lead.dtype.type(0)
    for k in range(lead.shape[2]):
        d = precision[k]
        ax, ay, az = d * lead[a, 0, k], d * lead[a, 1, k], d * lead[a, 2, k]
        bx, by, bz = lead[b, 0, k], lead[b, 1, k], lead[b, 2, k]
        xx, yy, zz = xx + ax * bx, yy + ay * by, zz + az * bz
        xy += ax * by + ay * bx
        xz += ax * bz + az * bx
        yz += ay * bz + az * by
    for k in range(1, products.shape[2]):
        ax, ay, az = products[a, 0, k], products[a, 1, k], products[a, 2, k]
        bx, by, bz = products[b, 0, k], products[b, 1, k], products[b, 2, k]
        xx, yy, zz = xx - ax * bx, yy - ay * by, zz - az * bz
        xy -= ax * by + ay * bx
        xz -= ax * bz + az * bx
        yz -= ay * bz + az * by
    out[0], out[1], out[2], out[3], out[4], out[5] = 2 * xx, 2 * yy, 2 * zz, xy, xz, yz


@compiled
def integrate_moment(
    linear: Array,
    quadratic: Array,
    pairs: Array,
    axes: Array,
    cells: Array,
    weights: Array,
    scale: float,
    looseness: float,
) -> tuple[Array, Array]:
    """Return each particle's log-likelihood, moment integrated out, and mean moment.

    The moment's prior is as in `moment_prior`, times ``scale**2``. `cells` index
    `pairs`; a particle whose cell is negative is impossible.
    """
    log_likelihood = np.full(len(cells), -np.inf)
    moments = np.zeros((len(cells), 3))
    for i in range(len(cells)):
        cell = cells[i]
        if cell < 0:
            continue
        nx = ny = nz = bx = by = bz = xx = yy = zz = xy = xz = yz = 0.0
        for j in range(weights.shape[1]):
            w, v = weights[i, j], pairs[cell, j, j]
            nx, ny, nz = nx + w * axes[v, 0], ny + w * axes[v, 1], nz + w * axes[v, 2]
            w *= scale
            bx += w * linear[v, 0]
            by += w * linear[v, 1]
            bz += w * linear[v, 2]
            for k in range(j + 1):
                ww, row = w * scale * weights[i, k], pairs[cell, j, k]
                xx, xy = xx + ww * quadratic[row, 0], xy + ww * quadratic[row, 3]
                yy, xz = yy + ww * quadratic[row, 1], xz + ww * quadratic[row, 4]
                zz, yz = zz + ww * quadratic[row, 2], yz + ww * quadratic[row, 5]
        length = nx * nx + ny * ny + nz * nz
        if length > 0:
            across = 1 / looseness
            along, volume = (1 - across) / length, looseness**2
        else:
            across, along, volume = 3.0, 0.0, 1 / 27
        xx, xy = xx + along * nx * nx + across, xy + along * nx * ny
        yy, xz = yy + along * ny * ny + across, xz + along * nx * nz
        zz, yz = zz + along * nz * nz + across, yz + along * ny * nz
        # LDL' factorisation. The prior keeps each pivot above one, rounding aside.
        d0 = max(xx, 1.0)
        l10, l20 = xy / d0, xz / d0
        d1 = max(yy - l10 * xy, 1.0)
        l21 = (yz - l10 * xz) / d1
        d2 = max(zz - l20 * xz - l21 * l21 * d1, 1.0)
        cy = by - l10 * bx
        cz = bz - l20 * bx - l21 * cy
        fit = bx * bx / d0 + cy * cy / d1 + cz * cz / d2
        log_likelihood[i] = (fit - np.log(d0 * d1 * d2 * volume)) / 2
        mz = cz / d2
        my = cy / d1 - l21 * mz
        moments[i, 0] = scale * (bx / d0 - l10 * my - l20 * mz)
        moments[i, 1], moments[i, 2] = scale * my, scale * mz
    return log_likelihood, moments


def moment_prior(axis: Array, looseness: float) -> Array:
    """Return a moment's prior covariance: about `axis`, or even if that is zero."""
    if not axis.any():
        return np.eye(3) / 3
    along = np.outer(axis, axis) / (axis @ axis)
    return along + looseness * (np.eye(3) - along)
