"""An orthonormal wavelet basis for any number of samples.

It is Meyer's: the cosine spectrum is cut into octaves with smooth overlaps, and each
octave is turned back into time. In this basis 1/f noise is nearly uncorrelated, and a
pulse, a ripple and a slow response each take few coefficients.
"""

from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from scipy.fft import dct, idct

from .._typing import Array

_LONGEST_MATRIX = 400  # samples: up to here a matrix product beats the transforms


class Wavelets:
    """The basis of `n` samples. Coefficient 0 is the constant, and a band of its own.

    Band ``b`` has the coefficients from ``edges[b]`` to ``edges[b + 1]``, in order of
    time. Its edges are also its limits in frequency, in half cycles per `n` samples.
    """

    def __init__(self, n: int) -> None:
        self.n = n
        # the last band takes in what would make less than half an octave
        self.edges = np.array([0, *(2**k for k in range(64) if 3 * 2**k <= 2 * n), n])
        self.sizes = np.diff(self.edges)
        self.band = np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def centres(self) -> Array:
        """The sample at which each wavelet is centred."""
        place = (np.arange(self.n) - self.edges[self.band] + 0.5) / self.sizes[
            self.band
        ]
        return (place * self.n).astype(int)

    def analyse(self, series: Array) -> Array:
        """Turn (samples, m) `series` into coefficients."""
        if self.n <= _LONGEST_MATRIX:
            if series.dtype == np.float32:
                return self._single @ series
            return self._matrix @ series
        return self._analyse(series)

    def synthesise(self, coefficients: Array) -> Array:
        """Undo `analyse`."""
        if self.n <= _LONGEST_MATRIX:
            return self._matrix.T @ coefficients
        return idct(self.cosines(coefficients), axis=0, norm="ortho")

    def from_cosines(self, cosines: Array) -> Array:
        """Turn a cosine spectrum, which may be overwritten, into coefficients."""
        if self.n <= _LONGEST_MATRIX:
            return self._of_cosines @ cosines
        return self._within_bands(self._fold(cosines, 1))

    def cosines(self, coefficients: Array) -> Array:
        """Turn coefficients into the cosine spectrum."""
        if self.n <= _LONGEST_MATRIX:
            return self._of_cosines.T @ coefficients
        return self._fold(self._within_bands(coefficients), -1)

    @cached_property
    def _of_cosines(self) -> Array:
        return self._within_bands(self._fold(np.eye(self.n), 1))

    @cached_property
    def _matrix(self) -> Array:
        return self._analyse(np.eye(self.n))

    @cached_property
    def _single(self) -> Array:
        return self._matrix.astype(np.float32)

    def _analyse(self, series: Array) -> Array:
        return self.from_cosines(dct(series, axis=0, norm="ortho"))

    def _within_bands(self, values: Array) -> Array:
        """Apply to each band the transform that is its own inverse."""
        parts = (values[start:stop] for start, stop in pairwise(self.edges))
        return np.vstack([dct(part, 4, axis=0, norm="ortho") for part in parts])

    def _fold(self, spectrum: Array, direction: int) -> Array:
        """Rotate the pairs of cosines that mirror each other at an edge, in place."""
        upper, lower, cosine, sine = self._overlaps
        above, below, sine = spectrum[upper], spectrum[lower], direction * sine
        spectrum[upper] = cosine * above + sine * below
        spectrum[lower] = cosine * below - sine * above
        return spectrum

    @cached_property
    def _overlaps(self) -> tuple[Array, Array, Array, Array]:
        """Those pairs' upper and lower cosines, and the rotation of each."""
        reaches = self.edges[1:-1] // 3
        edge, reach = self.edges[1:-1].repeat(reaches), reaches.repeat(reaches)
        offset = np.arange(len(edge)) - np.searchsorted(edge, edge)
        rise = np.sin(np.pi / 2 * (offset + 0.5) / reach)
        angle = np.pi / 4 * (1 - rise)[:, None]
        return edge + offset, edge - 1 - offset, np.cos(angle), np.sin(angle)


@lru_cache(maxsize=32)
def wavelets(n: int) -> Wavelets:
    """Return the basis of `n` samples."""
    return Wavelets(n)
