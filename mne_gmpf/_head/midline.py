"""The plane between the hemispheres, which an MRI's origin need not lie in."""

import mne
import numpy as np

from .._model.mesh import unit
from .._typing import Array
from .anatomy import Anatomy

_BOTH_SIDES = 0.1  # m from left to right: no hemisphere is so wide


def mirror_of(src: mne.SourceSpaces, anatomy: Anatomy) -> Array:
    """Find the (4, 4) affine that swaps the hemispheres of `src`, in the head frame."""
    cortices = [space["rr"].mean(0) for space in src if space["type"] == "surf"]
    to_head = np.linalg.inv(anatomy.head_to_mri)
    normal, centre = unit(to_head[:3, 0]), to_head[:3, 3]
    if len(cortices) == 2:  # their surfaces are whole, whichever points are in use
        normal, centre = unit(cortices[1] - cortices[0]), np.mean(cortices, 0)
    elif np.ptp(anatomy.mesh.rr @ normal) > _BOTH_SIDES:
        centre = anatomy.mesh.rr.mean(0)
    mirror = np.eye(4)
    mirror[:3] -= 2 * np.outer(normal, np.append(normal, -normal @ centre))
    return mirror
