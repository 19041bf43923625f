"""Channels, projectors and whitening, as in MNE's own solvers."""

from collections.abc import Collection
from copy import deepcopy
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import ArrayLike

from .._typing import Array
from .checks import listing, warn

# No recording comes near these sizes in T, T/m and V; any does in fT, pT or µV
_PLAUSIBLE = {"mag": (1e-5, "T"), "grad": (1e-4, "T/m"), "eeg": (0.3, "V")}
_HEAD_SHIFT = 0.001  # m


def shared_channels(
    info: mne.Info,
    modelled: list[str],
    bads: Collection[str],
    noise_cov: mne.Covariance,
) -> list[str]:
    """List the good MEG and EEG channels that all inputs have, in `modelled` order."""
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=[])
    recorded, covered = {info.ch_names[k] for k in picks}, set(noise_cov.ch_names)
    shared = [name for name in modelled if name in recorded and name in covered]
    if not shared:
        raise ValueError(
            f"The data ({listing(sorted(recorded)) or 'no MEG or EEG'}), forward "
            f"({listing(modelled)}) and noise_cov ({listing(noise_cov.ch_names)}) "
            "share no MEG or EEG channel. Use files of one recording, or rename the "
            "channels."
        )
    bad = {*info["bads"], *bads, *noise_cov["bads"]}
    if bad.issuperset(shared):
        raise ValueError(
            "Every channel shared by the data, forward and noise_cov is marked bad in "
            "one of them. Check their 'bads'."
        )
    return [name for name in shared if name not in bad]


def check_geometry(info: mne.Info, forward_info: mne.Info, names: list[str]) -> None:
    """Require that the Forward was made for these sensors, placed as they were."""
    ours, theirs = (
        [by_name[name] for name in names]
        for by_name in (
            {ch["ch_name"]: ch for ch in i["chs"]} for i in (info, forward_info)
        )
    )
    meg = [k for k, ch in enumerate(ours) if ch["kind"] == FIFF.FIFFV_MEG_CH]
    if not meg:
        return
    # FIF keeps the compensation grade in the upper half of the coil type
    grades = [int(chs[meg[0]]["coil_type"]) >> 16 for chs in (ours, theirs)]
    if grades[0] != grades[1]:
        raise ValueError(
            f"The data have compensation grade {grades[0]}, but forward was made for "
            f"grade {grades[1]}. Call apply_gradient_compensation({grades[1]}) on the "
            "Raw or Epochs, or compute the forward solution and covariance again."
        )
    if info["dev_head_t"] is None or forward_info["dev_head_t"] is None:
        return
    coils = np.array([ours[k]["loc"][:3] for k in meg])
    here, there = (
        mne.transforms.apply_trans(i["dev_head_t"], coils) for i in (info, forward_info)
    )
    if (shift := np.linalg.norm(here - there, axis=1).max()) > _HEAD_SHIFT:
        warn(
            "forward was made for another head position: its dev_head_t moves sensors "
            f"by up to {1e3 * shift:.1f} mm, and the dipoles will be off by as much. "
            "Compute the forward solution from this recording's info."
        )


class Sensors:
    """The channels `names` of `info`, with their projector and whitener.

    Arrays are in the order of `names`. The whitener is
    for single trials, and includes the projectors.
    """

    def __init__(
        self, info: mne.Info, names: list[str], noise_cov: mne.Covariance, rank: Any
    ) -> None:
        self.names, self.rank = names, rank
        self.info = mne.pick_info(info, find(info, names), verbose="error")
        self._types = np.array(self.info.get_channel_types())
        self._check_reference()
        self.noise_cov = mne.pick_channels_cov(
            noise_cov, names, exclude=[], ordered=True, verbose="error"
        )
        self._check_covariance()
        for projection in self.info["projs"]:
            projection["active"] = False
        identity = mne.EvokedArray(np.eye(len(names)), self.info, verbose="error")
        self.projector: Array = identity.apply_proj(verbose="error").data
        whitener, _, self.colorer = mne.cov.compute_whitener(
            deepcopy(self.noise_cov),
            self.info,
            picks=names,
            rank=deepcopy(rank),
            pca=True,
            return_colorer=True,
            on_rank_mismatch="warn",
        )
        self.whitener: Array = whitener @ self.projector

    def check_data(self, data: Array, name: str) -> None:
        """Require finite (channels, samples) data in SI units."""
        if np.iscomplexobj(data):
            raise ValueError(f"{name} is complex. Pass the real signal.")
        if not (finite := np.isfinite(data).all(1)).all():
            raise ValueError(
                f"{name} has NaN or inf in {self.listing(~finite)}. Add the channel "
                "to info['bads'], or leave those samples out."
            )
        if data.size:
            self._check_units(np.abs(data).max(1), name)

    def warn_flat(self, data: Array) -> None:
        """Warn of channels that never change while most others do."""
        flat = np.ptp(data, axis=1) == 0
        if flat.any() and np.ptp(data, axis=1).any():
            warn(
                f"Flat but not marked bad: {self.listing(flat)}. A dead channel pulls "
                "dipoles away from it. Add it to info['bads']."
            )

    def listing(self, mask: ArrayLike) -> str:
        """Name the channels at which `mask` holds."""
        return listing([self.names[k] for k in np.flatnonzero(mask)])

    def _check_reference(self) -> None:
        eeg = {self.names[k] for k in np.flatnonzero(self._types == "eeg")}
        for projection in self.info["projs"]:
            average = projection["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
            if average or projection["desc"] == "Average EEG reference":
                eeg -= set(projection["data"]["col_names"])
        if eeg or ("eeg" in self._types and self.info["custom_ref_applied"]):
            raise ValueError(
                "EEG needs an average reference as a projector, and no custom "
                "reference. Call set_eeg_reference('average', projection=True)."
            )

    def _check_covariance(self) -> None:
        values = self.noise_cov.data
        variances = values if values.ndim == 1 else values.diagonal()
        broken = ~(variances >= 0) | np.isinf(variances)
        if not broken.any():
            broken = ~np.isfinite(values.reshape(len(values), -1)).all(1)
        if broken.any():
            raise ValueError(
                "noise_cov has NaN, inf or a negative variance in "
                f"{self.listing(broken)}. Mark the channel as bad, or compute the "
                "covariance again."
            )
        for kind in np.unique(self._types):
            if not variances[self._types == kind].any():
                raise ValueError(
                    f"noise_cov is zero for all {kind} channels. Compute it from data "
                    "with noise, or use mne.make_ad_hoc_cov."
                )
        self._check_units(np.sqrt(variances), "noise_cov")

    def _check_units(self, sizes: Array, name: str) -> None:
        for kind, (limit, si_unit) in _PLAUSIBLE.items():
            chosen = sizes[self._types == kind]
            if len(chosen) and (size := np.median(chosen)) > limit:
                raise ValueError(
                    f"{name} has {kind} values of about {size:.2g}, which cannot be in "
                    f"{si_unit}. Are the units fT or µV? Rescale to SI units."
                )


def find(info: mne.Info, names: list[str]) -> Array:
    """Index `names` among the channels of `info`."""
    return mne.pick_channels(info.ch_names, names, ordered=True)
