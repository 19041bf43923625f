"""A dipole that travels: a bootstrap filter, and its backward pass.

In a configuration it has a field for each of its waves, and the main ones of the other
rows. So it pays for its amplitudes as standing dipoles do, and for its freedom by its
Occam factor.
"""

from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist

from .. import _hyperparameters as hyper
from .._filter.gibbs import REACH, Sampler
from .._filter.particles import central_particle
from .._filter.resampling import normalise, resample
from .._model.configuration import Configuration
from .._model.dipole import Dipole, Path
from .._model.likelihood import Conditional, moment_prior
from .._model.mesh import Mesh, Points, unit
from .._model.model import Model, Patch, Target
from .._model.motion import walk
from .._typing import Array
from .tracks import N_KEPT

# In each bin a dipole nearly rests, strolls or hurries, with equal chance
_PACES = np.array([0.3, 1.0, 3.0])
_MOST_BINS = 80
_FAINT = 0.01  # of its greatest power: a dipole below it is not followed
_END = 0.1  # of its energy, which lies beyond each end of a path
_RESOLVED = 3.0  # standard deviations of the noise
_RIDGE = 0.003  # holds what the sensors barely see to the normal


def travelling(
    current: Configuration, group: list[int], sampler: Sampler
) -> Dipole | None:
    """Draw the one travelling dipole that `group` may be, unless its field stays."""
    if current.window.n_copies > 1:
        return None
    window, model, own = current.window, current.model, np.isin(current.owner, group)
    count, precision = len(window.waves), current.precision[window.band]
    waves = np.flatnonzero(current.activity[:count, own].any(1))
    signal = current.signal(own)
    resolved = np.linalg.svd(signal * np.sqrt(precision), compute_uv=False) > _RESOLVED
    if (coarse := resolved.sum()) < 2:
        return None
    data = current.residual + signal
    signal[waves] = data[waves]
    course = window.in_time(signal)
    power = np.vecdot(course, course)
    energy = np.square(window.in_wavelets(signal)).sum(1)
    noise = energy @ window.noise_precision[window.basis.band] / energy.sum()
    reach = 2 * REACH + max(current.dipoles[index].width for index in group)
    patch = Patch(model, current.positions[group], reach)
    first, last = np.flatnonzero(power > _FAINT * power.max())[[0, -1]]
    series, n = window.in_time(data), last + 1 - first
    length = hyper.SPEED * n / window.sfreq
    # It is drawn in bins in which it moves half a cell
    fine = int(min(max(2 * length / model.mesh.spacing, coarse), n, _MOST_BINS))

    def follow(bins: int) -> tuple[Array, list[Points], Array, float]:
        edges, givens = first + np.arange(bins + 1) * n // bins, []
        for start, stop in pairwise(edges):  # their noise is taken as independent
            size = np.sqrt(power[start:stop].mean() + 1 / (stop - start) / noise.mean())
            sums = noise * series[start:stop].sum(0), noise * (stop - start)
            givens.append(Conditional(*sums, signal[:0]).scaled(size))
        step = length / np.sqrt(fine * bins)  # of one random walk, however it is cut
        return edges, *_smoothed(patch, givens, step, sampler)

    edges, clouds, pos, occam = follow(fine)
    # It pays for the places that the rows resolve: the way between two adds a pattern
    paid = _coherent_bins(course[first : last + 1], max(coarse - 1, 2), fine)
    if paid < fine:
        occam = follow(paid)[3]
    path = _through(model, edges, pos, clouds, course)
    rows = window.in_rows(np.vecdot(course, path.fields)[:, None] * path.fields)
    # The waves' fields are mixes, and a quiet row would have to pay for several of them
    quiet = _patterns(rows[count:], coarse)
    fields, peak = np.vstack([unit(rows[waves]), quiet]), power.argmax()
    moments = np.outer(fields @ path.fields[peak], path.moments[peak])
    return Dipole.that_turns(
        model, path.points.take([peak]), fields, moments, path=path, occam=occam
    )


def ends(current: Configuration, index: int) -> list[Dipole]:
    """Put a standing dipole in each half of a path, with a single particle."""
    model, path = current.model, current.dipoles[index].path
    assert path is not None
    course = current.window.in_time(current.signal(current.owner == index))
    energy = np.vecdot(course, course).cumsum()
    samples = np.searchsorted(energy, energy[-1] * np.array([_END, 1 - _END]))
    return [Dipole.at(model, path.points.take([k]), path.moments[k]) for k in samples]


def _patterns(rows: Array, count: int) -> Array:
    return np.linalg.svd(rows, False)[2][:count]


def _coherent_bins(course: Array, least: int, most: int) -> int:
    """Count the fewest bins whose means keep half the power of `course`.

    In longer ones a field that turns quickly would average out, and not be paid for.
    """
    for bins in range(least, most):
        edges = np.arange(bins + 1) * len(course) // bins
        sums = np.add.reduceat(course, edges[:-1])
        if np.vecdot(sums, sums) @ (2 / np.diff(edges)) > np.vdot(course, course):
            return bins
    return most


def _smoothed(
    patch: Patch, givens: list[Conditional], step: float, sampler: Sampler
) -> tuple[list[Points], Array, float]:
    """Return each bin's cloud and its central place, and the path's Occam factor.

    The walk is reversible, so it is followed both ways from the strongest bin. From a
    faint one it would settle on a wrong fold, and could not cross the sulcus later.
    """
    model, mesh, rng = patch.model, patch.model.mesh, sampler.rng
    targets = [Target(patch, x, model.moment_scale(patch.vertices)) for x in givens]
    peak = _strongest(givens)
    mass = mesh.measure[patch.cells] * np.exp(model.log_prior[patch.cells])
    cells = patch.cells[resample(mass / mass.sum(), 16 * sampler.n_particles, rng)]
    points = mesh.uniform_points(cells, rng)
    weights, occam = normalise(targets[peak].evaluate(points)[0] + np.log(mass.sum()))
    start = points.take(resample(weights, N_KEPT, rng))
    later, after = _forwards(mesh, start, targets[peak + 1 :], step, sampler)
    start, *later = _backwards(mesh, later, step, rng)
    earlier, before = _forwards(mesh, start, targets[:peak][::-1], step, sampler)
    clouds, places = _backwards(mesh, earlier, step, rng)[::-1] + later, []
    occam += before + after
    for cloud, target, given in zip(clouds, targets, givens, strict=True):
        centre = cloud.take([central_particle(mesh.positions(cloud))])
        field = unit(model.fields(centre, target.evaluate(centre)[1])[0])
        occam -= given.evidence(field)
        places.append(mesh.positions(centre)[0])
    return clouds, np.array(places), occam


def _strongest(givens: list[Conditional]) -> int:
    return int(np.argmax([given.precision.sum() for given in givens]))


def _through(
    model: Model, edges: Array, pos: Array, clouds: list[Points], course: Array
) -> Path:
    """Join the bins' places, and turn the dipole to fit `course` at each sample."""
    samples, middles = np.arange(len(course)), (edges[:-1] + edges[1:] - 1) / 2
    between = np.column_stack([np.interp(samples, middles, x) for x in pos.T])
    points = model.mesh.project(between)
    gain = model.mesh.interpolate(model.lead, points)
    axes, gram = model.mesh.interpolate(model.axes, points), gain @ gain.mT
    prior = np.array([moment_prior(axis, model.looseness) for axis in axes])
    ridge = _RIDGE * np.vecdot(prior, gram).sum(1)[:, None, None] * np.eye(3)
    seen = gain @ course[samples.clip(edges[0], edges[-1] - 1), :, None]
    moments = np.linalg.solve(prior @ gram + ridge, prior @ seen)[..., 0]
    fields = model.fields(points, moments)
    # On a gyral crown a slight turn reverses the field, and in a sulcus a short step
    # reverses the normal: only when both reverse has the amplitude changed its sign
    alike = np.maximum(*(np.vecdot(x[1:], x[:-1]) for x in (moments, fields)))
    signs = np.cumprod(np.append(1, np.copysign(1, alike)))
    scale = (signs / (np.linalg.norm(fields, axis=1) + 1e-300))[:, None]
    bins = np.searchsorted(edges[1:-1], samples, "right")
    return Path(points, scale * moments, scale * fields, bins, clouds)


def _forwards(
    mesh: Mesh, start: Points, targets: list[Target], step: float, sampler: Sampler
) -> tuple[list[Points], float]:
    """Return `start` and a sample of each further bin's cloud, and the log-evidence."""
    n, rng = 4 * sampler.n_particles, sampler.rng
    clouds, points, evidence = [start], start.take(np.arange(n) % N_KEPT), 0.0
    for target in targets:
        points = walk(mesh, points, step * rng.choice(_PACES, n), rng)
        weights, gain = normalise(target.evaluate(points)[0])
        evidence += gain
        clouds.append(points.take(resample(weights, N_KEPT, rng)))
        points = points.take(resample(weights, n, rng))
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
