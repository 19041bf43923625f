"""Whether a dipole is a source, or a place where the noise is louder than modelled.

A generator of alpha, or a muscle, puts more noise into one field and one band than the
spectrum of that field's components says. So in each band, the variance along a dipole's
own field is multiplied by an unknown factor with a power-law prior, and the factor is
integrated out both with and without the dipole. Replicates of the noise measure it, or
else the data around the window do, and the baseline, in which no source is active.
"""

import numpy as np

from .. import _hyperparameters as hyper
from .._compile import compiled
from .._noise.spectrum import Witness
from .._typing import Array
from .amplitudes import activity_gain, most_probable_runs
from .configuration import Configuration

_FACTORS = 2 ** np.arange(0, 6.5, 0.5)
_COLOURED = 0.6  # standard deviation of log power in 1/sqrt(f) noise, over 5 octaves
_FREEDOM = 4  # of a dipole's position and orientation


def source_log_odds(
    configuration: Configuration, index: int, support: float | None = None
) -> float:
    """Compute the log posterior odds that a dipole is a source, and not noise.

    `support` is as from `Configuration.support`, if it is known better.
    """
    support = configuration.support(index) if support is None else support
    window, dipole = configuration.window, configuration.dipoles[index]
    squared, n_bands = np.square(configuration.scores(index)), len(window.precision)
    chain = window.band, window.onset_cost, window.persistence_cost, n_bands
    plain = _sparse(squared, _FACTORS[:1], *chain).sum()
    evidence = support + hyper.DIPOLE_COST - dipole.occam
    if min(plain, evidence) <= 0:
        return support
    # A pattern that no dipole makes, in step with this one, is noise to it. Noise alone
    # gives a median of 0.45
    evidence /= max(np.median(configuration.in_step(index)), 1)
    # Only this much of the signal is beyond what the other dipoles could do
    squared *= min(evidence / plain, 1)
    noise = _gaussian(squared, window.band, n_bands)
    noise -= _tail(configuration, index) * np.log(_FACTORS)
    noise += _testimony(window.witness, dipole.field, window.persistence_cost, n_bands)
    source = noise + _sparse(squared * window.open, _FACTORS, *chain)
    # Each band's factor is summed over
    with_it, without = np.logaddexp.reduce([source, noise], axis=2).sum(1)
    robust = min(max(with_it - without, 1), evidence)
    # less evidence leaves position and orientation less determined, and so cheaper
    occam = dipole.occam + _FREEDOM / 2 * np.log(evidence / robust)
    return float(robust + min(occam, 0) - hyper.DIPOLE_COST)


def _testimony(
    witness: Witness, field: Array, persistence: float, n_bands: int
) -> Array:
    """Compute the (bands, factors) log-likelihood of other data than the window's."""
    variance = witness.precision @ field**2
    squared = np.square(witness.weighted @ field) / variance[witness.own_band]
    # the source may be active out there too
    chain = witness.band, witness.onset_cost, persistence, n_bands
    active = _sparse(squared * witness.open, _FACTORS, *chain)
    return _gaussian(squared, witness.band, n_bands) + active


def _gaussian(squared: Array, band: Array, n_bands: int) -> Array:
    """Compute the (bands, factors) log-likelihood of squared z-scores of noise."""
    energy, count = (np.bincount(band, x, n_bands) for x in (squared, None))
    return -(np.outer(count, np.log(_FACTORS)) + np.outer(energy, 1 / _FACTORS)) / 2


@compiled
def _sparse(
    squared: Array,
    factors: Array,
    band: Array,
    onset: Array,
    persistence: float,
    n_bands: int,
) -> Array:
    """Compute the (bands, factors) log-evidence of the most probable activity."""
    evidence, gain = np.zeros((n_bands, len(factors))), np.empty(len(band))
    for f in range(len(factors)):
        for k in range(len(band)):
            gain[k] = activity_gain(squared[k] / factors[f])
        on = most_probable_runs(gain, band, onset, persistence)[0]
        for k in range(len(band)):
            if on[k]:
                continued = k > 0 and on[k - 1] and band[k - 1] == band[k]
                cost = persistence if continued else onset[k]
                evidence[band[k], f] += gain[k] - cost
    return evidence


def _tail(configuration: Configuration, index: int) -> float:
    """Find the prior's exponent.

    The tail is light in flat noise, which has no rhythms, and in a widespread response,
    where what is loud is seldom background.
    """
    bands = np.unique(configuration.window.band)
    colour = np.log(configuration.gram[bands, index, index]).std()
    lightness = max(_COLOURED / (colour + 1e-9), configuration.window.spectrum.response)
    return hyper.BACKGROUND_TAIL * float(np.clip(lightness, 1, 2))
