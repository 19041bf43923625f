"""Runs the noise model, the filter and the smoother over whitened data."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from .. import _hyperparameters as hyper
from .._filter.filter import GibbsFilter
from .._filter.gibbs import Sampler
from .._filter.roi import Mapper
from .._input.scope import single_thread
from .._model.dipole import Dipole
from .._model.model import Model
from .._model.window import Window
from .._noise.series import Piece, Series
from .._noise.spectrum import Spectrum
from .._smoother.courses import number_probability
from .._smoother.estimate import Estimate, Maps
from .._smoother.smoother import smooth
from .._smoother.tracks import Track, join
from .._typing import Array

_STEPS_PER_MEMORY = 4  # so that every response lies well inside some window


@dataclass(frozen=True, eq=False)
class Engine:
    """All that a fit needs but the data; it is what worker processes are sent."""

    model: Model
    mapper: Mapper
    n_dipoles: int | None
    n_particles: int
    seed: int

    def __sizeof__(self) -> int:
        # Dask sends a large argument to each worker once, and not in its task graph
        return self.model.lead.nbytes

    def sampler(self) -> Sampler:
        """Start from the seed."""
        return Sampler(self.n_particles, np.random.default_rng(self.seed))

    def fit(
        self, series: Series, progress: Callable[[list], Iterable] = iter
    ) -> Estimate:
        """Filter and smooth the window of `series`, piece by piece."""
        sampler, data = self.sampler(), series.data[series.window]
        probability = np.zeros((len(data), self.model.rank // 3 + 1))
        diagnostics, probability[:, 0] = np.zeros((len(data), 3)), 1
        tracks: list[Track] = []
        scales, at_limit, diffuse = [], False, np.zeros(data.shape)
        with single_thread():
            for piece in progress(list(series.pieces(whole=bool(self.n_dipoles)))):
                spectrum = series.spectrum(piece.context, self.model.seen)
                own, rows = (
                    series.data[piece.samples],
                    piece.samples - series.window.start,
                )
                tracked, diagnostics[rows] = self._filter(
                    own, spectrum, piece, series.sfreq, sampler
                )
                window = Window(self.model, own, spectrum, piece.start, 0)
                (found,) = smooth(
                    window,
                    tracked,
                    self.n_dipoles,
                    sampler,
                    series.sfreq,
                )
                later = [replace(t, samples=rows[t.samples]) for t in found.tracks]
                tracks = join(
                    self.model, tracks, later, hyper.LONGEST_GAP * series.sfreq
                )
                probability[rows, : len(later) + 1] = number_probability(found.chances)
                scales.append(found.window.spectrum.variance[series.n_own :].mean())
                at_limit |= found.at_limit
                diffuse[rows] = found.diffuse
            maps = Maps.of(data, self.mapper, sampler.rng)
        if self.n_dipoles and tracks and series.dropout is not None:
            zeros = np.flatnonzero(series.dropout[series.window])
            tracks = [track.silent_at(zeros) for track in tracks]
            probability[zeros] = np.eye(probability.shape[1])[len(tracks)]
        most = np.flatnonzero(probability.any(0)).max()
        scale = float(np.median(scales)) if scales else 0.0
        return Estimate(
            tracks,
            probability[:, : most + 1].copy(),
            diagnostics,
            maps,
            scale,
            at_limit,
            diffuse,
        )

    def _filter(
        self,
        data: Array,
        spectrum: Spectrum,
        piece: Piece,
        sfreq: float,
        sampler: Sampler,
    ) -> tuple[list[Dipole], Array]:
        """Filter forwards; return each dipole at its best, strongest first."""
        forward = GibbsFilter(self.mapper, self.n_dipoles, sampler)
        hop = max(round(hyper.MEMORY * sfreq / _STEPS_PER_MEMORY), 1)
        diagnostics = np.zeros((len(data), 3))
        sightings: list[tuple[float, Dipole]] = []
        for start in range(0, len(data), hop):
            stop = min(start + hop, len(data))
            first = max(stop - _STEPS_PER_MEMORY * hop, 0)
            step = forward.step(
                Window(
                    self.model,
                    data[first:stop],
                    spectrum,
                    piece.start + first,
                    first,
                    hop,
                )
            )
            diagnostics[start:stop] = step.diagnostics
            energies = np.square(step.configuration.strengths).sum(0)
            sightings += zip(energies, step.configuration.dipoles, strict=True)
        best: dict[int, Dipole] = {}
        for _, dipole in sorted(sightings, key=lambda sighting: -sighting[0]):
            best.setdefault(dipole.label, dipole)
        return list(best.values()), diagnostics
