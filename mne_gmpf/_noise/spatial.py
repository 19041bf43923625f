"""The noise in space: its covariance, and the components that make it diagonal.

Covariances are in a basis of the sensors in which their own noise is about equal.
"""

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.optimize import isotonic_regression

from .. import _hyperparameters as hyper
from .._typing import Array
from .wavelets import wavelets

_FOLDS = 4
_CLIPPED = 4.5  # median sizes: three standard deviations


def regularise(covariance: Array, n_independent: float) -> Array:
    """Lift the small eigenvalues of a sample covariance, which come out too small."""
    values = np.linalg.eigvalsh(covariance)[::-1]
    rank = len(values)
    # the middle of the eigenvalues that the samples determine is about right
    bulk = values[int(min(rank, n_independent) / 2)]
    lift = max(
        min(rank / n_independent, 1) * bulk, 1e-10 * values[0] - 2 * values[-1], 0
    )
    return covariance + lift * np.eye(rank)


def roots(covariance: Array) -> tuple[Array, Array]:
    """Return the Cholesky factor of `covariance`, and its inverse, which whitens."""
    root = np.linalg.cholesky(covariance)
    return root, dtrtri(root, lower=True)[0]


def whitener(covariance: Array, reach: Array) -> Array:
    """Find components of unit variance, in order of how much of the brain they see.

    `reach` is the covariance of random dipoles. The first components hold the brain's
    own noise and the last the sensors', so neighbours have similar spectra.
    """
    return by_reach(roots(covariance)[1], reach)


def by_reach(white: Array, reach: Array) -> Array:
    """Rotate the rows of a whitener so that `reach` is diagonal, and falls."""
    return np.linalg.eigh(white @ reach @ white.T)[1][:, ::-1].T @ white


def sensor_noise(reach: Array, channels: Array, data: Array) -> Array:
    """Estimate each sensor's own noise from what the brain does not reach of `data`.

    `data` is (samples, rank), and `channels` (rank, sensors) with orthonormal rows.
    """
    total = _steadied(np.square(data @ channels).mean(0))
    quiet = whitener(channels * total @ channels.T, reach)[len(reach) // 2 :]
    weights = quiet @ channels
    own = np.square(data @ quiet.T @ weights).mean(0) * total
    own /= np.square(weights).sum(0) + 1e-300
    return channels * _steadied(own) @ channels.T


def add_random_dipoles(floor: Array, reach: Array, data: Array) -> Array:
    """Fit multiples of `floor` and `reach` to (samples, rank) `data`."""
    rows, rank = whitener(floor, reach), len(reach)
    power = np.square(data @ rows.T).mean(0)
    level = np.median(power[rank // 2 :]) + power.mean() / hyper.LARGEST_SNR + 1e-12
    loud = rows[: rank // 4 + 1]
    gains = np.einsum("ij,ij->i", loud @ reach, loud) + 1e-300
    return (
        level * floor + max(np.median((power[: len(loud)] - level) / gains), 0) * reach
    )


def _steadied(variances: Array) -> Array:
    """Keep variances from few samples off zero."""
    return variances + np.quantile(variances, 0.1) + 1e-12 * (variances.max() + 1)


def learn_covariance(noise: Array, guess: Array) -> Array:
    """Improve `guess` with (replicates, samples, rank) `noise`."""
    root, white = roots(guess)
    values, vectors = cross_validate(noise, white)
    colour = root @ vectors
    return colour * values @ colour.T


def add_ongoing(guess: Array, data: Array, baseline: Array) -> Array:
    """Add to `guess` the patterns of (n, samples, rank) `data` that `baseline` has too.

    A short baseline shows only roughly what the patterns are, so they are taken from
    all the data. It says how much of each is noise.
    """
    root, white = roots(guess)
    samples = np.vstack(list(_balanced(data))) @ white.T
    patterns = strongest(samples, int(hyper.ONGOING_PATTERNS))
    noise = np.vstack(list(_balanced(baseline))) @ white.T @ patterns.T
    # A source may reach into the baseline, but only for a moment
    noise = clipped(noise)
    sizes, axes = np.linalg.eigh(noise.T @ noise / len(noise))
    colour = root @ patterns.T @ axes
    return guess + colour * np.maximum(sizes - 1, 0) @ colour.T


def clipped(noise: Array) -> Array:
    """Cut the outliers of each column of (..., columns) `noise`."""
    limit = _CLIPPED * np.median(np.abs(noise), tuple(range(noise.ndim - 1)))
    return noise.clip(-limit, limit)


def strongest(samples: Array, count: int) -> Array:
    """Find the `count` strongest patterns of (n, rank) `samples`: orthonormal rows."""
    order = np.argsort(-np.einsum("tc,tc->t", samples, samples))
    patterns = samples[order[:: len(samples) // (4 * count) + 1]]
    for _ in range(2):  # subspace iteration: far quicker than a full decomposition
        patterns = np.linalg.svd(patterns @ samples.T @ samples, False)[2][:count]
    return patterns


def cross_validate(noise: Array, white: Array) -> tuple[Array, Array]:
    """Find the principal directions of whitened `noise`, and their variances.

    A direction's variance is measured on replicates that did not help to find it. So it
    is right however few and however correlated the samples are.
    """
    samples = _balanced(noise) @ white.T.astype(noise.dtype)
    folds = [samples[k::_FOLDS].reshape(-1, len(white)) for k in range(_FOLDS)]
    parts = [(fold.T @ fold).astype(float) for fold in folds if len(fold)]
    total, values = sum(parts), np.zeros(len(white))
    for part in parts:
        vectors = np.linalg.eigh(total - part)[1]
        values += np.einsum("ij,ij->j", vectors, part @ vectors)
    values = isotonic_regression(values).x / (samples.size / len(white))
    values = np.maximum(values, values.mean() / hyper.LARGEST_SNR + 1e-12)
    return values, np.linalg.eigh(total)[1]


def _balanced(noise: Array) -> Array:
    """Return wavelet coefficients in which the few slow ones do not drown the rest."""
    basis = wavelets(noise.shape[1])
    coefficients = np.stack([basis.analyse(replicate) for replicate in noise])
    power = np.einsum("rtm,rtm->t", coefficients, coefficients)
    energy = np.add.reduceat(power.astype(float), basis.edges[:-1])
    level = energy / basis.sizes + 1e-300
    order = np.argsort(level)
    typical = level[order][np.searchsorted(np.cumsum(energy[order]), energy.sum() / 4)]
    kept = (level > 1e-2 * typical)[basis.band]
    scale = np.sqrt(np.minimum(typical / level, 1) * kept.mean())[basis.band]
    return coefficients[:, kept] * scale[kept, None].astype(noise.dtype)
