"""The diffuse part: what the dipoles leave of a wave.

In component ``c`` it has the variance ``sum_s g_s * shape_sc``, with three shapes:

- that of random currents all over the cortex, `Model.reach`;
- the noise's in the components that see those well, and
- the noise's in the others: a response stirs what is active anyway, and the sensors and
  the head model have errors.

The sizes ``g`` are zero unless they pay their cost.
"""

import numpy as np

from .._compile import compiled
from .._typing import Array

_ITERATIONS = 12
_RESOLVED = 1e6  # the largest signal-to-noise energy ratio that single precision bears


def principal_waves(
    waves: Array, noise: Array, reach: Array, fields: Array
) -> Array | None:
    """Find the rotation that makes the waves' remainders independent.

    None if there is no need. Remainders that are only noise keep the data's order.
    """
    if len(waves) < 2:
        return None
    scatter, edge = _scatter(waves, noise, reach, fields)
    power, axes = np.linalg.eigh(scatter)
    if power[-1] < edge:
        return None
    quiet = axes[:, power < edge]
    order = np.linalg.eigh(quiet.T * np.arange(len(waves)) @ quiet)[1]
    return np.hstack([axes[:, power >= edge][:, ::-1], quiet @ order])


@compiled(fastmath=True)
def _scatter(
    waves: Array, noise: Array, reach: Array, fields: Array
) -> tuple[Array, float]:
    """Return the remainders' scatter, and the largest eigenvalue that noise gives."""
    count, rank = waves.shape
    level, size, weight = np.zeros(rank), 0.0, np.empty(rank)
    for j in range(count):
        residual = _beside(waves[j], noise[j], fields)[0]
        excess = _inner(residual, residual, 1 / noise[j]) - rank
        size += np.log(max(excess, rank / 2)) / count
        for c in range(rank):
            level[c] += noise[j, c] / count
    # components count alike where a typical remainder is above the noise
    g, mean, square = np.exp(size) / (reach / level).sum(), 0.0, 0.0
    for c in range(rank):
        weight[c] = g * reach[c] / (g * reach[c] + level[c]) ** 2
        mean += weight[c] * level[c]
        square += (weight[c] * level[c]) ** 2
    scatter, residuals = np.empty((count, count)), np.empty((count, rank))
    for j in range(count):
        residual = _beside(waves[j], 1 / weight, fields)[0]
        for c in range(rank):
            residuals[j, c] = residual[c]
        for k in range(j + 1):
            scatter[j, k] = scatter[k, j] = _inner(residual, residuals[k], weight)
    return scatter, (np.sqrt(mean) + np.sqrt(count * square / mean)) ** 2


@compiled(fastmath=True)
def fit_remainder(
    waves: Array,
    noise: Array,
    reach: Array,
    floor_shape: Array,
    fields: Array,
    cost: float,
) -> tuple[Array, float]:
    """Find the sizes in each wave, beside dipoles of any amplitude.

    Returns the (waves, components) precisions, and the log posterior odds of these
    sizes against zero, were there no dipole.
    """
    precision, odds = 1 / noise, 0.0
    shapes = np.empty((3, len(reach)))
    for j, y in enumerate(waves):
        floor = max(_inner(y, y, precision[j]) / _RESOLVED, 1.0)
        own, sizes = floor * noise[j], np.zeros(3)
        for c in range(len(y)):
            shapes[0, c], shapes[1, c], shapes[2, c] = reach[c], own[c], floor_shape[c]
            precision[j, c] = 1 / own[c]
        variance = own.copy()
        residual, kept, previous = _beside(y, variance, fields)
        best, paid = previous + cost, 0.0
        for _ in range(_ITERATIONS):
            _score(residual, kept, variance, own, shapes, sizes)
            for c in range(len(y)):
                variance[c] = own[c]
                for s in range(3):
                    variance[c] += sizes[s] * shapes[s, c]
            residual, kept, fit = _beside(y, variance, fields)
            if fit > best:
                best, paid = fit, cost
                for c in range(len(y)):
                    precision[j, c] = 1 / variance[c]
            if abs(fit - previous) < 0.05:
                break
            previous = fit
        odds += _log_density(y, 1 / precision[j]) - _log_density(y, noise[j]) - paid
    return precision, odds


@compiled(fastmath=True)
def _beside(y: Array, variance: Array, fields: Array) -> tuple[Array, Array, float]:
    """Project out `fields`: the residual, its degrees of freedom, its log-density."""
    n, rank = fields.shape
    residual, kept, volume = y.copy(), np.ones(rank), 0.0
    basis, weight = fields.copy(), 1 / variance
    for i in range(n):  # Gram and Schmidt's method, under the weights
        for j in range(i):
            along = _inner(basis[i], basis[j], weight)
            for c in range(rank):
                basis[i, c] -= along * basis[j, c]
        length = _inner(basis[i], basis[i], weight)
        length += 1e-9 * _inner(fields[i], fields[i], weight) + 1e-300
        along, volume = _inner(basis[i], y, weight) / length, volume + np.log(length)
        for c in range(rank):
            residual[c] -= along * basis[i, c]
            basis[i, c] /= np.sqrt(length)
            kept[c] -= basis[i, c] ** 2 * weight[c]
    return residual, kept, _log_density(residual, variance) - volume / 2


@compiled(fastmath=True)
def _score(
    residual: Array,
    kept: Array,
    variance: Array,
    noise: Array,
    shapes: Array,
    sizes: Array,
) -> None:
    """Move `sizes` by a step of Fisher's scoring: least squares, with none negative."""
    n = len(sizes)
    curvature, slope = np.zeros((n, n)), np.zeros(n)
    for s in range(n):
        for c in range(len(noise)):
            excess = residual[c] ** 2 - kept[c] * noise[c]
            slope[s] += shapes[s, c] * excess / variance[c] ** 2
        for t in range(s + 1):
            for c in range(len(noise)):
                curvature[s, t] += (
                    kept[c] * shapes[s, c] * shapes[t, c] / variance[c] ** 2
                )
            curvature[t, s] = curvature[s, t]
    for _ in range(30):
        for s in range(n):
            left = slope[s]
            for t in range(n):
                left -= curvature[s, t] * sizes[t]
            sizes[s] = max(sizes[s] + left / (curvature[s, s] + 1e-300), 0.0)


@compiled(fastmath=True)
def _inner(a: Array, b: Array, weight: Array) -> float:
    total = 0.0
    for c in range(len(a)):
        total += a[c] * b[c] * weight[c]
    return total


@compiled(fastmath=True)
def _log_density(y: Array, variance: Array) -> float:
    total, product = 0.0, 1.0
    for c in range(len(y)):
        total, product = total + y[c] * y[c] / variance[c], product * variance[c]
        if not 1e-150 < product < 1e150:  # logarithms are slow, so they are pooled
            total, product = total + np.log(product), 1.0
    return -(total + np.log(product)) / 2
