"""A source's extent: the part of its field that no point dipole makes.

A patch is a dipole plus random moments around it, in step with it. They are integrated
out, so the width is weighed by the same evidence as the place. They fade slowly with
distance, and so also take up what a head model gets wrong near a strong source.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.special import softmax

from .. import _hyperparameters as hyper
from .._typing import Array
from .dipole import Dipole
from .likelihood import Conditional
from .model import Model

_WIDTHS = np.array([0.075, 0.15, 0.3, 0.5])  # of the largest patch's radius
_SHELLS = np.array([0.3, 0.6, 1.0, 1.6])  # the same, of the places of its parts
_SEEN = 0.2  # the most of a source's evidence that its extent is taken to add
_NEGLIGIBLE = 0.05  # of the noise's variance


def _directions(count: int) -> Array:
    """Spread (shells, count, 3) unit vectors evenly, and differently in each shell."""
    k = np.arange(count * len(_SHELLS)).reshape(count, -1).T
    height, angle = (
        1 - (2 * k + 1) / k.size,
        2.4 * (k // len(_SHELLS)) + k % len(_SHELLS),
    )
    ring = np.sqrt(1 - height**2)
    return np.stack([ring * np.cos(angle), ring * np.sin(angle), height], -1)


_OFFSETS = _SHELLS[:, None, None] * _directions(8)


def likeliest_extent(
    model: Model, dipole: Dipole, given: Conditional
) -> tuple[float, float, Array]:
    """Return the likeliest width along each axis, the expected one, and added fields.

    What a shift or turn of the dipole could do says nothing of the width.
    """
    if _SEEN * given.evidence(dipole.field) < hyper.WIDTH_COST:
        return 0.0, _rms_width(np.zeros(len(_WIDTHS))), np.zeros((0, model.rank))
    places = dipole.pos + hyper.PATCH_RADIUS * _OFFSETS.reshape(-1, 3)
    gain = model.gain(dipole.point)
    parts = model.lead[model.mesh.vertex_tree.query(places)[1]] - gain
    parts = np.linalg.norm(dipole.moment) * parts.reshape(-1, model.rank)
    # not its field, which holds what its last width added
    point = dipole.moment @ gain + dipole.bend
    beside = given.allowing(5 * np.vstack([point, dipole.tangents]))
    curvature, slope = beside.curvature(parts), parts @ beside.data
    evidence = []
    for tried in map(_sizes, _WIDTHS):
        root = dpotrf(tried * curvature * tried[:, None] + np.eye(len(parts)), True)[0]
        solved = dtrtrs(root, tried * slope, lower=True)[0]
        evidence.append(solved @ solved / 2 - np.log(root.diagonal()).sum())
    best, wide = _WIDTHS[np.argmax(evidence)], max(evidence) > hyper.WIDTH_COST
    parts *= wide * _sizes(best)[:, None]
    energy = np.square(parts) @ given.precision
    width = float(wide * hyper.PATCH_RADIUS * best)
    return width, _rms_width(np.array(evidence)), parts[energy > _NEGLIGIBLE]


def _rms_width(evidence: Array) -> float:
    """Average over the point and the widths: the data may not rule a patch out."""
    shares = softmax([0, *(evidence - hyper.WIDTH_COST)])
    return float(hyper.PATCH_RADIUS * np.sqrt(shares[1:] @ _WIDTHS**2))


def _sizes(width: float) -> Array:
    """Return the standard deviation of each part's moment, over the dipole's."""
    ratio = _SHELLS / (np.sqrt(3) * width)
    variance = 4 * ratio**2 / (1 + ratio**2) ** 3
    return hyper.PATCH_MOMENT * np.sqrt(variance / _OFFSETS.shape[1]).repeat(
        _OFFSETS[0].size
    )
