"""Distances between sets of source positions."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ._input.checks import check_number, check_positions
from ._typing import Array

__all__ = ["matched_errors", "ospa"]


def ospa(
    true: ArrayLike, found: ArrayLike, cutoff: float = 0.02, order: float = 1
) -> float:
    """Compute the optimal subpattern assignment (OSPA) distance.

    Sources are paired so that the total error is least. An error counts up to
    ``cutoff``, and so does each source without a partner.

    Parameters
    ----------
    true, found : array-like, shape (n, 3)
        Positions in m. The sets may differ in size, and may be empty.
    cutoff : float
        The largest error, in m.
    order : float
        The power of the mean, at least 1.

    Returns
    -------
    distance : float
        From 0 to ``cutoff``, in m.
    """
    cutoff = check_number(cutoff, "cutoff", above=0)
    if check_number(order, "order") < 1:
        raise ValueError(f"order must be at least 1, got {order}.")
    cost = np.minimum(_distances(true, found) / cutoff, 1) ** order
    if not (n := max(cost.shape)):
        return 0.0
    total = cost[linear_sum_assignment(cost)].sum() + n - min(cost.shape)
    return float(cutoff * (total / n) ** (1 / order))


def matched_errors(true: ArrayLike, found: ArrayLike) -> Array:
    """Pair sources so that the total distance is least, and give each one's error.

    Parameters
    ----------
    true, found : array-like, shape (n, 3)
        Positions in m. The sets may differ in size.

    Returns
    -------
    errors : ndarray, shape (n_true,)
        The distance of each true source from its partner, in m; inf if it has none.
    """
    distances = _distances(true, found)
    rows, columns = linear_sum_assignment(distances)
    errors = np.full(len(distances), np.inf)
    errors[rows] = distances[rows, columns]
    return errors


def _distances(true: ArrayLike, found: ArrayLike) -> Array:
    return cdist(check_positions(true, "true"), check_positions(found, "found"))
