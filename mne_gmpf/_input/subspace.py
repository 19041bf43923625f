"""The subspace that the data occupy, found by removing directions from all channels.

Every array here is in units of each channel's typical noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from .._typing import Array
from .checks import MAX_DIPOLES
from .interpolated import find_interpolated

_DEPENDENT = 1e-5  # a direction this near the span of others differs by rounding
_PROJECTED_AWAY = 0.1  # what a projector leaves of a direction that it was meant for
_GAP = 1e3  # between the last real variance and the first that is rounding
_EMPTY = 1e-4  # the variance of a lost direction, over that of the median one
_MOST_SAMPLES = 10_000  # enough to tell any rank


@dataclass(frozen=True, eq=False)
class Scatter:
    """A covariance, and how much lies behind it."""

    matrix: Array
    n_samples: float
    n_independent: float  # fewer, if the samples were low-passed

    @classmethod
    def of(cls, data: Array, scale: Array, band: float) -> "Scatter | None":
        """Measure (channels, samples) `data` that fill the share `band` of Nyquist."""
        step = max(-(-data.shape[1] // _MOST_SAMPLES), 1)
        samples = data[:, ::step] / scale[:, None]
        n = samples.shape[1]
        if n < 2 or np.iscomplexobj(samples) or not np.isfinite(samples).all():
            return None
        samples -= samples.mean(1, keepdims=True)
        return cls(samples @ samples.T / n, n, n * min(band * step, 1))

    def explains(self, rank: int) -> bool:
        """Tell whether so few samples would give this rank on their own."""
        # Baselines and means use up samples; a filter's edge is not sharp
        sampled = 0.5 * self.n_samples <= rank <= self.n_samples + 1
        return sampled or 0.75 * self.n_independent <= rank <= 1.5 * self.n_independent


@dataclass(frozen=True, eq=False)
class Loss:
    """Directions that the data lack for no reason on record."""

    lost: Array  # (channels, n), orthonormal
    among: Array  # (channels, more), orthonormal: where they were looked for

    def share(self, fields: Array) -> float:
        """Measure how much of the (n, channels) `fields` is lost, by amplitude."""
        whole = np.linalg.norm(fields @ self.among)
        return float(np.linalg.norm(fields @ self.lost) / whole) if whole else 0.0


class Subspace:
    """What is left of channels of `types` without the (channels, n) `removed`."""

    def __init__(self, types: Array, removed: Array) -> None:
        self._types = types
        self._removed = removed / np.linalg.norm(removed, axis=0)
        self.left_out = np.zeros(len(types), bool)  # interpolated or dead
        self.losses: list[Loss] = []

    def basis(self, group: Array | None = None) -> Array:
        """Span with orthonormal columns what is left within the mask `group`."""
        group = np.ones(len(self._types), bool) if group is None else group
        rest = _complement(self._removed[group])
        basis = np.zeros((len(group), rest.shape[1]))
        basis[group] = rest
        return basis

    def confine(self, group: Array, fields: Array) -> None:
        """Keep of `group` only the span of the (group, n) `fields`."""
        basis, span = self.basis(group), _span(fields / np.linalg.norm(fields, axis=0))
        axes, sizes, _ = np.linalg.svd(basis[group].T @ span)
        self._remove(basis @ axes[:, (sizes > _PROJECTED_AWAY).sum() :])

    def drop_empty(
        self,
        group: Array,
        scatter: Scatter,
        data: Scatter | None,
        positions: Array | None = None,
        independent: bool = True,
    ) -> None:
        """Remove from `group` the directions in which `scatter` is surely empty.

        If the channels were `independent`, those that were interpolated are left out.
        """
        while True:
            basis = self.basis(group)
            lost = self._empty(basis, scatter)
            if not lost.size:
                return
            if data is not None and data is not scatter and _fills(data, lost, basis):
                break  # only the covariance lacks them: ignoring them is exact
            live = np.flatnonzero(group & ~self.left_out)
            places = None if positions is None else positions[live]
            found = find_interpolated(lost[live], places) if independent else []
            if not found:
                self.losses.append(Loss(lost, basis))
                break
            self.left_out[live[found]] = True
            self._remove(np.eye(len(group))[:, live[found]])
        self._remove(lost)

    def truncate(self, group: Array, rank: int, matrix: Array) -> None:
        """Keep at most `rank` directions of `group`: the strongest of `matrix`."""
        basis = self.basis(group)
        if rank < basis.shape[1]:
            self._remove(basis @ np.linalg.eigh(basis.T @ matrix @ basis)[1][:, :-rank])

    def _remove(self, directions: Array) -> None:
        self._removed = np.hstack([self._removed, directions])

    def _empty(self, basis: Array, scatter: Scatter) -> Array:
        """Find the directions below a gap in the spectrum that only rounding fills."""
        nothing, n = basis[:, :0], basis.shape[1]
        # A loud channel, or a loud type, must not make the others look empty
        levels = scatter.matrix.diagonal().copy()
        for kind in np.unique(self._types):
            same = self._types == kind
            levels[same] = np.maximum(levels[same], np.median(levels[same]))
        if n < 2 or not (levels[basis.any(1)] > 0).all():
            return nothing
        pencil = basis.T @ scatter.matrix @ basis, (basis.T * levels) @ basis
        values = eigh(*pencil, eigvals_only=True)[::-1]
        if values[0] <= 0:
            return nothing
        values = values.clip(max(-values[-1], n * np.finfo(float).eps * values[0]))
        ranks = np.arange(1, n)
        gaps = values[:-1] > _GAP * values[1:]
        gaps &= values[1:] < _EMPTY * values[ranks // 2]
        gaps &= ranks > min(MAX_DIPOLES, n / 2)  # or else: sources without noise
        for rank in ranks[gaps]:
            if not scatter.explains(rank):
                return basis @ np.linalg.qr(eigh(*pencil)[1][:, : n - rank])[0]
        return nothing


def _fills(data: Scatter, directions: Array, basis: Array) -> bool:
    here, overall = (((data.matrix @ v) * v).sum(0).mean() for v in (directions, basis))
    return bool(here > _EMPTY**2 * overall)


def _span(vectors: Array) -> Array:
    axes, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    return axes[:, sizes > _DEPENDENT * sizes[0]]


def _complement(vectors: Array) -> Array:
    axes, sizes, _ = np.linalg.svd(vectors)
    return axes[:, (sizes > _DEPENDENT).sum() :]
