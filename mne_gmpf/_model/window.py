"""A window of data, as wavelet coefficients with independent noise."""

from functools import cached_property

import numpy as np

from .. import _hyperparameters as hyper
from .._noise.spectrum import Spectrum, Witness
from .._noise.wavelets import wavelets
from .._typing import Array
from .model import Model

_FEW = 8  # coefficients in a band, which cost little to look at again


class Window:
    """The (samples, components) `data`, which begin at sample `start` of `spectrum`.

    `first` is the same sample's index in the recording. `coefficients` and `band` leave
    out the bands that tell nothing; `kept` are the indices of the rest in `basis`. If
    only the last `n_new` samples are new, `fresh` lists the coefficients in which to
    look for a new dipole.
    """

    def __init__(
        self,
        model: Model,
        data: Array,
        spectrum: Spectrum,
        start: int,
        first: int,
        n_new: int | None = None,
    ) -> None:
        self.model, self.first, self.end = model, first, first + len(data)
        self.basis = basis = wavelets(len(data))
        self.baseline = spectrum.baseline_in(start, len(data))
        self.precision = 1 / spectrum.band_variances(start, len(data))
        self._data, self.spectrum, self._start = data, spectrum, start
        self.all_coefficients = basis.analyse(data.astype(np.float32)).astype(float)
        weighted = self.all_coefficients * self.precision[basis.band]
        # Above a low-pass filter's edge, the data are far below the noise's floor
        energy = np.einsum("kc,kc->k", weighted, self.all_coefficients)
        informative = np.maximum.reduceat(energy, basis.edges[:-1]) > model.rank / 3
        # after a baseline correction, the mean follows from the other coefficients
        informative[0] = self.baseline is None
        self.kept = np.flatnonzero(informative[basis.band])
        self.band = basis.band[self.kept]
        self.coefficients = self.all_coefficients[self.kept]
        self.weighted = weighted[self.kept]
        # The prior expects one run of active coefficients in each band
        self.onset_cost = np.log1p(basis.sizes)[self.band]
        self.open = spectrum.open_to_sources(start, len(data))[self.kept]
        sizes, ages = basis.sizes[self.band], basis.n - basis.centres[self.kept]
        recent = ages <= (n_new or basis.n) + 2 * basis.n / sizes
        self.fresh = np.flatnonzero(recent | (sizes <= _FEW))
        self.persistence_cost = -np.log(hyper.PERSISTENCE)

    @cached_property
    def witness(self) -> Witness:
        """Other data that show this window's noise."""
        return self.spectrum.witness(self._start, self.basis.n)

    @cached_property
    def probe_norms(self) -> Array:
        """The probes' lengths in each band."""
        return self.model.probes.norms(self.precision)

    def less(self, signal: Array) -> "Window":
        """Take a (samples, components) `signal` out of the data."""
        return Window(
            self.model, self._data - signal, self.spectrum, self._start, self.first
        )

    def in_time(self, values: Array) -> Array:
        """Turn (kept coefficients, m) `values` into (samples, m) series."""
        coefficients = np.zeros((self.basis.n, values.shape[1]))
        coefficients[self.kept] = values
        return self.corrected(self.basis.synthesise(coefficients))

    def corrected(self, series: Array) -> Array:
        """Give (samples, m) `series` the data's baseline correction."""
        return (
            series if self.baseline is None else series - series[self.baseline].mean(0)
        )
