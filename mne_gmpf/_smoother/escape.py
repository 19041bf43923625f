"""The way out of the traps that synchronous sources set for a local search.

Sources with one time course can be mimicked by a few deep dipoles that partly cancel.
No move of a single dipole improves such a fit, so several are drawn again at once.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from .._filter.number import Proposal, Selector, most_dipoles
from .._model.scene import Scene
from .._typing import Array

_ATTEMPTS, _OVERSHOOT = 7, 2
_TABOO = 0.025  # m around a removed dipole
_SUSPECT = 2.5  # residual along a dipole's waveform, relative to the noise
_IN_STEP = 0.9  # correlation of waveforms


def escape(selector: Selector, best: Scene, propose: Proposal) -> Scene:
    """While `best` fits badly, redraw more and more of the dipoles to blame."""
    for attempt in range(_ATTEMPTS):
        suspects = _suspects(best)
        if len(suspects) < 2:
            break
        luck = selector.sampler.rng.standard_exponential(len(suspects))
        order = np.argsort(-_sizes(best)[suspects] * luck)
        best = _redraw(selector, best, suspects[order[: attempt % 4]], propose)
    return best


def split_largest(selector: Selector, best: Scene, propose: Proposal) -> Scene:
    """Test whether the largest moments each stand in for two smaller ones."""
    for rank in range(2):
        best = _redraw(
            selector, best, np.argsort(-_sizes(best))[rank : rank + 1], propose
        )
    return best


def _redraw(
    selector: Selector, best: Scene, removed: Array, propose: Proposal
) -> Scene:
    """Remove dipoles, add too many, prune, and return the better of old and new."""
    scene, most = best.without(*removed), most_dipoles(best.model.rank)
    if len(removed):
        # Left to itself, the first new dipole would slide back into the trap
        elsewhere = partial(_away_from, best, removed, propose)
        for _ in range(min(2 * len(removed), most - len(scene))):
            scene = replace(selector, sweeps=0).add(scene, elsewhere)
        scene = selector.sampler.sweep(scene, selector.sweeps)
    while len(scene) < min(len(best) + _OVERSHOOT, most):
        scene = selector.add(scene, propose)
    scene = selector.prune(scene)
    allowed = len(scene) <= selector.limit(best.model.rank)
    return scene if allowed and scene.score > best.score else best


def _sizes(scene: Scene) -> Array:
    moments = [np.linalg.norm(source.moment) for source in scene.sources]
    return moments * np.linalg.norm(scene.amplitudes, axis=0)


def _away_from(scene: Scene, removed: Array, propose: Proposal, field: Array) -> Array:
    vertices = propose(field)
    taboo = [scene.sources[i].pos for i in removed]
    allowed = cdist(scene.model.mesh.rr[vertices], taboo).min(1) > _TABOO
    return vertices[allowed] if allowed.any() else vertices


def _suspects(scene: Scene) -> Array:
    """List the dipoles in step with the one along whose waveform most is left over."""
    if len(scene) < 2:
        return np.zeros(0, int)
    noise = scene.quiet_noise
    left = np.square(scene.waveforms @ scene.probed).mean(1)
    if left.max() < _SUSPECT * noise.variance * noise.redundancy:
        return np.zeros(0, int)
    alike = np.abs(scene.waveforms @ scene.waveforms[left.argmax()])
    return np.flatnonzero(alike > _IN_STEP)
