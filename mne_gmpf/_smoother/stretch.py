"""From a stretch of samples and the filter's tracks to dipoles with lives."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._filter.filter import GibbsFilter
from .._filter.number import estimation_limit
from .._model.scene import probe
from .._model.source import Source
from .._noise.level import Noise, measure_noise
from .._typing import Array
from .lives import LONGEST_GAP, activity, bridge
from .smoothing import smooth
from .tracks import Track, solve_amplitudes, to_track, turn_to_data


class Stretch(NamedTuple):
    """What was found in a stretch."""

    tracks: list[Track]
    chances: Array  # (candidates, samples): the probability that each is active
    noise_scale: float
    at_limit: bool = False


def settle(
    forward: GibbsFilter, data: Array, start: int, noise: Noise, seeds: list[Source]
) -> Stretch:
    """Smooth `data`, which begins at sample `start`, from what `forward` found."""
    if not data.any():
        return Stretch([], np.zeros((0, len(data))), 0.0)
    clock, model, known = forward.clock, forward.window.model, forward.selector.known
    window = replace(forward.window, data=clock.bins(data), noise=noise, first=0)
    scene, rival = smooth(window, seeds, known, forward.sampler)

    variance, redundancy = measure_noise(
        probe(model, data, scene.basis), data, clock.bin_size
    )
    samples = np.arange(len(data))
    bins = (samples + 0.5) / clock.bin_size - 0.5
    tracks = [
        to_track(scene, i, start + samples, bins, variance) for i in range(len(scene))
    ]
    tracks = turn_to_data(scene, tracks, data, bins)
    if known:
        always = np.ones((len(tracks), len(data)))
        return Stretch([track.widened() for track in tracks], always, variance)

    means, variances, _ = solve_amplitudes(model, data, tracks, start)
    alive, chances = [], []
    for i, track in enumerate(tracks):
        chance = activity(track, means[i], variances[i], 1 / redundancy, clock.sfreq)
        if len(sure := np.flatnonzero(chance > 0.5)):
            life = bridge(sure, LONGEST_GAP * clock.sfreq)
            chance[np.setdiff1d(life, sure)] = 1
            alive.append(track.take(life).widened())
        chances.append(chance * expit(max(scene.score - scene.without(i).score, 0)))
    if rival is not None:
        active = rival.active[samples // clock.bin_size, -1]
        chances.append(active * expit(min(rival.score - scene.score, 0)))
    at_limit = len(scene) >= estimation_limit(model.rank)
    return Stretch(
        alive, np.reshape(chances, (-1, len(data))).clip(0, 1), variance, at_limit
    )
