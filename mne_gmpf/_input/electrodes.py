"""What the names and positions of electrodes tell."""

import numpy as np

from .._typing import Array

_FEWEST_ELECTRODES = 5  # to fit a sphere and still interpolate


def has_positions(positions: Array) -> bool:
    """Tell whether enough electrodes all have a place of their own."""
    distinct = len(np.unique(positions, axis=0)) == len(positions)
    enough = len(positions) >= _FEWEST_ELECTRODES
    return bool(enough and distinct and np.isfinite(positions).all())


def fit_sphere(points: Array) -> tuple[Array, float]:
    """Return the centre and radius of the sphere nearest to `points`."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, np.square(points).sum(1))[0][:3]
    return centre, np.linalg.norm(points - centre, axis=1).mean()
