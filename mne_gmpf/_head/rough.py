"""Rough fields, for sources that no Forward has: no conductor, and point-like coils."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import mne
import numpy as np
from mne.io.constants import FIFF

from .._input.sensors import find
from .._typing import Array

_SOFTNESS = 0.015  # m: the extent of a source
_PLANAR, _AXIAL = 0.016, 0.05  # m between a gradiometer's loops
_AXIAL_COILS = [
    code for name, code in FIFF.items() if name.startswith("FIFFV_COIL") and "GRAD" in name
]

# Maps (sensors, 3) places and normals to (sources, sensors) potentials and fluxes
_Field = Callable[[Array, Array], tuple[Array, Array]]


def rough_fields(points: Array, info: mne.Info, names: list[str]) -> Array:
    """Compute the (3 * points, channels) fields of current dipoles at `points`."""

    def field(at: Array, normals: Array) -> tuple[Array, Array]:
        offset = at - points[:, None]
        pull = offset / (np.square(offset).sum(2, keepdims=True) + _SOFTNESS**2) ** 1.5
        electric, magnetic = (
            x.swapaxes(1, 2).reshape(-1, len(at)) for x in (pull, np.cross(pull, normals))
        )
        return electric, magnetic

    return _measured(field, info, names)


def distant_fields(info: mne.Info, names: list[str]) -> Array:
    """Span the (n, channels) fields from far away: uniform, or with even gradients."""
    # the symmetric matrices without trace, which are the gradients of a free field
    forms = [np.diag([1.0, -1, 0]), np.diag([0.0, 1, -1])]
    for pair in combinations_with_replacement(np.eye(3), 2):
        if not pair[0] @ pair[1]:
            forms.append(np.outer(*pair) + np.outer(*pair).T)

    def field(at: Array, normals: Array) -> tuple[Array, Array]:
        sloped = np.einsum("si,nij,sj->ns", at, forms, normals) / 0.1
        return np.vstack([at.T, 0 * sloped]), np.vstack([normals.T, sloped])

    return _measured(field, info, names)


def _measured(field: _Field, info: mne.Info, names: list[str]) -> Array:
    chs = [info["chs"][k] for k in find(info, names)]
    pos, along, _, normal = np.array([ch["loc"] for ch in chs]).reshape(-1, 4, 3).swapaxes(0, 1)
    meg = np.array([ch["kind"] == FIFF.FIFFV_MEG_CH for ch in chs])
    planar = np.array([ch["unit"] == FIFF.FIFF_UNIT_T_M for ch in chs])
    axial = np.isin([int(ch["coil_type"]) & 0xFFFF for ch in chs], _AXIAL_COILS)
    electric = field(pos, normal)[0]
    if info["dev_head_t"] is not None:
        pos = mne.transforms.apply_trans(info["dev_head_t"], pos)
        along, normal = [along, normal] @ info["dev_head_t"]["trans"][:3, :3].T
    shift = planar[:, None] * _PLANAR / 2 * along
    other = np.where(planar[:, None], -shift, _AXIAL * normal)
    magnetic = field(pos + shift, normal)[1] - (planar | axial) * field(pos + other, normal)[1]
    return np.nan_to_num(np.where(meg, magnetic / np.where(planar, _PLANAR, 1), electric))
