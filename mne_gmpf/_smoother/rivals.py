"""Rivals: other arrangements that explain what one dipole does.

The dipole may be absent, lie elsewhere, or be a mirrored pair; and a pair may
be one dipole. Each is screened on the source points, and built only if it has a chance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .. import _hyperparameters as hyper
from .._filter.gibbs import REACH, Sampler
from .._filter.resampling import resample
from .._model.configuration import Configuration
from .._model.dipole import Dipole
from .._model.likelihood import Conditional
from .._model.mesh import Points
from .._model.model import Model
from .._typing import Array

_SWEEPS = 3
_NEGLIGIBLE = 0.01  # share of the particles
_CHANCE = 5.0  # nats that a rival may lie behind on the source points


class Rival(NamedTuple):
    """A configuration in which `heirs` take the place of the dipoles `replaced`."""

    replaced: tuple[int, ...]
    heirs: tuple[Dipole, ...]
    configuration: Configuration


def rivals(current: Configuration, sampler: Sampler, known: bool) -> Iterator[Rival]:
    """Build the rivals of each dipole. A `known` number allows no split or merger."""
    model, pos = current.model, current.positions
    for index, dipole in enumerate(current.dipoles):
        if not known and current.support(index) < 2 * _CHANCE:
            yield Rival((index,), (), sampler.sweep(current.without(index), _SWEEPS))
        given = current.conditional(current.amplitudes[:, index], index)
        for vertices in _places(current, index, given, known):
            rival = _build(current, (index,), given, vertices, sampler)
            moved = np.linalg.norm(rival.heirs[0].pos - dipole.pos)
            if len(vertices) > 1 or moved > REACH + dipole.spread:
                yield rival
    for pair in np.argwhere(np.tril(current.mirror_odds) > (np.inf if known else 1)):
        rest = current.without(*pair)
        signal = current.amplitudes[:, pair] @ current.fields[pair]
        pattern = current.strengths[:, pair[0]] @ signal
        given = rest.conditional(signal @ pattern / np.linalg.norm(pattern))
        probed = model.probes.nearby[:, :1]
        single = _evidence(model, given, probed)
        both = model.mesh.vertex_tree.query(pos[pair])[1]
        if single.max() > _evidence(model, given, both[None])[0] - 4 * _CHANCE:
            yield _build(current, tuple(pair), given, probed[single.argmax()], sampler)


def weigh(
    current: Configuration, index: int, others: list[Rival], rng: np.random.Generator
) -> tuple[float, float, Points | None]:
    """Weigh a dipole against its absence and its rivals among `others`.

    Returns the log-weights, relative to `current`, of the arrangements with a dipole
    near this one and of those without; and the particles of all that succeed it.
    """
    dipole = current.dipoles[index]
    near, far = [0.0], [-np.inf]
    clouds, weights = [dipole.cloud.points], [0.0]
    for rival in others:
        if index in rival.replaced:
            odds = rival.configuration.log_odds - current.log_odds
            apart = [np.linalg.norm(heir.pos - dipole.pos) for heir in rival.heirs]
            (near if min(apart, default=np.inf) < hyper.PATCH_RADIUS else far).append(
                odds
            )
            clouds += [heir.cloud.points for heir in rival.heirs]
            weights += [odds - np.log(len(apart)) for _ in apart]
    if logsumexp(weights) < _NEGLIGIBLE:
        return logsumexp(near), logsumexp(far), None
    sizes = [len(cloud.cells) for cloud in clouds]
    shares = np.repeat(np.exp(weights - logsumexp(weights)) / sizes, sizes)
    pooled = Points.stack(clouds).take(resample(shares, sizes[0], rng))
    return logsumexp(near), logsumexp(far), pooled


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
