"""What is kept of a person: enough to weigh one further dipole at any place.

These are the rows, their precision beside the person's own most probable dipoles, and
the fields at places about 10 mm apart. A further dipole shows in its z-scores, given
all others.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _hyperparameters as hyper
from .._model.amplitudes import integrate
from .._model.configuration import Configuration
from .._model.mesh import unit
from .._model.window import Window
from .._noise.probes import Probes
from .._noise.waves import Waves
from .._typing import Array

_N_TURNS = {
    1: 1,
    2: 8,
    3: 16,
}  # orientations that are tried, by the number of axes seen
_LEFT = 1e-4  # of a field's precision: what single precision resolves beside the others


class Others(NamedTuple):
    """Fields with their activity, which are integrated out."""

    fields: Array  # (n, components)
    activity: Array  # (rows, n)


@dataclass(frozen=True, eq=False)
class Evidence:
    """One person's. A *coefficient* is one wavelet in one condition."""

    weighted: Array  # (rows, components): the rows times their precision
    precision: Array  # (bands, components)
    band: Array  # (rows,)
    waves: Waves  # turns coefficients into rows
    wavelet: Array  # (coefficients,)
    octave: Array  # (coefficients,): its index in the levels
    noisy: Array  # (coefficients,): the share of its variance that is not diffuse
    own: Others  # the person's own dipoles
    owner: Array  # of each of their fields
    # The places: first those of the own dipoles, and then a grid
    places: Array  # (places, 3), MNI, m
    spreads: Array  # (own dipoles,), m
    fields: Array  # (places, axes, components); an own dipole has one axis
    moments: Array  # (places, axes, 3) behind those of the grid
    levels: Array  # (places, orientations, octaves): ongoing activity over the noise
    sensitivity: Array  # (places, octaves): the z² of a unit amplitude in the noise

    @classmethod
    def of(cls, current: Configuration, to_mni: Array) -> "Evidence":
        """Reduce a configuration. The affine `to_mni` takes and gives metres."""
        window, model, n = current.window, current.model, len(current)
        lead = model.lead[model.mapped]
        if model.held:
            normals = unit(model.axes[model.mapped]).astype(lead.dtype)
            lead = normals[..., None] * (normals[:, None] @ lead)
        grid = Probes.of(lead, np.arange(len(lead))[:, None]).fields
        fields = np.vstack([np.zeros((n, *grid.shape[1:]), grid.dtype), grid])
        for index in range(n):
            own = current.dipoles[index]
            active = own.turns and current.energies[index]
            fields[index, 0] = unit(
                current.main_field([index]) if active else own.field
            )
        parts = [part.window for part in window.parts]
        before = np.cumsum([0, *(len(part.noise_precision) for part in parts)])
        pos = np.vstack([current.positions, model.mesh.rr[model.mapped]])
        nave = max(part.spectrum.nave for part in parts)
        sensitivity = nave * np.square(lead).sum(1) @ window.noise_precision.T
        return cls(
            (window.rows() * current.precision[window.band]).astype(np.float32),
            current.precision.astype(np.float32),
            window.band,
            window.waves,
            wavelet=window.wavelet,
            octave=np.concatenate(
                [
                    start + part.wavelet_chain.band.repeat(part.n_copies)
                    for start, part in zip(before, parts, strict=False)
                ]
            ),
            noisy=_noise_share(current),
            own=Others(current.fields, current.activity),
            owner=current.owner,
            places=pos @ to_mni[:3, :3].T + to_mni[:3, 3],
            spreads=np.array([d.spread + d.width for d in current.dipoles]),
            fields=fields,
            moments=np.vstack(
                [np.zeros((n, grid.shape[1], 3)), grid @ np.linalg.pinv(lead, 1e-4)]
            ),
            levels=np.concatenate(
                [_levels(part, fields[..., own]) for part, _, own, _ in window.parts], 2
            ),
            sensitivity=np.pad(sensitivity, ((n, 0), (0, 0))),
        )

    @property
    def n_own(self) -> int:
        """The number of own dipoles."""
        return len(self.spreads)

    @property
    def turns(self) -> Array:
        """The (orientations, axes) mixes of a place's fields that are tried."""
        return _turns(self.fields.shape[1])

    def squared(self, places: Array, others: Others, n_wavelets: int) -> Array:
        """Sum each (place, orientation, wavelet)'s squared z-scores over conditions."""
        squared = np.square(self._levelled(places, others))
        by_wavelet = (self.wavelet == np.arange(n_wavelets)[:, None]).astype(np.float32)
        return (squared.T @ by_wavelet.T).reshape(len(places), len(self.turns), -1)

    def signed(self, place: int, turn: int, others: Others, n_wavelets: int) -> Array:
        """Lay out one field's z-scores as (conditions, wavelets)."""
        order = np.argsort(self.wavelet, kind="stable")
        wavelet = self.wavelet[order]
        condition = np.arange(len(order)) - np.searchsorted(wavelet, wavelet)
        scores = np.zeros((condition.max(initial=0) + 1, n_wavelets))
        scores[condition, wavelet] = self._levelled(np.array([place]), others)[
            order, turn
        ]
        return scores

    def _levelled(self, places: Array, others: Others) -> Array:
        """Compute (coefficients, places * orientations) z-scores beside the levels."""
        fields = (self.turns @ self.fields[places]).reshape(-1, self.fields.shape[2])
        excess = self.levels[places].reshape(len(fields), -1).T - 1
        scores = self.waves.restore(self.scores(fields, others))
        return scores / np.sqrt(1 + excess[self.octave] * self.noisy[:, None])

    def worth(self, places: Array, n_wavelets: int) -> Array:
        """Compute by wavelet the z² that a unit amplitude has around some places."""
        levels = self.levels[places].mean((0, 1))[self.octave]
        each = self.sensitivity[places].mean(0)[self.octave] / (
            levels - 1 + 1 / self.noisy
        )
        counts = np.bincount(self.wavelet, minlength=n_wavelets)
        return np.bincount(self.wavelet, each, n_wavelets) / np.maximum(counts, 1)

    def scores(self, fields: Array, others: Others) -> Array:
        """Compute the (rows, n) z-scores of (n, components) `fields`."""
        weighted = others.fields * self.precision[:, None]
        gram, products = weighted @ others.fields.T, self.weighted @ others.fields.T
        means = integrate(gram, self.band, products, others.activity)[0]
        taken = means @ others.fields * self.precision[self.band]
        slope = (self.weighted - taken.astype(np.float32)) @ fields.T
        whole = (self.precision @ np.square(fields).T)[self.band] + np.float32(1e-30)
        curvature, active = whole.copy(), others.activity.any(1)
        for band in np.unique(self.band[active]):
            rows = np.flatnonzero(active & (self.band == band))
            on = others.activity[rows].any(0)
            sizes = np.sqrt(others.activity[np.ix_(rows, on)])[..., None]
            inner = sizes * gram[band][np.ix_(on, on)] * sizes.mT + np.eye(on.sum())
            roots = np.linalg.inv(np.linalg.cholesky(inner)) * sizes.mT
            overlap = weighted[band, on].astype(np.float32) @ fields.T
            curvature[rows] -= np.square(roots.astype(np.float32) @ overlap).sum(1)
        return slope / np.sqrt(np.maximum(curvature, _LEFT * whole))

    def activity(self, field: Array, snr: Array) -> Array:
        """Turn the signal-to-noise ratio of `field` by wavelet into activity by row."""
        curvature = self.precision @ np.square(field) + 1e-30
        return self.waves.variances(snr[self.wavelet]) / curvature[self.band]


def _noise_share(current: Configuration) -> Array:
    window, waves = current.window, current.window.waves
    weights = np.square(current.model.probes.fields).sum((0, 1))
    beside, alone = current.precision[: len(waves)], 1 / window.wave_noise
    share = np.ones(len(window.band), np.float32)
    share[waves.loud] -= np.square(waves.courses) @ (
        1 - beside @ weights / (alone @ weights)
    )
    return share.clip(1e-6)


def _turns(n_axes: int) -> Array:
    """Spread directions evenly over half a sphere or circle."""
    k = np.arange(count := _N_TURNS[n_axes])
    if n_axes < 3:
        angle = np.pi * k / count
        return np.column_stack([np.cos(angle), np.sin(angle)])[:, :n_axes].astype("f4")
    height, angle = (k + 1 / 2) / count, np.pi * (3 - np.sqrt(5)) * k
    ring = np.sqrt(1 - height**2)
    return np.column_stack([height, ring * np.cos(angle), ring * np.sin(angle)]).astype(
        "f4"
    )


def _levels(window: Window, fields: Array) -> Array:
    """Measure the ongoing activity along each orientation, in data with no response.

    What is loud in everyone would add up to a source. So where no trials show the
    noise, it is taken to be high until the baseline shows otherwise.
    """
    witness = window.spectrum.silent(window.start, window.basis.n)
    turns, flat = _turns(fields.shape[1]), fields.reshape(-1, fields.shape[2])
    guessed = window.spectrum.tail < hyper.BACKGROUND_TAIL
    prior = 1.0 if window.spectrum.pure else hyper.UNSEEN_NOISE[int(guessed)]
    shape = len(fields), len(turns), len(window.noise_precision)
    levels = np.full(shape, prior, np.float32)
    for octave in np.intersect1d(witness.band, window.wavelet_chain.band):
        rows = witness.band == octave
        along = flat @ witness.weighted[rows].T.astype(flat.dtype)
        along = along.reshape(*fields.shape[:2], -1)
        precision = witness.precision[witness.own_band[rows]].mean(0).astype(flat.dtype)
        seen, expected = (
            np.vecdot(turns @ x, turns)
            for x in (along @ along.mT, fields * precision @ fields.mT)
        )
        levels[..., octave] = (seen / (expected + 1e-30) + prior) / (rows.sum() + 1)
    return np.maximum(levels, 1)
