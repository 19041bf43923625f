"""A window of data, as rows with independent noise: waves, then wavelets."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _hyperparameters as hyper
from .._noise.spectrum import Spectrum, Witness
from .._noise.wavelets import wavelets
from .._noise.waves import Waves, separable
from .._typing import Array
from .amplitudes import Chain
from .field_error import field_error
from .model import Model

_FEW = 8  # coefficients in a band, which cost little to look at again
_RESOLVED = 1e6  # the largest signal-to-noise energy ratio that single precision bears


class Part(NamedTuple):
    """A window of recordings that are alike, within one that may hold others too."""

    window: "Window"
    rows: Array | slice
    components: Array | slice
    gain: float  # by which its lead field is multiplied there


class Window:
    """The (samples, components) `data`, which begin at sample `start` of `spectrum`.

    With (samples, copies, components) `data`, such as conditions, each copy has
    amplitudes of its own. `first` is the first sample's index in the recording.

    `kept` are the wavelets of `basis` whose bands tell something. Their coefficients
    are pooled as the spectrum says, and rotated into `rows`. Each row has a `band` of
    `precision`: its octave, or for a wave one of its own. If only the last `n_new`
    samples are new, `fresh` lists the rows in which to look for a new dipole. A path
    needs `sfreq`. For a rhythm, `change_odds` weighs a change of power along the first
    of some fields.
    """

    def __init__(
        self,
        model: Model,
        data: Array,
        spectrum: Spectrum,
        start: int,
        first: int,
        n_new: int | None = None,
        sfreq: float = 1.0,
        change_odds: Callable[[Array], float] | None = None,
    ) -> None:
        self.sfreq, self.change_odds = sfreq, change_odds
        self.model, self.first, self.end = model, first, first + len(data)
        self.basis = basis = wavelets(len(data))
        self.baseline = spectrum.baseline_in(start, len(data))
        self.spectrum, self.start = spectrum, start
        self.n_copies = copies = data[0].size // model.rank
        variance = spectrum.band_variances(start, len(data))
        self.noise_variance, self.noise_precision = variance, 1 / variance
        self.all_coefficients = every = self._analysed(data)
        # Above a low-pass filter's edge, the data are far below the noise's floor
        energy = np.vecdot(np.square(every).sum(1), self.noise_precision[basis.band])
        peaks = np.maximum.reduceat(energy, basis.edges[:-1])
        informative = peaks > copies * model.rank / 3
        # after a baseline correction, the mean follows from the other coefficients
        informative[0] = self.baseline is None
        self.kept = np.flatnonzero(informative[basis.band])
        self._costs = [x[self.kept] for x in spectrum.activity_costs(start, len(data))]
        self.wavelet_chain = self.linked(copies)
        self._rotate(self.pooled(every[self.kept]).reshape(-1, model.rank), variance)
        sizes, ages = basis.sizes[basis.band], basis.n - basis.centres
        recent = (ages <= (n_new or basis.n) + 2 * basis.n / sizes) | (sizes <= _FEW)
        recent = np.repeat(recent[self.kept], copies)[self.waves.rest]
        self.fresh = np.flatnonzero(np.append(np.ones(len(self.waves)), recent))

    def linked(self, *counts: int) -> Chain:
        """Give each of the kept wavelets a link for each of `counts` copies."""
        n, sizes = len(counts), np.tile(counts, len(self.kept))
        # many copies pin the activity down, which costs more than a rough value
        costs = (cost.repeat(n) + np.log(sizes) / 2 for cost in self._costs)
        band = self.basis.band[self.kept].repeat(n)
        return Chain(np.append(0, sizes.cumsum()), band, *costs)

    def _rotate(self, coefficients: Array, variance: Array) -> None:
        """Find the waves, and set all that depends on them."""
        chain, seen = self.wavelet_chain, self.model.seen
        band = np.repeat(chain.band, self.n_copies)
        self._scale, even = separable(coefficients, variance, band, seen)
        self.waves = waves = Waves.of(even, seen)
        count = len(waves)
        self._rescale = np.vstack([np.ones((count, 1)), 1 / self._scale[waves.rest]])
        rows = coefficients
        if count:
            rows = self._rescale * waves.rotate(self._scale * coefficients)
        self.wave_rows, self.other_rows = rows[:count], rows[count:]
        relative = variance[band[waves.loud]] * self._scale[waves.loud] ** 2
        self.wave_noise = noise = np.square(waves.courses.T) @ relative
        sizes = field_error(self.model, self.wave_rows, noise)
        error = np.outer(sizes, self.model.sensor_noise)
        energy = np.vecdot(self.wave_rows, self.wave_rows / noise)[:, None]
        leaked = hyper.ERROR_LEAK * error.max(0, initial=0)
        self.wave_variance = noise * (1 + energy / _RESOLVED) + error + leaked
        if leaked.any():
            variance = variance + np.outer(variance @ seen / seen.sum(), leaked)
            self.noise_variance, self.noise_precision = variance, 1 / variance
        self.weighted = self.other_rows * self.noise_precision[band[waves.rest]]
        shapes = self.model.sensor_noise, self.model.reach, noise
        self.diffuse_shapes = np.stack(np.broadcast_arrays(*shapes), 1)
        if self.spectrum.pooling:  # the mean has an activity of its own
            chain = self.linked(1, self.n_copies - 1)
        links = np.searchsorted(chain.starts, waves.rest, "right") - 1
        links, starts = np.unique(links, return_index=True)
        starts = np.append(starts, len(waves.rest))
        self._price(Chain(starts, *(values[links] for values in chain[1:])))

    def _price(self, quiet: Chain) -> None:
        """Put the waves before the other rows, whose chain is `quiet`."""
        self.quiet_chain, count = quiet, len(self.waves)
        starts, octave, *costs = quiet
        # The waves have no order in time, and the prior expects a source in a few
        first = np.log(2 + count)
        self.entry_cost = max(first - hyper.WAVE_COST, 0)
        self.chain = Chain(
            np.append(np.arange(count), count + starts),
            np.append(np.arange(count), count + octave),
            *(np.append(np.full(count, first), cost) for cost in costs),
        )
        self.band = self.chain.band.repeat(np.diff(self.chain.starts))

    @cached_property
    def loud_links(self) -> Array:
        """Marks the links of `quiet_chain` that hold what the waves left of theirs."""
        mixed = np.cumsum(np.append(0, np.isin(self.waves.rest, self.waves.loud)))
        return np.diff(mixed[self.quiet_chain.starts]) > 0

    @property
    def parts(self) -> list[Part]:
        """The sets of recordings that are alike: here, just one."""
        return [Part(self, slice(None), slice(None), 1.0)]

    @property
    def wavelet(self) -> Array:
        """The wavelet of each coefficient, before they are rotated into rows."""
        windows = (part.window for part in self.parts)
        return np.concatenate([own.kept.repeat(own.n_copies) for own in windows])

    def without_diffuse(self) -> "Window":
        """Leave the whole response to the dipoles."""
        new = copy(self)
        new.diffuse_shapes = self.diffuse_shapes[:, :0].copy()
        return new

    def turned(self, rotation: Array) -> "Window":
        """Mix the waves by an orthogonal matrix. There is no way back into time."""
        new, shares = copy(self), np.square(rotation)
        new.wave_rows = rotation @ self.wave_rows
        new.wave_noise, new.wave_variance, new.diffuse_shapes = (
            np.tensordot(shares, variances, 1)
            for variances in (self.wave_noise, self.wave_variance, self.diffuse_shapes)
        )
        return new

    def rows(self, index: Array | None = None) -> Array:
        """Return all rows, or those of a sorted `index`."""
        if index is None:
            return np.vstack([self.wave_rows, self.other_rows])
        count = len(self.waves)
        waves, others = np.split(index, [np.searchsorted(index, count)])
        return np.vstack([self.wave_rows[waves], self.other_rows[others - count]])

    @property
    def witness(self) -> Witness:
        """Other data that show this window's noise."""
        return self.spectrum.witness(self.start, self.basis.n)

    def less(self, signal: Array) -> "Window":
        """Take a (samples, components) `signal` out of the data; the waves stay."""
        rest = copy(self)
        rest.all_coefficients = self.all_coefficients - self._analysed(signal)
        waves, others = np.split(self.in_rows(signal), [len(self.waves)])
        rest.wave_rows, rest.other_rows = (
            self.wave_rows - waves,
            self.other_rows - others,
        )
        octave = self.band[len(waves) :] - len(waves)
        rest.weighted = rest.other_rows * self.noise_precision[octave]
        return rest

    def in_rows(self, series: Array) -> Array:
        """Turn (samples, copies * m) `series` into (rows, m) values."""
        values = self.pooled(self.basis.analyse(series)[self.kept])
        values = values.reshape(len(self.band), -1)
        return self._rescale * self.waves.rotate(self._scale * values)

    def in_wavelets(self, values: Array) -> Array:
        """Turn (rows, m) `values` into coefficients: (all wavelets, copies * m)."""
        coefficients = np.zeros((self.basis.n, self.n_copies * values.shape[1]))
        restored = self.waves.restore(values / self._rescale) / self._scale
        coefficients[self.kept] = restored.reshape(
            len(self.kept), coefficients.shape[1]
        )
        return self.pooled(coefficients, back=True)

    def pooled(self, values: Array, back: bool = False) -> Array:
        """Take (wavelets, copies, ...) `values` to mean and contrasts, or `back`."""
        if not (pooling := self.spectrum.pooling) or not values.size:
            return values
        matrix = pooling.inverse if back else pooling.forward
        by_copy = values.reshape(len(values), self.n_copies, -1)
        return (matrix @ by_copy).reshape(values.shape)

    def by_copy(self, scores: Array) -> Array:
        """Turn the z-`scores` of the rows into those of (kept wavelets, copies)."""
        restored = self.waves.restore(scores[:, None]).reshape(-1, self.n_copies)
        return self.pooled(restored, back=True)

    def in_time(self, values: Array) -> Array:
        """Undo `in_rows`."""
        return self.corrected(self.basis.synthesise(self.in_wavelets(values)))

    def corrected(self, series: Array) -> Array:
        """Give (samples, m) `series` the data's baseline correction."""
        return (
            series if self.baseline is None else series - series[self.baseline].mean(0)
        )

    def _analysed(self, data: Array) -> Array:
        flat = data.reshape(len(data), -1).astype(np.float32)
        shape = len(data), self.n_copies, self.model.rank
        return self.basis.analyse(flat).astype(float).reshape(shape)
