"""What an Info tells of a head: electrodes, their names, fiducials and head shape."""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF

from .._input.channels import check_outside_head, check_potentials
from .._input.checks import listing
from .._input.electrodes import read_names
from .._typing import Array

MIN_ELECTRODES = 5  # with an average reference, fewer cannot place a dipole
_CAP_RADIUS = (0.02, 0.16)  # m: the median distance of electrodes from their middle
_TYPICAL_RADIUS = 0.085  # m: the same, for a whole cap on an adult
_REACH = 0.3  # m: no point of a head is this far from its middle
_FLAT = 0.001  # m RMS from a plane
_UNITS = {"millimetres": 1e3, "centimetres": 1e2, "decimetres, or on a unit sphere": 10}
_FIDUCIALS = (FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_RPA)
_OUTLINE = (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_HPI)
SET_MONTAGE = "Call set_montage on the Raw, Epochs or Evoked"


@dataclass(frozen=True, eq=False)
class Electrodes:
    """All EEG channels. Positions are in m, and NaN where unknown."""

    names: Array
    good: Array
    pos: Array  # in the user's head frame
    standard: Array  # where their names put them on the template

    @classmethod
    def of(cls, info: mne.Info) -> "Electrodes":
        """Read them, and refuse what is no head's potentials or positions."""
        chs = [info["chs"][k] for k in mne.pick_types(info, eeg=True, exclude=[])]
        names = np.array([ch["ch_name"] for ch in chs], str)
        pos = np.array([ch["loc"][:3] for ch in chs], float).reshape(-1, 3)
        pos[~(np.isfinite(pos).all(1) & pos.any(1))] = np.nan
        good = ~np.isin(names, info["bads"])
        electrodes = cls(names, good, pos, _standard_positions(names))
        check_outside_head(info)
        # a few derived channels with no place, as for the eyes, are merely left out
        placed = good & (electrodes.usable | electrodes.named)
        check_potentials(info, names[placed if 2 * placed.sum() > good.sum() else good])
        if electrodes.usable.sum() >= MIN_ELECTRODES:
            _check_extent(pos[electrodes.usable], names[electrodes.usable])
        return electrodes

    @property
    def usable(self) -> Array:
        """Tell the good electrodes that have a position."""
        return self.good & np.isfinite(self.pos[:, 0])

    @property
    def named(self) -> Array:
        """Tell the electrodes that have a name of the 10-05 system."""
        return np.isfinite(self.standard[:, 0])

    def listing(self, mask: Array) -> str:
        """Name the electrodes at which `mask` holds."""
        return listing(self.names[mask].tolist())


def read_fiducials(info: mne.Info) -> Array | None:
    """Return LPA, nasion and RPA, unless they are missing or MNE made them up."""
    points = _head_points(info)
    found = {
        p["ident"]: p["r"] for p in points if p["kind"] == FIFF.FIFFV_POINT_CARDINAL
    }
    if not found.keys() >= set(_FIDUCIALS):
        return None
    fiducials = np.array([found[ident] for ident in _FIDUCIALS], float)
    if np.linalg.matrix_rank(fiducials - fiducials[0], tol=_FLAT) < 2:
        return None
    # set_montage puts missing ones on the axes, as far out as the other points are
    radii = np.linalg.norm(fiducials, axis=1)
    others = [p["r"] for p in points if p["kind"] != FIFF.FIFFV_POINT_CARDINAL]
    if others and np.allclose(radii, np.linalg.norm(others, axis=1).mean(), rtol=1e-4):
        return None
    return fiducials


def read_head_shape(info: mne.Info) -> Array:
    """Return the digitised points of the scalp, less the stylus' strays."""
    points = np.array([p["r"] for p in _head_points(info) if p["kind"] in _OUTLINE])
    points = points.reshape(-1, 3).astype(float)
    return points[points.any(1) & (np.linalg.norm(points, axis=1) < _REACH)]


def _head_points(info: mne.Info) -> list[dict]:
    return [
        point
        for point in info["dig"] or []
        if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
        and np.isfinite(point["r"]).all()
    ]


@cache
def _standard_montage() -> dict[str, Array]:
    renamed = "colin27_1005" in mne.channels.get_builtin_montages()  # in MNE 1.13
    montage = mne.channels.make_standard_montage(
        "colin27_1005" if renamed else "standard_1005"
    )
    return {name.lower(): r for name, r in montage.get_positions()["ch_pos"].items()}


def _standard_positions(names: Array) -> Array:
    known, nowhere = _standard_montage(), np.full(3, np.nan)
    keys = read_names(names.tolist())[0]
    pos = np.array([known.get(key, nowhere) for key in keys]).reshape(-1, 3)
    # in a cap numbered A1 to D32, the few names that look standard are not
    if np.isfinite(pos[:, 0]).sum() <= len(pos) / 2:
        pos[:] = np.nan
    return pos


def _check_extent(pos: Array, names: Array) -> None:
    distance = np.linalg.norm(pos - np.median(pos, axis=0), axis=1)
    radius = np.median(distance)
    if not radius:
        raise ValueError(
            f"The electrodes all have the same position. {SET_MONTAGE} with their true "
            "positions, or with None to place them by their 10-20 names."
        )
    if not _CAP_RADIUS[0] < radius < _CAP_RADIUS[1]:
        cure = "Were they converted to metres twice? Scale them to metres"
        if radius > _TYPICAL_RADIUS:
            ratio = radius / _TYPICAL_RADIUS
            units = min(_UNITS, key=lambda name: abs(np.log(ratio / _UNITS[name])))
            cure = f"Are they in {units}? Divide them by {_UNITS[units]:g}"
        raise ValueError(
            f"The electrodes lie about {radius:.2g} m from their middle, which is no "
            f"head's size. {cure}, and call set_montage again."
        )
    if (far := distance > _REACH).any():
        raise ValueError(
            f"{listing(names[far].tolist())} lie up to {distance.max():.2g} m from the "
            "other electrodes. Correct the positions, or add the channels to "
            "info['bads']."
        )
    if np.linalg.svd(pos - pos.mean(0))[1][-1] < _FLAT * np.sqrt(len(pos)):
        raise ValueError(
            f"The electrodes lie in a plane, like a layout for plotting. {SET_MONTAGE} "
            "with positions in 3D, or with None to place them by their 10-20 names."
        )
