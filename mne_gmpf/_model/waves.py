"""Waves: the few time courses that hold what is loud in a window.

A response keeps one pattern over many wavelets. Taken one by one, they would count a
chance likeness of that pattern to a dipole many times over. So the loud coefficients
are rotated: each time course gets one row, and the others change as little as they can.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array

_LOUD = 4.0  # standard deviations of a row's energy
_MOST = 24


@dataclass(frozen=True, eq=False)
class Waves:
    """An orthogonal map of rows, which puts the waves first."""

    loud: Array  # the rows that are mixed
    courses: Array  # (loud, waves), orthonormal
    pivots: Array  # (waves,): indices into `loud` of the rows that give way to them
    rest: Array  # all other rows, in order

    @classmethod
    def of(cls, rows: Array, weights: Array) -> "Waves":
        """Find the waves of `rows`, whose noise has the variance `weights`."""
        mean, square = weights.sum(), weights @ weights
        energy = np.einsum("kc,kc->k", rows, rows)
        loud = np.flatnonzero(energy > mean + _LOUD * np.sqrt(2 * square))
        power, courses = _principal(rows[loud])
        # noise alone reaches the edge of Marchenko and Pastur's law
        edge = (np.sqrt(mean) + np.sqrt(len(loud) * square / mean)) ** 2
        courses = courses[:, : min(np.count_nonzero(power > edge), _MOST)]
        pivots, left = [], courses.copy()
        for _ in courses.T:
            pivots.append(k := np.einsum("kj,kj->k", left, left).argmax())
            left -= np.outer(left @ left[k], left[k] / (left[k] @ left[k]))
        chosen = np.array(pivots, int)
        return cls(loud, courses, chosen, np.delete(np.arange(len(rows)), loud[chosen]))

    def __len__(self) -> int:
        return len(self.pivots)

    def rotate(self, values: Array) -> Array:
        """Map (rows, m) `values`."""
        if not len(self):
            return values
        waves = self.courses.T @ values[self.loud]
        return np.vstack([waves, self._reflected(values)[self.rest]])

    def restore(self, values: Array) -> Array:
        """Undo `rotate`."""
        if not len(self):
            return values
        rest = np.zeros_like(values)
        rest[self.rest] = values[len(self) :]
        restored = self._reflected(rest)
        restored[self.loud] += self.courses @ values[: len(self)]
        return restored

    def _reflected(self, values: Array) -> Array:
        """Exchange the waves' span with that of the pivots, as Householder does."""
        left, sizes, right = np.linalg.svd(self.courses[self.pivots])
        normals = self.courses @ right.T
        normals[self.pivots] += left
        reflected = values.copy()
        reflected[self.loud] -= normals / (1 + sizes) @ (normals.T @ values[self.loud])
        return reflected


def _principal(rows: Array) -> tuple[Array, Array]:
    """Return the squared singular values, largest first, and the left vectors."""
    if len(rows) <= rows.shape[1]:
        power, courses = np.linalg.eigh(rows @ rows.T)
    else:
        power, patterns = np.linalg.eigh(rows.T @ rows)
        courses = rows @ patterns / np.sqrt(np.maximum(power, 1e-300))
    return power[::-1], courses[:, ::-1]
