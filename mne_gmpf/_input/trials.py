"""Epochs as their average, and their scatter as replicates of its noise."""

from copy import copy

import mne
import numpy as np
from scipy.fft import dct

from .._typing import Array
from .checks import NoDataError, check_size, listing

_MOST_GROUPS, _FEWEST_GROUPS = 64, 6
_BUDGET = 20_000_000  # values in all the groups together


def average_and_replicates(
    epochs: mne.BaseEpochs, picks: Array, window: slice, share: int = 1
) -> tuple[Array, int, Array | None, str]:
    """Read `epochs` once: their average, its nave, replicates of its noise, a comment.

    The trials are dealt into a bounded number of groups. A replicate is a weighted sum
    of the groups in which the response cancels, (times, channels). Every trial has its
    part in each, as it has in the average. `share` conditions divide the groups.
    """
    size = len(picks) * len(epochs.times)
    check_size(
        _FEWEST_GROUPS * size, "The trials' scatter", "Crop or decimate the epochs."
    )
    n_groups = max(min(_BUDGET // size, _MOST_GROUPS) // share, _FEWEST_GROUPS)
    n_groups = min(n_groups, len(epochs.events))
    sums, counts = None, np.zeros(n_groups)
    codes: list[int] = []
    # lazy Epochs skip the rejected ones as they are read, and stay as they are
    trials = iter(copy(epochs))
    while (item := _next(trials)) is not None:
        trial, code = item[0][picks], item[1]
        if not (finite := np.isfinite(trial[:, window]).all(1)).all():
            raise ValueError(
                f"Epoch {len(codes)} has NaN or inf in "
                f"{listing([epochs.ch_names[k] for k in picks[~finite]])}. Remove "
                "it with epochs.drop, or add the channel to info['bads']."
            )
        if sums is None:
            sums = np.zeros((n_groups, *trial.shape), np.result_type(trial, float))
        sums[len(codes) % n_groups] += trial
        counts[len(codes) % n_groups] += 1
        codes.append(code)
    if sums is None:
        raise NoDataError(
            "epochs has no trial, or all were rejected. See epochs.drop_log, and "
            "loosen reject."
        )
    nave = len(codes)
    sums, counts = sums[:nave], counts[:nave]
    comment = " + ".join(
        name for name, code in epochs.event_id.items() if code in codes
    )
    average = sums.sum(0) / nave
    if len(sums) < _FEWEST_GROUPS:
        return average, nave, None, comment
    roots = np.sqrt(counts)[:, None]
    contrasts = np.linalg.qr(roots * dct(np.eye(len(sums)), norm="ortho"))[0][:, 1:]
    replicates = np.tensordot((contrasts / roots).T / np.sqrt(nave), sums, 1)
    # copies of one trial have no scatter, and say nothing of their noise
    varied = np.nanmax(np.abs(replicates[0])) > 1e-6 * np.nanmax(np.abs(average))
    return average, nave, replicates.swapaxes(1, 2) if varied else None, comment


def _next(trials: mne.BaseEpochs) -> tuple[Array, int] | None:
    try:
        return trials.__next__(return_event_id=True)
    except StopIteration:
        return None
