"""One dipole's particle filter: propose, weigh, resample and move."""

import numpy as np

from .._compile import compiled
from .._model.area import AreaTarget
from .._model.dipole import Cloud
from .._model.mesh import Points
from .._model.model import Target
from .._model.motion import walk
from .._typing import Array
from .resampling import effective_size, normalise, resample

_ACCEPTANCE = 0.35  # the best rate for a Metropolis walk in two dimensions
_LEAST_SHARE = 0.25  # of the particles: the fewest used, and the fewest left effective
_CELLS_IN_PLAY = 8
_MOST_STAGES = 8


def adapted_count(cloud: Cloud | None, most: int) -> int:
    """Spend few particles on a settled dipole, and up to `most` on a surprised one."""
    survival = cloud.survival if cloud else 0
    return max(round(most * (1 - (1 - _LEAST_SHARE) * survival)), 2)


def renew(
    cloud: Cloud | None, target: Target | AreaTarget, n: int, rng: np.random.Generator
) -> tuple[Cloud, float]:
    """Carry `cloud` over to `target` with `n` particles; also return the log-evidence.

    Reweighted particles are pooled with fresh ones, each set by its effective size, so
    a dipole can jump a sulcus or recover from a wrong start.
    """
    points, density, weights, step, evidence = _draw_fresh(target, n, rng)
    weights, survival = effective_size(weights) * weights, 0.0
    if cloud is not None:
        carried = target.log_density(cloud.points)
        old, overlap = normalise(carried - cloud.log_density)
        survivors = effective_size(old) if overlap > -np.inf else 0.0
        points = Points.stack([points, cloud.points])
        density = np.concatenate([density, carried])
        weights = np.concatenate([weights, survivors * old])
        survival = survivors / len(cloud)
        step = step ** (1 - survival) * cloud.step**survival
    kept = resample(weights / weights.sum(), n, rng)
    points, density, step = _move(target, points.take(kept), density[kept], step, rng)
    return Cloud(points, density, step, survival), evidence


def _draw_fresh(
    target: Target | AreaTarget, n: int, rng: np.random.Generator
) -> tuple[Points, Array, Array, float, float]:
    """Sample `target` by importance, through tempered stages if it is narrow.

    Returns particles, their log-density and weights, a step size and the log-evidence.
    """
    proposal, step = _Proposal(target), target.patch.model.mesh.spacing / 2
    points = proposal.draw(n, rng)
    density, left, evidence = target.log_density(points), 1.0, 0.0
    for stage in range(_MOST_STAGES, 0, -1):
        ratio = density - proposal.log_density(points)
        rise = _largest_power(ratio, left) if stage > 1 else left
        weights, gain = normalise(rise * ratio)
        evidence, left = evidence + gain, left - rise
        if left == 0:
            break
        kept = resample(weights, n, rng)
        points, density, step = points.take(kept), density[kept], step / 2
        for _ in range(2):
            points, density, step = _move(
                target, points, density, step, rng, proposal, left
            )
    return points, density, weights, step, evidence


def _move(
    target: Target | AreaTarget,
    points: Points,
    density: Array,
    step: float,
    rng: np.random.Generator,
    proposal: "_Proposal | None" = None,
    share: float = 0.0,
) -> tuple[Points, Array, float]:
    """Take a Metropolis step on ``target**(1 - share) * proposal**share``.

    The step's size is adapted for the next time.
    """
    mesh = target.patch.model.mesh
    moved = walk(mesh, points, step, rng)
    new = target.log_density(moved)
    rise = (1 - share) * (new - density)
    if proposal is not None:
        rise += share * (proposal.log_density(moved) - proposal.log_density(points))
    accept = rise > -rng.standard_exponential(len(new))
    step *= np.exp(2 * (np.count_nonzero(accept) / len(accept) - _ACCEPTANCE))
    return (
        points.where(accept, moved),
        np.where(accept, new, density),
        min(step, mesh.spacing),
    )


@compiled
def _largest_power(log_weights: Array, most: float) -> float:
    """Halve the power `most` until the weights leave enough particles effective."""
    power, top = most, log_weights.max()
    for _ in range(60):
        total = squares = 0.0
        for value in log_weights:
            weight = np.exp(power * (value - top))
            total, squares = total + weight, squares + weight * weight
        if total * total >= _LEAST_SHARE**2 * len(log_weights) * squares * 2:
            break
        power /= 2
    return power


class _Proposal:
    """A density that is constant on cells, and follows the target but is wider."""

    def __init__(self, target: Target | AreaTarget) -> None:
        self._patch = patch = target.patch
        mesh = patch.model.mesh
        count = mesh.n_corners[patch.cells, None]
        middle = (np.arange(mesh.cells.shape[1]) < count) / count
        height = target.log_density(Points(patch.cells, middle))
        height -= height.max()
        # A peak narrower than a cell can hide between centres: keep some cells in play
        rank = min(_CELLS_IN_PLAY * (middle.shape[1] - 2) ** 2, len(height) - 1)
        drop = np.partition(-height, rank)[rank]
        density = np.exp(height * 3 / max(drop, 4))
        measure = mesh.measure[patch.cells]
        density = 0.98 * density / (density @ measure) + 0.02 / measure.sum()
        self._log_density, self._mass = np.log(density), density * measure

    def draw(self, n: int, rng: np.random.Generator) -> Points:
        cells = self._patch.cells[resample(self._mass, n, rng)]
        return self._patch.model.mesh.uniform_points(cells, rng)

    def log_density(self, points: Points) -> Array:
        return self._log_density[self._patch.rows[points.cells]]


@compiled
def central_particle(pos: Array) -> int:
    """Find the particle nearest to the geometric median: of least expected error."""
    pull, squared = np.ones(len(pos)), np.empty(len(pos))
    for _ in range(4):
        total = x = y = z = 0.0
        for i in range(len(pos)):
            total += pull[i]
            x, y, z = (
                x + pull[i] * pos[i, 0],
                y + pull[i] * pos[i, 1],
                z + pull[i] * pos[i, 2],
            )
        for i in range(len(pos)):
            dx, dy, dz = (
                pos[i, 0] - x / total,
                pos[i, 1] - y / total,
                pos[i, 2] - z / total,
            )
            squared[i] = dx * dx + dy * dy + dz * dz
            pull[i] = 1 / np.sqrt(squared[i] + 1e-7)
    return int(squared.argmin())
