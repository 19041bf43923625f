"""MNE's linear inverse, as the kernel that the ROI step applies."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.minimum_norm import InverseOperator, apply_inverse, make_inverse_operator
from scipy.spatial import KDTree

from .._filter.roi import Mapper
from .._input.checks import listing
from .._input.sensors import Sensors
from .._model.mesh import Mesh
from .._model.model import scanned_vertices
from .._typing import Array
from .anatomy import Anatomy

METHODS = ("dSPM", "MNE", "sLORETA", "eLORETA")
_LAMBDA2 = 1 / 9


def coarse_forward(forward: mne.Forward, anatomy: Anatomy) -> mne.Forward:
    """Copy `forward` for some of its sources: regions are centimetres wide."""
    # MNE deep-copies a Forward at every turn; patch and distance tables make that slow
    heavy = dict.fromkeys(["pinfo", "patch_inds", "nearest", "nearest_dist", "dist"])
    light = mne.Forward(forward)
    light["src"] = mne.SourceSpaces([hemi | heavy for hemi in forward["src"]])
    vertices = scanned_vertices(anatomy.mesh)
    stc = anatomy.estimate(np.zeros((len(vertices), 1)), vertices)
    return mne.forward.restrict_forward_to_stc(light, stc)


def make_operator(forward: mne.Forward, sensors: Sensors) -> InverseOperator:
    """Make MNE's inverse operator, as free in orientation as `forward` is."""
    fixed = forward["source_ori"] == FIFF.FIFFV_MNE_FIXED_ORI
    return make_inverse_operator(
        sensors.info,
        forward,
        sensors.noise_cov,
        loose=0.0 if fixed else 1.0,
        depth=None if fixed else 0.8,
        rank=sensors.rank,
        verbose="error",
    )


def make_mapper(
    operator: InverseOperator,
    method: str,
    sensors: Sensors,
    mesh: Mesh,
    vertices: Array,
) -> Mapper:
    """Reduce `operator` to a kernel from whitened data to the mesh's `vertices`."""
    used = set(sensors.names)
    if missing := [c for c in operator["eigen_fields"]["col_names"] if c not in used]:
        raise ValueError(
            f"inverse_operator uses channels that are absent or bad here: "
            f"{listing(missing)}. Make it again from this recording's info."
        )
    # The inverse is linear, so its answers to a basis of whitened data are its kernel
    basis = mne.EvokedArray(sensors.colorer, sensors.info, verbose="error")
    fixed = operator["source_ori"] == FIFF.FIFFV_MNE_FIXED_ORI
    pick_ori = None if fixed else "vector"
    stc = apply_inverse(basis, operator, _LAMBDA2, method, pick_ori, verbose="error")
    rr = np.vstack([hemi["rr"][hemi["vertno"]] for hemi in operator["src"]])
    if operator["src"][0]["coord_frame"] == FIFF.FIFFV_COORD_MRI:
        rr = mne.transforms.apply_trans(operator["mri_head_t"], rr)
    nearest = KDTree(rr).query(mesh.rr[vertices])[1]
    kernel = stc.data[nearest].reshape(len(vertices), -1, len(sensors.whitener))
    kernel = np.ascontiguousarray(kernel / np.abs(kernel).max(), np.float32)
    return Mapper(kernel, vertices, mesh.rr[vertices])
