"""The linear inverse that the ROI step applies, as a kernel for whitened data."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.minimum_norm import InverseOperator, apply_inverse
from scipy.spatial import KDTree

from .._input.checks import listing
from .._input.sensors import Sensors
from .._typing import Array

METHODS = ("dSPM", "MNE", "sLORETA", "eLORETA")
_LAMBDA2, _DEPTH, _DEPTH_LIMIT = 1 / 9, 0.8, 10.0  # MNE's defaults
_ELORETA_ITERATIONS = 8


def minimum_norm_kernel(lead: Array, method: str) -> Array:
    """Invert a whitened (vertices, 3, components) `lead` as MNE does.

    MNE's own operator takes longer to make than a whole fit.
    """
    rank, power = lead.shape[2], np.einsum("vkc,vkc->v", lead, lead).astype(float)
    power = np.maximum(power, power.max() / _DEPTH_LIMIT**2)
    variances = power**-_DEPTH
    for _ in range(_ELORETA_ITERATIONS if method == "eLORETA" else 1):
        # in units of each source's prior size, all fits into single precision
        sizes = np.sqrt(variances * rank / (variances @ power))
        flat = (lead * sizes.astype(lead.dtype)[:, None, None]).reshape(-1, rank)
        inverse = np.linalg.inv(flat.T @ flat + _LAMBDA2 * np.eye(rank))
        kernel = (flat @ inverse.astype(flat.dtype)).reshape(lead.shape)
        resolution = np.einsum("vkc,vkc->v", kernel, flat.reshape(lead.shape)) + 1e-30
        variances = sizes / np.sqrt(resolution)
    if method == "dSPM":
        sizes = (np.einsum("vkc,vkc->v", kernel, kernel) + 1e-30) ** -0.5
    elif method == "sLORETA":
        sizes = resolution**-0.5
    kernel *= sizes.astype(kernel.dtype)[:, None, None]
    return _scaled(kernel)


def operator_kernel(
    operator: InverseOperator, method: str, sensors: Sensors, colorer: Array, pos: Array
) -> Array:
    """Reduce the user's `operator` to a kernel at `pos`, for data before `colorer`."""
    used = set(sensors.names)
    if missing := [c for c in operator["eigen_fields"]["col_names"] if c not in used]:
        raise ValueError(
            f"inverse_operator uses channels that are absent or bad here: "
            f"{listing(missing)}. Make it again from this recording's info."
        )
    # The inverse is linear, so its answers to a basis of whitened data are its kernel
    basis = mne.EvokedArray(colorer, sensors.info, verbose="error")
    fixed = operator["source_ori"] == FIFF.FIFFV_MNE_FIXED_ORI
    pick_ori = None if fixed else "vector"
    stc = apply_inverse(basis, operator, _LAMBDA2, method, pick_ori, verbose="error")
    rr = np.vstack([space["rr"][space["vertno"]] for space in operator["src"]])
    if operator["src"][0]["coord_frame"] == FIFF.FIFFV_COORD_MRI:
        rr = mne.transforms.apply_trans(operator["mri_head_t"], rr)
    return _scaled(
        stc.data[KDTree(rr).query(pos)[1]].reshape(len(pos), -1, colorer.shape[1])
    )


def _scaled(kernel: Array) -> Array:
    return np.ascontiguousarray(kernel / max(kernel.max(), -kernel.min()), np.float32)
