"""A dipole stands, or takes a step of the model's random walk.

The two are compared on the newest samples alone. A dipole that stands keeps all its
evidence. When one steps, its past in the window is carried along to the new place, so
that the Gibbs sweep, births and deaths still see one standing dipole.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from .. import _hyperparameters as hyper
from .._model.configuration import Configuration
from .._model.dipole import Dipole
from .._model.model import Model
from .._model.window import Window
from .._typing import Array
from .gibbs import Sampler

_GOING_ON = 1.0  # nats: the cost of a step, for a dipole that has been moving
_REACH = 3  # standard deviations of a step


class Walker:
    """Moves dipoles by `step` metres per axis, and remembers their trail."""

    def __init__(self, sampler: Sampler, step: float) -> None:
        self._sampler, self._step = sampler, step
        self._trail: Array | None = None  # how the past differs from standing dipoles

    def forget(self) -> None:
        """Drop the trail, which no longer fits the data."""
        self._trail = None

    def predict(
        self, previous: Configuration, window: Window, newest: Window
    ) -> Configuration:
        """Carry the dipoles of `previous` into `window`, which ends with `newest`."""
        gone, dipoles = window.first - previous.window.first, list(previous.dipoles)
        trail = np.zeros((window.basis.n, window.model.rank))
        if self._trail is not None:
            kept = self._trail[gone:]
            trail[: len(kept)] = kept
        recent = Configuration(newest, dipoles)
        for index in range(len(dipoles)):
            if new := self._stepped(recent, [index], window):
                left = _left_behind(previous, [index], new)[gone:]
                trail[: len(left)] += left
                dipoles[index] = new
        self._trail = trail if trail.any() else None
        return Configuration(window.less(trail) if trail.any() else window, dipoles)

    def absorb(self, current: Configuration, newest: Window) -> Configuration:
        """Take two dipoles for one that is stepping, if one is newborn or has moved."""
        loose = [d.label < 0 or d.moved > current.window.first for d in current.dipoles]
        apart = cdist(current.positions, current.positions)
        apart[~np.triu(np.logical_or.outer(loose, loose), 1)] = np.inf
        if apart.min(initial=np.inf) > _REACH * self._step:
            return current
        pair = list(divmod(int(apart.argmin()), len(apart)))
        recent = Configuration(newest, current.dipoles)
        if not (new := self._stepped(recent, pair, current.window)):
            return current
        left = _left_behind(current, pair, new)
        self._trail = left if self._trail is None else self._trail + left
        dipoles = list(current.replacing(pair[0], new).dipoles)
        del dipoles[pair[1]]
        return Configuration(current.window.less(left), dipoles)

    def _stepped(
        self, recent: Configuration, group: list[int], window: Window
    ) -> Dipole | None:
        """Draw the one dipole that `group` becomes by a step; None if that loses."""
        old = recent.dipoles[group[0]]
        signal = recent.amplitudes[:, group] @ recent.fields[group]
        if not signal.any():
            return None
        weighted = signal * recent.precision[recent.window.band]
        pattern = signal[np.vecdot(signal, weighted).argmax()]
        field = pattern / np.linalg.norm(pattern)
        waveform = signal @ field
        cost = _GOING_ON if old.moved > window.first else hyper.MOTION_COST
        if len(group) > 1:
            cost += recent.dipoles[group[1]].occam - hyper.SOURCE_COST
            given = recent.without(*group).conditional(waveform, rigid=True)
        else:
            given = recent.conditional(waveform, group[0], rigid=True)
            shifted = given.joint_evidence(np.vstack([field, old.tangents]))
            if shifted < given.evidence(field) + cost:
                return None
        deviation = np.hypot(self._step, min(old.spread, self._step) / np.sqrt(3))
        prior = partial(_walked, recent.model, old.pos, deviation)
        new = self._sampler.locate(
            recent.model, given, None, old.pos, _REACH * deviation, tilt=prior
        )
        if len(group) > 1:  # two dipoles also follow the turn within these samples
            gain = given.evidence(new.field) - given.evidence(field)
        else:
            gain = recent.replacing(group[0], new).evidence - recent.evidence
        if gain + new.occam + prior(new.pos[None])[0] < cost:
            return None
        # A strong source trembles, as the lead field errs within a cell: that must not
        # set it moving, or it would go on for good
        far = np.linalg.norm(new.pos - old.pos) > recent.model.mesh.spacing / 2
        moved = window.end if far else old.moved
        return replace(new, label=old.label, renewed=window.end, moved=moved)


def _left_behind(current: Configuration, group: list[int], new: Dipole) -> Array:
    """Return the (samples, components) field of `group`, less as much of `new`."""
    signal = (
        current.window.in_time(current.amplitudes[:, group]) @ current.fields[group]
    )
    sizes = np.linalg.norm(signal, axis=1) / np.linalg.norm(new.field)
    # The field may turn right round on its way, so the sign follows the old one
    old = current.fields[group[0]]
    signs = np.sign(signal @ old) * np.copysign(
        1, (signal[-1] @ old) * (signal[-1] @ new.field)
    )
    return signal - np.outer(signs * sizes, new.field)


def _walked(model: Model, start: Array, deviation: float, pos: Array) -> Array:
    """Compute the log-density of a step to `pos`, over that of a birth there."""
    cells = model.mesh.cells_near(start[None], _REACH * deviation)
    places = np.vstack([model.mesh.centres[cells], pos])
    kernel = -np.square((places - start) / deviation).sum(1) / 2
    near, wanted = np.split(kernel, [len(cells)])
    mass = model.mesh.measure[cells] @ np.exp(model.log_prior[cells] + near)
    return wanted - np.log(mass + 1e-300)
