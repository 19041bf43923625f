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
from .._noise.series import Series, spectrum_of
from .._noise.spectrum import Spectrum
from .._smoother.estimate import Estimate, Outcome
from .._smoother.smoother import Smoothed, smooth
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
        self, copies: list[Series], progress: Callable[[list], Iterable] = iter
    ) -> list[Estimate]:
        """Filter and smooth the window of `copies` that share their dipoles."""
        sampler, first = self.sampler(), copies[0]
        usable = np.all([series.usable for series in copies], 0)
        whole = bool(self.n_dipoles) or len(copies) > 1
        outcomes = [Outcome(series, self.model) for series in copies]
        with single_thread():
            for piece in progress(list(replace(first, usable=usable).pieces(whole))):
                spectrum = spectrum_of(copies, piece.context, self.model.seen)
                data = np.stack([series.data[piece.samples] for series in copies], 1)
                found, diagnostics = self.solve(
                    data, spectrum, piece.start, first.sfreq, sampler
                )
                for outcome, part in zip(outcomes, found, strict=True):
                    outcome.add(piece.samples, part, diagnostics)
            return [
                outcome.estimate(self.mapper, sampler.rng, bool(self.n_dipoles))
                for outcome in outcomes
            ]

    def solve(
        self,
        data: Array,
        spectrum: Spectrum,
        start: int,
        sfreq: float,
        sampler: Sampler,
        change_odds: Callable[[Array], float] | None = None,
    ) -> tuple[list[Smoothed], Array]:
        """Filter and smooth (samples, copies, components) `data`; see Window."""
        tracked, diagnostics = self._filter(data, spectrum, start, sfreq, sampler)
        window = Window(self.model, data, spectrum, start, 0, None, sfreq, change_odds)
        return smooth(window, tracked, self.n_dipoles, sampler), diagnostics

    def _filter(
        self,
        data: Array,
        spectrum: Spectrum,
        offset: int,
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
                    offset + first,
                    first,
                    hop,
                )
            )
            diagnostics[start:stop] = step.diagnostics
            found = step.configuration
            sightings += zip(found.energies, found.dipoles, strict=True)
        best: dict[int, Dipole] = {}
        for _, dipole in sorted(sightings, key=lambda sighting: -sighting[0]):
            best.setdefault(dipole.label, dipole)
        return list(best.values()), diagnostics
