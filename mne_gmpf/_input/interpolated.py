"""Recognise interpolated channels from the sums of channels that are always zero."""

from contextlib import suppress

import mne
import numpy as np
from numpy.polynomial.legendre import legval

from .._typing import Array
from .electrodes import fit_sphere, has_positions

_STIFFNESS, _N_TERMS, _SMOOTHING = 4, 50, 1e-5  # of MNE's spherical splines
_USUAL_ORIGIN = np.array([0, 0, 0.04])  # m, where the user does not leave it to MNE
_VANISHED = 1e-3  # variance about the spline, over the median electrode's
_PATTERNS, _ROUNDING = 8, 1e-10  # the least variance of the last, over the first's
_MATCH = 0.95  # squared cosine between a spline's relation and those of the data
_DOMINANT = 0.5  # one channel's share of a relation's squared weights


def find_splined(covariance: Array, info: mne.Info) -> Array:
    """Mark the electrodes of `info` that are a spline through the others.

    This asks of each electrode in turn, so it needs few samples and no gap in the
    spectrum. A real one differs from the spline by its own noise, as all others do.
    """
    positions = np.array([ch["loc"][:3] for ch in info["chs"]], float)
    found = np.zeros(len(positions), bool)
    if not has_positions(positions) or len(positions) <= _PATTERNS:
        return found
    # One strong pattern fits the spline somewhere by chance, so let several weigh alike
    powers, axes = np.linalg.eigh(covariance)
    if powers[-_PATTERNS] <= _ROUNDING * powers[-1]:
        return found
    patterns = axes * np.sqrt(powers.clip(0, powers[-_PATTERNS]))
    centres = [fit_sphere(positions)[0], _USUAL_ORIGIN]
    with suppress(ValueError, RuntimeError):  # too few digitised points
        centres += [
            mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")[1]
        ]
    for centre in centres:
        relations = _spline_relations(positions, centre)
        misses = np.square(patterns.T @ relations).sum(0)
        found |= misses < _VANISHED * np.median(misses)
    return found


def find_interpolated(relations: Array, positions: Array | None) -> list[int]:
    """Name channels that were computed from the others, or are dead.

    `relations` is an orthonormal (channels, n) basis of the weighted sums that vanish,
    and `positions` are those of the channels if they are electrodes. Leaving out a
    channel may lay bare another, so ask again until there is none.
    """
    if positions is not None and has_positions(positions):
        splines = _spline_relations(positions, fit_sphere(positions)[0])
        match = np.square(relations.T @ splines).sum(0)
        if match.max() > _MATCH:
            return np.flatnonzero(match > _MATCH).tolist()
    # A channel has more weight in its own interpolation than all others together,
    # unless it lies at the rim. With many relations that also happens by chance.
    share = np.square(relations).sum(1)
    chance = relations.shape[1] / len(relations)
    return [int(share.argmax())] if share.max() > _DOMINANT + chance else []


def _spline_relations(positions: Array, centre: Array) -> Array:
    """Give as unit columns each electrode less its interpolation from the others.

    These are the columns of the inverse of the spline's system (Perrin et al. 1989).
    Interpolating several at once makes the columns of all of them vanish on the data.
    """
    n = len(positions)
    directions = positions - centre
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    degree = np.arange(1.0, _N_TERMS + 1)
    terms = (2 * degree + 1) / (4 * np.pi * (degree * (degree + 1)) ** _STIFFNESS)
    kernel = legval(directions @ directions.T, [0, *terms]) + _SMOOTHING * np.eye(n)
    system = np.block([[kernel, np.ones((n, 1))], [np.ones((1, n)), np.zeros((1, 1))]])
    relations = np.linalg.inv(system)[:n, :n]
    return relations / np.linalg.norm(relations, axis=0)
