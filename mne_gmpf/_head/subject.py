"""A subject's FreeSurfer folder, and the images in it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._input.checks import check_type
from .._typing import Array

TEMPLATES = ("fsaverage", "fsaverage5")  # their MRI coordinates are MNI305's
ANATOMICAL = ("T1", "orig")
MADE_HERE = "made-by-mne-gmpf"  # marks the template's folder, whose image is blank
_WHOLE_HEAD = 200  # mm: the least that an uncropped image spans


def subject_folder(subject: str | None, subjects_dir: str | Path | None) -> Path | None:
    """Find the subject's folder. It must exist only if `subjects_dir` is given."""
    check_type(subjects_dir, str | Path | None, "subjects_dir", "a path or None")
    root = subjects_dir or mne.get_config("SUBJECTS_DIR")
    # the vertices of fsaverage5 are the first of fsaverage
    for name in (subject, "fsaverage") if subject in TEMPLATES else (subject,):
        if root and name and (folder := Path(root).expanduser() / name).is_dir():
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


def find_file(folder: Path | None, names: Sequence[str]) -> Path | None:
    """Find the first of the subject's files that exists; a template's in fsaverage."""
    if folder is None:
        return None
    folders = [] if (folder / MADE_HERE).exists() else [folder]
    if folder.name in TEMPLATES:
        roots = folder.parent, mne.get_config("SUBJECTS_DIR")
        folders += [Path(root).expanduser() / "fsaverage" for root in roots if root]
    paths = (place / name for name in names for place in folders)
    return next((path for path in paths if path.is_file()), None)


def find_image(folder: Path | None, names: Sequence[str]) -> Path | None:
    """Find the first of the subject's images that exists."""
    return find_file(folder, [f"mri/{name}.mgz" for name in names])


def read_image(path: Path) -> tuple[Array, Array]:
    """Return a subject's image, and the affine from MRI coordinates (m) to voxels."""
    with _opened(path) as image:
        data = np.asarray(image.dataobj)
    if (to_scanner := mri_to_scanner(path.parents[1])) is None:
        to_scanner = own_mri_to_scanner(image, str(path))
    return data, np.linalg.inv(image.affine) @ to_scanner


def mri_to_scanner(folder: Path | None) -> Array | None:
    """Read from the T1 the affine from MRI coordinates (m) to the scanner's (mm)."""
    if (path := find_image(folder, ANATOMICAL)) is None:
        return None
    with _opened(path) as image:
        return _to_scanner(image)


def own_mri_to_scanner(image: Any, name: str) -> Array:
    """Do without the T1, if `image` is on a grid such as FreeSurfer gives that.

    Any MGH image defines MRI coordinates, about its own centre. They are the subject's
    only if it has not been cropped or resampled.
    """
    import nibabel  # slow to import

    if isinstance(image, nibabel.MGHImage):
        steps, sides = image.affine[:3, :3], set(image.shape[:3])
        size = np.abs(steps).max()
        coronal = np.allclose(
            steps / size, [[-1, 0, 0], [0, 0, 1], [0, -1, 0]], 0, 1e-3
        )
        if coronal and len(sides) == 1 and size * sides.pop() >= _WHOLE_HEAD:
            return _to_scanner(image)
    raise ValueError(
        f"{name} is an image in the scanner's coordinates, and only the subject's "
        "mri/T1.mgz tells where those are. Set SUBJECTS_DIR to the folder that has "
        "it, or resample the image to that file's grid, as an MGHImage."
    )


def _to_scanner(image: Any) -> Array:
    to_voxels = np.linalg.inv(image.header.get_vox2ras_tkr())
    return image.affine @ to_voxels @ np.diag([1e3, 1e3, 1e3, 1])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import nibabel

    try:
        yield nibabel.MGHImage.from_filename(path)
    except Exception as error:  # nibabel and gzip have many ways to say so
        raise ValueError(
            f"{path} is not a readable MGH image ({error}). Copy it again."
        ) from error


def voxel_values(data: Array, to_voxels: Array, pos: Array) -> Array:
    """Look up the voxels that hold the positions; zero outside the image."""
    index = np.rint(mne.transforms.apply_trans(to_voxels, pos)).astype(int)
    inside = ((index >= 0) & (index < data.shape[:3])).all(-1)
    values = np.zeros(inside.shape, data.dtype)
    values[inside] = data[tuple(index[inside].T)]
    return values
