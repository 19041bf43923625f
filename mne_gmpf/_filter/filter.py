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

_NEWS = 0.4  # share of a settled dipole's energy that must be new for an update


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
    adds up, and is weighed again whenever the other dipoles change.
    """

    def __init__(self, mapper: Mapper, known: int | None, sampler: Sampler) -> None:
        self.mapper, self._sampler = mapper, sampler
        self._selector = Selector(sampler, known)
        self._previous: Configuration | None = None
        self._n_labels = self._n_rois = 0

    def step(self, window: Window) -> Step:
        """Move on to `window`, which ends later than the last one."""
        selector, self._n_rois = self._selector, 0
        current = self._gibbs_sweep(self._predict(window))
        current = selector.grow(current, self._regions_of_interest)  # birth, or stay
        if selector.known:
            current = selector.exchange(current, self._regions_of_interest)
        current = selector.prune(current)  # death, or stay
        self._previous = self._label(current)
        return Step(self._previous, self._n_rois)

    def _predict(self, window: Window) -> Configuration:
        """Carry the dipoles over: they stay where they were."""
        if self._previous is None:
            return Configuration(window, [])
        dipoles = self._previous.dipoles
        if self._previous.model is not window.model:
            dipoles = tuple(dipole.seen_by(window.model) for dipole in dipoles)
        return Configuration(window, dipoles)

    def _gibbs_sweep(self, current: Configuration) -> Configuration:
        """Update the dipoles that are unsettled, or have gathered new evidence."""
        window = current.window
        times = window.first + window.basis.centres[window.kept].repeat(window.n_copies)
        for index, dipole in enumerate(current.dipoles):
            energy = np.square(window.waves.restore(current.strengths[:, [index]]))
            news = max(
                energy[times >= dipole.renewed].sum(), energy.sum() - dipole.energy
            )
            if news > _NEWS * dipole.cloud.survival * energy.sum():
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
