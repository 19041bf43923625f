"""Conditions that are to share their dipoles: the same channels, times and head."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import mne
import numpy as np

from .checks import check_size, check_type, listing, warn
from .recording import check_instance
from .sensors import fingerprint

Condition: TypeAlias = mne.Evoked | mne.BaseEpochs

MAX_CONDITIONS = 1000
_HEAD_SHIFT = 0.002  # m, at 10 cm from the device's origin


def named_conditions(conditions: Any) -> dict[str, Condition]:
    """Split Epochs by event type, or check a dict; crop all to the times they share."""
    if isinstance(conditions, mne.BaseEpochs):
        conditions = _by_event(conditions)
    expected = "Epochs, or a dict from names to Epochs or Evoked"
    cure = "For a list of Evoked, pass {e.comment: e for e in evokeds}."
    check_type(conditions, Mapping, "conditions", expected, cure)
    if not 0 < len(conditions) <= MAX_CONDITIONS:
        raise ValueError(
            f"conditions must have from 1 to {MAX_CONDITIONS} entries with trials, got "
            f"{len(conditions)}. Pass at least one, or fit them in parts."
        )
    for name, inst in conditions.items():
        check_type(name, str, "A condition's name", "a string")
        check_type(inst, Condition, f"conditions[{name!r}]", "Epochs or an Evoked")
        check_instance(inst)
    size = sum(len(inst.times) * inst.info["nchan"] for inst in conditions.values())
    check_size(
        4 * size, "The conditions", "Crop or decimate them, or fit them in parts."
    )
    return _at_shared_times(dict(conditions))


def check_alike(infos: Mapping[str, mne.Info], names: Sequence[str]) -> None:
    """Require that a dipole has one field in the channels `names` of all `infos`."""
    (first, reference), *others = infos.items()
    expected = fingerprint(reference, list(names))
    meg = set(reference.get_channel_types(list(names))) != {"eeg"}
    for name, info in others:
        if abs(info["sfreq"] / reference["sfreq"] - 1) > 1e-6:
            raise ValueError(
                f"{name!r} is sampled at {info['sfreq']:g} Hz and {first!r} at "
                f"{reference['sfreq']:g} Hz. Resample them to one rate."
            )
        places = [
            i["dev_head_t"]["trans"] for i in (info, reference) if i["dev_head_t"]
        ]
        if meg and len(places) == 2:
            moved = np.subtract(*places)[:3] * [0.1, 0.1, 0.1, 1]
            if (shift := np.linalg.norm(moved, axis=0).max()) > _HEAD_SHIFT:
                raise ValueError(
                    f"The head lies {1e3 * shift:.0f} mm apart in {name!r} and "
                    f"{first!r}. Bring the runs to one position, with the "
                    "destination of mne.preprocessing.maxwell_filter, or fit them "
                    "apart."
                )
        if fingerprint(info, list(names)) != expected:
            raise ValueError(
                f"{name!r} and {first!r} differ in their projectors, low-pass filter, "
                "Maxwell filter or sensor positions, so a dipole has no one field. "
                "Preprocess them alike, or fit them apart."
            )


def _by_event(epochs: mne.BaseEpochs) -> dict[str, Condition]:
    # by code, since epochs["a"] would take in "a/b" too
    masks = {
        name: epochs.events[:, 2] == code for name, code in epochs.event_id.items()
    }
    if empty := [name for name, mask in masks.items() if not mask.any()]:
        warn(f"These event types have no trial, and no result: {listing(empty)}.")
    return {name: epochs[mask] for name, mask in masks.items() if mask.any()}


def _at_shared_times(conditions: dict[str, Condition]) -> dict[str, Condition]:
    start = max(inst.times[0] for inst in conditions.values())
    stop = min(inst.times[-1] for inst in conditions.values())
    if start > stop:
        raise ValueError(
            "The conditions have no time in common. Align them, as with shift_time."
        )
    cropped = {}
    for name, inst in conditions.items():
        sfreq = inst.info["sfreq"]
        first, last = (round((t - inst.times[0]) * sfreq) for t in (start, stop))
        if (first, last) != (0, len(inst.times) - 1):
            inst = (
                inst.copy() if isinstance(inst, mne.Evoked) else inst.copy().load_data()
            )
            inst.crop(inst.times[first], inst.times[last])
        cropped[name] = inst
    return cropped
