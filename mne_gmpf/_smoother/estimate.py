"""The outcome of a filter, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._filter.clock import Clock
from .._filter.roi import Mapper
from .._typing import Array
from .tracks import Track

_N_MAPS = 60


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that was found in some samples of whitened data."""

    tracks: list[Track]  # strongest first
    amplitudes: list[Array]
    variances: list[Array]
    misfit: Array  # (samples,): squared length of the residual
    power: Array  # (samples,): that of the data
    number_probability: Array  # (samples, most dipoles + 1)
    diagnostics: Array  # (samples, 3): particles, effective sample size, regions
    noise_scale: float
    at_limit: bool
    maps: Array  # (mapped vertices, n): the linear inverse, over spans of samples
    map_span: int
    rois: list[Array]

    @classmethod
    def of(
        cls,
        data: Array,
        tracks: Sequence[Track],
        solution: tuple[list[Array], list[Array], Array],
        mapper: Mapper,
        clock: Clock,
        rng: np.random.Generator,
        *,
        number_probability: Array,
        diagnostics: Array,
        noise_scale: float = 1.0,
        at_limit: bool = False,
    ) -> "Estimate":
        """Rank `tracks` and map `data`; `solution` is as from `solve_amplitudes`."""
        amplitudes, variances, fitted = solution
        order = np.argsort([-np.abs(amplitude).max() for amplitude in amplitudes])
        span = -(-len(data) // _N_MAPS)
        pieces = np.split(data, np.arange(span, len(data), span))
        maps = np.array([mapper.magnitude(clock.bins(piece)) for piece in pieces])
        return cls(
            tracks=[tracks[i] for i in order],
            amplitudes=[amplitudes[i] for i in order],
            variances=[variances[i] for i in order],
            misfit=np.square(data - fitted).sum(1),
            power=np.square(data).sum(1),
            number_probability=number_probability,
            diagnostics=diagnostics,
            noise_scale=noise_scale,
            at_limit=at_limit,
            maps=maps.T.astype(np.float32),
            map_span=span,
            rois=mapper.regions(np.linalg.norm(maps, axis=0), rng),
        )
