"""The backward pass: the filter's tracks, weighed against a whole stretch of data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._filter.gibbs import Sampler
from .._filter.number import Selector
from .._model.scene import Scene, Window
from .._model.source import Source
from .._noise.level import Noise, slow_excess
from .._typing import Array
from .escape import escape, split_largest
from .travel import join_paths

_SWEEPS, _PATIENCE, _ROUNDS = 6, 12.0, 4
_MAX_EXCESS, _COLOURED, _MAX_DISTRUST = 6.0, 3.0, 2.2


def smooth(
    window: Window, tracks: Sequence[Source], known: int | None, sampler: Sampler
) -> tuple[Scene, Scene | None]:
    """Settle the dipoles of `window`, from the filter's `tracks`, strongest first.

    Also returns the best hypothesis with one more dipole, if there is a credible one.
    """
    selector = Selector(sampler, known, _SWEEPS, _PATIENCE)

    def everywhere(field: Array) -> Array:
        return window.model.scanned

    scene = sampler.sweep(
        _admit(window, tracks, selector.limit(window.model.rank)), _SWEEPS
    )
    scene = escape(selector, selector.grow(scene, everywhere), everywhere)
    for _ in range(_ROUNDS):
        before = len(scene)
        scene = selector.grow(scene, everywhere).recalibrated()
        start = scene
        scene = join_paths(selector.prune(scene), sampler)
        if scene is start:
            scene = selector.exchange(scene, everywhere)
        if len(scene) == before and scene.score < start.score + 3:
            break
    scene = scene.recalibrated()
    if known:
        scene = selector.grow(scene, everywhere)
    elif (strict := _distrust(scene)) is not None:
        scene = Scene(scene.window, selector.prune(strict).sources).recalibrated()
    elif (lenient := _second_look(scene)) is not None:
        scene = selector.prune(selector.grow(lenient, everywhere))
        scene = split_largest(selector, scene, everywhere)
    scene = replace(sampler, final=True).sweep(sampler.sweep(scene))
    rival = None if known else Selector(sampler, None, 1, 4.0).birth(scene, everywhere)
    return scene, rival


def _distrust(scene: Scene) -> Scene | None:
    """Raise the noise, if the covariance has left out that of the brain.

    A diagonal or empty-room covariance does. The noise is then much louder where
    sources reach than elsewhere, and in places louder still than on average.
    """
    window = scene.window
    quiet = scene.quiet_noise.variance
    if quiet * _COLOURED > 1:
        return None
    variance = window.noise.variance * min(1 / (quiet * _COLOURED), _MAX_DISTRUST)
    return Scene(
        replace(window, noise=window.noise._replace(variance=variance)), scene.sources
    )


def _second_look(scene: Scene) -> Scene | None:
    """Lower the noise, if there is a response and the residual is mostly slow.

    That residual is part drift and part weak sources. Taking all of it for noise hides
    the sources, and taking none of it fits the drift: take half, on a log scale.
    """
    window = scene.window
    variance, redundancy = window.noise
    excess = slow_excess(scene.probed * np.sqrt(variance), window.noise)
    if not len(scene) or not 2 < excess < 100:
        return None
    factor = min(excess, _MAX_EXCESS) ** 0.25
    noise = Noise(variance / factor, max(redundancy / factor, 1))
    return Scene(replace(window, noise=noise), scene.sources)


def _admit(window: Window, tracks: Sequence[Source], limit: int) -> Scene:
    """Keep the tracks that add something: fragments of one source add nothing."""
    scene = Scene(window, [])
    for track in tracks[: 8 * limit]:
        larger = scene.adding(replace(track, span=(-np.inf, np.inf)))
        if len(scene) < limit and larger.score > scene.score:
            scene = larger
    return scene
