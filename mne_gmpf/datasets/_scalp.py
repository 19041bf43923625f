"""The template's scalp and landmarks, in MNI305 coordinates, in m."""

from functools import cache
from itertools import product

import mne
import numpy as np
from scipy.spatial import KDTree

from .._model.mesh import unit
from .._typing import Array
from ._subject import FSAVERAGE

_SUBDIVISIONS = 5  # of each edge, which puts samples about 2 mm apart
_CRANIUM_FLOOR = -0.01  # m above the fiducials: lower points are on the face or neck


class Scalp:
    """The surface, with the distance to it from anywhere."""

    def __init__(self) -> None:
        surface = mne.read_bem_surfaces(
            FSAVERAGE / "fsaverage-head.fif", verbose=False
        )[0]
        self.rr, self.tris = surface["rr"], surface["tris"]
        points = mne.io.read_fiducials(FSAVERAGE / "fsaverage-fiducials.fif")[0]
        points.sort(key=lambda point: point["ident"])
        self.fiducials = np.array([point["r"] for point in points], float)
        trans = mne.read_trans(FSAVERAGE / "fsaverage-trans.fif")
        self.to_head = np.linalg.inv(trans["trans"])
        steps = product(range(_SUBDIVISIONS + 1), repeat=3)
        weights = (
            np.array([w for w in steps if sum(w) == _SUBDIVISIONS]) / _SUBDIVISIONS
        )
        self._tree = KDTree((weights @ self.rr[self.tris]).reshape(-1, 3))
        self._normals = unit((weights @ surface["nn"][self.tris]).reshape(-1, 3))

    def height(self, points: Array) -> Array:
        """Measure how far outside the scalp the points lie; inside is negative."""
        nearest = self._tree.query(points)[1]
        return np.vecdot(points - self._tree.data[nearest], self._normals[nearest])

    def project(self, points: Array) -> Array:
        """Move the points to the nearest place on the scalp."""
        normals = self._normals[self._tree.query(points)[1]]
        return points - self.height(points)[:, None] * normals

    def on_cranium(self, points: Array) -> Array:
        """Tell the points around the brain from those on the face and neck."""
        return mne.transforms.apply_trans(self.to_head, points)[:, 2] > _CRANIUM_FLOOR


@cache
def template_scalp() -> Scalp:
    """Read the scalp once."""
    return Scalp()
