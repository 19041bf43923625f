"""Measured, fitted and residual waveforms of the sensors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._record.record import Record
from .._typing import Array
from .fields import UNITS, channel_kinds

_MOST_POINTS = 2000  # on a line


def draw_waveforms(panels: list[Axes], record: Record) -> None:
    """Fill three panels for each type of channel, on one scale."""
    types, times = np.array(record.info.get_channel_types()), 1e3 * record.times
    for row, kind in enumerate(channel_kinds(record)):
        scale, unit = UNITS[kind]
        measured = scale * record.measured[types == kind]
        fitted = scale * record.fitted[types == kind]
        waves = dict(Measured=measured, Fitted=fitted, Residual=measured - fitted)
        top = 1.05 * max(np.abs(data).max() for data in waves.values()) or 1
        for ax, (title, data) in zip(panels[3 * row :], waves.items(), strict=False):
            if len(times) == 1:
                ax.plot(np.repeat(times, len(data)), data, "_", color="0.2")
            lines = _lines(times, data)
            ax.add_collection(
                LineCollection(lines, color="0.15", lw=0.4, alpha=0.5, rasterized=True)
            )
            ax.set(ylim=(-top, top), title="" if row else title)
            ax.tick_params(labelleft=title == "Measured")
        panels[3 * row].set_ylabel(f"{kind}\n({unit})")


def _lines(times: Array, data: Array) -> list[Array]:
    """Pair times and values; of a long recording, each stretch's extremes."""
    if len(times) > _MOST_POINTS:
        starts = np.linspace(0, len(times), _MOST_POINTS // 2, False).astype(int)
        extremes = [end.reduceat(data, starts, 1) for end in (np.minimum, np.maximum)]
        times = np.repeat(times[starts], 2)
        data = np.stack(extremes, -1).reshape(len(data), -1)
    return [np.column_stack([times, channel]) for channel in data]
