"""Maxwell filtering (SSS), rebuilt from its record in ``info``.

The filter fits inner and outer multipoles to the good channels, and rebuilds all
channels from the inner ones: y = S_in pinv([S_in, S_out])_in x. It keeps too few
multipoles to pass a shallow dipole's field unchanged, so the lead field needs it too.
"""

from dataclasses import replace
from itertools import chain
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.linalg import orth

from .._typing import Array
from .checks import listing, warn
from .multipoles import COIL, Expansion, coil_weights, extrapolate
from .projections import projection_vectors

_ENOUGH_CHANNELS = 0.97  # of those that the filter used
_ALREADY_FILTERED = 0.001  # of a lead field's size, outside the inner multipoles
_N_PROBES = 500  # fields or samples that stand for all
_REDUNDANT = 2  # channels per multipole, below which small errors are magnified
_SINGLE_PRECISION = 1e-6  # in which FIF keeps a coil's place
_SAME_PLACE, _FAR = 0.001, 0.005  # m that the sensors move
_OUTSIDE = 0.05  # of the data's size; fine calibration accounts for about 0.01
_ABSENT = 1e-3  # a multipole's size in the data, over the median one's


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
    if any(int(ch["coil_type"]) > COIL for ch in coils.values()):
        warn(
            "The data were Maxwell filtered with gradient compensation on, which "
            "cannot be repeated on forward, so one source may be fitted as several. "
            "Call apply_gradient_compensation(0) before maxwell_filter."
        )
        return None
    fields = gain.reshape(-1, len(modelled))
    finite = np.asarray(np.isfinite(fields).all(0))
    usable = {n: coils[n] for n in np.compress(finite, modelled) if n in coils}
    chs, references = _fitted_coils(expansion, info, usable, forward_info["bads"])
    columns = _positions(modelled, [ch["ch_name"] for ch in chs])
    probes = coil_weights(chs) * fields[:: len(fields) // _N_PROBES + 1, columns].T
    inner = coil_weights(chs) * expansion.basis(chs, info["dev_head_t"])[0]
    if _lies_in(probes, inner):
        return None
    if len(chs + references) < _ENOUGH_CHANNELS * expansion.n_good:
        warn(
            f"The data were Maxwell filtered on {expansion.n_good} channels, but "
            f"forward has only {len(chs)} of them, so the filter cannot be repeated "
            "on it, and one source may be fitted as several. Compute the forward "
            "solution for all MEG channels, pick channels only in the data, and keep "
            "any 'ref_meg' channels there."
        )
        return None
    if expansion.turned and len(rows) < _REDUNDANT * len(expansion.inner):
        _warn_turned(info, coils)
    computed_at = forward_info["dev_head_t"] or info["dev_head_t"]
    recorded_at = recording_position(expansion, info, forward_info) or computed_at
    weights = coil_weights(chs + references)
    basis = weights * np.hstack(expansion.basis(chs + references, recorded_at))
    sizes = np.linalg.norm(basis, axis=0)
    moments = np.linalg.pinv(basis / sizes) / sizes[:, None] * weights.T
    # What the filter makes of the finer detail depends on where the head really was,
    # and a Forward has no rows for reference coils
    moved = expansion.frame == "head" and _apart(chs, computed_at, recorded_at)
    if moved or references:
        moments = moments @ extrapolate(
            expansion, chs, references, computed_at, recorded_at
        )
    operator = np.eye(len(modelled))[_positions(modelled, names)]
    operator[rows] = 0
    outputs = expansion.basis([coils[names[k]] for k in rows], info["dev_head_t"])[0]
    operator[np.ix_(np.array(rows), columns)] = outputs @ moments[: outputs.shape[1]]
    return operator


def first_position(info: mne.Info) -> mne.Transform | None:
    """Find ``dev_head_t`` as first measured, which no later step changes."""
    for fit in reversed(info.get("hpi_results") or []):
        trans = fit.get("coord_trans")
        frames = FIFF.FIFFV_COORD_DEVICE, FIFF.FIFFV_COORD_HEAD
        if trans is not None and (trans["from"], trans["to"]) == frames:
            return trans
    return None


def recording_position(
    expansion: Expansion, info: mne.Info, forward_info: mne.Info
) -> mne.Transform | None:
    """Find where the filter took the head to be.

    If ``dev_head_t`` is not the first position, either the filter's destination has
    replaced it, or the user did beforehand. The multipoles that MNE kept tell which.
    """
    first, last = first_position(info), info["dev_head_t"]
    coils = _meg_channels(forward_info)
    chs, references = _fitted_coils(expansion, info, coils, forward_info["bads"])
    if not (
        expansion.by_mne and expansion.frame == "head" and _apart(chs, first, last)
    ):
        return first
    here, there = (expansion.mismatch(chs + references, at) for at in (last, first))
    return last if 2 * here < there else first


def moves_head(info: mne.Info, forward_info: mne.Info) -> bool:
    """Tell whether the Forward is for the head as recorded, which the filter moved."""
    expansion = Expansion.of(info)
    if expansion is None or expansion.frame != "head":
        return False
    recorded_at = recording_position(expansion, info, forward_info)
    chs, references = _fitted_coils(expansion, info, _meg_channels(forward_info), [])
    complete = len(chs + references) >= _ENOUGH_CHANNELS * expansion.n_good
    if recorded_at is None or not complete:
        return False
    return not _apart(chs, forward_info["dev_head_t"], recorded_at)


def warn_of_other_filter(
    info: mne.Info, forward_info: mne.Info, names: list[str], data: Array | None
) -> None:
    """Warn if the (names, samples) `data` are not what the recorded filter puts out."""
    expansion, coils = Expansion.of(info), _meg_channels(info)
    rows = [k for k, name in enumerate(names) if name in coils]
    if expansion is None or data is None or not rows:
        return
    chs, at = [coils[names[k]] for k in rows], info["dev_head_t"]
    samples = data[rows, :: data.shape[1] // _N_PROBES + 1]
    compensated = any(int(ch["coil_type"]) > COIL for ch in chs)
    if compensated or samples.shape[1] < 2 or not np.isfinite(samples).all():
        return
    weights = coil_weights(chs)
    samples = weights * (samples - samples.mean(1, keepdims=True))
    projected = projection_vectors(info["projs"], names)[rows]
    basis = weights * np.hstack([expansion.basis(chs, at)[0], projected])
    outside, size = _outside(samples, basis)[0], np.linalg.norm(samples)
    if outside > _OUTSIDE * size:
        warn(
            f"{100 * outside / size:.0f} % of the data lie outside the multipoles of "
            "the Maxwell filter on record, so that is not all that they have had, and "
            "one source may be fitted as several. If they combine runs, filter all "
            "with one origin and one destination."
        )
    elif expansion.by_mne and _apart(
        chs, recording_position(expansion, info, forward_info), at, _FAR
    ):
        # Movement compensation leaves no record, but picks multipoles at each position
        seen = _present(expansion, chs, at, samples, weights * projected)
        fitted = _fitted_coils(expansion, info, _meg_channels(forward_info), [])
        on_record = len(set(seen.inner) ^ set(expansion.inner))
        if 2 * seen.mismatch([*chain(*fitted)], at) < on_record:
            warn(
                "The data have the multipoles of a head near the Maxwell filter's "
                "destination, as after movement compensation, but the record has only "
                "the first position, so one source may be fitted as several. Set "
                "info['dev_head_t'] to the mean head position before maxwell_filter, "
                "and give no destination."
            )


def _present(
    expansion: Expansion, chs: list[dict], at: Any, samples: Array, projected: Array
) -> Expansion:
    """Find the inner multipoles in weighted `samples`; the record's, if all seem so."""
    order = expansion.orders[0]
    whole = replace(expansion, inner=tuple(range(order * (order + 2))))
    basis = np.hstack([coil_weights(chs) * whole.basis(chs, at)[0], projected])
    sizes = np.linalg.norm(basis, axis=0)
    moments = np.linalg.lstsq(basis / np.where(sizes, sizes, 1), samples)[0]
    sizes = np.linalg.norm(moments[: len(whole.inner)], axis=1)
    present = sizes > _ABSENT * np.median(sizes)
    inner = tuple(np.flatnonzero(present).tolist())
    return expansion if present.all() else replace(expansion, inner=inner)


def _fitted_coils(
    expansion: Expansion, info: mne.Info, coils: dict[str, dict], bads: list[str]
) -> tuple[list[dict], list[dict]]:
    """Tell which of `coils` the filter fitted, and which reference coils.

    The record has only their number. They include the data's channels, bar bad ones,
    so take the likely set with the fewest to spare.
    """
    own = _meg_channels(info)
    units = {ch["unit"] for ch in own.values()}
    references = [ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_REF_MEG_CH]
    every = list(coils.values())
    alike = [ch for ch in every if ch["unit"] in units]
    kept = [ch for ch in every if ch["ch_name"] in own]
    likely = [
        ([ch for ch in chs if ch["ch_name"] not in without], more)
        for chs in (every, alike, kept)
        for more in ([], references)
        for without in (bads, [])
    ]

    def rank(choice: tuple[list[dict], list[dict]]) -> tuple[bool, int]:
        spare = sum(map(len, choice)) - expansion.n_good
        return spare < -(1 - _ENOUGH_CHANNELS) * expansion.n_good, abs(spare)

    return min(likely, key=rank)


def _outside(fields: Array, basis: Array) -> tuple[float, int]:
    """Measure the part of `fields` outside the span of `basis`, and its dimensions."""
    sizes = np.linalg.norm(basis, axis=0)
    span = orth(basis[:, sizes > 0] / sizes[sizes > 0])
    rest = np.linalg.norm(fields - span @ (span.T @ fields))
    return float(rest), len(span) - span.shape[1]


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


def _apart(chs: list[dict], here: Any, there: Any, limit: float = _SAME_PLACE) -> bool:
    if here is None or there is None or not chs:
        return False
    coils = np.array([ch["loc"][:3] for ch in chs])
    shifts = apply_trans(here, coils) - apply_trans(there, coils)
    return bool(np.linalg.norm(shifts, axis=1).max() > limit)


def _lies_in(fields: Array, basis: Array) -> bool:
    outside, freedom = _outside(fields, basis)  # with no freedom, any field would
    share = _ALREADY_FILTERED * np.sqrt(freedom / len(basis))
    return bool(outside < share * np.linalg.norm(fields))


def _meg_channels(info: mne.Info) -> dict[str, dict]:
    return {ch["ch_name"]: ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_MEG_CH}


def _positions(among: list[str], names: list[str]) -> Array:
    index = {name: k for k, name in enumerate(among)}
    return np.array([index[name] for name in names], int)
