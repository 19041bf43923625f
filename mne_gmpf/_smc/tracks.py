"""Tracks: dipoles sample by sample, with their amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from .._typing import Array
from .mesh import Points, unit
from .model import Model
from .scene import Scene

N_KEPT = 256  # particles of a cloud that a track keeps
_BLOCK = 256  # samples whose fields are held in memory at once


@dataclass(frozen=True, eq=False)
class Track:
    """A dipole over its life. All arrays but `clouds` have one row per sample."""

    samples: Array
    faces: Array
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
        return Points(self.faces, self.weights)

    def take(self, index: Array | slice) -> "Track":
        """Select samples."""
        return replace(self, **{name: getattr(self, name)[index] for name in _ARRAYS})

    def followed_by(self, later: "Track") -> "Track":
        """Append the samples of `later`."""
        later = replace(later, cloud_index=later.cloud_index + len(self.clouds))
        arrays = {
            name: np.concatenate([getattr(self, name), getattr(later, name)])
            for name in _ARRAYS
        }
        return Track(**arrays, clouds=self.clouds + later.clouds)


_ARRAYS = [field.name for field in fields(Track) if field.name != "clouds"]


def to_track(
    scene: Scene, index: int, samples: Array, bins: Array, noise: float
) -> Track:
    """Spell out a source at `samples`, which lie at the fractional `bins` of `scene`."""
    source, mesh, n = scene.sources[index], scene.model.mesh, len(samples)
    n_bins = len(scene.window.data)
    bins = bins.clip(0, n_bins - 1)

    def at_samples(values: Array) -> Array:
        return np.column_stack(
            [np.interp(bins, np.arange(n_bins), v) for v in values.T]
        )

    if source.path:
        points = mesh.project(at_samples(mesh.positions(source.path.points)))
        moments = at_samples(source.path.moments)
        clouds, cloud_index = source.path.clouds, np.rint(bins).astype(int)
    else:
        cloud_index = np.zeros(n, int)
        points, clouds = source.point.take(cloud_index), [source.cloud.points]
        moments = np.tile(source.moment, (n, 1))
    envelope = (
        at_samples(scene.envelope[:, [index]])[:, 0] * scene.window.noise.variance
    )
    return Track(
        samples=samples,
        faces=points.faces,
        weights=points.weights,
        ori=unit(moments),
        prior=np.maximum(envelope, 1e-6 * noise) * np.square(moments).sum(1),
        noise=np.full(n, noise),
        moment_error=np.tile(source.moment_error, (n, 1)),
        cloud_index=cloud_index,
        clouds=[c.take(np.arange(N_KEPT) * len(c.faces) // N_KEPT) for c in clouds],
    )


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
