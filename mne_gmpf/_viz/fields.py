"""Measured, fitted and residual maps: of the field, or of a rhythm's change."""

from collections.abc import Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.io.constants import FIFF
from scipy.spatial.distance import cdist

from .._input.checks import check_option
from .._input.electrodes import fit_sphere
from .._record.record import Record
from .._typing import Array
from .axes import finish, prepare_axes

UNITS = dict(mag=(1e15, "fT"), grad=(1e13, "fT/cm"), eeg=(1e6, "µV"))
_SAME_PLACE = 0.002  # m


def channel_kinds(record: Record) -> list[str]:
    """List the types of channel that were fitted."""
    types = record.info.get_channel_types()
    return [kind for kind in UNITS if kind in types]


def shown_sample(record: Record, time: float | None) -> int:
    """Find the sample at `time`, or else the strongest dipole's peak."""
    if time is not None or not record.sources:
        return record.sample_at(time)
    # among conditions, the first dipole need not be the strongest of each
    source = max(record.sources, key=lambda s: abs(s.amplitude[s.peak]))
    return int(source.samples[source.peak])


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
    if rhythm := record.rhythm:
        if time is not None:
            raise ValueError(
                "A rhythm's maps are of its whole window, so they take no time. Leave "
                "it out, or fit a shorter window."
            )
        (measured, fitted), when = (
            rhythm.changes,
            "{:g} to {:g} Hz".format(*rhythm.band),
        )
    else:
        sample = shown_sample(record, time)
        measured, fitted = record.measured[:, sample], record.fitted[:, sample]
        when = f"{1e3 * record.times[sample]:z.0f} ms"
    maps = dict(Measured=measured, Fitted=fitted, Residual=measured - fitted)
    mosaic = np.arange(3 * len(kinds)).reshape(-1, 3).tolist()
    fig, panels = prepare_axes(axes, mosaic, (8.5, 2.7 * len(kinds)))
    for row, kind in enumerate(kinds):
        picks, (scale, unit) = np.flatnonzero(types == kind), UNITS[kind]
        if kind == "mag":
            picks = picks[_most_radial([record.info["chs"][k] for k in picks])]
        info = mne.pick_info(record.info, picks, verbose="error")
        label = f"{kind} ({unit})"
        data = scale * np.array([values[picks] for values in maps.values()])
        if rhythm:
            label, data = f"Change of {kind} ({unit})²", scale * data
            if kind == "grad":
                info, data = _by_place(info, data)
        images = []
        for ax, title, values in zip(panels[3 * row :], maps, data, strict=False):
            drawn = mne.viz.plot_topomap(values, info, axes=ax, contours=0, show=False)
            images.append(drawn[0])
            ax.set_title(f"{title}, {when}")
        # MNE shows pairs of planar gradiometers by their size, which has no sign
        top = max(max(map(abs, image.get_clim())) for image in images)
        signed = kind != "grad" or rhythm is not None
        for image in images:
            image.set(
                cmap="RdBu_r" if signed else "Reds", clim=(-top if signed else 0, top)
            )
        bar = panels[3 * row + 2].inset_axes((1.05, 0.1, 0.05, 0.8))
        fig.colorbar(images[0], cax=bar, label=label)
    return finish(fig, show)


def _most_radial(channels: list[dict]) -> Array:
    """Choose one of the axes that a sensor measures at one place."""
    places, *_, normals = np.reshape([c["loc"] for c in channels], (-1, 4, 3)).swapaxes(
        0, 1
    )
    together = cdist(places, places) < _SAME_PLACE
    if together.sum() == len(places):
        return np.arange(len(places))
    outward = np.abs(np.vecdot(normals, places - fit_sphere(places)[0]))
    return np.unique(np.where(together, outward, -1).argmax(1))


def _by_place(info: mne.Info, power: Array) -> tuple[mne.Info, Array]:
    """Average each pair of gradiometers into one sensor, whose sign MNE keeps."""
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    together = cdist(places, places) < _SAME_PLACE
    firsts = np.unique(together.argmax(1))
    merged = mne.pick_info(info, firsts, verbose="error")
    for channel in merged["chs"]:
        channel["unit"] = FIFF.FIFF_UNIT_T
    return merged, power @ together[:, firsts] / together[:, firsts].sum(0)
