"""Where positions are in the brain: MNI coordinates, hemisphere and region."""

from pathlib import Path

import mne
import numpy as np

from .._head import subject as files
from .._head.anatomy import Anatomy
from .._input.checks import warn
from .._typing import Array

_HEMISPHERES = "lh", "rh"
_UNKNOWN = "unknown"


def to_mni(mri: Array, subject: str | None, folder: Path | None) -> Array | None:
    """Carry MRI coordinates (m) to MNI305 (mm), if the way is known."""
    if subject in files.TEMPLATES:
        return 1e3 * mri
    if folder is None or not (folder / "mri/transforms/talairach.xfm").is_file():
        return None
    if files.find_image(folder, files.ANATOMICAL) is None:
        return None
    try:
        trans = mne.read_talxfm(folder.name, folder.parent, verbose="error")
    except Exception as error:  # a table is still of use without this column
        warn(f"No MNI positions: cannot read the transform in {folder} ({error}).")
        return None
    return 1e3 * mne.transforms.apply_trans(trans, mri)


def hemispheres(anatomy: Anatomy, space: Array, x: Array) -> Array:
    """Tell the side by the source space, or else by the coordinate `x`."""
    right = x > 0
    for k, name in enumerate(anatomy.structures):
        if anatomy.kinds[k] == "surf":
            right[space == k] = k == 1
        elif name.startswith(("Left-", "Right-")) and "+" not in name:
            right[space == k] = name.startswith("Right-")
    return np.array(_HEMISPHERES)[right.astype(int)]


def labels(
    anatomy: Anatomy,
    folder: Path | None,
    atlas: str,
    space: Array,
    vertices: Array,
    mri: Array,
) -> Array | None:
    """Name each position's region; None if nothing names any part of the space."""
    own = [
        name if name and "+" not in name else _UNKNOWN for name in anatomy.structures
    ]
    names, named = np.array(own, object)[space], set(own) != {_UNKNOWN}
    in_volume = np.array(anatomy.kinds)[space] != "surf"
    segmentation = files.find_image(folder, [f"{atlas}+aseg", atlas, "aseg"])
    if segmentation is not None and set(anatomy.kinds) != {"surf"}:
        named = True
        names[in_volume] = _segment_names(segmentation, mri[in_volume])
    if "surf" in anatomy.kinds:
        for k, hemi in enumerate(_HEMISPHERES):
            if path := files.find_file(folder, [f"label/{hemi}.{atlas}.annot"]):
                named, here = True, (space == k) & ~in_volume
                names[here] = _parcel_names(path, hemi, vertices[here])
    return names if named else None


def _segment_names(path: Path, mri: Array) -> list[str] | str:
    try:
        ids = files.voxel_values(*files.read_image(path), mri)
    except ValueError as error:
        warn(f"No labels: {error}")
        return _UNKNOWN
    names = {number: name for name, number in mne.read_freesurfer_lut()[0].items()}
    return [names.get(number, str(number)) if number else _UNKNOWN for number in ids]


def _parcel_names(path: Path, hemi: str, vertices: Array) -> list[str] | str:
    from nibabel.freesurfer import read_annot  # MNE's reader needs the surfaces too

    try:
        index, _, names = read_annot(path)
        return [
            f"{names[k].decode()}-{hemi}" if k >= 0 else _UNKNOWN
            for k in index[vertices]
        ]
    except Exception as error:  # nibabel raises a bare Exception too
        warn(f"No labels: {path} is damaged or of another surface ({error}).")
        return _UNKNOWN
