"""The mesh of a Forward's source points."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.sparse.csgraph import dijkstra

from .._model.mesh import Mesh, unit
from .._typing import Array


@dataclass(frozen=True, eq=False)
class Anatomy:
    """What a result keeps of the Forward, to be drawn and mapped without it."""

    mesh: Mesh  # in the head frame
    vertno: list[Array]  # each hemisphere's mesh vertices, numbered on the full surface
    subject: str | None
    head_to_mri: Array  # (4, 4)

    @classmethod
    def of(cls, forward: mne.Forward, mesh: Mesh) -> "Anatomy":
        """Take the anatomy of `forward`."""
        src = forward["src"]
        trans = forward["mri_head_t"]
        from_mri = trans["from"] == FIFF.FIFFV_COORD_MRI
        matrix = np.linalg.inv(trans["trans"]) if from_mri else trans["trans"].copy()
        vertno = [hemi["vertno"].copy() for hemi in src]
        return cls(mesh, vertno, src[0].get("subject_his_id"), matrix)

    def to_mri(self, pos: Array) -> Array:
        """Carry positions from the head frame to FreeSurfer's surface RAS, in m."""
        return mne.transforms.apply_trans(self.head_to_mri, pos)

    def surface_vertices(self, vertices: Array) -> tuple[Array, Array]:
        """Return mesh vertices' hemisphere (0: left) and number on the surface."""
        side = (vertices >= len(self.vertno[0])).astype(int)
        return side, np.concatenate(self.vertno)[vertices]

    def estimate(
        self, data: Array, vertices: Array, tmin: float = 0.0, tstep: float = 1.0
    ) -> mne.SourceEstimate:
        """Wrap `data` at sorted mesh `vertices` as a SourceEstimate."""
        side, numbers = self.surface_vertices(vertices)
        vertno = [numbers[side == 0], numbers[side == 1]]
        return mne.SourceEstimate(data, vertno, tmin, tstep, self.subject)


def cortex_mesh(src: mne.SourceSpaces) -> Mesh:
    """Mesh the vertices in use, in the order of the lead field's columns."""
    rr = np.vstack([hemi["rr"][hemi["vertno"]] for hemi in src])
    normals = np.vstack([_normals(hemi) for hemi in src])
    offsets = np.cumsum([0] + [len(hemi["vertno"]) for hemi in src])
    faces = np.vstack([_faces(hemi) + offsets[i] for i, hemi in enumerate(src)])
    orphans = np.setdiff1d(np.arange(len(rr)), faces)
    faces = np.vstack([faces, np.repeat(orphans[:, None], 3, 1)])
    return Mesh(rr.astype(float), unit(normals.astype(float)), faces.astype(np.intp))


def _normals(hemi: dict) -> Array:
    """Average the normals over each vertex's patch, where patches are known."""
    own = hemi["nn"][hemi["vertno"]]
    if hemi.get("nearest") is None:
        return own
    sums = [np.bincount(hemi["nearest"], nn, hemi["np"]) for nn in hemi["nn"].T]
    return np.column_stack(sums)[hemi["vertno"]] + 1e-6 * own


def _faces(hemi: dict) -> Array:
    """Triangulate one hemisphere, leaving holes where vertices were removed."""
    if len(hemi["vertno"]) < 3:
        return np.zeros((0, 3), int)
    index = np.full(hemi["np"], -1)
    index[hemi["vertno"]] = np.arange(len(hemi["vertno"]))
    if hemi.get("use_tris") is not None and np.size(hemi["use_tris"]):
        return _whole(index[hemi["use_tris"]])
    full = _whole(index[hemi["tris"]])
    if len(full) >= len(hemi["vertno"]):  # spacing="all"
        return full
    return _dual_faces(hemi, index)


def _dual_faces(hemi: dict, index: Array) -> Array:
    """Join three vertices wherever their geodesic Voronoi cells meet."""
    graph = mne.surface.mesh_dist(hemi["tris"], hemi["rr"])
    distance, _, owner = dijkstra(
        graph, indices=hemi["vertno"], min_only=True, return_predecessors=True
    )
    cells = np.where(owner >= 0, index[owner.clip(0)], -1)[hemi["tris"]]
    meet = (cells >= 0).all(1) & (cells != np.roll(cells, 1, 1)).all(1)
    if not meet.any():
        return np.zeros((0, 3), int)
    # cells that meet far from their vertices have grown across a hole
    radius = distance[hemi["tris"][meet]].max(1)
    return _whole(cells[meet][radius <= 2 * np.median(radius)])


def _whole(faces: Array) -> Array:
    """Keep the faces with three distinct vertices in use, once each."""
    faces = faces[(faces >= 0).all(1) & (faces != np.roll(faces, 1, 1)).all(1)]
    first = np.unique(np.sort(faces, 1), axis=0, return_index=True)[1]
    return faces[np.sort(first)]
