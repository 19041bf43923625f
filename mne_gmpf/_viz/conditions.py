"""Each dipole's waveforms, condition by condition."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._record.colors import color
from .._record.record import Record
from .axes import finish, prepare_axes
from .summary import draw_amplitude, share_time

_MOST_NAMED = 12


def plot_conditions(
    records: dict[str, Record], axes: Sequence[Axes] | None, show: bool
) -> Figure:
    """Plot a panel for each dipole."""
    first = next(iter(records.values()))
    count = max(len(first.sources), 1)
    mosaic = np.arange(count)[:, None].tolist()
    fig, panels = prepare_axes(axes, mosaic, (8.5, 0.8 + 1.9 * count))
    few = len(records) <= _MOST_NAMED
    for k, (ax, name) in enumerate(zip(panels, first.names, strict=False)):
        for index, record in enumerate(records.values()):
            source = record.sources[k]
            style = "--" if source.probability < 0.5 else "-"
            line = draw_amplitude(ax, record, source, color(index if few else k), few)
            line.set(linestyle=style, linewidth=1.5 if few else 0.5)
        place = ", ".join(f"{1e3 * x:.0f}" for x in first.sources[k].pos[0])
        ax.set_title(
            f"{name} at {place} mm (head frame)", loc="left", fontsize="medium"
        )
        ax.set_ylabel("nAm")
        ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    if not first.sources:
        panels[0].text(
            0.5, 0.5, "No source found", ha="center", transform=panels[0].transAxes
        )
    elif few:
        keys = [panels[0].plot([], [], color=color(k))[0] for k in range(len(records))]
        legend = panels[0].legend(
            keys,
            list(records),
            fontsize="small",
            frameon=False,
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    share_time(panels, first)
    return finish(fig, show)
