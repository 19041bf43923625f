"""The noise's spectrum, from replicates of the noise or from data that hold sources."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from .. import _hyperparameters as hyper
from .._typing import Array
from .spectrum import group_edges, half_octaves, smooth_power
from .wavelets import wavelets
from .waves import Waves, separable

_FEW = 8  # coefficients, which a response can fill
_RANDOM_WALK = 2.0  # the rise of its power per half octave downwards
_LEAST = 1 / 3  # the least that a spectrum is taken to keep from one cell to the next
_ROUNDS = 3
_BRAIN_NOISE = 8.0  # the most whitened noise that the brain is hoped to add
_DRIFTING = 2  # the slowest cells
_UNSEEN = 0.005  # the weight of a component that sees next to nothing of the brain
_FILLED = 0.2  # what a guess is worth, against the coefficients that it stands for


def power_of_noise(noise: Array, n_own: int) -> Array:
    """Estimate the spectrum of (replicates, samples, components) `noise`."""
    squares = np.square(dct(noise, axis=1, norm="ortho")).sum(0, float)
    table = _Table.of(squares / len(noise), n_own)
    energy = table.sum(squares)
    return table.smooth(energy, len(noise) * np.ones_like(energy))


def raw_power(noise: Array) -> Array:
    """Compute the same with no smoothing."""
    edges = half_octaves(noise.shape[1])
    energy = np.square(dct(noise, axis=1, norm="ortho")).mean(0)
    return np.add.reduceat(energy, edges[:-1]) / np.diff(edges)[:, None]


def power_beside_waves(
    data: Array, seen: Array, n_own: int, allowed: Array, lowpass: float
) -> Array:
    """Estimate the spectrum of the noise in (samples, components) `data`.

    A response must not count as noise, whether dipoles make it or not. It has few time
    courses, so those that stand out are left out. `seen` weighs the components by how
    much of the brain they see, and `allowed` is the most that the power can be.
    """
    basis, cosines = wavelets(len(data)), dct(data, axis=0, norm="ortho")
    table, to_bands = _Table.of(squares := cosines**2, n_own), _band_shares(len(data))
    coefficients, energy = basis.from_cosines(cosines.copy()), table.sum(squares)
    power = table.smooth(energy, np.ones_like(energy))
    counts = np.diff(table.edges)[:, None]
    passed = int(np.count_nonzero(table.edges[1:] <= max(lowpass * len(data), 1)))
    allowed = np.maximum(allowed, table.floor)
    # Components that no response reaches show how the noise rises, and its level
    rise, ceiling = np.ones(len(power)), allowed
    if np.count_nonzero(outside := seen < _UNSEEN) >= _FEW:
        level = (energy / counts)[:, outside].mean(1) + table.floor
        rise[:-1] = np.maximum(level[:-1] / level[1:], 1)
        ceiling = np.minimum(allowed, _BRAIN_NOISE * level[:, None])
    for _ in range(_ROUNDS):
        # A slow response has raised its own noise: look for it as if it had not
        hoped = np.minimum(table.plausible(power, passed, rise), ceiling)
        held = _held_up(hoped, passed)
        scale, rows = separable(coefficients, to_bands @ held, basis.band, seen)
        if not len(waves := Waves.of(rows, seen, steady=True)):
            break
        courses = basis.cosines(waves.restore(np.eye(len(data), len(waves))) / scale)
        # the noise is far from white, so the least squares are weighted
        weights = np.repeat((held @ seen) ** -0.5, counts[:, 0])[:, None]
        courses = np.linalg.qr(courses * weights)[0]
        left = cosines - courses / weights @ ((courses * weights).T @ cosines)
        missing = table.sum(np.square(courses).sum(1, keepdims=True)) / counts
        guess = hoped.copy()  # for what is missing: the faster noise
        for cell in range(passed - 2, -1, -1):
            guess[cell] = np.minimum(guess[cell], rise[cell] * guess[cell + 1])
        energy = table.sum(np.square(left)) + _FILLED * missing * counts * guess
        power = table.smooth(energy, np.ones_like(power) - (1 - _FILLED) * missing)
    # Data whose mean was taken out hide their drift, which a later window will have
    for cell in range(min(_DRIFTING, passed - 1))[::-1]:
        power[cell] = np.maximum(power[cell], power[cell + 1])
    return np.minimum(power, allowed)


def _held_up(power: Array, passed: int) -> Array:
    """Keep a search out of a stop band, into which a response's edges leak."""
    held = power.copy()
    for cell in range(1, len(held)):
        least = held[cell - 1] * (1 if cell >= passed else _LEAST)
        np.maximum(held[cell], least, out=held[cell])
    return held


def allowed_by_baseline(
    baselines: Array, n_own: int, n: int, band: tuple[float, float]
) -> Array:
    """Bound the spectrum of `n` samples by what (n, samples, m) `baselines` show.

    Below the baseline's lowest frequency, noise rises no faster than a random walk's.
    `band` is what filters have left, as shares of the highest frequency.
    """
    length = baselines.shape[1]
    quiet, own = power_of_noise(baselines, n_own), half_octaves(length)
    edges = half_octaves(n)
    frequencies = np.maximum((edges[:-1] + edges[1:] - 1) / (2 * n), band[0])
    index = np.maximum(frequencies * length, 1e-9)
    cells = np.searchsorted(own, index.clip(1, length - 1), side="right") - 1
    allowed = hyper.BASELINE_MARGIN * quiet[cells] / np.minimum(index, 1)[:, None] ** 2
    # A baseline shows no mean, no narrow line and no sharp edge of a low-pass filter
    allowed[0] = allowed[:, :n_own] = allowed[frequencies > band[1] / 2] = np.inf
    return allowed


class _Table(NamedTuple):
    """The layout of a spectrum. The first `n_own` components belong to no group."""

    edges: Array
    groups: Array
    n_own: int
    floor: float

    @classmethod
    def of(cls, squares: Array, n_own: int) -> "_Table":
        n, rank = squares.shape
        # simulations may have no noise at all
        floor = squares[:, n_own:].mean() / hyper.LARGEST_SNR + 1e-12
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

    def plausible(self, power: Array, passed: int, rise: Array) -> Array:
        """Let the slowest noise rise no faster than a random walk's, or than `rise`.

        `passed` cells lie below any low-pass edge. Where none is faster, the components
        that barely see the brain show the level.
        """
        power, own = power.copy(), self.n_own
        for cell in np.flatnonzero(self.edges[:-1] < _FEW)[::-1]:
            grouped = power[cell, own:]
            unseen = np.median(grouped[len(grouped) // 2 :])
            faster = power[cell + 1, own:] if cell + 1 < passed else unseen
            np.minimum(grouped, max(_RANDOM_WALK, rise[cell]) * faster, out=grouped)
        return power


@lru_cache(maxsize=32)
def _band_shares(n: int) -> Array:
    """Split each wavelet band among the half octaves."""
    basis = wavelets(n)
    middles = (basis.edges[:-1] + basis.edges[1:]) // 2
    cosines = basis.cosines((np.arange(n)[:, None] == middles).astype(float))
    return np.add.reduceat(np.square(cosines), half_octaves(n)[:-1]).T
