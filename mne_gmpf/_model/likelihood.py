"""A particle's likelihood, at a cost that does not depend on the number of sensors.

With a lead field ``G`` (3 x sensors), the log-likelihood of a moment ``m`` is
``m'b - m'Am / 2``, where ``b = G z`` and ``A = G (I - B'B) G'``. On a face ``G`` is
linear in the barycentric weights, so ``b`` and ``A`` follow from one row of a table.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from .._typing import Array

# The six distinct entries of a symmetric 3 x 3 matrix, and the six pairs of corners
_ROW, _COLUMN = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)
# A table row: A by pair of corners (6 x 6), b by corner (3 x 3), axes by corner (3 x 3)
_LINEAR, _AXES = 36, 45


class Conditional(NamedTuple):
    """What the data say of one dipole's field ``g``, given the other dipoles.

    The log-likelihood is ``precision * (g'z - (g'g - |Bg|^2) / 2)``.
    """

    data: Array  # z, (sensors,)
    explained: Array  # B, (n, sensors): the directions that other dipoles account for
    precision: float

    def evidence(self, field: Array) -> float:
        """Integrate a standard normal amplitude of `field` out of the likelihood."""
        hidden = self.explained @ field
        curvature = 1 + self.precision * max(field @ field - hidden @ hidden, 0)
        slope = self.precision * (field @ self.data)
        return float(slope**2 / curvature - np.log(curvature)) / 2


@njit(cache=True, fastmath=True)
def face_grams(vectors: Array, faces: Array) -> Array:
    """Tabulate ``G G'`` for each face from (vertices, 3, n) `vectors`."""
    grams = np.empty((len(faces), 36))
    for f in range(len(faces)):
        for pair in range(6):
            a, b = faces[f, _ROW[pair]], faces[f, _COLUMN[pair]]
            xx = yy = zz = xy = xz = yz = 0.0
            for k in range(vectors.shape[2]):
                ax, ay, az = vectors[a, 0, k], vectors[a, 1, k], vectors[a, 2, k]
                bx, by, bz = vectors[b, 0, k], vectors[b, 1, k], vectors[b, 2, k]
                xx += 2 * ax * bx
                yy += 2 * ay * by
                zz += 2 * az * bz
                xy += ax * by + ay * bx
                xz += ax * bz + az * bx
                yz += ay * bz + az * by
            share = 0.5 if pair < 3 else 1.0
            for entry, value in enumerate((xx, yy, zz, xy, xz, yz)):
                grams[f, 6 * pair + entry] = share * value
    return grams


def tabulate(quadratic: Array, linear: Array, axes: Array) -> Array:
    """Lay out per-face Gram rows, (faces, 3, 3) products and prior axes as a table."""
    return np.concatenate([quadratic, linear.reshape(-1, 9), axes.reshape(-1, 9)], 1)


@njit(cache=True, error_model="numpy")
def integrate_moment(
    table: Array, rows: Array, weights: Array, looseness: float
) -> tuple[Array, Array]:
    """Return each particle's log-likelihood, moment integrated out, and mean moment.

    The moment's prior has unit variance along the interpolated axis and variance
    `looseness` across it. A particle whose row is negative is impossible.
    """
    log_likelihood = np.full(len(rows), -np.inf)
    moments = np.zeros((len(rows), 3))
    across = 1 / looseness
    for i in range(len(rows)):
        r = rows[i]
        if r < 0:
            continue
        u, v, w = weights[i, 0], weights[i, 1], weights[i, 2]
        nx, ny, nz = _mix(table, r, _AXES, u, v, w)
        bx, by, bz = _mix(table, r, _LINEAR, u, v, w)
        length = nx * nx + ny * ny + nz * nz
        along = (1 - across) / max(length, 1e-30)
        xx = across + along * nx * nx + _mix_pairs(table, r, 0, u, v, w)
        yy = across + along * ny * ny + _mix_pairs(table, r, 1, u, v, w)
        zz = across + along * nz * nz + _mix_pairs(table, r, 2, u, v, w)
        xy = along * nx * ny + _mix_pairs(table, r, 3, u, v, w)
        xz = along * nx * nz + _mix_pairs(table, r, 4, u, v, w)
        yz = along * ny * nz + _mix_pairs(table, r, 5, u, v, w)
        # LDL' factorisation. The prior keeps each pivot above one, rounding aside.
        d0 = max(xx, 1.0)
        l10, l20 = xy / d0, xz / d0
        d1 = max(yy - l10 * xy, 1.0)
        l21 = (yz - l10 * xz) / d1
        d2 = max(zz - l20 * xz - l21 * l21 * d1, 1.0)
        cy = by - l10 * bx
        cz = bz - l20 * bx - l21 * cy
        fit = bx * bx / d0 + cy * cy / d1 + cz * cz / d2
        log_likelihood[i] = (fit - np.log(d0 * d1 * d2 * looseness**2)) / 2
        moments[i, 2] = cz / d2
        moments[i, 1] = cy / d1 - l21 * moments[i, 2]
        moments[i, 0] = bx / d0 - l10 * moments[i, 1] - l20 * moments[i, 2]
    return log_likelihood, moments


@njit(cache=True)
def _mix(
    table: Array, r: int, at: int, u: float, v: float, w: float
) -> tuple[float, float, float]:
    return (
        u * table[r, at] + v * table[r, at + 3] + w * table[r, at + 6],
        u * table[r, at + 1] + v * table[r, at + 4] + w * table[r, at + 7],
        u * table[r, at + 2] + v * table[r, at + 5] + w * table[r, at + 8],
    )


@njit(cache=True)
def _mix_pairs(table: Array, r: int, at: int, u: float, v: float, w: float) -> float:
    return (
        u * (u * table[r, at] + v * table[r, at + 18] + w * table[r, at + 24])
        + v * (v * table[r, at + 6] + w * table[r, at + 30])
        + w * w * table[r, at + 12]
    )
