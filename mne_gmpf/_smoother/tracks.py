"""Tracks: dipoles sample by sample, with their amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from .._model.mesh import Points, unit
from .._model.model import Model
from .._model.scene import Scene
from .._typing import Array

N_KEPT = 256  # particles of a cloud that a track keeps
_BLOCK = 256  # samples whose fields are held in memory at once


@dataclass(frozen=True, eq=False)
class Track:
    """A dipole over its life. All arrays but `clouds` have one row per sample."""

    samples: Array
    cells: Array
    weights: Array
    ori: Array  # unit vectors, in the lead field's components
    prior: Array  # prior variance of the amplitude, (Am)^2
    noise: Array  # variance of the whitened noise
    moment_error: Array  # (n, 2), see Source.moment_error
    cloud_index: Array
    clouds: list[Points]  # one for a standing dipole

    @property
    def points(self) -> Points:
        """The estimated positions."""
        return Points(self.cells, self.weights)

    def take(self, index: Array | slice) -> "Track":
        """Select samples."""
        return replace(self, **{name: getattr(self, name)[index] for name in _ARRAYS})

    def widened(self) -> "Track":
        """Widen the amplitude's prior, so that peaks are not flattened."""
        return replace(self, prior=4 * self.prior + 0.01 * self.prior.max())

    def followed_by(self, later: "Track") -> "Track":
        """Append the samples of `later`."""
        later = replace(later, cloud_index=later.cloud_index + len(self.clouds))
        arrays = {
            name: np.concatenate([getattr(self, name), getattr(later, name)])
            for name in _ARRAYS
        }
        return Track(**arrays, clouds=self.clouds + later.clouds)


_ARRAYS = [field.name for field in fields(Track) if field.name != "clouds"]


def thin(cloud: Points) -> Points:
    """Keep N_KEPT evenly spaced particles of a cloud."""
    return cloud.take(np.arange(N_KEPT) * len(cloud.cells) // N_KEPT)


def to_track(
    scene: Scene, index: int, samples: Array, bins: Array, noise: float
) -> Track:
    """Spell out a source at `samples`, which lie at fractional `bins` of `scene`."""
    source, mesh, n = scene.sources[index], scene.model.mesh, len(samples)
    variance = scene.window.noise.variance
    if source.path:
        points = mesh.project(_at_bins(mesh.positions(source.path.points), bins))
        moments, clouds = source.path.moments, source.path.clouds
        cloud_index = np.rint(bins.clip(0, len(moments) - 1)).astype(int)
    else:
        cloud_index = np.zeros(n, int)
        points, clouds = source.point.take(cloud_index), [source.cloud.points]
        moments = np.tile(source.moment, (len(scene.envelope), 1))
    envelope = np.maximum(scene.envelope[:, [index]] * variance, 1e-6 * noise)
    prior = _at_bins(envelope * np.square(moments).sum(1, keepdims=True), bins)[:, 0]
    return Track(
        samples=samples,
        cells=points.cells,
        weights=points.weights,
        ori=unit(_at_bins(unit(moments), bins)),
        prior=prior,
        noise=np.full(n, noise),
        moment_error=np.tile(source.moment_error, (n, 1)),
        cloud_index=cloud_index,
        clouds=[thin(cloud) for cloud in clouds],
    )


def turn_to_data(
    scene: Scene, tracks: Sequence[Track], data: Array, bins: Array
) -> list[Track]:
    """Refit the orientations of the scene's travelling tracks, sample by sample.

    On a gyral crown a slight turn reverses the field that MEG sees. An orientation
    interpolated between bins would there make the amplitude jump.
    """
    model, scale = scene.model, np.sqrt(scene.window.noise.variance)
    turned = list(tracks)
    for i, (source, track) in enumerate(zip(scene.sources, tracks, strict=True)):
        if source.path is None:
            continue
        means, _, fitted = solve_amplitudes(model, data, turned, track.samples[0])
        own = data - fitted + means[i][:, None] * track_fields(model, track)
        guess = _at_bins(scale * scene.amplitudes[:, [i]] * source.path.moments, bins)
        gain = model.mesh.interpolate(model.lead, track.points)
        misfit = own - (guess[:, None] @ gain)[:, 0]
        stiffness = track.noise / (model.looseness * track.prior)
        curvature = gain @ gain.mT + stiffness[:, None, None] * np.eye(3)
        moments = guess + np.linalg.solve(curvature, gain @ misfit[..., None])[..., 0]
        moments *= np.copysign(1, (moments * track.ori).sum(1, keepdims=True))
        # where the amplitude is next to nothing, keep the orientation of the bins
        anchor = 0.05 * np.sqrt(track.prior)[:, None] * track.ori
        turned[i] = replace(track, ori=unit(moments + anchor))
    return turned


def _at_bins(values: Array, bins: Array) -> Array:
    return np.column_stack([np.interp(bins, np.arange(len(v)), v) for v in values.T])


def solve_amplitudes(
    model: Model, data: Array, tracks: Sequence[Track], first: int = 0
) -> tuple[list[Array], list[Array], Array]:
    """Fit (samples, sensors) `data`, which starts at sample `first`.

    Returns each track's posterior amplitude and its variance, and the fitted data.
    """
    means, variances = ([np.empty(len(t.samples)) for t in tracks] for _ in range(2))
    fitted = np.zeros_like(data)
    for start in range(0, len(data), _BLOCK):
        block = data[start : start + _BLOCK]
        bounds = first + start, first + start + len(block)
        spans = [slice(*np.searchsorted(t.samples, bounds)) for t in tracks]
        present = [i for i, span in enumerate(spans) if span.stop > span.start]
        parts = [tracks[i].take(spans[i]) for i in present]
        # fields in units of noise, for amplitudes in units of their prior
        design = np.zeros((len(block), len(parts), model.rank))
        noise = np.ones(len(block))
        for k, part in enumerate(parts):
            rows = part.samples - bounds[0]
            design[rows, k] = track_fields(model, part) * np.sqrt(part.prior)[:, None]
            noise[rows] = part.noise
        gram = design @ design.mT / noise[:, None, None]
        covariance = np.linalg.inv(gram + np.eye(len(parts)))
        mean = covariance @ (design @ block[..., None]) / noise[:, None, None]
        fitted[start : start + _BLOCK] = (mean.mT @ design)[:, 0]
        for k, (i, part) in enumerate(zip(present, parts, strict=True)):
            rows = part.samples - bounds[0]
            means[i][spans[i]] = mean[rows, k, 0] * np.sqrt(part.prior)
            variances[i][spans[i]] = covariance[rows, k, k] * part.prior
    return means, variances, fitted


def track_fields(model: Model, track: Track) -> Array:
    """Compute the (samples, sensors) field of a unit amplitude."""
    if len(track.clouds) > 1:
        return model.field(track.points, track.ori)
    field = model.field(track.points.take([0]), track.ori[:1])
    return np.broadcast_to(field, (len(track.samples), model.rank))
