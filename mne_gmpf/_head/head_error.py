"""What errors of the head model add to a position's uncertainty.

The data cannot reveal them: a shifted head gives the field of a shifted source.
"""

from typing import NamedTuple

import numpy as np

from .. import _hyperparameters as hyper
from .._typing import Array

_MOST_CROWDED = 12.0  # beyond it, the particles spread by themselves


class HeadError(NamedTuple):
    """The RMS errors of a head model."""

    coregistration: float  # m
    skull: (
        float  # of a source's depth in EEG, as a share of its distance from the centre
    )
    centre: Array  # of the head

    @classmethod
    def of(cls, setting: float | str, subject: str | None, rr: Array) -> "HeadError":
        """Interpret the solver's `head_error`, for source points `rr`."""
        centre = (rr.min(0) + rr.max(0)) / 2
        if not isinstance(setting, str):
            return cls(setting, 0.0, centre)
        template = hyper.TEMPLATE_ERROR if str(subject).startswith("fsaverage") else 0
        return cls(
            float(np.hypot(hyper.COREGISTRATION_ERROR, template)),
            hyper.SKULL_ERROR,
            centre,
        )

    def at(
        self, pos: Array, eeg_share: float, width: float, crowding: float
    ) -> tuple[Array, float]:
        """Compute the covariance at `pos`, if EEG gives that share of the signal.

        Also returns what is left of a source's `width`: a wrong skull blurs a field as
        a patch does, and must not count twice.
        """
        depth = eeg_share * self.skull * (pos - self.centre)
        # a rigid shift moves all dipoles alike, but the rest throws neighbours off
        magnified = (
            hyper.DISTORTION
            * min(self.coregistration, hyper.COREGISTRATION_ERROR) ** 2
            * min(crowding - 1, _MOST_CROWDED)
        )
        covariance = (self.coregistration**2 + magnified) / 3 * np.eye(3) + np.outer(
            depth, depth
        )
        return covariance, float(np.sqrt(max(width**2 - depth @ depth, 0)))
