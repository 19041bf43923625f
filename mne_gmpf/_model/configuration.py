"""The posterior: how probable it is that these dipoles explain this window.

With rows ``y_k``, unit fields ``f_i`` and noise precisions ``D_k``:

    y_k = sum_i a_ki f_i + d_k + e_k,    a_ki ~ N(0, activity_ki),
                                         d_k ~ N(0, g_k R),    e_k ~ N(0, inv(D_k))

The amplitudes ``a`` and the diffuse part ``d`` are integrated out exactly, and each
dipole's position, orientation and extent by its particles. The activity and ``g`` are
set to their most probable values.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import expit

from .. import _hyperparameters as hyper
from .._noise import probes
from .._typing import Array
from .amplitudes import fit_activity, given_others, integrate
from .conditioning import condition
from .diffuse import fit_remainder, principal_waves
from .dipole import Dipole
from .likelihood import Conditional
from .ongoing import source_log_odds
from .window import Window

_LEAKED = 0.04  # of a dipole's power: what other activity leaves where it is silent
_NEGLIGIBLE = 0.1  # nats
_ALIKE = (
    0.3  # the correlation from which two dipoles' fields are mistaken for each other
)


class Configuration:
    """The hypothesis that `dipoles`, and no others, are active in `window`."""

    def __init__(self, window: Window, dipoles: Sequence[Dipole]) -> None:
        self.model, self.dipoles, self.observed = window.model, tuple(dipoles), window
        self.fields = np.reshape([d.field for d in dipoles], (-1, self.model.rank))
        rotation = principal_waves(
            window.wave_rows, window.wave_noise, self.model.reach, self.fields
        )
        self.window = window if rotation is None else window.turned(rotation)
        window, waves = self.window, self.window.wave_rows
        precision, diffuse_odds = fit_remainder(
            waves,
            window.wave_noise,
            self.model.reach,
            self.model.sensor_noise,
            self.fields,
            hyper.DIFFUSE_COST,
        )
        # by band, of the noise and the diffuse part together
        self.precision = np.vstack([precision, window.noise_precision])
        self.gram = self.fields * self.precision[:, None] @ self.fields.T
        products = np.vstack(
            [waves * precision @ self.fields.T, window.weighted @ self.fields.T]
        )
        self._terms = terms = self.gram, window.band, products
        self.activity, self.activity_cost = fit_activity(*terms, window.chain)
        # (rows, dipoles) posterior means and variances, and the log Bayes factor
        self.amplitudes, self.variances, evidence = integrate(*terms, self.activity)
        self.evidence = evidence + diffuse_odds
        if rotation is not None:  # all are measured from one null hypothesis
            self.evidence += (self.observed.wave_energy - window.wave_energy) / 2

    def __len__(self) -> int:
        return len(self.dipoles)

    def without(self, *indices: int) -> "Configuration":
        """Remove dipoles."""
        kept = [d for i, d in enumerate(self.dipoles) if i not in indices]
        return Configuration(self.observed, kept)

    def adding(self, *dipoles: Dipole) -> "Configuration":
        """Append dipoles."""
        return Configuration(self.observed, [*self.dipoles, *dipoles])

    def replacing(self, index: int, dipole: Dipole) -> "Configuration":
        """Exchange a dipole."""
        dipoles = [*self.dipoles[:index], dipole, *self.dipoles[index + 1 :]]
        return Configuration(self.observed, dipoles)

    @cached_property
    def positions(self) -> Array:
        """The dipoles' (n, 3) estimated positions."""
        return np.reshape([dipole.pos for dipole in self.dipoles], (-1, 3))

    @cached_property
    def log_odds(self) -> float:
        """The log posterior odds of this hypothesis against noise alone."""
        return float(self.evidence - self._costs.sum())

    @cached_property
    def _costs(self) -> Array:
        """What each dipole takes from the evidence."""
        occam = np.array([dipole.occam for dipole in self.dipoles])
        # a pair in step pays for its activity once
        shared = np.minimum.outer(self.activity_cost, self.activity_cost)
        paired = (self.mirror_odds * (1 + shared / hyper.MIRROR_GAIN)).max(1, initial=0)
        return hyper.DIPOLE_COST + self.activity_cost - occam - paired / 2

    @cached_property
    def mirror_odds(self) -> Array:
        """The (n, n) log-odds that dipoles gain by being a mirrored pair."""
        return self.model.mirror_odds(self.positions, self.positions, self._in_step)

    def may_mirror(self, index: int, reach: float) -> bool:
        """Tell whether `tilt` can matter within `reach` of a dipole."""
        off = self.model.mirrored(self.positions) - self.dipoles[index].pos
        near = np.linalg.norm(off, axis=1) < reach + 5 * hyper.MIRROR_ERROR
        return bool((near * self._in_step[index] > 0.1).any())

    def tilt(self, index: int, pos: Array) -> Array:
        """Compute the same for one dipole, were it at each of `pos`."""
        in_step = self._in_step[index]
        return self.model.mirror_odds(pos, self.positions, in_step).max(1)

    @cached_property
    def _in_step(self) -> Array:
        """From 0 to 1: how far each pair has one waveform, and one size."""
        overlap = self.strengths.T @ self.strengths
        energy = overlap.diagonal() + 1e-30
        product = np.outer(energy, energy)
        alike = np.sqrt(2 * np.sqrt(product) / np.add.outer(energy, energy))
        return np.square(overlap) / product * alike * (1 - np.eye(len(self)))

    def source_log_odds(self, index: int) -> float:
        """Compute the log-odds that a dipole is a source and not ongoing activity."""
        own, partner = self._kind_odds(index), int(self.mirror_odds[index].argmax())
        if (paired := self.mirror_odds[index, partner]) < _NEGLIGIBLE:
            return own
        # In step with a source, and at its mirror image, it is no ongoing activity
        other = self._kind_odds(partner)
        paired *= hyper.SOURCE_COST / hyper.MIRROR_GAIN
        return own + float(np.logaddexp(0, other + paired) - np.logaddexp(0, other))

    def _kind_odds(self, index: int) -> float:
        scores = given_others(*self._terms, self.activity, index)[0]
        return source_log_odds(self.window, self.fields[index], scores)

    def probability(self, index: int) -> float:
        """Compute the probability that a dipole is there, and is a source."""
        odds = self.dipoles[index].standing, self.source_log_odds(index)
        return float(expit(-np.logaddexp(*np.negative(odds))))

    def waveform_cost(self, index: int) -> float:
        """Compute what a dipole saves by finding its time course among the waves."""
        own, chain = self.strengths[:, [index]], self.window.wavelet_chain
        restored, bands = self.window.waves.restore(own), np.zeros(len(own), int)
        gram = np.ones((1, 1, 1))
        activity, cost = fit_activity(gram, bands, restored, chain)
        paid = self.activity_cost[index] + np.log1p(np.square(own)).sum() / 2
        return max(float(cost[0] + np.log1p(activity).sum() / 2 - paid), 0.0)

    def copy_probability(self, index: int) -> Array:
        """Compute the probability that a source is active in each copy of the data."""
        window = self.window
        if window.n_copies == 1:
            return np.ones(1)
        scores = given_others(*self._terms, self.activity, index)[0]
        both = window.waves.restore(np.column_stack([scores, self.strengths[:, index]]))
        squared, power = np.square(both.T).reshape(2, -1, window.n_copies)
        chances = np.ones(window.n_copies)
        # ongoing activity along its field shows where it is silent
        if (silent := squared[~power.any(1)]).size:
            squared /= max(silent.mean(), 1)
        for _ in range(3):  # its activity is that of the copies in which it is active
            snr = power @ chances / chances.sum()
            off, on = 1 + _LEAKED * snr, 1 + snr
            odds = ((1 / off - 1 / on) @ squared - np.log(on / off).sum()) / 2
            chances = expit(odds) + 1e-12
        return chances.clip(0, 1)

    @cached_property
    def strengths(self) -> Array:
        """The amplitudes in units of the noise, (rows, dipoles)."""
        return self.amplitudes * np.sqrt(self.gram.diagonal(0, 1, 2))[self.window.band]

    @cached_property
    def energies(self) -> Array:
        """Each dipole's energy over the noise's."""
        return np.square(self.strengths).sum(0)

    def rough_support(self) -> Array:
        """Estimate the log-odds that each dipole adds, without building any rival."""
        squared = np.square(self.amplitudes) / np.maximum(self.variances, 1e-300)
        return (squared - np.log1p(squared)).sum(0) / 2 - self._costs

    def support(self, index: int) -> float:
        """Estimate the log-odds that a dipole adds, were the others free to adjust."""
        lost = self.log_odds - self.without(index).log_odds
        if len(self) == 1:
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
        others = [i for i in range(len(self)) if i != skip]
        fields, activity = self.fields[others], self.activity.take(others, 1)
        amplitudes = self.amplitudes.take(others, 1)
        leeway = [self.dipoles[i].leeway[: 0 if rigid else None] for i in others]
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

    @cached_property
    def residual(self) -> Array:
        """The rows less the dipoles' fields."""
        return self.window.rows() - self.amplitudes @ self.fields

    @property
    def diffuse(self) -> Array:
        """The posterior mean of the diffuse part in each of `diffuse_waves`."""
        chosen, window = self.diffuse_waves, self.window
        left = window.wave_rows[chosen] - self.amplitudes[chosen] @ self.fields
        return left * (1 - self.precision[chosen] * window.wave_noise[chosen])

    @cached_property
    def diffuse_waves(self) -> Array:
        """The waves that hold more than the dipoles and noise."""
        share = self.precision[: len(self.window.waves)] * self.window.wave_noise
        return np.flatnonzero(share.min(1, initial=1) < 0.999)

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
