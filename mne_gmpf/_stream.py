"""Tracking of live data."""

from collections import deque
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ._engine import Engine
from ._head.head import Setup
from ._input.recording import Recording, fitted_info, warn_misleading
from ._input.sensors import find
from ._record.assemble import assemble, describe, goodness
from ._result import GMPFResult
from ._smoother.tracks import solve_amplitudes
from ._typing import Array

_INSPECTED = 0.5  # s of data after which flat channels and offsets are looked for


class GMPFStream:
    """Tracks sources in data that arrive block by block.

    Made by :meth:`GMPFSolver.stream`. Time counts from the first sample. Nothing
    depends on how the samples are cut into blocks.
    """

    def __init__(
        self,
        engine: Engine,
        setup: Setup,
        info: mne.Info,
        nave: float,
        history: int | None,
        settings: dict[str, Any],
    ) -> None:
        self._engine, self._setup, self._info = engine, setup, fitted_info(info, setup)
        self._nave, self._settings = nave, settings
        self._picks, self._n_channels = find(info, setup.sensors.names), info["nchan"]
        self._run = engine.start(history)
        self._samples: deque[Array] = deque(maxlen=history)
        self._inspected = False

    def __repr__(self) -> str:
        seconds = self._run.n_seen / self._info["sfreq"]
        return f"<GMPFStream | {len(self._picks)} channels, {seconds:.3f} s seen>"

    def update(self, block: ArrayLike) -> list[mne.Dipole]:
        """Take the next samples.

        Parameters
        ----------
        block : array-like, shape (n_channels, n_samples)
            The samples, in SI units and with all channels of ``info`` in their order.
            A block that is rejected with an error leaves the stream as it was.

        Returns
        -------
        dipoles : list of mne.Dipole
            The sources that are active now, strongest first, each at the time of the
            newest sample. A source keeps its ``name`` from one call to the next.
            Positions are renewed about every 18 ms, from past data only.
        """
        samples = self._accept(block)
        self._engine.feed(self._run, samples)
        self._samples.extend(sample.copy() for sample in samples)
        if not self._inspected and self._run.n_seen >= _INSPECTED * self._info["sfreq"]:
            self._inspected, recording = True, self._recording()
            warn_misleading(recording, recording.data[:, :0], self._setup)
        return self._dipoles()

    def result(self) -> GMPFResult:
        """Smooth the history, as :meth:`GMPFSolver.fit` would. The stream can go on.

        Returns
        -------
        result : GMPFResult
            The sources in the samples that were kept.
        """
        if not self._samples:
            raise ValueError("The stream has no data yet. Call update(block) first.")
        estimate = self._engine.finish(self._run)
        self._engine.report([estimate])
        return GMPFResult(
            assemble(estimate, self._setup, self._recording(), self._settings)
        )

    def _accept(self, block: ArrayLike) -> Array:
        array, n_channels = np.asarray(block), self._n_channels
        if array.dtype.kind not in "fiuc":
            raise TypeError(
                f"block must be an array of numbers, got {type(block).__name__}. "
                "Pass raw.get_data() or the like."
            )
        if array.ndim != 2 or len(array) != n_channels:
            raise ValueError(
                f"block must have shape ({n_channels}, n_samples), one row per channel "
                f"of info, got {array.shape}. Transpose it, or pass all channels."
            )
        self._setup.sensors.check_data(array[self._picks], "block")
        return array[self._picks].T.astype(float)

    def _recording(self) -> Recording:
        kept = np.arange(len(self._samples))
        times = (self._run.n_seen - len(kept) + kept) / self._info["sfreq"]
        return Recording(
            self._info, np.array(self._samples).T, times, kept, self._nave, None
        )

    def _dipoles(self) -> list[mne.Dipole]:
        run, model = self._run, self._engine.model
        tracks = run.present()
        if not tracks:
            return []
        newest, now = run.samples[-1][None], run.n_seen - 1
        means, variances, fitted = solve_amplitudes(
            model, newest, list(tracks.values()), now
        )
        khi2 = np.square(newest - fitted).sum(1)
        gof, nfree = goodness(khi2, np.square(newest).sum(1)), model.rank - len(tracks)
        time, dipoles = np.array([now / self._info["sfreq"]]), []
        for (label, track), mean, variance in zip(
            tracks.items(), means, variances, strict=True
        ):
            source = describe(self._setup, track, mean, variance, self._nave)[0]
            dipoles.append(
                replace(source, samples=np.zeros(1, int)).to_dipole(
                    model.mesh, time, gof, khi2, np.array([nfree]), f"Track {label + 1}"
                )
            )
        return sorted(dipoles, key=lambda dipole: -abs(dipole.amplitude[0]))
