"""The posterior: how probable it is that these dipoles explain this window.

With rows ``y_k``, each dipole's fields ``F_i`` and the noise's covariance ``N_k``:

    y_k = sum_i a_ki F_i + d_k + e_k,    a_ki ~ N(0, activity_ki I),
                                         d_k ~ N(0, V_k),    e_k ~ N(0, N_k)

The amplitudes ``a`` and the diffuse part ``d`` are integrated out exactly, and each
dipole's position, orientation and width by its particles. The activity and the sizes in
``V`` are set to their most probable values. The diffuse parts of two waves may be
correlated. The rows belong to the window, so all configurations are weighed on the
same data.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from .. import _hyperparameters as hyper
from .._noise import probes
from .._typing import Array
from .amplitudes import fit_activity, given_others, integrate
from .area import WaveConditional
from .conditioning import condition
from .coupling import Coupling, uncoupling
from .dipole import Dipole, describe
from .likelihood import Conditional
from .model import Tilt
from .sizes import Fit, fit_waves
from .window import Window

_ALIKE = 0.3  # the correlation from which two fields are mistaken for each other


class Configuration:
    """The hypothesis that `dipoles`, and no others, are active in `window`.

    Arrays have a column for each of `fields`: first one for each dipole, and then the
    further ones of areas. A *source* is a dipole, or a mirrored pair of them. The
    configuration `before` one dipole changed, with its index, speeds up the fit.
    """

    _tried: dict[int, Fit]

    def __init__(
        self,
        window: Window,
        dipoles: Sequence[Dipole],
        before: "tuple[Configuration, int] | None" = None,
    ) -> None:
        self.window, self.model, self.dipoles = window, window.model, tuple(dipoles)
        self.kinds: dict[tuple[int, int], tuple] = {}  # for kinds.py
        self._smaller: dict[frozenset[int], Configuration] = {}
        self._supports: dict[int, float] = {}
        index, parts = np.arange(len(self)), [d.fields for d in dipoles]
        self.fields = np.vstack(
            [np.zeros((0, self.model.rank))]
            + [part[:1] for part in parts]
            + [part[1:] for part in parts]
        )
        self.owner = np.append(index, index.repeat([len(part) - 1 for part in parts]))
        # Dipoles from several configurations may have three of one pair among them
        marks = [dipole.pair for dipole in dipoles]
        pairs = [x if x and marks.count(x) == 2 else i for i, x in enumerate(marks)]
        # each dipole's source, by its first dipole
        self.source = np.array([pairs.index(pair) for pair in pairs], np.intp)

        waves, noise, count = window.wave_rows, window.wave_variance, len(window.waves)
        # The fields of a source share their activity, but a path's have each their own
        apart = np.array([bool(d.path) for d in dipoles], bool)[self.owner]
        self._group = np.where(apart, np.arange(len(apart)), self.source[self.owner])
        near: dict[int, Fit] = {}
        changed = -1
        if before and np.array_equal(before[0]._group, self._group):
            near, changed = before[0]._tried, self.source[before[1]]
        loud, self.diffuse_sizes, self.diffuse_cost, self._tried = fit_waves(
            window, self.fields, self._group, near, changed
        )
        variance = noise + (self.diffuse_sizes[:, None] @ window.diffuse_shapes)[:, 0]
        self.diffuse_waves = np.flatnonzero(self.diffuse_sizes.any(1))
        # by band, of all but the dipoles
        self.precision = np.vstack([1 / variance, window.noise_precision])
        self.gram = self.fields * self.precision[:, None] @ self.fields.T
        weighted = waves / variance, window.weighted
        self.products = np.vstack([rows @ self.fields.T for rows in weighted])
        self.activity = np.zeros(self.products.shape)
        self.activity[:count] = loud[:, self._group]
        used = np.count_nonzero(loud, 0)
        used = np.bincount(self.owner[: len(used)], used, len(self))[self.source]
        self.activity_cost = (
            used * hyper.WAVE_COST + (used > 0) * window.entry_cost
        ) / self._shared
        # In the other rows each field has an activity of its own. An area has it only
        # where the response is loud: elsewhere it would take up ongoing activity.
        if len(self):
            self.activity[count:], cost = fit_activity(
                self.gram[count:],
                window.band[count:] - count,
                self.products[count:],
                window.quiet_chain,
                np.array([dipole.is_area for dipole in dipoles])[self.owner],
                window.loud_links,
            )
            self.activity_cost += np.bincount(self.owner, cost)
        for i, dipole in enumerate(dipoles):
            if dipole.anchor and not dipole.turns:
                snr = window.waves.variances(dipole.anchor.snr[window.wavelet])
                self.activity[:, i] = snr / (self.gram[window.band, i, i] + 1e-300)
        # posterior means and variances, and the log Bayes factor
        self.amplitudes, self.variances, evidence = integrate(
            self.gram, window.band, self.products, self.activity
        )
        fit = waves**2 * (1 / noise - 1 / variance) - np.log(variance / noise)
        self.evidence = evidence + fit.sum() / 2

    def __len__(self) -> int:
        return len(self.dipoles)

    def without(self, *indices: int) -> "Configuration":
        """Remove dipoles."""
        if not indices:
            return self
        if (key := frozenset(indices)) not in self._smaller:
            kept = [d for i, d in enumerate(self.dipoles) if i not in key]
            self._smaller[key] = Configuration(self.window, kept)
        return self._smaller[key]

    def adding(self, *dipoles: Dipole) -> "Configuration":
        """Append dipoles."""
        return Configuration(self.window, [*self.dipoles, *dipoles])

    def replacing(self, index: int, dipole: Dipole) -> "Configuration":
        """Exchange a dipole."""
        dipoles = [*self.dipoles[:index], dipole, *self.dipoles[index + 1 :]]
        return Configuration(self.window, dipoles, (self, index))

    @cached_property
    def without_diffuse(self) -> "Configuration":
        """The same dipoles, with the whole response left to them."""
        return Configuration(self.window.without_diffuse(), self.dipoles)

    def apart(self) -> "list[Configuration]":
        """Put the dipoles into each of the window's parts."""
        if len(self.window.parts) == 1:
            return [self]
        return [
            Configuration(part.window, [dipole.within(part) for dipole in self.dipoles])
            for part in self.window.parts
        ]

    @cached_property
    def positions(self) -> Array:
        """The dipoles' (n, 3) estimated positions."""
        return np.reshape([dipole.pos for dipole in self.dipoles], (-1, 3))

    @cached_property
    def forms(self) -> list[tuple[bool, ...]]:
        """Whether each dipole is a twin, an area, a path and a sum of folds."""
        return [
            (shared > 1, dipole.is_area, bool(dipole.path), dipole.folded)
            for shared, dipole in zip(self._shared.tolist(), self.dipoles, strict=True)
        ]

    @cached_property
    def log_odds(self) -> float:
        """The log posterior odds of this hypothesis against noise alone."""
        coupled = self.coupling.evidence if len(self.diffuse_waves) > 1 else 0.0
        return float(self.evidence + coupled - self.diffuse_cost - self._costs.sum())

    @property
    def coupling(self) -> Coupling:
        """How the diffuse parts of the waves are correlated."""
        noise = self.window.wave_variance
        return Coupling.of(self.waves_left, self.precision[: len(noise)], noise)

    def uncoupled(self) -> "Configuration":
        """Put the dipoles into rows whose diffuse parts are independent.

        Their places show best there, but their odds can't be compared with others'.
        """
        if len(self.diffuse_waves) < 2:
            return self
        counts = [len(part.window.waves) for part in self.window.parts]
        rotation = uncoupling(self.waves_left, self.precision, counts)
        return Configuration(self.window.turned(rotation), self.dipoles)

    @cached_property
    def _shared(self) -> Array:
        """The number of dipoles in each one's source."""
        return np.bincount(self.source)[self.source]

    @cached_property
    def _costs(self) -> Array:
        """What each dipole takes from the evidence."""
        costs = np.full(len(self), hyper.DIPOLE_COST)
        for index, dipole in enumerate(self.dipoles):
            if dipole.turns:
                costs[index] += hyper.PATH_COST if dipole.path else hyper.AREA_COST
        for first in np.unique(self.source[self._shared > 1]).tolist():
            twins = self.members(first)
            costs[twins] += hyper.PAIR_COST - self._mirrored(twins)
        occam = np.array([dipole.occam for dipole in self.dipoles])
        return costs / self._shared + self.activity_cost - occam

    def _mirrored(self, twins: list[int]) -> float:
        """Compute the log of a pair's prior over that of two dipoles."""
        model, pos = self.model, self.positions[twins]
        currents = (
            self.weighed_amplitudes(self.owner == k) @ self.dipoles[k].moments
            for k in twins
        )
        return model.mirror_odds(pos[0], pos[1:])[0] + model.mirror_likeness(*currents)

    def members(self, index: int) -> list[int]:
        """List the dipoles of the source that a dipole belongs to."""
        return np.flatnonzero(self.source == self.source[index]).tolist()

    def tilt(self, index: int) -> Tilt:
        """Return what a dipole's twin or anchor adds to its log prior, if any."""
        if anchor := self.dipoles[index].anchor:
            return anchor.log_prior
        if self._shared[index] == 1:
            return None
        twin = self.dipoles[sum(self.members(index)) - index]
        return partial(self.model.mirror_odds, twin.pos)

    def signal(self, columns: Array) -> Array:
        """Return the (rows, components) posterior mean of some of `fields`."""
        return self.amplitudes[:, columns] @ self.fields[columns]

    def main_field(self, indices: list[int]) -> Array:
        """Return the pattern that holds the most of some dipoles' signal."""
        return self._main_mix(indices) @ self.fields

    def main_point(self, index: int) -> tuple[Array, Array]:
        """Return the field and tangents of a dipole, or of an area's main moment."""
        dipole = self.dipoles[index]
        if not dipole.is_area:
            return dipole.field, dipole.tangents
        moment = self._main_mix([index])[self.owner == index] @ dipole.moments
        point = describe(self.model, dipole.point, dipole.pos, moment)
        return point["field"], point["tangents"]

    def _main_mix(self, indices: list[int]) -> Array:
        own = (self.owner[:, None] == indices).any(1)
        mix = own.astype(float)
        if own.sum() == 1:
            return mix
        amplitudes, fields = self.weighed_amplitudes(own), self.fields[own]
        sizes, axes = np.linalg.eig(amplitudes.T @ amplitudes @ fields @ fields.T)
        mix[own] = axes[:, sizes.real.argmax()].real
        return mix

    def weighed_amplitudes(self, columns: Array) -> Array:
        """Return some amplitudes, over each row's noise along all their fields.

        The rows have different units: a wave's noise is about one, an octave's is not.
        """
        precision = self.gram.diagonal(0, 1, 2)[:, columns].mean(1, keepdims=True)
        return self.amplitudes[:, columns] * np.sqrt(precision)[self.window.band]

    def along(
        self, index: int, skip: int = -1, bare: bool = False
    ) -> tuple[Array, Array]:
        """Return a dipole's main field, and its z-scores given all others but `skip`.

        `bare` ones are against the noise alone, with the waves' remainders taken out.
        """
        others = np.flatnonzero((self.owner != index) & (self.owner != skip))
        band = self.window.band
        mix = np.vstack([self._main_mix([index]), np.eye(len(self.owner))[others]])
        gram, products = self._bare if bare else (self.gram, self.products)
        activity = self.activity.take(np.append(0, others), 1)
        scores = given_others(mix @ gram @ mix.T, band, products @ mix.T, activity, 0)
        return mix[0] @ self.fields, scores[0]

    @cached_property
    def _bare(self) -> tuple[Array, Array]:
        window, count = self.window, len(self.window.waves)
        gram, products = self.gram.copy(), self.products.copy()
        gram[:count] = self.fields / window.wave_noise[:, None] @ self.fields.T
        waves = (window.wave_rows - self.remainder) / window.wave_noise
        products[:count] = waves @ self.fields.T
        return gram, products

    @cached_property
    def strengths(self) -> Array:
        """The amplitudes in units of the noise, (rows, fields)."""
        return self.amplitudes * np.sqrt(self.gram.diagonal(0, 1, 2))[self.window.band]

    @cached_property
    def energies(self) -> Array:
        """Each dipole's energy over the noise's."""
        return np.bincount(self.owner, np.square(self.strengths).sum(0))

    @cached_property
    def diffuse_energies(self) -> Array:
        """The same for the diffuse part, by wave and shape."""
        window = self.window
        shapes = (window.diffuse_shapes / window.wave_noise[:, None]).sum(2)
        return self.diffuse_sizes * shapes

    def rough_support(self) -> Array:
        """Estimate the log-odds that each dipole adds, without building any rival."""
        squared = np.square(self.amplitudes) / np.maximum(self.variances, 1e-300)
        gains = (squared - np.log1p(squared)).sum(0) / 2
        return np.bincount(self.owner, gains) - self._costs

    def support(self, index: int) -> float:
        """Estimate the log-odds that a dipole adds, were the others free to adjust."""
        if index not in self._supports:
            self._supports[index] = self._support(index)
        return self._supports[index]

    def _support(self, index: int) -> float:
        lost = self.log_odds - self.without(index).log_odds
        if len(self) == 1 or self.dipoles[index].turns:
            return lost
        waveform, field = self.amplitudes[:, index], self.fields[index]
        rigid, loose = (
            self.conditional(waveform, index, rigid).evidence(field)
            for rigid in (True, False)
        )
        return min(lost, self.rough_support()[index] - (rigid - loose))

    def conditional(
        self, waveform: Array, skip: int = -1, rigid: bool = False
    ) -> Conditional:
        """Condition a dipole with `waveform` on all dipoles but `skip`.

        Unless `rigid`, they may shift, turn and change their shape a little.
        """
        others = np.flatnonzero(self.owner != skip)
        fields, activity = self.fields[others], self.activity.take(others, 1)
        amplitudes = self.amplitudes.take(others, 1)
        leeway = [
            fields[:0] if rigid or i >= len(self) else self.dipoles[i].leeway
            for i in others
        ]
        if skip >= 0 and not rigid:
            # Its own time course may take on some of each neighbour's
            alike = amplitudes[:, np.abs(fields @ self.fields[skip]) > _ALIKE]
            weights = waveform * self.gram[self.window.band, skip, skip]
            alike -= np.outer(waveform, weights @ alike / (weights @ waveform + 1e-300))
            own = np.repeat(self.fields[[skip]], alike.shape[1], 0)
            fields, leeway = np.vstack([fields, own]), [*leeway, *own[:, None]]
            activity = np.hstack([activity, np.zeros_like(alike)])
            amplitudes = np.hstack([amplitudes, alike])
        return condition(
            self.window, self.precision, waveform, fields, leeway, activity, amplitudes
        )

    def wave_conditional(self, *skip: int) -> WaveConditional:
        """Condition fields that are new in each wave on all dipoles but `skip`."""
        others, waves = ~np.isin(self.owner, skip), self.window.wave_rows
        return WaveConditional.of(
            waves,
            self.precision[: len(waves)],
            self.fields[others],
            self.activity[: len(waves), others],
        )

    @property
    def residual(self) -> Array:
        """The rows less the dipoles' fields."""
        return self.window.rows() - self.amplitudes @ self.fields

    @cached_property
    def remainder(self) -> Array:
        """The posterior mean, in each wave, of what is neither a dipole nor noise."""
        window, count = self.window, len(self.window.waves)
        return self.waves_left * (1 - self.precision[:count] * window.wave_noise)

    @cached_property
    def waves_left(self) -> Array:
        """The waves less the dipoles' fields."""
        waves = self.window.wave_rows
        return waves - self.amplitudes[: len(waves)] @ self.fields

    @cached_property
    def unexplained(self) -> Array:
        """The rough evidence for a further dipole at each of the probes' places."""
        return self.probe(self.window.fresh)

    def probe(self, rows: Array) -> Array:
        """Compute the same from some of the `rows`, which include all waves."""
        window, own, count = self.window, self.model.probes, len(self.window.waves)
        band = window.band[rows]
        residual = window.rows(rows) - self.amplitudes[rows] @ self.fields
        weighted = residual * self.precision[band]
        norms = np.vstack(
            [own.norms(self.precision[:count]), own.octave_norms(window.noise_variance)]
        )
        scores = own.scores(weighted, norms, band)
        # a dipole also lowers the variance of the diffuse part that it was hidden in
        waves = self.diffuse_waves
        energy = (residual * weighted)[waves].sum(1)[:, None, None]
        share = np.square(scores[waves]).sum(2, keepdims=True) / (energy + 1e-300)
        scores[waves] /= np.sqrt(1 - np.minimum(share, 0.9) / 2)
        starts = np.searchsorted(rows, window.chain.starts)
        return probes.evidence(scores, starts, window.chain.onset)
