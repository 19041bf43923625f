"""Rivals: the configurations that are one move away.

A move takes out a source, neighbouring ones or nothing. It puts in nothing, or a source
of any form: a dipole or an area, single or a mirrored pair. Two that mirror each other
are also tried as a pair, and neighbours as the folds of one patch or as one path. A
path is tried as two that stand. A rival is screened at the probes, and built only if it
has a chance.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from .. import _hyperparameters as hyper
from .._filter.gibbs import AREA_REACH, REACH, Sampler
from .._filter.number import Selector, probed_waveform
from .._model.area import WaveConditional, area_at, area_fields
from .._model.configuration import Configuration
from .._model.dipole import Dipole
from .._model.kinds import evoked_odds, source_odds
from .._typing import Array
from .patches import merges
from .paths import ends, travelling

_SWEEPS = 3
_CHANCE = 5.0  # nats behind the best, within which a rival counts
_HOPELESS = 20.0  # nats behind, which no update makes up

Source = list[int]  # its dipoles


def rivals(current: Configuration, selector: Selector) -> Iterator[Configuration]:
    """Build the rivals of `current`, the quickest first."""
    sampler, sources = selector.sampler, _of_interest(current)
    settle = partial(_settled, sampler, current.log_odds)
    for married in _married(current, sources):
        yield settle(married, 0)
    for index in np.argsort(current.rough_support()).tolist():
        least = _HOPELESS if current.members(index) in sources else 0
        if (support := current.support(index)) < least:
            yield sampler.sweep(current.without(index), _SWEEPS * (support < _CHANCE))
    clusters = _neighbours(current, sources)
    for taken in [*clusters, [], *sources]:
        for new in _newborn(current, taken, selector):
            kept = [d for i, d in enumerate(current.dipoles) if i not in taken]
            built = Configuration(current.window, kept + new)
            # an area is put down roughly, and its updates are slow
            slack = 2 * _CHANCE + current.rough_support()[taken].clip(0).sum() / 2
            if new[0].is_area and built.log_odds < current.log_odds - slack:
                continue
            built = sampler.sweep(built, 1, range(len(kept), len(built)))
            if taken or evoked_odds(built, len(kept)) > -_CHANCE:
                yield settle(built, len(new))
    yield from merges(current)
    for index in (s[0] for s in sources if current.dipoles[s[0]].path):
        split = current.without(index).adding(*ends(current, index))
        yield settle(sampler.sweep(split, 1, range(len(current) - 1, len(split))), 2)
    areas = [s for s in sources if len(s) == 1 and current.dipoles[s[0]].is_area]
    for taken in clusters + areas:
        for group in _cores(current.positions, taken):
            if path := travelling(current, group, sampler):
                yield settle(current.without(*group).adding(path), 0)


def fewer(current: Configuration) -> Iterator[Configuration]:
    """Take out each source, or make a pair of two, and leave the dipoles in place."""
    sources = _of_interest(current)
    yield from (current.without(*source) for source in sources)
    yield from _married(current, sources)


def _of_interest(current: Configuration) -> list[Source]:
    """List the sources. How ongoing activity is arranged is of no interest."""
    every = map(current.members, np.unique(current.source).tolist())
    return [source for source in every if _may_be_source(current, source)]


def _may_be_source(current: Configuration, source: Source) -> bool:
    return any(source_odds(current, index) > -_CHANCE for index in source)


def _neighbours(current: Configuration, sources: list[Source]) -> list[Source]:
    """List the sets of nearby `sources` that could be one, the largest first."""
    close = cdist(current.positions, current.positions) < 2 * hyper.PATCH_RADIUS
    clusters = set()
    for source in sources:
        near = [other for other in sources if close[np.ix_(source, other)].any()]
        if len(near) > 1 or (len(source) > 1 and close[tuple(source)]):
            clusters.add(tuple(index for other in near for index in other))
    return [list(cluster) for cluster in sorted(clusters, key=len, reverse=True)]


def _cores(pos: Array, group: list[int]) -> Iterator[list[int]]:
    """Yield a group, and then what is left as the outermost go, down to two."""
    yield group
    if len(group) > 2:
        outermost = group[cdist(pos[group], pos[group]).sum(1).argmax()]
        yield from _cores(pos, [index for index in group if index != outermost])


def _settled(
    sampler: Sampler, odds: float, built: Configuration, n_new: int
) -> Configuration:
    """Update the last `n_new` dipoles and then all, while `odds` are within reach."""
    if n_new and built.log_odds > odds - _HOPELESS:
        built = sampler.sweep(built, _SWEEPS - 1, range(len(built) - n_new, len(built)))
    return sampler.sweep(built, _SWEEPS * (built.log_odds > odds - 2 * _CHANCE))


def _newborn(
    current: Configuration, taken: Source, selector: Selector
) -> Iterator[list[Dipole]]:
    """Draw a source of each form that might stand in for the dipoles `taken`."""
    model, given = current.model, current.wave_conditional(*taken)
    rr, probed, pairs = model.mesh.rr, model.probes.nearby[:, 0], model.mirrored_probes
    single, paired = map(given.evidence, model.screens)
    # Where there is a diffuse part, a source gains more than it promises: that shrinks
    least = max(
        single.max() - _CHANCE,
        0 if len(current.diffuse_waves) or taken else 2 * _CHANCE,
    )
    far, wide = np.ones(len(probed), bool), not model.held and len(given.data) > 0
    if len(taken) == 1 and not (old := current.dipoles[taken[0]]).turns:
        # its own particles have weighed the places around it
        apart = np.linalg.norm(rr - old.pos, axis=1) - old.spread
        far = apart[probed] > hyper.PATCH_RADIUS
        paired[apart[pairs].min(1) < REACH] = -np.inf
        wide = wide and _may_widen(current, old, given)
    rest = partial(current.without, *taken)
    if taken:
        hopeful = single[far].max(initial=-np.inf) >= least
    else:
        hopeful = single.max() >= least or current.unexplained.max() > 2 * _CHANCE
    if hopeful:
        promise = rest().unexplained * far
        yield [selector.newborn(rest(), lambda _: probed[far], promise)[0]]
        aside = cdist(rr[probed[[promise.argmax()]]], rr[probed])[0] > AREA_REACH
        promise = single * aside  # in a diffuse part, the two screens differ
        if not taken and len(current.diffuse_waves) and promise.max() >= least:
            yield [selector.newborn(current, lambda _: probed[aside], promise)[0]]
    for places, heights in (probed[:, None], single), (pairs, paired):
        if wide and heights.max(initial=-np.inf) >= least:
            points = map(model.mesh.at_vertices, places[heights.argmax(), :, None])
            yield _as_pair(*(area_at(model, point) for point in points))
    if len(given.data) and paired.max(initial=-np.inf) >= least:
        yield _pair_at(rest(), pairs[paired.argmax()], selector.sampler)


def _may_widen(current: Configuration, dipole: Dipole, given: WaveConditional) -> bool:
    """Tell whether an area in a dipole's place comes near its evidence."""
    narrow = area_fields(current.model, dipole.pos[None], hyper.AREA_WIDTHS[0])[0]
    own, wide = (given.evidence(x)[0] for x in (dipole.field[None, None], narrow))
    return wide > own + dipole.occam


def _pair_at(rest: Configuration, pair: Array, sampler: Sampler) -> list[Dipole]:
    """Draw a dipole near each of two vertices, in step with a free one at the other."""
    model, rr, twins = rest.model, rest.model.mesh.rr, []
    place = int((model.probes.nearby[:, 0] == pair[0]).argmax())
    given = rest.conditional(probed_waveform(rest, place))
    for own, other in pair, pair[::-1]:
        beside = given.allowing(model.unit_lead(other[None])[0].astype(float))
        tilt = partial(model.mirror_odds, rr[other])
        twins.append(sampler.locate(model, beside, None, rr[own], REACH, tilt=tilt))
    return _as_pair(*twins)


def _married(current: Configuration, sources: list[Source]) -> Iterator[Configuration]:
    """Make a pair of two single dipoles that mirror each other."""
    single = [i for i in range(len(current)) if len(current.members(i)) == 1]
    for i, j in combinations(single, 2):
        if [i] not in sources and [j] not in sources:
            continue
        first, second = current.dipoles[i], current.dipoles[j]
        odds = current.model.mirror_odds(first.pos, second.pos[None])[0]
        if (
            first.turns == second.turns
            and not (first.path or second.path)
            and odds > -_CHANCE
        ):
            yield current.without(i, j).adding(*_as_pair(first, second))


def _as_pair(*dipoles: Dipole) -> list[Dipole]:
    """Make one source of one or two dipoles, whose particles are yet to follow."""
    pair = object()
    return [replace(dipole, pair=pair, renewed=-1) for dipole in dipoles]
