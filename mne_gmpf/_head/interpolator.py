"""The lead field between the source points."""

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import ArrayLike

from .._input.checks import check_forward, check_positions
from .._model.mesh import Points, unit
from .._typing import Array
from .frame import in_head_frame
from .meshing import source_mesh


class LeadField:
    """A Forward as arrays: its mesh, and three components of field at each vertex.

    The components are the head frame's. A fixed-orientation Forward has only one, which
    is put first. `axes` is the cortical normal in these components, or zero if none.
    """

    def __init__(self, forward: mne.Forward) -> None:
        forward = in_head_frame(forward)
        self.ch_names: list[str] = list(forward["sol"]["row_names"])
        self.fixed: bool = forward["source_ori"] == FIFF.FIFFV_MNE_FIXED_ORI
        normals = forward["source_nn"] if self.fixed else None
        self.mesh = mesh = source_mesh(forward["src"], normals)
        columns = forward["sol"]["data"].T
        if self.fixed:
            self.gain = columns[:, None] * np.eye(3, 1, dtype=columns.dtype)
            self.axes = np.tile(np.eye(3)[0], (len(columns), 1))
        else:
            self.gain = np.array(columns, order="C").reshape(len(mesh.rr), 3, -1)
            if forward["surf_ori"]:
                frames = forward["source_nn"].reshape(-1, 3, 3).astype(columns.dtype)
                self.gain = frames.mT @ self.gain
            self.axes = mesh.normals

    def normals(self, points: Points) -> Array:
        """Interpolate the cortical normal."""
        normals = self.mesh.interpolate(self.mesh.normals, points)
        cancelled = np.linalg.norm(normals, axis=1, keepdims=True) < 1e-6
        return unit(np.where(cancelled, self.mesh.cell_normals[points.cells], normals))

    def orientations(self, points: Points, components: Array) -> Array:
        """Turn unit vectors in the lead field's components into Cartesian ones."""
        if self.fixed:
            return np.copysign(1, components[:, :1]) * self.normals(points)
        return components

    def cartesian(self, points: Points) -> Array:
        """Interpolate the (n, 3, channels) field of moments along x, y and z."""
        gain = self.mesh.interpolate(self.gain, points)
        return self.normals(points)[..., None] * gain[:, :1] if self.fixed else gain


class ForwardInterpolator:
    """A forward solution at any position in its source space.

    The source points are joined into triangles on the cortex and tetrahedra in a
    volume. The field inside one is the barycentric mix of the fields at its corners.

    Parameters
    ----------
    forward : mne.Forward
        A forward solution on a surface, volume, mixed or discrete source space, of any
        spacing and orientation.

    Attributes
    ----------
    ch_names : list of str
        The channels, in the order of ``forward``.

    Notes
    -----
    Vertices that were removed, by ``mindist`` or a label, leave holes in the mesh. A
    vertex with no neighbour left stays as a point.
    """

    def __init__(self, forward: mne.Forward) -> None:
        check_forward(forward)
        self._lead = LeadField(forward)
        self.ch_names = list(self._lead.ch_names)

    def __repr__(self) -> str:
        mesh = self._lead.mesh
        cells = "faces" if mesh.cells.shape[1] == 3 else "cells"
        return (
            f"<ForwardInterpolator | {len(self.ch_names)} channels, "
            f"{len(mesh.rr)} vertices, {len(mesh.cells)} {cells}>"
        )

    def project(self, pos: ArrayLike) -> Array:
        """Find the nearest points of the source space.

        Parameters
        ----------
        pos : array-like, shape (n, 3)
            Positions in the head frame, in m.

        Returns
        -------
        projected : ndarray, shape (n, 3)
            The nearest points on the mesh.
        """
        mesh = self._lead.mesh
        return mesh.positions(mesh.project(check_positions(pos)))

    def gain(self, pos: ArrayLike) -> Array:
        """Compute the lead field at the nearest points of the source space.

        Parameters
        ----------
        pos : array-like, shape (n, 3)
            Positions in the head frame, in m.

        Returns
        -------
        gain : ndarray, shape (n_channels, n, 3)
            The field of a unit dipole along each axis of the head frame. A
            fixed-orientation Forward gives only the part along the cortical normal.
        """
        points = self._lead.mesh.project(check_positions(pos))
        return self._lead.cartesian(points).transpose(2, 0, 1)
