"""The way out of the traps that synchronous sources set for a local search.

Sources with one time course can be mimicked by a few deep dipoles that partly cancel.
No move of a single dipole improves such a fit, so several are drawn again at once.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from .._typing import Array
from .noise import measure_noise
from .number import Proposal, Selector, estimation_limit, most_dipoles
from .scene import Scene

_ATTEMPTS, _OVERSHOOT = 7, 2
_TABOO = 0.025  # m around a removed dipole
_SUSPECT = 2.5  # residual along a dipole's waveform, relative to the noise
_IN_STEP = 0.9  # correlation of waveforms


def escape(selector: Selector, best: Scene, propose: Proposal) -> Scene:
    """While `best` fits badly: remove some dipoles, add too many, and prune."""
    rng, most = selector.sampler.rng, most_dipoles(best.model.rank)
    limit = selector.known or estimation_limit(best.model.rank)
    for attempt in range(_ATTEMPTS):
        suspects = _suspects(best)
        if len(suspects) < 2:
            break
        sizes = np.array([np.linalg.norm(best.sources[i].moment) for i in suspects])
        sizes *= np.linalg.norm(best.amplitudes[:, suspects], axis=0)
        order = np.argsort(-sizes * rng.standard_exponential(len(sizes)))
        removed = np.array(suspects)[order[: attempt % 4]]
        scene = best.without(*removed)
        # Left to itself, the first new dipole would slide back into the trap
        elsewhere = partial(_away_from, best, removed, propose)
        for _ in range(min(2 * len(removed), most - len(scene))):
            scene = replace(selector, sweeps=0).add(scene, elsewhere)
        scene = (
            selector.sampler.sweep(scene, selector.sweeps) if len(removed) else scene
        )
        while len(scene) < min(len(best) + _OVERSHOOT, most):
            scene = selector.add(scene, propose)
        scene = selector.prune(scene)
        if scene.score > best.score and len(scene) <= limit:
            best = scene
    return best


def _away_from(scene: Scene, removed: Array, propose: Proposal, field: Array) -> Array:
    vertices = propose(field)
    taboo = [scene.sources[i].pos for i in removed]
    allowed = cdist(scene.model.mesh.rr[vertices], taboo).min(1) > _TABOO
    return vertices[allowed] if allowed.any() else vertices


def _suspects(scene: Scene) -> list[int]:
    """List the dipoles in step with the one along whose waveform most is left over."""
    if len(scene) < 2:
        return []
    noise = measure_noise(scene.residual @ scene.model.quiet, scene.window.scaled)
    left = np.square(scene.waveforms @ scene.probed).mean(1)
    if left.max() < _SUSPECT * noise.variance * noise.redundancy:
        return []
    alike = np.abs(scene.waveforms @ scene.waveforms[left.argmax()])
    return np.flatnonzero(alike > _IN_STEP).tolist()
