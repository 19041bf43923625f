"""The template's files, as a FreeSurfer subject."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import mne
import nibabel
import numpy as np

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


def write_subject(folder: Path) -> None:
    """Lay the shipped surfaces out as FreeSurfer would."""
    try:
        from nilearn.datasets import fetch_surf_fsaverage
    except ImportError:
        raise ImportError(
            "The template head needs nilearn. Run: python -m pip install nilearn"
        ) from None
    marker = folder / "made-by-mne-gmpf"
    if folder.exists() and not marker.exists():
        raise FileExistsError(
            f"{folder} is another subject. Choose another subjects_dir."
        )
    for part in ("surf", "bem"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    marker.touch()
    shipped = fetch_surf_fsaverage(SUBJECT)

    def load(name: str) -> Any:
        return nibabel.gifti.GiftiImage.from_filename(shipped[name]).agg_data()

    for hemi, side in (("lh", "left"), ("rh", "right")):
        for name, key in _SURFACES.items():
            rr, tris = load(f"{key}_{side}")
            mne.write_surface(folder / f"surf/{hemi}.{name}", rr, tris, overwrite=True)
        nibabel.freesurfer.write_morph_data(
            folder / f"surf/{hemi}.curv", load(f"curv_{side}")
        )
    skull = mne.read_bem_surfaces(FSAVERAGE / "fsaverage-inner_skull-bem.fif")[0]
    outward = skull["rr"] - skull["rr"].mean(0)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    for name, shift in _SHELLS.items():
        rr = 1e3 * skull["rr"] + shift * outward
        mne.write_surface(
            folder / f"bem/{name}.surf", rr, skull["tris"], overwrite=True
        )
