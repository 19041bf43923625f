"""Waves: the few time courses that hold what is loud in a window.

A response keeps one pattern over many wavelets. Taken one by one, they would count a
chance likeness of that pattern to a dipole many times over. So the loud coefficients
are rotated: each time course gets one row, and the others change as little as they can.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, eigh

from .._typing import Array

_LOUD = 4.0  # standard deviations of a row's energy
_ALONG = 3.0  # the same of its projection on a wave's pattern
_MARGIN = 1.2  # on the largest eigenvalue of noise, which scatters
_STEADY = 1.7  # the further one for all rows together, since real noise has bursts
_UNSEEN = 0.02  # the weight of a component that is left out
_MOST = 24


@dataclass(frozen=True, eq=False)
class Waves:
    """An orthogonal map of rows, which puts the waves first."""

    loud: Array  # the rows that are mixed
    courses: Array  # (loud, waves), orthonormal
    pivots: Array  # (waves,): indices into `loud` of the rows that give way to them
    rest: Array  # all other rows, in order

    @classmethod
    def of(cls, rows: Array, weights: Array, steady: bool = False) -> "Waves":
        """Find the waves of `rows`, whose noise has the variance `weights`.

        `steady` also looks for those that are loud in no single row.
        """
        weights = weights[: rows.shape[1]]
        energy = np.einsum("kc,kc->k", rows, rows)
        chosen = energy > weights.sum() + _LOUD * np.sqrt(2 * weights @ weights)
        if not (steady or chosen.any()):
            none = np.zeros(0, int)
            return cls(none, np.zeros((0, 0)), none, np.arange(len(rows)))
        # a wave goes on in rows that are loud along its pattern alone
        found = [rows[chosen].T @ _principal(rows[chosen], weights)]
        if steady:
            found.append(rows.T @ _principal(rows, _STEADY * weights))
        patterns = np.hstack(found) / np.linalg.norm(np.hstack(found), axis=0)
        squared = np.square(rows @ patterns) / (weights @ np.square(patterns))
        loud = np.flatnonzero(chosen | (squared.max(1, initial=0) > _ALONG**2))
        courses = _principal(rows[loud], weights)
        pivots, left = [], courses.copy()
        for _ in courses.T:
            pivots.append(k := np.einsum("kj,kj->k", left, left).argmax())
            left -= np.outer(left @ left[k], left[k] / (left[k] @ left[k]))
        rest = np.delete(np.arange(len(rows)), loud[pivots])
        return cls(loud, courses, np.array(pivots, int), rest)

    @classmethod
    def side_by_side(cls, maps: "list[Waves]") -> "Waves":
        """Join the maps of rows that follow each other."""
        parts, n_rows, n_loud = [], 0, 0
        for own in maps:
            parts.append((n_rows + own.loud, n_loud + own.pivots, n_rows + own.rest))
            n_rows, n_loud = n_rows + len(own) + len(own.rest), n_loud + len(own.loud)
        loud, pivots, rest = map(np.concatenate, zip(*parts, strict=True))
        return cls(loud, block_diag(*(own.courses for own in maps)), pivots, rest)

    def __len__(self) -> int:
        return len(self.pivots)

    def rotate(self, values: Array) -> Array:
        """Map (rows, m) `values`."""
        if not len(self):
            return values
        waves = self.courses.T @ values[self.loud]
        return np.vstack([waves, self._reflected(values)[self.rest]])

    def variances(self, variances: Array) -> Array:
        """Map the variances of independent rows."""
        mixed = np.square(self.courses.T) @ variances[self.loud]
        return np.append(mixed, variances[self.rest])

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
        (normals, pulls), reflected = self._mirrors, values.copy()
        reflected[self.loud] -= pulls @ (normals.T @ values[self.loud])
        return reflected

    @cached_property
    def _mirrors(self) -> tuple[Array, Array]:
        left, sizes, right = np.linalg.svd(self.courses[self.pivots])
        normals = self.courses @ right.T
        normals[self.pivots] += left
        return normals, normals / (1 + sizes)


def separable(
    coefficients: Array, variance: Array, band: Array, seen: Array
) -> tuple[Array, Array]:
    """Scale `coefficients` so that their noise has about the variance `seen`.

    One factor for each band and one for each component keep a pattern whole. Returns
    each row's factor, and the rows without the last components, which see nothing.
    """
    levels = variance @ seen / seen.sum()
    count = np.flatnonzero(seen > _UNSEEN * seen.max())[-1] + 1
    scale, seen = levels[band, None] ** -0.5, seen[:count]
    scaled = scale * coefficients[:, :count]
    shares = np.bincount(band, np.square(scaled) @ seen, len(levels)) + 1e-300
    typical = shares / levels @ variance[:, :count] / shares.sum()
    return scale, scaled * np.sqrt(seen / typical)


def _principal(rows: Array, weights: Array) -> Array:
    """Find the (rows, n) principal courses above noise of the variance `weights`."""
    if not len(rows):
        return np.zeros((0, 0))
    # noise alone reaches the edge of Marchenko and Pastur's law
    mean = weights.sum()
    edge = (np.sqrt(mean) + np.sqrt(len(rows) * (weights @ weights) / mean)) ** 2
    tall = len(rows) > rows.shape[1]
    gram = rows.T @ rows if tall else rows @ rows.T
    power, axes = eigh(gram, subset_by_value=(_MARGIN * edge, np.inf))
    power, axes = power[::-1][:_MOST], axes[:, ::-1][:, :_MOST]
    return rows @ axes / np.sqrt(power) if tall else axes
