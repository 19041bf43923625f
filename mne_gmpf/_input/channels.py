"""Which channels to fit, and whether the Forward was made for them."""

from collections.abc import Collection

import mne
import numpy as np
from mne.io.constants import FIFF

from .checks import listing, marked, warn
from .electrodes import read_names
from .maxwell import moves_head

_SENSOR_SHIFT = 0.001  # m
_ELECTRODE_SHIFT = 0.002  # m
_COIL_TURN = 5.0  # degrees: more than fine calibration corrects


def shared_channels(
    info: mne.Info,
    modelled: list[str],
    bads: Collection[str],
    noise_cov: mne.Covariance | None,
) -> list[str]:
    """List the good MEG and EEG channels that all inputs have, in `modelled` order."""
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=[])
    recorded = {info.ch_names[k] for k in picks}
    covered = recorded if noise_cov is None else set(noise_cov.ch_names)
    shared = [name for name in modelled if name in recorded and name in covered]
    bad = {*info["bads"], *bads, *([] if noise_cov is None else noise_cov["bads"])}
    check_outside_head(info)
    check_potentials(info, set(modelled) - bad if shared else set(info.ch_names))
    if not shared:
        cov = (
            ""
            if noise_cov is None
            else f" and noise_cov ({listing(noise_cov.ch_names)})"
        )
        raise ValueError(
            f"The data ({listing(sorted(recorded)) or 'no MEG or EEG'}) and forward "
            f"({listing(modelled)}){cov} share no MEG or EEG channel. Use files of one "
            "recording, or rename the channels."
        )
    if bad.issuperset(shared):
        raise ValueError(
            "Every channel shared by the data, forward and noise_cov is marked bad in "
            "one of them. Check their 'bads'."
        )
    return [name for name in shared if name not in bad]


def check_potentials(info: mne.Info, names: Collection[str]) -> None:
    """Refuse EEG among `names` that no change of reference makes into potentials."""
    eeg = [ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_EEG_CH]
    labels = [ch["ch_name"] for ch in eeg]
    coils = np.array([ch["coil_type"] for ch in eeg], int)
    bipolar = (coils == FIFF.FIFFV_COIL_EEG_BIPOLAR) | read_names(labels)[1]
    used = np.isin(labels, list(names))
    for derived, kind in (
        (used & (coils == FIFF.FIFFV_COIL_EEG_CSD), "a current source density"),
        (used & bipolar, "bipolar"),
    ):
        if derived.any():
            raise ValueError(
                f"The EEG is {kind} in {marked(labels, derived)}, but a forward "
                "solution gives potentials against a common reference. Pass the data "
                "from before that step, or drop these channels."
            )


def check_outside_head(info: mne.Info) -> None:
    """Refuse a recording that has intracranial electrodes and no MEG or EEG."""
    kinds = set(info.get_channel_types())
    inside = sorted(kinds & {"seeg", "ecog", "dbs"})
    if inside and not kinds & {"mag", "grad", "eeg"}:
        raise ValueError(
            f"Intracranial electrodes ({listing(inside)}) are not supported: MNE has "
            "no forward solution for them, and one for scalp EEG would misplace the "
            "sources. Use MEG or scalp EEG."
        )


def check_geometry(
    info: mne.Info, forward_info: mne.Info, names: list[str], movable: bool = True
) -> None:
    """Require that the Forward was made for these sensors, placed as they were.

    The fields are `movable` if they go through `lead_operator`.
    """
    ours, theirs = (
        [by_name[name] for name in names]
        for by_name in (
            {ch["ch_name"]: ch for ch in i["chs"]} for i in (info, forward_info)
        )
    )
    here, there = (np.array([ch["loc"] for ch in chs]) for chs in (ours, theirs))
    meg = np.array([ch["kind"] == FIFF.FIFFV_MEG_CH for ch in ours])
    # Data without a montage have NaN or zeros, and say nothing against the Forward
    placed = here[:, :3].any(1) & there[:, :3].any(1)
    shifts = np.nan_to_num(np.linalg.norm((here - there)[:, :3], axis=1)) * placed
    normals = here[:, 9:], there[:, 9:]
    sines = np.linalg.norm(np.cross(*normals), axis=1)
    turns = np.nan_to_num(np.degrees(np.arctan2(sines, np.multiply(*normals).sum(1))))
    for kind, sizes, limit, unit in (
        ("electrode positions", 1e3 * shifts * ~meg, 1e3 * _ELECTRODE_SHIFT, " mm"),
        ("coil positions", 1e3 * shifts * meg, 1e3 * _SENSOR_SHIFT, " mm"),
        ("coil orientations", turns * meg, _COIL_TURN, "°"),
    ):
        if sizes.max() > limit:
            moved = listing([names[k] for k in np.flatnonzero(sizes > limit)])
            warn(
                f"forward was made for other {kind}: {moved} differ by up to "
                f"{sizes.max():.1f}{unit}, so the dipoles may be misplaced. Compute "
                "the forward solution from this recording's info."
            )
    if not meg.any():
        return
    # FIF keeps the compensation grade in the upper half of the coil type
    grades = [int(chs[meg.argmax()]["coil_type"]) >> 16 for chs in (ours, theirs)]
    if grades[0] != grades[1]:
        raise ValueError(
            f"The data have compensation grade {grades[0]}, but forward was made for "
            f"grade {grades[1]}. Call apply_gradient_compensation({grades[1]}) on the "
            "Raw or Epochs, or compute the forward solution and covariance again."
        )
    if info["dev_head_t"] is None or forward_info["dev_head_t"] is None:
        return
    if movable and moves_head(info, forward_info):
        return
    now, then = (
        mne.transforms.apply_trans(i["dev_head_t"], there[meg, :3])
        for i in (info, forward_info)
    )
    if (shift := np.linalg.norm(now - then, axis=1).max()) > _SENSOR_SHIFT:
        warn(
            "forward was made for another head position: its dev_head_t moves sensors "
            f"by up to {1e3 * shift:.1f} mm, and the dipoles may be off by as much. "
            "Compute the forward solution from this recording's info."
        )
