"""The most probable configuration of a whole window, from the filter's dipoles."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from .. import _hyperparameters as hyper
from .._filter.gibbs import Sampler
from .._filter.number import Proposal, Selector
from .._model.configuration import Configuration
from .._model.dipole import Dipole
from .._model.likelihood import Conditional
from .._model.window import Window
from .._typing import Array
from .rivals import Rival, rivals

SWEEPS, _PATIENCE = 6, 12.0
_ROUNDS = 6
_AHEAD = 4  # births that may lose, on the way to a better configuration
_BETTER = 1.0  # nats: more than the particles' own scatter


def search(
    window: Window, tracked: Sequence[Dipole], known: int | None, sampler: Sampler
) -> Configuration:
    """Weigh the `tracked` dipoles, strongest first, against all of `window`.

    A `known` number is imposed last: a dipole's worth shows only beside the others.
    """
    selector = Selector(sampler, None, SWEEPS, _PATIENCE)
    propose = partial(everywhere, window)
    current = sampler.sweep(_admit(window, tracked, selector), SWEEPS)
    current = _look_ahead(selector, selector.grow(current, propose), propose)
    if not known:
        return selector.prune(current)
    while len(current) > known:
        current = _one_fewer(current, sampler)
    return replace(selector, known=known).grow(current, propose)


def contest(
    current: Configuration, known: int | None, sampler: Sampler
) -> tuple[Configuration, list[Rival]]:
    """Move to the best rival while one is better; also return the last ones."""
    selector = Selector(sampler, known, SWEEPS, _PATIENCE)
    propose, limit = (
        partial(everywhere, current.observed),
        selector.limit(current.model.rank),
    )
    for left in range(_ROUNDS, -1, -1):
        beaten = []
        for rival in rivals(current, selector, propose):
            other = rival.configuration
            if (
                left
                and len(other) <= limit
                and other.log_odds > current.log_odds + _BETTER
            ):
                current = selector.prune(selector.grow(other, propose))
                break
            beaten.append(rival)
        else:
            break
    return current, beaten


def everywhere(window: Window, given: Conditional) -> Array:
    """Propose a birth at every probe."""
    return window.model.probes.nearby[:, 0]


def _admit(
    window: Window, tracked: Sequence[Dipole], selector: Selector
) -> Configuration:
    """Keep the dipoles that add something: a second track of one source does not."""
    current, limit = Configuration(window, []), selector.limit(window.model.rank)
    for dipole in tracked:
        larger = current.adding(dipole)
        if len(current) < limit and larger.log_odds > current.log_odds:
            current = larger
    return current


def _one_fewer(current: Configuration, sampler: Sampler) -> Configuration:
    """Remove what is no source, else a second dipole of one source, else the weakest.

    The odds alone would as soon leave a whole source to the diffuse part.
    """
    source_odds = [current.source_log_odds(i) for i in range(len(current))]
    apart = cdist(current.positions, current.positions) + np.eye(len(current))
    removed = int(np.minimum(source_odds, current.rough_support()).argmin())
    if source_odds[removed] > 0 and apart.min() < hyper.PATCH_RADIUS:
        pair = np.unravel_index(apart.argmin(), apart.shape)
        removed = int(min(pair, key=current.energies.__getitem__))
    return sampler.sweep(current.without(removed), SWEEPS)


def _look_ahead(
    selector: Selector, best: Configuration, propose: Proposal
) -> Configuration:
    """Try several births at once in the diffuse part.

    Sources with one time course look diffuse until the last of them is found.
    """
    current, hasty, margin = best, replace(selector, sweeps=0), 0.0
    waves = np.arange(len(best.window.waves))
    limit = selector.limit(best.model.rank)
    while len(current) < min(len(best) + _AHEAD, limit) and len(current.diffuse_waves):
        before, current = current, hasty.add(current, propose, current.probe(waves))
        current = selector.sampler.sweep(current, 1, range(len(before), len(current)))
        if (lost := before.log_odds - current.log_odds) > _PATIENCE:
            break
        if lost > _PATIENCE / 2:  # a long way round must pay clearly
            margin = _PATIENCE / 2
        current = selector.sampler.sweep(current, SWEEPS)
        if current.log_odds > best.log_odds + margin:
            best = current
    return best
