"""The smoother: from a whole window and the filter's dipoles to tracks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .. import _hyperparameters as hyper
from .._filter.gibbs import Sampler
from .._filter.number import Selector, estimation_limit
from .._model.background import source_log_odds
from .._model.configuration import Configuration
from .._model.dipole import Dipole
from .._model.window import Window
from .._typing import Array
from .courses import bridge, time_courses
from .search import SWEEPS, everywhere, search
from .tracks import Track
from .travel import find_travellers
from .width import patch_width

_NOISE_ROUNDS, _NOISE_CHANGE = 3, 0.1


class Smoothed(NamedTuple):
    """What was found in a window, whose first sample is 0."""

    tracks: list[Track]
    chances: Array  # (tracks, samples): the probability that each is a source and on
    at_limit: bool
    window: Window


def smooth(
    observe: Callable[[Array], Window],
    window: Window,
    tracked: Sequence[Dipole],
    known: int | None,
    sampler: Sampler,
    sfreq: float,
) -> Smoothed:
    """Settle the dipoles of `window`, starting from the `tracked` ones.

    `observe` gives the same window, with its noise estimated beside known fields.
    """
    current = _settle_noise(observe, search(window, tracked, None, sampler), sampler)
    window = current.window
    if known:  # only now: sources that the number leaves out would count as noise
        kept = Selector(sampler, known, SWEEPS).prune(current)
        current = search(window, kept.dipoles, known, sampler)
    at_limit = not known and len(current) >= estimation_limit(window.model.rank)
    current, travellers = find_travellers(current, sampler, sfreq)
    if known and len(travellers) < known:
        selector = Selector(sampler, known - len(travellers))
        current = selector.grow(current, partial(everywhere, window))
    current, supports = _sources_only(current, sampler, drop=not known)
    current = replace(sampler, final=True).sweep(current)

    samples, courses = np.arange(window.basis.n), time_courses(current, bool(known))
    candidates = []
    for i, dipole in enumerate(current.dipoles):
        track = Track.standing(
            dipole, samples, courses.mean[:, i], courses.variance[:, i]
        )
        track = replace(
            track, probability=expit(supports[i]), width=patch_width(current, i)
        )
        candidates.append((track, courses.on[:, i]))
    candidates += [(t.track, np.isin(samples, samples[t.on]) * 1.0) for t in travellers]
    if known:
        return Smoothed(
            [track for track, _ in candidates],
            np.ones((known, len(samples))),
            False,
            window,
        )
    tracks, chances = [], []
    for track, on in candidates:
        if len(sure := np.flatnonzero(on > 0.5)):
            bridged = bridge(sure, hyper.LONGEST_GAP * sfreq)
            tracks.append(track.take(bridged))
            on[np.setdiff1d(bridged, sure)] = 1
            chances.append(track.probability * on.clip(0, 1))
    return Smoothed(tracks, np.reshape(chances, (-1, len(samples))), at_limit, window)


def _settle_noise(
    observe: Callable[[Array], Window],
    current: Configuration,
    sampler: Sampler,
) -> Configuration:
    """Estimate the noise and search for dipoles by turns."""
    spectrum = current.window.spectrum
    if spectrum.pure or (spectrum.response > 1 and current.explained > 1 / 2):
        return current  # the trials or the baseline gave it, not the dipoles
    if spectrum.response > 1:  # no response of dipoles, then, but an artefact
        current = search(observe(current.fields[:0]), current.dipoles, None, sampler)
    for _ in range(_NOISE_ROUNDS):
        if not len(fields := current.clear_fields):
            break
        before, current = current, Configuration(observe(fields), current.dipoles)
        if current.evidence < (1 + _NOISE_CHANGE) * before.evidence:
            break
        current = search(current.window, current.dipoles, None, sampler)
    return current


def _sources_only(
    current: Configuration, sampler: Sampler, drop: bool
) -> tuple[Configuration, list[float]]:
    """Drop the dipoles that are more probably noise; return the others' log-odds.

    They go one by one: two dipoles that share one source make each other look needless.
    """
    odds = [source_log_odds(current, index) for index in range(len(current))]
    for index in np.argsort(odds).tolist():
        if not drop or odds[index] > 0:
            break
        rest = sampler.sweep(current.without(index), SWEEPS)
        # the others may not make up for it as well as was predicted
        odds[index] = source_log_odds(current, index, current.log_odds - rest.log_odds)
        if odds[index] <= 0:
            return _sources_only(rest, sampler, drop)
    return current, odds
