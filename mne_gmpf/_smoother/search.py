"""The most probable configuration of a whole window, from the filter's dipoles."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .. import _hyperparameters as hyper
from .._filter.gibbs import Sampler
from .._filter.number import Proposal, Selector
from .._model.configuration import Configuration
from .._model.dipole import Dipole
from .._model.likelihood import Conditional
from .._model.window import Window
from .._typing import Array
from .posterior import Posterior, same
from .rivals import fewer, rivals

SWEEPS, _PATIENCE = 6, 12.0
_ROUNDS, _MOST_VISITED = 16, 100
_LIKELY = 4.0  # nats behind the best
_AHEAD = 4  # births that may lose, on the way to a better configuration


def search(
    window: Window, tracked: Sequence[Dipole], sampler: Sampler
) -> Configuration:
    """Weigh the `tracked` points, strongest first, against all of `window`.

    Points come first: a width would take up the field of a source yet to be found.
    """
    selector = Selector(replace(sampler, patches=False), None, SWEEPS, _PATIENCE)
    propose = partial(everywhere, window)
    current = selector.sampler.sweep(_admit(window, tracked, selector), SWEEPS)
    current = selector.grow(current, propose)
    best = _widened(current, sampler)
    if _hides(current):
        # what a width explains as well is seldom more than one source
        births = _AHEAD if _hides(best) else 1
        if (more := _look_ahead(selector, current, propose, births)) is not current:
            best = max(best, _widened(more, sampler), key=lambda c: c.log_odds)
    return replace(selector, sampler=sampler).prune(best)


def explore(start: Configuration, sampler: Sampler) -> Posterior:
    """Move to a better rival while there is one, and keep all that were built."""
    selector, posterior = Selector(sampler, None, SWEEPS, _PATIENCE), Posterior(start)
    for _ in range(_ROUNDS):
        current = posterior.best
        for rival in rivals(current, selector):
            if len(rival) <= selector.limit(start.model.rank):
                posterior.add(rival)
            if posterior.best.log_odds > current.log_odds + hyper.TEMPERATURE:
                break
        else:
            if same(posterior.best, current):
                break
    # Several sources may be in doubt at once
    waiting = list(posterior.visited)
    while waiting and len(posterior.visited) < _MOST_VISITED:
        least = posterior.best.log_odds - _LIKELY * hyper.TEMPERATURE
        if (current := waiting.pop(0)).log_odds > least:
            waiting += filter(posterior.add, fewer(current))
    return posterior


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


def _widened(current: Configuration, sampler: Sampler) -> Configuration:
    """Weigh the widths with no diffuse part, which hides them by taking their field."""
    best, bare = current, current.without_diffuse
    for index in np.argsort(-current.energies).tolist():
        bare = sampler.update(bare, index)
        if bare.dipoles[index].width:
            wide = Configuration(current.window, bare.dipoles)
            best = max(best, wide, key=lambda c: c.log_odds)
    return sampler.sweep(best, SWEEPS * (best is not current))


def _hides(current: Configuration) -> bool:
    """Tell whether the diffuse part may hide sources: not if it barely pays its way."""
    if not len(current.diffuse_waves):
        return False
    return current.log_odds > current.without_diffuse.log_odds + _PATIENCE


def _look_ahead(
    selector: Selector, best: Configuration, propose: Proposal, births: int
) -> Configuration:
    """Try several `births` at once in the diffuse part.

    Sources with one time course look diffuse until the last of them is found.
    """
    current, hasty, margin = best, replace(selector, sweeps=0), 0.0
    waves = np.arange(len(best.window.waves))
    limit = selector.limit(best.model.rank)
    while len(current) < min(len(best) + births, limit) and len(current.diffuse_waves):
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
