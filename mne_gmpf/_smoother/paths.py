"""The path of a travelling dipole: a bootstrap filter, and its backward pass."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .. import _hyperparameters as hyper
from .._filter.gibbs import Sampler
from .._filter.particles import central_particle
from .._filter.resampling import normalise, resample
from .._model.likelihood import Conditional
from .._model.mesh import Mesh, Points, unit
from .._model.model import Patch, Target
from .._model.motion import walk
from .._typing import Array
from .tracks import N_KEPT, thin

# In each bin a dipole nearly rests, strolls or hurries, with equal chance
_PACES = np.array([0.3, 1.0, 2.0])
_MOST_BINS, _ENERGY_PER_BIN = 80, 300.0


class Path(NamedTuple):
    """A path, sample by sample."""

    points: Points
    moments: Array  # whose fields have about unit length
    cloud_index: Array
    clouds: list[Points]
    occam: float  # as in Dipole


def sample_path(
    patch: Patch,
    data: Array,
    precision: Array,
    power: Array,
    energy: float,
    sfreq: float,
    sampler: Sampler,
) -> Path | None:
    """Track one dipole, whose field has about `power`, in (samples, components) `data`.

    The data are averaged in bins in which it moves about half a cell, and the noise of
    different bins is taken as independent, with this `precision` per sample.
    """
    model, mesh, n = patch.model, patch.model.mesh, len(data)
    count = max(n / sfreq * hyper.SPEED / (mesh.spacing / 2), energy / _ENERGY_PER_BIN)
    count = int(np.clip(count, 3, min(n, _MOST_BINS)))
    starts = np.arange(count) * n // count
    sizes = np.diff(starts, append=n)
    amplitudes = np.sqrt(
        np.add.reduceat(power, starts) / sizes + 1 / (sizes * precision.mean())
    )
    sums, nothing = np.add.reduceat(data, starts), np.zeros((0, model.rank))
    givens = [
        Conditional(a * precision * total, a**2 * size * precision, nothing)
        for a, total, size in zip(amplitudes, sums, sizes, strict=True)
    ]
    scale = model.moment_scale(patch.vertices)
    targets = [Target(patch, given, scale) for given in givens]
    step = hyper.SPEED * n / count / sfreq
    clouds, evidence = _forwards(
        patch, targets, step, 4 * sampler.n_particles, sampler.rng
    )
    if evidence == -np.inf:
        return None
    clouds = _backwards(mesh, clouds, step, sampler.rng)

    centres = [
        cloud.take([central_particle(mesh.positions(cloud))]) for cloud in clouds
    ]
    points = Points.stack(centres)
    moments = np.vstack(
        [t.evaluate(c)[1] for t, c in zip(targets, centres, strict=True)]
    )
    fields = model.fields(points, moments)
    signs = _steady_sign(unit(moments), unit(fields))
    moments, fields = signs * moments, signs * fields
    gains = np.maximum(np.linalg.norm(fields, axis=1, keepdims=True), 1e-30)
    plugged = sum(map(Conditional.evidence, givens, fields / gains))

    def by_sample(values: Array) -> Array:
        middles = starts + (sizes - 1) / 2
        return np.column_stack([np.interp(np.arange(n), middles, v) for v in values.T])

    return Path(
        mesh.project(by_sample(mesh.positions(points))),
        by_sample(moments / gains),
        np.repeat(np.arange(count), sizes),
        [thin(cloud) for cloud in clouds],
        evidence - plugged,
    )


def _steady_sign(directions: Array, fields: Array) -> Array:
    """Find the signs that keep orientations and fields steady from bin to bin.

    On a gyral crown a slight turn reverses the field, and in a sulcus a short step
    reverses the normal: only when both reverse has the amplitude changed its sign.
    """
    alike = np.maximum(*((x[1:] * x[:-1]).sum(1) for x in (directions, fields)))
    return np.cumprod(np.append(1, np.where(alike < 0, -1, 1)))[:, None]


def _forwards(
    patch: Patch, targets: list[Target], step: float, n: int, rng: np.random.Generator
) -> tuple[list[Points], float]:
    """Return a sample of each bin's filtered cloud, and the log-evidence."""
    mesh = patch.model.mesh
    mass = mesh.measure[patch.cells] * np.exp(patch.model.log_prior[patch.cells])
    points = mesh.uniform_points(
        patch.cells[resample(mass / mass.sum(), 4 * n, rng)], rng
    )
    clouds, evidence = [], np.log(mass.sum())
    for target in targets:
        weights, gain = normalise(target.evaluate(points)[0])
        evidence += gain
        clouds.append(points.take(resample(weights, N_KEPT, rng)))
        points = points.take(resample(weights, n, rng))
        points = walk(mesh, points, step * rng.choice(_PACES, n), rng)
    return clouds, evidence


def _backwards(
    mesh: Mesh, clouds: list[Points], step: float, rng: np.random.Generator
) -> list[Points]:
    """Reweight the clouds backwards, taking a short walk to be straight in space."""
    smoothed = [clouds[-1]]
    for cloud in clouds[-2::-1]:
        later = mesh.positions(smoothed[-1])[::2]
        squared = cdist(later, mesh.positions(cloud), "sqeuclidean")
        # a t-like kernel is close to the mixture of paces, and never underflows
        kernel = 1 / np.square(np.square(1 + squared / (4 * step**2)))
        weights = (1 / kernel.sum(1)) @ kernel
        smoothed.append(cloud.take(resample(weights / weights.sum(), N_KEPT, rng)))
    return smoothed[::-1]
