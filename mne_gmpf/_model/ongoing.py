"""The kind of a dipole: a source, a generator of ongoing activity, or a hot spot.

A generator of alpha, or a muscle, has amplitudes that are stationary in each band: it
multiplies the noise along its field by a factor with a power-law prior. A source has
sparse activity on top of that. Replicates of the noise measure the factors, or else the
data around the window do.

The diffuse part is uneven, and has hot spots. So a source with a single field must show
its sparse activity above that part as well. In a rhythm, it must show a change of power
that is more than its swings between trials.
"""

import numpy as np

from .._compile import compiled
from .._typing import Array
from .amplitudes import Chain, most_probable_runs
from .window import Window

_LARGEST = 8  # octaves of the factor


def sparse_odds(window: Window, field: Array, scores: Array) -> float:
    """Compute the log-evidence of sparse activity, from a field's z-`scores` by row."""
    chain, copies = window.wavelet_chain, window.n_copies
    squared = np.square(window.waves.restore(scores[:, None])).reshape(-1, copies)
    n_bands, witness = len(window.noise_precision), window.witness
    # more copies measure a factor more finely
    steps = round(2 * _LARGEST * min(np.sqrt(copies), 8))
    factors = np.logspace(0, _LARGEST, steps + 1, base=2)
    ongoing, source = _kinds(squared.mean(1), copies, factors, chain, n_bands)
    variance = witness.precision @ field**2
    squared = np.square(witness.weighted @ field) / variance[witness.own_band]
    outside = Chain(chain.starts, witness.band, witness.onset, witness.persistence)
    prior = -window.spectrum.tail * np.log(factors)
    seen = _kinds(squared, 1, factors, outside, n_bands)[1] + prior
    with_it, without = np.logaddexp.reduce([source + seen, ongoing + seen], 2).sum(1)
    return float(with_it - without)


@compiled
def _kinds(
    squared: Array, copies: int, factors: Array, chain: Chain, n_bands: int
) -> tuple[Array, Array]:
    """Compute each kind's (bands, factors) log-likelihood of mean `squared` scores."""
    ongoing, sparse = np.zeros((2, n_bands, len(factors)))
    band, gain = chain.band, np.empty(len(squared))
    for f, factor in enumerate(factors):
        for k in range(len(band)):
            ratio = squared[k] / factor
            ongoing[band[k], f] -= copies * (np.log(factor) + ratio) / 2
            gain[k] = copies * (ratio - 1 - np.log(ratio)) / 2 if ratio > 1 else 0.0
        on = most_probable_runs(gain, chain)[0]
        for k in range(len(band)):
            if on[k]:
                continued = k > 0 and on[k - 1] and band[k - 1] == band[k]
                cost = chain.persistence[k] if continued else chain.onset[k]
                sparse[band[k], f] += gain[k] - cost
    return ongoing, ongoing + sparse
