"""Recordings whose sensors or noise differ, as one window. They share only dipoles.

Each has components of its own, and a row has no precision in those of the others. So
their log odds add, and a dipole's field is its fields in all of them, side by side.
"""

from copy import copy

import numpy as np
from scipy.linalg import block_diag

from .._noise.waves import Waves
from .._typing import Array
from .amplitudes import Chain
from .model import Model
from .window import Part, Window

_UNKNOWN = 1e18  # the variance of a component that a row does not have


class JointWindow(Window):
    """The rows of `windows` of the same times: all waves, then all other rows.

    Only its `parts` can turn rows back into time.
    """

    def __init__(self, windows: list[Window]) -> None:
        first = windows[0]
        self.basis, self.sfreq, self.change_odds = first.basis, first.sfreq, None
        self.first, self.end = first.first, first.end
        self.n_copies = sum(window.n_copies for window in windows)
        # so that an amplitude stands for the same moment in all
        gains = np.sqrt([window.spectrum.nave for window in windows])
        gains /= gains.max()
        self.model, order = _side_by_side([window.model for window in windows], gains)

        def blocks(name: str, outside: float = 0.0) -> Array:
            own = [getattr(window, name) for window in windows]
            inside = block_diag(*map(np.ones_like, own))
            return np.where(inside, block_diag(*own), outside).take(order, 1)

        self.wave_rows, self.other_rows = blocks("wave_rows"), blocks("other_rows")
        self.weighted = blocks("weighted")
        self.wave_noise = blocks("wave_noise", _UNKNOWN)
        self.wave_variance = blocks("wave_variance", _UNKNOWN)
        self.noise_variance = blocks("noise_variance", _UNKNOWN)
        self.noise_precision = 1 / self.noise_variance
        self.diffuse_shapes = np.zeros((len(self.wave_rows), 0, len(order)))
        for shape in zip(
            *(w.diffuse_shapes.swapaxes(0, 1) for w in windows), strict=True
        ):
            own = block_diag(*shape).take(order, 1)[:, None]
            self.diffuse_shapes = np.hstack([self.diffuse_shapes, own])
        self.waves = Waves.side_by_side([window.waves for window in windows])
        self._link(windows)
        self.fresh = np.arange(len(self.band))
        waves = np.repeat(range(len(windows)), [len(w.wave_rows) for w in windows])
        others = np.repeat(range(len(windows)), [len(w.other_rows) for w in windows])
        ends = np.cumsum([window.model.rank for window in windows])
        self._parts = [
            Part(window, np.flatnonzero(np.append(waves, others) == k), own, gains[k])
            for k, (window, own) in enumerate(
                zip(windows, np.split(np.argsort(order), ends[:-1]), strict=True)
            )
        ]

    @property
    def parts(self) -> list[Part]:
        """The windows, and where each lies in this one."""
        return self._parts

    def without_diffuse(self) -> Window:
        """Leave the whole response to the dipoles."""
        new = copy(self)
        new.diffuse_shapes = self.diffuse_shapes[:, :0].copy()
        new._parts = [p._replace(window=p.window.without_diffuse()) for p in self.parts]
        return new

    def _link(self, windows: list[Window]) -> None:
        """Set the rows' bands and chain. No run of activity goes on into the next."""
        chains, n_rows, n_bands = [], 0, 0
        for window in windows:
            starts, band, *costs = window.quiet_chain
            chains.append((n_rows + starts[:-1], n_bands + band, *costs))
            n_rows, n_bands = n_rows + starts[-1], n_bands + len(window.noise_precision)
        starts, *rest = map(np.concatenate, zip(*chains, strict=True))
        self._price(Chain(np.append(starts, n_rows), *rest))


def _side_by_side(models: list[Model], gains: Array) -> tuple[Model, Array]:
    """Join the components, those that see most first; also return that order."""
    first = models[0]
    leads = [np.float32(g) * model.lead for g, model in zip(gains, models, strict=True)]
    power = [np.square(lead[first.mapped], dtype=float).sum((0, 1)) for lead in leads]
    order = np.argsort(-np.concatenate(power))
    eeg_part = first.eeg_part
    if any(np.ndim(m.eeg_part) or m.eeg_part != first.eeg_part for m in models):
        parts = (np.dot(m.eeg_part, np.eye(m.rank)) for m in models)
        eeg_part = block_diag(*parts)[np.ix_(order, order)]
    model = Model(
        first.mesh,
        np.concatenate(leads, 2).take(order, 2),
        first.axes,
        first.held,
        first.prior,
        first.probes.nearby,
        first.mapped,
        np.concatenate([model.reach for model in models])[order],
        np.concatenate([model.sensor_noise for model in models])[order],
        first.mirror,
        eeg_part,
    )
    return model, order
