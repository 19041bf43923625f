"""The dipoles' amplitudes sample by sample, and when each is on."""

from typing import NamedTuple

import numpy as np

from .._compile import compiled
from .._model.amplitudes import integrate
from .._model.configuration import Configuration
from .._model.window import Window
from .._typing import Array

# Prior variance of an amplitude, over its estimated power: peaks must not be flattened
_WIDENING = 4.0


class Courses(NamedTuple):
    """The amplitudes of the dipoles' unit fields."""

    mean: Array  # (samples, copies, fields)
    variance: Array  # the same
    on: Array  # (samples, fields): the probability of being on


def time_courses(configuration: Configuration, always_on: bool = False) -> Courses:
    """Estimate the amplitudes from all coefficients, not only the active ones.

    The active ones give each dipole's power over time, which is the others' prior. It
    is the same in all copies, so that their amplitudes can be compared.
    """
    parts, basis = configuration.apart(), configuration.window.basis
    active = [part.window.in_wavelets(part.amplitudes) for part in parts]
    series = [
        part.window.corrected(basis.synthesise(own))
        for part, own in zip(parts, active, strict=True)
    ]
    shape = basis.n, configuration.window.n_copies, len(configuration.fields)
    power, energy = (
        np.square(np.hstack(x)).reshape(shape).mean(1) for x in (series, active)
    )
    # The power is spread over the frequencies up to the dipole's typical one
    typical = basis.edges[1:][basis.band] @ (energy + 1e-300) / (energy + 1e-300).sum(0)
    top = np.maximum(typical, basis.edges[1:][basis.band, None])
    prior = _local_mean(power, basis.edges) * np.where(top > typical, 1, basis.n / top)
    means, variances, ons = zip(
        *(_given(part, prior + energy, power, always_on) for part in parts), strict=True
    )
    return Courses(np.hstack(means), np.hstack(variances), np.max(ons, 0))


def _given(
    configuration: Configuration, prior: Array, power: Array, always_on: bool
) -> Courses:
    """Estimate them in one part, from the `prior` by wavelet and `power` by sample."""
    window, basis = configuration.window, configuration.window.basis
    shape = basis.n, window.n_copies, len(configuration.fields)
    gram = configuration.gram[len(window.waves) :]
    if always_on:
        prior += 1 / np.maximum(gram.diagonal(0, 1, 2), 1e-300)[basis.band]
    anchors = {
        i: dipole.anchor
        for i, dipole in enumerate(configuration.dipoles)
        if dipole.anchor and not dipole.turns
    }
    for i, anchor in anchors.items():  # the group knows its power better
        prior[:, i] = anchor.snr / _WIDENING / (gram[basis.band, i, i] + 1e-300)
    if window.baseline is not None:
        prior[0] = 0
    waves = _waves(window)
    data = window.all_coefficients - waves @ configuration.remainder
    weighted = data * window.noise_precision[basis.band, None]
    means, variances, _ = integrate(
        gram,
        basis.band.repeat(shape[1]),
        weighted.reshape(-1, weighted.shape[2]) @ configuration.fields.T,
        _WIDENING * prior.repeat(shape[1], 0),
    )
    flat = basis.n, shape[1] * shape[2]
    means, variances = means.reshape(shape), variances[:: shape[1]]
    for i, anchor in anchors.items():
        _correlate(
            means[..., i], variances[:, i], _WIDENING * prior[:, i], anchor.correlation
        )
    mean = window.corrected(basis.synthesise(means.reshape(flat))).reshape(shape)
    covering = (
        basis.edges[:-1, None] + np.outer(basis.sizes, np.arange(basis.n)) // basis.n
    )
    variance = np.tensordot(basis.sizes / basis.n, variances[covering], 1)
    on = np.full_like(variance, always_on)
    # a group's source is reported throughout, and may have no variance at its peak
    timed = [i for i in np.flatnonzero(power.any(0)).tolist() if i not in anchors]
    for i in [] if always_on else timed:
        peak = power[:, i].argmax()
        by_band = variances[covering[:, peak], i]
        # noise that is not white repeats itself, so a sample is worth less than one
        worth = (basis.sizes @ by_band) ** 2 / (basis.n * basis.sizes @ by_band**2)
        scores = np.sqrt(np.square(mean[..., i]).mean(1) / variance[peak, i])
        # a part in which it is silent cannot tell when it is on
        on[:, i] = on_probability(scores, worth) * configuration.activity[:, i].any()
        on[power[:, i] > power[peak, i] / 2, i] = 1  # the evidence is there
    # what the diffuse part could take over is uncertain too
    shared = configuration.variances[: len(window.waves)]
    shared = shared * configuration.remainder.any(1, keepdims=True)
    variance += np.square(_in_time(window, waves)).mean(1) @ shared
    return Courses(mean, np.broadcast_to(variance[:, None], shape), on)


def _correlate(
    means: Array, variances: Array, prior: Array, correlation: Array
) -> None:
    """Turn a posterior under independent wavelets into that under a `correlation`."""
    on = np.flatnonzero(variances > 0)
    sizes = np.sqrt(prior[on])
    curvature = (prior[on] / variances[on] - 1).clip(0)
    inverse = np.linalg.inv(correlation[np.ix_(on, on)]) + np.diag(curvature)
    covariance = sizes[:, None] * np.linalg.inv(inverse) * sizes
    means[on] = covariance @ (means[on] / variances[on, None])
    variances[on] = covariance.diagonal()


def diffuse_part(configuration: Configuration) -> Array:
    """Return one part's diffuse activity in time: (samples, copies, components)."""
    window, chosen = configuration.window, configuration.diffuse_waves
    sizes, shapes = configuration.diffuse_sizes[chosen, None], window.diffuse_shapes
    share = (sizes @ shapes[chosen])[:, 0] * configuration.precision[chosen]
    courses = _in_time(window, _waves(window))[..., chosen]
    return courses @ (share * configuration.residual[chosen])


def _waves(window: Window) -> Array:
    """Return the (wavelets, copies, waves) coefficients of the waves."""
    rows = np.eye(len(window.band), len(window.waves))
    shape = window.basis.n, window.n_copies, len(window.waves)
    return window.in_wavelets(rows).reshape(shape)


def _in_time(window: Window, coefficients: Array) -> Array:
    flat = coefficients.reshape(len(coefficients), coefficients[0].size)
    return window.corrected(window.basis.synthesise(flat)).reshape(coefficients.shape)


def _local_mean(power: Array, edges: Array) -> Array:
    """Average (samples, dipoles) `power` over the time that each wavelet stands for."""
    parts = []
    for size in np.diff(edges):
        starts = np.arange(size) * len(power) // size
        counts = np.diff(starts, append=len(power))
        parts.append(np.add.reduceat(power, starts) / counts[:, None])
    return np.vstack(parts)


def on_probability(scores: Array, worth: float) -> Array:
    """Smooth a Markov chain of off and on, from an amplitude's z-`scores`.

    When on, the amplitude has the variance of its peak. One sample is `worth` that
    much of an independent value. The prior expects one switch in the window.
    """
    strength = np.square(scores).max()
    odds = worth * (scores**2 * strength / (1 + strength) - np.log1p(strength)) / 2
    return forward_backward(np.exp(odds.clip(-30, 30)), 1 / (len(scores) + 1))


@compiled
def forward_backward(ratio: Array, switch: float) -> Array:
    """Return the probability of "on", given each sample's likelihood `ratio` for it."""
    on, expected = np.empty(len(ratio)), np.full(len(ratio) + 1, 0.5)
    for t in range(len(ratio)):
        on[t] = expected[t] * ratio[t] / (expected[t] * ratio[t] + 1 - expected[t])
        expected[t + 1] = switch + (1 - 2 * switch) * on[t]
    for t in range(len(ratio) - 2, -1, -1):
        stays = (1 - switch) * on[t + 1] / expected[t + 1]
        on[t] *= stays + switch * (1 - on[t + 1]) / (1 - expected[t + 1])
    return on


def bridge(samples: Array, longest: float) -> Array:
    """Fill the gaps of at most `longest` samples in sorted `samples`."""
    runs = np.split(samples, np.flatnonzero(np.diff(samples) > longest + 1) + 1)
    return np.concatenate([np.arange(run[0], run[-1] + 1) for run in runs])


def number_probability(chances: Array) -> Array:
    """Turn independent (dipoles, samples) chances into probabilities of each number."""
    probability = np.zeros((chances.shape[1], len(chances) + 1))
    probability[:, 0] = 1
    for chance in chances[..., None]:
        probability = (1 - chance) * probability + chance * np.roll(
            probability, 1, axis=1
        )
    return probability
