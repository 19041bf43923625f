"""Conditions that are to share their dipoles: one head, and one time axis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import mne
import numpy as np

from .._typing import Array
from .checks import (
    NoDataError,
    check_size,
    check_type,
    for_each,
    listing,
    warn,
)
from .recording import Recording, check_instance, read_window

Condition: TypeAlias = mne.Evoked | mne.BaseEpochs

MAX_CONDITIONS = 1000
_HEAD_SHIFT = 0.002  # m, at 10 cm from the device's origin


def named_conditions(conditions: Any) -> dict[str, Condition]:
    """Split Epochs by event type, or check a dict."""
    if isinstance(conditions, mne.BaseEpochs):
        # by code, since epochs["a"] would take in "a/b" too
        codes, epochs = conditions.events[:, 2], conditions
        with mne.use_log_level("error"):  # of an empty one, we warn ourselves
            conditions = {n: epochs[codes == c] for n, c in epochs.event_id.items()}
    expected = "Epochs, or a dict from names to Epochs or Evoked"
    cure = "For a list of Evoked, pass {e.comment: e for e in evokeds}."
    check_type(conditions, Mapping, "conditions", expected, cure)
    if not 0 < len(conditions) <= MAX_CONDITIONS:
        raise ValueError(
            f"conditions must have from 1 to {MAX_CONDITIONS} entries, got "
            f"{len(conditions)}. Pass at least one, or fit them in parts."
        )
    for name, inst in conditions.items():
        check_type(name, str, "A condition's name", "a string")
        check_type(inst, Condition, f"conditions[{name!r}]", "Epochs or an Evoked")
    named = {str(name): inst for name, inst in conditions.items()}
    named = _leaving_out(named, [name for name in named if is_empty(named[name])])
    for_each(list(map(label, named)), check_instance, named.values())
    size = sum(len(inst.times) * inst.info["nchan"] for inst in named.values())
    check_size(
        4 * size, "The conditions", "Crop or decimate them, or fit them in parts."
    )
    return named


def label(name: str) -> str | None:
    """Name a condition in a message, if it has a name."""
    return repr(name) if name else None


def is_empty(inst: Condition) -> bool:
    """Tell whether a condition is known to have no trial, or no value but 0 and NaN."""
    if isinstance(inst, mne.BaseEpochs):
        return not len(inst.events)
    picks = mne.pick_types(inst.info, meg=True, eeg=True, ref_meg=False)
    return inst.nave == 0 or (len(picks) > 0 and not (abs(inst.data[picks]) > 0).any())


def check_one_rate(infos: Mapping[str, mne.Info]) -> None:
    """Require one sampling rate."""
    (first, reference), *others = infos.items()
    for label, info in others:
        if abs(info["sfreq"] / reference["sfreq"] - 1) > 1e-6:
            raise ValueError(
                f"{label} is sampled at {info['sfreq']:g} Hz and {first} at "
                f"{reference['sfreq']:g} Hz. Resample them to one rate."
            )


def check_one_head(infos: Mapping[str, mne.Info]) -> None:
    """Require one rate, and in MEG one head position: there is one Forward."""
    check_one_rate(infos)
    places = [
        (label, info["dev_head_t"]["trans"])
        for label, info in infos.items()
        if info["dev_head_t"] and len(mne.pick_types(info, meg=True))
    ]
    for label, place in places[1:]:
        moved = (place - places[0][1])[:3] * [0.1, 0.1, 0.1, 1]
        if (shift := np.linalg.norm(moved, axis=0).max()) > _HEAD_SHIFT:
            raise ValueError(
                f"The head lies {1e3 * shift:.0f} mm apart in {label} and "
                f"{places[0][0]}. Bring the runs to one position, with the destination "
                "of mne.preprocessing.maxwell_filter, or fit them apart."
            )


def read_conditions(
    conditions: dict[str, Condition],
    names: dict[str, list[str]],
    times: Array,
    crop: bool = False,
) -> dict[str, Recording]:
    """Read the channels `names` of each, at the samples nearest to the `times` to fit.

    With `crop`, only the times that all have are kept around them too.
    """
    sfreq = next(iter(conditions.values())).info["sfreq"]
    shared = shared_times([inst.times for inst in conditions.values()], sfreq)

    def read(name: str, inst: Condition) -> Recording | None:
        if crop and len(inst.times) > len(shared):
            inst = inst.copy() if inst.preload else inst.copy().load_data()
            inst.crop(*inst.times[_nearest(inst, shared)][[0, -1]])
        own = _nearest(inst, times)
        try:
            recording = read_window(inst, names[name], own, len(conditions))
        except NoDataError:
            return None
        if not recording.data.any():
            return None
        return replace(recording, times=times.copy(), comment=name, label=label(name))

    labels, items = list(map(label, conditions)), conditions.values()
    each = for_each(labels, read, conditions, items).outcomes
    found = dict(zip(conditions, each, strict=True))
    return _leaving_out(found, [name for name in found if found[name] is None])


def without_dead(
    recordings: list[Recording], names: list[list[str]]
) -> list[list[str]]:
    """Leave out of each one's `names` those that are flat in it, but not in all."""
    live = [
        set(np.compress(np.ptp(r.series.data[r.series.usable], axis=0) != 0, own))
        for r, own in zip(recordings, names, strict=True)
    ]
    anywhere = set().union(*live)

    def kept(own: list[str], live: set[str]) -> list[str]:
        flat = anywhere - live if live else set()
        if dead := [name for name in own if name in flat]:
            warn(f"Flat but not marked bad, and left out: {listing(dead)}.")
        return [name for name in own if name not in dead]

    return for_each([r.label for r in recordings], kept, names, live).outcomes


def shared_times(axes: list[Array], sfreq: float) -> Array:
    """Return the times that all `axes` have, to within half a sample.

    They are those of the one whose samples come nearest to time 0.
    """
    firsts = np.array([times[0] for times in axes]) * sfreq
    chosen = np.abs(firsts - firsts.round()).round(3).argmin()
    shifts = np.rint(firsts - firsts[chosen]).astype(int)
    start, stop = shifts.max(), (shifts + list(map(len, axes))).min()
    if stop <= start:
        raise ValueError(
            "The recordings have no time in common. Align them, as with shift_time."
        )
    return axes[chosen][start:stop]


def _nearest(inst: Condition, times: Array) -> slice:
    start = round((times[0] - inst.times[0]) * inst.info["sfreq"])
    start = min(max(start, 0), len(inst.times) - len(times))
    return slice(start, start + len(times))


def _leaving_out(conditions: dict[str, Any], empty: list[str]) -> dict[str, Any]:
    listed = listing(list(map(repr, empty)))
    if len(empty) == len(conditions):
        raise ValueError(
            f"No condition has a trial, or any value but zero: {listed}. See "
            "epochs.drop_log, and loosen reject."
        )
    if empty:
        warn(f"These conditions have no trial or only zeros, and no result: {listed}.")
    return {name: inst for name, inst in conditions.items() if name not in empty}
