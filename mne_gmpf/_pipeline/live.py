"""The filter on live data: when it steps, and which dipoles it shows."""

from typing import Any

import mne
import numpy as np

from .. import _hyperparameters as hyper
from .._filter.filter import GibbsFilter
from .._head.artefacts import Artefacts
from .._head.head import Head
from .._model.configuration import Configuration
from .._model.window import Window
from .._smoother.present import Present
from .._typing import Array
from .fit import engine_for
from .live_noise import LiveNoise, newest

_STEP = 0.018  # s
_LEAST_WAITED = 3  # steps in a calm, or one for each dipole
_LOUD, _FADED = 1.3, 0.05  # the powers that end it, of the rest and of a dipole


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
        self._nave, self._settings, self._sfreq = nave, settings, info["sfreq"]
        # Lengths, in samples
        self._hop = max(round(_STEP * self._sfreq), 1)
        self._memory = self._hop * max(round(hyper.MEMORY * self._sfreq / self._hop), 1)
        self.noise = LiveNoise(head, info, names, nave, settings, self._memory)
        self._step_due = self._calm_from = 0
        self._filter: GibbsFilter | None = None
        self._current: Configuration | None = None
        self._present: Present | None = None
        self._born: dict[int, int] = {}  # the sample at which each label began
        self._lasting: set[int] = set()  # see _keep_lasting
        self._unmixer: Array = np.zeros(0)  # from components to dipoles' amplitudes
        self._usual = np.zeros(1)  # the _powers of the last window

    @property
    def n_seen(self) -> int:
        """The number of samples so far."""
        return self.noise.n_seen

    def advance(self, sample: Array) -> None:
        """Take the next sample of the channels."""
        noise, current = self.noise, self._current
        noise.append(sample)
        if self.n_seen % self._hop:
            return
        if not noise.admit(self._hop):  # a dropout: wait for data
            self._current = None
            return
        slack = 0  # samples for which a step can wait before data go unseen
        if current is not None and self._calm(current):
            if self.n_seen < self._step_due:
                return
            slack = current.window.end + self._memory - self.n_seen
        if noise.renew(self._keep_lasting) and noise.spectrum and slack > 0:
            # it took the step's turn, so that no block has to wait for both
            self._step_due = self.n_seen + self._wait(0, min(self._memory // 4, slack))
        elif noise.ready:
            self._step()

    def dipoles(self) -> list[mne.Dipole]:
        """Return the sources that are on, at the newest sample, strongest first."""
        if not self._current:
            return []
        last, assembler = self.noise.past[-1], self.noise.assembler
        white = self.noise.whitener @ last
        if not (tracks := self._shown(self._current).tracks(white)):
            return []
        described = [assembler.describe(track, self._nave) for track in tracks.values()]
        fitted = np.sum([field for _, field in described], axis=0)
        khi2, gof = assembler.goodness(last[:, None], fitted, self._nave)
        time = np.array([(self.n_seen - 1) / self._sfreq])
        mesh, nfree = self._current.model.mesh, np.array([len(white) - len(tracks)])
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
        waveform, assembler = amplitudes[:, index], self.noise.assembler
        theirs = waveform @ amplitudes[:, older] @ current.fields[older]
        field = assembler.colorer @ (waveform @ self._measured - theirs)
        return Artefacts(assembler.setup).from_the_eyes(field)

    def _keep_lasting(self) -> None:
        """Let a source that fills half the context stay one for as long as it lives.

        Its own past is about to be taken for the ongoing activity along its field.
        """
        start = self.n_seen - self.noise.context // 2
        old = {label for label, born in self._born.items() if born <= start}
        self._lasting &= old
        if self._current and old - self._lasting:
            self._lasting |= old & self._shown(self._current).labels

    def _step(self) -> None:
        head, before = self.noise.assembler.head, self._born if self._current else {}
        self._filter = forward = self._filter or GibbsFilter(
            head.mapper,
            self._settings["n_dipoles"],
            engine_for(head, self._settings).sampler(),
            hyper.SPEED * self._hop / self._sfreq,
        )
        forward.mapper = head.mapper
        window, latest = self._windows()
        self._current = current = forward.step(window, latest).configuration
        # the configuration's own window lacks what its dipoles left behind in moving
        self._measured = window.all_coefficients[:, 0]
        self._present = None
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

    def _calm(self, current: Configuration) -> bool:
        """Tell whether a step can wait: no dipole begins, moves or ends."""
        spectrum = self.noise.spectrum
        if spectrum is None or (current and self.n_seen < self._calm_from):
            return False
        left = max(spectrum.variance @ current.model.seen, self._usual[-1])
        if self._powers(current, self._hop)[-1] >= _LOUD * left:
            return False
        own = self._powers(current, 2 * self._hop)[:-1]  # one step may be a wave's node
        return bool((own > _FADED * self._usual[:-1]).all())

    def _powers(self, current: Configuration, n: int) -> Array:
        """Compute each dipole's power in the last `n` samples, and then the rest's."""
        data = newest(self.noise.white, n)
        amplitudes = data @ self._unmixer
        left = np.square(data - amplitudes @ current.fields) @ current.model.seen
        return np.append(np.square(amplitudes).mean(0), left.mean())

    def _windows(self) -> tuple[Window, Window | None]:
        """Return the filter's window, and its newest samples if a dipole may move."""
        noise = self.noise
        model, n = noise.assembler.head.model, min(len(noise.white), self._memory)
        spectrum = noise.spectrum_over(n)
        data, start = newest(noise.white, n), spectrum.n_times - n
        hop, last = self._hop, self._current
        n_new = self.n_seen - last.window.end if last is not None else hop
        window = Window(model, data, spectrum, start, self.n_seen - n, n_new)
        if not self._current:
            return window, None
        start = spectrum.n_times - hop
        return window, Window(model, data[-hop:], spectrum, start, self.n_seen - hop)
