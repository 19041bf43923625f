"""The response's own variation between trials, which is no noise.

A source varies along its own field, and while it is active. So it shows as an excess of
the replicates' variance, at some times, along a pattern of the average.
"""

import numpy as np
from scipy.ndimage import minimum_filter1d

from .._typing import Array
from .spatial import strongest

_PATTERNS = 8  # of a response, in which it may vary
_RESPONSE = 6.0  # the least energy of a response along its pattern, over the noise's
_STEADY = 3.0  # the most that the variance of steady noise exceeds its lower quartile


def between_responses(replicates: Array, average: Array, white: Array) -> Array:
    """Fade out the times at which the response varies in (n, samples, rank) noise.

    `white` need only be a rough whitener.
    """
    share = _noise_share(replicates, average, white)[2].min(1)
    if share.min() == 1:
        return replicates
    taper = minimum_filter1d(share, len(share) // 16 + 1) ** 2
    return replicates * (taper / np.sqrt(np.mean(taper**2))).astype(np.float32)[:, None]


def without_variation(
    replicates: Array, average: Array, white: Array, kept: slice
) -> Array:
    """Whiten the `kept` replicates, and scale them down where and when it varies."""
    patterns, along, share = _noise_share(replicates, average, white)
    excess = along[kept] * (1 - np.sqrt(share))
    white, patterns = (x.astype(replicates.dtype) for x in (white, patterns))
    return replicates[kept] @ white.T - excess @ patterns


def _noise_share(
    replicates: Array, average: Array, white: Array
) -> tuple[Array, Array, Array]:
    """Return the patterns, the replicates along them, and the noise's share there."""
    whitened = average @ white.T
    patterns = strongest(whitened, _PATTERNS)
    along = replicates @ (patterns @ white).T.astype(replicates.dtype)
    variance = np.square(along).mean(0) + 1e-30
    # what one trial holds, such as a blink, is no louder in the average: it stays
    response = np.square(whitened @ patterns.T).sum(0) > _RESPONSE * variance.sum(0)
    share = _STEADY * np.quantile(variance[average.any(1)], 1 / 4, axis=0) / variance
    return patterns, along, np.where(response, np.minimum(share, 1), 1)
