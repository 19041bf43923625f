"""How large each source and the diffuse part are in a wave.

A wave is Gaussian, and its covariance is a sum of known shapes with free sizes:

    diag(noise) + sum_s g_s diag(shape_s) + sum_i activity_i F_i' F_i

``F_i`` holds the fields of source ``i``. Each size is zero or has its likeliest value,
which MacKay's fixed-point iteration finds. One that is not zero pays a cost.
"""

from typing import NamedTuple

import numpy as np

from .. import _hyperparameters as hyper
from .._compile import compiled
from .._typing import Array
from .window import Window

_ITERATIONS, _CONVERGED = 40, 0.05  # nats
_FIRST_STEPS = 3
_FADED = 0.3  # after those, the degrees of freedom of a source that is lost
_REVIVED = 1e-6  # of a size's usual start: from zero it could not grow
_NEGLIGIBLE = 0.01  # of the noise's variance


class Fit(NamedTuple):
    """The likeliest sizes in each wave, with some of the diffuse part's shapes."""

    activity: Array  # (waves, sources)
    sizes: Array  # (waves, shapes)
    value: Array  # (waves,): the log-density, less the costs of the activity


class WaveFits(NamedTuple):
    """The most probable sizes, their diffuse part's cost, and the fits behind them."""

    activity: Array
    sizes: Array
    cost: float
    tried: dict[int, Fit]  # by the number of shapes


def fit_waves(
    window: Window, fields: Array, source: Array, near: dict[int, Fit], changed: int
) -> WaveFits:
    """Choose between no diffuse part and one, and fit the sizes.

    A response with a diffuse part has errors of the sensors in every wave. Currents
    and stirred noise cost more, wave by wave. The search starts from any fits `near`,
    which differ in the source `changed`.
    """
    waves, shapes, tried = window.wave_rows, window.diffuse_shapes, {}
    energy = np.vecdot(waves, waves)[:, None]

    def fit(count: int) -> Fit:
        own = shapes[:, :count].copy()
        activity = energy.repeat(source.max(initial=-1) + 1, 1)
        sizes = energy / (count**2 * own.sum(2))
        if start := near.get(count):
            anew = (start.activity == 0) & (np.arange(activity.shape[1]) == changed)
            activity = np.where(anew, activity, start.activity)
            sizes = np.maximum(start.sizes[:, :count], _REVIVED * sizes)
        value = fit_sizes(
            waves,
            window.wave_variance,
            own,
            fields,
            source,
            hyper.WAVE_COST,
            activity,
            sizes,
        )
        tried[count] = Fit(
            activity, np.hstack([sizes, 0 * shapes[:, count:, 0]]), value
        )
        return tried[count]

    bare, full = fit(0), fit(shapes.shape[1])
    if (full.value - bare.value).clip(0).sum() > hyper.DIFFUSE_COST:
        errors = fit(1)
        gains = (full.value - errors.value - hyper.DIFFUSE_WAVE_COST).clip(0)
        if (errors.value + gains - bare.value).sum() > hyper.DIFFUSE_COST:
            return WaveFits(
                np.where(gains[:, None] > 0, full.activity, errors.activity),
                np.where(gains[:, None] > 0, full.sizes, errors.sizes),
                hyper.DIFFUSE_COST + np.count_nonzero(gains) * hyper.DIFFUSE_WAVE_COST,
                tried,
            )
    return WaveFits(bare.activity, bare.sizes, 0.0, tried)


@compiled
def fit_sizes(
    waves: Array,
    noise: Array,
    shapes: Array,
    fields: Array,
    source: Array,
    cost: float,
    activity: Array,
    sizes: Array,
) -> Array:
    """Move the (waves, sources) `activity` and (waves, shapes) `sizes` to their best.

    `shapes` is (waves, shapes, components), and `source` says whose each field is.
    Returns each wave's log-density, less the `cost` of each active source.
    """
    values, largest = np.empty(len(waves)), np.zeros(waves.shape[1])
    for field in fields:
        for c in range(len(field)):
            largest[c] = max(largest[c], field[c] ** 2)
    for j, y in enumerate(waves):
        least = _NEGLIGIBLE / _inner(y, y)
        reached = len(y)  # no field counts in the last components
        while reached and largest[reached - 1] < least * noise[j, reached - 1]:
            reached -= 1
        values[j] = _maximise(
            y, noise[j], shapes[j], fields, reached, source, cost, activity[j], sizes[j]
        )
    return values


@compiled(fastmath=True)
def _maximise(
    y: Array,
    noise: Array,
    shapes: Array,
    fields: Array,
    reached: int,
    source: Array,
    cost: float,
    activity: Array,
    sizes: Array,
) -> float:
    """Move `activity` and `sizes` to their best; return the log-density less costs."""
    m, rank = fields.shape
    precision, pull, kept = np.empty(rank), np.empty(rank), np.empty(rank)
    weighted, gram, slope = np.empty((m, reached)), np.empty((m, m)), np.empty(m)
    root, mean, previous = np.empty((m, m)), np.empty(m), -1e300
    plain = value = 0.0
    for step in range(_ITERATIONS + len(activity)):
        on = np.array([i for i in range(m) if activity[source[i]] > 0], np.intp)
        if len(sizes) or not step:
            plain = _weigh(y, noise, shapes, sizes, precision)
            for a, i in enumerate(on):
                for c in range(reached):
                    weighted[i, c] = fields[i, c] * precision[c]
                slope[i] = _inner(weighted[i], y)
                for k in on[: a + 1]:
                    gram[i, k] = _inner(weighted[i], fields[k])
        value = plain - cost * np.count_nonzero(activity)
        for a, i in enumerate(on):
            value -= np.log(activity[source[i]]) / 2
            for b in range(a + 1):
                root[a, b] = gram[i, on[b]]
            root[a, a] = root[a, a] * (1 + 1e-12) + 1 / activity[source[i]]
        value -= invert_root(root, len(on))
        mean[:] = 0.0
        for a in range(len(on)):
            white = 0.0
            for b in range(a + 1):
                white += root[a, b] * slope[on[b]]
            value += white * white / 2
            for b in range(a + 1):
                mean[b] += root[a, b] * white
        if abs(value - previous) < _CONVERGED or step >= _ITERATIONS - 1:
            weakest, gain = _weakest(root, mean, source[on], activity)
            if gain >= cost:
                break
            activity[weakest], previous = 0.0, 1e300
            continue
        previous = value
        if len(sizes):
            _residual(y, precision, weighted, on, root, mean, pull, kept)
            for s in range(len(sizes)):
                sizes[s] *= _inner(shapes[s], pull) / (_inner(shapes[s], kept) + 1e-300)
        energy, freedom = np.zeros(len(activity)), np.zeros(len(activity))
        for a, i in enumerate(source[on]):
            energy[i] += mean[a] ** 2
            freedom[i] += 1
            for b in range(a, len(on)):
                freedom[i] -= root[b, a] ** 2 / activity[i]
        for i in range(len(activity)):
            least = _FADED if step >= _FIRST_STEPS else 1e-3
            activity[i] = energy[i] / freedom[i] if freedom[i] > least else 0.0
    return value


@compiled(fastmath=True)
def _weigh(
    y: Array, noise: Array, shapes: Array, sizes: Array, precision: Array
) -> float:
    """Write the precision beside the sources; return the log-density without them."""
    for c in range(len(y)):
        precision[c] = noise[c]
    for s in range(len(sizes)):
        for c in range(len(y)):
            precision[c] += sizes[s] * shapes[s, c]
    total, product = 0.0, 1.0
    for c in range(len(y)):
        product *= precision[c]
        if not 1e-150 < product < 1e150:  # logarithms are slow, so they are pooled
            total, product = total + np.log(product), 1.0
    for c in range(len(y)):
        precision[c] = 1 / precision[c]
        total += y[c] * y[c] * precision[c]
    return -(total + np.log(product)) / 2


@compiled(fastmath=True)
def _residual(
    y: Array,
    precision: Array,
    weighted: Array,
    on: Array,
    root: Array,
    mean: Array,
    pull: Array,
    kept: Array,
) -> None:
    """Write the weighted residual's squares as `pull`, and their expected values."""
    part = np.empty(weighted.shape[1])
    for c in range(len(y)):
        pull[c], kept[c] = precision[c] * y[c], precision[c]
    for a in range(len(on)):
        part[:] = 0.0
        for b in range(a + 1):
            factor, row = root[a, b], weighted[on[b]]
            for c in range(len(part)):
                part[c] += factor * row[c]
        row = weighted[on[a]]
        for c in range(len(part)):
            pull[c] -= mean[a] * row[c]
            kept[c] -= part[c] * part[c]
    for c in range(len(y)):
        pull[c], kept[c] = pull[c] * pull[c], max(kept[c], 0.0)


@compiled
def _weakest(
    root: Array, mean: Array, source: Array, activity: Array
) -> tuple[int, float]:
    """Find the active source whose silence would lose least, and that loss."""
    weakest, least, n = -1, 1e300, len(source)
    for i in range(len(activity)):
        own = np.array([a for a in range(n) if source[a] == i], np.intp)
        if not len(own):
            continue
        block = np.zeros((len(own), len(own)))  # its amplitudes' posterior covariance
        for a in range(len(own)):
            for b in range(a + 1):
                for k in range(own[a], n):
                    block[a, b] += root[k, own[a]] * root[k, own[b]]
        gain = invert_root(block, len(own)) - len(own) * np.log(activity[i]) / 2
        for a in range(len(own)):
            white = 0.0
            for b in range(a + 1):
                white += block[a, b] * mean[own[b]]
            gain += white * white / 2
        if gain < least:
            weakest, least = i, gain
    return weakest, least


@compiled(fastmath=True)
def invert_root(matrix: Array, n: int) -> float:
    """Overwrite a matrix' lower (n, n) triangle with its inverse Cholesky factor.

    Returns half its log-determinant.
    """
    half = 0.0
    for a in range(n):
        least = 1e-14 * abs(matrix[a, a]) + 1e-300  # rounding may take a pivot to zero
        for b in range(a + 1):
            left = matrix[a, b]
            for k in range(b):
                left -= matrix[a, k] * matrix[b, k]
            matrix[a, b] = left / matrix[b, b] if b < a else np.sqrt(max(left, least))
        half += np.log(matrix[a, a])
    for a in range(n):
        matrix[a, a] = 1 / matrix[a, a]
        for b in range(a):
            total = 0.0
            for k in range(b, a):
                total += matrix[a, k] * matrix[k, b]
            matrix[a, b] = -total * matrix[a, a]
    return half


@compiled(fastmath=True)
def _inner(a: Array, b: Array) -> float:
    total = 0.0
    for c in range(len(a)):
        total += a[c] * b[c]
    return total
