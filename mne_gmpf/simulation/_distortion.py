"""The error of a head model, as real recordings show it.

It is largest where the field is, changes from sensor to sensor although neighbours
share some of it, and is not quite in step with the field.
"""

import mne
import numpy as np
from scipy.spatial import KDTree

from .._input.checks import check_number
from .._typing import Array

_NEIGHBOURS = 5
_OUT_OF_STEP = 0.2  # of the error's size


class Distortion:
    """Gives each field an error of `size` times its own, the same way for all."""

    def __init__(self, info: mne.Info, size: float, rng: np.random.Generator) -> None:
        if not 0 <= check_number(size, "field_error") <= 1:
            raise ValueError(
                f"field_error must be from 0 to 1, got {size}. Divide a percentage by "
                "100."
            )
        self._size, types = size, np.array(info.get_channel_types())
        self._parts: list[tuple[Array, bool, Array]] = []
        for kind in sorted(set(types)) if size else ():
            rows = np.flatnonzero(types == kind)
            pos = np.array([info["chs"][k]["loc"][:3] for k in rows])
            near = KDTree(pos).query(pos, np.arange(min(_NEIGHBOURS, len(rows))) + 1)[1]
            # each sensor picks up some of the field around it, and so do its neighbours
            own = np.zeros((2, len(rows), len(rows)))
            np.put_along_axis(own, near[None], rng.normal(size=(2, *near.shape)), 2)
            self._parts.append((rows, kind == "eeg", own + own[:, near].mean(2)))

    def __call__(self, field: Array) -> Array:
        """Distort a (channels, times) field."""
        field = field.copy()
        for rows, is_eeg, (mixing, lagging) in self._parts:
            true = field[rows] - is_eeg * field[rows].mean(0)
            change = np.diff(true, prepend=true[:, :1])
            error = _unit(mixing @ true) + _OUT_OF_STEP * _unit(lagging @ change)
            field[rows] += self._size * np.linalg.norm(true) * _unit(error)
        return field


def _unit(values: Array) -> Array:
    return values / (np.linalg.norm(values) or 1)
