"""The summary figure, and the filter's diagnostics."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from .._record.colors import DIFFUSE, color
from .._record.overview import diffuse_course, notable_candidates, notable_diffuse
from .._record.record import Record, Rhythm
from .._record.source import SourceRecord
from .._typing import Array
from .axes import finish, note, prepare_axes
from .fields import channel_kinds
from .spectra import draw_ratios, draw_sensor_spectra, draw_source_spectra
from .views import LEVEL, draw_views
from .waveforms import draw_waveforms

_DASHES = "--", "-.", ":"  # of the candidates
_N_MAIN = 6  # panels above those of the sensors


def plot_summary(record: Record, axes: Sequence[Axes] | None, show: bool) -> Figure:
    """Plot three views, three panels of the dipoles, and the sensors."""
    mosaic, heights = [[0, 1, 2], [3] * 3, [4] * 3, [5] * 3], [3, 2.4, 1.2, 1]
    if record.rhythm:
        mosaic, heights = [[0, 1, 2], [3, 4, 5]], [3, 2.6 if record.sources else 0.3]
    n_kinds = len(channel_kinds(record))
    if axes is None or np.size(np.array(axes, object)) == _N_MAIN + 3 * n_kinds:
        mosaic += (_N_MAIN + np.arange(3 * n_kinds)).reshape(-1, 3).tolist()
        heights += [1.7 if record.rhythm else 1.3] * n_kinds
    size = 10, 0.9 + sum(heights)
    fig, panels = prepare_axes(axes, mosaic, size, height_ratios=heights)
    draw_views(panels[:3], record)
    sensors = panels[_N_MAIN:]
    if rhythm := record.rhythm:
        _draw_rhythm(panels[3:_N_MAIN], record, rhythm)
        if sensors:
            draw_sensor_spectra(sensors, record, rhythm)
    else:
        _draw_amplitudes(panels[3], record)
        _draw_number(panels[4], record)
        panels[5].plot(
            1e3 * record.times, record.gof, color="0.2", marker=_marker(record.times)
        )
        panels[5].set(ylabel="GOF (%)", ylim=(0, 100))
        share_time(panels[3:_N_MAIN], record)
        if sensors:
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


def draw_amplitude(
    ax: Axes, record: Record, source: SourceRecord, hue: str, band: bool = True
) -> Line2D:
    """Draw a source's amplitude in nAm, with its credible `band`."""
    # NaN outside the life breaks the line there
    times, (mean, margin) = 1e3 * record.times, np.full((2, len(record.times)), np.nan)
    mean[source.samples] = 1e9 * source.amplitude
    margin[source.samples] = 1e9 * ndtri(0.5 + LEVEL / 2) * source.moment_sd[:, 0]
    if band:
        ax.fill_between(
            times, mean - margin, mean + margin, alpha=0.25, lw=0, color=hue
        )
    return ax.plot(times, mean, marker=_marker(source.samples), color=hue)[0]


def _draw_rhythm(panels: list[Axes], record: Record, rhythm: Rhythm) -> None:
    if record.sources:
        _draw_amplitudes(panels[0], record)
        share_time(panels[:1], record)
        draw_source_spectra(panels[1], rhythm)
        draw_ratios(panels[2], rhythm)
        return
    for ax in panels:
        ax.set_axis_off()
    diffuse = notable_diffuse(record)
    note(panels[1], "The change is diffuse" if diffuse else "No source found")


def _draw_amplitudes(ax: Axes, record: Record) -> None:
    handles: list[Artist] = []
    for k, (name, source) in enumerate(zip(record.names, record.sources, strict=True)):
        line = draw_amplitude(ax, record, source, color(k))
        line.set(label=name, linestyle="--" if source.probability < 0.5 else "-")
        handles.append(line)
    del handles[12:]
    candidates = notable_candidates(record)
    for name, source, dashes in zip(
        record.candidate_names, candidates, _DASHES, strict=False
    ):
        line = draw_amplitude(ax, record, source, "0.35", band=False)
        label = f"{name}: unsure ({source.probability:.2f})"
        line.set(label=label, linestyle=dashes, linewidth=1)
        handles.append(line)
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    ax.set_ylabel("RMS in the band (nAm)" if record.rhythm else "Amplitude (nAm)")
    diffuse = notable_diffuse(record)
    if diffuse and record.rhythm:  # its change has no course in time
        title = f"The change is {100 * diffuse.share:.0f} % diffuse"
        ax.set_title(title, color=DIFFUSE, fontsize="medium")
    elif diffuse:
        # Its currents are not comparable with a dipole's, so only the shape is drawn
        drawn = [*record.sources, *candidates]
        top = max((1e9 * abs(s.amplitude[s.peak]) for s in drawn), default=1)
        label = f"Diffuse part: {100 * diffuse.share:.0f} % of the response"
        area = ax.fill_between(
            1e3 * record.times,
            top * diffuse_course(diffuse),
            color=DIFFUSE,
            alpha=0.2,
            linewidth=0,
            zorder=0,
            label=f"{label} (not to scale)" if drawn else label,
        )
        handles.append(area)
        if not drawn:
            ax.set_ylabel("Size (of its peak)")
    if handles:
        ncols = 1 + (len(handles) > 6)
        ax.legend(handles=handles, fontsize="small", ncols=ncols, edgecolor="none")
    else:
        ax.set_yticks([])
        note(ax, "No source found")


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
    """Give a column of panels one time axis."""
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
