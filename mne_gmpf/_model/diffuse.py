"""What the dipoles leave of a wave: diffuse activity, and what no brain makes.

In component ``c``, the wave's remainder has the variance

    g * reach_c + (1 + h) * noise_c

`reach` is the variance that random activity all over the cortex gives. ``h`` takes up
errors of the sensors and artefacts. Both are zero unless they pay their cost.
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
        size += np.log(_inner(waves[j], waves[j], 1 / noise[j]) + 1e-300) / count
        for c in range(rank):
            level[c] += noise[j, c] / count
    # components count alike where a typical wave is above the noise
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
    waves: Array, noise: Array, reach: Array, fields: Array, cost: float
) -> tuple[Array, Array, float]:
    """Find ``g`` and ``h`` of each wave, beside dipoles of any amplitude.

    Returns the (waves, components) precisions, the (waves, 2) sizes, and the log
    posterior odds of these sizes against zero, were there no dipole.
    """
    precision, sizes, odds = 1 / noise, np.zeros((len(waves), 2)), 0.0
    for j in range(len(waves)):
        y = waves[j]
        own = noise[j] * max(_inner(y, y, precision[j]) / _RESOLVED, 1.0)
        variance, g, h = own.copy(), 0.0, 0.0
        residual, kept, plain = _beside(y, variance, fields)
        best, previous = plain + cost, plain
        for _ in range(_ITERATIONS):
            g, h = _score(residual, kept, variance, own, reach)
            variance = g * reach + (1 + h) * own
            residual, kept, fit = _beside(y, variance, fields)
            if fit > best:
                best, sizes[j, 0], sizes[j, 1] = fit, g, h
            if abs(fit - previous) < 0.05:
                break
            previous = fit
        variance = sizes[j, 0] * reach + (1 + sizes[j, 1]) * own
        precision[j] = 1 / variance
        odds += _log_density(y, variance) - _log_density(y, noise[j])
        odds -= cost * (sizes[j, 0] + sizes[j, 1] > 0)
    return precision, sizes, odds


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
    residual: Array, kept: Array, variance: Array, noise: Array, reach: Array
) -> tuple[float, float]:
    """Take a step of Fisher's scoring: least squares, with neither size negative."""
    gg = gh = hh = on_g = on_h = 1e-300
    for c in range(len(noise)):
        a, b = reach[c] / variance[c], noise[c] / variance[c]
        excess = (residual[c] ** 2 - kept[c] * noise[c]) / variance[c]
        gg, gh, hh = gg + kept[c] * a * a, gh + kept[c] * a * b, hh + kept[c] * b * b
        on_g, on_h = on_g + a * excess, on_h + b * excess
    g, h = hh * on_g - gh * on_h, gg * on_h - gh * on_g
    if min(g, h) > 0 and gh * gh < (1 - 1e-9) * gg * hh:
        return g / (gg * hh - gh * gh), h / (gg * hh - gh * gh)
    if on_g / np.sqrt(gg) > on_h / np.sqrt(hh):
        return max(on_g / gg, 0.0), 0.0
    return 0.0, max(on_h / hh, 0.0)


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
