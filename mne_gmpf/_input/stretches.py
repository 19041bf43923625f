"""A rhythm's data, as stretches in which time goes on without a break."""

from typing import NamedTuple

import mne
import numpy as np

from .._typing import Array
from .checks import check_size
from .recording import read_window
from .sensors import find


class Stretch(NamedTuple):
    """Trials, or a good part of a Raw. `inside` lies in the window, from `start` on."""

    data: Array  # (trials, channels, times)
    inside: slice
    start: int

    @property
    def fitted(self) -> Array:
        """The data in the window."""
        return self.data[..., self.inside]


def read_stretches(
    inst: mne.BaseEpochs | mne.io.BaseRaw, names: list[str], window: slice
) -> list[Stretch]:
    """Read the channels `names` in `window`, with the good data around it."""
    if isinstance(inst, mne.io.BaseRaw):
        stretches = _of_raw(inst, names, window)
    else:
        size = len(inst.events) * len(names) * len(inst.times)
        check_size(size, "The epochs", "Crop or decimate them, or take fewer.")
        if len(inst.events):
            # reading lazy Epochs would drop the rejected ones from the user's
            inst = inst if inst.preload else inst.copy().load_data()
        if not len(inst.events):
            raise ValueError("The epochs have no trial left. See epochs.drop_log.")
        data = inst.get_data(copy=False)[:, find(inst.info, names)]
        if not np.isfinite(data).all():  # outside the window, that does no harm
            data, window = data[..., window], slice(0, window.stop - window.start)
        stretches = [Stretch(data, window, 0)]
    if any(np.iscomplexobj(s.data) or not np.isfinite(s.data).all() for s in stretches):
        raise ValueError(
            "The data are complex, or have NaN or inf. Pass the real signal, and mark "
            "such channels or times as bad."
        )
    return stretches


def _of_raw(raw: mne.io.BaseRaw, names: list[str], window: slice) -> list[Stretch]:
    series, notes = read_window(raw, names, window).series, raw.annotations
    # Runs are joined at annotations that last no time, and so mark no sample
    breaks = [
        text.lower().startswith(("bad", "edge", "boundary"))
        for text in notes.description
    ]
    joins = np.rint((notes.onset[breaks] - raw.first_time) * series.sfreq)
    joins += series.window.start - window.start
    good, (first, end, _) = np.flatnonzero(series.usable), series.window.indices(2**62)
    cuts = np.flatnonzero((np.diff(good) > 1) | np.isin(good[1:], joins)) + 1
    return [
        Stretch(
            series.data[run[0] : run[-1] + 1].T[None],
            slice(start - run[0], stop - run[0]),
            start - first,
        )
        for run in np.split(good, cuts)
        if (start := max(run[0], first)) < (stop := min(run[-1] + 1, end))
    ]
