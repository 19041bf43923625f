"""The posterior: how probable it is that these dipoles explain this window.

With coefficients ``y_k``, unit fields ``f_i`` and noise precisions ``D_k``:

    y_k = sum_i a_ki f_i + e_k,    e_k ~ N(0, inv(D_k)),    a_ki ~ N(0, activity_ki)

The amplitudes are integrated out exactly, and each dipole's position and orientation by
its particles. The activity is set to its most probable value. docs/method.rst has all
the terms of `Configuration.log_odds`.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .. import _hyperparameters as hyper
from .._noise import probes
from .._typing import Array
from .amplitudes import fit_activity, given_others, integrate
from .conditioning import condition
from .dipole import Dipole
from .likelihood import Conditional
from .model import N_TANGENTS
from .window import Window


class Configuration:
    """The hypothesis that `dipoles`, and no others, are active in `window`."""

    def __init__(self, window: Window, dipoles: Sequence[Dipole]) -> None:
        self.window, self.model, self.dipoles = window, window.model, tuple(dipoles)
        self.fields = np.reshape([d.field for d in dipoles], (-1, self.model.rank))
        self.gram = self.fields * window.precision[:, None] @ self.fields.T
        self._terms = terms = self.gram, window.band, window.weighted @ self.fields.T
        self.activity, self.activity_cost = fit_activity(
            *terms, window.onset_cost, window.persistence_cost
        )
        # (coefficients, dipoles) posterior means, and the log Bayes factor
        self.amplitudes, self._variances, self.evidence = integrate(
            *terms, self.activity
        )

    def __len__(self) -> int:
        return len(self.dipoles)

    def without(self, *indices: int) -> "Configuration":
        """Remove dipoles."""
        kept = [d for i, d in enumerate(self.dipoles) if i not in indices]
        return Configuration(self.window, kept)

    def adding(self, dipole: Dipole) -> "Configuration":
        """Append a dipole."""
        return Configuration(self.window, [*self.dipoles, dipole])

    def replacing(self, index: int, dipole: Dipole) -> "Configuration":
        """Exchange a dipole."""
        dipoles = [*self.dipoles[:index], dipole, *self.dipoles[index + 1 :]]
        return Configuration(self.window, dipoles)

    @cached_property
    def log_odds(self) -> float:
        """The log posterior odds of this hypothesis against noise alone."""
        return float(self.evidence - self._costs.sum())

    @cached_property
    def _costs(self) -> Array:
        """What each dipole takes from the evidence."""
        occam = np.array([dipole.occam for dipole in self.dipoles])
        return hyper.DIPOLE_COST + self.activity_cost - occam + self._field_error_cost()

    def _field_error_cost(self) -> Array:
        """Price each dipole for the error in the fields of stronger ones.

        That error is in step with its source. Nearby and wholly in step, it includes
        the other parts of a wide patch.
        """
        overlap = self.strengths.T @ self.strengths
        energy = overlap.diagonal()
        in_step = np.square(overlap) / (np.outer(energy, energy) + 1e-300)
        pos = np.reshape([dipole.pos for dipole in self.dipoles], (-1, 3))
        apart = np.square(pos[:, None] - pos).sum(2) / (1.5 * hyper.PATCH_RADIUS) ** 2
        patch = hyper.PATCH_ERROR * np.exp(-(apart**2)) * in_step**2
        share = (energy > energy[:, None]) * in_step * (self.model.field_error + patch)
        return share @ energy / 2

    @cached_property
    def strengths(self) -> Array:
        """The amplitudes in units of the noise, (coefficients, dipoles)."""
        return self.amplitudes * np.sqrt(self.gram.diagonal(0, 1, 2))[self.window.band]

    @property
    def clear_fields(self) -> Array:
        """The fields that are beyond doubt no part of the noise."""
        return self.fields[self.rough_support() > hyper.SOURCE_EVIDENCE]

    def scores(self, index: int) -> Array:
        """Compute a dipole's z-score in each coefficient, given the others."""
        return given_others(*self._terms, self.activity, index)[0]

    def rough_support(self) -> Array:
        """Estimate the log-odds that each dipole adds, without building any rival."""
        squared = np.square(self.amplitudes) / np.maximum(self._variances, 1e-300)
        return (squared - np.log1p(squared)).sum(0) / 2 - self._costs

    def support(self, index: int) -> float:
        """Compute the log-odds that a dipole adds, were the others free to adjust."""
        lost = self.log_odds - self.without(index).log_odds
        if len(self) == 1:
            return lost
        rigid, loose = (
            self._condition(self.amplitudes[:, index], index, n_tangents).evidence(
                self.fields[index]
            )
            for n_tangents in (0, N_TANGENTS)
        )
        return lost - max(rigid - loose, 0)

    def conditional(
        self, waveform: Array, skip: int = -1, rigid: bool = False
    ) -> Conditional:
        """Condition a dipole with `waveform` on all dipoles but `skip`.

        Unless `rigid`, they may shift and turn a little.
        """
        given = self._condition(waveform, skip, 0 if rigid else N_TANGENTS)
        snr = float(np.square(given.data) @ (1 / np.maximum(given.precision, 1e-300)))
        return given.tempered(1 / (1 + snr / hyper.LARGEST_SNR))

    def _condition(self, waveform: Array, skip: int, n_tangents: int) -> Conditional:
        others = [i for i in range(len(self)) if i != skip]
        return condition(
            self.window,
            np.ascontiguousarray(waveform),
            self.fields[others],
            np.array([self.dipoles[i].tangents[:n_tangents] for i in others]),
            self.activity.take(others, 1),
            self.amplitudes.take(others, 1),
        )

    @cached_property
    def residual(self) -> Array:
        """The coefficients that the dipoles leave unexplained."""
        return self.window.coefficients - self.amplitudes @ self.fields

    @property
    def explained(self) -> float:
        """The share that the dipoles explain of the energy beyond the noise's."""
        window = self.window
        left = np.vdot(self.residual, self.residual * window.precision[window.band])
        total = np.vdot(window.coefficients, window.weighted)
        gained = total - left
        return float(gained / max(total - self.residual.size, gained, 1e-300))

    @cached_property
    def unexplained(self) -> Array:
        """The rough evidence for a further dipole at each of the probes' places."""
        rows = self.window.fresh
        return probes.evidence(self._probe(rows), self.window.onset_cost[rows])

    def in_step(self, index: int) -> Array:
        """Probe the residual along a dipole's waveform: squared z-scores."""
        rows = np.flatnonzero(self.activity[:, index])
        strength = self.strengths[rows, index]
        along = np.tensordot(strength, self._probe(rows), 1)
        return np.square(along) / max(strength @ strength, 1e-30)

    def _probe(self, rows: Array) -> Array:
        """Compute the residual's (rows, places, orientations) z-scores."""
        window, band = self.window, self.window.band[rows]
        residual = window.coefficients[rows] - self.amplitudes[rows] @ self.fields
        return self.model.probes.scores(
            residual * window.precision[band], window.probe_norms[band]
        )
