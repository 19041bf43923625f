"""Dipoles that move: the filter's move hypothesis, and whole paths for the smoother."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from .._filter.cloud import central_particle
from .._filter.gibbs import Sampler
from .._filter.resampling import normalise, resample
from .._model.likelihood import Conditional
from .._model.mesh import Points, uniform_weights, unit
from .._model.model import Model, Patch, Target
from .._model.motion import walk
from .._model.scene import Scene
from .._model.source import Path, Source
from .._typing import Array

_SPEED = 0.3  # m/s along each axis: a typical spread of activity along the cortex
# A travelling dipole nearly rests, strolls or hurries in each bin, with equal chance
_PACES = np.array([0.3, 1.0, 2.0])
_REACH = 0.030  # m: dipoles further apart are never taken for parts of one path
_MARGIN = 0.014  # m that a path may stray from the dipoles it replaces
_DRIFT_THRESHOLD = 25.0  # chi-square that makes motion worth a test
_TRAVEL_COST = 3.0  # prior log-odds against a dipole that moves at all
_N_PATH_FIELDS, _N_SMOOTHED = 6, 128


def drift(scene: Scene, index: int) -> tuple[float, int]:
    """Test for a change in a dipole's field: the chi-square, and the bin of change."""
    amplitude = scene.amplitudes[:, index]
    directions = unit(scene.sources[index].slack)
    pull = np.cumsum(amplitude[:, None] * (scene.residual @ directions.T), axis=0)
    energy = np.cumsum(amplitude**2)
    share = energy / max(energy[-1], 1e-300)
    variance = energy * (1 - share)
    change = np.square(pull - share[:, None] * pull[-1]).sum(1) / (variance + 1)
    return float(change.max() * scene.window.weight), int(change.argmax()) + 1


def step_aside(scene: Scene, sampler: Sampler) -> Scene | None:
    """Build the hypothesis that a dipole has moved; None if none seems to have.

    The dipole is split in time. What it was before the move comes last in the scene.
    """
    tests = [drift(scene, i) for i in range(len(scene))]
    if not tests or max(tests)[0] < _DRIFT_THRESHOLD:
        return None
    index = tests.index(max(tests))
    old, window, mesh = scene.sources[index], scene.window, scene.model.mesh
    when = window.first + tests[index][1]
    points = walk(mesh, old.cloud.points, _MARGIN / 3, sampler.rng)
    sources = [*scene.sources, replace(old, span=(old.span[0], when))]
    cloud = replace(old.cloud, points=points, log_density=np.zeros(len(old.cloud)))
    sources[index] = replace(old, cloud=cloud, span=(when, np.inf))
    moved = sampler.update(sampler.update(Scene(window, sources), index), len(scene))
    # the new place is near the old one, not anywhere on the cortex
    new = moved.sources[index]
    distance = np.linalg.norm(new.pos - old.pos)
    nearby = -np.log(2 * np.pi * (_MARGIN / 2) ** 2) - 2 * (distance / _MARGIN) ** 2
    occam = new.occam + nearby - scene.model.log_prior[new.point.cells[0]]
    return Scene(window, moved.replacing(index, replace(new, occam=occam)).sources)


def join_paths(scene: Scene, sampler: Sampler) -> Scene:
    """Replace groups of nearby dipoles by travelling ones, while the score rises."""
    for _ in range(2 * len(scene)):
        options = [follow(scene, group, sampler) for group in _groups(scene)]
        best = max(filter(None, options), key=lambda s: s.score, default=None)
        if best is None or best.score < scene.score - 20:
            break
        best = sampler.sweep(best)
        if best.score <= scene.score:
            break
        scene = best
    return scene


def _groups(scene: Scene) -> Iterator[tuple[int, ...]]:
    """List the sets of dipoles that could be one travelling source."""
    places = [_places(scene, source) for source in scene.sources]
    seen = set()
    for i, source in enumerate(scene.sources):
        if source.path is None and drift(scene, i)[0] > _DRIFT_THRESHOLD:
            yield (i,)
        distance = np.array([cdist(places[i], other).min() for other in places])
        distance[i] = -1
        near = np.argsort(distance)[: min(np.count_nonzero(distance < _REACH), 5)]
        for size in range(2, len(near) + 1):
            if (group := tuple(sorted(near[:size].tolist()))) not in seen:
                seen.add(group)
                yield group


def _places(scene: Scene, source: Source) -> Array:
    return scene.model.mesh.positions(
        source.path.points if source.path else source.point
    )


def follow(scene: Scene, group: Sequence[int], sampler: Sampler) -> Scene | None:
    """Build the hypothesis that `group` is one travelling dipole, placed last."""
    window, model, rng = scene.window, scene.model, sampler.rng
    members = [scene.sources[i] for i in group]
    active = np.flatnonzero(scene.active[:, list(group)].any(1))
    if len(active) < 3:
        return None
    bins = slice(active[0], active[-1] + 1)
    places = np.vstack([_places(scene, source) for source in members])
    patch = Patch(model, model.mesh.cells_near(places, _MARGIN))
    power = window.smooth(np.square(scene.signal(list(group))).sum(1))[bins]
    energies = np.square(scene.amplitudes[:, list(group)]).sum(0) + 1e-9
    sizes = np.sqrt(power + 1)
    scales = sizes * model.typical_moment(places)
    givens = scene.conditionals_by_bin(group)[bins]
    targets = map(patch.target, givens, scales)  # one table in memory at a time
    step = _SPEED * window.bin_duration
    n = 4 * sampler.n_particles
    clouds, evidence = _filter_path(patch, targets, window.weight, step, n, rng)
    if evidence == -np.inf:
        return None
    clouds = _smooth_path(patch, clouds, step, rng)

    centres = [c.take([central_particle(model.mesh.positions(c))]) for c in clouds]
    points = Points.stack(centres)
    moments = _directions(model, points, givens, scales)
    fields = model.field(points, moments)
    gains = np.maximum(np.linalg.norm(fields, axis=1, keepdims=True), 1e-30)
    moments, fields = moments / gains, fields / gains
    plugged = sum(map(Conditional.evidence, givens, sizes[:, None] * fields))
    principal = np.linalg.svd(sizes[:, None] * fields, full_matrices=False)[2]
    basis = principal[:_N_PATH_FIELDS]

    held = np.clip(np.arange(len(window.data)) - bins.start, 0, len(clouds) - 1)
    path = Path(
        points.take(held),
        moments[held],
        [clouds[k] for k in held],
        fields[held] @ basis.T,
    )
    traveller = replace(
        members[int(energies.argmax())],
        fields=basis,
        slack=np.zeros_like(members[0].slack),
        occam=evidence - window.weight * plugged - _TRAVEL_COST,
        path=path,
    )
    return scene.without(*group).adding(traveller)


def _directions(
    model: Model, points: Points, givens: list[Conditional], scales: Array
) -> Array:
    """Estimate the orientation in each bin of a path, with a steady sign."""
    normals = unit(model.mesh.interpolate(model.axes, points))
    directions = normals.copy()  # for the bins in which the data say nothing
    for k, (given, scale) in enumerate(zip(givens, scales, strict=True)):
        target = Patch(model, points.cells[[k]]).target(given, scale)
        if (moment := target.evaluate(points.take([k]))[1][0]).any():
            directions[k] = unit(moment)
    # steady both in space and against the cortex as it folds
    outward = (directions * normals).sum(1)
    alike = (directions[1:] * directions[:-1]).sum(1) + 0.4 * outward[1:] * outward[:-1]
    directions[1:] *= np.cumprod(np.where(alike < 0, -1, 1))[:, None]
    return directions


def _filter_path(
    patch: Patch,
    targets: Iterable[Target],
    weight: float,
    step: float,
    n: int,
    rng: np.random.Generator,
) -> tuple[list[Points], float]:
    """Run a bootstrap filter; return a sample of each bin's cloud, and the evidence."""
    model = patch.model
    mass = model.mesh.measure[patch.cells] * np.exp(model.log_prior[patch.cells])
    faces = patch.cells[resample(mass / mass.sum(), 4 * n, rng)]
    points, evidence = Points(faces, uniform_weights(4 * n, rng)), np.log(mass.sum())
    clouds = []
    for target in targets:
        weights, gain = normalise(weight * target.evaluate(points)[0])
        evidence += gain
        clouds.append(points.take(resample(weights, 2 * _N_SMOOTHED, rng)))
        points = points.take(resample(weights, n, rng))
        points = walk(model.mesh, points, step * rng.choice(_PACES, n), rng)
    return clouds, evidence


def _smooth_path(
    patch: Patch, clouds: list[Points], step: float, rng: np.random.Generator
) -> list[Points]:
    """Reweight the clouds backwards, taking a short walk to be straight in space."""
    mesh = patch.model.mesh
    later = clouds[-1].take(np.arange(0, 2 * _N_SMOOTHED, 2))
    smoothed = [later]
    for cloud in clouds[-2::-1]:
        squared = cdist(mesh.positions(later), mesh.positions(cloud), "sqeuclidean")
        # a t-like kernel is close to the mixture of paces, and never underflows
        kernel = 1 / np.square(np.square(1 + squared / (4 * step**2)))
        weights = (1 / kernel.sum(1)) @ kernel
        later = cloud.take(resample(weights / weights.sum(), _N_SMOOTHED, rng))
        smoothed.append(later)
    return smoothed[::-1]
