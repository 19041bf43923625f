"""Conditions that are to share their dipoles: one head, and one time axis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import mne
import numpy as np

from .checks import (
    NoDataError,
    check_size,
    check_type,
    check_window,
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
    for_each(list(map(repr, named)), check_instance, named.values())
    size = sum(len(inst.times) * inst.info["nchan"] for inst in named.values())
    check_size(
        4 * size, "The conditions", "Crop or decimate them, or fit them in parts."
    )
    return named


def is_empty(inst: Condition) -> bool:
    """Tell whether a condition is known to have no trial, or no value but 0 and NaN."""
    if isinstance(inst, mne.BaseEpochs):
        return not len(inst.events)
    picks = mne.pick_types(inst.info, meg=True, eeg=True, ref_meg=False)
    return inst.nave == 0 or (len(picks) > 0 and not (abs(inst.data[picks]) > 0).any())


def check_one_head(infos: Mapping[str, mne.Info]) -> None:
    """Require one sampling rate, and in MEG one head position: there is one Forward."""
    (first, reference), *others = infos.items()
    for label, info in others:
        if abs(info["sfreq"] / reference["sfreq"] - 1) > 1e-6:
            raise ValueError(
                f"{label} is sampled at {info['sfreq']:g} Hz and {first} at "
                f"{reference['sfreq']:g} Hz. Resample them to one rate."
            )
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
    tmin: float | None,
    tmax: float | None,
    crop: bool = False,
) -> dict[str, Recording]:
    """Read the channels `names` of each, with one time axis for their windows.

    With `crop`, only the times that all have are kept around the windows too.
    """
    times, starts, count = shared_times(conditions)
    sfreq = next(iter(conditions.values())).info["sfreq"]
    window = check_window(times, sfreq, tmin, tmax)

    def read(name: str, inst: Condition, start: int) -> Recording | None:
        if crop and len(inst.times) > count:
            inst = inst.copy() if inst.preload else inst.copy().load_data()
            inst, start = inst.crop(*inst.times[[start, start + count - 1]]), 0
        own = slice(start + window.start, start + window.stop)
        try:
            recording = read_window(inst, names[name], own, len(conditions))
        except NoDataError:
            return None
        if not recording.data.any():
            return None
        return replace(
            recording, times=times[window].copy(), comment=name, label=repr(name)
        )

    labels, items = list(map(repr, conditions)), conditions.values()
    each = for_each(labels, read, conditions, items, starts).outcomes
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


def shared_times(insts: Mapping[str, Condition]) -> tuple[Any, list[int], int]:
    """Return the times that all have, each one's first of them, and their number.

    Samples may be offset. The times are those of the one that comes nearest to time 0.
    """
    sfreq = next(iter(insts.values())).info["sfreq"]
    firsts = np.array([inst.times[0] for inst in insts.values()]) * sfreq
    offsets = np.abs(firsts - firsts.round()).round(3)
    base = list(insts.values())[chosen := offsets.argmin()].times
    shifts = np.rint(firsts - firsts[chosen]).astype(int)
    ends = shifts + [len(inst.times) for inst in insts.values()]
    if (count := ends.min() - shifts.max()) < 1:
        raise ValueError(
            "The recordings have no time in common. Align them, as with shift_time."
        )
    return base[shifts.max() : ends.min()], (shifts.max() - shifts).tolist(), count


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
