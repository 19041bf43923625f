"""The stretch of data to fit, taken from an Evoked or a Raw, and checked."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._filter.clock import Clock
from .._head.head import Setup
from .._typing import Array
from .checks import check_size, check_type, check_window, warn
from .sensors import find

_CHANCE_OFFSET = 0.15  # s: over a baseline this long, noise may average to its own size
_SHORTEST_BASELINE = 0.08  # s: in less, slow noise looks like an offset


@dataclass(frozen=True, eq=False)
class Recording:
    """Evenly sampled data, in the channel order of the head model."""

    info: mne.Info  # see `fitted_info`
    data: Array  # (channels, times)
    times: Array
    kept: Array  # the samples that are fitted; the others are zero in `data`
    nave: float
    comment: str | None


def fitted_info(info: mne.Info, setup: Setup) -> mne.Info:
    """Copy `info` for a result: the channels used, in the user's order, projected."""
    picked = mne.pick_info(
        info, np.sort(find(info, setup.sensors.names)), verbose="error"
    )
    for projection in picked["projs"]:
        projection["active"] = True
    return picked


def clock_for(info: mne.Info) -> Clock:
    """Choose the filter's time scales for a recording."""
    nyquist = info["sfreq"] / 2
    lowpass = info["lowpass"] if 0 < (info["lowpass"] or 0) < nyquist else nyquist
    return Clock.for_band(info["sfreq"], info["highpass"] or 0.0, lowpass)


def check_instance(inst: Any) -> None:
    """Require an average or continuous data."""
    cure = "Read one condition with mne.read_evokeds(fname, condition)."
    if isinstance(inst, mne.BaseEpochs):
        cure = "Use fit_epochs for single trials, or pass epochs.average()."
    check_type(inst, mne.Evoked | mne.io.BaseRaw, "evoked", "an Evoked or a Raw", cure)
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
    inst: mne.Evoked | mne.io.BaseRaw,
    setup: Setup,
    tmin: float | None,
    tmax: float | None,
) -> Recording:
    """Cut out the channels and times to fit."""
    window = check_window(inst.times, inst.info["sfreq"], tmin, tmax)
    times, picks = inst.times[window].copy(), find(inst.info, setup.sensors.names)
    check_size(
        len(times) * len(picks), "The data", "Fit less at a time, with tmin and tmax."
    )
    info = fitted_info(inst.info, setup)
    if isinstance(inst, mne.Evoked):
        data, kept = inst.data[picks, window], np.arange(len(times))
        setup.sensors.check_data(data, "evoked")
        recording = Recording(info, data, times, kept, inst.nave, inst.comment)
        baseline = inst.data[picks][:, inst.times < 0]
    else:
        good, good_times = inst.get_data(
            picks,
            window.start,
            window.stop,
            reject_by_annotation="omit",
            return_times=True,
        )
        if not len(good_times):
            raise ValueError(
                "The Raw is annotated as bad from tmin to tmax. Choose other times."
            )
        setup.sensors.check_data(good, "raw")
        kept = np.rint((good_times - times[0]) * inst.info["sfreq"]).astype(int)
        baseline, data = good[:, :0], np.zeros((len(picks), len(times)))
        data[:, kept] = good
        recording = Recording(info, data, times, kept, 1, None)
    warn_misleading(recording, baseline, setup)
    return recording


def warn_misleading(recording: Recording, baseline: Array, setup: Setup) -> None:
    """Warn of flat channels and of an offset. `baseline` is the data before time 0."""
    sensors, data = setup.sensors, recording.data[:, recording.kept]
    if not np.isfinite(baseline).all():
        baseline = baseline[:, :0]
    sensors.warn_flat(np.hstack([baseline, data]))
    shortest = _SHORTEST_BASELINE * recording.info["sfreq"]
    has_baseline = baseline.shape[1] >= shortest
    if not has_baseline and data.shape[1] < shortest:
        return
    whitened = sensors.whitener @ (baseline if has_baseline else data)
    whole_offset = np.square(whitened.mean(1)).mean()
    if has_baseline:
        chance = max(_CHANCE_OFFSET * recording.info["sfreq"] / baseline.shape[1], 0.4)
    else:  # a steady source is no offset: look where sources barely reach
        whitened, chance = setup.model.quiet.T @ whitened, 1.5
    offset, noise = np.square(whitened.mean(1)).mean(), whitened.var(1).mean()
    if offset > max(chance * noise, 0.5 / recording.nave, 0.05 * whole_offset):
        warn(
            "The data have an offset of the size of their noise or more, which "
            "may be fitted as a source. Apply a baseline correction, as with "
            "apply_baseline((None, 0)), or a high-pass filter."
        )
