"""The outcome of a fit, as arrays."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._filter.roi import Mapper
from .._typing import Array
from .tracks import Track

_N_MAPS, _SAMPLES_PER_MAP = 60, 32


class Maps(NamedTuple):
    """The linear inverse of a window."""

    data: Array  # (mapped vertices, n): RMS over spans of samples
    span: int
    rois: list[Array]

    @classmethod
    def of(cls, data: Array, mapper: Mapper, rng: np.random.Generator) -> "Maps":
        """Map whitened (samples, components) `data`."""
        span = -(-len(data) // _N_MAPS)
        stride = -(-span // _SAMPLES_PER_MAP)
        chosen = np.flatnonzero(np.arange(len(data)) % span % stride == 0)
        starts = np.flatnonzero(chosen % span == 0)
        power = np.add.reduceat(mapper.power(data[chosen]), starts, axis=1)
        power /= np.diff(starts, append=len(chosen))
        return cls(
            np.sqrt(power).astype(np.float32), span, mapper.regions(power.sum(1), rng)
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that was found in a window of whitened data."""

    tracks: list[Track]
    number_probability: Array  # (samples, most dipoles + 1)
    diagnostics: Array  # (samples, 3): particles, effective sample size, regions
    maps: Maps
    noise_scale: float = 1.0
    at_limit: bool = False
    diffuse: Array | None = None  # (samples, components)
