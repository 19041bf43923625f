"""Placing the template among a recording's sensors."""

from dataclasses import dataclass, replace

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger

from .._input.checks import listing, warn
from .._input.electrodes import fit_sphere
from .._typing import Array
from ._alignment import refine, scales, similarity, to_template, upright
from ._landmarks import (
    MIN_ELECTRODES,
    SET_MONTAGE,
    Electrodes,
    read_fiducials,
    read_head_shape,
)
from ._quality import (
    judge_axes,
    judge_coils,
    judge_electrodes,
    judge_layout,
    judge_size,
    judge_surface,
)
from ._scalp import template_scalp

_NO_POINTS = np.zeros((0, 3))
_FIDUCIAL_ERROR, _NAME_ERROR = 0.006, 0.01  # m, per axis
_ROUND = 0.005  # RMS distance from a sphere, over its radius: no real head is so round


@dataclass(frozen=True, eq=False)
class Placement:
    """The template on a user's head."""

    to_head: Array  # (4, 4) from MNI305, with scaling
    electrodes: dict[str, Array]  # on the scaled scalp, in the head frame


def place_template(info: mne.Info) -> Placement:
    """Fit the template to all that `info` holds, say how well, and refuse nonsense."""
    scalp, electrodes = template_scalp(), Electrodes.of(info)
    fiducials, shape = read_fiducials(info), read_head_shape(info)
    coils, coil_names = _read_coils(info)
    measured = electrodes.usable.sum() >= MIN_ELECTRODES
    if not measured:
        electrodes = _forget_positions(electrodes, has_meg=bool(len(coils)))
    pos = electrodes.pos[electrodes.usable]
    if measured and not _is_sphere(pos):
        to_head = _fit_cap(electrodes, fiducials, shape, in_helmet=bool(len(coils)))
        on_template = to_template(to_head, electrodes.pos)
        judge_layout(electrodes, on_template)
        judge_surface(to_head, np.vstack([pos, shape]), fiducials)
        judge_electrodes(electrodes, on_template)
    else:
        # ideal positions tell where on a head the electrodes are, but not its shape
        on_template = (
            _wrap_sphere(electrodes, fiducials) if measured else electrodes.pos
        )
        judge_layout(electrodes, on_template)
        if measured and not len(coils):
            to_head = similarity(on_template[electrodes.usable], pos)
        else:
            # a sphere's fiducials are not those of the head in the helmet
            fiducials = None if measured else fiducials
            to_head = _fit_outline(fiducials, shape)
            judge_surface(to_head, shape, fiducials)
    judge_size(to_head)
    judge_coils(to_template(to_head, coils), coil_names)
    on_template = _fill_gaps(electrodes, on_template)
    placed = np.isfinite(on_template[:, 0])
    on_head = apply_trans(to_head, scalp.project(on_template[placed]))
    names = electrodes.names[placed].tolist()
    return Placement(to_head, dict(zip(names, on_head, strict=True)))


def seat_in_cap(info: mne.Info) -> Array | None:
    """Turn and shift the template, at its own size, into the cap if that is a sphere.

    A sphere's fiducials are only a convention, and would put the cap 2 cm askew.
    """
    electrodes = Electrodes.of(info)
    if not _is_sphere(electrodes.pos):
        return None
    on_template = _wrap_sphere(electrodes, read_fiducials(info))
    to_head = similarity(on_template, electrodes.pos)
    to_head[:3, :3] /= scales(to_head)
    middle = on_template.mean(0)
    to_head[:3, 3] = electrodes.pos.mean(0) - to_head[:3, :3] @ middle
    return to_head


def _read_coils(info: mne.Info) -> tuple[Array, Array]:
    """Return the MEG sensors' positions in the head frame, and their names."""
    picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=[])
    if not len(picks):
        return _NO_POINTS, np.zeros(0, str)
    if info["dev_head_t"] is None:
        raise ValueError(
            "info has MEG but no head position, as in an empty room. Set "
            "info['dev_head_t'] from a recording of the subject, or pick only the EEG."
        )
    names = np.array(info.ch_names)[picks]
    locs = np.array([info["chs"][k]["loc"] for k in picks])
    if (lost := ~np.isfinite(locs).all(1)).any():
        raise ValueError(
            f"The MEG sensors {listing(names[lost].tolist())} have no position or "
            "orientation. Drop these channels."
        )
    return apply_trans(info["dev_head_t"], locs[:, :3]), names


def _forget_positions(electrodes: Electrodes, has_meg: bool) -> Electrodes:
    """Go by names alone, as too few electrodes have a position."""
    if not has_meg and (electrodes.named & electrodes.good).sum() < MIN_ELECTRODES:
        if not len(electrodes.names):
            raise ValueError(
                "info has no MEG or EEG channel. Call set_channel_types, if they are "
                "there under another type."
            )
        raise ValueError(
            f"The template needs at least {MIN_ELECTRODES} good EEG channels with a "
            f"position or a 10-20 name, but info has {electrodes.usable.sum()} with a "
            f"position among {electrodes.listing(electrodes.good) or 'no good ones'}. "
            f"{SET_MONTAGE}, with one of mne.channels.get_builtin_montages() or the "
            "digitised positions, and check info['bads']."
        )
    return replace(electrodes, pos=np.full_like(electrodes.pos, np.nan))


def _is_sphere(pos: Array) -> bool:
    centre, radius = fit_sphere(pos)
    return np.linalg.norm(pos - centre, axis=1).std() < _ROUND * radius


def _fit_outline(fiducials: Array | None, surface: Array) -> Array:
    """Fit the template in a head frame that anatomy defines."""
    scalp = template_scalp()
    if fiducials is None:
        anchors = scalp.fiducials, apply_trans(scalp.to_head, scalp.fiducials)
    else:
        anchors = scalp.fiducials, fiducials
    if fiducials is None and not len(surface):
        logger.info("Nothing tells the size of the head: the template keeps its own")
        return scalp.to_head
    return refine(scalp, similarity(*anchors), surface, anchors, _FIDUCIAL_ERROR)


def _fit_cap(
    electrodes: Electrodes,
    fiducials: Array | None,
    shape: Array = _NO_POINTS,
    in_helmet: bool = False,
) -> Array:
    """Fit the scalp to the electrodes, turned by fiducials, names or else the axes."""
    scalp, pos = template_scalp(), electrodes.pos[electrodes.usable]
    surface, ideal = np.vstack([pos, shape]), _is_sphere(pos)
    named = electrodes.usable & electrodes.named
    # a real cap may sit askew, whereas a sphere's fiducials are only a convention
    anatomical = fiducials is not None or in_helmet
    if anatomical and not ideal:
        return _fit_outline(fiducials, surface)
    error = _NAME_ERROR
    if named.sum() >= MIN_ELECTRODES:
        anchors = electrodes.standard[named], electrodes.pos[named]
        start = similarity(*anchors)
    elif fiducials is not None:
        anchors, error = (scalp.fiducials, fiducials), _FIDUCIAL_ERROR
        start = similarity(*anchors)
    else:
        judge_axes(pos)
        anchors, start = (_NO_POINTS, _NO_POINTS), upright(scalp, pos)
    return refine(scalp, start, surface, anchors, error, free_shape=ideal)


def _wrap_sphere(electrodes: Electrodes, fiducials: Array | None) -> Array:
    """Stretch a sphere of electrodes over the template, and return where they land."""
    scalp = template_scalp()
    pos = to_template(_fit_cap(electrodes, fiducials), electrodes.pos)
    known = np.isfinite(pos[:, 0])
    height = np.median(np.abs(scalp.height(pos[electrodes.usable])))
    logger.info(
        "The electrodes lie on a sphere. Stretched to the template's shape, they are a "
        f"median of {1e3 * height:.1f} mm from its scalp"
    )
    pos[known] = scalp.project(pos[known])
    return pos


def _fill_gaps(electrodes: Electrodes, on_template: Array) -> Array:
    """Place by name the electrodes that have no position, and tell of the rest."""
    missing = np.isnan(on_template[:, 0])
    if (filled := missing & electrodes.named).any():
        logger.warning(
            f"No position for {electrodes.listing(filled)}: using the standard 10-05 "
            "positions of these names."
        )
    if (lost := missing & ~electrodes.named & electrodes.good).any():
        warn(
            f"No position for {electrodes.listing(lost)}: left out of the forward "
            f"solution. {SET_MONTAGE}, or set_channel_types if they are not EEG."
        )
    return np.where(missing[:, None], electrodes.standard, on_template)
