"""The filter's time scales, in seconds so that the sampling rate is of no account."""

from typing import NamedTuple

import numpy as np

from .._typing import Array

_FASTEST = 100.0  # Hz: bins keep up to this frequency, unless the band lies higher
_STEP, _MEMORY = 0.018, 0.2  # s


class Clock(NamedTuple):
    """Samples are averaged into bins, and the filter steps every few bins."""

    sfreq: float
    bin_size: int  # samples
    redundancy: float  # bins worth one independent value, judging by the low-pass

    @classmethod
    def for_band(cls, sfreq: float, highpass: float, lowpass: float) -> "Clock":
        """Choose the bins for data in this band, in Hz."""
        top = min(lowpass, max(_FASTEST, 4 * highpass))
        size = max(int(sfreq / (3 * top) + 1e-3), 1)
        return cls(sfreq, size, max(sfreq / (2 * lowpass * size), 1.0))

    @property
    def bin_duration(self) -> float:
        """Length of a bin in seconds."""
        return self.bin_size / self.sfreq

    @property
    def step_size(self) -> int:
        """Samples from one step of the filter to the next."""
        return self.bin_size * max(round(_STEP / self.bin_duration), 1)

    @property
    def memory(self) -> int:
        """Bins that the filter looks back on."""
        return max(round(_MEMORY / self.bin_duration), 1)

    def bins(self, samples: Array) -> Array:
        """Average (samples, sensors) data; a short last bin is scaled down to match."""
        starts = np.arange(0, len(samples), self.bin_size)
        counts = np.diff(starts, append=len(samples))
        sums = np.add.reduceat(samples, starts)
        return sums / np.sqrt(counts * min(self.bin_size, len(samples)))[:, None]
