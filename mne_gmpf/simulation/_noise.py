"""Noise: just what a covariance says, or with a brain's spectrum."""

import mne
import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.signal import butter, sosfiltfilt

from .._typing import Array
from ..datasets import HeadModel

_FILTER_ORDER = 4  # Butterworth, run forwards and backwards
_SLOWEST_DRIFT = 0.05  # Hz
_BASELINE = 0.2  # s: the stretch within which the noise has the given covariance
_PAUSE = (0.2, 0.6)  # s between trials
_NULL_EIGENVALUE = 1e-6  # of a correlation matrix: what projectors leave
_BLOCK = 32  # components made at a time, to bound the memory
_RHYTHM_DIPOLES = 3
_RHYTHM_VARIANCE = 0.25  # relative to the noise's
_RHYTHM_WIDTH = 0.08  # relative to its frequency
_BURST_RATE = 0.5  # Hz: the bandwidth of the envelope
_POSTERIOR = 0.15  # the share of the source points that counts as the back


def stationary_noise(
    noise_cov: mne.Covariance, info: mne.Info, n_times: int, rng: np.random.Generator
) -> Array:
    """Draw low-passed noise that has one spectrum in all spatial components."""
    scale, values, vectors = _components(noise_cov, info)
    root = scale[:, None] * (vectors * np.sqrt(values)) @ vectors.T
    if info["lowpass"] >= info["sfreq"] / 2:
        return root @ rng.standard_normal((len(scale), n_times))
    pad = int(8 * info["sfreq"] / info["lowpass"])
    sos = butter(_FILTER_ORDER, info["lowpass"], fs=info["sfreq"], output="sos")
    slow = sosfiltfilt(sos, rng.standard_normal((len(scale), n_times + 2 * pad)))
    gain = np.linalg.norm(sosfiltfilt(sos, np.eye(1, 2 * pad, pad)))
    return root @ slow[:, pad:-pad] / gain


def ongoing_noise(
    head: HeadModel,
    info: mne.Info,
    n_trials: int,
    n_times: int,
    slope: float,
    rhythm: float | None,
    hum: float | None,
    rng: np.random.Generator,
) -> Array:
    """Cut (trials, channels, times) from one long recording of noise."""
    session = _Session(info, n_trials, n_times, rng)
    scale, values, vectors = _components(head.noise_cov, info)
    white = values.clip(max=np.median(values[values > _NULL_EIGENVALUE]))
    flat = session.normalised(np.ones_like(session.freqs))
    falling = session.normalised(np.hypot(session.freqs, _SLOWEST_DRIFT) ** -slope)
    courses = np.empty((n_trials, len(values), n_times))
    for first in range(0, len(values), _BLOCK):
        block = slice(first, first + _BLOCK)
        power = np.outer(white[block], flat) + np.outer(
            (values - white)[block], falling
        )
        courses[:, block] = session.cut(session.draw(power))
    data = scale[:, None] * vectors @ courses
    if rhythm is not None:
        fields = _posterior_fields(head.forward, scale, rng)
        data += fields @ session.cut(session.filtered(_bursts(session, rhythm)))
    if hum is not None:
        pattern = scale * rng.standard_normal(len(scale))
        phase = 2 * np.pi * (hum * session.samples / info["sfreq"] + rng.random())
        wave = np.sqrt(2) * _passband(info, np.array(hum)) * np.sin(phase)
        data += pattern[:, None] * wave[:, None]
    return data


class _Session:
    """A long recording's frequencies, and the samples of its trials."""

    def __init__(
        self, info: mne.Info, n_trials: int, n_times: int, rng: np.random.Generator
    ) -> None:
        sfreq, self._rng = info["sfreq"], rng
        pauses = (sfreq * rng.uniform(*_PAUSE, n_trials)).astype(int)
        onsets = np.cumsum(n_times + pauses) - n_times
        self.samples = onsets[:, None] + np.arange(n_times)
        # what an FFT makes is periodic: the end must not lead back to the start
        spare = int(sfreq / (2 * _SLOWEST_DRIFT))
        self._length = next_fast_len(int(self.samples.max()) + spare, real=True)
        self.freqs = rfftfreq(self._length, 1 / sfreq)
        self._gain = _passband(info, self.freqs)

    def normalised(self, power: Array) -> Array:
        """Filter a spectrum, and give it unit variance about a baseline's mean."""
        power = power * self._gain**2
        return power / (power @ (1 - np.sinc(self.freqs * _BASELINE) ** 2))

    def draw(self, power: Array) -> Array:
        """Draw Gaussian signals with these variances at each frequency."""
        parts = self._rng.standard_normal((*power.shape, 2), np.float32)
        # single precision is ample for noise, and twice as fast
        spectrum = parts.view(np.complex64)[..., 0] * np.sqrt(power, dtype=np.float32)
        return irfft(spectrum, self._length, norm="forward") / 2

    def filtered(self, signals: Array) -> Array:
        return irfft(rfft(signals) * self._gain, self._length)

    def cut(self, signals: Array) -> Array:
        return signals[:, self.samples].swapaxes(0, 1)


def _components(noise_cov: mne.Covariance, info: mne.Info) -> tuple[Array, ...]:
    """Return the channels' deviations, and their correlation's eigenpairs."""
    cov = mne.pick_channels_cov(
        noise_cov, info.ch_names, [], ordered=True, verbose="error"
    )
    matrix = np.diag(cov.data) if cov["diag"] else cov.data
    scale = np.sqrt(matrix.diagonal())  # the channel types' units lie far apart
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return scale, values.clip(0), vectors


def _passband(info: mne.Info, freqs: Array) -> Array:
    """Compute the amplitude gain of the filters that `info` names."""
    gain, steepness = np.ones_like(freqs, float), 2 * _FILTER_ORDER
    if info["lowpass"] < info["sfreq"] / 2:
        gain = gain / (1 + (freqs / info["lowpass"]) ** steepness)
    if info["highpass"] > 0:
        rise = (freqs / info["highpass"]) ** steepness
        gain = gain * rise / (1 + rise)
    return gain


def _bursts(session: _Session, frequency: float) -> Array:
    """Draw oscillations of unit variance that are silent half of the time."""
    carrier, envelope = (
        session.draw(
            np.tile(
                np.exp(-((session.freqs - f) ** 2) / (2 * sd**2)), (_RHYTHM_DIPOLES, 1)
            )
        )
        for f, sd in (
            (frequency, max(_RHYTHM_WIDTH * frequency, session.freqs[1])),
            (0.0, _BURST_RATE),
        )
    )
    bursts = carrier * (envelope - np.median(envelope, 1, keepdims=True)).clip(0)
    return bursts / bursts.std(1, keepdims=True)


def _posterior_fields(
    forward: mne.Forward, scale: Array, rng: np.random.Generator
) -> Array:
    """Draw the (channels, dipoles) fields of the rhythm's generators."""
    front = forward["source_rr"][:, 1]
    back = np.flatnonzero(front <= np.quantile(front, _POSTERIOR))
    gain = forward["sol"]["data"].reshape(len(scale), len(front), -1)
    gain = gain[:, rng.choice(back, _RHYTHM_DIPOLES)].astype(float)
    fields = (gain * rng.standard_normal(gain.shape[1:])).sum(2)
    variance = np.square(fields / scale[:, None]).sum(1).mean()
    return fields * np.sqrt(_RHYTHM_VARIANCE / variance)
