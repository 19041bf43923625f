"""The smoother: from a whole window and the filter's dipoles to tracks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _hyperparameters as hyper
from .._filter.gibbs import Sampler
from .._filter.number import estimation_limit
from .._model.configuration import Configuration
from .._model.copies import copy_probability
from .._model.dipole import Dipole
from .._model.window import Window
from .._typing import Array
from .answer import answer
from .courses import bridge, diffuse_part, time_courses
from .posterior import Posterior, Site
from .search import explore, search
from .tracks import Track
from .travel import Traveller, find_travellers

_Found = list[tuple[Track, Array]]  # each with its probability of being on


class Smoothed(NamedTuple):
    """What was found in one copy of a window, whose first sample is 0."""

    tracks: list[Track]
    chances: Array  # (tracks, samples): the probability that each is a source and on
    diffuse: Array  # (samples, components)
    at_limit: bool
    window: Window
    candidates: list[Track]


def smooth(
    window: Window,
    tracked: Sequence[Dipole],
    known: int | None,
    sampler: Sampler,
    sfreq: float,
) -> list[Smoothed]:
    """Settle the dipoles of `window`, starting from the `tracked` ones."""
    posterior, travellers = _posterior(search(window, tracked, sampler), sampler, sfreq)
    at_limit = not known and len(posterior.best) >= estimation_limit(window.model.rank)
    travellers, samples = travellers[:known], np.arange(window.basis.n)
    count = known and known - len(travellers)
    current, chances, candidates = answer(posterior, count, sampler)
    moving = [(t.track, np.isin(samples, samples[t.on]) * 1.0) for t in travellers]
    shown = {i: chance for i, chance in enumerate(chances) if known or chance > 0.5}
    hints = [_hint(site, sampler) for site in candidates]
    diffuse = diffuse_part(current)
    return [
        Smoothed(
            *_while_on(moving + found, bool(known), len(samples), sfreq),
            diffuse[:, copy],
            at_limit,
            window,
            [hint[copy] for hint in hints],
        )
        for copy, found in enumerate(_spelled(current, shown, bool(known)))
    ]


def _posterior(
    standing: Configuration, sampler: Sampler, sfreq: float
) -> tuple[Posterior, list[Traveller]]:
    """Explore the standing sources, beside travelling ones if that is more probable."""
    posterior = explore(standing, sampler)
    rest, travellers = find_travellers(standing, sampler, sfreq)
    if travellers:
        beside = explore(rest, sampler)
        gain = sum(t.gain for t in travellers) + beside.best.log_odds - rest.log_odds
        if gain > posterior.best.log_odds - standing.log_odds:
            return beside, travellers
    return posterior, []


def _hint(site: Site, sampler: Sampler) -> list[Track]:
    """Spell out a candidate in each copy, beside the dipoles that it goes with."""
    home = site.home.replacing(site.index, site.pooled(site.dipole, sampler.rng))
    found = _spelled(home, {site.index: site.probability}, always_on=True)
    return [track for ((track, _),) in found]


def _spelled(
    current: Configuration, chances: dict[int, float], always_on: bool
) -> list[_Found]:
    """Spell out, in each copy, the dipoles that `chances` has a probability for."""
    by_copy: list[_Found] = [[] for _ in range(current.window.n_copies)]
    samples, courses = (
        np.arange(current.window.basis.n),
        time_courses(current, always_on),
    )
    for index, chance in chances.items():
        own = current.owner == index
        for copy, share in enumerate(copy_probability(current, index)):
            mean, variance = courses.mean[:, copy, own], courses.variance[:, own]
            track = Track.standing(current.dipoles[index], samples, mean, variance)
            track = replace(track, probability=min(chance, 1) * share)
            by_copy[copy].append((track, courses.on[:, own].max(1)))
    return by_copy


def _while_on(
    found: _Found, always: bool, n: int, sfreq: float
) -> tuple[list[Track], Array]:
    """Cut the tracks to where they are probably on; also return their chances."""
    if always:
        return [track for track, _ in found], np.ones((len(found), n))
    tracks, chances = [], []
    for track, on in found:
        if len(sure := np.flatnonzero(on > 0.5)):
            bridged = bridge(sure, hyper.LONGEST_GAP * sfreq)
            tracks.append(track.take(bridged))
            on[np.setdiff1d(bridged, sure)] = 1
            chances.append(track.probability * on.clip(0, 1))
    return tracks, np.reshape(chances, (-1, n))
