"""The dipoles' amplitudes: their sparse prior, and their Gaussian integral.

In coefficient ``k``, dipole ``i`` has the amplitude ``a ~ N(0, activity[k, i])``. The
data enter as `products` ``F D y`` and as one `gram` matrix ``F D F'`` for each `band`,
where ``F`` holds the dipoles' fields and ``D`` is the band's noise precision.
"""

import numpy as np

from .._compile import compiled
from .._typing import Array

_PASSES = 3


@compiled
def posterior_covariance(gram: Array, activity: Array, skip: int, out: Array) -> float:
    """Write one coefficient's posterior covariance of all amplitudes but `skip`.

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
def activity_gain(squared: float) -> float:
    """Return the log-evidence that a squared z-score gives for its best activity."""
    return (squared - 1 - np.log(squared)) / 2 if squared > 1 else 0.0


@compiled
def fit_activity(
    gram: Array, band: Array, products: Array, onset: Array, persistence: float
) -> tuple[Array, Array]:
    """Find the most probable activity, and each dipole's prior cost of it.

    Along a band, being active is a Markov chain: a run of active coefficients costs
    `onset` for its first and `persistence` for each further one. The dipoles take
    turns, starting from where least squares finds each of them.
    """
    n_coefficients, n = products.shape
    activity, costs = _least_squares(gram, band, products), np.zeros(n)
    best, gain = np.empty(n_coefficients), np.empty(n_coefficients)
    for _ in range(_PASSES if n > 1 else 1):
        changed = False
        for i in range(n):
            scores, curvature = given_others(gram, band, products, activity, i)
            for k in range(n_coefficients):
                squared = scores[k] ** 2
                best[k] = (squared - 1) / curvature[k] if squared > 1 else 0.0
                gain[k] = activity_gain(squared)
            on, costs[i] = most_probable_runs(gain, band, onset, persistence)
            for k in range(n_coefficients):
                changed |= (activity[k, i] > 0) != (on[k] and best[k] > 0)
                activity[k, i] = best[k] * on[k]
        if not changed:
            break
    return activity, costs


@compiled
def most_probable_runs(
    gain: Array, band: Array, onset: Array, persistence: float
) -> tuple[Array, float]:
    """Choose the active coefficients by Viterbi's algorithm; also return their cost."""
    n = len(gain)
    was_on = np.zeros((n, 2), np.bool_)  # the best predecessor of "off" and of "on"
    off, on = 0.0, -np.inf
    for k in range(n):
        stay = persistence if k and band[k] == band[k - 1] else onset[k]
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
