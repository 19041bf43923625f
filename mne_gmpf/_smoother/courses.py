"""The dipoles' amplitudes sample by sample, and when each is on."""

from typing import NamedTuple

import numpy as np

from .._compile import compiled
from .._model.configuration import Configuration
from .._model.window import Window
from .._typing import Array


class Courses(NamedTuple):
    """The amplitudes of the dipoles' unit fields."""

    mean: Array  # (samples, copies, fields)
    variance: Array  # (samples, fields)
    on: Array  # (samples, fields): the probability of being on


def time_courses(configuration: Configuration) -> Courses:
    """Turn the amplitudes' posterior in the rows into one in time."""
    window, basis = configuration.window, configuration.window.basis
    count = len(window.waves)
    shape = basis.n, window.n_copies, len(configuration.fields)
    coefficients = window.in_wavelets(configuration.amplitudes)
    mean = window.corrected(basis.synthesise(coefficients)).reshape(shape)
    # In a band where a dipole is active, a silent coefficient may only be too small
    energy = np.square(coefficients).reshape(shape).mean(1)
    peaks = np.maximum.reduceat(energy, basis.edges[:-1])
    by_band = peaks / (1 + peaks * configuration.gram[count:].diagonal(0, 1, 2))
    noise = basis.sizes @ by_band / basis.n
    on, power = np.zeros((basis.n, len(noise))), np.square(mean).mean(1)
    for i in np.flatnonzero(noise):
        # noise that is not white repeats itself, so a sample is worth less than one
        worth = basis.n / (basis.sizes @ np.square(by_band[:, i] / noise[i]))
        on[:, i] = on_probability(np.sqrt(power[:, i] / noise[i]), worth)
        on[power[:, i] > power[:, i].max() / 2, i] = 1  # the evidence is there
    waves = np.square(_in_time(window, _waves(window))).mean(1)
    return Courses(mean, noise + waves @ configuration.variances[:count], on)


def diffuse_part(configuration: Configuration) -> Array:
    """Return the diffuse part in time: (samples, copies, components)."""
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
