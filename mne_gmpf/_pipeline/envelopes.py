"""A rhythm's size over time: the RMS of its band."""

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len

from .._input.contrast import Contrast
from .._typing import Array

_AT_ONCE = 2_000_000  # values that are filtered together
_NOTCH = 0.5  # Hz on each side of a line of hum, at least


def envelopes(contrast: Contrast, rows: Array) -> Array:
    """Compute the RMS over trials of (n, channels) `rows` times the data, in the band.

    The filter cannot see across an edge of the data. Nearer to one than the inverse of
    the band's width, and in bad spans, the values are drawn from the nearest good ones.
    """
    sfreq, (low, high) = contrast.sides[0].recording.info["sfreq"], contrast.band
    edge, n = round(sfreq / (high - low)), len(contrast.times)
    longest = max(stretch.data.shape[2] for stretch in contrast.stretches)
    edge, samples, powers = min(edge, (longest - 1) // 2), [], []
    for data, inside, start in contrast.stretches:
        if data.shape[2] > 2 * edge:
            # all that bears on the window, and on the good samples nearest to it
            first = max(min(inside.start, data.shape[2] - edge) - 4 * edge - 1, 0)
            own = data[..., first : max(inside.stop, edge) + 4 * edge + 1]
            kept = np.arange(edge, own.shape[2] - edge)
            samples.append(kept + first + start - inside.start)
            powers.append(_power(own, rows, contrast, sfreq)[:, kept])
    at = np.concatenate(samples)
    return np.sqrt([np.interp(np.arange(n), at, x) for x in np.hstack(powers)])


def _power(trials: Array, rows: Array, contrast: Contrast, sfreq: float) -> Array:
    n, (low, high) = trials.shape[2], contrast.band
    margin = min(n - 1, round(2 * sfreq / (high - low)))
    size = next_fast_len(n + 2 * margin)
    frequencies = fftfreq(size, 1 / sfreq)
    # Sharp edges would ring. These let through as much power.
    within = np.minimum(frequencies - low, high - frequencies) / (high - low)
    gain = np.sin(np.pi / 2 * (2 * within + 1 / 2).clip(0, 1)) * (frequencies > 0)
    for line in contrast.lines:
        gain *= -np.expm1(-(((frequencies - line) / max(_NOTCH, 3 * sfreq / n)) ** 4))
    passed, total = np.flatnonzero(gain), np.zeros((len(rows), n))
    for part in np.array_split(trials, min(-(-trials.size // _AT_ONCE), len(trials))):
        centred = (part - part.mean(2, keepdims=True)).astype(np.float32)
        padded = np.pad(centred, [(0, 0), (0, 0), (margin, margin)], "reflect")
        spectrum = np.zeros((len(part), len(rows), size), np.complex64)
        spectrum[..., passed] = rows @ (fft(padded, size)[..., passed] * gain[passed])
        analytic = ifft(spectrum, overwrite_x=True)[..., margin : margin + n]
        total += 2 * np.square(np.abs(analytic), dtype=float).sum(0)
    return total / len(trials)
