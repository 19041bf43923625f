"""A patch so wide that its folds show as dipoles of their own is still one source."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from .. import _hyperparameters as hyper
from .._model.configuration import Configuration
from .._model.dipole import Dipole, describe
from .._model.mesh import unit
from .tracks import thin

_STRIDE = 8  # few particles are enough under the blur of a patch's width
_REACH = np.array([1.1, 1.8])  # the least and the most, of the largest patch's radius


def joined(current: Configuration) -> tuple[Configuration, list[list[int]]]:
    """Give one waveform to dipoles within each other's reach, while the odds rise.

    Also returns the former dipoles that each one stands for.
    """
    for whole, part in _within_reach(current):
        dipoles, former = list(current.dipoles), [[i] for i in range(len(current))]
        dipoles[whole], former[whole] = _sum(current, [whole, part]), [whole, part]
        del dipoles[part], former[part]
        if (
            other := Configuration(current.window, dipoles)
        ).log_odds > current.log_odds:
            other, parts = joined(other)
            return other, [[i for k in own for i in former[k]] for own in parts]
    return current, [[i] for i in range(len(current))]


def _within_reach(current: Configuration) -> list[tuple[int, int]]:
    """List the pairs whose second may be a part of the first, likeliest first.

    A patch's area follows its moment, and a part is the weaker the further out it lies.
    """
    sizes, pos, excess = np.sqrt(current.energies), current.positions, {}
    if len(current) < 2:
        return []
    widths = [dipole.width * dipole.is_area for dipole in current.dipoles]
    nave = current.window.spectrum.nave
    courses = current.window.in_time(current.amplitudes).reshape(
        -1, len(current.fields)
    )
    moments = np.array(
        [
            np.linalg.norm(courses[:, current.owner == i] @ d.moments, axis=1).max()
            for i, d in enumerate(current.dipoles)
        ]
    )
    for whole, part in permutations(range(len(current)), 2):
        if 0 < sizes[part] <= sizes[whole]:
            area = moments[[whole, part]].sum() / np.sqrt(nave) / hyper.PATCH_DENSITY
            reach = np.clip(2 * np.sqrt(area / np.pi), *(hyper.PATCH_RADIUS * _REACH))
            if current.source[whole] != current.source[part]:  # twins lie in two lobes
                reach += max(widths[whole], widths[part])
            apart = np.linalg.norm(pos[whole] - pos[part]) / reach
            excess[whole, part] = sizes[part] / sizes[whole] * apart**4
    return sorted((pair for pair in excess if excess[pair] < 1), key=excess.__getitem__)


def _sum(current: Configuration, pair: list[int]) -> Dipole:
    """Build the dipole at the centre of two, with the sum of their fields."""
    model = current.model
    mesh, (first, second) = model.mesh, (current.dipoles[index] for index in pair)
    field, sizes = unit(current.along(pair)[0]), np.sqrt(current.energies[pair])
    shares = sizes / sizes.sum()
    centre = shares @ current.positions[pair]
    point = mesh.project(centre[None])
    gain, pos = model.gain(point), mesh.positions(point)[0]
    # the nearest dipolar field, without a moment that the sensors barely see
    direction = np.linalg.lstsq(gain.T, field, rcond=0.1)[0]
    estimate = describe(model, point, pos, direction)
    estimate["field"] = field / np.linalg.norm(direction @ gain)
    places = [mesh.positions(thin(d.cloud.points))[::_STRIDE] for d in (first, second)]
    cloud = mesh.project(np.tensordot(shares, places, 1))
    spread = shares @ np.square(current.positions[pair] - pos).sum(1) / 3
    return replace(
        first,
        cloud=replace(
            first.cloud, points=cloud, log_density=np.zeros(len(cloud.cells))
        ),
        point=point,
        pos=pos,
        width=float(np.sqrt(spread + shares @ np.square([first.width, second.width]))),
        crowding=1.0,
        area=None,
        occam=first.occam + second.occam,
        **estimate,
    )
