"""Recognise interpolated channels from the sums of channels that are always zero."""

import numpy as np
from numpy.polynomial.legendre import legval

from .._typing import Array
from .electrodes import fit_sphere, has_positions

_STIFFNESS, _N_TERMS, _SMOOTHING = 4, 50, 1e-5  # of MNE's spherical splines
_MATCH = 0.95  # squared cosine between a spline's relation and those of the data
_DOMINANT = 0.5  # one channel's share of a relation's squared weights


def find_interpolated(relations: Array, positions: Array | None) -> list[int]:
    """Name channels that were computed from the others, or are dead.

    `relations` is an orthonormal (channels, n) basis of the weighted sums that vanish,
    and `positions` are those of the channels if they are electrodes. Leaving out a
    channel may lay bare another, so ask again until there is none.
    """
    if positions is not None and has_positions(positions):
        match = np.square(relations.T @ _spline_relations(positions)).sum(0)
        if match.max() > _MATCH:
            return np.flatnonzero(match > _MATCH).tolist()
    # A channel has more weight in its own interpolation than all others together,
    # unless it lies at the rim. With many relations that also happens by chance.
    share = np.square(relations).sum(1)
    chance = relations.shape[1] / len(relations)
    return [int(share.argmax())] if share.max() > _DOMINANT + chance else []


def _spline_relations(positions: Array) -> Array:
    """Give as unit columns each electrode less its interpolation from the others.

    These are the columns of the inverse of the spline's system (Perrin et al. 1989).
    Interpolating several at once makes the columns of all of them vanish on the data.
    """
    n = len(positions)
    directions = positions - fit_sphere(positions)[0]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    degree = np.arange(1.0, _N_TERMS + 1)
    terms = (2 * degree + 1) / (4 * np.pi * (degree * (degree + 1)) ** _STIFFNESS)
    kernel = legval(directions @ directions.T, [0, *terms]) + _SMOOTHING * np.eye(n)
    system = np.block([[kernel, np.ones((n, 1))], [np.ones((1, n)), np.zeros((1, 1))]])
    relations = np.linalg.inv(system)[:n, :n]
    return relations / np.linalg.norm(relations, axis=0)
