"""What a result keeps of each source, and what follows from it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import mne
import numpy as np
from scipy.special import chdtri, ndtri

from .._model.mesh import Mesh, Points, unit
from .._typing import Array

# The true cortex lies off the mesh, by about this share of an edge along each axis
_ROUGHNESS = 0.09
_Z_95, _CHI2_95 = ndtri(0.975), chdtri(3, 0.05)
_HEAD_CENTRE = np.array([0.0, 0.0, 0.04])  # m, as MNE assumes by default


@dataclass(frozen=True, eq=False)
class SourceRecord:
    """One source over its life. All is in the head frame and in SI units."""

    samples: Array  # (n,): indices into the result's times
    pos: Array  # (n, 3)
    ori: Array  # (n, 3)
    amplitude: Array  # (n,)
    moment_sd: Array  # (n, 2): along `ori` and across it
    cloud_index: Array  # (n,): the cloud of each sample
    cloud_faces: Array  # (clouds, particles)
    cloud_weights: Array  # (clouds, particles, 3)
    topography: Array  # (channels,): field of a unit amplitude at the peak, unprojected
    probability: float = np.nan  # that it is a source and not noise
    # (3, 3) covariance of the position that the head model's errors add, m²
    head_covariance: Array = field(default_factory=lambda: np.zeros((3, 3)))
    width: float = 0.0  # m along each axis, that its extent adds to the credible region
    extent: float = np.nan  # RMS extent of the active cortex along each axis, m

    @property
    def peak(self) -> int:
        """Index of the largest amplitude."""
        return int(np.abs(self.amplitude).argmax())

    @property
    def moves(self) -> bool:
        """Whether the source travels."""
        return len(self.cloud_faces) > 1

    @property
    def path(self) -> Array:
        """The successive places of the source, while it has a fifth of its peak."""
        size = np.abs(self.amplitude)
        pos = self.pos[size >= 0.2 * size.max()]
        return pos[np.append(True, np.diff(pos, axis=0).any(1))]

    def row_at(self, sample: int) -> int | None:
        """Find `sample` in the life; None if the source is not alive then."""
        rows = np.flatnonzero(self.samples == sample)
        return int(rows[0]) if len(rows) else None

    def cloud(self, index: int) -> Points:
        """Return the particles of a cloud."""
        return Points(self.cloud_faces[index], self.cloud_weights[index])

    def credible_radius(self, mesh: Mesh, level: float) -> Array:
        """Compute the radius about `pos` that holds `level` of the posterior."""
        radius = np.empty(len(self.samples))
        for rows, offsets in self._offsets(mesh):
            radius[rows] = np.quantile(np.linalg.norm(offsets, axis=-1), level, axis=-1)
        return radius

    def confidence(self, mesh: Mesh) -> dict[str, Array]:
        """Compute the 95 % limits that `mne.fit_dipole` reports."""
        moments = np.empty((len(self.samples), 3, 3))
        for rows, offsets in self._offsets(mesh):
            moments[rows] = offsets.mT @ offsets / offsets.shape[1]
        depth = unit(self.pos - _HEAD_CENTRE)
        trans = unit(np.cross(depth, self.ori))
        axes = dict(depth=depth, long=np.cross(trans, depth), trans=trans)
        conf = {
            name: _Z_95 * np.sqrt(np.einsum("ni,nij,nj->n", axis, moments, axis))
            for name, axis in axes.items()
        }
        volume = np.sqrt(_CHI2_95**3 * np.linalg.det(moments))
        qlong, qtrans = _Z_95 * self.moment_sd.T
        return conf | dict(vol=4 * np.pi / 3 * volume, qlong=qlong, qtrans=qtrans)

    def to_dipole(
        self, mesh: Mesh, times: Array, gof: Array, khi2: Array, nfree: Array, name: str
    ) -> mne.Dipole:
        """Build the Dipole; the other arrays have one value per time of the result."""
        life = self.samples
        return mne.Dipole(
            times[life],
            self.pos,
            self.amplitude,
            self.ori,
            gof[life],
            name=name,
            conf=self.confidence(mesh),
            khi2=khi2[life],
            nfree=nfree[life],
        )

    def _offsets(self, mesh: Mesh) -> Iterator[tuple[Array, Array]]:
        """Yield each cloud's samples, and its particles as seen from their `pos`."""
        blur = np.square([self.width, _ROUGHNESS * mesh.spacing]).sum() * np.eye(3)
        root = np.linalg.cholesky(self.head_covariance + blur)
        off_mesh = _standard_normal(self.cloud_faces.shape[1]) @ root.T
        for index in np.unique(self.cloud_index):
            rows = np.flatnonzero(self.cloud_index == index)
            centres = self.pos[rows]
            if not np.ptp(centres, axis=0).any():
                centres = centres[:1]
            yield rows, mesh.positions(self.cloud(index)) + off_mesh - centres[:, None]


@cache
def _standard_normal(n: int) -> Array:
    """Draw the same (n, 3) offsets every time, so that a radius is repeatable."""
    return np.random.default_rng(0).standard_normal((n, 3))
