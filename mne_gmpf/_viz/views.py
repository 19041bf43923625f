"""The dipoles and the diffuse part in the source space, seen from three sides."""

import base64
from collections.abc import Sequence
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from .._head.anatomy import Anatomy
from .._record.colors import DIFFUSE, color
from .._record.overview import diffuse_shade, notable_candidates, notable_diffuse
from .._record.record import Record
from .._record.source import SourceRecord
from .._typing import Array

LEVEL = 0.9  # of circles and bands
SHADES = LinearSegmentedColormap.from_list(
    "diffuse", [(0, "0.85"), (0.4, "0.85"), (1, DIFFUSE)]
)
POINT = 0.003  # m: an extent that is too small to draw
_ARROW = 18.0  # mm
_DOTS = 8000  # that show the source space
_VIEWS = (("From above", 0, 1), ("From behind", 0, 2), ("From the right", 1, 2))
_AXIS_LABELS = "x: left to right (mm)", "y: back to front (mm)", "z: up (mm)"
_FAINT = 0.3  # the opacity of a dipole that is not active in this condition


def draw_views(panels: Sequence[Axes], record: Record) -> None:
    """Fill three panels."""
    places = outline(record.anatomy)
    shade = np.zeros(len(places))
    if diffuse := notable_diffuse(record):
        shade = diffuse_shade(diffuse, record.anatomy.mesh.rr, places)
    order = shade.argsort(kind="stable")  # the strongest on top
    for ax, (title, across, up) in zip(panels, _VIEWS, strict=True):
        x, y = 1e3 * places[order][:, [across, up]].T
        dots = ax.scatter(
            x, y, 5, shade[order], cmap=SHADES, vmin=0, vmax=1, lw=0, rasterized=True
        )
        for k, source in enumerate(record.sources):
            opacity = _FAINT if source.probability < 0.5 else 1
            draw_dipole(ax, record, source, [across, up], color(k), opacity)
        for k, source in enumerate(notable_candidates(record)):
            place = 1e3 * source.pos[source.peak, [across, up]]
            ax.plot(*place, "o", color="0.15", markerfacecolor="none", markersize=7)
            ax.annotate(
                f"{k + 1}?",
                tuple(place),
                (5, 3),
                textcoords="offset points",
                size="small",
            )
        ax.set_aspect("equal", "datalim")
        ax.set(title=title, xlabel=_AXIS_LABELS[across], ylabel=_AXIS_LABELS[up])
    if diffuse:
        cax = panels[2].inset_axes((1.03, 0.1, 0.04, 0.8))
        label = "Diffuse part (of its peak)"
        cax.figure.colorbar(dots, cax=cax, ticks=[0, 0.5, 1], label=label)


def views_html(record: Record) -> str:
    """Draw the views as an image for a notebook."""
    fig, buffer = Figure((9, 3), 80, layout="constrained"), BytesIO()
    draw_views(list(fig.subplots(1, 3)), record)
    fig.savefig(buffer, format="png")
    data = base64.b64encode(buffer.getvalue()).decode()
    return (
        f'<img alt="The sources from three sides" src="data:image/png;base64,{data}">'
    )


def outline(anatomy: Anatomy) -> Array:
    """Choose the places of the dots that show the source space."""
    mesh = anatomy.mesh
    # the whole cortex too, where the Forward was restricted to a part of it
    places = [anatomy.cortex_rr[::3], mesh.rr[mesh.spread_vertices(_DOTS)]]
    if len(solid := np.flatnonzero(mesh.n_corners == 4)):  # a grid alone gives moiré
        rng = np.random.default_rng(0)
        places.append(
            mesh.positions(mesh.uniform_points(rng.choice(solid, _DOTS), rng))
        )
    return np.vstack(places)


def draw_dipole(
    ax: Axes,
    record: Record,
    source: SourceRecord,
    plane: list[int],
    hue: str,
    alpha: float = 1,
) -> None:
    """Draw a source at its peak, along the head frame's axes `plane`, in mm."""
    peak = source.peak
    x, y = 1e3 * source.pos[peak, plane]
    dx, dy = _ARROW * np.sign(source.amplitude[peak]) * source.ori[peak, plane]
    radius = 1e3 * source.credible_radius(record.anatomy.mesh, LEVEL)[peak]
    if source.moves:
        ax.plot(*(1e3 * source.path[:, plane].T), color=hue, linewidth=1)
    ax.add_patch(Circle((x, y), radius, color=hue, alpha=0.35 * alpha, linewidth=0))
    if source.extent > POINT:
        look = dict(fill=False, color=hue, alpha=alpha, linestyle="--", linewidth=0.9)
        ax.add_patch(Circle((x, y), 1e3 * source.extent, **look))
    ax.arrow(x, y, dx, dy, color=hue, alpha=alpha, width=0.6, head_width=3.5, zorder=3)
    ax.plot(x, y, "o", color=hue, alpha=alpha, markersize=4)
