"""The noise in time: a power spectrum for each spatial component.

The components are independent, and so are their cosine coefficients. The log power is
a table over half octaves and groups of components. Each half octave has its own level
and each group too; what is left, the shape, changes smoothly.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.linalg import cho_solve_banded, cholesky_banded

from .. import _hyperparameters as hyper
from .._typing import Array
from .pooling import Pooling
from .wavelets import wavelets

# A window's edges leak power upwards in frequency, which falls by 8 per octave
_LEAKAGE = 1 / 8
_OVERLAP = 1 / 4  # of a stretch's length, that the stretches of one side may share


@lru_cache(maxsize=64)
def half_octaves(n: int) -> Array:
    """Cut `n` items at 0, 1, 2, 3, 4, 6, 8, 12, ..., with no sliver at the end."""
    edges = np.unique(np.outer([1, 1.5], 2 ** np.arange(32)).astype(int))
    return np.array([0, *edges[7 * edges <= 6 * n], n])


def group_edges(rank: int) -> Array:
    """Group the components: finely at both ends, where their spectra change most."""
    edges = half_octaves(rank)
    return np.unique([*edges[edges < rank // 2], *(rank * np.array([4, 6, 7, 8]) // 8)])


class Witness(NamedTuple):
    """Wavelet coefficients that show the noise of a window, and are no part of it."""

    weighted: Array  # (n, components), times their noise precision
    precision: Array  # (their bands, components)
    own_band: Array  # (n,)
    band: Array  # (n,): that of the window
    onset: Array  # the costs of a source's being active, as in a window
    persistence: Array


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The noise of some samples, less their mean over `baseline` if one is given."""

    power: Array  # (half octaves, components): variance of a cosine coefficient
    # (n, samples, components) that it was estimated from: replicates if `pure`, and
    # else the data themselves
    samples: Array
    pure: bool
    baseline: slice | None = None
    quiet: slice | None = None  # the samples before any source is active
    lowpass: float = 1.0  # as a share of the highest frequency
    tail: float = 1e3  # of the noise along one field, as in kinds.py; this is none
    # of each copy: whitened amplitudes are the root of this times the true ones
    naves: tuple[float, ...] = (1.0,)
    pooling: Pooling | None = None
    _by_window: dict[tuple[int, int], Array] = field(default_factory=dict)
    _witnesses: dict[tuple[int, int], Witness] = field(default_factory=dict)
    _by_length: dict[int, Array] = field(default_factory=dict)

    @cached_property
    def nave(self) -> float:
        """The typical one of `naves`."""
        return float(np.median(self.naves))

    @property
    def n_times(self) -> int:
        """The number of samples."""
        return self.samples.shape[1]

    @cached_property
    def variance(self) -> Array:
        """The variance of a sample in each component, its mean apart."""
        counts = np.diff(half_octaves(self.n_times))
        first = int(self.n_times > 1)
        return counts[first:] @ self.power[first:] / counts[first:].sum()

    def band_variances(self, start: int, n: int) -> Array:
        """Compute the (bands, components) variances of the wavelets of `n` samples."""
        if (start, n) not in self._by_window:
            self._by_window[start, n] = self._band_variances(start, n)
        return self._by_window[start, n]

    def _band_variances(self, start: int, n: int) -> Array:
        if n not in self._by_length:
            self._by_length[n] = self._oscillating(n)
        constant = np.zeros((self.n_times, 1))
        constant[start : start + n] = 1 / np.sqrt(n)
        if self.baseline is not None:  # the correction adds the baseline's own noise
            constant[self.baseline] -= np.sqrt(n) / len(constant[self.baseline])
        mean = np.maximum(self._shares(constant) @ self.power, self.power.min(0))
        return np.vstack([mean, self._by_length[n]])

    def baseline_in(self, start: int, n: int) -> slice | None:
        """Locate the baseline in a window; None unless that holds most of it."""
        if self.baseline is None or n == 1:
            return None
        first, stop = (
            max(self.baseline.start, start),
            min(self.baseline.stop, start + n),
        )
        if 2 * (stop - first) <= self.baseline.stop - self.baseline.start:
            return None
        return slice(first - start, stop - start)

    def activity_costs(self, start: int | Array, n: int) -> tuple[Array, Array]:
        """Price a source's beginning and going on in each wavelet of a window.

        The prior expects one run of active wavelets in each band, after the baseline.
        """
        basis, quiet = wavelets(n), self.quiet or slice(0, 0)
        centres, sizes = start + basis.centres, basis.sizes[basis.band]
        within = (centres >= quiet.start) & (centres + n // sizes < quiet.stop)
        early = hyper.BASELINE_COST * within
        return np.log1p(sizes) + early, early - np.log(hyper.PERSISTENCE)

    def witness(self, start: int, n: int) -> Witness:
        """Gather the replicates of a window, or the data on each side of it.

        The slowest wavelets of a short window take in rhythms far above their band.
        Only stretches of the same length show how much.
        """
        if (start, n) not in self._witnesses:
            sides = [slice(0, start), slice(start + n, self.n_times)]
            sides = [slice(start, start + n)] if self.pure else sides
            each = [self._stretches(side, n, n) for side in sides]
            self._witnesses[start, n] = _joined(each)
        return self._witnesses[start, n]

    def silent(self, start: int, n: int) -> Witness:
        """Gather the replicates of a window, or the wavelets of the quiet samples."""
        if self.pure:
            return self.witness(start, n)
        basis, quiet = wavelets(self.n_times), self.quiet or slice(0, 0)
        # a wavelet reaches as far as its neighbours' centres
        ends = basis.centres + self.n_times // (2 * basis.sizes[basis.band])
        within = ((quiet.start <= basis.centres) & (ends <= quiet.stop))[1:]
        whole = self._stretches(slice(0, self.n_times), self.n_times, n)
        weighted, precision, *rows = whole
        within &= whole.band > 0
        own = Witness(weighted[:, within], precision, *(x[within] for x in rows))
        return _joined([own])

    def _stretches(self, side: slice, longest: int, n: int) -> Witness:
        """Analyse `side` in stretches, copy by copy, for a window of `n` samples."""
        size, (copies, _, rank) = side.stop - side.start, self.samples.shape
        basis = wavelets(length := max(min(longest, size), 1))
        count = int(size / length + _OVERLAP)
        starts = np.linspace(side.start, side.stop - length, count).astype(int)
        samples = np.add.outer(np.arange(length), starts)
        each = [basis.analyse(x[samples].reshape(length, -1)) for x in self.samples]
        # a mean's variance depends on its distance from the baseline
        rows = np.s_[0 if self.pure else count :]
        values = np.reshape(each, (copies, length * count, rank))[:, rows]
        own = basis.band.repeat(count)[rows]
        precision = 1 / self.band_variances(side.start, length)
        middles = (basis.edges[:-1] + basis.edges[1:]) * n // (2 * length)
        onset, persistence = (
            np.where(self.pure, 1e9, cost.T.ravel()[rows])
            for cost in self.activity_costs(starts[:, None], length)
        )
        return Witness(
            values * precision.astype(values.dtype)[own],
            precision,
            own,
            wavelets(n).band[middles][own],
            onset + np.log(max(count, 1)),
            persistence,
        )

    def _oscillating(self, n: int) -> Array:
        basis, start = wavelets(n), (self.n_times - n) // 2
        middles = (basis.edges[1:-1] + basis.edges[2:]) // 2
        placed = np.zeros((self.n_times, len(middles)))
        placed[start : start + n] = basis.synthesise(np.arange(n)[:, None] == middles)
        variances = self._shares(placed) @ self.power
        cells = np.repeat(
            np.arange(len(self.power)), np.diff(half_octaves(self.n_times))
        )
        for b in range(len(variances)):
            # Where the spectrum is not flat within a band, neighbours repeat each other
            low, high = basis.edges[b + 1 : b + 3] * self.n_times // n
            weights = np.bincount(cells[low:high], minlength=len(self.power))
            variances[b] *= weights.sum() * (weights @ self.power**2)
            variances[b] /= np.square(weights @ self.power)
            if b:
                # what a low-pass filter has taken out is not to be made much of
                stopped = basis.edges[b + 1] >= self.lowpass * n
                stopped &= np.median(variances[b] / variances[b - 1]) < 1 / 2
                variances[b] = np.maximum(
                    variances[b], variances[b - 1] * (stopped or _LEAKAGE)
                )
        return variances

    def _shares(self, functions: Array) -> Array:
        """Split the energy of (samples, m) `functions` among the half octaves."""
        energy = np.square(dct(functions, axis=0, norm="ortho"))
        return np.add.reduceat(energy, half_octaves(self.n_times)[:-1]).T


def _joined(each: list[Witness]) -> Witness:
    """Put witnesses whose values are (copies, n, components) into one, copy by copy."""
    weighted = np.hstack([own.weighted for own in each])
    firsts = np.cumsum([0, *(len(own.precision) for own in each[:-1])])
    rows = [
        (first + own.own_band, own.band, own.onset, own.persistence)
        for first, own in zip(firsts, each, strict=True)
    ]
    return Witness(
        weighted.reshape(-1, weighted.shape[2]),
        np.vstack([own.precision for own in each]),
        *(np.tile(np.hstack(x), len(weighted)) for x in zip(*rows, strict=True)),
    )


def smooth_power(energy: Array, freedom: Array) -> Array:
    """Find the most probable variances, from sums of squares and their freedom.

    Both are (half octaves, groups). The likelihood is Whittle's.
    """
    penalty = _penalty(*energy.shape, hyper.SPECTRAL_ROUGHNESS)
    level = (energy.sum(1) / freedom.sum(1))[:, None]
    log_power = np.log(level * (energy / level).sum(0) / freedom.sum(0))
    start = log_power.copy()
    information = penalty.copy()
    information[0] += freedom.ravel() / 2
    factor = cholesky_banded(information, lower=True, check_finite=False), True
    for _ in range(6):  # Fisher scoring
        ratio = energy / freedom * np.exp(-log_power)
        # far above the estimate, a step of ratio - 1 would overshoot
        target = log_power - start + np.minimum(ratio - 1, 2 * np.log1p(ratio))
        change = cho_solve_banded(factor, (freedom * target).ravel() / 2, False, False)
        log_power = start + change.reshape(start.shape)
    return np.exp(log_power)


@lru_cache(maxsize=32)
def _penalty(n_cells: int, n_groups: int, roughness: float) -> Array:
    """Build the precision of the table's shape, in LAPACK's banded form."""
    across = (np.diff(np.eye(n), axis=0) for n in (n_cells, n_groups))
    full = np.kron(*(d.T @ d for d in across)) / roughness**2
    bands = min(n_groups + 2, len(full))
    return np.array([np.pad(full.diagonal(-k), (0, k)) for k in range(bands)])
