"""How well the template fits: log it, warn when poorly, and refuse what is no head."""

import numpy as np
from mne.utils import logger

from .._input.checks import listing, warn
from .._input.electrodes import fit_sphere
from .._typing import Array
from ._alignment import scales, to_template
from ._landmarks import SET_MONTAGE, Electrodes
from ._scalp import template_scalp

_SCALES = (0.5, 1.4)  # a newborn's head is 0.6 of the template
_CHILD_SCALE = 0.78
_ODD_SHAPE = 1.3  # the largest scale over the smallest
# Distances on the template, in m, past which to warn and to refuse
_TYPICAL_HEIGHT = (0.006, 0.012)  # the median, from the scalp
_ONE_HEIGHT = (0.025, 0.06)  # of one electrode, from the scalp
_FIDUCIAL_MISS = (0.025, 0.05)
_ONE_NAME_MISS, _TYPICAL_NAME_MISS = 0.045, 0.035  # from the standard position
_HELMET_GAP = 0.1  # the median, from the scalp
_COILS_INSIDE = 0.1  # the share of MEG sensors under the scalp past which to refuse
_COVERING = 0.4  # the least share of the electrodes that is not on the face or neck
_TILT = np.radians(60)  # of the middle of a cap from the z axis


def _warn_or_refuse(value: float, limits: tuple[float, float], message: str) -> None:
    if value > limits[1]:
        raise ValueError(message)
    if value > limits[0]:
        warn(message)


def judge_axes(pos: Array) -> None:
    """Require that a cap with nothing to turn it by is upright, and warn."""
    top = pos.mean(0) - fit_sphere(pos)[0]
    axes = "x to the right ear, y to the nose and z upwards"
    cure = f"{SET_MONTAGE} with a montage that has the nasion, LPA and RPA."
    if top[2] < np.cos(_TILT) * np.linalg.norm(top):
        raise ValueError(
            "The electrodes have neither fiducials nor 10-20 names, and do not cover "
            f"the top of a head with {axes}. {cure}"
        )
    warn(
        "The electrodes have neither fiducials nor 10-20 names, so their axes are "
        f"taken to be {axes}. If they are not, the sources are misplaced. {cure}"
    )


def judge_surface(to_head: Array, points: Array, fiducials: Array | None) -> None:
    """Compare the digitised points and the fiducials with the template's."""
    scalp, points = template_scalp(), to_template(to_head, points)
    if (cranium := scalp.on_cranium(points)).any():
        points = points[cranium]
    cure = "Check their units and frame with plot_sensors or mne.viz.plot_alignment."
    if len(points):
        heights = np.abs(scalp.height(points))
        summary = (
            f"The {len(points)} points around the brain are a median of "
            f"{1e3 * np.median(heights):.1f} mm from the template's scalp, and at most "
            f"{1e3 * heights.max():.1f} mm"
        )
        logger.info(summary)
        _warn_or_refuse(
            np.median(heights), _TYPICAL_HEIGHT, f"{summary}: a poor fit. {cure}"
        )
    if fiducials is not None:
        misses = to_template(to_head, fiducials) - scalp.fiducials
        miss = np.linalg.norm(misses, axis=1).max()
        summary = f"The fiducials are up to {1e3 * miss:.1f} mm from the template's"
        logger.info(summary)
        _warn_or_refuse(miss, _FIDUCIAL_MISS, f"{summary}: a poor fit. {cure}")


def judge_electrodes(electrodes: Electrodes, on_template: Array) -> None:
    """Name the electrodes that are far from the scalp."""
    heights = np.zeros(len(on_template))
    usable = electrodes.usable
    heights[usable] = np.abs(template_scalp().height(on_template[usable]))
    _warn_or_refuse(
        heights.max(),
        _ONE_HEIGHT,
        f"Up to {1e3 * heights.max():.0f} mm from the template's scalp: "
        f"{electrodes.listing(heights > _ONE_HEIGHT[0])}. Correct these positions, or "
        "add the channels to info['bads'].",
    )


def judge_layout(electrodes: Electrodes, on_template: Array) -> None:
    """Require that the electrodes cover the brain, where their names say."""
    _judge_names(electrodes, on_template)
    covering = template_scalp().on_cranium(on_template[electrodes.usable])
    if len(covering) and covering.mean() < _COVERING:
        raise ValueError(
            f"Only {covering.sum()} of {len(covering)} electrodes lie above the "
            "fiducials. Is the cap upside down, or are LPA and RPA swapped? Correct "
            "the montage, and call set_montage again."
        )


def _judge_names(electrodes: Electrodes, on_template: Array) -> None:
    named = electrodes.usable & electrodes.named
    if not named.any():
        return
    misses = np.linalg.norm(on_template - electrodes.standard, axis=1)
    if (typical := np.median(misses[named])) > _TYPICAL_NAME_MISS:
        raise ValueError(
            f"The electrodes are a median of {1e3 * typical:.0f} mm from where their "
            "10-20 names put them. Are left and right swapped, the axes turned, or the "
            f"names in another order? {SET_MONTAGE} with the right positions, or with "
            "None to place them by name."
        )
    if (astray := named & (misses > _ONE_NAME_MISS)).any():
        warn(
            f"Up to {1e3 * misses[astray].max():.0f} mm from where their names put "
            f"them: {electrodes.listing(astray)}. Are they swapped? Correct these "
            "positions, or add the channels to info['bads']."
        )


def judge_size(to_head: Array) -> None:
    """Require the size and proportions of a head."""
    factors = scales(to_head)
    summary = (
        f"The template is scaled by {factors[0]:.2f} in width, {factors[1]:.2f} in "
        f"length and {factors[2]:.2f} in height"
    )
    logger.info(summary)
    if factors.min() < _SCALES[0] or factors.max() > _SCALES[1]:
        raise ValueError(
            f"{summary}, which is no head's size. Scale the positions and fiducials to "
            "metres, and call set_montage again."
        )
    if factors.max() > _ODD_SHAPE * factors.min():
        warn(
            f"{summary}: an odd shape. Check that x points to the right ear, and y to "
            "the nose."
        )
    elif factors.mean() < _CHILD_SCALE:
        warn(
            f"{summary}. It is an adult's head, and an infant's brain and skull "
            "differ. If this is no infant, check the units of the positions."
        )


def judge_coils(coils: Array, names: Array) -> None:
    """Require that the MEG sensors, in the template's frame, surround the scalp."""
    if not len(coils):
        return
    heights = template_scalp().height(coils)
    summary = (
        f"The MEG sensors are {1e3 * heights.min():.0f} to {1e3 * heights.max():.0f} "
        "mm above the template's scalp"
    )
    logger.info(summary)
    cure = "Check the head position, info['dev_head_t'], with mne.viz.plot_alignment."
    inside = heights < 0
    if np.median(np.abs(heights)) > _HELMET_GAP or inside.mean() > _COILS_INSIDE:
        raise ValueError(f"{summary}: the head is not in the helmet. {cure}")
    if inside.any():
        warn(f"{summary}, with {listing(names[inside].tolist())} under it. {cure}")
