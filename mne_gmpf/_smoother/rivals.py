"""Rivals: other arrangements that explain what some of the dipoles do.

A dipole may be absent, lie elsewhere, or be a mirrored pair; a pair may be one dipole;
and close neighbours may share out their field in another way. Where it can be, a rival
is screened on the source points, and built only if it has a chance.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from .. import _hyperparameters as hyper
from .._filter.gibbs import REACH, Sampler
from .._filter.number import Proposal, Selector
from .._filter.resampling import resample
from .._model.configuration import Configuration
from .._model.dipole import Dipole
from .._model.likelihood import Conditional
from .._model.mesh import Points
from .._model.model import Model
from .._typing import Array

_SWEEPS, _REDRAWS = 3, 3
_CHANCE = 5.0  # nats that a rival may lie behind on the source points


class Rival(NamedTuple):
    """A configuration in which `heirs` take the place of the dipoles `replaced`."""

    replaced: tuple[int, ...]
    heirs: tuple[Dipole, ...]
    configuration: Configuration


def rivals(
    current: Configuration, selector: Selector, propose: Proposal
) -> Iterator[Rival]:
    """Build the rivals of each dipole. A known number allows only moves."""
    sampler, known = selector.sampler, bool(selector.known)
    for index, dipole in enumerate(current.dipoles):
        given = current.conditional(current.amplitudes[:, index], index)
        for vertices in _places(current, index, given, known):
            rival = _build(current, (index,), given, vertices, sampler)
            moved = np.linalg.norm(rival.heirs[0].pos - dipole.pos)
            if len(vertices) > 1 or moved > REACH + dipole.spread:
                yield rival
    if not known:
        yield from _fewer(current, sampler)
        yield from _merged(current, sampler)
        yield from _shared_out(current, selector, propose)


def weighed(
    current: Configuration, others: list[Rival], sampler: Sampler
) -> Configuration:
    """Draw the clouds that are reported, and weigh each dipole against its rivals.

    Those with a dipole near it speak for it, and the rest against. Its particles are
    pooled with those of its nearest heir in each.
    """
    dipoles = list(replace(sampler, final=True).sweep(current).dipoles)
    for index, dipole in enumerate(dipoles):
        near, far = [0.0], [-np.inf]
        clouds, weights = [dipole.cloud.points], [0.0]
        for rival in (rival for rival in others if index in rival.replaced):
            odds = _odds(rival.configuration, current)
            heirs = _heirs_of(index, rival, current)
            apart = [np.linalg.norm(heir.pos - dipole.pos) for heir in heirs]
            (near if min(apart, default=1) < hyper.PATCH_RADIUS else far).append(odds)
            if apart:
                clouds.append(heirs[np.argmin(apart)].cloud.points)
                weights.append(odds)
        sizes = [len(cloud.cells) for cloud in clouds]
        shares = np.repeat(softmax(weights) / sizes, sizes)
        pooled = Points.stack(clouds).take(resample(shares, sizes[0], sampler.rng))
        dipoles[index] = replace(
            dipole,
            cloud=replace(dipole.cloud, points=pooled),
            standing=float(logsumexp(near) - logsumexp(far)),
        )
    return Configuration(current.observed, dipoles)


def _heirs_of(index: int, rival: Rival, current: Configuration) -> list[Dipole]:
    """Leave out the heirs that merely stay at another dipole's place."""
    places = np.reshape([heir.pos for heir in rival.heirs], (-1, 3))
    near = cdist(places, current.positions) < hyper.PATCH_RADIUS
    own = near[:, index] | ~near.any(1)
    return [heir for heir, kept in zip(rival.heirs, own, strict=True) if kept]


def _odds(rival: Configuration, current: Configuration) -> float:
    """Compare two configurations. A real diffuse part is not quite the model's."""
    rough = len(rival.diffuse_waves) or len(current.diffuse_waves)
    return (rival.log_odds - current.log_odds) / (hyper.DIFFUSE_DOUBT if rough else 1)


def _fewer(current: Configuration, sampler: Sampler) -> Iterator[Rival]:
    """Remove each weak dipole; then ever more, since some only bear each other out."""
    for index in range(len(current)):
        if current.support(index) < _CHANCE * hyper.DIFFUSE_DOUBT:
            yield Rival((index,), (), sampler.sweep(current.without(index), _SWEEPS))
    left, rest = list(range(len(current))), current
    while left and len(rest.diffuse_waves):
        weakest = int(rest.rough_support().argmin())
        rest = rest.without(weakest)
        del left[weakest]
        if len(current) - len(left) > 1:
            yield Rival(tuple(set(range(len(current))) - set(left)), (), rest)


def _merged(current: Configuration, sampler: Sampler) -> Iterator[Rival]:
    """Put one dipole in the place of a mirrored pair."""
    model, probed = current.model, current.model.probes.nearby[:, :1]
    for pair in np.argwhere(np.tril(current.mirror_odds) > 1):
        rest = current.without(*pair)
        signal = current.amplitudes[:, pair] @ current.fields[pair]
        pattern = current.strengths[:, pair[0]] @ signal
        waveform = signal @ pattern[:, None] / np.linalg.norm(pattern)
        given = rest.conditional(rest.window.from_rows_of(current.window, waveform))
        single = _evidence(model, given, probed)
        both = model.mesh.vertex_tree.query(current.positions[pair])[1]
        if single.max() > _evidence(model, given, both[None])[0] - 4 * _CHANCE:
            yield _build(current, tuple(pair), given, probed[single.argmax()], sampler)


def _shared_out(
    current: Configuration, selector: Selector, propose: Proposal
) -> Iterator[Rival]:
    """Draw each cluster of neighbours again, from nothing and from each one alone."""
    close = cdist(current.positions, current.positions) < 1.25 * hyper.PATCH_RADIUS
    for cluster in {
        tuple(np.flatnonzero(row).tolist()) for row in close if row.sum() > 1
    }:
        others = [i for i in range(len(current)) if i not in cluster]
        for kept in [cluster[:0], *zip(cluster)][:_REDRAWS]:
            start = [current.dipoles[i] for i in (*others, *kept)]
            built = selector.grow(Configuration(current.observed, start), propose)
            yield Rival(cluster, built.dipoles[len(others) :], built)


def _places(
    current: Configuration, index: int, given: Conditional, known: bool
) -> Iterator[Array]:
    """Yield the one or two vertices at which a dipole's rivals have a chance."""
    model, dipole = current.model, current.dipoles[index]
    rr, probed = model.mesh.rr, model.probes.nearby[:, 0]
    single = _evidence(model, given, probed[:, None]) + current.tilt(index, rr[probed])
    distance = np.linalg.norm(rr[probed] - dipole.pos, axis=1)
    far = distance > hyper.PATCH_RADIUS + dipole.spread
    if far.any() and single[far].max() > single.max() - _CHANCE:
        yield probed[far][[single[far].argmax()]]
    if known:
        return
    pairs = model.mirrored_probes
    # a birth can add the image of a dipole that stays where it is
    pairs = pairs[np.linalg.norm(rr[pairs] - dipole.pos, axis=2).min(1) > 1.5 * REACH]
    if (
        len(pairs)
        and (paired := _evidence(model, given, pairs)).max()
        > single.max() - _CHANCE / 2
    ):
        yield pairs[paired.argmax()]


def _evidence(model: Model, given: Conditional, groups: Array) -> Array:
    """Integrate out the moments of dipoles at each row of vertices, all in step."""
    fields = model.unit_lead(groups).reshape(len(groups), -1, model.rank)
    vectors = np.vstack([given.data, given.explained]).astype(fields.dtype)
    products = (fields.reshape(-1, model.rank) @ vectors.T).astype(float)
    products = products.reshape(*fields.shape[:2], -1)
    slope, hidden = products[..., 0], products[..., 1:]
    own = (fields * given.precision.astype(fields.dtype) @ fields.mT).astype(float)
    # the ridge outweighs the rounding of single precision
    ridge = 1 + 1e-5 * own.trace(0, 1, 2)[:, None, None]
    curvature = own - hidden @ hidden.mT + ridge * np.eye(fields.shape[1])
    fit = (slope * np.linalg.solve(curvature, slope[..., None])[..., 0]).sum(1)
    return (fit - np.linalg.slogdet(curvature)[1]) / 2


def _build(
    current: Configuration,
    replaced: tuple[int, ...],
    given: Conditional,
    vertices: Array,
    sampler: Sampler,
) -> Rival:
    """Draw a dipole at each of `vertices`, with free moments at the others."""
    model, heirs = current.model, []
    for k, vertex in enumerate(vertices):
        free = model.unit_lead(np.delete(vertices, k)).reshape(-1, model.rank)
        beside = given.allowing(free.astype(float))
        heirs.append(sampler.locate(model, beside, None, model.mesh.rr[vertex], REACH))
    built = current.without(*replaced).adding(*heirs)
    new = range(len(built) - len(heirs), len(built))
    built = sampler.sweep(built, _SWEEPS, new)
    if built.log_odds > current.log_odds - 4 * _CHANCE:
        built = sampler.sweep(built, _SWEEPS)
    return Rival(replaced, built.dipoles[new.start :], built)
