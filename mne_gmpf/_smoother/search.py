"""The most probable configuration of a whole window, from the filter's dipoles."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from .. import _hyperparameters as hyper
from .._filter.gibbs import Sampler
from .._filter.number import Proposal, Selector, most_dipoles
from .._model.configuration import Configuration
from .._model.dipole import Dipole
from .._model.likelihood import Conditional
from .._model.mesh import unit
from .._model.window import Window
from .._typing import Array

SWEEPS, _PATIENCE = 6, 12.0
_REDRAWS, _EXCHANGES = 7, 4
_SUSPECT = 2.0  # variance of the residual along a waveform, relative to the noise
_IN_STEP = 0.9  # correlation of waveforms


def search(
    window: Window, tracked: Sequence[Dipole], known: int | None, sampler: Sampler
) -> Configuration:
    """Weigh the `tracked` dipoles, strongest first, against all of `window`."""
    selector = Selector(sampler, known, SWEEPS, _PATIENCE)
    propose = partial(everywhere, window)
    current = sampler.sweep(_admit(window, tracked, selector), SWEEPS)
    current = selector.prune(selector.grow(current, propose))
    current = _redraw_synchronous(selector, current, propose)
    for _ in range(_EXCHANGES if len(current) else 0):
        if (better := selector.exchange(current, propose)) is current:
            break
        gain, current = better.log_odds - current.log_odds, better
        if gain < hyper.DIPOLE_COST:
            break
        current = selector.grow(current, propose)
    return selector.prune(current)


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


def _redraw_synchronous(
    selector: Selector, best: Configuration, propose: Proposal
) -> Configuration:
    """While `best` fits badly, redraw more and more of the dipoles to blame.

    Sources with one time course can be mimicked by a few deep dipoles that partly
    cancel. No move of a single dipole improves such a fit.
    """
    for attempt in range(_REDRAWS):
        suspects, left = _suspects(best)
        # where few coefficients hold it all, the noise's estimate hides a poor fit
        hidden = best.activity[:, suspects].any(1).sum() <= len(suspects) + 1
        unsure = hidden and attempt < _REDRAWS // 2
        if len(suspects) < 2 or (left < _SUSPECT and not unsure):
            break
        moments = [np.linalg.norm(dipole.moment) for dipole in best.dipoles]
        sizes = (moments * np.linalg.norm(best.amplitudes, axis=0))[suspects]
        order = np.argsort(
            -sizes * selector.sampler.rng.standard_exponential(len(sizes))
        )
        best = _redraw(selector, best, suspects[order[: attempt % 4]], propose)
    return best


def _suspects(current: Configuration) -> tuple[Array, float]:
    """List the dipoles in step with the one along whose waveform most is left over.

    Also returns that variance.
    """
    if len(current) < 2:
        return np.zeros(0, int), 0.0
    if current.window.spectrum.response > 1:
        # in a widespread response, the dipoles all lean on each other
        return np.arange(len(current)), np.inf
    waveforms = unit(current.strengths.T)
    in_step = np.abs(waveforms @ waveforms.T) > _IN_STEP
    left = [
        current.in_step(i).mean() if in_step[i].sum() > 1 else 0
        for i in range(len(current))
    ]
    return np.flatnonzero(in_step[np.argmax(left)]), max(left)


def _redraw(
    selector: Selector, best: Configuration, removed: Array, propose: Proposal
) -> Configuration:
    """Remove dipoles, add too many, prune, and return the better of old and new."""
    current, most = best.without(*removed), most_dipoles(best.model.rank)
    if len(removed):
        # Left to itself, the first new dipole would slide back into the trap
        elsewhere = partial(_away_from, best, removed, propose)
        for _ in range(min(2 * len(removed), most - len(current))):
            current = replace(selector, sweeps=0).add(current, elsewhere)
        current = selector.sampler.sweep(current, selector.sweeps)
    while len(current) < min(len(best) + 2, most):
        current = selector.add(current, propose)
    current = selector.prune(current)
    allowed = len(current) <= selector.limit(best.model.rank)
    return current if allowed and current.log_odds > best.log_odds else best


def _away_from(
    current: Configuration, removed: Array, propose: Proposal, given: Conditional
) -> Array:
    vertices = propose(given)
    taboo = [current.dipoles[i].pos for i in removed]
    return vertices[
        cdist(current.model.mesh.rr[vertices], taboo).min(1) > hyper.PATCH_RADIUS
    ]
