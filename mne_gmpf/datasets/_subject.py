"""The template's files, as a FreeSurfer subject."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import mne
import nibabel
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._head.subject import MADE_HERE
from .._typing import Array

SUBJECT = "fsaverage5"
FSAVERAGE = Path(str(files("mne"))) / "data" / "fsaverage"
CONDUCTIVITY = (0.3, 0.006, 0.3)  # S/m: brain, skull and scalp
_SURFACES = {
    "white": "white",
    "pial": "pial",
    "inflated": "infl",
    "sphere": "sphere",
    "sphere.reg": "sphere",
}
_SHELLS = dict(inner_skull=0.0, outer_skull=6.0, outer_skin=12.0)  # mm outwards
_SIDES = dict(lh="left", rh="right")
# FreeSurfer's axes, with the scanner's origin at the centre of two voxels a side
_CENTRED = np.array([[-1.0, 0, 0, 1], [0, 0, 1, -1], [0, -1, 0, 1], [0, 0, 0, 1]])
_IDENTITY = """MNI Transform File

Transform_Type = Linear;
Linear_Transform =
1 0 0 0
0 1 0 0
0 0 1 0;
"""


def _load(name: str) -> Any:
    try:
        from nilearn.datasets import fetch_surf_fsaverage
    except ImportError:
        raise ImportError(
            "The template head needs nilearn. Run: python -m pip install nilearn"
        ) from None
    path = fetch_surf_fsaverage(SUBJECT)[name]
    return nibabel.gifti.GiftiImage.from_filename(path).agg_data()


def write_subject(folder: Path) -> None:
    """Lay the shipped surfaces out as FreeSurfer would."""
    marker = folder / MADE_HERE
    if folder.exists() and not marker.exists():
        raise FileExistsError(
            f"{folder} is another subject. Choose another subjects_dir."
        )
    for part in ("surf", "bem", "mri/transforms"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    marker.touch()
    # MNE finds MNI positions through these two, and reads only the image's header
    (folder / "mri/transforms/talairach.xfm").write_text(_IDENTITY)
    blank = nibabel.MGHImage(np.zeros((2, 2, 2), np.uint8), _CENTRED)
    nibabel.save(blank, folder / "mri/orig.mgz")
    for hemi, side in _SIDES.items():
        for name, key in _SURFACES.items():
            rr, tris = _load(f"{key}_{side}")
            mne.write_surface(folder / f"surf/{hemi}.{name}", rr, tris, overwrite=True)
        nibabel.freesurfer.write_morph_data(
            folder / f"surf/{hemi}.curv", _load(f"curv_{side}")
        )
    skull = mne.read_bem_surfaces(FSAVERAGE / "fsaverage-inner_skull-bem.fif")[0]
    outward = skull["rr"] - skull["rr"].mean(0)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    for name, shift in _SHELLS.items():
        rr = 1e3 * skull["rr"] + shift * outward
        mne.write_surface(
            folder / f"bem/{name}.surf", rr, skull["tris"], overwrite=True
        )


def cortical_space(root: Path, spacing: str | int) -> mne.SourceSpaces:
    """Set up the source space of the written subject, without the medial wall."""
    src = mne.setup_source_space(SUBJECT, spacing, subjects_dir=root, add_dist="patch")
    for hemi, side in zip(src, _SIDES.values(), strict=True):
        kept = ~_medial_wall(side, hemi["tris"])[hemi["vertno"]]
        hemi["inuse"][hemi["vertno"][~kept]] = 0
        hemi.update(vertno=hemi["vertno"][kept], nuse=int(kept.sum()))
        if hemi["patch_inds"] is not None:
            hemi["patch_inds"] = hemi["patch_inds"][kept]
    return src


def _medial_wall(side: str, tris: Array) -> Array:
    """Mark the large hole in the flat map, and what has no thickness.

    The map's thin cuts run through real cortex.
    """
    places, flat = _load(f"flat_{side}")
    missing = ~np.isin(np.arange(len(places)), flat)
    inside = tris[missing[tris].all(1)]
    links = inside.ravel(), np.roll(inside, 1, 1).ravel()
    graph = coo_array((np.ones(inside.size), links), (len(places),) * 2)
    part = connected_components(graph, directed=False)[1]
    return (part == np.bincount(part).argmax()) | (_load(f"thick_{side}") <= 0)
