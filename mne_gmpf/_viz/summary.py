"""The summary figure, and the filter's diagnostics."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from .._record.colors import color
from .._record.record import Record
from .._record.source import SourceRecord
from .._typing import Array
from .axes import finish, prepare_axes
from .fields import channel_kinds
from .waveforms import draw_waveforms

_LEVEL, _ARROW = 0.9, 18.0  # arrow length in mm
_DOTS = 8000  # that show the source space
_N_MAIN = 6  # panels above those of the sensors
_VIEWS = (("From above", 0, 1), ("From behind", 0, 2), ("From the right", 1, 2))
_AXIS_LABELS = "x: left to right (mm)", "y: back to front (mm)", "z: up (mm)"


def plot_summary(record: Record, axes: Sequence[Axes] | None, show: bool) -> Figure:
    """Plot the positions in three views, three time courses, and the sensors."""
    mosaic = [[0, 1, 2], [3] * 3, [4] * 3, [5] * 3]
    heights = [3, 2.4, 1.2, 1]
    n_kinds = len(channel_kinds(record))
    if axes is None or np.size(np.array(axes, object)) == _N_MAIN + 3 * n_kinds:
        mosaic += (_N_MAIN + np.arange(3 * n_kinds)).reshape(-1, 3).tolist()
        heights += [1.3] * n_kinds
    size = 10, 0.9 + sum(heights)
    fig, panels = prepare_axes(axes, mosaic, size, height_ratios=heights)
    for ax, (title, across, up) in zip(panels, _VIEWS, strict=False):
        _draw_view(ax, record, [across, up])
        ax.set(title=title, xlabel=_AXIS_LABELS[across], ylabel=_AXIS_LABELS[up])
    _draw_amplitudes(panels[3], record)
    _draw_number(panels[4], record)
    panels[5].plot(
        1e3 * record.times, record.gof, color="0.2", marker=_marker(record.times)
    )
    panels[5].set(ylabel="GOF (%)", ylim=(0, 100))
    share_time(panels[3:_N_MAIN], record)
    if sensors := panels[_N_MAIN:]:
        draw_waveforms(sensors, record)
        for column in range(3):
            share_time(sensors[column::3], record)
    if axes is None and record.comment:
        fig.suptitle(record.comment, parse_math=False)
    return finish(fig, show)


def plot_diagnostics(record: Record, axes: Sequence[Axes] | None, show: bool) -> Figure:
    """Plot what the forward filter did."""
    fig, panels = prepare_axes(axes, [[0], [1], [2]], (8, 5))
    labels = "Particles", "Effective\nsample size", "Regions of\ninterest"
    for ax, values, label in zip(panels, record.diagnostics.T, labels, strict=True):
        ax.step(
            1e3 * record.times, values, where="mid", color="0.2", marker=_marker(values)
        )
        ax.set(ylabel=label, ylim=(0, 1.1 * max(values.max(), 1)))
        ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    share_time(panels, record)
    return finish(fig, show)


def _draw_view(ax: Axes, record: Record, plane: list[int]) -> None:
    mesh = record.anatomy.mesh
    # the whole cortex too, where the Forward was restricted to a part of it
    places = [record.anatomy.cortex_rr[::3], mesh.rr[mesh.spread_vertices(_DOTS)]]
    if len(solid := np.flatnonzero(mesh.n_corners == 4)):  # a grid alone gives moiré
        rng = np.random.default_rng(0)
        places.append(
            mesh.positions(mesh.uniform_points(rng.choice(solid, _DOTS), rng))
        )
    outline = 1e3 * np.vstack(places)[:, plane]
    ax.scatter(
        outline[:, 0], outline[:, 1], s=5, color="0.85", linewidths=0, rasterized=True
    )
    for k, source in enumerate(record.sources):
        peak = source.peak
        x, y = 1e3 * source.pos[peak, plane]
        dx, dy = _ARROW * np.sign(source.amplitude[peak]) * source.ori[peak, plane]
        radius = 1e3 * source.credible_radius(mesh, _LEVEL)[peak]
        if source.moves:
            ax.plot(*(1e3 * source.path[:, plane].T), color=color(k), linewidth=1)
        ax.add_patch(Circle((x, y), radius, color=color(k), alpha=0.35, linewidth=0))
        ax.arrow(x, y, dx, dy, color=color(k), width=0.6, head_width=3.5, zorder=3)
        ax.plot(x, y, "o", color=color(k), markersize=4)
    ax.set_aspect("equal", "datalim")


def draw_amplitude(
    ax: Axes, record: Record, source: SourceRecord, hue: str, band: bool = True
) -> Line2D:
    """Draw a source's amplitude in nAm, with its credible `band`."""
    # NaN outside the life breaks the line there
    times, (mean, margin) = 1e3 * record.times, np.full((2, len(record.times)), np.nan)
    mean[source.samples] = 1e9 * source.amplitude
    margin[source.samples] = 1e9 * ndtri(0.5 + _LEVEL / 2) * source.moment_sd[:, 0]
    if band:
        ax.fill_between(
            times, mean - margin, mean + margin, alpha=0.25, lw=0, color=hue
        )
    return ax.plot(times, mean, marker=_marker(source.samples), color=hue)[0]


def _draw_amplitudes(ax: Axes, record: Record) -> None:
    for k, (name, source) in enumerate(zip(record.names, record.sources, strict=True)):
        draw_amplitude(ax, record, source, color(k)).set_label(name)
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    ax.set_ylabel("Amplitude (nAm)")
    if record.sources:
        handles = ax.get_legend_handles_labels()[0][:12]
        ax.legend(
            handles=handles,
            fontsize="small",
            ncols=1 + (len(handles) > 6),
            frameon=False,
        )
    else:
        ax.text(0.5, 0.7, "No source found", ha="center", transform=ax.transAxes)


def _draw_number(ax: Axes, record: Record) -> None:
    probability = record.number_probability
    top = max(np.flatnonzero(probability.max(0) > 0.01).max(), record.n_dipoles.max())
    extent = (*_time_limits(record), -0.5, probability.shape[1] - 0.5)
    image = ax.imshow(
        probability.T,
        cmap="Blues",
        vmin=0,
        vmax=1.6,
        origin="lower",
        aspect="auto",
        extent=extent,
        interpolation="nearest",
    )
    ax.step(1e3 * record.times, record.n_dipoles, where="mid", color="k")
    ax.set(ylabel="Dipoles", ylim=(-0.5, max(top, 1) + 0.5))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    bar = ax.figure.colorbar(
        image, cax=ax.inset_axes((1.01, 0, 0.012, 1)), ticks=[0, 1]
    )
    bar.ax.set(ylim=(0, 1), ylabel="Probability")


def share_time(panels: list[Axes], record: Record) -> None:
    for ax in panels:
        ax.set_xlim(_time_limits(record))
        ax.tick_params(labelbottom=ax is panels[-1])
    panels[-1].set_xlabel("Time (ms)")


def _time_limits(record: Record) -> tuple[float, float]:
    half = 500 / record.info["sfreq"]
    return 1e3 * record.times[0] - half, 1e3 * record.times[-1] + half


def _marker(values: Array) -> str:
    """Mark a single sample, which no line would show."""
    return "o" if len(values) == 1 else ""
