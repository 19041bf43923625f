"""Probes: dipolar fields at places all over the brain, for a quick look at data."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._compile import compiled
from .._typing import Array

_UNSEEN = 0.03  # share of the best-seen orientation's power


@dataclass(frozen=True, eq=False)
class Probes:
    """The principal fields of some source points, at unit length."""

    fields: Array  # (places, orientations, components)
    nearby: Array  # (places, n): the vertices around each place, its own first
    leading: Array  # `fields` in the first components, which hold nearly all of them
    _last: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    @classmethod
    def of(cls, lead: Array, nearby: Array) -> "Probes":
        """Place probes at the first vertex of each row of `nearby`."""
        fields, shares = _principal(lead[nearby[:, 0]])
        seen = np.count_nonzero(np.median(shares, axis=0) > _UNSEEN)
        fields = np.ascontiguousarray(fields[:, : max(seen, 1)])
        energy = np.cumsum(np.square(fields).sum((0, 1)))
        count = 1 + np.searchsorted(energy, (1 - _UNSEEN / 3) * energy[-1])
        return cls(fields, nearby, np.ascontiguousarray(fields[..., :count]))

    def norms(self, precision: Array) -> Array:
        """Compute the (bands, places * orientations) lengths under `precision`."""
        return _norms(self._squares, precision)

    def octave_norms(self, variance: Array) -> Array:
        """Compute `norms` from variances, which a stream keeps for many steps."""
        last = self._last.get("norms")
        if last is None or last[0] is not variance:
            last = self._last["norms"] = variance, self.norms(1 / variance)
        return last[1]

    @cached_property
    def _squares(self) -> Array:
        return np.square(self.leading)

    def scores(self, weighted: Array, norms: Array, band: Array) -> Array:
        """Compute (rows, places, orientations) z-scores.

        `weighted` is the rows times their noise precision, and `band` indexes `norms`.
        """
        return _scores(self.leading, weighted, norms, band)


@compiled(fastmath=True)
def evidence(scores: Array, starts: Array, costs: Array) -> Array:
    """Approximate the log-evidence of a dipole at each place, from its z-scores.

    The rows from one of `starts` to the next are active if they gain their cost.
    """
    total, squared = np.zeros(scores.shape[1]), np.empty(scores.shape[1])
    for link in range(len(costs)):
        count = starts[link + 1] - starts[link]
        free, squared[:] = count * scores.shape[2], 0.0
        for k in range(starts[link], starts[link + 1]):
            for place in range(scores.shape[1]):
                for axis in range(scores.shape[2]):
                    squared[place] += scores[k, place, axis] ** 2
        for place in range(scores.shape[1]):
            total[place] += 1e-6 * squared[place]  # decides where nothing pays its cost
            excess = squared[place] - free
            if excess > 2 * costs[link]:
                gain = (excess - count * np.log1p(excess / count)) / 2
                total[place] += max(gain - costs[link], 0.0)
    return total


def orientation(scores: Array, costs: Array) -> Array:
    """Find the direction of (coefficients, orientations) z-scores that stand out."""
    squared = np.square(scores).sum(1)
    kept = scores * np.square(squared / (squared + 4 * costs))[:, None]
    return np.linalg.eigh(kept.T @ kept)[1][:, -1]


def _principal(lead: Array) -> tuple[Array, Array]:
    """Return each vertex' principal fields, best-seen first, and their power."""
    power, directions = np.linalg.eigh((lead @ lead.mT).astype(float))
    power, directions = power[:, ::-1], directions[..., ::-1]
    shares = power / np.maximum(power[:, :1], 1e-300)
    scale = (shares > 1e-4) / np.sqrt(np.maximum(power, 1e-300))
    return (scale[..., None] * directions.mT).astype(lead.dtype) @ lead, shares


def scores_of(fields: Array, weighted: Array, band: Array, precision: Array) -> Array:
    """Compute the z-scores of any (places, orientations, components) `fields`."""
    return _scores(fields, weighted, _norms(np.square(fields), precision), band)


def _norms(squares: Array, precision: Array) -> Array:
    flat = squares.reshape(-1, squares.shape[2])
    return np.sqrt(precision[:, : flat.shape[1]].astype(flat.dtype) @ flat.T) + 1e-30


def _scores(fields: Array, weighted: Array, norms: Array, band: Array) -> Array:
    flat = fields.reshape(-1, fields.shape[2])
    scores = weighted[:, : flat.shape[1]].astype(flat.dtype) @ flat.T
    _divide(scores, norms, band)
    return scores.reshape(len(weighted), *fields.shape[:2])


@compiled(fastmath=True)
def _divide(scores: Array, norms: Array, band: Array) -> None:
    for k in range(len(scores)):
        for place in range(scores.shape[1]):
            scores[k, place] /= norms[band[k], place]
