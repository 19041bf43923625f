"""The patterns along which two covariances differ, as rows with unit noise.

A source whose power changes adds its field's outer product to the difference. So the
difference, applied to the filter that sees the change best, is that field plus noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, orth

from .._typing import Array
from .probes import Probes

_FIELDS, _SAME = 8, 0.8  # dipolar fields that are searched, and their top correlation
_PER_COMPONENT = 40  # independent values for each component that is searched
_MOST_SEARCHED, _FEWEST_SEARCHED = 80, 6
_MARGIN = 1.15  # on the log-ratio that noise reaches, since real noise is not Gaussian
_MOST = 16


class Changes(NamedTuple):
    """The changes of power in whitened data."""

    rows: Array  # (n, components): each change's pattern, in units of its noise
    ratios: Array  # (n,), of the power over the reference's, beyond `overall`
    overall: float  # the ratio that holds all over; one if that may be chance
    sizes: Array  # (n,): the change of variance, over the row's squared length

    def lowered(self) -> Array:
        """Return the map that whitens by the lower power of the two, not the mean."""
        matrix = np.eye(self.rows.shape[1])
        for axis, ratio in zip(
            np.linalg.qr(self.rows.T)[0].T, self.ratios, strict=False
        ):
            matrix += (np.sqrt((1 + ratio) / 2 / min(ratio, 1)) - 1) * np.outer(
                axis, axis
            )
        return matrix


def find_changes(
    active: Array,
    reference: Array,
    probes: Probes,
    loudest: Array,
    rises: bool,
    least: int,
) -> Changes:
    """Compare two sets of (trials, rows, components) values, the brain's first.

    The `loudest` patterns of both together are searched too, since whitening leaves
    the sum of two strong coherent fields unlike either, and unlike the brain. With
    `rises`, falls do not count. The `least` strongest changes are kept in any case.
    """
    sides = active, reference
    counts = np.array([_independent(side[..., :_MOST_SEARCHED]) for side in sides])
    flat = [side.reshape(-1, side.shape[2]) for side in sides]
    full = [x.T @ x / len(x) for x in flat]
    # The fewer directions are searched, the smaller a change stands out
    n = 2 / (1 / counts).sum() / _PER_COMPONENT
    leading = np.eye(len(full[0]))[: int(np.clip(n, _FEWEST_SEARCHED, _MOST_SEARCHED))]
    likeliest = _likeliest_fields(full[0], full[1], probes)
    searched = np.vstack([leading, likeliest, loudest])
    basis = orth(searched.T, 0.02)
    n, (now, then) = basis.shape[1], (x @ basis for x in full)
    ridge = (1e-9 * np.vdot(basis, now + then) + 1e-30) * np.eye(n)
    ratios, filters = eigh(basis.T @ now + ridge, basis.T @ then + ridge)
    overall = float(np.median(ratios))
    ratios /= overall
    order = np.argsort(-ratios if rises else -np.abs(np.log(ratios)))[
        : max(_MOST, least)
    ]
    low, high = _reach_of_noise(*np.minimum(n / counts, 0.9)) ** _MARGIN
    clear = (ratios[order] < low * (not rises)) | (ratios[order] > high)
    order = order[clear | (np.arange(len(order)) < least)]
    ratios, patterns = ratios[order], (now / overall - then) @ filters[:, order]
    level = np.sqrt(
        np.vdot(basis, then) / n
    )  # the reference's noise in these components
    errors = level * np.sqrt(ratios / counts[0] + 1 / counts[1])
    sure = abs(np.log(overall)) > 0.1 + 4 * np.sqrt(2 * (1 / counts).sum() / n)
    return Changes(
        (patterns / errors).T,
        ratios,
        overall if sure and not (rises and overall < 1) else 1.0,
        overall * errors**2 / np.abs(ratios - 1),
    )


def _likeliest_fields(now: Array, then: Array, probes: Probes) -> Array:
    """Find the probes' fields along which two covariances differ most, one by one."""
    fields, found = probes.fields, []
    flat = fields.reshape(-1, fields.shape[2])
    first, second = (
        (flat @ x.astype(flat.dtype)).reshape(fields.shape) @ fields.mT
        for x in (now, then)
    )
    ridge = 1e-4 * (first + second).trace(0, 1, 2)[:, None, None] + 1e-20
    white = np.linalg.inv(
        np.linalg.cholesky(first + second + ridge * np.eye(fields.shape[1]))
    )
    sizes, axes = np.linalg.eigh(white @ (first - second) @ white.mT)
    sizes -= np.median(sizes)
    best = np.abs(sizes).argmax(1)
    places = np.arange(len(fields))
    candidates = (axes[places, :, best][:, None] @ white @ fields)[:, 0]
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True) + 1e-30
    sizes = np.abs(sizes).max(1)
    for _ in range(_FIELDS):
        found.append(candidates[sizes.argmax()])
        sizes[np.abs(candidates @ found[-1]) > _SAME] = 0
    return np.array(found)


def _independent(values: Array) -> float:
    """Count what the values are worth, by how two halves' covariances differ."""
    halves = [values[k::2].reshape(-1, values.shape[2]) for k in (0, 1)]
    first, second = (half.T @ half / len(half) for half in halves)
    sizes = np.sqrt((first + second).diagonal() / 2 + 1e-300)
    scatter = np.mean(np.square((first - second) / np.outer(sizes, sizes)))
    return float(min(4 / (scatter + 1e-300), values[..., 0].size))


def _reach_of_noise(first: float, second: float) -> Array:
    """Return the edges of Wachter's law, from each side's components per value."""
    root = np.sqrt(first + second - first * second)
    return np.square(np.array([1 - root, 1 + root]) / (1 - second))
