"""A run of the filter over a recording, with the record that the smoother needs."""

from collections import deque
from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._typing import Array
from .clock import Clock
from .estimate import Estimate
from .filter import GibbsFilter, Step
from .gibbs import Sampler
from .lives import LONGEST_GAP, activity, bridge, join
from .model import Model
from .noise import Noise, measure_noise
from .number import estimation_limit
from .roi import Mapper
from .scene import probe
from .smoothing import smooth
from .source import Source
from .tracks import Track, solve_amplitudes, to_track

_STRETCH = 400  # most bins that are smoothed together: keeps the cost linear in time


class _Entry(NamedTuple):
    """What is kept of a step."""

    end: int  # number of samples seen
    noise: Noise
    diagnostics: tuple[float, float, int]


class Run:
    """Feeds the filter, and keeps the last `history` samples (None: all) for smoothing."""

    def __init__(
        self,
        model: Model,
        mapper: Mapper,
        clock: Clock,
        known: int | None,
        sampler: Sampler,
        history: int | None = None,
    ) -> None:
        self.model, self.known = model, known
        self.filter = GibbsFilter(model, mapper, clock, known, sampler)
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
        """Return the dipoles that the filter holds active at the newest sample, by label."""
        scene = self.filter.scene
        if scene is None or not scene.window.data.any():
            return {}
        sample, last_bin = np.array([self.n_seen - 1]), np.array([np.inf])
        noise = scene.window.noise.variance
        return {
            source.label: _widen(to_track(scene, i, sample, last_bin, noise))
            for i, source in enumerate(scene.sources)
            if self.known or scene.active[-1, i]
        }

    def finish(self) -> Estimate:
        """Smooth what has been kept. The run itself can go on as if nothing happened."""
        run = copy(self)
        run.filter = self.filter.fork()
        run._entries, run._peaks = copy(self._entries), copy(self._peaks)
        run._record(run.filter.flush())
        return run._conclude()

    def _record(self, step: Step | None) -> None:
        if step is None:
            return
        scene = step.scene
        clouds = [source.cloud for source in scene.sources]
        effective = sum(cloud.survival * len(cloud) for cloud in clouds)
        diagnostics = sum(map(len, clouds)), effective, step.n_rois
        self._entries.append(_Entry(self.n_seen, scene.window.noise, diagnostics))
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
        ends = (
            np.array([entry.end for entry in self._entries]) - self.n_seen + len(data)
        )
        step_of = np.searchsorted(ends, np.arange(len(data)), side="right")
        noises = np.array([entry.noise for entry in self._entries])[step_of]
        n_stretches = 1 if self.known else -(-len(data) // (_STRETCH * clock.bin_size))
        tracks: list[Track] = []
        chances, scales, at_limit = [], [], False
        for start, stop in pairwise(
            np.linspace(0, len(data), n_stretches + 1, dtype=int)
        ):
            noise = Noise(*np.median(noises[start:stop], axis=0))
            found, chance, scale, full = self._stretch(data[start:stop], start, noise)
            tracks = join(self.model, tracks, found, LONGEST_GAP * clock.sfreq)
            chances.append(chance)
            scales.append(scale)
            at_limit |= full
        return Estimate.of(
            data,
            tracks,
            solve_amplitudes(self.model, data, tracks),
            self.filter.mapper,
            clock,
            self.filter.sampler.rng,
            number_probability=_number_probability(chances),
            diagnostics=np.array([entry.diagnostics for entry in self._entries])[
                step_of
            ],
            noise_scale=float(np.median(scales)),
            at_limit=at_limit,
        )

    def _stretch(
        self, data: Array, start: int, noise: Noise
    ) -> tuple[list[Track], Array, float, bool]:
        """Smooth a stretch: its tracks, each dipole's chance, the noise, the limit."""
        clock, model = self.filter.clock, self.model
        if not data.any():
            return [], np.zeros((0, len(data))), 0.0, False
        first = self.n_seen - len(self.samples) + start
        periods = range(first // self._period, (first + len(data)) // self._period + 2)
        peaks = [
            (key[1], *peak) for key, peak in self._peaks.items() if key[0] in periods
        ]
        best: dict[int, Source] = {}
        for label, _, source in sorted(peaks, key=lambda peak: -peak[1]):
            best.setdefault(label, source)
        window = replace(
            self.filter.window, data=clock.bins(data), noise=noise, first=0
        )
        scene, rival = smooth(
            window, list(best.values()), self.known, self.filter.sampler
        )

        fine = measure_noise(probe(model, data, scene.basis), data, clock.bin_size)
        samples = np.arange(len(data))
        bins = (samples + 0.5) / clock.bin_size - 0.5
        tracks = [
            to_track(scene, i, start + samples, bins, fine.variance)
            for i in range(len(scene))
        ]
        if self.known:
            return (
                [_widen(t) for t in tracks],
                np.ones((len(tracks), len(data))),
                fine.variance,
                False,
            )
        means, variances, _ = solve_amplitudes(model, data, tracks, start)
        alive, chances = [], []
        for i, track in enumerate(tracks):
            chance = activity(
                track, means[i], variances[i], 1 / fine.redundancy, clock.sfreq
            )
            sure = np.flatnonzero(chance > 0.5)
            if len(sure):
                life = bridge(sure, LONGEST_GAP * clock.sfreq)
                gaps = np.setdiff1d(life, sure)
                chance[gaps] = 1
                alive.append(_widen(track.take(life)))
            chances.append(chance * expit(scene.score - scene.without(i).score))
        if rival is not None:
            on = np.repeat(rival.active[:, -1], clock.bin_size)[: len(data)]
            chances.append(on * expit(min(rival.score - scene.score, 0)))
        full = len(scene) >= estimation_limit(model.rank)
        return alive, np.reshape(chances, (-1, len(data))), fine.variance, full


def _widen(track: Track) -> Track:
    """Widen the amplitude's prior, so that peaks are not flattened."""
    return replace(track, prior=4 * track.prior + 0.01 * track.prior.max())


def _number_probability(stretches: list[Array]) -> Array:
    """Turn independent (dipoles, samples) chances into probabilities of each number."""
    width = max(map(len, stretches)) + 1
    parts = []
    for chances in stretches:
        probability = np.zeros((chances.shape[1], width))
        probability[:, 0] = 1
        for chance in chances[..., None]:
            probability = (1 - chance) * probability + chance * np.roll(
                probability, 1, 1
            )
        parts.append(probability)
    return np.vstack(parts)
