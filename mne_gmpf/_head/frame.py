"""A Forward in the head frame and in the machine's byte order."""

import mne
import numpy as np
from mne.io.constants import FIFF

from .._typing import Array


def in_head_frame(forward: mne.Forward) -> mne.Forward:
    """Return `forward` in the head frame, with native single or double precision.

    The input is not changed, and shares with the output what needed no change.
    """
    out = mne.Forward(forward)
    out["sol"] = forward["sol"] | dict(data=_native(forward["sol"]["data"]))
    for key in ("source_rr", "source_nn", "_orig_sol"):
        if forward.get(key) is not None:
            out[key] = _native(forward[key])
    to_head = np.linalg.inv(head_to_mri(forward))
    spaces = [_space_in_head(space, to_head) for space in forward["src"]]
    out["src"] = mne.SourceSpaces(spaces, forward["src"].info)
    if forward["coord_frame"] != FIFF.FIFFV_COORD_MRI:
        return out
    turn = rotation(to_head)
    out["coord_frame"] = FIFF.FIFFV_COORD_HEAD
    out["source_rr"] = mne.transforms.apply_trans(to_head, out["source_rr"])
    if forward["surf_ori"] or forward["source_ori"] == FIFF.FIFFV_MNE_FIXED_ORI:
        out["source_nn"] = out["source_nn"] @ turn.T
    else:
        out["sol"]["data"] = _turned(out["sol"]["data"], turn)
    if forward.get("_orig_source_ori") == FIFF.FIFFV_MNE_FREE_ORI:
        out["_orig_sol"] = _turned(out["_orig_sol"], turn)
    out["sol_grad"] = out["_orig_sol_grad"] = None  # unused, and in the old frame
    return out


def head_to_mri(forward: mne.Forward) -> Array:
    """Return the affine from the head frame to the MRI's. It may scale."""
    trans = forward["mri_head_t"]
    matrix = np.array(trans["trans"], float)
    return np.linalg.inv(matrix) if trans["from"] == FIFF.FIFFV_COORD_MRI else matrix


def rotation(affine: Array) -> Array:
    """Return the (3, 3) rotation of `affine`, without its scaling."""
    left, _, right = np.linalg.svd(affine[:3, :3])
    return left @ right


def _space_in_head(space: dict, to_head: Array) -> dict:
    space = space | {
        key: _native(value)
        for key, value in space.items()
        if isinstance(value, np.ndarray)
    }
    if space["coord_frame"] == FIFF.FIFFV_COORD_MRI:
        space["coord_frame"] = FIFF.FIFFV_COORD_HEAD
        space["rr"] = mne.transforms.apply_trans(to_head, space["rr"])
        space["nn"] = space["nn"] @ rotation(to_head).T
    return space


def _turned(gain: Array, turn: Array) -> Array:
    return (gain.reshape(-1, 3) @ turn.T.astype(gain.dtype)).reshape(gain.shape)


def _native(array: Array) -> Array:
    if array.dtype.kind == "f":
        return array.astype(np.float32 if array.itemsize <= 4 else float, copy=False)
    return array.astype(array.dtype.newbyteorder("="), copy=False)
