"""The way out of the traps that synchronous sources set for a local search.

Sources with one time course can be mimicked by a few deep dipoles that partly cancel.
No move of a single dipole improves such a fit, so several are drawn again at once.
"""

import numpy as np

from .noise import measure_noise
from .number import Proposal, Selector, most_dipoles
from .scene import Scene

_ATTEMPTS, _OVERSHOOT = 6, 2
_SUSPECT = 2.5  # residual along a dipole's waveform, relative to the noise
_IN_STEP = 0.9  # correlation of waveforms


def escape(selector: Selector, best: Scene, propose: Proposal) -> Scene:
    """While `best` fits badly: remove some dipoles, add too many, and prune."""
    rng, rank = selector.sampler.rng, best.model.rank
    for attempt in range(_ATTEMPTS):
        suspects = _suspects(best)
        if len(suspects) < 2:
            break
        sizes = np.array([np.linalg.norm(best.sources[i].moment) for i in suspects])
        sizes *= np.linalg.norm(best.amplitudes[:, suspects], axis=0)
        order = np.argsort(-sizes * rng.standard_exponential(len(sizes)))
        scene = best.without(*np.array(suspects)[order[: attempt % 3 + attempt // 3]])
        while len(scene) < min(
            len(best) + _OVERSHOOT + attempt // 3, most_dipoles(rank)
        ):
            scene = selector.birth(scene, propose, True)
        scene = selector.prune(scene)
        if scene.score > best.score:
            best = scene
    return best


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
