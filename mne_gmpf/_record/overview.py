"""What is no dipole, in brief: whether it matters, when, and where."""

import numpy as np
from scipy.spatial import KDTree

from .._typing import Array
from .record import Diffuse, Record
from .source import SourceRecord

_LEAST_SHARE = 0.1
_LEAST_POWER = 0.05  # of the data's: with no dipole, any trace has a share of one
_BLUR, _NEIGHBOURS = 0.007, 40  # m: single points differ mostly by their normals


def notable_diffuse(record: Record) -> Diffuse | None:
    """Return the diffuse part, unless it is too small to show."""
    diffuse = record.diffuse
    if diffuse is None or diffuse.share < _LEAST_SHARE:
        return None
    peak = diffuse_course(diffuse).argmax()
    own, data = diffuse.fields @ diffuse.courses[:, peak], record.measured[:, peak]
    types = np.array(record.info.get_channel_types())
    for kind in set(types):
        power, whole = (np.square(x[types == kind]).sum() for x in (own, data))
        if power > _LEAST_POWER * whole:
            return diffuse
    return None


def notable_candidates(record: Record) -> tuple[SourceRecord, ...]:
    """Return the candidates, unless the dipoles are the whole answer."""
    answered = any(not source.probability <= 0.5 for source in record.sources)
    return () if answered and not notable_diffuse(record) else record.candidates


def diffuse_course(diffuse: Diffuse) -> Array:
    """Compute the size of all currents together at each time, with its peak at 1."""
    currents = np.concatenate(diffuse.currents.swapaxes(0, 1)).astype(float)
    power = (currents.T @ currents @ diffuse.courses * diffuse.courses).sum(0)
    return np.sqrt(power.clip(0) / (power.max() or 1))


def diffuse_rms(diffuse: Diffuse) -> Array:
    """Compute each vertex's RMS current over the window, in Am."""
    moments = diffuse.courses @ diffuse.courses.T / diffuse.courses.shape[1]
    return np.sqrt((diffuse.currents @ moments * diffuse.currents).sum((1, 2)).clip(0))


def diffuse_shade(diffuse: Diffuse, rr: Array, places: Array) -> Array:
    """Blur the RMS at the vertices `rr` onto `places`, with the vertices' peak at 1."""
    tree, power = KDTree(rr), diffuse_rms(diffuse) ** 2
    distance, near = tree.query(rr, np.arange(min(_NEIGHBOURS, len(rr))) + 1)
    weights = np.exp(-0.5 * (distance / _BLUR) ** 2)
    power = (weights * power[near]).sum(1) / weights.sum(1)
    distance, nearest = tree.query(places)
    # the source space may be a part of the brain
    return np.sqrt(power / (power.max() or 1))[nearest] * (distance < 2 * _BLUR)
