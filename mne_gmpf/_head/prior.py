"""The prior probability of a dipole over the source space."""

from difflib import get_close_matches
from itertools import product
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .._input.checks import listing
from .._typing import Array
from . import subject as files
from .frame import head_to_mri, in_head_frame

_ELSEWHERE = 0.02  # prior share spread over the whole space, in case the map is wrong
_REACH = 0.005  # m from a vertex of a cortical map, within which its value holds
_SAME_GRID = 0.8  # least share of points that a volume map and its space have in common
_WIDEST_CUBE = 0.01  # m; an image is averaged over a cube about each source point
_CUBE = np.array(list(product(np.linspace(-0.4, 0.4, 5), repeat=3)))
_VECTORS = (
    mne.VectorSourceEstimate,
    mne.VolVectorSourceEstimate,
    mne.MixedVectorSourceEstimate,
)
_ESTIMATES = mne.SourceEstimate, mne.VolSourceEstimate, mne.MixedSourceEstimate


def prior_density(prior: Any, forward: mne.Forward | mne.SourceSpaces) -> Array:
    """Turn labels, maps, images or None into a density at each source point.

    An image, or a structure that is not a space of its own, needs the whole Forward.
    """
    to_mri = None
    if isinstance(forward, mne.Forward):
        src, to_mri = in_head_frame(forward)["src"], head_to_mri(forward)
    else:
        src = forward
    density = np.zeros(sum(len(space["vertno"]) for space in src))
    if prior is None:
        return density + 1
    for part in prior if isinstance(prior, list | tuple) else [prior]:
        density = np.maximum(density, _values(part, src, to_mri))
    if not density.any():
        raise ValueError(
            "prior is zero at every source point of forward. Use a larger label, or a "
            "map with positive values."
        )
    density /= density.max()
    return (1 - _ELSEWHERE) * density / density.mean() + _ELSEWHERE


def _values(part: Any, src: mne.SourceSpaces, to_mri: Array | None) -> Array:
    if isinstance(part, str):
        return _structure(part, src, to_mri)
    if isinstance(part, (mne.Label, mne.BiHemiLabel, *_ESTIMATES, *_VECTORS)):
        return _by_vertex(part, src)
    from nibabel.spatialimages import SpatialImage  # slow to import

    if isinstance(part, SpatialImage):
        return _image(part, src, to_mri)
    raise TypeError(
        "prior must be a Label, a structure's name such as 'Left-Hippocampus', a "
        "source estimate, an image from nibabel.load, or a list of those, got "
        f"{type(part).__name__}."
    )


def _by_vertex(part: Any, src: mne.SourceSpaces) -> Array:
    """Place a label or a source estimate by its vertex numbers."""
    subject = src[0].get("subject_his_id")
    if part.subject and subject and part.subject != subject:
        raise ValueError(
            f"prior is on subject {part.subject!r} and forward on {subject!r}. "
            "Morph the prior to that subject."
        )
    values = [np.zeros(space["np"]) for space in src]
    for k, vertices, weights in _entries(part, src):
        space = src[k]
        if len(vertices) and vertices.max() >= space["np"]:
            raise ValueError(
                "prior names vertices that the source space of forward does not have. "
                "Morph the prior to that subject and source space."
            )
        values[k][vertices] = weights
        if space["type"] != "surf":
            _check_grid(vertices, space)
        elif not isinstance(part, mne.Label | mne.BiHemiLabel):
            _fill(values[k], vertices, space)
    return np.concatenate([v[s["vertno"]] for v, s in zip(values, src, strict=True)])


def _entries(part: Any, src: mne.SourceSpaces) -> list[tuple[int, Array, Any]]:
    """List the index of each space, the vertices in it, and their weights."""
    if isinstance(part, mne.BiHemiLabel):
        return _entries(part.lh, src) + _entries(part.rh, src)
    part = part.magnitude() if isinstance(part, _VECTORS) else part
    surfaces = [k for k, space in enumerate(src) if space["type"] == "surf"]
    spaces = list(range(len(src)))
    if isinstance(part, mne.Label | mne.SourceEstimate):
        spaces = surfaces
    elif isinstance(part, mne.VolSourceEstimate):
        spaces = spaces[len(surfaces) :]
    if len(spaces) != (2 if isinstance(part, mne.Label) else len(part.vertices)):
        raise ValueError(
            f"prior is a {type(part).__name__} that does not match the {src.kind} "
            "source space of forward. Make it on that space, or give an image."
        )
    if isinstance(part, mne.Label):
        return [(int(part.hemi == "rh"), np.asarray(part.vertices, int), 1.0)]
    if not np.isfinite(part.data).all():
        raise ValueError("prior contains NaN or inf. Set those values to zero.")
    ends = np.cumsum([len(vertices) for vertices in part.vertices])
    weights = np.split(np.abs(part.data).max(1), ends[:-1])
    return list(zip(spaces, part.vertices, weights, strict=True))


def _fill(values: Array, known: Array, hemi: dict) -> None:
    """Give source points the value of a vertex nearby: grids may differ."""
    missing = np.setdiff1d(hemi["vertno"], known)
    if len(known) and not np.isin(known, hemi["vertno"]).all():
        distance, nearest = KDTree(hemi["rr"][known]).query(hemi["rr"][missing])
        values[missing] = np.where(distance < _REACH, values[known[nearest]], 0)


def _check_grid(vertices: Array, space: dict) -> None:
    shared = np.isin(vertices, space["vertno"]).sum()
    if shared < _SAME_GRID * min(len(vertices), len(space["vertno"])):
        raise ValueError(
            "prior is on another grid than forward. Morph it to that source space, "
            "or give the image from its as_volume method."
        )


def _structure(name: str, src: mne.SourceSpaces, to_mri: Array | None) -> Array:
    """Mark the spaces of that name, or else that label of the segmentation."""
    names = [space.get("seg_name") for space in src]
    if name in names:
        counts = [len(space["vertno"]) for space in src]
        return np.repeat([float(name == own) for own in names], counts)
    ids = mne.read_freesurfer_lut()[0]
    if name not in ids:
        close = get_close_matches(name, [*ids, *filter(None, names)])
        cure = f"Did you mean {listing(close)}?" if close else ""
        raise ValueError(
            f"prior names {name!r}, which is not a structure of FreeSurfer's. "
            + (cure or "To use a file, read it with mne.read_label or nibabel.load.")
        )
    data, to_voxels = files.read_image(_segmentation(name, src))
    return _average(data == ids[name], to_voxels, src, to_mri)


def _segmentation(name: str, src: mne.SourceSpaces) -> Path:
    images = ["aparc+aseg"] if name.startswith("ctx-") else ["aseg", "aparc+aseg"]
    for folder in _folders(src):
        if path := files.find_image(folder, images):
            return path
    raise FileNotFoundError(
        f"prior names {name!r}, which needs the subject's mri/{images[0]}.mgz. Set "
        "SUBJECTS_DIR to the folder of FreeSurfer subjects, or give a mask as an image."
    )


def _image(image: Any, src: mne.SourceSpaces, to_mri: Array | None) -> Array:
    if image.ndim < 3 or image.affine is None:
        raise ValueError("prior must be an image of a volume, with an affine.")
    # statistical maps have NaN outside their mask
    data = np.nan_to_num(np.abs(image.get_fdata(caching="unchanged")), posinf=np.inf)
    if np.isinf(data).any():
        raise ValueError("prior contains inf. Set those values to the largest other.")
    data = data.reshape(*data.shape[:3], -1).max(-1)
    to_voxels = np.linalg.inv(image.affine) @ _to_scanner(image, src)
    return _average(data, to_voxels, src, to_mri)


def _to_scanner(image: Any, src: mne.SourceSpaces) -> Array:
    """Find the affine from MRI coordinates (m) to the scanner's (mm)."""
    for folder in _folders(src):
        if (to_scanner := files.mri_to_scanner(folder)) is not None:
            return to_scanner
    to_mm = np.diag([1e3, 1e3, 1e3, 1])
    if src[0].get("subject_his_id") in files.TEMPLATES:
        return to_mm
    for space in src:
        if space.get("mri_ras_t") is not None:
            return to_mm @ space["mri_ras_t"]["trans"]
    return files.own_mri_to_scanner(image, "prior")


def _folders(src: mne.SourceSpaces) -> list[Path | None]:
    """List where the subject's folder may be."""
    subject = src[0].get("subject_his_id")
    # A volume remembers the image that it is from. For a scaled subject that is the
    # unscaled one's, so only the folder of subjects is to be believed.
    known = [space.get("mri_volume_name") for space in src]
    folders = [Path(path).parent.parent for path in known if path]
    own = [folder.parent / subject if subject else folder for folder in folders]
    return [files.subject_folder(subject, None), *own]


def _average(
    data: Array, to_voxels: Array, src: mne.SourceSpaces, to_mri: Array | None
) -> Array:
    """Average an image about each source point, lest a small blob fall between."""
    if to_mri is None:
        raise TypeError("A prior from an image needs the Forward, not only its src.")
    rr = np.vstack([space["rr"][space["vertno"]] for space in src])
    rr = mne.transforms.apply_trans(to_mri, rr)
    side = min(np.median(KDTree(rr).query(rr, 2)[0][:, 1]), _WIDEST_CUBE)
    samples = [files.voxel_values(data, to_voxels, rr + side * d) for d in _CUBE]
    return np.mean(samples, axis=0, dtype=float)
