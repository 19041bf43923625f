"""One dipole's particles: reweighting, resampling, moves, and their adaptation."""

from dataclasses import dataclass

import numpy as np

from .._model.mesh import Points, uniform_weights
from .._model.model import Target
from .._model.motion import walk
from .._typing import Array
from .resampling import effective_size, normalise, resample

# A face is cut into four cells: one at each corner, and the middle one
_CELL_ORIGIN = np.vstack([np.eye(3) / 2, np.full(3, 0.5)])
_CELL_SIZE = np.array([0.5, 0.5, 0.5, -0.5])
_CELL_CENTRE = _CELL_ORIGIN + _CELL_SIZE[:, None] / 3
_ACCEPTANCE = 0.35  # the best rate for a Metropolis walk in two dimensions


@dataclass(frozen=True, eq=False)
class Cloud:
    """Equally weighted particles of one dipole's position."""

    points: Points
    log_density: Array  # of the target that they were last drawn from
    step: float = 0.002  # range of the walk, m
    survival: float = 0.0  # effective share of particles after the last reweighting

    def __len__(self) -> int:
        return len(self.log_density)


def adapted_count(cloud: Cloud, most: int) -> int:
    """Spend few particles on a settled dipole, and up to `most` on a surprised one."""
    return max(round(most * (1 - 0.75 * cloud.survival)), 2)


def renew(
    cloud: Cloud, target: Target, n: int, rng: np.random.Generator
) -> tuple[Cloud, float]:
    """Carry `cloud` over to `target` with `n` particles; also return the log-evidence.

    Reweighted particles are pooled with fresh ones from a map of the target, each set
    by its effective size, so a dipole can jump a sulcus or recover from a wrong start.
    """
    jumps = _JumpProposal(target)
    fresh = jumps.draw(n, rng)
    fresh_density = target.log_density(fresh)
    fresh_weights, evidence = normalise(fresh_density - jumps.log_density(fresh))
    density = target.log_density(cloud.points)
    weights, overlap = normalise(density - cloud.log_density)
    survivors = effective_size(weights) if overlap > -np.inf else 0.0

    pooled = np.concatenate(
        [survivors * weights, effective_size(fresh_weights) * fresh_weights]
    )
    kept = resample(pooled / pooled.sum(), n, rng)
    points = Points.stack([cloud.points, fresh]).take(kept)
    density = np.concatenate([density, fresh_density])[kept]

    proposed = jumps.draw(n, rng)
    bias = jumps.log_density(points) - jumps.log_density(proposed)
    points, density, _ = _metropolis(target, points, density, proposed, bias, rng)
    proposed = walk(target.patch.model.mesh, points, cloud.step, rng)
    points, density, rate = _metropolis(target, points, density, proposed, 0.0, rng)
    step = min(max(cloud.step * np.exp(2 * (rate - _ACCEPTANCE)), 1e-4), 0.01)
    return Cloud(points, density, step, survivors / len(cloud)), evidence


def central_particle(pos: Array) -> int:
    """Find the particle nearest to the geometric median: of least expected error."""
    centre = pos.mean(0)
    for _ in range(3):
        distance = np.sqrt(np.square(pos - centre) @ np.ones(3))
        pull = 1 / np.maximum(distance, 3e-4)
        centre = pull @ pos / pull.sum()
    return int((np.square(pos - centre) @ np.ones(3)).argmin())


def _metropolis(
    target: Target,
    points: Points,
    density: Array,
    proposed: Points,
    bias: Array | float,
    rng: np.random.Generator,
) -> tuple[Points, Array, float]:
    new = target.log_density(proposed)
    accept = new + bias > density - rng.standard_exponential(len(new))
    rate = np.count_nonzero(accept) / len(accept)
    return points.where(accept, proposed), np.where(accept, new, density), rate


class _JumpProposal:
    """A density that is constant on cells, and follows the target but is wider."""

    def __init__(self, target: Target) -> None:
        self._patch = patch = target.patch
        self._faces = np.repeat(patch.cells, 4)
        centres = Points(self._faces, np.tile(_CELL_CENTRE, (len(patch.cells), 1)))
        height = target.log_density(centres)
        height -= height.max()
        # A peak narrower than a cell can hide between centres: keep many cells in play
        rank = min(12, len(height) - 1)
        drop = np.partition(-height, rank)[rank]
        density = np.exp(height * 3 / max(drop, 4))
        area = patch.model.mesh.measure[self._faces] / 4
        density = 0.98 * density / (density @ area) + 0.02 / area.sum()
        self._log_density, self._cumulative = np.log(density), np.cumsum(density * area)

    def draw(self, n: int, rng: np.random.Generator) -> Points:
        cells = np.searchsorted(self._cumulative, rng.random(n) * self._cumulative[-1])
        part = cells % 4
        weights = _CELL_ORIGIN[part] + _CELL_SIZE[part, None] * uniform_weights(n, rng)
        return Points(self._faces[cells], weights)

    def log_density(self, points: Points) -> Array:
        part = 3 - (points.weights > 0.5) @ np.array([3, 2, 1])
        return self._log_density[4 * self._patch.rows[points.cells] + part]
