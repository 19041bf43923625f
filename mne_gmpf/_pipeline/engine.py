"""Runs the noise model, the filter and the smoother over whitened data."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _hyperparameters as hyper
from .._filter.filter import GibbsFilter
from .._filter.gibbs import Sampler
from .._filter.roi import Mapper
from .._input.scope import single_thread
from .._model.dipole import Dipole
from .._model.joint import JointWindow
from .._model.model import Model
from .._model.window import Window
from .._noise.series import Piece, Series, spectrum_of
from .._noise.spectrum import Spectrum
from .._smoother.estimate import Estimate, Outcome
from .._smoother.smoother import Smoothed, smooth
from .._typing import Array

_STEPS_PER_MEMORY = 2  # so that a peak lies well inside some window


class Filtered(NamedTuple):
    """A window, and what the filter found in it."""

    window: Window
    tracked: list[Dipole]
    diagnostics: Array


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

    def filter(
        self,
        data: Array,
        spectrum: Spectrum,
        start: int,
        sfreq: float,
        sampler: Sampler | None,
        change_odds: Callable[[Array], float] | None = None,
    ) -> Filtered:
        """Filter (samples, copies, components) `data`; see Window."""
        tracked, diagnostics = list[Dipole](), np.zeros((len(data), 3))
        if sampler is not None:
            tracked, diagnostics = self._track(data, spectrum, start, sfreq, sampler)
        window = Window(self.model, data, spectrum, start, 0, None, sfreq, change_odds)
        return Filtered(window, tracked, diagnostics)

    def _track(
        self,
        data: Array,
        spectrum: Spectrum,
        offset: int,
        sfreq: float,
        sampler: Sampler,
    ) -> tuple[list[Dipole], Array]:
        """Filter forwards; return each dipole at its best, strongest first."""
        points = replace(sampler, patches=False)  # the smoother weighs the widths anew
        forward = GibbsFilter(self.mapper, self.n_dipoles, points)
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


# Recordings that are alike, whitened, with the engine for their components
Alike = tuple[Engine, list[Series]]


def estimate(
    sets: list[Alike], progress: Callable[[list], Iterable] = iter
) -> list[Estimate]:
    """Filter each of `sets`, and smooth all together: they share their dipoles."""
    known, sampler = sets[0][0].n_dipoles, sets[0][0].sampler()
    outcomes = Outcomes(sets)
    with single_thread():
        for cut in progress(pieces(sets, bool(known) or len(outcomes) > 1)):
            window, tracked, diagnostics = filtered(sets, cut, sampler)
            outcomes.add(cut, smooth(window, tracked, known, sampler), diagnostics)
        return outcomes.estimates(sampler, bool(known))


def filtered(
    sets: list[Alike],
    cut: tuple[Piece, ...],
    sampler: Sampler | None,
    pool: bool = True,
) -> tuple[Window, list[Dipole], list[Array]]:
    """Return the window of all, the filter's dipoles, and its diagnostics by set.

    With no `sampler`, the filter does not run. A group does not `pool` conditions: it
    gives a source one activity in all rows of a wavelet, which their mean would exceed.
    """
    each = []
    for (engine, copies), piece in zip(sets, cut, strict=True):
        spectrum = spectrum_of(copies, piece.context, engine.model.seen, pool)
        data = np.stack([series.data[piece.samples] for series in copies], 1)
        each.append(
            engine.filter(data, spectrum, piece.start, copies[0].sfreq, sampler)
        )
    diagnostics = [own.diagnostics for own in each]
    if len(each) == 1:
        return each[0].window, each[0].tracked, diagnostics
    window = JointWindow([own.window for own in each])
    tracked = [dipole.seen_by(window.model) for own in each for dipole in own.tracked]
    return window, tracked, diagnostics


class Outcomes:
    """Gathers what was found in each recording of `sets`."""

    def __init__(self, sets: list[Alike]) -> None:
        self._each = [
            (k, Outcome(series, engine.model), engine.mapper)
            for k, (engine, copies) in enumerate(sets)
            for series in copies
        ]

    def __len__(self) -> int:
        return len(self._each)

    def add(
        self, cut: tuple[Piece, ...], found: list[Smoothed], diagnostics: list[Array]
    ) -> None:
        """Take the next piece."""
        for (k, outcome, _), own in zip(self._each, found, strict=True):
            outcome.add(cut[k].samples, own, diagnostics[k])

    def estimates(self, sampler: Sampler, known: bool) -> list[Estimate]:
        """Sum up."""
        return [
            own.estimate(mapper, sampler.rng, known) for _, own, mapper in self._each
        ]


def pieces(sets: list[Alike], whole: bool) -> list[tuple[Piece, ...]]:
    """Cut each set alike, at the samples of the window that all recordings have."""
    shared = np.all([s.usable[s.window] for _, copies in sets for s in copies], 0)
    each = []
    for _, copies in sets:
        usable = np.all([series.usable for series in copies], 0)
        usable[copies[0].window] = shared
        each.append(replace(copies[0], usable=usable).pieces(whole))
    return list(zip(*each, strict=True))
