"""The outcome of a fit, as arrays."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _hyperparameters as hyper
from .._filter.roi import Mapper
from .._model.model import Model
from .._noise.series import Series
from .._typing import Array
from .answer import MOST_CANDIDATES
from .courses import number_probability
from .smoother import Smoothed
from .tracks import Track, join

_N_MAPS, _SAMPLES_PER_MAP = 60, 32


class Maps(NamedTuple):
    """The linear inverse of a window."""

    data: Array  # (mapped vertices, n): RMS over spans of samples
    span: int
    rois: list[Array]

    @classmethod
    def of(cls, data: Array, mapper: Mapper, rng: np.random.Generator) -> "Maps":
        """Map whitened (samples, components) `data`."""
        span = -(-len(data) // _N_MAPS)
        stride = -(-span // _SAMPLES_PER_MAP)
        chosen = np.flatnonzero(np.arange(len(data)) % span % stride == 0)
        starts = np.flatnonzero(chosen % span == 0)
        power = np.add.reduceat(mapper.power(data[chosen]), starts, axis=1)
        power /= np.diff(starts, append=len(chosen))
        return cls(
            np.sqrt(power).astype(np.float32), span, mapper.regions(power.sum(1), rng)
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that was found in a window of whitened data."""

    tracks: list[Track]
    number_probability: Array  # (samples, most dipoles + 1)
    diagnostics: Array  # (samples, 3): particles, effective sample size, regions
    maps: Maps
    noise_scale: float = 1.0
    at_limit: bool = False
    diffuse: Array | None = None  # (samples, components)
    candidates: tuple[Track, ...] = ()  # the likeliest first


class Outcome:
    """Gathers what was found in the pieces of the window of `series`."""

    def __init__(self, series: Series, model: Model) -> None:
        self._series, self._model = series, model
        self._data = data = series.data[series.window]
        self._probability = np.zeros((len(data), model.rank // 3 + 1))
        self._diagnostics, self._probability[:, 0] = np.zeros((len(data), 3)), 1
        self._diffuse, self._at_limit = np.zeros(data.shape), False
        self._tracks: list[Track] = []
        self._candidates: list[Track] = []
        self._scales: list[float] = []

    def add(self, samples: Array, found: Smoothed, diagnostics: Array) -> None:
        """Take the next piece, which has these `samples` of the series."""
        series, rows = self._series, samples - self._series.window.start
        later = [replace(track, samples=rows[track.samples]) for track in found.tracks]
        gap = hyper.LONGEST_GAP * series.sfreq
        self._tracks = join(self._model, self._tracks, later, gap)
        self._candidates += [
            replace(t, samples=rows[t.samples]) for t in found.candidates
        ]
        self._probability[rows, : len(later) + 1] = number_probability(found.chances)
        self._diagnostics[rows], self._diffuse[rows] = diagnostics, found.diffuse
        self._scales.append(found.window.spectrum.variance[series.n_own :].mean())
        self._at_limit |= found.at_limit

    def estimate(
        self, mapper: Mapper, rng: np.random.Generator, known: bool
    ) -> Estimate:
        """Sum up. A `known` number of dipoles lives through dropouts too."""
        series, tracks, probability = self._series, self._tracks, self._probability
        if known and tracks and series.dropout is not None:
            zeros = np.flatnonzero(series.dropout[series.window])
            tracks = [track.silent_at(zeros) for track in tracks]
            probability[zeros] = np.eye(probability.shape[1])[len(tracks)]
        candidates = sorted(self._candidates, key=lambda track: -track.probability)
        return Estimate(
            tracks,
            probability[:, : np.flatnonzero(probability.any(0)).max() + 1].copy(),
            self._diagnostics,
            Maps.of(self._data, mapper, rng),
            float(np.median(self._scales)) if self._scales else 0.0,
            self._at_limit,
            self._diffuse,
            tuple(candidates[:MOST_CANDIDATES]),
        )
