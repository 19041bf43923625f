"""The state of one dipole."""

from dataclasses import dataclass

import numpy as np

from .._filter.cloud import Cloud
from .._typing import Array
from .mesh import Points


@dataclass(frozen=True, eq=False)
class Path:
    """The course of a travelling dipole, bin by bin."""

    points: Points  # the estimate in each bin
    moments: Array  # (bins, 3): the moments whose fields have unit length
    clouds: list[Points]
    mixing: Array  # (bins, n): the unit fields in terms of the source's `fields`


@dataclass(frozen=True, eq=False)
class Source:
    """A dipole: its particles, and the estimate that the other dipoles see."""

    cloud: Cloud
    point: Points  # the central particle
    pos: Array  # (3,), its position
    spread: float  # RMS distance of the particles from it
    moment: Array  # (3,): the moment whose field has unit length
    fields: Array  # (1, sensors), that field; with a `path`, a basis of its fields
    slack: Array  # (N_SLACK, sensors), see Model.slack
    # Log-evidence with position and orientation integrated out, less that of the
    # estimate: the price of their freedom
    occam: float = 0.0
    # Relative standard deviation of the moment, along it and across it
    moment_error: tuple[float, float] = (0.0, 0.0)
    span: tuple[float, float] = (-np.inf, np.inf)  # the bins it may be active in
    path: Path | None = None
    renewed: int = 0  # the first bin that the particles have not seen
    label: int = -1  # identifies a track of the filter
