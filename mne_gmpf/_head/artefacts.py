"""Artefacts: peaks whose field comes from outside the brain.

Each peak of the data is fitted at the sensors by a dipole in the brain, by dipoles in
the eyes, and by a distant source. If the brain loses, the pattern is no response.
"""

from functools import cached_property

import numpy as np
from scipy.stats import median_abs_deviation

from .._input.checks import warn
from .._input.recording import Recording
from .._model.mesh import unit
from .._typing import Array
from .head import Setup
from .rough import distant_fields, eye_fields

_MOST_PEAKS = 5
_STANDS_OUT = 3.0  # a peak's energy over the lower quartile
_BY_CHANCE = 6.0  # standard deviations that the noise along a pattern does not reach
_SAME = 0.9  # the cosine between two patterns of one artefact
_EXPLAINED = 0.8  # the least share of a peak that an outside source must explain
_SMOOTH = 0.95  # the same for a slow, distant one: any smooth field resembles it
_BETTER = 1.5  # what the brain's dipole must leave of it, over what that source does
_BRIEF = 0.015  # s: a longer, even slope of the EEG may well be a widespread response


class Artefacts:
    """Gathers recordings' artefacts: `patterns` has their (n, rank) peak fields."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._sensors = setup, setup.sensors
        self.patterns = np.zeros((0, len(setup.reach)))

    def search(self, recording: Recording) -> None:
        """Look at the peaks of a recording, and warn of those that are artefacts."""
        series, reducer = recording.series, self._sensors.reducer
        left = (recording.data.T - np.median(recording.data, 1)) @ reducer.T
        around = series.data[series.near][series.usable[series.near]]
        energy = np.einsum("tc,tc->t", left, left)
        least = _STANDS_OUT * np.quantile(energy, 1 / 4)
        for _ in range(_MOST_PEAKS):
            if energy[peak := energy.argmax()] <= least:
                break
            course = left @ left[peak] / energy[peak]
            # the samples near the peak's size, where other activity matters least
            pattern = course**3 @ left / np.sum(course**4)
            along = pattern / (pattern @ pattern)
            course = left @ along
            brief = np.sum(course**4) / series.sfreq < _BRIEF
            usual = median_abs_deviation(around @ (along @ reducer), scale="normal")
            if cause := self._cause(pattern, brief, _BY_CHANCE * usual < 1):
                warn(
                    f"There is an artefact at {1e3 * recording.times[peak]:z.0f} ms: "
                    f"its field comes from {cause[0]}, not from the brain. Its pattern "
                    "was suppressed, which also weakens sources that resemble it. "
                    + cause[1]
                )
                self._keep(pattern)
                left -= np.outer(course, pattern)
                energy = np.where(energy > 0, np.einsum("tc,tc->t", left, left), 0)
            else:
                energy[course**2 * (pattern @ pattern) > energy / 2] = energy[peak] = 0

    def from_the_eyes(self, field: Array) -> bool:
        """Tell whether the eyes explain a `field` at the channels, and no dipole."""
        return self._cause(self._sensors.reducer @ field, False, False) is not None

    def _keep(self, pattern: Array) -> None:
        """Keep one pattern of each artefact, or their noise would be suppressed too."""
        sizes, size = np.linalg.norm(self.patterns, axis=1), np.linalg.norm(pattern)
        same = np.abs(self.patterns @ pattern) > _SAME * sizes * size
        if not (sizes[same] >= size).any():
            self.patterns = np.vstack([self.patterns[~same], pattern])

    def _cause(self, pattern: Array, brief: bool, rare: bool) -> tuple[str, str] | None:
        """Name the outside source that explains `pattern` best, and the cure.

        Explanations are compared in one type of sensor. A smooth pattern may well be
        the brain's noise, unless it is `rare`.
        """
        sensors = self._sensors
        eeg = sensors.types == "eeg"
        field = sensors.expander @ pattern / sensors.scale
        electric = bool(field[eeg] @ field[eeg] > field @ field / 2)
        if (chosen := eeg == electric).sum() < 16:  # anything explains few sensors
            return None
        reducer, spans = sensors.reducer * chosen, self._setup.artefact_spans
        if electric not in spans:
            spans[electric] = [_span(x, reducer) for x in self._fields]
        part = unit(reducer @ (sensors.expander @ pattern))
        eyes, distant, brain = (
            np.square(span @ part).sum(1).max() for span in spans[electric]
        )
        distant *= rare and (brief or (distant > _SMOOTH and not electric))
        if (best := max(eyes, distant)) < _EXPLAINED or 1 - brain < _BETTER * (
            1 - best
        ):
            return None
        if eyes > distant:
            return "the eyes", "Reject the trials with blinks, or remove them by ICA."
        return (
            "far outside the head",
            "Fit later times, or use mne.preprocessing.fix_stim_artifact.",
        )

    @cached_property
    def _fields(self) -> tuple[Array, Array, Array]:
        """The (places, n, channels) fields of the eyes, from afar, and of the brain."""
        setup, names = self._setup, self._sensors.names
        return (
            eye_fields(setup.lead.mesh.rr, setup.head.info, names).reshape(1, 6, -1),
            distant_fields(setup.head.info, names)[None],
            setup.gain[setup.head.geometry.nearby[:, 0]],
        )


def _span(fields: Array, reducer: Array) -> Array:
    """Make each of the (n, m, channels) `fields` orthonormal, or zero if unseen."""
    fields = np.tensordot(fields, reducer.T, 1)
    power, axes = np.linalg.eigh(fields @ fields.mT)
    seen = power > 1e-6 * power[:, -1:]
    return (seen / np.sqrt(np.where(seen, power, 1)))[..., None] * (axes.mT @ fields)
