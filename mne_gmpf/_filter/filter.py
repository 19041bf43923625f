"""The Gibbs multiple particle filter: Algorithm 2 of the paper, on a sliding window."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.configuration import Configuration
from .._model.likelihood import Conditional
from .._model.window import Window
from .._typing import Array
from .gibbs import Sampler
from .number import Selector
from .roi import Mapper
from .walk import Walker

_NEWS = 0.4  # share by which a settled dipole's energy must grow for an update


class Step(NamedTuple):
    """The outcome of one step."""

    configuration: Configuration
    n_rois: int

    @property
    def diagnostics(self) -> tuple[float, float, int]:
        """The particles that were renewed, their effective number, and the regions."""
        end, dipoles = self.configuration.window.end, self.configuration.dipoles
        clouds = [dipole.cloud for dipole in dipoles if dipole.renewed == end]
        effective = sum(cloud.survival * len(cloud) for cloud in clouds)
        return sum(map(len, clouds)), effective, self.n_rois


class GibbsFilter:
    """One particle filter per dipole. `known` fixes their number.

    A dipole's particles follow its posterior given the whole window, so the evidence
    adds up, and is weighed again whenever the other dipoles change. A dipole that
    travels moves by `step` metres per axis between two windows.
    """

    def __init__(
        self, mapper: Mapper, known: int | None, sampler: Sampler, step: float = 0.0
    ) -> None:
        self._walker = Walker(sampler, step)
        self.mapper, self._sampler = mapper, sampler
        self._selector = Selector(sampler, known)
        self._previous: Configuration | None = None
        self._n_labels = self._n_rois = 0

    def step(self, window: Window, newest: Window | None = None) -> Step:
        """Move on to `window`. Dipoles can travel if its `newest` samples are given."""
        selector, self._n_rois = self._selector, 0
        current = self._gibbs_sweep(self._predict(window, newest))
        current = selector.grow(current, self._regions_of_interest)  # birth, or stay
        if selector.known:
            current = selector.exchange(current, self._regions_of_interest)
        if newest is not None and not selector.known:
            current = self._walker.absorb(current, newest)
        current = selector.prune(current)  # death, or stay
        self._previous = self._label(current)
        return Step(self._previous, self._n_rois)

    def _predict(self, window: Window, newest: Window | None) -> Configuration:
        """Carry the dipoles over."""
        if (previous := self._previous) is None:
            return Configuration(window, [])
        if previous.model is not window.model:
            self._walker.forget()
            return Configuration(
                window, [d.seen_by(window.model) for d in previous.dipoles]
            )
        if newest is None:
            self._walker.forget()
            return Configuration(window, previous.dipoles)
        return self._walker.predict(previous, window, newest)

    def _gibbs_sweep(self, current: Configuration) -> Configuration:
        """Update the dipoles whose evidence has grown, or is mostly new."""
        window = current.window
        times = window.first + window.basis.centres[window.kept].repeat(window.n_copies)
        for index, dipole in enumerate(current.dipoles):
            if dipole.moved > window.first:  # its carried past says nothing of it
                continue
            energy = np.square(window.waves.restore(current.strengths[:, [index]]))
            total, unseen = energy.sum(), energy[times >= dipole.renewed].sum()
            grown = total - dipole.energy > _NEWS * dipole.cloud.survival * total
            if grown or unseen > total / 2:
                current = self._sampler.update(current, index)
        return current

    def _regions_of_interest(self, given: Conditional) -> Array:
        """Propose births in the regions of what the dipoles leave unexplained."""
        field = given.data / given.precision
        rois = self.mapper.regions(
            self.mapper.power(field[None])[:, 0], self._sampler.rng
        )
        self._n_rois = max(self._n_rois, len(rois))
        return np.unique(np.concatenate([np.zeros(0, int), *rois]))

    def _label(self, current: Configuration) -> Configuration:
        for index, dipole in enumerate(current.dipoles):
            if dipole.label < 0:
                current = current.replacing(
                    index, replace(dipole, label=self._n_labels)
                )
                self._n_labels += 1
        return current
