"""A subject's FreeSurfer folder, and the images in it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._input.checks import check_type
from .._typing import Array

TEMPLATES = ("fsaverage", "fsaverage5")  # their MRI coordinates are MNI305's
ANATOMICAL = ("T1", "orig")


def subject_folder(subject: str | None, subjects_dir: str | Path | None) -> Path | None:
    """Find the subject's folder. It must exist only if `subjects_dir` is given."""
    check_type(subjects_dir, str | Path | None, "subjects_dir", "a path or None")
    root = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if root and subject and (folder := Path(root).expanduser() / subject).is_dir():
        return folder
    if subjects_dir is None:
        return None
    if subject:
        raise FileNotFoundError(
            f"subjects_dir {str(subjects_dir)!r} has no folder for subject "
            f"{subject!r}. Give the folder that holds the FreeSurfer subjects."
        )
    folder = Path(subjects_dir).expanduser().absolute()
    if not any((folder / part).is_dir() for part in ("mri", "surf", "label")):
        raise FileNotFoundError(
            "The forward solution does not name its subject, so it cannot be looked "
            f"up in subjects_dir {str(subjects_dir)!r}. Give the subject's own folder "
            "as subjects_dir, or leave subjects_dir out."
        )
    return folder


def find_image(folder: Path | None, names: Sequence[str]) -> Path | None:
    """Find the first of the subject's images that exists."""
    paths = [folder / "mri" / f"{name}.mgz" for name in names] if folder else []
    return next((path for path in paths if path.is_file()), None)


def read_image(path: Path) -> tuple[Array, Array]:
    """Return a FreeSurfer image, and the affine from MRI coordinates (m) to voxels."""
    import nibabel  # slow to import

    try:
        image = nibabel.MGHImage.from_filename(path)
        return np.asarray(image.dataobj), mri_to_voxels(image)
    except Exception as error:  # nibabel and gzip have many ways to say so
        raise ValueError(
            f"{path} is not a readable MGH image ({error}). Copy it again."
        ) from error


def mri_to_voxels(image: Any) -> Array:
    """Return the affine from MRI coordinates (m) to the voxels of an MGH image."""
    return np.linalg.inv(image.header.get_vox2ras_tkr()) @ np.diag([1e3, 1e3, 1e3, 1])


def voxel_values(data: Array, to_voxels: Array, pos: Array) -> Array:
    """Look up the voxels that hold the positions; zero outside the image."""
    index = np.rint(mne.transforms.apply_trans(to_voxels, pos)).astype(int)
    inside = ((index >= 0) & (index < data.shape[:3])).all(-1)
    values = np.zeros(inside.shape, data.dtype)
    values[inside] = data[tuple(index[inside].T)]
    return values
