"""The filter on live data: its noise model is renewed as the data come in."""

from collections import deque
from dataclasses import replace
from itertools import islice
from typing import Any

import mne
import numpy as np
from scipy.fft import next_fast_len

from .. import _hyperparameters as hyper
from .._filter.filter import GibbsFilter
from .._head.artefacts import Artefacts
from .._head.head import Head, Whitened
from .._input.recording import Recording, as_series
from .._model.configuration import Configuration
from .._model.window import Window
from .._noise.series import spectrum_of
from .._noise.spectrum import Spectrum
from .._record.assemble import Assembler
from .._smoother.present import Present
from .._typing import Array
from .doubts import warn_of_offset
from .fit import engine_for
from .whitening import whiten

_STEP = 0.018  # s
_LEAST_WAITED = 3  # steps in a calm, or one for each dipole
_LOUD, _FADED = 1.3, 0.05  # the powers that end it, of the rest and of a dipole
# The components are learned again each time the data have grown by this factor, and at
# least every so many seconds, from as many
_SPATIAL_GROWTH, _SPATIAL_MEMORY = 3, 10.0
_SPECTRAL_GROWTH = 1.5  # the same for the spectrum, whose memory is its context


class LiveFilter:
    """Takes one sample at a time, and steps at fixed counts: blocks cannot matter."""

    def __init__(
        self,
        head: Head,
        info: mne.Info,
        names: list[str],
        nave: float,
        settings: dict[str, Any],
    ) -> None:
        self._head, self._info, self._names = head, info, names
        self._nave, self._settings, sfreq = nave, settings, info["sfreq"]
        self.setup = head.setup(info, names, settings["n_dipoles"])
        # Lengths, in samples
        self._hop = max(round(_STEP * sfreq), 1)
        self._memory = self._hop * max(round(hyper.MEMORY * sfreq / self._hop), 1)
        self._context = next_fast_len(
            max(round(2 * hyper.CONTEXT * sfreq), self._memory), True
        )
        self._longest_wait = max(round(_SPATIAL_MEMORY * sfreq), self._context)
        self._learns = self.setup.sensors.noise_cov is None
        self._past: deque[Array] = deque(
            maxlen=self._longest_wait if self._learns else self._context
        )
        self._white: deque[Array] = deque(maxlen=self._context)
        self.n_seen = self._last_step = 0
        self._spectrum_due = self._step_due = self._calm_from = 0
        # without a covariance, the first data serve only to learn the noise
        self._spatial_due = 2 * self._memory * self._learns
        self._sensors_known = False  # since the components were last learned
        self._filter: GibbsFilter | None = None
        self._spectrum: Spectrum | None = None
        self._current: Configuration | None = None
        self._present: Present | None = None
        self._born: dict[int, int] = {}  # the sample at which each label began
        self._lasting: set[int] = set()  # see _keep_lasting
        self._unmixer: Array = np.zeros(0)  # from components to dipoles' amplitudes
        self._usual = np.zeros(1)  # the _powers of the last window

    def advance(self, sample: Array) -> None:
        """Take the next sample of the channels."""
        self._past.append(sample)
        self.n_seen += 1
        if self.n_seen % self._hop:
            return
        fresh = _newest(self._past, self._hop)
        if not fresh.any():  # a dropout: wait for data
            self._current = None
            self._spatial_due += self._hop
            return
        if self._filter is not None:
            self._white.extend(map(np.copy, fresh @ self._whitener.T))
        if (calm := self._calm()) and self.n_seen < self._step_due:
            return
        slack = self._last_step + self._memory - self.n_seen  # before data go unseen
        if self._renew_noise() and calm and self._spectrum is not None and slack > 0:
            # it took the step's turn, so that no block has to wait for both
            self._step_due = self.n_seen + self._wait(0, min(self._memory // 4, slack))
        elif self._filter is not None:
            self._step(self._filter)

    def dipoles(self) -> list[mne.Dipole]:
        """Return the sources that are on, at the newest sample, strongest first."""
        if not self._current:
            return []
        newest, assembler = self._past[-1], self._assembler
        if not (tracks := self._shown(self._current).tracks(self._whitener @ newest)):
            return []
        described = [assembler.describe(track, self._nave) for track in tracks.values()]
        fitted = np.sum([field for _, field in described], axis=0)
        khi2, gof = assembler.goodness(newest[:, None], fitted, self._nave)
        time = np.array([(self.n_seen - 1) / self._info["sfreq"]])
        mesh, nfree = (
            self._current.model.mesh,
            np.array([len(self._whitener) - len(tracks)]),
        )
        dipoles = [
            source.to_dipole(mesh, time, gof, khi2, nfree, f"Track {label + 1}")
            for label, (source, _) in zip(tracks, described, strict=True)
        ]
        return sorted(dipoles, key=lambda dipole: -abs(dipole.amplitude[0]))

    def _shown(self, current: Configuration) -> Present:
        if self._present is None:
            known, n_looks = self._settings["n_dipoles"], self._memory // self._hop
            self._present = Present(
                current, bool(known), n_looks, self._lasting, self._is_blink
            )
        return self._present

    def _is_blink(self, current: Configuration, index: int) -> bool:
        """Judge the data along a dipole's waveform, less those that came before it."""
        older = [d.label < current.dipoles[index].label for d in current.dipoles]
        amplitudes = current.window.in_wavelets(current.amplitudes)
        waveform, assembler = amplitudes[:, index], self._assembler
        theirs = waveform @ amplitudes[:, older] @ current.fields[older]
        field = assembler.colorer @ (waveform @ self._measured - theirs)
        return Artefacts(assembler.setup).from_the_eyes(field)

    def _keep_lasting(self) -> None:
        """Let a source that fills half the context stay one for as long as it lives.

        Its own past is about to be taken for the ongoing activity along its field.
        """
        start = self.n_seen - self._context // 2
        old = {label for label, born in self._born.items() if born <= start}
        self._lasting &= old
        if self._current and old - self._lasting:
            self._lasting |= old & self._shown(self._current).labels

    def _step(self, forward: GibbsFilter) -> None:
        before = self._born if self._current else {}
        window, newest = self._windows()
        self._current = current = forward.step(window, newest).configuration
        # the configuration's own window lacks what its dipoles left behind in moving
        self._measured = window.all_coefficients[:, 0]
        self._present, self._last_step = None, self.n_seen
        self._born = {
            d.label: before.get(d.label, self.n_seen) for d in current.dipoles
        }
        if any(self.n_seen in (self._born[d.label], d.moved) for d in current.dipoles):
            self._calm_from = self.n_seen + _LEAST_WAITED * self._hop
        self._step_due = self.n_seen + self._wait(len(current), self._memory // 2)
        self._unmixer = np.linalg.pinv(current.fields)
        self._usual = self._powers(current, self._memory) if current else np.zeros(1)

    def _wait(self, n_dipoles: int, most: int) -> int:
        return min(max(_LEAST_WAITED, n_dipoles) * self._hop, most)

    def _calm(self) -> bool:
        """Tell whether a step can wait: no dipole begins, moves or ends."""
        current, spectrum = self._current, self._spectrum
        if current is None or spectrum is None:
            return False
        if current and self.n_seen < self._calm_from:
            return False
        left = max(spectrum.variance @ current.model.seen, self._usual[-1])
        if self._powers(current, self._hop)[-1] >= _LOUD * left:
            return False
        own = self._powers(current, 2 * self._hop)[:-1]  # one step may be a wave's node
        return bool((own > _FADED * self._usual[:-1]).all())

    def _powers(self, current: Configuration, n: int) -> Array:
        """Compute each dipole's power in the last `n` samples, and then the rest's."""
        data = _newest(self._white, n)
        amplitudes = data @ self._unmixer
        left = np.square(data - amplitudes @ current.fields) @ current.model.seen
        return np.append(np.square(amplitudes).mean(0), left.mean())

    def _renew_noise(self) -> bool:
        """Learn the next of sensors, components and spectrum; tell if any was due."""
        components = self.n_seen >= self._spatial_due
        if components and not self._sensors_known:
            self._learn_sensors()
            if self._filter is not None:
                return True
        if not (components or (self._spectrum and self.n_seen >= self._spectrum_due)):
            return False
        self._keep_lasting()
        (self._learn_components if components else self._learn_spectrum)()
        return True

    def _recorded(self) -> Array:
        """Return the (channels, samples) past, without its dropouts."""
        past = np.array(self._past)
        return past[past.any(1)].T

    def _learn_sensors(self) -> None:
        """Look for dimensions that the data lack."""
        data, self._sensors_known = self._recorded(), True
        if data.shape[1] > self._memory:
            self.setup = self._head.setup(
                self._info, self._names, self._settings["n_dipoles"], data
            )
            self.setup.sensors.warn_flat(data)

    def _learn_components(self) -> None:
        data, info, self._sensors_known = self._recorded(), self._info, False
        n = data.shape[1]
        series = as_series(
            data, np.ones(n, bool), slice(max(n - self._memory, 0), n), info
        )
        if self._learns and self._memory < n < 2 * self._context:
            series = replace(series, quiet=slice(0, n - self._memory))
        recording = Recording(info, series, np.zeros(0), self._nave, continuous=True)
        head, (series,) = whiten(self.setup, [recording])
        if 2 * self._memory <= n < self._context:
            warn_of_offset(series)
        self._white = deque(map(np.copy, series.data[-self._context :]), self._context)
        self._series = replace(series, data=np.zeros(0), usable=np.zeros(0), quiet=None)
        if self._filter is None or head.mapper is not self._filter.mapper:
            self._adopt(head)
        wait = (_SPATIAL_GROWTH - 1) * (n if n < len(self._past) else self.n_seen)
        self._spatial_due = self.n_seen + int(
            np.clip(wait, self._memory, self._longest_wait)
        )

    def _adopt(self, head: Whitened) -> None:
        """Go on in new components."""
        self._assembler = Assembler(self.setup, head, self._info, self._settings)
        self._whitener = np.sqrt(self._nave) * self._assembler.whitener
        if self._filter is None:
            self._filter = GibbsFilter(
                head.mapper,
                self._settings["n_dipoles"],
                engine_for(head, self._settings).sampler(),
                hyper.SPEED * self._hop / self._info["sfreq"],
            )
        self._filter.mapper, self._spectrum = head.mapper, None

    def _learn_spectrum(self) -> Spectrum:
        series = replace(self._series, data=np.array(self._white))
        self._spectrum = spectrum_of(
            [series], np.arange(len(self._white)), self._assembler.head.model.seen
        )
        self._spectrum_due = min(
            int(_SPECTRAL_GROWTH * self.n_seen), self.n_seen + self._context
        )
        return self._spectrum

    def _windows(self) -> tuple[Window, Window | None]:
        """Return the filter's window, and its newest samples if a dipole may move."""
        model, n = self._assembler.head.model, min(len(self._white), self._memory)
        spectrum = self._spectrum
        if spectrum is None or spectrum.n_times < n:
            spectrum = self._learn_spectrum()
        data, start = _newest(self._white, n), spectrum.n_times - n
        hop, last = self._hop, self._current
        n_new = self.n_seen - last.window.end if last is not None else hop
        window = Window(model, data, spectrum, start, self.n_seen - n, n_new)
        if not self._current:
            return window, None
        start = spectrum.n_times - hop
        return window, Window(model, data[-hop:], spectrum, start, self.n_seen - hop)


def _newest(samples: deque[Array], n: int) -> Array:
    return np.array(list(islice(reversed(samples), n))[::-1])
