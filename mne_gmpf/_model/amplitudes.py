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

    A link is a wave, or a wavelet in some copies. Its rows share their activity.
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
    covariance, evidence, volume = np.empty((n + 1, n)), 0.0, 0.0
    for k in range(len(band)):
        if not _any(activity, k, -1):
            continue
        if not repeats(band, activity, k, -1):
            volume = posterior_covariance(gram[band[k]], activity[k], -1, covariance)
        evidence -= volume / 2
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
    covariance, taken, curvature = np.empty((n + 1, n)), np.empty(n), 0.0
    for k in range(len(band)):
        b = band[k]
        if not repeats(band, activity, k, index):
            curvature, taken[:] = gram[b, index, index], 0.0
            if _any(activity, k, index):
                posterior_covariance(gram[b], activity[k], index, covariance)
                for i in range(n):
                    for j in range(n):
                        taken[i] += gram[b, index, j] * covariance[j, i]
                    curvature -= taken[i] * gram[b, i, index]
        slope = products[k, index]
        for i in range(n):
            slope -= taken[i] * products[k, i]
        if curvature > 0:
            scores[k], curvatures[k] = slope / np.sqrt(curvature), curvature
    return scores, curvatures


@compiled
def fit_activity(
    gram: Array, band: Array, products: Array, chain: Chain, wide: Array, loud: Array
) -> tuple[Array, Array]:
    """Find the most probable activity, and each field's prior cost of it.

    The fields take turns, starting from where least squares finds each of them. The
    `wide` ones start silent, and may be active in the `loud` links only.
    """
    n = products.shape[1]
    activity, costs = _least_squares(gram, band, products, chain, wide), np.zeros(n)
    for _ in range(_PASSES if n > 1 else 1):
        changed = False
        for i in range(n):
            scores, curvature = given_others(gram, band, products, activity, i)
            best, gain = _best_activity(scores, curvature, chain.starts)
            for link in range(len(gain) * wide[i]):
                best[link], gain[link] = (
                    best[link] * loud[link],
                    gain[link] * loud[link],
                )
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
def _least_squares(
    gram: Array, band: Array, products: Array, chain: Chain, silent: Array
) -> Array:
    """Guess a link's activity: its mean squared estimate, where that stands out."""
    n = products.shape[1]
    activity, covariance = np.zeros(products.shape), np.empty((n + 1, n))
    for link in range(len(chain.band)):
        start, stop = chain.starts[link], chain.starts[link + 1]
        if start == 0 or band[start] != band[start - 1]:
            flat = 1e9 * ~silent / (np.diag(gram[band[start]]) + 1e-30)
            posterior_covariance(gram[band[start]], flat, -1, covariance)
        for i in range(n):
            power = 0.0
            for k in range(start, stop):
                mean = 0.0
                for j in range(n):
                    mean += covariance[i, j] * products[k, j]
                power += mean * mean / (stop - start)
            if power > (1 + 3 / np.sqrt(stop - start)) * covariance[i, i]:
                activity[start:stop, i] = power
    return activity


@compiled
def repeats(band: Array, activity: Array, k: int, skip: int) -> bool:
    """Tell whether row `k` has the prior of the one before, as a link's rows do."""
    if k == 0 or band[k] != band[k - 1]:
        return False
    for i in range(activity.shape[1]):
        if activity[k, i] != activity[k - 1, i] and i != skip:
            return False
    return True


@compiled
def _any(activity: Array, k: int, skip: int) -> bool:
    for i in range(activity.shape[1]):  # noqa: SIM110  Numba has no generators
        if activity[k, i] > 0 and i != skip:
            return True
    return False
