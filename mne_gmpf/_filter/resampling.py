"""Importance weights and residual resampling."""

import numpy as np

from .._compile import compiled
from .._typing import Array


def normalise(log_weights: Array) -> tuple[Array, float]:
    """Return weights that sum to one, and the log of the mean raw weight."""
    top = log_weights.max()
    if top == -np.inf:
        return np.full(len(log_weights), 1 / len(log_weights)), -np.inf
    weights = np.exp(log_weights - top)
    total = weights.sum()
    return weights / total, float(top + np.log(total / len(weights)))


def effective_size(weights: Array) -> float:
    """Count the equally weighted particles that normalised `weights` are worth."""
    return float(1 / (weights @ weights))


def resample(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw `n` sorted indices by residual resampling.

    Each particle gets the whole part of its expected number of copies. The fractions
    left over are drawn systematically.
    """
    return _resample(weights, n, rng.random())


@compiled
def _resample(weights: Array, n: int, offset: float) -> Array:
    index = np.empty(n, np.intp)
    filled, remainder, heaviest = 0, offset, 0
    for i in range(len(weights)):
        copies = int(n * weights[i])
        remainder += n * weights[i] - copies
        if remainder >= 1:
            copies, remainder = copies + 1, remainder - 1
        for _ in range(min(copies, n - filled)):
            index[filled] = i
            filled += 1
        if copies:
            heaviest = i
    for k in range(filled, n):  # rounding can leave the last place open
        index[k] = heaviest
    return index
