"""Each dipole's waveforms, condition by condition."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._record.colors import color
from .._record.record import Record
from .._typing import Array
from .axes import finish, note, prepare_axes
from .summary import draw_amplitude, share_time
from .views import draw_dipole, outline

_MOST_NAMED = 12  # conditions, as there are colours
_LONGEST_NAME = 36  # characters
_MOST_STACKED = 4  # panels in a single column


def plot_conditions(
    records: dict[str, Record], axes: Sequence[Axes] | None, show: bool
) -> Figure:
    """Plot a panel for each dipole, with its place beside it."""
    first, named = next(iter(records.values())), len(records) <= _MOST_NAMED
    count = max(len(first.sources), 1)
    columns = 1 if axes is not None or count <= _MOST_STACKED else 2
    rows = -(-count // columns)
    mosaic = np.arange(rows * columns).reshape(rows, columns).tolist()
    fig, panels = prepare_axes(axes, mosaic, (5.5 + 3 * columns, 1.1 + 1.8 * rows))
    if len(panels) > count:
        panels.pop().remove()
    places = 1e3 * outline(first.anatomy)
    for k, ax in enumerate(panels[: len(first.sources)]):
        n_active = (_draw_named if named else _draw_many)(ax, records, k)
        title = f"{first.names[k]}, active in {n_active} of {len(records)}"
        ax.set_title(title, loc="left", fontsize="medium")
        ax.set_ylabel("nAm")
        ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
        _draw_place(ax.inset_axes((1.01, 0, 0.1 + 0.08 * columns, 1)), first, k, places)
    for column in range(columns):
        share_time(panels[column::columns], first)
    if first.sources:
        _add_legend(panels[0], records, named, outside=axes is None)
    else:
        panels[0].set_yticks([])
        note(panels[0], "No dipole in any condition")
    return finish(fig, show)


def _draw_named(ax: Axes, records: dict[str, Record], k: int) -> int:
    """Draw each condition in its colour, and count those where dipole `k` is active."""
    n_active = 0
    for index, record in enumerate(records.values()):
        active = record.sources[k].probability >= 0.5
        line = draw_amplitude(ax, record, record.sources[k], color(index), active)
        line.set(linestyle="-" if active else "--", linewidth=1.5 if active else 1)
        n_active += active
    return n_active


def _draw_many(ax: Axes, records: dict[str, Record], k: int) -> int:
    """Draw thin lines and the mean of the active ones, and count those."""
    active = []
    for record in records.values():
        line = draw_amplitude(ax, record, record.sources[k], "0.75", band=False)
        line.set(linewidth=0.6, alpha=min(5 / np.sqrt(len(records)), 0.9))
        if record.sources[k].probability >= 0.5:
            line.set(color=color(0), zorder=3)
            active.append(line.get_ydata())
    if active:
        mean = np.mean(np.array(active), 0)
        ax.plot(line.get_xdata(), mean, "k", marker=line.get_marker(), zorder=4)
    return len(active)


def _draw_place(ax: Axes, record: Record, k: int, places: Array) -> None:
    ax.scatter(places[:, 0], places[:, 1], 2, "0.85", linewidths=0, rasterized=True)
    draw_dipole(ax, record, record.sources[k], [0, 1], "k")
    for x, side in ((0.02, "L"), (0.9, "R")):
        ax.text(x, 0, side, color="0.4", fontsize="small", transform=ax.transAxes)
    ax.set_aspect("equal")
    ax.set_axis_off()


def _add_legend(
    ax: Axes, records: dict[str, Record], named: bool, outside: bool
) -> None:
    if named:
        keys = [(short(name), color(k), "-") for k, name in enumerate(records)]
        if any(s.probability < 0.5 for r in records.values() for s in r.sources):
            keys.append(("not active", "0.4", "--"))
    else:
        keys = [("active", color(0), "-"), ("their mean", "k", "-")]
        keys.append(("not active", "0.75", "-"))
    handles = [Line2D([], [], color=hue, ls=style) for _, hue, style in keys]
    blank = [""] * len(keys)  # Matplotlib would drop a name that starts with "_"
    if outside:
        ncols = min(len(keys), 110 // (8 + max(len(key[0]) for key in keys)))
        legend = ax.figure.legend(
            handles, blank, loc="outside upper center", ncols=ncols, frameon=False
        )
    else:
        legend = ax.legend(handles, blank, frameon=False)
    for text, (name, *_) in zip(legend.get_texts(), keys, strict=True):
        text.set(text=name, parse_math=False, fontsize="small")


def short(name: str) -> str:
    """Put a name on one line, and drop the middle of a long one."""
    name, half = " ".join(name.split()), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
