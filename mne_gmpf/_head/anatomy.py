"""What a result keeps of the Forward's source space."""

from dataclasses import dataclass, field
from typing import TypeAlias

import mne
import numpy as np

from .._model.mesh import Mesh
from .._typing import Array
from .display import display_cortex
from .frame import head_to_mri, in_head_frame

Estimate: TypeAlias = (
    mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
)


@dataclass(frozen=True, eq=False)
class Anatomy:
    """What a result keeps of the Forward, to be drawn and mapped without it."""

    mesh: Mesh  # in the head frame
    vertno: list[Array]  # each space's mesh vertices, numbered as in the whole space
    subject: str | None
    head_to_mri: Array  # (4, 4), which scales if the head is a fitted template
    # of each space: "surf", "vol" or "discrete", and its name in the segmentation or ""
    kinds: list[str] = field(default_factory=lambda: ["surf", "surf"])
    structures: list[str] = field(default_factory=lambda: ["", ""])
    # the whole cortex for drawing, in the head frame; empty if the Forward has none
    cortex_rr: Array = field(default_factory=lambda: np.zeros((0, 3)))
    cortex_faces: Array = field(default_factory=lambda: np.zeros((0, 3), int))

    def __post_init__(self) -> None:
        if not len(self.vertno) == len(self.kinds) == len(self.structures):
            raise ValueError("Each source space needs its vertices, kind and name.")
        faces = self.cortex_faces  # VTK crashes on a bad index
        if faces.size and not 0 <= faces.min() <= faces.max() < len(self.cortex_rr):
            raise ValueError("The cortex's faces name vertices that it does not have.")

    @classmethod
    def of(cls, forward: mne.Forward, mesh: Mesh) -> "Anatomy":
        """Take the anatomy of `forward`."""
        src = in_head_frame(forward)["src"]
        return cls(
            mesh,
            [space["vertno"].copy() for space in src],
            src[0].get("subject_his_id"),
            head_to_mri(forward),
            [str(space["type"]) for space in src],
            [str(space.get("seg_name") or "") for space in src],
            *display_cortex(src),
        )

    def to_mri(self, pos: Array) -> Array:
        """Carry positions from the head frame to FreeSurfer's surface RAS, in m."""
        return mne.transforms.apply_trans(self.head_to_mri, pos)

    def surface_vertices(self, vertices: Array) -> tuple[Array, Array]:
        """Return mesh vertices' space (0: the left cortex) and their number in it."""
        ends = np.cumsum([len(numbers) for numbers in self.vertno])
        space = np.searchsorted(ends, vertices, side="right")
        return space, np.concatenate(self.vertno)[vertices]

    def on_cortex(self, vertices: Array) -> Array:
        """Tell which mesh vertices belong to a cortical surface."""
        return np.array(self.kinds)[self.surface_vertices(vertices)[0]] == "surf"

    def own_vertices(self, pos: Array) -> Array:
        """Find the heaviest corner of each position's own cell.

        The nearest vertex may lie across a sulcus or in the other hemisphere.
        """
        places, index = np.unique(pos, axis=0, return_inverse=True)
        cells, weights = self.mesh.project(places)
        return self.mesh.cells[cells, weights.argmax(1)][index.ravel()]

    def estimate(
        self, data: Array, vertices: Array, tmin: float = 0.0, tstep: float = 1.0
    ) -> Estimate:
        """Wrap `data` at sorted mesh `vertices` as the space's kind of estimate."""
        space, numbers = self.surface_vertices(vertices)
        vertno = [numbers[space == k] for k in range(len(self.vertno))]
        kind = mne.MixedSourceEstimate
        if "surf" not in self.kinds:
            kind = mne.VolSourceEstimate
        elif set(self.kinds) == {"surf"}:
            kind = mne.SourceEstimate
        return kind(data, vertno, tmin, tstep, self.subject)
