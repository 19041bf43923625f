"""The multipoles of a Maxwell filter: its record in ``info``, and their fields."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._typing import Array

COIL = 0xFFFF  # of a coil type; the upper half is the compensation grade
_MAG_SCALE = 100.0  # 1/m: the weight of magnetometers, in MaxFilter and in MNE
_MAXFILTER_ORDER_SINCE = (1, 13)  # MNE listed the multipoles in its own order before
# To extrapolate fields: multipoles to this order, of sources at this distance from the
# origin (m), and the ridge as a share of their mean power
_FINE_ORDER, _SOURCE_RADIUS, _RIDGE = 15, 0.07, 1e-4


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
    by_mne: bool  # and not by MaxFilter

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
            version is not None,
        )

    def basis(self, chs: list[dict], dev_head_t: Any) -> tuple[Array, Array]:
        """Compute the fields in `chs` of the kept inner and outer multipoles."""
        fields = _multipoles(self.origin, self.orders, *self._key(chs, dev_head_t))
        return fields[:, list(self.inner)], fields[:, list(self.outer)]

    def mismatch(self, chs: list[dict], dev_head_t: Any) -> int:
        """Count the multipoles on which MNE would decide otherwise at this position."""
        kept = _regularised(self.origin, self.orders, *self._key(chs, dev_head_t))
        return len(kept.symmetric_difference(self.inner))

    def _key(self, chs: list[dict], dev_head_t: Any) -> tuple[bytes, bytes]:
        coils = np.array([[ch["coil_type"], ch["unit"], *ch["loc"]] for ch in chs])
        placed = self.frame == "head" and dev_head_t is not None
        trans = np.array(dev_head_t["trans"], float) if placed else np.eye(4)
        return coils.tobytes(), trans.tobytes()


def coil_weights(chs: list[dict]) -> Array:
    """Give the (channels, 1) weights with which the filter fits `chs`."""
    return np.where([[ch["unit"] == FIFF.FIFF_UNIT_T] for ch in chs], _MAG_SCALE, 1.0)


def extrapolate(
    expansion: Expansion, chs: list[dict], more: list[dict], start: Any, end: Any
) -> Array:
    """Make the matrix that predicts a brain's field from that in `chs` at `start`.

    The prediction is for `chs` and then `more`, with the head at `end`.
    """
    degrees = np.arange(1, _FINE_ORDER + 1)
    sizes = np.repeat(_SOURCE_RADIUS**degrees, 2 * degrees + 1)
    fine = replace(
        expansion, orders=(_FINE_ORDER, 0), inner=tuple(range(len(sizes))), outer=()
    )
    weights, same = coil_weights(chs), np.eye(len(chs + more), len(chs))
    before, after = (fine.basis(chs + more, at)[0] * sizes for at in (start, end))
    seen = weights * before[: len(chs)]
    gram = seen @ seen.T
    gram += _RIDGE * gram.diagonal().mean() * np.eye(len(chs))
    change = (after - same @ before[: len(chs)]) @ np.linalg.solve(gram, seen).T
    return same + change * weights.T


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
    return _compute(origin, orders, padded, trans, None)[0][: len(table)]


@lru_cache(maxsize=4)
def _regularised(
    origin: tuple[float, ...], orders: tuple[int, int], coils: bytes, trans: bytes
) -> frozenset[int]:
    """List the inner multipoles that MNE's regularisation keeps."""
    table = np.frombuffer(coils).reshape(-1, 14)
    if len(table) < sum(order * (order + 2) for order in orders):
        return frozenset()
    _, _, kept, n_inner = _compute(origin, orders, table, trans, "in")
    return frozenset(kept[:n_inner].tolist())


def _compute(
    origin: tuple[float, ...],
    orders: tuple[int, int],
    table: Array,
    trans: bytes,
    regularize: str | None,
) -> tuple[Array, Array, Array, int]:
    info = mne.create_info(len(table), 1.0, "mag")
    for ch, (coil, unit, *loc) in zip(info["chs"], table, strict=True):
        ch.update(coil_type=int(coil) & COIL, unit=int(unit), loc=np.array(loc))
    info["dev_head_t"] = mne.Transform(
        "meg", "head", np.frombuffer(trans).reshape(4, 4).copy()
    )
    with np.errstate(all="ignore"):  # in a pseudo-inverse that is not used
        return mne.preprocessing.compute_maxwell_basis(
            info,
            origin,
            *orders,
            regularize=regularize,
            bad_condition="ignore",
            verbose="error",
        )
