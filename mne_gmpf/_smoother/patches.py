"""A patch so wide that its folds show as dipoles of their own is still one source."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from .. import _hyperparameters as hyper
from .._model.configuration import Configuration
from .._model.dipole import Dipole, describe
from .tracks import N_KEPT, thin


def joined(current: Configuration) -> tuple[Configuration, list[list[int]]]:
    """Give one waveform to dipoles within each other's reach, while the odds rise.

    Also returns the dipoles that each new one stands for, strongest first.
    """
    groups = [[index] for index in range(len(current))]
    while True:
        for whole, part in _within_reach(current):
            other = current.replacing(whole, _sum(current, whole, part)).without(part)
            if other.log_odds > current.log_odds:
                groups[whole] += groups[part]
                del groups[part]
                current = other
                break
        else:
            return current, groups


def _within_reach(current: Configuration) -> list[tuple[int, int]]:
    """List the pairs whose second may be a part of the first, likeliest first.

    A part is the weaker the further out it lies.
    """
    sizes, pos, excess = (
        np.linalg.norm(current.strengths, axis=0),
        current.positions,
        {},
    )
    for whole, part in permutations(range(len(current)), 2):
        if 0 < sizes[part] <= sizes[whole]:
            apart = np.linalg.norm(pos[whole] - pos[part]) / hyper.PATCH_REACH
            excess[whole, part] = sizes[part] / sizes[whole] * apart**4
    return sorted((pair for pair in excess if excess[pair] < 1), key=excess.__getitem__)


def _sum(current: Configuration, whole: int, part: int) -> Dipole:
    """Build the dipole at the centre of two, with the sum of their fields."""
    model, pair = current.model, [whole, part]
    mesh, (first, second) = model.mesh, (current.dipoles[index] for index in pair)
    precision = current.gram[current.window.band, whole, whole]
    sizes = current.amplitudes[:, whole] * precision @ current.amplitudes[:, pair]
    field, shares = sizes @ current.fields[pair], np.abs(sizes) / np.abs(sizes).sum()
    centre = shares @ current.positions[pair]
    point = mesh.project(centre[None])
    gain, pos = model.gain(point), mesh.positions(point)[0]
    # the nearest dipolar field, without a moment that the sensors barely see
    direction = np.linalg.lstsq(gain.T, field, rcond=0.1)[0]
    estimate = describe(model, point, pos, direction)
    estimate["field"] = field / np.linalg.norm(direction @ gain)
    places = [mesh.positions(thin(dipole.cloud.points)) for dipole in (first, second)]
    cloud = mesh.project(np.tensordot(shares, places, 1))
    spread = shares @ np.square(current.positions[pair] - pos).sum(1) / 3
    return replace(
        first,
        cloud=replace(first.cloud, points=cloud, log_density=np.zeros(N_KEPT)),
        point=point,
        pos=pos,
        width=float(np.sqrt(spread + shares @ np.square([first.width, second.width]))),
        crowding=1.0,
        occam=first.occam + second.occam,
        **estimate,
    )
