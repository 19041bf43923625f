"""The Gibbs multiple particle filter: takes one sample, and advances."""

from copy import copy, deepcopy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._model.model import Model
from .._model.scene import Scene, Window
from .._noise.level import Noise, measure_noise
from .._smoother.travel import step_aside
from .._typing import Array
from .clock import Clock
from .gibbs import Sampler
from .number import Selector
from .roi import Mapper

_NEWS = 0.4  # share of a settled dipole's energy that must be new for an update
_SHORT = 8  # bins: too few to tell how the noise is correlated


class Step(NamedTuple):
    """What one step of the filter did."""

    scene: Scene
    n_rois: int


class GibbsFilter:
    """One particle filter per dipole, on a sliding window of whitened data.

    A standing dipole's particles follow its posterior given the whole window, so the
    evidence adds up and is weighed again whenever the other dipoles change.
    """

    def __init__(
        self,
        model: Model,
        mapper: Mapper,
        clock: Clock,
        known: int | None,
        sampler: Sampler,
    ) -> None:
        self.mapper, self.clock, self.sampler = mapper, clock, sampler
        self.selector = Selector(sampler, known)
        misfit = 0.0 if known else model.misfit
        noise = Noise(1.0, clock.redundancy)
        self.window = Window(
            model, np.zeros((0, model.rank)), noise, clock.bin_duration, misfit
        )
        self.scene: Scene | None = None
        self._pending: list[Array] = []
        self._n_tracks = 0

    def advance(self, sample: Array) -> Step | None:
        """Take the next sample, and step if it completes a step."""
        self._pending.append(sample)
        return self.flush() if len(self._pending) == self.clock.step_size else None

    def flush(self) -> Step | None:
        """Step on the samples that are waiting, if there are any."""
        if not self._pending:
            return None
        bins, self._pending = self.clock.bins(np.array(self._pending)), []
        rng = self.sampler.rng
        rois = self.mapper.regions(self.mapper.magnitude(bins), rng)
        window = self._slide(bins)
        if self.scene is None:
            scene = self._start(window, rois)
        else:
            scene = self._renew(Scene(window, self.scene.sources))
        scene = self._move_or_grow(scene)
        scene = self.selector.prune(self._recalibrate(scene))
        self.scene, self.window = self._label(scene), scene.window
        return Step(self.scene, len(rois))

    def fork(self) -> "GibbsFilter":
        """Copy the filter, with random numbers of its own."""
        twin = copy(self)
        twin.sampler = deepcopy(self.sampler)
        twin.selector = replace(self.selector, sampler=twin.sampler)
        twin._pending = list(self._pending)
        return twin

    def _slide(self, bins: Array) -> Window:
        old = self.window
        data = np.vstack([old.data, bins])
        dropped = max(len(data) - self.clock.memory, 0)
        return replace(old, data=data[dropped:], first=old.first + dropped)

    def _start(self, window: Window, rois: list[Array]) -> Scene:
        """Try a dipole in each region. No residual exists yet to measure noise on."""
        quiet = measure_noise(window.data @ window.model.quiet, window.data)
        noise = window.noise._replace(variance=quiet.variance)
        scene = Scene(replace(window, noise=noise), [])
        for roi in rois:
            scene = self.selector.grow(scene, partial(_within, roi), most=1)
        return scene

    def _renew(self, scene: Scene) -> Scene:
        """Sweep over the dipoles that are unsettled, or have gathered new evidence."""
        for i, source in enumerate(scene.sources):
            news = scene.waveforms[i, max(source.renewed - scene.window.first, 0) :]
            if news @ news > _NEWS * source.cloud.survival:
                scene = self.sampler.update(scene, i)
        return scene

    def _move_or_grow(self, scene: Scene) -> Scene:
        propose = partial(self.mapper.propose, rng=self.sampler.rng)
        grown = self.selector.grow(scene, propose, most=1)
        if len(grown) == len(scene) == self.selector.known:
            grown = self.selector.exchange(scene, propose)
        moved = step_aside(scene, self.sampler)
        if moved is not None and moved.score > grown.score:
            # what the dipole did at its old place is settled: take it out of the data
            window = moved.window
            past = moved.signal([len(scene)]) * np.sqrt(window.noise.variance)
            return Scene(replace(window, data=window.data - past), moved.sources[:-1])
        return self.selector.grow(grown, propose) if len(grown) > len(scene) else grown

    def _recalibrate(self, scene: Scene) -> Scene:
        if not scene.window.data.any():
            return scene
        short = len(scene.window.data) < _SHORT
        return scene.recalibrated(self.clock.redundancy if short else None)

    def _label(self, scene: Scene) -> Scene:
        for i, source in enumerate(scene.sources):
            if source.label < 0:
                scene = scene.replacing(i, replace(source, label=self._n_tracks))
                self._n_tracks += 1
        return scene


def _within(roi: Array, field: Array) -> Array:
    return np.unique(roi)
