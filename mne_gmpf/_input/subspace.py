"""The subspace that the data occupy, found by removing directions from all channels.

Every array here is in units of each channel's typical noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf

from .._typing import Array
from .checks import MAX_DIPOLES
from .interpolated import find_interpolated

_DEPENDENT = 1e-5  # a direction this near the span of others differs by rounding
_GAP = 1e3  # between the last real variance and the first that is rounding
_EMPTY = 1e-4  # the variance of a lost direction, over that of the median one
_PRESENT = 5e-4  # the variance of a direction that is surely there, over a channel's
_ABSENT = 1e-6  # the variance of a given direction that is gone, over the mean
_ONE_SIGN = 0.9  # the sum of a reference's weights, over that of their sizes
_SAME_VECTOR = 0.95  # cosine between a projector's vector and the lost directions
_EDGE = 3  # frequencies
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

    def lacks(self, sums: Array) -> Array:
        """Tell which of the (channels, n) weighted sums of channels are always zero."""
        squares = np.square(sums)
        typical = self.matrix.diagonal() @ squares
        return ((self.matrix @ sums) * sums).sum(0) <= _ABSENT * typical

    def explains(self, rank: int) -> bool:
        """Tell whether so few samples would give this rank on their own."""
        # Baselines and means use up samples. Of low-passes, only resampling's is sharp
        # enough to leave a gap, and then at just the number of frequencies it keeps.
        sampled = 0.5 * self.n_samples <= rank <= self.n_samples + 1
        return sampled or abs(rank - self.n_independent) <= _EDGE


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
    """What is left of channels of these `types`, as directions are removed.

    `projected` are the (channels, n) directions whose loss is on record.
    """

    def __init__(self, types: Array, projected: Array) -> None:
        self._projected = projected
        self._types, self._removed = types, np.zeros((len(types), 0))
        self.left_out = np.zeros(len(types), bool)  # interpolated or dead
        self.losses: list[Loss] = []

    def basis(self, group: Array | None = None) -> Array:
        """Span with orthonormal columns what is left within the mask `group`."""
        group = np.ones(len(self._types), bool) if group is None else group
        rest = _complement(self._removed[group])
        basis = np.zeros((len(group), rest.shape[1]))
        basis[group] = rest
        return basis

    def projected_basis(self) -> Array:
        """Remove the directions on record too, and span what is left.

        All data that lack nothing else get the very same basis, and so share a Setup.
        """
        before = self._removed.shape[1]
        self.remove(self._projected)
        plain = self._removed[:, before:]
        same = _rank(plain) == _rank(self._removed)
        return _complement(plain if same else self._removed)

    def confine(self, group: Array, fields: Array) -> None:
        """Keep of `group` only the span of the (group, n) `fields`."""
        outside = _complement(_span(fields / np.linalg.norm(fields, axis=0)))
        self.remove(np.eye(len(group))[:, group] @ outside)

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
            lost = self.empty(group, scatter)
            if not lost.size:
                return
            basis = self.basis(group)
            # A projector that was applied without the bad channels shows only now
            projected = basis @ (basis.T @ self._projected)
            within, sizes = (
                np.linalg.norm(v, axis=0) for v in (lost.T @ projected, projected)
            )
            left = sizes > _DEPENDENT * np.linalg.norm(self._projected, axis=0)
            if (applied := left & (within > _SAME_VECTOR * sizes)).any():
                self.remove(projected[:, applied])
                continue
            if data is not None and not data.lacks(lost).any():
                break  # only the covariance lacks them: ignoring them is exact
            live = np.flatnonzero(group & ~self.left_out)
            places = None if positions is None else positions[live]
            found = find_interpolated(lost[live], places) if independent else []
            if not found:
                self.losses.append(Loss(lost, basis))
                break
            self.leave_out(live[found])
        self.remove(lost)

    def leave_out(self, channels: Array) -> None:
        """Remove the `channels`, given by index."""
        self.left_out[channels] = True
        self.remove(np.eye(len(self._types))[:, channels])

    def truncate(self, group: Array, rank: int, matrix: Array) -> None:
        """Keep at most `rank` directions of `group`: the strongest of `matrix`."""
        basis = self.basis(group)
        if rank < basis.shape[1]:
            self.remove(basis @ np.linalg.eigh(basis.T @ matrix @ basis)[1][:, :-rank])

    def remove(self, directions: Array) -> None:
        """Remove the (channels, n) `directions`."""
        units = directions / np.linalg.norm(directions, axis=0)
        self._removed = np.hstack([self._removed, units])

    def note_hidden(self, group: Array, scatter: Scatter) -> None:
        """Note a single loss in `group`, which the EEG's average reference would hide.

        A reference is a single loss too, but its weights have one sign.
        """
        others = self._removed[:, ~is_average(self._removed, self._types == "eeg")]
        unreferenced = Subspace(self._types, self._projected)
        unreferenced.remove(others)
        lost = unreferenced.empty(group, scatter)
        if lost.shape[1] == 1 and abs(lost.sum()) < _ONE_SIGN * np.abs(lost).sum():
            self.losses.append(Loss(lost, unreferenced.basis(group)))

    def empty(self, group: Array, scatter: Scatter) -> Array:
        """Find the directions of `group` below a gap that only rounding fills."""
        nothing, removed = np.zeros((len(group), 0)), self._removed[group]
        # A loud channel, or a loud type, must not make the others look empty
        levels = scatter.matrix.diagonal().copy()
        for kind in np.unique(self._types):
            same = self._types == kind
            levels[same] = np.maximum(levels[same], np.median(levels[same]))
        # far quicker than the spectrum
        excess = (scatter.matrix - np.diag(_PRESENT * levels))[np.ix_(group, group)]
        filled = excess + levels.sum() * removed @ removed.T
        if not group.any() or not dpotrf(filled)[1]:
            return nothing
        basis = self.basis(group)
        if (n := basis.shape[1]) < 2 or not (levels[basis.any(1)] > 0).all():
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


def is_average(vectors: Array, eeg: Array) -> Array:
    """Mark the unit columns of `vectors` that weigh all electrodes alike."""
    return np.isclose(np.abs(eeg @ vectors), np.sqrt(max(eeg.sum(), 1)))


def _span(vectors: Array) -> Array:
    axes, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    return axes[:, sizes > _DEPENDENT * sizes[0]]


def _rank(vectors: Array) -> int:
    return int((np.linalg.svd(vectors, compute_uv=False) > _DEPENDENT).sum())


def _complement(vectors: Array) -> Array:
    axes, sizes, _ = np.linalg.svd(vectors)
    return axes[:, (sizes > _DEPENDENT).sum() :]
