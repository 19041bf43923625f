"""How wide a source is, from the part of its field that no point dipole makes."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, logsumexp, softmax

from .. import _hyperparameters as hyper
from .._model.configuration import Configuration
from .._typing import Array

_WIDTHS = np.array([0.14, 0.2, 0.28, 0.4])  # of the largest patch's radius
# The probability of being wide at which a 90 % radius begins to feel it, and has it all
_MATTERS = 0.1, 0.4
# The places of a patch's parts, for a width of one
_OFFSETS = np.random.default_rng(0).standard_normal((16, 3))


def patch_width(configuration: Configuration, index: int) -> float:
    """Estimate the RMS extent of a dipole's source along each axis, in m.

    A patch is the dipole plus random moments around it, in step with it and of half
    its size. What a shift or turn of the dipole could do says nothing of the width.
    """
    model, dipole = configuration.model, configuration.dipoles[index]
    given = configuration.conditional(configuration.amplitudes[:, index], index)
    if (error := model.gain_error(dipole.field)) is not None:
        given = given.allowing(error)
    point = 10 * np.vstack([dipole.field, dipole.tangents])  # all but free
    gain, size = model.gain(dipole.point), np.linalg.norm(dipole.moment)

    def evidence(fields: Array) -> float:
        root = np.linalg.cholesky(given.curvature(fields) + np.eye(len(fields)))
        slope = solve_triangular(
            root, fields @ given.data, lower=True, check_finite=False
        )
        return slope @ slope / 2 - np.log(root.diagonal()).sum()

    widths = hyper.PATCH_RADIUS * _WIDTHS
    near = model.mesh.vertex_tree.query(dipole.pos + widths[:, None, None] * _OFFSETS)[
        1
    ]
    parts = size / 2 * (model.lead[near] - gain).reshape(len(widths), -1, model.rank)
    odds = np.array(
        [evidence(np.vstack([point, part / np.sqrt(len(part))])) for part in parts]
    )
    odds = np.append(evidence(point), odds - hyper.WIDTH_COST)
    wide, weights = expit(logsumexp(odds[1:]) - odds[0]), softmax(odds[1:])
    return float(np.interp(wide, _MATTERS, [0, 1]) * (weights @ widths))
