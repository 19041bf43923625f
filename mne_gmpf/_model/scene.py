"""A hypothesis: these dipoles explain this window of data.

Amplitudes are Gaussian and integrated out. Their prior variance, the envelope, is
smooth in time and fitted to the data, so a silent dipole takes nothing from the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import correlate1d
from scipy.spatial.distance import cdist

from .._noise.level import Noise, measure_noise
from .._typing import Array
from .likelihood import Conditional
from .mesh import unit
from .model import N_SLACK, Model
from .source import Source

_ENVELOPE_SD = 0.010  # s
_ACTIVITY_COST = 2.0  # log-odds against a dipole, per envelope width that it is active
# Prior log-odds against a first and a further dipole in 0.1 s: sources come in company
_FIRST_COST, _FURTHER_COST = 4.0, 1.0
# The parts of an active patch wax and wane. Within this distance, in m, that can pass
# for a faint second dipole with up to this multiple of Model.misfit
_NEIGHBOUR, _FLICKER = 0.025, 1.3
_SILENT, _ABSENT = 0.05, 1e-12  # envelopes, in units of the noise variance
_COHERENT_ERROR = 0.0025  # share of Model.misfit that mimics a shift of the dipole


@dataclass(frozen=True, eq=False)
class Window:
    """Whitened data, averaged into bins."""

    model: Model
    data: Array  # (bins, sensors)
    noise: Noise
    bin_duration: float  # s
    misfit: float  # share of the signal that a dipole must explain, see Model.misfit
    first: int = 0  # index of the first bin in the recording

    @cached_property
    def scaled(self) -> Array:
        """The data in units of the noise."""
        return self.data / np.sqrt(self.noise.variance)

    @property
    def end(self) -> int:
        """Index in the recording of the next bin to come."""
        return self.first + len(self.data)

    @property
    def weight(self) -> float:
        """Power of each bin's likelihood, so that correlated noise counts once."""
        return 1 / self.noise.redundancy

    @cached_property
    def _kernel(self) -> Array:
        sd = _ENVELOPE_SD / self.bin_duration
        reach = min(int(3 * sd), len(self.data))
        kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sd) ** 2)
        return kernel / kernel.sum()

    @cached_property
    def width(self) -> float:
        """Number of bins that one value of an envelope speaks for."""
        return min(float(1 / (self._kernel @ self._kernel)), len(self.data))

    @cached_property
    def threshold(self) -> float:
        """The envelope at which being active pays its cost."""
        cost = 2 * _ACTIVITY_COST / max(self.width * self.weight, 1)
        return float(cost + np.log(1 + cost + np.sqrt(2 * cost)))

    def smooth(self, values: Array) -> Array:
        """Smooth along time, as envelopes are."""
        return correlate1d(values, self._kernel, axis=0)


class Scene:
    """The `sources` in a `window`. A (bins, sources) `envelope` of None is fitted."""

    def __init__(
        self, window: Window, sources: Sequence[Source], envelope: Array | None = None
    ) -> None:
        self.window, self.model, self.sources = window, window.model, tuple(sources)
        n_bins, rank = window.data.shape
        # Each bin's fields are `mixing @ basis`, which keeps the algebra small
        self.basis = np.vstack([np.zeros((0, rank)), *(s.fields for s in sources)])
        self._mixing = np.zeros((n_bins, len(sources), len(self.basis)))
        column = 0
        for i, source in enumerate(sources):
            columns = slice(column, column := column + len(source.fields))
            self._mixing[:, i, columns] = source.path.mixing if source.path else 1
        self._gram = self._mixing @ (self.basis @ self.basis.T) @ self._mixing.mT
        self._products = self._mixing @ (window.scaled @ self.basis.T)[..., None]
        self.envelope = self._fit_envelope() if envelope is None else envelope

    def __len__(self) -> int:
        return len(self.sources)

    def without(self, *indices: int) -> "Scene":
        """Remove sources."""
        kept = [s for i, s in enumerate(self.sources) if i not in indices]
        return Scene(self.window, kept)

    def adding(self, source: Source) -> "Scene":
        """Append a source."""
        return Scene(self.window, [*self.sources, source])

    def replacing(self, index: int, source: Source) -> "Scene":
        """Exchange a source, and keep its envelope."""
        sources = [*self.sources[:index], source, *self.sources[index + 1 :]]
        return Scene(self.window, sources, self.envelope)

    def recalibrated(self, redundancy: float | None = None) -> "Scene":
        """Measure the noise anew on what these sources leave, or its level only."""
        w = self.window
        noise = measure_noise(self.probed * np.sqrt(w.noise.variance), w.data)
        if redundancy is not None:
            noise = Noise(noise.variance, min(redundancy, len(w.data)))
        return Scene(replace(w, noise=noise), self.sources)

    @cached_property
    def amplitudes(self) -> Array:
        """Posterior mean amplitudes of the unit fields, (bins, sources)."""
        return (self._covariance(self.envelope) @ self._products)[..., 0]

    @cached_property
    def waveforms(self) -> Array:
        """The amplitudes' time courses at unit length, (sources, bins)."""
        return unit(self.amplitudes.T)

    @property
    def active(self) -> Array:
        """Whether each source is active in each bin."""
        return self.envelope > _SILENT

    def signal(self, indices: Sequence[int] | slice = slice(None)) -> Array:
        """Compute the (bins, sensors) field of some of the sources."""
        parts = self.amplitudes[:, None, indices] @ self._mixing[:, indices]
        return parts[:, 0] @ self.basis

    @cached_property
    def residual(self) -> Array:
        """The data that the sources leave unexplained."""
        return self.window.scaled - self.signal()

    @cached_property
    def probed(self) -> Array:
        """The residual as seen from all over the cortex, (bins, probes)."""
        return probe(self.model, self.window.scaled, self.basis)

    @property
    def quiet_noise(self) -> Noise:
        """The residual where sources barely reach, relative to the window's noise."""
        return measure_noise(self.residual @ self.model.quiet, self.window.scaled)

    @cached_property
    def excess(self) -> Array:
        """Chi-square of the residual's bursts above the noise, at each probe."""
        window = self.window
        power = window.smooth(np.square(self.probed))
        return window.weight * np.maximum(power - 1 - window.threshold, 0).sum(0)

    @cached_property
    def contributions(self) -> Array:
        """Log-likelihood that each source adds to the others, (bins, sources)."""
        variances = self._covariance(self.envelope).diagonal(0, 1, 2)
        return self.window.weight * np.square(self.amplitudes) / variances / 2

    @cached_property
    def flicker_cost(self) -> Array:
        """Price each source for what may be a neighbour's field changing its shape."""
        pos = np.reshape([source.pos for source in self.sources], (-1, 3))
        near = cdist(pos, pos) < _NEIGHBOUR
        unlike = 1 - np.square(self.waveforms @ self.waveforms.T)
        share = _FLICKER * self.window.misfit * self.window.weight / 2
        allowed = share * np.square(self.amplitudes) @ (near * unlike)
        return np.minimum(self.window.smooth(self.contributions), allowed).sum(0)

    def misfit_cost(self, waveforms: Array) -> Array:
        """Price dipoles: each must explain more than the fields may be wrong by."""
        energy = np.square(waveforms @ self.signal()).sum(1)
        return self.window.weight * self.window.misfit * energy / 2

    @cached_property
    def score(self) -> float:
        """Log posterior odds of this hypothesis against noise alone."""
        window, root = self.window, np.sqrt(self.envelope)
        inner = np.eye(len(self)) + root[:, :, None] * self._gram * root[:, None]
        fit = np.vdot(self.amplitudes, self._products)
        fit -= np.linalg.slogdet(inner)[1].sum()
        duration = len(window.data) * window.bin_duration
        cost = len(self) * (_FURTHER_COST + 2 * np.log(max(duration / 0.1, 1)))
        cost += (_FIRST_COST - _FURTHER_COST) * bool(self.sources)
        cost += (self.misfit_cost(self.waveforms) + self.flicker_cost).sum()
        cost += _ACTIVITY_COST * self.active.sum() / window.width
        return float(
            window.weight * fit / 2 - cost + sum(s.occam for s in self.sources)
        )

    def conditional(
        self, waveform: Array, skip: Sequence[int] = (), rigid: bool = False
    ) -> Conditional:
        """Condition a dipole with unit-length `waveform` on all sources but `skip`.

        Their amplitudes are integrated out, and unless `rigid` so are small shifts and
        turns of them. Without these, Gibbs sweeps crawl and credible regions are
        too small.
        """
        others = [i for i in range(len(self)) if i not in skip]
        window, basis, k, n = self.window, self.basis, len(self.basis), len(others)
        energy = window.weight * np.square(waveform @ window.scaled).sum()
        precision = window.weight / (1 + _COHERENT_ERROR * self.model.misfit * energy)
        if not others:
            return Conditional(waveform @ window.scaled, basis[:0], precision)
        absorbed, left = self._absorption(skip)
        courses = np.column_stack([waveform, self.amplitudes[:, others]])
        pairs = (courses[:, :, None] * courses[:, None]).reshape(len(courses), -1)
        overlap = courses.T @ courses
        absorbed = (pairs.T @ absorbed.reshape(len(pairs), -1)).reshape(n + 1, -1, k, k)
        seen = courses.T @ left
        if rigid:
            return Conditional(seen[0], _root(absorbed[0, 0]) @ basis, precision)

        slack = np.stack([self.sources[i].slack for i in others])
        flat, coupled = slack.reshape(n * N_SLACK, -1), slack @ basis.T
        curvature = (flat @ flat.T).reshape(n, N_SLACK, n, N_SLACK)
        curvature *= overlap[1:, None, 1:, None]
        shared = coupled[:, None] @ absorbed[1:, 1:] @ coupled.mT[None]
        curvature = (curvature - shared.swapaxes(1, 2)).reshape(len(flat), -1)
        cross = overlap[0, 1:, None, None] * slack - coupled @ absorbed[0, 1:] @ basis
        both = np.concatenate([slack @ seen[1:, :, None], cross], axis=2)
        factor = np.linalg.cholesky(curvature + np.eye(len(flat)) / precision)
        both = solve_triangular(
            factor, both.reshape(len(flat), -1), lower=True, check_finite=False
        )
        explained = np.vstack([_root(absorbed[0, 0]) @ basis, both[:, 1:]])
        return Conditional(seen[0] - both[:, 0] @ both[:, 1:], explained, precision)

    def conditionals_by_bin(self, skip: Sequence[int]) -> list[Conditional]:
        """Condition a dipole on all sources but `skip`, in each bin on its own."""
        absorbed, left = self._absorption(skip)
        energy = np.square(self.window.scaled).sum(1) * self.window.width
        precision = 1 / (1 + _COHERENT_ERROR * self.model.misfit * energy)
        explained = _root(absorbed) @ self.basis
        return list(map(Conditional, left, explained, precision))

    def _absorption(self, skip: Sequence[int]) -> tuple[Array, Array]:
        """Return what the other sources absorb of the basis, and leave of the data."""
        envelope = self.envelope.copy()
        envelope[:, list(skip)] = _ABSENT
        weighted = self._mixing.mT @ self._covariance(envelope)
        fitted = (weighted @ self._products)[..., 0] @ self.basis
        return weighted @ self._mixing, self.window.scaled - fitted

    def _covariance(self, envelope: Array) -> Array:
        return np.linalg.inv(self._gram + np.eye(len(self)) / envelope[:, None])

    def _fit_envelope(self) -> Array:
        """Maximise the evidence locally in time, by MacKay's fixed-point iteration."""
        window = self.window
        bins = window.first + np.arange(len(window.data))[:, None]
        start, stop = np.reshape([s.span for s in self.sources], (-1, 2)).T
        allowed = (start <= bins) & (bins < stop)
        envelope = 1 + np.square(window.scaled).sum(1, keepdims=True)
        for _ in range(3):
            envelope = np.where(allowed, envelope, _ABSENT)
            covariance = self._covariance(envelope)
            power = np.square(covariance @ self._products)[..., 0]
            determined = 1 - covariance.diagonal(0, 1, 2) / envelope
            power, determined = window.smooth(
                np.stack([power, determined], 1)
            ).swapaxes(0, 1)
            envelope = np.maximum(power / np.maximum(determined, 1e-6), _SILENT)
        envelope = np.where(envelope > window.threshold, envelope, _SILENT)
        return np.where(allowed, envelope, _ABSENT)


def probe(model: Model, data: Array, fields: Array) -> Array:
    """Project `data` on the model's probes, made orthogonal to `fields`.

    White noise of unit variance gives unit variance in each column. Noise is judged
    here, not over all sensors, because only this part of it can pass for a dipole.
    """
    basis = np.linalg.qr(fields.T)[0]
    left = 1 - np.square(model.probes @ basis).sum(1)
    series = (data - data @ basis @ basis.T) @ model.probes.T
    return series / np.sqrt(np.maximum(left, 1e-6))


def _root(matrix: Array) -> Array:
    """Factor positive semi-definite matrices as ``root.T @ root``."""
    values, vectors = np.linalg.eigh(matrix)
    return np.sqrt(np.maximum(values, 0))[..., None] * vectors.mT
