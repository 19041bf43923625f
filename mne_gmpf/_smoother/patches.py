"""A patch so wide that its folds show as dipoles of their own is still one source.

Its folds share one waveform, and lie near each other. The prior ties its size to its
moment: a fold with the share ``s`` of the strongest one's field lies at the distance
``d`` from it with a density that falls as ``exp(-s (d / R)**4)``. ``R`` is the radius
of the disc of cortex that has their moment. In EEG it is always the largest: a wrong
skull or wrong electrodes give any strong source satellites that are in step with it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from .. import _hyperparameters as hyper
from .._filter.gibbs import REACH
from .._model.configuration import Configuration
from .._model.dipole import Dipole, describe, seen_moment
from .._model.mesh import unit
from .tracks import thin

_STRIDE = 8  # few particles are enough under the blur of a patch's width
_HOPELESS = 30.0  # nats


def merges(current: Configuration) -> Iterator[Configuration]:
    """Take two dipoles for the folds of one patch, the likeliest first."""
    standing = [
        index
        for index in np.argsort(-current.energies).tolist()
        if current.energies[index] and not current.dipoles[index].path
    ]
    apart, sizes = cdist(current.positions, current.positions), current.energies**0.5
    model, largest = current.model, (hyper.PATCH_RADIUS, hyper.FOLDS_RADIUS)
    radii = np.array([model.between(d.field, *largest) for d in current.dipoles])
    # even a faint fold lies near their centre
    near = apart * sizes[:, None] < 2 * radii[:, None] * np.add.outer(sizes, sizes)
    moment = cache(partial(_peak_moment, current))
    odds = {
        (whole, part): _fold_odds(current, whole, part, moment(whole) + moment(part))
        for whole, part in combinations(standing, 2)
        if near[whole, part]
    }
    for pair in sorted(odds, key=odds.__getitem__, reverse=True):
        if odds[pair] > -_HOPELESS:
            yield current.without(*pair).adding(_sum(current, list(pair), odds[pair]))


def resolved(current: Configuration) -> Configuration:
    """Take two dipoles within reach for one source, if they sum to about one pattern.

    A strong source that trembles needs both, but they are not two places in the brain.
    """
    order = np.argsort(-current.energies).tolist()
    standing = [index for index in order if not current.dipoles[index].turns]
    for pair in map(list, combinations(standing, 2)):
        if np.linalg.norm(np.subtract(*current.positions[pair])) < REACH:
            signal = current.weighed_amplitudes(np.array(pair)) @ current.fields[pair]
            sizes = np.linalg.svd(signal, compute_uv=False)
            if 0 < sizes[0] > 3 * sizes[1:].max(initial=0):
                return resolved(current.without(*pair).adding(_sum(current, pair, 0)))
    return current


def _peak_moment(current: Configuration, index: int) -> float:
    own, peaks = current.owner == index, []
    for window, rows, _, gain in current.window.parts:
        course = window.in_time(current.amplitudes[rows][:, own]).reshape(-1, own.sum())
        sizes = np.linalg.norm(course @ current.dipoles[index].moments, axis=1)
        peaks.append(gain * sizes.max() / np.sqrt(window.spectrum.nave))
    return max(peaks)


def _fold_odds(current: Configuration, whole: int, part: int, moment: float) -> float:
    """Compute the log of a fold's prior over that of a dipole of its own."""
    model, pos = current.model, current.positions
    both = current.dipoles[whole], current.dipoles[part]
    width = max(d.width * (d.folded + d.turns / 2) for d in both)
    disc = min(np.sqrt(moment / hyper.PATCH_DENSITY / np.pi), hyper.FOLDS_RADIUS)
    radius = model.between(both[0].field, disc, hyper.FOLDS_RADIUS) + width
    probed, shares = model.probe_prior
    apart = np.square((np.vstack([probed, pos[part]]) - pos[whole]) / radius).sum(1)
    kernel = -np.sqrt(current.energies[part] / current.energies[whole]) * apart**2
    return float(kernel[-1] - np.log(shares @ np.exp(kernel[:-1]) + shares.mean()))


def _mix_occam(current: Configuration, pair: list[int]) -> float:
    """Compute the Occam factor of the fitted proportions of two dipoles' fields."""
    own = np.flatnonzero(np.isin(current.owner, pair))
    sizes, gram = np.sqrt(current.activity[:, own]), current.gram[:, own[:, None], own]
    snr = np.einsum("ki,kij,kj->ij", sizes, gram[current.window.band], sizes)
    ratios = np.linalg.eigvalsh(snr)[:-1].clip(0)  # the sum's amplitude pays for one
    return float(-(np.log1p(ratios) + ratios / (1 + ratios)).sum() / 2)


def _sum(current: Configuration, pair: list[int], odds: float) -> Dipole:
    """Build the dipole at the centre of two, with the sum of their fields."""
    model = current.model
    mesh, (first, second) = model.mesh, (current.dipoles[index] for index in pair)
    field, sizes = unit(current.main_field(pair)), np.sqrt(current.energies[pair])
    shares = sizes / sizes.sum()
    point = mesh.project((shares @ current.positions[pair])[None])
    gain, pos = model.gain(point), mesh.positions(point)[0]
    direction = seen_moment(gain, field)
    estimate = describe(model, point, pos, direction)
    estimate["field"] = field / np.linalg.norm(direction @ gain)
    places = [mesh.positions(thin(d.cloud.points))[::_STRIDE] for d in (first, second)]
    cloud = mesh.project(np.tensordot(shares, places, 1))
    spread = shares @ np.square(current.positions[pair] - pos).sum(1) / 3
    return replace(
        first,
        cloud=replace(first.cloud, points=cloud, log_density=0.0 * cloud.cells),
        point=point,
        pos=pos,
        width=float(np.sqrt(spread + shares @ np.square([first.width, second.width]))),
        turning=None,
        folded=True,
        occam=first.occam + second.occam + _mix_occam(current, pair) + odds,
        **estimate,
    )
