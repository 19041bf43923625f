"""The dipoles' amplitudes: their sparse prior, and their Gaussian integral.

In row ``k``, dipole ``i`` has the amplitude ``a ~ N(0, activity[k, i])``. The
data enter as `products` ``F D y`` and as one `gram` matrix ``F D F'`` for each `band`,
where ``F`` holds the dipoles' fields and ``D`` is the band's noise precision.
"""

from typing import NamedTuple

import numpy as np

from .._compile import compiled
from .._typing import Array

_PASSES = 3


class Chain(NamedTuple):
    """The prior of being active: along each band, a Markov chain of links.

    A link is a wave, or a wavelet in all copies. Its rows share their activity.
    """

    starts: Array  # (links + 1,): the first row of each
    band: Array
    onset: Array  # the cost of beginning a run of active links
    persistence: Array  # the cost of continuing one


@compiled
def posterior_covariance(gram: Array, activity: Array, skip: int, out: Array) -> float:
    """Write one row's posterior covariance of all amplitudes but `skip`.

    Returns the log-determinant of ``I + activity * gram``. The dipoles are added one
    by one, each as an update of rank one; the last row of `out` is working space.
    """
    n, log_determinant = len(activity), 0.0
    out[:] = 0.0
    for i in range(n):
        if i == skip or activity[i] == 0:
            continue
        left = gram[i, i]
        for j in range(i):
            out[n, j] = 0.0
            for k in range(i):
                out[n, j] += out[j, k] * gram[k, i]
            left -= gram[i, j] * out[n, j]
        pivot = max(left, 0.0) + 1 / activity[i]
        log_determinant += np.log(pivot * activity[i])
        out[n, i] = -1.0
        for j in range(i + 1):
            for k in range(i + 1):
                out[j, k] += out[n, j] * out[n, k] / pivot
    return log_determinant


@compiled
def integrate(
    gram: Array, band: Array, products: Array, activity: Array
) -> tuple[Array, Array, float]:
    """Return the amplitudes' posterior means and variances, and the log-evidence."""
    n = products.shape[1]
    means, variances = np.zeros(products.shape), np.zeros(products.shape)
    covariance, evidence = np.empty((n + 1, n)), 0.0
    for k in range(len(band)):
        if not _any(activity, k, -1):
            continue
        evidence -= posterior_covariance(gram[band[k]], activity[k], -1, covariance) / 2
        for i in range(n):
            variances[k, i] = covariance[i, i]
            for j in range(n):
                means[k, i] += covariance[i, j] * products[k, j]
            evidence += means[k, i] * products[k, i] / 2
    return means, variances, evidence


@compiled
def given_others(
    gram: Array, band: Array, products: Array, activity: Array, index: int
) -> tuple[Array, Array]:
    """Return one dipole's z-scores and their precisions, the others integrated out."""
    n = products.shape[1]
    scores, curvatures = np.zeros(len(band)), np.zeros(len(band))
    covariance = np.empty((n + 1, n))
    for k in range(len(band)):
        b = band[k]
        curvature, slope = gram[b, index, index], products[k, index]
        if _any(activity, k, index):
            posterior_covariance(gram[b], activity[k], index, covariance)
            for i in range(n):
                for j in range(n):
                    curvature -= (
                        gram[b, index, i] * covariance[i, j] * gram[b, j, index]
                    )
                    slope -= gram[b, index, i] * covariance[i, j] * products[k, j]
        if curvature > 0:
            scores[k], curvatures[k] = slope / np.sqrt(curvature), curvature
    return scores, curvatures


@compiled
def fit_activity(
    gram: Array, band: Array, products: Array, chain: Chain
) -> tuple[Array, Array]:
    """Find the most probable activity, and each dipole's prior cost of it.

    The dipoles take turns, starting from where least squares finds each of them.
    """
    n = products.shape[1]
    activity, costs = _least_squares(gram, band, products), np.zeros(n)
    for _ in range(_PASSES if n > 1 else 1):
        changed = False
        for i in range(n):
            scores, curvature = given_others(gram, band, products, activity, i)
            best, gain = _best_activity(scores, curvature, chain.starts)
            on, costs[i] = most_probable_runs(gain, chain)
            for link in range(len(on)):
                for k in range(chain.starts[link], chain.starts[link + 1]):
                    changed |= (activity[k, i] > 0) != (on[link] and best[link] > 0)
                    activity[k, i] = best[link] * on[link]
        if not changed:
            break
    return activity, costs


@compiled
def _best_activity(
    scores: Array, curvature: Array, starts: Array
) -> tuple[Array, Array]:
    """Return each link's best activity, and the log-evidence that it gives."""
    best, gain = np.zeros(len(starts) - 1), np.zeros(len(starts) - 1)
    for link in range(len(best)):
        excess, weight = 0.0, 0.0
        for k in range(starts[link], starts[link + 1]):
            excess += (scores[k] ** 2 - 1) * curvature[k]
            weight += curvature[k] ** 2
        if excess <= 0 or weight == 0:
            continue
        best[link] = excess / weight
        for k in range(starts[link], starts[link + 1]):
            snr = best[link] * curvature[k]
            gain[link] += (scores[k] ** 2 * snr / (1 + snr) - np.log1p(snr)) / 2
    return best, gain


@compiled
def most_probable_runs(gain: Array, chain: Chain) -> tuple[Array, float]:
    """Choose the active links by Viterbi's algorithm; also return their cost."""
    n, band, onset = len(gain), chain.band, chain.onset
    was_on = np.zeros((n, 2), np.bool_)  # the best predecessor of "off" and of "on"
    off, on = 0.0, -np.inf
    for k in range(n):
        stay = chain.persistence[k] if k and band[k] == band[k - 1] else onset[k]
        was_on[k, 0], was_on[k, 1] = on > off, on - stay > off - onset[k]
        off, on = max(off, on), gain[k] + max(on - stay, off - onset[k])
    chosen, state, cost = np.zeros(n, np.bool_), on > off, -max(on, off)
    for k in range(n - 1, -1, -1):
        chosen[k] = state
        cost += gain[k] * state
        state = was_on[k, int(state)]
    return chosen, cost


@compiled
def _least_squares(gram: Array, band: Array, products: Array) -> Array:
    """Guess the activity: the squared estimate, where its z-score is above two."""
    n = products.shape[1]
    activity, covariance = np.zeros(products.shape), np.empty((n + 1, n))
    for k in range(len(band)):
        if k == 0 or band[k] != band[k - 1]:
            flat = 1e9 / (np.diag(gram[band[k]]) + 1e-30)
            posterior_covariance(gram[band[k]], flat, -1, covariance)
        for i in range(n):
            mean = 0.0
            for j in range(n):
                mean += covariance[i, j] * products[k, j]
            if mean * mean > 4 * covariance[i, i]:
                activity[k, i] = mean * mean
    return activity


@compiled
def _any(activity: Array, k: int, skip: int) -> bool:
    for i in range(activity.shape[1]):  # noqa: SIM110  Numba has no generators
        if activity[k, i] > 0 and i != skip:
            return True
    return False
