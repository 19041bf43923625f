"""Rough fields, for sources that no Forward has: in a sphere, at point-like sensors."""

from collections.abc import Callable
from itertools import combinations, product

import mne
import numpy as np
from mne.io.constants import FIFF

from .._input.sensors import find
from .._typing import Array

CENTRE = np.array([0, 0, 0.04])  # m, of the head
_HEART = np.array([0, 0.02, -0.25])  # m
_CHEST = 0.04  # m along each axis: how unsure that place is
# m, in the head frame, but with y from the front of the brain
_EYES = np.array([[-0.032, -0.015, -0.02], [0.032, -0.015, -0.02]])
_SOFTNESS = 0.015  # m: the extent of a source
_PLANAR, _AXIAL = 0.016, 0.05  # m between a gradiometer's loops
_AXIAL_COILS = [
    code
    for name, code in FIFF.items()
    if name.startswith("FIFFV_COIL") and "GRAD" in name
]

# Maps (sensors, 3) places and normals to (sources, sensors) potentials and fluxes
_Field = Callable[[Array, Array], tuple[Array, Array]]


def rough_fields(points: Array, info: mne.Info, names: list[str]) -> Array:
    """Compute the (3 * points, channels) fields of current dipoles at `points`."""

    def field(at: Array, normals: Array) -> tuple[Array, Array]:
        offset = at - points[:, None]
        pull = offset / (np.square(offset).sum(2, keepdims=True) + _SOFTNESS**2) ** 1.5
        flux = _in_sphere(points[:, None] - CENTRE, at - CENTRE, normals)
        return pull.mT.reshape(-1, len(at)), flux.mT.reshape(-1, len(at))

    return _measured(field, info, names)


def eye_fields(brain: Array, info: mne.Info, names: list[str]) -> Array:
    """Compute the (2, 3, channels) fields of the eyes before the points `brain`."""
    front = max(brain[:, 1].max(), 0.085)  # the source space may be small
    return rough_fields(_EYES + np.array([0, front, 0]), info, names).reshape(2, 3, -1)


def _in_sphere(source: Array, sensor: Array, normal: Array) -> Array:
    """Compute the flux of each axis of a dipole, by Sarvas' formula."""
    offset = sensor - source
    a, r = (np.linalg.norm(x, axis=-1, keepdims=True) + 1e-6 for x in (offset, sensor))
    along = np.vecdot(offset, sensor)[..., None] / a
    f = a * a * (r + along) + 1e-12
    slope = (a * a / r + along + 2 * a + 2 * r) * sensor - (a + 2 * r + along) * source
    bent = np.vecdot(slope, normal)[..., None] * np.cross(source, sensor)
    return (f * np.cross(source, normal) - bent) / f**2


def distant_fields(info: mne.Info, names: list[str]) -> Array:
    """Span the (n, channels) fields from far away: uniform, or with even gradients."""
    # the symmetric matrices without trace, which are the gradients of a free field
    forms = [np.diag([1.0, -1, 0]), np.diag([0.0, 1, -1])]
    forms += [np.outer(a, b) + np.outer(b, a) for a, b in combinations(np.eye(3), 2)]

    def field(at: Array, normals: Array) -> tuple[Array, Array]:
        sloped = np.einsum("si,nij,sj->ns", at, forms, normals) / 0.1
        return np.vstack([at.T, 0 * sloped]), np.vstack([normals.T, sloped])

    return _measured(field, info, names)


def heart_fields(info: mne.Info, names: list[str]) -> Array:
    """Compute the (n, channels) fields of magnetic dipoles all over the chest."""
    points = _HEART + _CHEST * np.array(list(product((-1, 1), repeat=3)))

    def field(at: Array, normals: Array) -> tuple[Array, Array]:
        offset = at - points[:, None]
        squared = np.vecdot(offset, offset)[..., None]
        flux = 3 * np.vecdot(offset, normals)[..., None] * offset / squared - normals
        flux = (flux / squared**1.5).mT.reshape(-1, len(at))
        return 0 * flux, flux

    return _measured(field, info, names)


def _measured(field: _Field, info: mne.Info, names: list[str]) -> Array:
    chs = [info["chs"][k] for k in find(info, names)]
    pos, along, _, normal = (
        np.array([ch["loc"] for ch in chs]).reshape(-1, 4, 3).swapaxes(0, 1)
    )
    meg = np.array([ch["kind"] == FIFF.FIFFV_MEG_CH for ch in chs])
    planar = np.array([ch["unit"] == FIFF.FIFF_UNIT_T_M for ch in chs])
    axial = np.isin([int(ch["coil_type"]) & 0xFFFF for ch in chs], _AXIAL_COILS)
    electric = field(pos, normal)[0]
    if info["dev_head_t"] is not None:
        pos = mne.transforms.apply_trans(info["dev_head_t"], pos)
        along, normal = [along, normal] @ info["dev_head_t"]["trans"][:3, :3].T
    shift = planar[:, None] * _PLANAR / 2 * along
    other = np.where(planar[:, None], -shift, _AXIAL * normal)
    magnetic = (
        field(pos + shift, normal)[1] - (planar | axial) * field(pos + other, normal)[1]
    )
    return np.nan_to_num(
        np.where(meg, magnetic / np.where(planar, _PLANAR, 1), electric)
    )
