"""The data to fit, taken from an Evoked, Epochs or a Raw, and checked."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._noise.series import Series
from .._typing import Array
from .checks import check_size, check_type, check_window
from .projections import picked_and_referenced
from .sensors import find, passband
from .trials import average_and_replicates

_RAW_MARGIN = 10.0  # s of a Raw on each side of the window, to learn the noise from


@dataclass(frozen=True, eq=False)
class Recording:
    """Data in the channel order of the head model."""

    info: mne.Info  # of the data as they were given
    series: Series  # (samples, channels)
    times: Array  # of the window
    nave: float
    comment: str | None = None
    trial: int | None = None
    continuous: bool = False  # so that any of it shows the noise
    label: str | None = None  # names it in messages, if it is one of several

    @property
    def data(self) -> Array:
        """The (channels, times) data of the window."""
        return self.series.data[self.series.window].T

    @property
    def samples(self) -> Array:
        """All (channels, samples) data that are usable, with some replicates."""
        series = self.series
        if series.replicates is None:
            return series.data[series.usable].T
        return np.vstack(
            [series.data[series.usable], *series.replicates[:8, series.usable]]
        ).T


def fitted_info(info: mne.Info, names: list[str]) -> mne.Info:
    """Copy `info` for a result: the channels used, in the user's order, projected."""
    picked = picked_and_referenced(info, np.sort(find(info, names))).copy()
    for projection in picked["projs"]:
        projection["active"] = True
    return picked


def check_instance(inst: Any) -> None:
    """Require an average, trials or continuous data."""
    kinds = mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw
    cure = "Read one condition with mne.read_evokeds(fname, condition)."
    check_type(inst, kinds, "evoked", "an Evoked, Epochs or a Raw", cure)
    if isinstance(inst, mne.Evoked):
        if inst.kind == "standard_error":
            raise ValueError(
                "evoked holds a standard error, which no source can produce. Pass the "
                "average."
            )
        if not 0 < inst.nave < np.inf:
            raise ValueError(
                f"evoked.nave is {inst.nave}. Set it to the number of averaged trials."
            )


def read_recording(
    inst: mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw,
    names: list[str],
    tmin: float | None,
    tmax: float | None,
) -> Recording:
    """Take the channels `names`, and mark the times to fit."""
    window = check_window(inst.times, inst.info["sfreq"], tmin, tmax)
    return read_window(inst, names, window)


def read_window(
    inst: mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw,
    names: list[str],
    window: slice,
    n_conditions: int = 1,
) -> Recording:
    """Do the same for the samples `window`."""
    cure = "Fit less at a time, with tmin and tmax."
    check_size((window.stop - window.start) * len(names), "The data", cure)
    picks, info = find(inst.info, names), inst.info
    if isinstance(inst, mne.io.BaseRaw):
        series = _read_raw(inst, picks, window)
        return Recording(info, series, inst.times[window].copy(), 1, continuous=True)
    if isinstance(inst, mne.Evoked):
        return from_epoch(inst, inst.data[picks], window, inst.nave, inst.comment)
    average, nave, replicates, comment = average_and_replicates(
        inst, picks, window, n_conditions
    )
    recording = from_epoch(inst, average, window, nave, comment)
    if replicates is not None:
        replicates[:, ~recording.series.usable] = 0
    return replace(recording, series=replace(recording.series, replicates=replicates))


def from_epoch(
    inst: mne.Evoked | mne.BaseEpochs,
    data: Array,
    window: slice,
    nave: float,
    comment: str | None,
) -> Recording:
    """Wrap (channels, times) `data` that have the times and the baseline of `inst`."""
    info, times = inst.info, inst.times
    baseline = None if inst.baseline is None else _between(times, *inst.baseline)
    # a baseline that has been cropped away since is no longer there to be allowed for
    if baseline and not _is_zero_mean(data, baseline):
        baseline = None
    quiet = baseline or _between(times, None, 0)
    if quiet and quiet.start < window.stop <= quiet.stop:
        # the user is asking what happens there
        quiet = slice(quiet.start, max(window.start, quiet.start))
    series = as_series(data, np.ones(len(times), bool), window, info)
    series = replace(series, baseline=baseline, quiet=quiet)
    comment = None if comment is None else str(comment)  # NumPy's has another repr
    return Recording(info, series, times[window].copy(), nave, comment)


def as_series(data: Array, usable: Array, window: slice, info: mne.Info) -> Series:
    """Copy (channels, samples) `data`. Outside the window, NaN only makes a gap."""
    inside = np.zeros(len(usable), bool)
    inside[window] = True
    usable = usable & (inside | np.isfinite(data).all(0))
    samples = np.zeros(data.shape[::-1], np.result_type(data, float))
    np.copyto(samples, data.T, where=usable[:, None])
    highpass = 2 * (info["highpass"] or 0) / info["sfreq"]
    return Series(samples, usable, window, info["sfreq"], (highpass, passband(info)))


def _read_raw(raw: mne.io.BaseRaw, picks: Array, window: slice) -> Series:
    sfreq = raw.info["sfreq"]
    start = max(window.start - round(_RAW_MARGIN * sfreq), 0)
    stop = min(window.stop + round(_RAW_MARGIN * sfreq), raw.n_times)
    good, times = raw.get_data(
        picks, start, stop, reject_by_annotation="omit", return_times=True
    )
    data, usable = (
        np.zeros((len(picks), stop - start), good.dtype),
        np.zeros(stop - start, bool),
    )
    kept = np.rint(times * sfreq).astype(int) - start
    data[:, kept], usable[kept] = good, True
    window = slice(window.start - start, window.stop - start)
    if not usable[window].any():
        raise ValueError(
            "The Raw is annotated as bad from tmin to tmax. Choose other times."
        )
    return as_series(data, usable, window, raw.info)


def _between(times: Array, start: float | None, stop: float | None) -> slice | None:
    slack = 1e-7  # s: a file keeps the limits in single precision
    first = 0 if start is None else int(np.searchsorted(times, start - slack))
    end = len(times) if stop is None else int(np.searchsorted(times, stop + slack))
    return slice(first, end) if end > first else None


def _is_zero_mean(data: Array, baseline: slice) -> bool:
    return bool(
        np.median(np.abs(data[:, baseline].mean(1)) / (np.abs(data).max(1) + 1e-300))
        < 0.01
    )
