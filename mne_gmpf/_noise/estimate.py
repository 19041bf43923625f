"""The noise's spectrum, from replicates of the noise or from data that hold sources."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from .. import _hyperparameters as hyper
from .._typing import Array
from .probes import Probes
from .spectrum import group_edges, half_octaves, smooth_power
from .wavelets import wavelets

_MOST_FIELDS, _PATIENCE = 24, 5
_FEW, _MOST_SEARCHED = 8, 64  # coefficients
_RANDOM_WALK = 4.0  # the rise of its power per octave downwards
_LEAST = 1e-3  # of the usual variance: keeps the search out of a stop band


def power_of_noise(noise: Array, n_own: int) -> Array:
    """Estimate the spectrum of (replicates, samples, components) `noise`."""
    cosines = dct(noise, axis=1, norm="ortho")
    table = _Table.of(cosines, n_own)
    energy = table.sum(np.square(cosines).sum(0))
    return table.smooth(energy, len(noise) * np.ones_like(energy))


def power_beside_sources(
    data: Array, probes: Probes, n_own: int, known: Array
) -> Array:
    """Estimate the spectrum of the noise in (samples, components) `data`.

    Sources must not count as noise, or they would hide each other. So the `known`
    fields are projected out, and then the strongest further dipolar fields one by one,
    also past some that look like noise. The estimate is that after the last field to
    stand out from what it left.
    """
    n, rank = data.shape
    basis, cosines = wavelets(n), dct(data, axis=0, norm="ortho")
    table, to_bands = _Table.of(cosines[None], n_own), _band_shares(n)
    coefficients, costs = (
        basis.from_cosines(cosines.copy()),
        np.log1p(basis.sizes)[basis.band],
    )

    def without(fields: Array, power: Array) -> Array:
        left, leverage = _project_out(cosines, table.edges, fields, power)
        return table.plausible(table.smooth(table.sum(np.square(left)), 1 - leverage))

    power = without(known[:0], np.ones((len(table.edges) - 1, rank)))
    for _ in range(2 * bool(len(known))):  # the projection depends on the estimate
        power = without(known, power)
    fields, best, failures = known, power, 0
    while len(fields) < min(_MOST_FIELDS, rank // 3):
        before = np.maximum(to_bands @ power, _LEAST * np.median(power))
        # Slow sources have raised their own noise: search as if it were a random walk's
        hoped = before.copy()
        for band in np.flatnonzero(basis.sizes[:-1] < _FEW)[::-1]:
            hoped[band] = np.minimum(hoped[band], _RANDOM_WALK * hoped[band + 1])
        masked = np.median((before / hoped)[:, : rank // 4 + 1], axis=1).max() > 1
        if failures >= (_PATIENCE if masked else 1):
            break
        residual = _project_out(coefficients, basis.edges, fields, before)[0]
        weighted = residual / hoped[basis.band]
        loudness = (np.einsum("kc,kc->k", weighted, residual) - rank) / costs
        loudness[: 4 * _FEW] = np.inf
        rows = np.argsort(-loudness)[:_MOST_SEARCHED]
        field = probes.strongest(
            weighted[rows], basis.band[rows], 1 / hoped, costs[rows]
        )
        fields = np.vstack([fields, field])
        power = without(fields, power)
        # halfway between the noise with and without it, as in a likelihood ratio
        precision = 1 / np.sqrt(before * np.maximum(to_bands @ power, _LEAST * before))
        squared = np.square((residual * precision[basis.band]) @ field)
        squared /= (precision @ field**2)[basis.band] + 1e-300
        gain = (squared - 1 - np.log(np.maximum(squared, 1))) / 2 - costs
        failures += 1
        if np.maximum(gain, 0).sum() > hyper.SOURCE_EVIDENCE:
            power = without(fields, power)
            best, failures = power, 0
    return best


def excess_over_baseline(
    power: Array, baseline: Array, n_own: int, n: int, band: tuple[float, float]
) -> Array:
    """Tell by how much each half octave of `power` exceeds what `baseline` allows.

    Below the baseline's lowest frequency, noise rises no faster than a random walk's.
    `band` is what filters have left, as shares of the highest frequency.
    """
    quiet, own = power_of_noise(baseline[None], n_own), half_octaves(len(baseline))
    edges = half_octaves(n)
    frequencies = np.maximum((edges[:-1] + edges[1:] - 1) / (2 * n), band[0])
    index = np.maximum(frequencies * len(baseline), 1e-9)
    cells = np.searchsorted(own, index.clip(1, len(baseline) - 1), side="right") - 1
    ratio = (power / quiet[cells] * np.minimum(index, 1)[:, None] ** 2)[:, n_own:]
    # A covariance from these very baselines makes them look quiet at all frequencies
    fast = (frequencies < band[1] * 3 / 4) & (frequencies > band[1] / 4)
    if fast.any():
        ratio /= np.maximum(np.median(ratio[fast], axis=0), 1)
    excess = np.median(ratio, axis=1)
    excess[0] = 1  # the mean is no noise that a baseline shows
    excess[frequencies > band[1] / 2] = 1  # it blurs the edge of a low-pass filter
    return np.maximum(excess / hyper.BASELINE_MARGIN, 1)


class _Table(NamedTuple):
    """The layout of a spectrum. The first `n_own` components belong to no group."""

    edges: Array
    groups: Array
    n_own: int
    floor: float

    @classmethod
    def of(cls, cosines: Array, n_own: int) -> "_Table":
        n, rank = cosines.shape[1:]
        # simulations may have no noise at all
        floor = np.square(cosines[..., n_own:]).mean() / hyper.LARGEST_SNR + 1e-12
        return cls(half_octaves(n), group_edges(rank - n_own), n_own, floor)

    def sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.edges[:-1])

    def smooth(self, energy: Array, share: Array) -> Array:
        """Estimate variances; a coefficient has `share` of a degree of freedom."""
        freedom = np.maximum(share, 1e-3) * np.diff(self.edges)[:, None]
        energy, own = energy + self.floor * freedom, self.n_own
        grouped = (
            np.add.reduceat(values[:, own:], self.groups[:-1], axis=1)
            for values in (energy, freedom)
        )
        power = np.repeat(smooth_power(*grouped), np.diff(self.groups), axis=1)
        apart = energy[:, :own] / freedom[:, :own] + power.mean(1, keepdims=True)
        return np.hstack([apart, power])

    def plausible(self, power: Array) -> Array:
        """Hold the components that see the brain near those that do not.

        Sources that were missed would raise them in the slowest coefficients, and noise
        that was taken for a source would lower them.
        """
        grouped = power[:, self.n_own :]
        unseen = np.median(grouped[:, grouped.shape[1] // 2 :], axis=1, keepdims=True)
        ratio = np.maximum(grouped / unseen, 1 / 2)
        for cell in np.flatnonzero(self.edges[:-2] < _FEW)[::-1]:
            ratio[cell] = np.minimum(ratio[cell], _RANDOM_WALK * ratio[cell + 1])
        return np.hstack([power[:, : self.n_own], ratio * unseen])


@lru_cache(maxsize=32)
def _band_shares(n: int) -> Array:
    """Split each wavelet band among the half octaves."""
    basis = wavelets(n)
    middles = (basis.edges[:-1] + basis.edges[1:]) // 2
    cosines = basis.cosines((np.arange(n)[:, None] == middles).astype(float))
    return np.add.reduceat(np.square(cosines), half_octaves(n)[:-1]).T


def _project_out(
    coefficients: Array, edges: Array, fields: Array, variances: Array
) -> tuple[Array, Array]:
    """Remove `fields` by weighted least squares; also return the leverages."""
    if not len(fields):
        return coefficients, np.zeros_like(variances)
    weighted = fields / variances[:, None]
    gram = weighted @ fields.T
    gram += (1e-9 * gram + 1e-300) * np.eye(len(fields))
    solver = np.linalg.inv(gram) @ weighted
    amplitudes = [
        coefficients[start:stop] @ rows.T
        for start, stop, rows in zip(edges, edges[1:], solver, strict=False)
    ]
    return coefficients - np.vstack(amplitudes) @ fields, (solver * fields).sum(1)
