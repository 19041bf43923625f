"""The smoother: from a whole window and the filter's dipoles to tracks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _hyperparameters as hyper
from .._filter.gibbs import Sampler
from .._filter.number import estimation_limit
from .._model.configuration import Configuration
from .._model.dipole import Dipole
from .._model.window import Window
from .._typing import Array
from .answer import answer
from .courses import bridge, diffuse_part, time_courses
from .posterior import Site
from .search import explore, search
from .tracks import Bearing, Track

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
) -> list[Smoothed]:
    """Settle the dipoles of `window`, starting from the `tracked` ones."""
    posterior = explore(search(window, tracked, sampler), sampler)
    at_limit = not known and len(posterior.best) >= estimation_limit(window.model.rank)
    current, sites, candidates = answer(posterior, known, sampler)
    shown = {i: site for i, site in enumerate(sites) if known or site.probability > 0.5}
    hints = [_hint(site, sampler) for site in candidates]
    found = _spelled(current, shown, bool(known))
    return _by_copy(current, found, bool(known), at_limit, hints)


def told(current: Configuration, probabilities: Sequence[float]) -> list[Smoothed]:
    """Spell out the first dipoles over the whole window, with these `probabilities`."""
    sites = {k: Site(current, k, by_copy=p) for k, p in enumerate(probabilities)}
    return _by_copy(current, _spelled(current, sites, False), True, False, [])


def _by_copy(
    current: Configuration,
    found: list[_Found],
    always: bool,
    at_limit: bool,
    hints: list[list[Track]],
) -> list[Smoothed]:
    diffuse = [
        (part.window, own)
        for part in current.apart()
        for own in diffuse_part(part).swapaxes(0, 1)
    ]
    return [
        Smoothed(
            *_while_on(found[copy], always, window.basis.n, window.sfreq),
            own,
            at_limit,
            window,
            [hint[copy] for hint in hints],
        )
        for copy, (window, own) in enumerate(diffuse)
    ]


def _hint(site: Site, sampler: Sampler) -> list[Track]:
    """Spell out a candidate in each copy, beside the dipoles that it goes with."""
    home = site.home.replacing(site.index, site.pooled(site.dipole, sampler.rng))
    return [track for ((track, _),) in _spelled(home, {site.index: site}, True)]


def _spelled(
    current: Configuration, sites: dict[int, Site], always_on: bool
) -> list[_Found]:
    """Spell out, in each copy, the dipoles that have a site."""
    by_copy: list[_Found] = [[] for _ in range(current.window.n_copies)]
    samples = np.arange(current.window.basis.n)
    courses = time_courses(current, always_on)
    parts = [part for part in current.window.parts for _ in range(part.window.n_copies)]
    for index, site in sites.items():
        own, whole = current.owner == index, current.dipoles[index]
        means = courses.mean[..., own]
        bearing = Bearing.of(current.model, whole, means) if whole.is_area else None
        for copy, chance in enumerate(np.broadcast_to(site.by_copy, len(by_copy))):
            mean, variance = means[:, copy], courses.variance[:, copy, own]
            dipole = whole.within(parts[copy])
            track = Track.of(dipole, samples, mean, variance, bearing)
            track = replace(track, probability=min(chance, 1))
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
