"""The sources that are on at the end of the filter's window."""

from collections.abc import Callable, Container

import numpy as np

from .._model.configuration import Configuration
from .._model.kinds import source_odds
from .._typing import Array
from .courses import time_courses
from .patches import merges
from .tracks import Track


class Present:
    """The dipoles of `configuration` that are sources and on; all of them if `known`.

    The filter looks at the same noise in `n_looks` windows, which lowers the odds.
    Dipoles with the labels `lasting` need no further proof.
    """

    def __init__(
        self,
        configuration: Configuration,
        known: bool,
        n_looks: int,
        lasting: Container[int],
        is_blink: Callable[[Configuration, int], bool],
    ) -> None:
        while not known:
            best = max(
                [configuration, *merges(configuration)], key=lambda c: c.log_odds
            )
            if best is configuration:
                break
            configuration = best
        courses = time_courses(configuration, known)
        chosen, least = np.flatnonzero(courses.on[-1] > 0.5).tolist(), np.log(n_looks)
        if not known:
            chosen = _sources(configuration, chosen, least, lasting, is_blink)
            rough = configuration.rough_support()
            for index in sorted(chosen, key=rough.__getitem__):
                if configuration.support(index) > least:
                    break
                chosen.remove(index)
        self._dipoles = [configuration.dipoles[index] for index in chosen]
        fields = configuration.fields[chosen]
        weighted = fields / configuration.window.spectrum.variance
        prior = (np.square(courses.mean) + courses.variance).max((0, 1))[chosen]
        self._covariance = np.linalg.inv(weighted @ fields.T + np.diag(1 / (4 * prior)))
        self._solver = self._covariance @ weighted

    @property
    def labels(self) -> set[int]:
        """Their labels."""
        return {dipole.label for dipole in self._dipoles}

    def tracks(self, sample: Array) -> dict[int, Track]:
        """Fit their amplitudes to one whitened sample; return them by label."""
        means, variances = self._solver @ sample, self._covariance.diagonal()
        return {
            dipole.label: Track.of(
                dipole, np.zeros(1, int), means[None, [i]], variances[None, [i]]
            )
            for i, dipole in enumerate(self._dipoles)
        }


def _sources(
    current: Configuration,
    on: list[int],
    least: float,
    lasting: Container[int],
    is_blink: Callable[[Configuration, int], bool],
) -> list[int]:
    """Choose among the dipoles `on`. Those born during a blink take parts of it."""
    labels = [dipole.label for dipole in current.dipoles]
    new = [i for i, label in enumerate(labels) if label not in lasting]
    blinks = (
        i for i in new if is_blink(current, i) and source_odds(current, i) > least
    )
    first = min((labels[i] for i in blinks), default=np.inf) if on else 0
    return [
        i
        for i in on
        if i not in new or (labels[i] < first and source_odds(current, i) > least)
    ]
