"""Measured, fitted and residual field maps."""

from collections.abc import Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._input.checks import check_option
from .._record.record import Record
from .axes import finish, prepare_axes

UNITS = dict(mag=(1e15, "fT"), grad=(1e13, "fT/cm"), eeg=(1e6, "µV"))


def channel_kinds(record: Record) -> list[str]:
    """List the types of channel that were fitted."""
    types = record.info.get_channel_types()
    return [kind for kind in UNITS if kind in types]


def plot_fields(
    record: Record,
    time: float | None,
    ch_type: str | None,
    axes: Sequence[Axes] | None,
    show: bool,
) -> Figure:
    """Plot a row of three maps for each type of channel."""
    types = np.array(record.info.get_channel_types())
    kinds = channel_kinds(record)
    if ch_type is not None:
        check_option(ch_type, kinds, "ch_type")
        kinds = [ch_type]
    sample = record.sample_at(time)
    measured, fitted = record.measured[:, sample], record.fitted[:, sample]
    maps = dict(Measured=measured, Fitted=fitted, Residual=measured - fitted)
    mosaic = np.arange(3 * len(kinds)).reshape(-1, 3).tolist()
    fig, panels = prepare_axes(axes, mosaic, (8.5, 2.7 * len(kinds)))
    for row, kind in enumerate(kinds):
        picks, (scale, unit) = np.flatnonzero(types == kind), UNITS[kind]
        info = mne.pick_info(record.info, picks, verbose="error")
        images = []
        for ax, (title, values) in zip(panels[3 * row :], maps.items(), strict=False):
            drawn = mne.viz.plot_topomap(
                scale * values[picks], info, axes=ax, contours=0, show=False
            )
            images.append(drawn[0])
            ax.set_title(f"{title}, {1e3 * record.times[sample]:.0f} ms")
        # MNE shows pairs of planar gradiometers by their size, which has no sign
        top = max(max(map(abs, image.get_clim())) for image in images)
        signed = kind != "grad"
        for image in images:
            image.set(
                cmap="RdBu_r" if signed else "Reds", clim=(-top if signed else 0, top)
            )
        bar = panels[3 * row + 2].inset_axes((1.05, 0.1, 0.05, 0.8))
        fig.colorbar(images[0], cax=bar, label=f"{kind} ({unit})")
    return finish(fig, show)
