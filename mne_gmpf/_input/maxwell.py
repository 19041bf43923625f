"""Maxwell filtering (SSS), rebuilt from its record in ``info``.

The filter fits inner and outer multipoles to the good channels, and rebuilds all
channels from the inner ones: y = S_in pinv([S_in, S_out])_in x. It keeps too few
multipoles to pass a shallow dipole's field unchanged, so the lead field needs it too.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._typing import Array
from .checks import listing, warn

_MAG_SCALE = 100.0  # 1/m: the weight of magnetometers, in MaxFilter and in MNE
_MAXFILTER_ORDER_SINCE = (1, 13)  # MNE listed the multipoles in its own order before
_ENOUGH_CHANNELS = 0.97  # of those that the filter used
_ALREADY_FILTERED = 0.001  # of a lead field's size, outside the inner multipoles
_N_PROBES = 500  # fields that stand for the whole lead field
_REDUNDANT = 2  # channels per multipole, below which small errors are magnified
_SINGLE_PRECISION = 1e-6  # in which FIF keeps a coil's place
_SAME_PLACE = 0.001  # m
# To carry fields to another head position: multipoles to this order, of sources at this
# distance from the origin (m), and the ridge as a share of their mean power
_FINE_ORDER, _SOURCE_RADIUS, _RIDGE = 15, 0.07, 1e-4
_COIL = 0xFFFF  # of a coil type; the upper half is the compensation grade


@dataclass(frozen=True)
class Expansion:
    """The multipoles that a Maxwell filter used."""

    origin: tuple[float, ...]
    frame: str
    orders: tuple[int, int]  # inner, outer
    inner: tuple[int, ...]  # those kept, as columns of MNE's basis
    outer: tuple[int, ...]
    n_good: int  # channels fitted
    turned: bool  # whether info has fine-calibrated coils, which the data lack

    @classmethod
    def of(cls, info: mne.Info) -> "Expansion | None":
        """Read the newest record. tSSS on its own leaves none: it acts in time."""
        for record in info.get("proc_history") or []:
            sss = record.get("max_info", {}).get("sss_info", {})
            if sss.get("in_order", 0) > 0:
                break
        else:
            return None
        orders = int(sss["in_order"]), int(sss["out_order"])
        version = _mne_version(record.get("creator") or "")
        own_order = version is not None and version < _MAXFILTER_ORDER_SINCE
        origin, in_head = np.ravel(sss["origin"]), sss["frame"] == FIFF.FIFFV_COORD_HEAD
        if version and not in_head and info["dev_head_t"] is not None:
            # MNE expands along the head's axes, whichever frame gave the origin
            origin, in_head = apply_trans(info["dev_head_t"], origin), True
        inner, outer = (_columns(order, own_order) for order in orders)
        columns = np.concatenate([inner, len(inner) + outer])
        # eSSS lists its further vectors last, and does not record them
        kept = np.sort(columns[np.ravel(sss["components"])[: len(columns)] != 0])
        return cls(
            tuple(origin.tolist()),
            "head" if in_head else "meg",
            orders,
            tuple(kept[kept < len(inner)].tolist()),
            tuple(kept[kept >= len(inner)].tolist()),
            int(sss["nchan"]),
            bool(version and record["max_info"].get("sss_cal")),
        )

    def basis(self, chs: list[dict], dev_head_t: Any) -> tuple[Array, Array]:
        """Compute the fields in `chs` of the kept inner and outer multipoles."""
        coils = np.array([[ch["coil_type"], ch["unit"], *ch["loc"]] for ch in chs])
        placed = self.frame == "head" and dev_head_t is not None
        trans = np.array(dev_head_t["trans"], float) if placed else np.eye(4)
        fields = _multipoles(self.origin, self.orders, coils.tobytes(), trans.tobytes())
        return fields[:, list(self.inner)], fields[:, list(self.outer)]


def recorded_gain(
    info: mne.Info,
    forward_info: mne.Info,
    gain: Array,
    modelled: list[str],
    names: list[str],
) -> Array:
    """Turn a Forward's (..., modelled) `gain` into the data's (..., names)."""
    gain = np.asarray(gain, gain.dtype.newbyteorder("="))
    operator = lead_operator(info, forward_info, gain, modelled, names)
    if operator is None:
        recorded = np.take(gain, _positions(modelled, names), axis=-1)
    else:
        used = np.flatnonzero(operator.any(0))  # the others may hold NaN
        flat = np.take(gain, used, axis=-1).reshape(-1, len(used))
        recorded = (flat @ operator[:, used].T).reshape(*gain.shape[:-1], -1)
    if not (finite := np.isfinite(recorded).reshape(-1, len(names)).all(0)).all():
        broken = [names[k] for k in np.flatnonzero(~finite)]
        raise ValueError(
            f"forward has NaN or inf in {listing(broken)}. Mark the channel as bad, or "
            "compute the forward solution again."
        )
    return recorded


def lead_operator(
    info: mne.Info,
    forward_info: mne.Info,
    gain: Array,
    modelled: list[str],
    names: list[str],
) -> Array | None:
    """Make the (names, modelled) matrix that does to `gain` what the data have had.

    `gain` is (..., modelled). None means that picking the channels is enough.
    """
    expansion, coils = Expansion.of(info), _meg_channels(forward_info)
    rows = [k for k, name in enumerate(names) if name in coils]
    if expansion is None or not rows:
        return None
    if any(int(ch["coil_type"]) > _COIL for ch in coils.values()):
        warn(
            "The data were Maxwell filtered with gradient compensation on, which "
            "cannot be repeated on forward, so one source may be fitted as several. "
            "Call apply_gradient_compensation(0) before maxwell_filter."
        )
        return None
    fields = gain.reshape(-1, len(modelled))
    finite = np.asarray(np.isfinite(fields).all(0))
    meg = [name for name in modelled if name in coils]
    good = [name for name in meg if finite[modelled.index(name)]]
    if len(good) > expansion.n_good:  # the record has the number of bad ones, no names
        good = [name for name in good if name not in forward_info["bads"]]
    chs, fitted = [coils[name] for name in meg], _positions(meg, good)
    columns, weights = _positions(modelled, good), _weights(chs)[fitted, None]
    rebuilt = expansion.basis(chs, info["dev_head_t"])[0]
    probes = fields[:: max(len(fields) // _N_PROBES, 1), columns].T
    if _lies_in(weights * probes, weights * rebuilt[fitted]):
        return None
    if not _has_enough(len(good), expansion, info):
        warn(
            f"The data were Maxwell filtered on {expansion.n_good} channels, but "
            f"forward has only {len(good)} of them, so the filter cannot be repeated "
            "on it, and one source may be fitted as several. Compute the forward "
            "solution for all MEG channels, and pick channels only in the data."
        )
        return None
    if expansion.turned and len(rows) < _REDUNDANT * len(expansion.inner):
        _warn_turned(info, coils)
    computed_at = forward_info["dev_head_t"] or info["dev_head_t"]
    recorded_at = recording_position(info) or computed_at
    basis = weights * np.hstack(expansion.basis(chs, recorded_at))[fitted]
    sizes = np.linalg.norm(basis, axis=0)
    moments = np.linalg.pinv(basis / sizes) / sizes[:, None] * weights.T
    if expansion.frame == "head" and _apart(chs, computed_at, recorded_at):
        # What the filter makes of the finer detail depends on where the head really was
        fitted_chs = [chs[k] for k in fitted]
        moments = moments @ _carry(expansion, fitted_chs, computed_at, recorded_at)
    operator = np.eye(len(modelled))[_positions(modelled, names)]
    operator[rows] = 0
    outputs = rebuilt[_positions(meg, [names[k] for k in rows])]
    operator[np.ix_(np.array(rows), columns)] = outputs @ moments[: rebuilt.shape[1]]
    return operator


def recording_position(info: mne.Info) -> mne.Transform | None:
    """Find ``dev_head_t`` as first measured: a filter's destination replaces it."""
    for fit in reversed(info.get("hpi_results") or []):
        trans = fit.get("coord_trans")
        frames = FIFF.FIFFV_COORD_DEVICE, FIFF.FIFFV_COORD_HEAD
        if trans is not None and (trans["from"], trans["to"]) == frames:
            return trans
    return None


def moves_head(info: mne.Info, forward_info: mne.Info) -> bool:
    """Tell whether the Forward is for the head as recorded, which the filter moved."""
    expansion, recorded_at = Expansion.of(info), recording_position(info)
    if expansion is None or expansion.frame != "head" or recorded_at is None:
        return False
    chs = list(_meg_channels(forward_info).values())
    complete = _has_enough(len(chs), expansion, info)
    return complete and not _apart(chs, forward_info["dev_head_t"], recorded_at)


def _warn_turned(info: mne.Info, coils: dict[str, dict]) -> None:
    """MNE rebuilds the data for nominal coils, but puts the calibrated ones in info."""
    ours = _meg_channels(info)
    shared = [name for name in ours if name in coils]
    here, there = ([chs[name]["loc"] for name in shared] for chs in (ours, coils))
    if np.allclose(here, there, atol=_SINGLE_PRECISION):
        warn(
            "forward has the fine-calibrated coil orientations, but Maxwell filtering "
            "rebuilt the data for the nominal ones. With so few channels, one source "
            "may be fitted as several. Use all MEG channels, or compute the forward "
            "solution from the info of the unfiltered recording."
        )


def _apart(chs: list[dict], here: Any, there: Any) -> bool:
    if here is None or there is None:
        return False
    coils = np.array([ch["loc"][:3] for ch in chs])
    shifts = apply_trans(here, coils) - apply_trans(there, coils)
    return bool(np.linalg.norm(shifts, axis=1).max() > _SAME_PLACE)


def _carry(expansion: Expansion, chs: list[dict], start: Any, end: Any) -> Array:
    """Make the matrix that predicts a brain's field at `end` from that at `start`."""
    degrees = np.arange(1, _FINE_ORDER + 1)
    sizes = np.repeat(_SOURCE_RADIUS**degrees, 2 * degrees + 1)
    fine = replace(
        expansion, orders=(_FINE_ORDER, 0), inner=tuple(range(len(sizes))), outer=()
    )
    weights = _weights(chs)[:, None]
    before, after = (weights * fine.basis(chs, at)[0] * sizes for at in (start, end))
    gram = before @ before.T
    gram += _RIDGE * gram.diagonal().mean() * np.eye(len(chs))
    change = (after - before) @ np.linalg.solve(gram, before).T
    return np.eye(len(chs)) + change * weights.T / weights


def _has_enough(n_channels: int, expansion: Expansion, info: mne.Info) -> bool:
    references = sum(ch["kind"] == FIFF.FIFFV_REF_MEG_CH for ch in info["chs"])
    return n_channels >= _ENOUGH_CHANNELS * (expansion.n_good - references)


def _lies_in(fields: Array, basis: Array) -> bool:
    if len(basis) <= basis.shape[1]:
        return False  # any field would
    span = np.linalg.qr(basis)[0]
    outside = np.linalg.norm(fields - span @ (span.T @ fields))
    freedom = np.sqrt(1 - basis.shape[1] / len(basis))
    return bool(outside < _ALREADY_FILTERED * freedom * np.linalg.norm(fields))


def _meg_channels(info: mne.Info) -> dict[str, dict]:
    return {ch["ch_name"]: ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_MEG_CH}


def _positions(among: list[str], names: list[str]) -> Array:
    index = {name: k for k, name in enumerate(among)}
    return np.array([index[name] for name in names], int)


def _weights(chs: list[dict]) -> Array:
    return np.where([ch["unit"] == FIFF.FIFF_UNIT_T for ch in chs], _MAG_SCALE, 1.0)


def _mne_version(creator: str) -> tuple[int, ...] | None:
    version = re.match(r"mne-python v(\d+)\.(\d+)", creator)
    return tuple(map(int, version.groups())) if version else None


def _columns(order: int, own_order: bool) -> Array:
    """Place a record's multipoles in MNE's basis, where m runs from -l to l.

    MaxFilter lists them as m = 0, 1, -1, 2, -2, ...
    """
    columns = [
        degree * (degree + 1) - 1 + m
        for degree in range(1, order + 1)
        for m in sorted(range(-degree, degree + 1), key=lambda m: (abs(m), -m))
    ]
    return np.array(sorted(columns) if own_order else columns, int)


@lru_cache(maxsize=4)
def _multipoles(
    origin: tuple[float, ...], orders: tuple[int, int], coils: bytes, trans: bytes
) -> Array:
    """Compute all multipoles' fields. A coil is its type, its unit and its ``loc``."""
    table = np.frombuffer(coils).reshape(-1, 14)
    # MNE wants more channels than multipoles, and a magnetometer to keep them all
    n_multipoles = sum(order * (order + 2) for order in orders)
    padded = np.resize(table, (max(len(table), n_multipoles) + 1, table.shape[1]))
    padded[-1, :2] = FIFF.FIFFV_COIL_POINT_MAGNETOMETER, FIFF.FIFF_UNIT_T
    info = mne.create_info(len(padded), 1.0, "mag")
    for ch, (coil, unit, *loc) in zip(info["chs"], padded, strict=True):
        ch.update(coil_type=int(coil) & _COIL, unit=int(unit), loc=np.array(loc))
    info["dev_head_t"] = mne.Transform(
        "meg", "head", np.frombuffer(trans).reshape(4, 4).copy()
    )
    with np.errstate(all="ignore"):  # in a pseudo-inverse that is not used
        fields = mne.preprocessing.compute_maxwell_basis(
            info,
            origin,
            *orders,
            regularize=None,
            bad_condition="ignore",
            verbose="error",
        )[0]
    return fields[: len(table)]
