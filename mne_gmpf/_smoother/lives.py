"""When each dipole is active, and which tracks are one source."""

from dataclasses import replace

import numpy as np
from numba import njit

from .._model.mesh import unit
from .._model.model import Model
from .._typing import Array
from .tracks import Track, track_fields

_DWELL = 0.04  # s between switches; short, since brief silences are bridged anyway
_UPKEEP = (
    80.0  # log-odds per second against being on, so that lives end with the signal
)
LONGEST_GAP = 0.1  # s: a shorter silence is part of a dipole's life
_SAME_PLACE, _SAME_FIELD = 0.012, 0.95  # m; correlation


def activity(
    track: Track, mean: Array, variance: Array, weight: float, sfreq: float
) -> Array:
    """Return the probability of being active at each sample: a two-state Markov chain.

    `mean` and `variance` are the amplitude's posterior; `weight` is the share of an
    independent value that one sample carries.
    """
    # take the dipole's own prior out again, to leave what the data say
    information = np.maximum(1 / variance - 1 / track.prior, 1e-9 / track.prior)
    squared = np.square(mean / variance) / information
    strength = np.maximum(track.prior * information, 4)
    odds = weight * (squared * strength / (1 + strength) - np.log1p(strength)) / 2
    odds -= _UPKEEP / sfreq
    return _forward_backward(np.exp(odds.clip(-30, 30)), min(1 / (_DWELL * sfreq), 0.5))


@njit(cache=True)
def _forward_backward(ratio: Array, switch: float) -> Array:
    on, expected = np.empty(len(ratio)), np.full(len(ratio) + 1, 0.5)
    for t in range(len(ratio)):
        on[t] = expected[t] * ratio[t] / (expected[t] * ratio[t] + 1 - expected[t])
        expected[t + 1] = switch + (1 - 2 * switch) * on[t]
    for t in range(len(ratio) - 2, -1, -1):
        stays = (1 - switch) * on[t + 1] / expected[t + 1]
        on[t] *= stays + switch * (1 - on[t + 1]) / (1 - expected[t + 1])
    return on


def number_probability(stretches: list[Array]) -> Array:
    """Turn independent (dipoles, samples) chances into probabilities of each number."""
    parts = []
    for chances in stretches:
        probability = np.zeros((chances.shape[1], max(map(len, stretches)) + 1))
        probability[:, 0] = 1
        for chance in chances[..., None]:
            one_more = np.roll(probability, 1, axis=1)
            probability = (1 - chance) * probability + chance * one_more
        parts.append(probability)
    return np.vstack(parts)


def bridge(samples: Array, longest: float) -> Array:
    """Fill the gaps of at most `longest` samples in sorted `samples`."""
    runs = np.split(samples, np.flatnonzero(np.diff(samples) > longest + 1) + 1)
    return np.concatenate([np.arange(run[0], run[-1] + 1) for run in runs])


def join(
    model: Model, earlier: list[Track], later: list[Track], gap: float
) -> list[Track]:
    """Continue `earlier` tracks with the `later` ones that are the same source."""
    joined, free = list(earlier), set(range(len(earlier)))
    ends = [track.take(slice(-1, None)) for track in earlier]
    end_pos = np.reshape([model.mesh.positions(end.points) for end in ends], (-1, 3))
    for track in later:
        start = track.take(slice(1))
        field = unit(track_fields(model, start)[0])
        distance = np.linalg.norm(end_pos - model.mesh.positions(start.points), axis=1)
        reach = _SAME_PLACE + 2 * _spread(model, start)
        for i in np.argsort(distance)[: np.count_nonzero(distance < reach)].tolist():
            alike = unit(track_fields(model, ends[i])[0]) @ field
            standing = len(track.clouds) == len(ends[i].clouds) == 1
            adjacent = track.samples[0] - ends[i].samples[0] <= gap
            if i in free and (abs(alike) > _SAME_FIELD if standing else adjacent):
                whole = joined[i].followed_by(
                    replace(track, ori=np.copysign(1, alike) * track.ori)
                )
                joined[i] = _steady(model, whole) if standing else whole
                free.remove(i)
                break
        else:
            joined.append(track)
    return joined


def _spread(model: Model, track: Track) -> float:
    pos = model.mesh.positions(track.clouds[track.cloud_index[0]])
    return float(np.sqrt(pos.var(0).sum()))


def _steady(model: Model, track: Track) -> Track:
    """Give two joined standing tracks the place of the more precise one."""
    ends = track.take(slice(1)), track.take(slice(-1, None))
    best = min(ends, key=lambda end: _spread(model, end))
    same = best.take(np.zeros(len(track.samples), int))
    return replace(
        same,
        samples=track.samples,
        prior=track.prior,
        noise=track.noise,
        cloud_index=np.zeros_like(track.cloud_index),
        clouds=[track.clouds[best.cloud_index[0]]],
    )
