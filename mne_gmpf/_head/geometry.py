"""All that follows from a Forward alone. Solvers on the same Forward share it."""

import weakref
import zlib
from collections.abc import Hashable

import mne
import numpy as np

from .anatomy import Anatomy
from .frame import in_head_frame
from .interpolator import LeadField
from .midline import mirror_of

_N_MAPPED, _N_PROBES = 1500, 600  # vertices: about 10 and 15 mm apart on a whole cortex
# All that is read of a source space
_SPACE_ARRAYS = "vertno", "rr", "nn", "tris", "use_tris", "nearest"
_SPACE_LABELS = "type", "coord_frame", "seg_name", "subject_his_id"

_shared: dict[int, tuple[Hashable, "Geometry"]] = {}


class Geometry:
    """The lead field and its mesh, and the vertices of maps and probes."""

    def __init__(self, forward: mne.Forward) -> None:
        self.lead = LeadField(forward)
        mesh = self.lead.mesh
        self.anatomy = Anatomy.of(forward, mesh)
        scales = np.linalg.svd(self.anatomy.head_to_mri[:3, :3], compute_uv=False)
        self.scaled = bool(np.abs(scales - 1).max() > 1e-3)  # as a fitted template is
        self.mirror = mirror_of(in_head_frame(forward)["src"], self.anatomy)
        self.mapped = mesh.spread_vertices(_N_MAPPED)
        probed = mesh.spread_vertices(_N_PROBES)
        count = min(2 * len(mesh.rr) // len(probed), len(mesh.rr), 48)
        self.nearby = mesh.vertex_tree.query(mesh.rr[probed], np.arange(1, count + 1))[
            1
        ]


def geometry_of(forward: mne.Forward) -> Geometry:
    """Build the geometry, unless this very Forward has it and has not changed since."""
    key, digest = id(forward), _digest(forward)
    known = _shared.get(key)
    if known is None:
        weakref.finalize(forward, _shared.pop, key, None)
    if known is None or known[0] != digest:
        known = _shared[key] = digest, Geometry(forward)
    return known[1]


def _digest(forward: mne.Forward) -> Hashable:
    arrays = [forward["sol"]["data"], forward["source_rr"], forward["source_nn"]]
    arrays += [forward["mri_head_t"]["trans"]]
    arrays += [space.get(key) for space in forward["src"] for key in _SPACE_ARRAYS]
    return (
        *(None if a is None else zlib.crc32(np.ravel(a, "K").data) for a in arrays),
        *forward["sol"]["row_names"],
        *(forward[key] for key in ("coord_frame", "surf_ori", "source_ori")),
        forward["mri_head_t"]["from"],
        *(space.get(key) for space in forward["src"] for key in _SPACE_LABELS),
    )
