"""The undecimated cortex, on which places, patches and diffuse activity lie."""

import mne
import numpy as np
from scipy.spatial import KDTree

from .._head.frame import head_to_mri
from .._head.interpolator import LeadField
from .._input.checks import check_type
from .._model.mesh import unit
from .._typing import Array
from ..datasets import HeadModel


class FullCortex:
    """The surfaces of a Forward, in the head frame. `cure` is for one with none."""

    def __init__(self, head: HeadModel, cure: str) -> None:
        check_type(head, HeadModel, "head", "a HeadModel")
        src = head.forward["src"]
        if src.kind != "surface" or any(hemi.get("tris") is None for hemi in src):
            raise ValueError(
                "Places are drawn on a surface source space with its triangles, which "
                f"head.forward ({src.kind}) lacks. {cure}"
            )
        left, right = src
        self.lead = LeadField(head.forward)
        self.rr = np.vstack([left["rr"], right["rr"]]).astype(float)
        self._tris = np.vstack([left["tris"], right["tris"] + left["np"]])
        self.graph = mne.surface.mesh_dist(self._tris, self.rr)
        normals = np.vstack([left["nn"], right["nn"]])
        self.nn = unit(normals + self.graph.astype(bool) @ normals / 6)
        self.distance, self.nearest = self.lead.mesh.vertex_tree.query(self.rr)
        # vertices further from the source points lie in the holes that mindist cut
        self.covered = self.distance < 0.7 * self.lead.mesh.spacing

    def areas(self, head: HeadModel) -> Array:
        """Compute each vertex's share of the surface; zero where no source can be."""
        a, b, c = self.rr[self._tris.T]
        thirds = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6
        areas = np.bincount(self._tris.ravel(), thirds.repeat(3), len(self.rr))
        return areas * (self.covered & inside_skull(head, self.rr))


def inside_skull(head: HeadModel, pos: Array) -> Array:
    """Tell which of `pos` lie under the nearest triangle of the inner skull."""
    if head.bem["is_sphere"]:
        return np.ones(len(pos), bool)
    skull = head.bem["surfs"][-1]
    to_head = np.linalg.inv(head_to_mri(head.forward))
    a, b, c = mne.transforms.apply_trans(to_head, skull["rr"])[skull["tris"].T]
    near = KDTree((a + b + c) / 3).query(pos)[1]
    return ((pos - a[near]) * np.cross(b - a, c - a)[near]).sum(1) < 0
