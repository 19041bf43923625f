"""What is left to one dipole when the others are integrated out.

The others have free amplitudes in each row in which they are active. Each may
also shift and turn a little: that adds its tangents times its mean amplitude, with
standard normal weights. Without these, Gibbs sweeps crawl and radii are too small.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from .._compile import compiled
from .._typing import Array
from .amplitudes import posterior_covariance, repeats
from .likelihood import Conditional
from .window import Window


def condition(
    window: Window,
    precision: Array,
    waveform: Array,
    fields: Array,
    tangents: list[Array],
    activity: Array,
    amplitudes: Array,
) -> Conditional:
    """Condition a dipole with `waveform` on others with these (n, ...) properties.

    `precision` is by band. Each of `tangents` is (any number, components); `activity`
    and `amplitudes` are (rows, n).
    """
    rows = np.flatnonzero((waveform != 0) | activity.any(1))
    waveform, band = waveform[rows], window.band[rows]
    count = np.searchsorted(rows, len(window.waves))
    waves, others = rows[:count], rows[count:] - len(window.waves)
    observed = np.vstack(
        [window.wave_rows[waves] * precision[waves], window.weighted[others]]
    )
    data = waveform @ observed
    total = np.bincount(band, waveform**2, len(precision)) @ precision
    if not len(fields):
        return Conditional(data, total, fields)
    bands, band = np.unique(band, return_inverse=True)
    vectors = np.vstack([fields, *tangents])
    weighted = (vectors * precision[bands, None]).reshape(-1, len(data))
    absorbed, roots, cross, curvature, slope = _accumulate(
        (weighted @ vectors.T).reshape(len(bands), len(vectors), len(vectors)),
        band,
        observed @ vectors.T,
        waveform,
        activity[rows],
        amplitudes[rows],
        np.repeat(np.arange(len(fields)), [len(own) for own in tangents]),
    )
    if len(slope):
        factor = dpotrf(curvature, lower=True)[0]
        solved = dtrtrs(factor, np.column_stack([slope, cross]), lower=True)[0]
        absorbed = absorbed + solved[:, 0] @ solved[:, 1:]
        roots = np.vstack([roots, solved[:, 1:]])
    return Conditional(data - absorbed @ weighted, total, roots @ weighted)


@compiled
def _accumulate(
    gram: Array,
    band: Array,
    products: Array,
    waveform: Array,
    activity: Array,
    amplitudes: Array,
    owner: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """Sum over the rows, in terms of the weighted fields and tangents by band.

    Returns what the amplitudes absorb of the data and of a field (as a root); and the
    tangents' coupling to a field, their curvature and their slope.
    """
    n_bands, size, n = len(gram), gram.shape[1], activity.shape[1]
    m = size - n
    absorbed, shared = np.zeros(n_bands * size), np.zeros((n_bands, n, n))
    cross, curvature, slope = np.zeros((m, n_bands * size)), np.eye(m), np.zeros(m)
    covariance, taken = np.empty((n + 1, n)), np.empty(n)
    # The sums of products of the amplitudes and the waveform with both, and with the
    # data, over rows that have one prior
    left, right = np.empty(n + 1), np.empty(2 * n + 1)
    sums = np.zeros((n + 1, 2 * n + 1))
    for k in range(len(band)):
        left[n] = right[n] = waveform[k]
        for i in range(n):
            left[i] = right[i] = amplitudes[k, i]
            right[n + 1 + i] = products[k, i]
        for i in range(n + 1):
            for j in range(len(right) if left[i] else 0):
                sums[i, j] += left[i] * right[j]
        for t in range(m):
            slope[t] += left[owner[t]] * products[k, n + t]
        if k + 1 < len(band) and repeats(band, activity, k + 1, -1):
            continue
        g, at = gram[band[k]], band[k] * size
        posterior_covariance(g, activity[k], -1, covariance)
        for i in range(n):
            for j in range(n):
                absorbed[at + i] += covariance[i, j] * sums[n, n + 1 + j]
                shared[band[k], i, j] += sums[n, n] * covariance[i, j]
        for t in range(m):
            own = sums[owner[t]]
            if own[owner[t]] == 0:
                continue
            cross[t, at + n + t] += own[n]
            for i in range(n):
                taken[i] = 0.0
                for j in range(n):
                    taken[i] += g[n + t, j] * covariance[j, i]
                cross[t, at + i] -= own[n] * taken[i]
                slope[t] -= taken[i] * own[n + 1 + i]
            for u in range(t + 1):
                rest = g[n + t, n + u]
                for i in range(n):
                    rest -= taken[i] * g[n + u, i]
                curvature[t, u] += own[owner[u]] * rest
        sums[:] = 0.0
    roots, filled = np.zeros((n_bands * n, n_bands * size)), 0
    for b in range(n_bands):  # Cholesky's method, which skips the inactive dipoles
        for i in range(n):
            if shared[b, i, i] <= 0:
                continue
            root = shared[b, i] / np.sqrt(shared[b, i, i])
            for j in range(i, n):
                roots[filled, b * size + j] = root[j]
                for h in range(i, n):
                    shared[b, j, h] -= root[j] * root[h]
            filled += 1
    return absorbed, roots[:filled], cross, curvature, slope
