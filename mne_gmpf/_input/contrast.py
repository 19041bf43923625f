"""A band of the data and of their reference, as Fourier coefficients of segments."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np
from scipy.fft import rfft, rfftfreq
from scipy.signal.windows import tukey

from .._noise.outliers import mains_lines
from .._typing import Array
from .checks import check_number, check_type, check_window, for_each, warn
from .recording import Recording, as_series
from .stretches import Stretch, read_stretches

Reference: TypeAlias = (
    mne.BaseEpochs | mne.io.BaseRaw | tuple[float | None, float | None] | None
)

_LONGEST = 2.0  # s of a segment
_PIECES = 8  # that a Raw is cut into, at least
_USED = 0.8  # the share of a Raw's good samples that its segments should hold
_FEWEST_TRIALS, _FEWEST_VALUES = 4, 100  # values: twice the band's width times the time
_SHOWN = 45.0  # Hz: spectra are kept up to here, or to twice the band's top
_FOR_RANK = 8, 4000  # trials or stretches, and samples of each


class Side(NamedTuple):
    """The data or the reference."""

    recording: Recording  # some of it as it is, for checks and for its rank
    spectra: Array  # (trials, segments, channels, frequencies): squares are densities
    weights: Array  # of the frequencies; zero for those that are not compared

    @property
    def rows(self) -> Array:
        """The (trials, rows, channels) to compare, whose mean square is a density."""
        chosen = self.weights > 0
        values = (self.spectra[..., chosen] * self.weights[chosen]).swapaxes(2, 3)
        parts = np.sqrt(2) * np.concatenate([values.real, values.imag], 1)
        return parts.reshape(len(parts), -1, parts.shape[3])


class Contrast(NamedTuple):
    """All that a rhythm's fit reads."""

    times: Array  # of the window
    stretches: list[Stretch]  # of the data
    sides: tuple[Side, Side]
    frequencies: Array
    band: tuple[float, float]
    lines: list[float]  # Hz, of the mains hum that was taken out
    flanked: bool  # whether the reference is the frequencies on both sides of the band

    def picked(self, kept: Array) -> "Contrast":
        """Keep the channels that are marked."""
        sides = [
            Side(
                replace(recording, series=replace(series, data=series.data[:, kept])),
                spectra[:, :, kept],
                weights,
            )
            for recording, spectra, weights in self.sides
            for series in [recording.series]
        ]
        return self._replace(
            stretches=[s._replace(data=s.data[:, kept]) for s in self.stretches],
            sides=(sides[0], sides[1]),
        )

    def against_flanks(self) -> "Contrast":
        """Take those frequencies for the reference."""
        own = self.sides[0]
        flanks = _flanks(own, self.frequencies, self.band)
        return self._replace(sides=(own, flanks), flanked=True)


def has_no_head(info: mne.Info) -> bool:
    """Tell whether MEG was recorded with no head in place, as in an empty room."""
    place = info["dev_head_t"]
    return place is None or bool(np.allclose(place["trans"], np.eye(4)))


def check_rhythm(inst: Any, reference: Any) -> dict[str, mne.Info]:
    """Check the types, and return the infos by their labels."""
    kinds = mne.BaseEpochs | mne.io.BaseRaw
    check_type(
        inst, kinds, "inst", "Epochs or a Raw", "An average has lost the rhythm."
    )
    if reference is None or (
        isinstance(reference, tuple | list) and len(reference) == 2
    ):
        return dict(inst=inst.info)
    check_type(reference, kinds, "reference", "Epochs, a Raw, a (tmin, tmax) or None")
    return dict(inst=inst.info, reference=reference.info)


def read_contrast(
    inst: Any, reference: Any, names: list[str], band: tuple, window: tuple
) -> Contrast:
    """Read the channels `names`."""
    sfreq = inst.info["sfreq"]
    sources = dict(inst=(inst, check_window(inst.times, sfreq, *window)))
    if reference is not None:
        sources["reference"] = _reference_window(*sources["inst"], reference)
    insts, windows = zip(*sources.values(), strict=True)
    band = _check_band(band, [own.info for own in insts])
    labels = list(sources) if reference is not None else [None]
    parts = for_each(labels, read_stretches, insts, [names] * len(insts), windows)[0]
    # One length for both, so that they take in as much from outside the band
    length = max(min(*map(_longest, parts), round(_LONGEST * sfreq)), 1)
    frequencies = rfftfreq(length, 1 / sfreq)
    frequencies = frequencies[frequencies <= max(2 * band[1], _SHOWN)]
    if min(band[1] - band[0], band[0]) * length < sfreq:
        raise ValueError(
            f"{band[0]:g} to {band[1]:g} Hz is too narrow or too slow for stretches of "
            f"{length / sfreq:.3g} s: they are too short, and resolve "
            f"{sfreq / length:.3g} Hz. Widen the band, or lengthen the window and the "
            "reference."
        )
    spectra, lines = _without_hum(parts, length, sfreq, frequencies, band)
    in_band = 1.0 * ((band[0] <= frequencies) & (frequencies <= band[1]))
    sides = [
        Side(_excerpt(own.info, part, label), values, in_band)
        for own, part, label, values in zip(insts, parts, labels, spectra, strict=True)
    ]
    for name, side in zip(sources, sides, strict=True):
        trials, segments = side.spectra.shape[:2]
        values = 2 * trials * segments * np.count_nonzero(side.weights)
        if trials < _FEWEST_TRIALS or values < _FEWEST_VALUES:
            raise ValueError(
                f"There is too little of {name}: {trials} trial(s) with {values} "
                f"values in the band, where {_FEWEST_TRIALS} and {_FEWEST_VALUES} are "
                "needed. It is too short: pass more trials or a longer window, or "
                "widen the band."
            )
    times = inst.times[windows[0]].copy()
    both = sides[0], sides[-1]
    contrast = Contrast(times, parts[0], both, frequencies, band, lines, False)
    return contrast.against_flanks() if reference is None else contrast


def _excerpt(info: mne.Info, stretches: list[Stretch], label: str | None) -> Recording:
    trials = [trial for stretch in stretches for trial in stretch.fitted]
    longest = sorted(trials, key=lambda trial: -trial.shape[1])[: _FOR_RANK[0]]
    data = np.hstack([trial[:, : _FOR_RANK[1]] for trial in longest])
    series = as_series(data, np.ones(data.shape[1], bool), slice(0, None), info)
    return Recording(info, series, np.zeros(0), 1, label=label)


def _flanks(side: Side, frequencies: Array, band: tuple[float, float]) -> Side:
    """Weigh the frequencies on both sides, as a power law through them has the band."""
    info, (low, high) = side.recording.info, band
    width = max((high - low) / 2, frequencies[1])
    passed = (max(info["highpass"] or 0, low / 3) <= frequencies) & (
        frequencies <= min(info["lowpass"] or np.inf, info["sfreq"] / 2)
    )
    below = passed & (low - width <= frequencies) & (frequencies < low)
    above = passed & (high < frequencies) & (frequencies <= high + width)
    if not (below.any() and above.any()):
        raise ValueError(
            f"With no reference, or an empty room, {low:g} to {high:g} Hz is compared "
            "with the frequencies on both sides, but the data are too short or too "
            "narrowly filtered to have them. Pass rest as the reference, narrow the "
            "band, or filter the data less."
        )
    power = np.square(np.abs(side.spectra)).mean((0, 1)) + 1e-300
    rise = np.median(np.log(power[:, above].mean(1) / power[:, below].mean(1)))
    slope = rise / np.log(frequencies[above].mean() / frequencies[below].mean())
    law = np.maximum(frequencies, frequencies[1]) ** slope
    weights = np.zeros(len(law))
    for flank in below, above:  # each counts half
        share = (below.sum() + above.sum()) / (2 * flank.sum())
        weights[flank] = np.sqrt(share * law[side.weights > 0].mean() / law[flank])
    return side._replace(weights=weights)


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


def _longest(stretches: list[Stretch]) -> int:
    """Find the longest segment that suits trials, or the stretches of a Raw."""
    lengths = np.array([stretch.fitted.shape[2] for stretch in stretches])
    if len(stretches[0].data) > 1:
        return int(lengths[0])
    lengths = np.sort(lengths)[::-1]
    enough = lengths[np.searchsorted(lengths.cumsum(), _USED * lengths.sum())]
    return int(min(enough, lengths.sum() // _PIECES))


def _without_hum(
    parts: list[list[Stretch]],
    length: int,
    sfreq: float,
    frequencies: Array,
    band: tuple[float, float],
) -> tuple[list[Array], list[float]]:
    """Compute the spectra of both sides, less any hum that either has near the band."""
    spectra = [_spectra(part, length, sfreq, len(frequencies), []) for part in parts]
    reach = (band[1] - band[0]) / 2 + 2 * sfreq / length
    near = band[0] - reach, band[1] + reach
    lines = sorted({f for x in spectra for f in mains_lines(x, frequencies, *near)})
    if lines:
        warn(
            f"There is mains hum at {lines[0]:g} Hz, in or beside the band. It was "
            "taken out, and with it any rhythm of just that frequency."
        )
        spectra = [_spectra(x, length, sfreq, len(frequencies), lines) for x in parts]
    return spectra, lines


def _spectra(
    stretches: list[Stretch], length: int, sfreq: float, count: int, lines: list[float]
) -> Array:
    """Cut the trials into tapered segments; those of a single one count as trials."""
    # A slope would leak into the band, and so would `lines`, whose size and pitch drift
    times = np.arange(length) / sfreq
    waves = [f(2 * np.pi * line * times) for line in lines for f in (np.cos, np.sin)]
    trends = [times**k * wave for k in range(2 + int(length / sfreq)) for wave in waves]
    trends += [np.ones(length), times]
    basis = np.linalg.qr(np.transpose(trends))[0]
    taper = tukey(length + 2)[1:-1]
    taper *= np.sqrt(2 / sfreq / (taper @ taper))
    single, segments = len(stretches[0].data) == 1, []
    for data in (stretch.fitted for stretch in stretches):
        n = data.shape[2]
        pieces = (n >= length) * round(n / length) if single else -(-n // length)
        for start in np.linspace(0, n - length, pieces).round().astype(int):
            segment = data[..., start : start + length]
            segment = segment - segment @ basis @ basis.T
            segments.append(rfft(segment * taper)[..., :count].copy())
    return np.stack(segments, 0 if single else 1)
