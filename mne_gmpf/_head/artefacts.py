"""Artefacts: peaks whose field comes from outside the brain.

Each peak of the data is fitted at the sensors by a dipole in the brain, by dipoles in
the eyes, and by a distant source. If the brain loses, the pattern is no response.
"""

import numpy as np

from .._input.checks import warn
from .._input.recording import Recording
from .._typing import Array
from .head import Setup
from .rough import distant_fields, rough_fields

_MOST_PEAKS, _INSPECTED = 5, 8
_STANDS_OUT = 3.0  # a peak's energy over the lower quartile
_EXPLAINED = 0.8  # the least share of a peak that an outside source must explain
_SMOOTH = 0.95  # the same for a slow, distant one: any smooth field resembles it
_BETTER = 1.5  # what the brain's dipole must leave of it, over what that source does
_BRIEF = 0.015  # s: a longer, even slope of the EEG may well be a widespread response
# m, in the head frame, but with y from the front of the brain
_EYES = np.array([[-0.032, -0.015, -0.02], [0.032, -0.015, -0.02]])


def find_artefacts(setup: Setup, recordings: list[Recording]) -> Array:
    """Warn of the artefacts in `recordings`; return their (n, rank) peak fields."""
    some = recordings[:: -(-len(recordings) // _INSPECTED)]
    left = np.vstack([r.data.T - np.median(r.data, 1) for r in some])
    left = left @ setup.sensors.reducer.T
    times, found = np.concatenate([r.times for r in some]), [left[:0]]
    energy = np.einsum("tc,tc->t", left, left)
    least, sfreq = _STANDS_OUT * np.quantile(energy, 1 / 4), some[0].info["sfreq"]
    judge = None
    for _ in range(_MOST_PEAKS):
        if energy[peak := energy.argmax()] <= least:
            break
        judge = judge or _Judge(setup)
        course = left @ left[peak] / energy[peak]
        # the samples near the peak's size, where other activity matters least
        pattern = course**3 @ left / np.sum(course**4)
        course = left @ pattern / (pattern @ pattern)
        duration = np.sum(course**4) / sfreq / len(some)
        if cause := judge.cause(pattern, duration < _BRIEF):
            warn(
                f"There is an artefact at {1e3 * times[peak]:.0f} ms: its field comes "
                f"from {cause[0]}, not from the brain. Its pattern was suppressed, "
                f"which also weakens sources that resemble it. {cause[1]}"
            )
            found.append(pattern[None])
            left -= np.outer(course, pattern)
            energy = np.where(energy > 0, np.einsum("tc,tc->t", left, left), 0)
        else:
            energy[course**2 * (pattern @ pattern) > energy / 2] = energy[peak] = 0
    return np.vstack(found)


class _Judge:
    """Compares the explanations of a pattern, in one type of sensor at a time."""

    def __init__(self, setup: Setup) -> None:
        sensors, info = setup.sensors, setup.head.info
        self._sensors, rr = sensors, setup.lead.mesh.rr
        front = max(rr[:, 1].max(), 0.085)  # the source space may be a small part
        self._outside = (
            rough_fields(_EYES + np.array([0, front, 0]), info, sensors.names),
            distant_fields(info, sensors.names),
        )
        self._brain = setup.gain[setup.head.geometry.nearby[:, 0]]

    def cause(self, pattern: Array, brief: bool) -> tuple[str, str] | None:
        """Name the outside source that explains `pattern` best, and the cure."""
        sensors = self._sensors
        eeg = sensors.types == "eeg"
        field = sensors.expander @ pattern / sensors.scale
        chosen = eeg if field[eeg] @ field[eeg] > field @ field / 2 else ~eeg
        if chosen.sum() < 16:  # few sensors are explained by anything
            return None
        reducer = sensors.reducer * chosen
        part = reducer @ (sensors.expander @ pattern)
        eyes, distant = (_share(x[None] @ reducer.T, part)[0] for x in self._outside)
        distant *= brief or (distant > _SMOOTH and not eeg[chosen].any())
        if max(eyes, distant) < _EXPLAINED:
            return None
        if 1 - _share(self._brain @ reducer.T, part).max() < _BETTER * (
            1 - max(eyes, distant)
        ):
            return None
        if eyes > distant:
            return "the eyes", "Reject the trials with blinks, or remove them by ICA."
        return (
            "far outside the head",
            "Fit later times, or use mne.preprocessing.fix_stim_artifact.",
        )


def _share(fields: Array, pattern: Array) -> Array:
    """Compute the share of `pattern` within each (n, m, rank) span of `fields`."""
    power, axes = np.linalg.eigh(fields @ fields.mT)
    along = np.square((fields @ pattern)[:, None] @ axes)[:, 0]
    seen = power > 1e-6 * power[:, -1:]
    return (seen * along / np.where(seen, power, 1)).sum(1) / (pattern @ pattern)
