"""A band of the data and of their reference, as Fourier coefficients of segments."""

from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.fft import rfft, rfftfreq
from scipy.signal import detrend
from scipy.signal.windows import tukey

from .._typing import Array
from .checks import check_number, check_size, check_type, check_window
from .recording import Recording, as_series, read_recording
from .sensors import find

_LONGEST = 2.0  # s of a segment
_FEWEST_TRIALS, _FEWEST_VALUES = 4, 100  # values: twice the band's width times the time
_SHOWN = 45.0  # Hz: spectra are kept up to here, or to twice the band's top


class Side(NamedTuple):
    """The data or the reference."""

    spectra: Array  # (trials, segments, channels, frequencies): squares are densities
    in_band: Array  # marks the frequencies

    @property
    def rows(self) -> Array:
        """The band as (trials, rows, channels), whose mean square is its density."""
        values = self.spectra[..., self.in_band].swapaxes(2, 3)
        parts = np.concatenate([values.real, values.imag], 1)
        return np.sqrt(2, dtype=parts.dtype) * parts.reshape(
            len(parts), -1, parts.shape[3]
        )


class Contrast(NamedTuple):
    """All that a rhythm's fit reads."""

    recording: Recording  # holds the first trial, for its times and checks
    trials: Array  # (trials, channels, times) of the window; a Raw is one trial
    sides: tuple[Side, Side]
    frequencies: Array
    band: tuple[float, float]


def check_rhythm(inst: Any, reference: Any) -> dict[str, mne.Info]:
    """Check the types, and return the infos that must agree."""
    kinds = mne.BaseEpochs | mne.io.BaseRaw
    check_type(
        inst, kinds, "inst", "Epochs or a Raw", "An average has lost the rhythm."
    )
    if isinstance(reference, tuple | list) and len(reference) == 2:
        return dict(inst=inst.info)
    check_type(reference, kinds, "reference", "Epochs, a Raw or a (tmin, tmax)")
    return dict(inst=inst.info, reference=reference.info)


def read_contrast(
    inst: Any, reference: Any, names: list[str], band: tuple, window: tuple
) -> Contrast:
    """Read the channels `names`."""
    sfreq = inst.info["sfreq"]
    fitted = check_window(inst.times, sfreq, *window)
    other, compared = _reference_window(inst, fitted, reference)
    band = _check_band(band, [inst.info, other.info])
    parts = [_read(*pair, names) for pair in ((inst, fitted), (other, compared))]
    # One length for both, so that they take in as much from outside the band
    lengths = [data.shape[2] // (1 if len(data) > 1 else 8) for data, _ in parts]
    length = max(min(*lengths, round(_LONGEST * sfreq)), 1)
    frequencies = rfftfreq(length, 1 / sfreq)
    frequencies = frequencies[frequencies <= max(2 * band[1], _SHOWN)]
    in_band = (band[0] <= frequencies) & (frequencies <= band[1])
    if min(band[1] - band[0], band[0]) * length < sfreq:
        raise ValueError(
            f"{band[0]:g} to {band[1]:g} Hz is too narrow or too slow for windows of "
            f"{length / sfreq:.3g} s, which resolve {sfreq / length:.3g} Hz. Widen the "
            "band, or lengthen the window and the reference."
        )
    active, rest = (
        Side(_spectra(*part, length, sfreq, len(frequencies)), in_band)
        for part in parts
    )
    for name, side in (("inst", active), ("reference", rest)):
        trials, segments = side.spectra.shape[:2]
        values = 2 * trials * segments * in_band.sum()
        if trials < _FEWEST_TRIALS or values < _FEWEST_VALUES:
            raise ValueError(
                f"There is too little of {name}: {trials} trial(s) with {values} "
                f"values in the band, where {_FEWEST_TRIALS} and {_FEWEST_VALUES} are "
                "needed. Pass more trials or a longer window, or widen the band."
            )
    trials, usable = parts[0]
    series = as_series(trials[0], usable, slice(0, len(usable)), inst.info)
    comment = f"{band[0]:g} to {band[1]:g} Hz"
    recording = Recording(inst.info, series, inst.times[fitted].copy(), 1, comment)
    return Contrast(recording, trials, (active, rest), frequencies, band)


def _reference_window(inst: Any, fitted: slice, reference: Any) -> tuple[Any, slice]:
    sfreq, times = inst.info["sfreq"], inst.times[fitted]
    if isinstance(reference, tuple | list):
        window = check_window(
            inst.times, sfreq, reference[0], reference[1], "reference"
        )
        if min(window.stop, fitted.stop) - max(window.start, fitted.start) > 1:
            raise ValueError(
                f"reference={tuple(reference)} overlaps the fitted window, which runs "
                f"from {times[0]:.4g} to {times[-1]:.4g} s. Change tmin and tmax."
            )
        return inst, window
    own, slack = reference.times, 0.5 / sfreq
    holds = own[0] - slack < times[0] and times[-1] < own[-1] + slack
    if (
        isinstance(reference, mne.BaseEpochs)
        and isinstance(inst, mne.BaseEpochs)
        and holds
    ):
        return reference, check_window(own, sfreq, times[0], times[-1])
    return reference, slice(0, len(own))


def _check_band(band: tuple, infos: list[mne.Info]) -> tuple[float, float]:
    low, high = (
        check_number(x, name, 0) for x, name in zip(band, ("fmin", "fmax"), strict=True)
    )
    if low >= high:
        raise ValueError(f"fmin={low:g} must be below fmax={high:g}. Swap them.")
    for info in infos:
        passed = (
            info["highpass"] or 0,
            min(info["lowpass"] or np.inf, info["sfreq"] / 2),
        )
        if low < passed[0] - 1e-3 or high > passed[1] + 1e-3:
            raise ValueError(
                f"{low:g} to {high:g} Hz reaches outside the {passed[0]:g} to "
                f"{passed[1]:g} Hz that the data's filters pass. Narrow the band, or "
                "filter the data less."
            )
    return low, high


def _read(inst: Any, window: slice, names: list[str]) -> tuple[Array, Array]:
    """Return (trials, channels, times) data, and which of the times are usable."""
    if isinstance(inst, mne.io.BaseRaw):
        series = read_recording(inst, names, *inst.times[window][[0, -1]]).series
        data, usable = series.data[series.window].T[None], series.usable[series.window]
    else:
        size = len(inst.events) * len(names) * len(inst.times)
        check_size(size, "The epochs", "Crop or decimate them, or take fewer.")
        if len(inst.events):
            # reading lazy Epochs would drop the rejected ones from the user's
            inst = inst if inst.preload else inst.copy().load_data()
        if not len(inst.events):
            raise ValueError("The epochs have no trial left. See epochs.drop_log.")
        data = inst.get_data(copy=False)[..., window][:, find(inst.info, names)]
        usable = np.ones(data.shape[2], bool)
    if np.iscomplexobj(data) or not np.isfinite(data).all():
        raise ValueError(
            "The data or the reference are complex, or have NaN or inf. Pass the real "
            "signal, and mark such channels or times as bad."
        )
    return data, usable


def _spectra(
    data: Array, usable: Array, length: int, sfreq: float, count: int
) -> Array:
    """Cut the trials into tapered segments; those of a single one count as trials."""
    n = data.shape[2]
    pieces = n // length if len(data) == 1 else -(-n // length)
    even = np.linspace(0, n - length, pieces).round().astype(int)
    starts = [start for start in even if usable[start : start + length].all()]
    taper = tukey(length + 2)[1:-1]
    # A slope would leak into the band. Removing it is linear, as is all the rest.
    transform = rfft(detrend(np.eye(length)) * taper)[:, :count]
    transform *= np.sqrt(2 / sfreq / (taper @ taper))
    real = np.ascontiguousarray(transform).view(float)
    spectra = np.zeros((len(data), len(starts), data.shape[1], count), np.complex128)
    for k, start in enumerate(starts):
        spectra[:, k] = (data[..., start : start + length] @ real).view(complex)
    return spectra.swapaxes(0, 1) if len(data) == 1 else spectra
