"""The past of a stream, and the noise that is learned from it as the data come in."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

import mne
import numpy as np
from scipy.fft import next_fast_len

from .. import _hyperparameters as hyper
from .._head.head import Head
from .._input.recording import Recording, as_series
from .._noise.series import spectrum_of
from .._noise.spectrum import Spectrum
from .._record.assemble import Assembler
from .._typing import Array
from .doubts import warn_of_offset
from .whitening import whiten

# The components are learned again each time the data have grown by this factor, and at
# least every so many seconds, from as many
_SPATIAL_GROWTH, _SPATIAL_MEMORY = 3, 10.0
_SPECTRAL_GROWTH = 1.5  # the same for the spectrum, whose memory is its context


class LiveNoise:
    """Keeps the samples, for a filter that looks at the last `memory` of them."""

    assembler: Assembler  # with the components; both are set once it is `ready`
    whitener: Array

    def __init__(
        self,
        head: Head,
        info: mne.Info,
        names: list[str],
        nave: float,
        settings: dict[str, Any],
        memory: int,
    ) -> None:
        self._info, self._nave, self._settings = info, nave, settings
        self.setup = head.setup(info, names, settings["n_dipoles"])
        # Lengths, in samples
        self._memory, sfreq = memory, info["sfreq"]
        self.context = next_fast_len(
            max(round(2 * hyper.CONTEXT * sfreq), memory), True
        )
        self._longest_wait = max(round(_SPATIAL_MEMORY * sfreq), self.context)
        self._learns = self.setup.sensors.noise_cov is None
        self.past: deque[Array] = deque(
            maxlen=self._longest_wait if self._learns else self.context
        )
        self.white: deque[Array] = deque(maxlen=self.context)
        self.n_seen = self._spectrum_due = 0
        # without a covariance, the first data serve only to learn the noise
        self._spatial_due = 2 * memory * self._learns
        self._sensors_known = False  # since the components were last learned
        self.ready = False
        self.spectrum: Spectrum | None = None  # of the present components

    def append(self, sample: Array) -> None:
        """Take the next sample of the channels."""
        self.past.append(sample)
        self.n_seen += 1

    def admit(self, n: int) -> bool:
        """Whiten the last `n` samples; tell if they are data, and no dropout."""
        fresh = newest(self.past, n)
        if not fresh.any():
            self._spatial_due += n
            return False
        if self.ready:
            self.white.extend(map(np.copy, fresh @ self.whitener.T))
        return True

    def renew(self, beforehand: Callable[[], None]) -> bool:
        """Learn the next of sensors, components and spectrum; tell if any was due.

        `beforehand` is called before the past becomes the measure of the noise.
        """
        components = self.n_seen >= self._spatial_due
        if components and not self._sensors_known:
            self._learn_sensors()
            if self.ready:
                return True
        if not (components or (self.spectrum and self.n_seen >= self._spectrum_due)):
            return False
        beforehand()
        (self._learn_components if components else self._learn_spectrum)()
        return True

    def spectrum_over(self, n: int) -> Spectrum:
        """Return a spectrum of at least `n` samples, which is learned if need be."""
        if self.spectrum is None or self.spectrum.n_times < n:
            return self._learn_spectrum()
        return self.spectrum

    def _recorded(self) -> Array:
        """Return the (channels, samples) past, without its dropouts."""
        past = np.array(self.past)
        return (past if (kept := past.any(1)).all() else past[kept]).T

    def _learn_sensors(self) -> None:
        """Look for dimensions that the data lack."""
        data, self._sensors_known = self._recorded(), True
        if data.shape[1] > self._memory:
            names, known = self.setup.sensors.names, self._settings["n_dipoles"]
            self.setup = self.setup.head.setup(self._info, names, known, data)
            self.setup.sensors.warn_flat(data)

    def _learn_components(self) -> None:
        data, info, self._sensors_known = self._recorded(), self._info, False
        n = data.shape[1]
        series = as_series(
            data, np.ones(n, bool), slice(max(n - self._memory, 0), n), info
        )
        if self._learns and self._memory < n < 2 * self.context:
            series = replace(series, quiet=slice(0, n - self._memory))
        recording = Recording(info, series, np.zeros(0), self._nave, continuous=True)
        head, (series,) = whiten(self.setup, [recording])
        if 2 * self._memory <= n < self.context:
            warn_of_offset(series)
        self.white = deque(map(np.copy, series.data[-self.context :]), self.context)
        self._series = replace(series, data=np.zeros(0), usable=np.zeros(0), quiet=None)
        if not self.ready or head.mapper is not self.assembler.head.mapper:
            self.assembler = Assembler(self.setup, head, info, self._settings)
            self.whitener = np.sqrt(self._nave) * self.assembler.whitener
            self.ready, self.spectrum = True, None
        wait = (_SPATIAL_GROWTH - 1) * (n if n < len(self.past) else self.n_seen)
        self._spatial_due = self.n_seen + int(
            np.clip(wait, self._memory, self._longest_wait)
        )

    def _learn_spectrum(self) -> Spectrum:
        series = replace(self._series, data=np.array(self.white))
        self.spectrum = spectrum_of(
            [series], np.arange(len(self.white)), self.assembler.head.model.seen
        )
        self._spectrum_due = min(
            int(_SPECTRAL_GROWTH * self.n_seen), self.n_seen + self.context
        )
        return self.spectrum


def newest(samples: deque[Array], n: int) -> Array:
    """Stack the last `n` of some samples."""
    return np.array(list(islice(reversed(samples), n))[::-1])
