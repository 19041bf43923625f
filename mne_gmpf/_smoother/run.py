"""A run of the filter over a recording, with the record that the smoother needs."""

from collections import deque
from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._filter.filter import GibbsFilter, Step
from .._filter.number import estimation_limit
from .._model.source import Source
from .._noise.level import Noise
from .._typing import Array
from .estimate import Estimate
from .lives import LONGEST_GAP, join, number_probability
from .stretch import settle
from .tracks import Track, solve_amplitudes, to_track

_LOUD = 5.0  # noise variance
_STRETCH = 400  # most bins that are smoothed together: keeps the cost linear in time


class _Entry(NamedTuple):
    """What is kept of a step."""

    end: int  # number of samples seen
    noise: Noise
    full: bool  # whether the filter held as many dipoles as it may
    diagnostics: tuple[float, float, int]


class Run:
    """Feeds the filter, and keeps the last `history` samples (None: all) to smooth."""

    def __init__(self, forward: GibbsFilter, history: int | None = None) -> None:
        self.filter, clock = forward, forward.clock
        self.model, self.known = forward.window.model, forward.selector.known
        self.samples: deque[Array] = deque(maxlen=history)
        self.n_seen = 0
        self._entries: deque[_Entry] = deque()
        # Each track at its strongest, per period of the filter's memory
        self._peaks: dict[tuple[int, int], tuple[float, Source]] = {}
        self._period = clock.memory * clock.bin_size

    def advance(self, sample: Array) -> None:
        """Take the next whitened sample."""
        self.samples.append(sample)
        self.n_seen += 1
        self._record(self.filter.advance(sample))

    def present(self) -> dict[int, Track]:
        """Return the filter's active dipoles at the newest sample, by label."""
        scene = self.filter.scene
        if scene is None or not scene.window.data.any():
            return {}
        sample, last_bin = (
            np.array([self.n_seen - 1]),
            np.array([len(scene.window.data)]),
        )
        noise = scene.window.noise.variance
        return {
            source.label: to_track(scene, i, sample, last_bin, noise).widened()
            for i, source in enumerate(scene.sources)
            if self.known or scene.active[-1, i]
        }

    def finish(self) -> Estimate:
        """Smooth what has been kept. The run itself can go on undisturbed."""
        run = copy(self)
        run.filter = self.filter.fork()
        run._entries, run._peaks = copy(self._entries), copy(self._peaks)
        run._record(run.filter.flush())
        return run._conclude()

    def _record(self, step: Step | None) -> None:
        if step is None:
            return
        scene = step.scene
        clouds = [s.cloud for s in scene.sources if s.renewed == scene.window.end]
        effective = sum(cloud.survival * len(cloud) for cloud in clouds)
        diagnostics = sum(map(len, clouds)), effective, step.n_rois
        full = not self.known and len(scene) >= estimation_limit(self.model.rank)
        self._entries.append(_Entry(self.n_seen, scene.window.noise, full, diagnostics))
        energies = np.square(scene.amplitudes).sum(0) * scene.window.noise.variance
        for source, energy in zip(scene.sources, energies, strict=True):
            key = (self.n_seen - 1) // self._period, source.label
            if key not in self._peaks or energy > self._peaks[key][0]:
                self._peaks[key] = energy, source
        first = self.n_seen - len(self.samples)
        while self._entries[0].end <= first:
            self._entries.popleft()
        while self._peaks and next(iter(self._peaks))[0] < first // self._period:
            del self._peaks[next(iter(self._peaks))]

    def _conclude(self) -> Estimate:
        data, clock = np.array(self.samples), self.filter.clock
        first = self.n_seen - len(data)
        ends = np.array([entry.end for entry in self._entries]) - first
        steps = np.searchsorted(ends, np.arange(len(data)), side="right")
        noises = np.array([entry.noise for entry in self._entries])[steps]
        diagnostics = np.array([entry.diagnostics for entry in self._entries])[steps]
        count = 1 if self.known else -(-len(data) // (_STRETCH * clock.bin_size))
        tracks: list[Track] = []
        stretches = []
        for start, stop in pairwise(np.linspace(0, len(data), count + 1, dtype=int)):
            noise = Noise(*np.median(noises[start:stop], axis=0))
            seeds = self._strongest(first + start, first + stop)
            stretches.append(settle(self.filter, data[start:stop], start, noise, seeds))
            gap = LONGEST_GAP * clock.sfreq
            tracks = join(self.model, tracks, stretches[-1].tracks, gap)
        scale = float(np.median([stretch.noise_scale for stretch in stretches]))
        # Sources past the limit count as noise, which may then push others out too
        crowded = scale > _LOUD and sum(entry.full for entry in self._entries) > 1
        return Estimate.of(
            data,
            tracks,
            solve_amplitudes(self.model, data, tracks),
            self.filter.mapper,
            clock,
            self.filter.sampler.rng,
            number_probability=number_probability([s.chances for s in stretches]),
            diagnostics=diagnostics,
            noise_scale=scale,
            at_limit=crowded or any(s.at_limit for s in stretches),
        )

    def _strongest(self, start: int, stop: int) -> list[Source]:
        """List the filter's tracks of these samples at their best, strongest first."""
        # what happens at the end of a stretch is best known a little later
        periods = range(start // self._period, stop // self._period + 2)
        peaks = [peak for key, peak in self._peaks.items() if key[0] in periods]
        best: dict[int, Source] = {}
        for _, source in sorted(peaks, key=lambda peak: -peak[0]):
            best.setdefault(source.label, source)
        return list(best.values())
