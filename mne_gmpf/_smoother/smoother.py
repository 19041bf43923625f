"""The smoother: from a whole window and the filter's dipoles to tracks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _hyperparameters as hyper
from .._filter.gibbs import Sampler
from .._filter.number import Selector, estimation_limit
from .._model.dipole import Dipole
from .._model.window import Window
from .._typing import Array
from .courses import bridge, diffuse_part, time_courses
from .patches import joined
from .rivals import weighed
from .search import contest, everywhere, search
from .tracks import Track
from .travel import find_travellers


class Smoothed(NamedTuple):
    """What was found in one copy of a window, whose first sample is 0."""

    tracks: list[Track]
    chances: Array  # (tracks, samples): the probability that each is a source and on
    diffuse: Array  # (samples, components)
    at_limit: bool
    window: Window


def smooth(
    window: Window,
    tracked: Sequence[Dipole],
    known: int | None,
    sampler: Sampler,
    sfreq: float,
) -> list[Smoothed]:
    """Settle the dipoles of `window`, starting from the `tracked` ones."""
    current = search(window, tracked, known, sampler)
    at_limit = not known and len(current) >= estimation_limit(window.model.rank)
    current, travellers = find_travellers(current, sampler, sfreq)
    n_standing = known and max(known - len(travellers), 0)
    if n_standing:
        current = Selector(sampler, n_standing).grow(
            current, partial(everywhere, window)
        )
    current = weighed(*contest(current, n_standing, sampler), sampler)
    current = current if known else joined(current)

    samples, courses = np.arange(window.basis.n), time_courses(current, bool(known))
    found = [(t.track, np.isin(samples, samples[t.on]) * 1.0) for t in travellers]
    by_copy = [list(found) for _ in range(window.n_copies)]
    for i, dipole in enumerate(current.dipoles):
        probability = current.probability(i)
        if probability < 0.5 and not known:
            continue
        for copy, share in enumerate(current.copy_probability(i)):
            mean, variance = courses.mean[:, copy, i], courses.variance[:, i]
            track = Track.standing(dipole, samples, mean, variance)
            track = replace(track, probability=probability * share)
            by_copy[copy].append((track, courses.on[:, i].copy()))
    diffuse = diffuse_part(current)
    return [
        Smoothed(
            *_while_on(found, bool(known), len(samples), sfreq),
            diffuse[:, copy],
            at_limit,
            window,
        )
        for copy, found in enumerate(by_copy)
    ]


def _while_on(
    found: list[tuple[Track, Array]], always: bool, n: int, sfreq: float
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
