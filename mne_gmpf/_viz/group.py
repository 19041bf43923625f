"""A group's sources among people's own places, and their time courses."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from .._record.colors import color
from .._record.group import GroupRecord
from .._record.table import probability_text
from .._typing import Array
from .axes import finish, note, prepare_axes
from .conditions import short
from .views import LEVEL, outline

_VIEWS = ([0, 1], "x", "y"), ([1, 2], "y", "z")
_MOST_NAMED = 12  # conditions


def plot_group(group: GroupRecord, axes: Sequence[Axes] | None, show: bool) -> Figure:
    """Plot a row for each source: from above, from the right, and over time."""
    rows = max(len(group.mni), 1)
    mosaic = np.arange(3 * rows).reshape(rows, 3).tolist()
    fig, panels = prepare_axes(
        axes, mosaic, (11, 0.3 + 2.7 * rows), width_ratios=[1, 1.3, 2.2]
    )
    cortex = 1e3 * outline(group.anatomy)
    for k in range(rows):
        *views, over_time = panels[3 * k : 3 * k + 3]
        for ax, (plane, across, up) in zip(views, _VIEWS, strict=True):
            x, y = cortex[:, plane].T
            ax.scatter(x, y, s=5, c="0.87", lw=0, rasterized=True)
            ax.set(aspect="equal", xlabel=f"MNI {across} (mm)", ylabel=f"MNI {up} (mm)")
            if len(group.mni):
                _draw_places(ax, group, k, plane)
        if len(group.mni):
            _draw_courses(over_time, group, k)
        else:
            over_time.set_axis_off()
            note(over_time, "No source in common")
    return finish(fig, show)


def _draw_places(ax: Axes, group: GroupRecord, k: int, plane: list[int]) -> None:
    x, y = np.transpose([person.mni[k, plane] for person in group.people])
    has = np.array([person.probability[k] > 0.5 for person in group.people])
    ax.scatter(x[~has], y[~has], s=9, c="none", edgecolors="0.4", linewidths=0.6)
    ax.scatter(x[has], y[has], s=9, c="0.15", lw=0)
    x, y = group.mni[k, plane]
    radius = group.radius(LEVEL)[k]
    ax.add_patch(Circle((x, y), radius, color=color(k), alpha=0.35, linewidth=0))
    ax.plot(x, y, "+", color=color(k), markersize=9, markeredgewidth=2)


def _draw_courses(ax: Axes, group: GroupRecord, k: int) -> None:
    times, lines = 1e3 * group.times, []
    for index, courses in enumerate(1e9 * group.courses[..., k]):
        mean, error = _mean_and_error(courses[~np.isnan(courses[:, 0])])
        hue = color(index if group.conditions else k)
        lines += ax.plot(times, mean, color=hue, marker="o" * (len(times) == 1))
        ax.fill_between(times, mean - error, mean + error, color=hue, alpha=0.25, lw=0)
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    ax.margins(x=0)
    ax.set(xlabel="Time (ms)", ylabel="nAm, mean ± standard error")
    ax.set_title(
        f"{group.names[k]}: probability {probability_text(group.probability[k])}, "
        f"prevalence {group.prevalence[k]:.2f}",
        loc="left",
        fontsize="medium",
    )
    if not k and 0 < len(group.conditions) <= _MOST_NAMED:
        # Matplotlib would drop a name that starts with "_"
        legend = ax.legend(lines, [""] * len(lines), frameon=False)
        for text, name in zip(legend.get_texts(), group.conditions, strict=True):
            text.set(text=short(name), parse_math=False, fontsize="small")


def _mean_and_error(courses: Array) -> tuple[Array, Array]:
    if not (n := len(courses)):
        courses, n = np.full((1, courses.shape[1]), np.nan), 1
    return courses.mean(0), courses.std(0) / np.sqrt(max(n - 1, 1))
