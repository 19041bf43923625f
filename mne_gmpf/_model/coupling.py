"""The correlation between the diffuse parts of the waves.

The waves are uncorrelated as a whole, so what a true source leaves of them is not. Each
pair's correlation has a normal prior, and its log-likelihood is taken to second order.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .. import _hyperparameters as hyper
from .._typing import Array


class Coupling(NamedTuple):
    """What the remainders of the waves say of each pair's correlation."""

    precision: Array  # (waves, components), of the diffuse part and the noise
    share: Array  # the diffuse part's, of that variance
    slope: Array  # (waves, waves), of the log-likelihood at zero
    growth: Array  # the posterior's precision over the prior's

    @classmethod
    def of(cls, left: Array, precision: Array, noise: Array) -> "Coupling":
        """Measure it in what the dipoles have `left` of the waves."""
        share = (1 - noise * precision).clip(0)
        scores = left * np.sqrt(precision * share)
        growth = 1 + hyper.WAVE_CORRELATION**2 * share @ share.T
        return cls(precision, share, scores @ scores.T, growth)

    @property
    def mean(self) -> Array:
        """The posterior means of the correlations, off the diagonal."""
        return hyper.WAVE_CORRELATION**2 * self.slope / self.growth

    @property
    def evidence(self) -> float:
        """The log-evidence against no correlation."""
        by_pair = self.mean * self.slope - np.log(self.growth)
        return float(np.triu(by_pair, 1).sum() / 2)

    def decorrelated(self, field: Array, scores: Array) -> Array:
        """Take it out of a `field`'s z-`scores`, whose first rows are the waves."""
        weights = self.precision * field**2
        diffuse = np.sqrt(self.share * weights / (weights.sum(1)[:, None] + 1e-300))
        correlation = self.mean * (diffuse @ diffuse.T)
        np.fill_diagonal(correlation, 1)
        values, axes = np.linalg.eigh(correlation)
        # no direction is quieter than the prior's share in the estimate
        root = axes / np.sqrt(values.clip(1 / self.growth.max())) @ axes.T
        return np.append(root @ scores[: len(root)], scores[len(root) :])


def uncoupling(left: Array, precision: Array, counts: list[int]) -> Array:
    """Find the rotation that leaves the waves' remainders uncorrelated.

    The waves come in sets of these `counts`, with different sensors, which don't mix.
    """
    sets = np.split(np.arange(len(left)), np.cumsum(counts))
    scores = (left[k] / np.sqrt((1 / precision[k]).mean(0)) for k in sets if len(k))
    return block_diag(*(np.linalg.eigh(own @ own.T)[1].T for own in scores))
