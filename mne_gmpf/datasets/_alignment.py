"""Affine maps from the template to a head, fitted to points. Arrays only, in m."""

import numpy as np
from mne.transforms import apply_trans
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from .._input.electrodes import fit_sphere
from .._typing import Array
from ._scalp import Scalp

# Standard deviations: of a head from the fitted template, and of the fit from its start
_SURFACE = 0.004  # m
_SHIFT = 0.02  # m
_TURN = np.radians(6)
_SIZE = 0.15  # of the logarithm
_SHAPE = 0.05  # of the logarithm of one axis' scale, against the size
# Neighbouring points miss the template alike, so more of them say nothing new
_INDEPENDENT_POINTS = 40
_MAX_POINTS = 500
_STANDOFF = 0.002  # m: electrodes and the stylus rest on hair


def similarity(source: Array, target: Array) -> Array:
    """Turn, scale and shift `source` onto `target`, without mirroring."""
    a, b = source - source.mean(0), target - target.mean(0)
    turn = Rotation.align_vectors(b, a)[0].as_matrix()
    matrix = np.eye(4)
    matrix[:3, :3] = np.linalg.norm(b) / np.linalg.norm(a) * turn
    matrix[:3, 3] = target.mean(0) - matrix[:3, :3] @ source.mean(0)
    return matrix


def upright(scalp: Scalp, points: Array) -> Array:
    """Put the template's cranium on the sphere of `points`, facing along y."""
    cranium = apply_trans(scalp.to_head, scalp.rr[scalp.on_cranium(scalp.rr)])
    (source, size), (target, radius) = fit_sphere(cranium), fit_sphere(points)
    matrix = np.diag([*3 * [radius / size], 1])
    matrix[:3, 3] = target - radius / size * source
    return matrix @ scalp.to_head


def refine(
    scalp: Scalp,
    start: Array,
    surface: Array,
    anchors: tuple[Array, Array],
    anchor_error: float,
    free_shape: bool = False,
) -> Array:
    """Find the most probable shift, turn and scale along each of the template's axes.

    The scalp should pass through `surface`, and the first of `anchors`, on the
    template, should land on the second. Stray points count little.
    """
    surface = surface[scalp.on_cranium(to_template(start, surface))]
    surface = surface[:: len(surface) // _MAX_POINTS + 1]
    source, target = anchors
    shape_error = _SIZE if free_shape else _SHAPE

    def compose(x: Array) -> Array:
        change = np.eye(4)
        change[:3, :3] = Rotation.from_rotvec(x[:3]).as_matrix() * np.exp(x[3:6])
        change[:3, 3] = x[6:]
        return start @ change

    def residuals(x: Array) -> Array:
        matrix, size = compose(x), x[3:6].mean()
        heights = scalp.height(to_template(matrix, surface)) - _STANDOFF
        misses = to_template(matrix, target) - source
        return np.hstack(
            [
                _robust(heights / _SURFACE),
                _robust(misses / anchor_error).ravel(),
                x[:3] / _TURN,
                size / _SIZE,
                (x[3:6] - size) / shape_error,
                x[6:] / _SHIFT,
            ]
        )

    steps = np.repeat([_TURN, _SHAPE, _SHIFT], 3)
    return compose(least_squares(residuals, np.zeros(9), x_scale=steps, ftol=1e-6).x)


def to_template(matrix: Array, points: Array) -> Array:
    """Carry `points` back from the head to the template."""
    return apply_trans(np.linalg.inv(matrix), points)


def scales(matrix: Array) -> Array:
    """Return the scale along each of the template's axes."""
    return np.linalg.norm(matrix[:3, :3], axis=0)


def _robust(errors: Array) -> Array:
    """Make the squares grow linearly past 1, and sum as those of a limited number."""
    weight = min(1, _INDEPENDENT_POINTS / max(len(errors), 1))
    return errors * np.sqrt(2 * weight / (1 + np.hypot(1, errors)))
