"""Whether the numbers in the data and the covariance can be a recording's."""

import mne
import numpy as np

from .._typing import Array
from .checks import marked, warn
from .electrodes import has_positions

# No recording comes near these sizes in T, T/m and V; any does in fT, pT or µV
_PLAUSIBLE = {"mag": (1e-5, "T"), "grad": (1e-4, "T/m"), "eeg": (0.3, "V")}
_FEWEST_CHANNELS, _FEWEST_SAMPLES = 8, 10
_WHOLE_FIELD = 50  # coils: fewer may all lie under one pole of a field
_NEAR_ZERO = 0.2  # a channel's least value over its greatest
_ONE_WAY = 0.9  # the sum of the channels' skews, over that of their sizes
_N_NEIGHBOURS, _FAR_FROM_REFERENCE = 4, 1.25  # their size over the median electrode's
_CANCELLED = 1e-4  # the size of the electrodes' mean over that of one


def check_data(data: Array, names: list[str], types: Array, name: str) -> None:
    """Require finite (channels, samples) data in SI units."""
    if np.iscomplexobj(data):
        raise ValueError(f"{name} is complex. Pass the real signal.")
    if not (finite := np.isfinite(data).all(1)).all():
        raise ValueError(
            f"{name} has NaN or inf in {marked(names, ~finite)}. Add the channel "
            "to info['bads'], or leave those samples out."
        )
    if data.size:
        _check_units(np.abs(data, dtype=float).max(1), types, name)


def warn_flat(data: Array, names: list[str], types: Array, positions: Array) -> None:
    """Warn of channels that never change while others do, bar the EEG reference."""
    flat = np.ptp(data, axis=1) == 0
    if flat.all() or not flat.any():
        return
    if (dead := flat & ~_reference(data, types == "eeg", positions)).any():
        warn(
            f"Flat but not marked bad: {marked(names, dead)}. A dead channel pulls "
            "dipoles away from it. Add it to info['bads']."
        )


def warn_rectified(data: Array, types: Array) -> None:
    """Warn if (channels, samples) data swing one way only, as no field does."""
    for kind in np.unique(types):
        part = data[types == kind]
        part = part[np.ptp(part, axis=1) > 0]
        if len(part) >= _FEWEST_CHANNELS and part.shape[1] >= _FEWEST_SAMPLES:
            # An offset may make all positive too, but then they do not come near zero
            low, high = part.min(1), part.max(1)
            positive = (low >= 0).all() and np.median(low / high) < _NEAR_ZERO
            if positive or (kind != "eeg" and _all_skewed_upwards(part)):
                warn(
                    f"The {kind} channels all swing the same way, so they look "
                    "rectified: an RMS of combined gradiometers, an envelope or a "
                    "power. No dipole makes such data, and those found mean nothing. "
                    "Pass the signed data from before that step."
                )


def _all_skewed_upwards(data: Array) -> bool:
    """See through a baseline correction. In EEG, the reference alone may do this."""
    if len(data) < _WHOLE_FIELD:
        return False
    centred = data - data.mean(1, keepdims=True)
    centred /= centred.std(1, keepdims=True)
    skews = np.vecdot(centred, np.square(centred))
    return bool(skews.sum() > _ONE_WAY * np.abs(skews).sum())


def pick_covariance(
    noise_cov: mne.Covariance, names: list[str], types: Array
) -> mne.Covariance:
    """Copy and check the covariance of these channels, in native float64."""
    if np.iscomplexobj(noise_cov.data):
        raise ValueError("noise_cov is complex. Compute it from the real signal.")
    picked = mne.pick_channels_cov(
        noise_cov, names, exclude=[], ordered=True, verbose="error"
    )
    values = picked["data"] = np.array(picked.data, float)
    for projection in picked["projs"]:
        projection["data"]["data"] = np.array(projection["data"]["data"], float)
    variances = values if values.ndim == 1 else values.diagonal()
    broken = ~(variances >= 0) | np.isinf(variances)
    if not broken.any():
        broken = ~np.isfinite(values.reshape(len(values), -1)).all(1)
    if broken.any():
        raise ValueError(
            "noise_cov has NaN, inf or a negative variance in "
            f"{marked(names, broken)}. Mark the channel as bad, or compute the "
            "covariance again."
        )
    for kind in np.unique(types):
        if not variances[types == kind].any():
            raise ValueError(
                f"noise_cov is zero for all {kind} channels. Compute it from data "
                "with noise, or use mne.make_ad_hoc_cov."
            )
    _check_units(np.sqrt(variances), types, "noise_cov")
    return picked


def _check_units(sizes: Array, types: Array, name: str) -> None:
    for kind, (limit, si_unit) in _PLAUSIBLE.items():
        chosen = sizes[types == kind]
        if len(chosen) and (size := np.median(chosen)) > limit:
            raise ValueError(
                f"{name} has {kind} values of about {size:.2g}, which cannot be in "
                f"{si_unit}. Are the units fT or µV? Rescale to SI units."
            )


def _reference(data: Array, eeg: Array, positions: Array) -> Array:
    """Mark the electrode that is zero because it is the reference, if any."""
    zero, nobody = eeg & ~data.any(1), np.zeros(len(eeg), bool)
    if zero.sum() != 1 or eeg.sum() < 2:
        return nobody
    others = np.flatnonzero(eeg & ~zero)
    sizes = data[others].std(1)
    if data[others].mean(0).std() < _CANCELLED * np.median(sizes):
        return nobody  # the reference is the average
    if has_positions(positions[eeg]):  # potentials shrink towards it
        away = np.linalg.norm(positions[others] - positions[zero], axis=1)
        near = sizes[away.argsort()[:_N_NEIGHBOURS]]
        if np.median(near) > _FAR_FROM_REFERENCE * np.median(sizes):
            return nobody
    return zero
