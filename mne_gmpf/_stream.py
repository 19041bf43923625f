"""Tracking of live data."""

from collections import deque
from dataclasses import replace
from time import perf_counter
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from ._head.head import Head
from ._input.checks import collect_warnings
from ._input.recording import Recording, as_series
from ._input.scope import single_thread
from ._input.sensors import find
from ._pipeline.fit import fit_recording
from ._pipeline.live import LiveFilter
from ._result import GMPFResult
from ._typing import Array

# s. The backlog that is warned of, and the most that one block adds: it may compile
_BEHIND, _MOST_ADDED = 3.0, 0.5


class GMPFStream:
    """Tracks sources in data that arrive block by block.

    Made by :meth:`GMPFSolver.stream`. Time counts from the first sample. Nothing
    depends on how the samples are cut into blocks.
    """

    def __init__(
        self,
        head: Head,
        info: mne.Info,
        nave: float,
        history: int | None,
        settings: dict[str, Any],
    ) -> None:
        self._head, self._info, self._names = head, info.copy(), head.channels(info)
        self._nave, self._settings = nave, settings
        self._picks = find(info, self._names)
        self._live = LiveFilter(head, self._info, self._names, nave, settings)
        self._samples: deque[Array] = deque(maxlen=history)
        self._backlog, self._warned = 0.0, False

    def __repr__(self) -> str:
        seconds = self._live.n_seen / self._info["sfreq"]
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
            Positions are renewed about every 18 ms, from past data only. Without a
            ``noise_cov``, the first half second is only learned from.

        Notes
        -----
        It logs a warning, once, if the updates fall three seconds behind the data.
        """
        start = perf_counter()
        samples = [sample.copy() for sample in self._accept(block)]
        self._samples.extend(samples)
        with single_thread():
            for sample in samples:
                self._live.advance(sample)
            dipoles = self._live.dipoles()
        self._keep_time(perf_counter() - start - len(samples) / self._info["sfreq"])
        return dipoles

    def result(self) -> GMPFResult:
        """Fit the history, as :meth:`GMPFSolver.fit` would. The stream can go on.

        Returns
        -------
        result : GMPFResult
            The sources in the samples that were kept.
        """
        if not (n := len(self._samples)):
            raise ValueError("The stream has no data yet. Call update(block) first.")
        sfreq, info = self._info["sfreq"], self._info
        series = as_series(
            np.array(self._samples).T, np.ones(n, bool), slice(0, n), info
        )
        times = (self._live.n_seen - n + np.arange(n)) / sfreq
        recording = Recording(info, series, times, self._nave, continuous=True)
        with single_thread(), collect_warnings() as warnings:
            names = self._head.channels(info)  # again, for its warnings
            record = fit_recording(self._head, names, recording, self._settings)
        return GMPFResult(replace(record, warnings=tuple(warnings)))

    def _keep_time(self, lost: float) -> None:
        self._backlog = max(self._backlog + min(lost, _MOST_ADDED), 0)
        if self._backlog > _BEHIND and not self._warned:
            self._warned = True
            # logged: a warning that hangs on the clock could be made a random error
            logger.warning(
                "The stream falls behind: its updates take longer than the data last. "
                "That matters only for live data. Pass longer blocks, such as 50 ms, "
                "or use a lower sampling rate, fewer channels or fewer particles."
            )

    def _accept(self, block: ArrayLike) -> Array:
        array, n_channels = np.asarray(block), self._info["nchan"]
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
        self._live.noise.setup.sensors.check_data(array[self._picks], "block")
        return array[self._picks].T.astype(float)
