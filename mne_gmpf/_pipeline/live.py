"""The filter on live data: its noise model is renewed as the data come in."""

from collections import deque
from dataclasses import replace
from itertools import islice
from typing import Any

import mne
import numpy as np

from .. import _hyperparameters as hyper
from .._filter.filter import GibbsFilter
from .._head.head import Head
from .._head.whitening import whiten
from .._input.recording import Recording, as_series
from .._model.configuration import Configuration
from .._model.window import Window
from .._noise.spectrum import Spectrum
from .._record.assemble import Assembler
from .._smoother.present import Present
from .._typing import Array
from .doubts import warn_of_offset
from .fit import engine_for

_STEP = 0.018  # s
# s: the noise in space is learned again whenever the data have doubled, and at least
# this often, from this much of the past
_SPATIAL_MEMORY = 10.0
_GROWTH = 1.1  # of the data, after which the spectrum is estimated again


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
        self._hop = max(round(_STEP * sfreq), 1)
        self._memory = self._hop * max(round(hyper.MEMORY * sfreq / self._hop), 1)
        self._context = max(round(2 * hyper.CONTEXT * sfreq), self._memory)
        self.setup = head.setup(info, names, settings["n_dipoles"])
        learns = self.setup.sensors.noise_cov is None
        self._longest_wait = max(round(_SPATIAL_MEMORY * sfreq), self._context)
        self._past: deque[Array] = deque(
            maxlen=self._longest_wait if learns else self._context
        )
        self._white = np.zeros((0, 0))
        self._spectrum: Spectrum | None = None
        self.n_seen = self._spectrum_due = 0
        # without a covariance, the first data serve only to learn the noise
        self._spatial_due = 2 * self._memory * learns
        self._filter: GibbsFilter | None = None
        self._current: Configuration | None = None
        self._present: Present | None = None

    def advance(self, sample: Array) -> None:
        """Take the next sample of the channels."""
        self._past.append(sample)
        self.n_seen += 1
        if self.n_seen % self._hop:
            return
        if self.n_seen >= self._spatial_due and any(
            map(np.any, islice(reversed(self._past), self._hop))
        ):
            self._learn_components()
        elif self._filter is not None:
            fresh = self._newest(self._hop) @ self._whitener.T
            self._white = np.vstack([self._white[self._hop - self._context :], fresh])
        if self._filter is not None:
            self._step(self._filter)

    def dipoles(self) -> list[mne.Dipole]:
        """Return the sources that are on, at the newest sample, strongest first."""
        if not self._current:
            return []
        if self._present is None:
            self._present = Present(
                self._current,
                bool(self._settings["n_dipoles"]),
                self._memory // self._hop,
            )
        newest, assembler = self._past[-1], self._assembler
        tracks = self._present.tracks(self._whitener @ newest)
        if not tracks:
            return []
        sources, fields = zip(
            *(assembler.describe(t, self._nave) for t in tracks.values()), strict=True
        )
        khi2, gof = assembler.goodness(newest[:, None], np.sum(fields, 0), self._nave)
        time = np.array([(self.n_seen - 1) / self._info["sfreq"]])
        mesh, nfree = (
            self._current.model.mesh,
            np.array([len(self._whitener) - len(tracks)]),
        )
        dipoles = [
            source.to_dipole(mesh, time, gof, khi2, nfree, f"Track {label + 1}")
            for label, source in zip(tracks, sources, strict=True)
        ]
        return sorted(dipoles, key=lambda dipole: -abs(dipole.amplitude[0]))

    def _newest(self, n: int) -> Array:
        return np.array(list(islice(reversed(self._past), n))[::-1])

    def _learn_components(self) -> None:
        data, info = np.array(self._past).T, self._info
        n = data.shape[1]
        series = as_series(
            data, np.ones(n, bool), slice(max(n - self._memory, 0), n), info
        )
        if n > self._memory:
            self.setup = self._head.setup(
                info, self._names, self._settings["n_dipoles"], data
            )
            self.setup.sensors.warn_flat(data)
        if self.setup.sensors.noise_cov is None and n < 2 * self._context:
            series = replace(series, quiet=slice(0, n - self._memory))
        times = np.arange(self._memory) / info["sfreq"]
        recording = Recording(info, series, times, self._nave, continuous=True)
        head, self._series = whiten(self.setup, recording)
        if self._memory < n < self._context:
            warn_of_offset(self._series)
        self._assembler = Assembler(self.setup, head, info, self._settings)
        self._whitener = np.sqrt(self._nave) * self._assembler.whitener
        self._white = self._series.data[-self._context :].copy()
        self._series = replace(
            self._series,
            data=self._white[:0].copy(),
            usable=np.ones(0, bool),
            quiet=None,
        )
        if self._filter is None:
            sampler = engine_for(head, self._settings).sampler()
            self._filter = GibbsFilter(
                head.mapper, self._settings["n_dipoles"], sampler
            )
        self._filter.mapper, self._spectrum_due = head.mapper, 0
        self._spatial_due = self.n_seen + min(
            max(self.n_seen, self._memory), self._longest_wait
        )

    def _step(self, forward: GibbsFilter) -> None:
        model, n = self._assembler.head.model, min(len(self._white), self._memory)
        self._present = None
        if not self._white[-self._hop :].any():  # a dropout: wait for data
            self._current = None
            return
        if (
            self.n_seen >= self._spectrum_due
            or not self._spectrum
            or self._spectrum.n_times < n
        ):
            recorded = np.flatnonzero(self._white.any(1))
            context = (
                recorded if len(recorded) >= n else np.arange(len(self._white))[-n:]
            )
            known = (
                self._current.clear_fields
                if self._current and self._current.model is model
                else None
            )
            self._spectrum = replace(self._series, data=self._white).spectrum(
                context, model.probes, known
            )
            self._spectrum_due = min(
                int(_GROWTH * self.n_seen), self.n_seen + self._context // 2
            )
        start = self._spectrum.n_times - n
        window = Window(model, self._white[-n:], self._spectrum, start, self.n_seen - n)
        self._current = forward.step(window).configuration
