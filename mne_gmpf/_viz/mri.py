"""Each source on three slices of the subject's MRI."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates

from .._head import subject as files
from .._input.checks import check_number
from .._model.mesh import unit
from .._record.colors import color
from .._record.overview import notable_diffuse
from .._record.record import Record
from .._typing import Array
from .axes import finish, prepare_axes
from .views import POINT

# name, and the axes across, up and through the slice
_SLICES = (("Sagittal", 1, 2, 0), ("Coronal", 0, 2, 1), ("Axial", 0, 1, 2))
_ENDS = "LR", "PA"  # of the axes that run across a slice
_PIXEL, _MARGIN, _ARROW = 0.5, 22.0, 18.0  # mm
_LEAST_HALF_WIDTH = 100.0  # mm, so that a small source space is seen in its head
_WHITE = 99.5  # percentile of the tissue's values


def plot_mri(
    record: Record,
    subjects_dir: str | Path | None,
    time: float | None,
    level: float,
    axes: Sequence[Axes] | None,
    show: bool,
) -> Figure:
    """Plot a row for each source at its peak, or for each that is alive at `time`."""
    level, anatomy = check_number(level, "level", 0, 1), record.anatomy
    sample = None if time is None else record.sample_at(time)
    folder = files.subject_folder(anatomy.subject, subjects_dir)
    if (path := files.find_image(folder, files.ANATOMICAL)) is None:
        where = f"{folder} has none" if folder else "its folder is not known"
        raise FileNotFoundError(
            f"plot_mri needs the subject's mri/T1.mgz, and {where}. Give the "
            "subjects_dir that has it. result.plot() needs no MRI."
        )
    rows = [s.peak if sample is None else s.row_at(sample) for s in record.sources]
    drawn = [(k, row) for k, row in enumerate(rows) if row is not None]
    slicer = _Slicer(path, 1e3 * anatomy.to_mri(anatomy.mesh.rr))
    n_rows = max(len(drawn), 1)
    mosaic = np.arange(3 * n_rows).reshape(-1, 3).tolist()
    fig, panels = prepare_axes(axes, mosaic, (9.6, 3.4 * n_rows))
    if not drawn:
        slicer.draw(panels, slicer.centre)
        panels[0].set_ylabel("No dipole" if notable_diffuse(record) else "No source")
    for line, (k, row) in enumerate(drawn):
        three, source = panels[3 * line : 3 * line + 3], record.sources[k]
        slicer.draw(three, 1e3 * anatomy.to_mri(source.pos[row]))
        radius = 1e3 * source.credible_radius(anatomy.mesh, level)[row]
        _draw_source(three, record, k, row, radius)
        detail = f"{1e3 * record.times[source.samples[row]]:z.0f} ms"
        if record.rhythm:
            detail = f"power × {record.rhythm.power_ratio[k]:.3g}"
        three[0].set_ylabel(
            f"{record.names[k]}, {detail}\n{100 * level:g} % within {radius:.1f} mm",
            color=color(k),
        )
    return finish(fig, show)


class _Slicer:
    """Cuts an image along the axes of the MRI's coordinates, in mm."""

    def __init__(self, path: Path, points: Array) -> None:
        self._data, self._to_voxels = files.read_image(path)
        self.centre = (points.min(0) + points.max(0)) / 2
        self._half = max(np.ptp(points, axis=0).max() / 2 + _MARGIN, _LEAST_HALF_WIDTH)
        tissue = self._data[self._data > 0]
        self._white = np.percentile(tissue, _WHITE) if len(tissue) else 1

    def draw(self, panels: list[Axes], pos: Array) -> None:
        offsets = np.arange(-self._half, self._half, _PIXEL)
        for ax, (name, across, up, through) in zip(panels, _SLICES, strict=True):
            x, y = self.centre[across] + offsets, self.centre[up] + offsets
            plane = np.tile(pos, (len(y), len(x), 1))
            plane[..., across], plane[..., up] = np.meshgrid(x, y)
            voxels = mne.transforms.apply_trans(self._to_voxels, plane / 1e3)
            image = map_coordinates(self._data, np.moveaxis(voxels, -1, 0), float, 1)
            ends = np.array([x[0], x[-1], y[0], y[-1]])
            left, right, bottom, top = ends + _PIXEL / 2 * np.array([-1, 1, -1, 1])
            ax.imshow(
                image,
                "gray",
                vmin=0,
                vmax=self._white,
                origin="lower",
                extent=(left, right, bottom, top),
            )
            title = f"{name}, MRI {'xyz'[through]} = {round(pos[through])} mm"
            ax.set(xlim=(left, right), ylim=(bottom, top), xticks=[], yticks=[])
            ax.set_title(title, fontsize="medium")
            for place, end in zip((0.04, 0.96), _ENDS[across], strict=True):
                ax.text(place, 0.03, end, c="w", ha="center", transform=ax.transAxes)


def _draw_source(
    panels: list[Axes], record: Record, index: int, row: int, radius: float
) -> None:
    source, anatomy, ink = record.sources[index], record.anatomy, color(index)
    pos, linear = 1e3 * anatomy.to_mri(source.pos[row]), anatomy.head_to_mri[:3, :3]
    moment = np.sign(source.amplitude[row]) * _ARROW * unit(linear @ source.ori[row])
    angles = np.linspace(0, 2 * np.pi, 73)
    for ax, (_, across, up, _) in zip(panels, _SLICES, strict=True):
        plane = [across, up]
        # a sphere in the head is an ellipsoid in a template that was scaled to it
        rays = np.zeros((len(angles), 3))
        rays[:, plane] = np.column_stack([np.cos(angles), np.sin(angles)])
        rays = unit(rays @ np.linalg.inv(linear).T) @ linear.T
        rim = pos + radius * rays
        if source.extent > POINT:
            ax.plot(*(pos + 1e3 * source.extent * rays)[:, plane].T, "--", c=ink, lw=1)
        ax.plot(*pos[plane], "o", color=ink, markersize=4, mec="w", mew=0.5, zorder=4)
        ax.fill(*rim[:, plane].T, facecolor=(ink, 0.3), edgecolor=ink)
        (x, y), (dx, dy) = pos[plane], moment[plane]
        ax.arrow(x, y, dx, dy, color=ink, width=0.6, head_width=3.5, zorder=3)
        if source.moves:
            path = 1e3 * anatomy.to_mri(source.path)
            ax.plot(*path[:, plane].T, color=ink, linewidth=1)
